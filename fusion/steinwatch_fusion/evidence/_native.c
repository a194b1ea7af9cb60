/* The views' recursion and the rarity of their values. twin.py is the same in NumPy, and explains each step. */

#include <Python.h>
#include <math.h>

#if defined(__x86_64__) && defined(__GLIBC__) /* the loader picks one, and both round alike */
#define WIDEST __attribute__((target_clones("avx2", "default")))
#else
#define WIDEST
#endif

typedef struct {
    double scale, signal, quick, slow, absolute, calibrated, shape;
} Row;

static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }

/* One average of all streams, with no branch, so that it is vectorized. `record` has planes of `cells`. */
WIDEST static void update(double *values, double *counts, double *record, const double *inputs, double scale,
                          Py_ssize_t streams, Py_ssize_t cells) {
#pragma omp simd
    for (Py_ssize_t k = 0; k < streams; k++) {
        double seen = inputs[k] == inputs[k] ? 1.0 : 0.0, x = inputs[k] == inputs[k] ? inputs[k] : values[k];
        double count = counts[k] += seen, ripe = count >= scale ? seen : 0.0;
        double now = values[k] += (x - values[k]) * (1 / smaller(larger(count, 1), scale));
        double kept = ripe > 0 ? now : NAN; /* every comparison with NaN fails */
        record[k] = smaller(kept, record[k]);
        record[cells + k] = larger(kept, record[cells + k]);
        record[2 * cells + k] += ripe * x;
        record[3 * cells + k] += ripe;
    }
}

/* Returns whether any is rarer than its trigger. */
WIDEST static int judge(const double *values, const double *sticks, const double *triggers, const Row *row,
                        double *rarities, double *scores, Py_ssize_t streams, Py_ssize_t cells) {
    const double *base = sticks + 4 * cells;
    double beyond = 0, over = 0, cap = row->calibrated > 0 ? 0 : INFINITY;
#pragma omp simd reduction(+ : beyond)
    for (Py_ssize_t k = 0; k < streams; k++) {
        rarities[k] = larger((sticks[k] - values[k]) * sticks[2 * cells + k],
                             (values[k] - sticks[cells + k]) * sticks[3 * cells + k]);
        beyond += larger(rarities[k], 0);
    }
    for (Py_ssize_t k = 0; beyond > 0 && k < streams; k++)
        if (rarities[k] > 0) rarities[k] = row->shape * log1p(rarities[k] / row->shape);
#pragma omp simd reduction(+ : over)
    for (Py_ssize_t k = 0; k < streams; k++) {
        double now = rarities[k] = smaller(base[k] + rarities[k], values[k] + cap);
        rarities[cells + k] = larger(now, rarities[cells + k]);
        scores[k] = larger(now, scores[k]);
        over += now > triggers[k] ? 1.0 : 0.0;
    }
    return over > 0;
}

static int has_number(const double *x, Py_ssize_t count) {
    for (Py_ssize_t k = 0; k < count; k++)
        if (x[k] == x[k]) return 1;
    return 0;
}

static PyObject *track(PyObject *module, PyObject *arguments) {
    enum { VALUES, COUNTS, RECORD, RARITIES, TABLE, STICKS, TRIGGERS, SIGNALS, SCORES, COUNT };
    Py_buffer b[COUNT];
    (void)module;
    if (!PyArg_ParseTuple(arguments, "w*w*w*w*y*y*y*y*w*", &b[VALUES], &b[COUNTS], &b[RECORD], &b[RARITIES], &b[TABLE],
                          &b[STICKS], &b[TRIGGERS], &b[SIGNALS], &b[SCORES]))
        return NULL;
    Py_ssize_t width = sizeof(double), averages = b[TABLE].len / (Py_ssize_t)sizeof(Row);
    Py_ssize_t streams = averages ? b[VALUES].len / width / averages : 0, cells = averages * streams;
    Py_ssize_t rows = streams ? b[SCORES].len / width / streams : 0, taken = 0;
    Py_ssize_t channels = rows ? b[SIGNALS].len / b[SCORES].len : 0;
    const Py_ssize_t planes[] = {[VALUES] = 1, [COUNTS] = 1, [RECORD] = 4, [RARITIES] = 2, [STICKS] = 5, [TRIGGERS] = 1};
    int fits = rows && b[SCORES].len == rows * streams * width && b[SIGNALS].len == channels * b[SCORES].len;
    for (int i = VALUES; i <= TRIGGERS; i++) fits &= i == TABLE || b[i].len == planes[i] * cells * width;
    const Row *table = b[TABLE].buf;
    for (Py_ssize_t v = 0; fits && v < averages; v++) {
        const Row *row = table + v;
        int earlier = row->quick >= 0 && row->quick < (double)v && row->slow >= 0 && row->slow < (double)v;
        fits = row->signal >= 0 ? row->signal < (double)channels : earlier && table[(int)row->quick].signal >= 0;
    }
    double *values = b[VALUES].buf, *counts = b[COUNTS].buf, *record = b[RECORD].buf, *rarities = b[RARITIES].buf;
    double *scores = b[SCORES].buf, *differences = PyMem_Malloc((streams + 1) * width);
    const double *sticks = b[STICKS].buf, *triggers = b[TRIGGERS].buf, *signals = b[SIGNALS].buf;
    for (int stop = 0; fits && differences && taken < rows && !stop; taken++) {
        for (Py_ssize_t k = 0; k < streams; k++) scores[k] = -INFINITY;
        for (Py_ssize_t v = 0, at = 0; v < averages; v++, at += streams) {
            const Row *row = table + v;
            const double *inputs = differences;
            if (row->signal >= 0) inputs = signals + (Py_ssize_t)row->signal * streams;
            else {
                const double *quick = values + (Py_ssize_t)row->quick * streams;
                const double *slow = values + (Py_ssize_t)row->slow * streams;
                const double *read = signals + (Py_ssize_t)table[(int)row->quick].signal * streams;
                for (Py_ssize_t k = 0; k < streams; k++) differences[k] = read[k] == read[k] ? quick[k] - slow[k] : NAN;
                for (Py_ssize_t k = 0; row->absolute > 0 && k < streams; k++) differences[k] = fabs(differences[k]);
            }
            if (taken && !has_number(inputs, streams)) { /* it is as rare as in the row before */
                for (Py_ssize_t k = 0; k < streams; k++) scores[k] = larger(rarities[at + k], scores[k]);
                continue;
            }
            update(values + at, counts + at, record + at, inputs, row->scale, streams, cells);
            stop |= judge(values + at, sticks + at, triggers + at, row, rarities + at, scores, streams, cells);
        }
        scores += streams, signals += channels * streams;
    }
    for (int i = 0; i < COUNT; i++) PyBuffer_Release(&b[i]);
    if (!differences) return PyErr_NoMemory();
    PyMem_Free(differences);
    if (fits) return PyLong_FromSsize_t(taken);
    PyErr_SetString(PyExc_ValueError, "the arrays differ in size");
    return NULL;
}

static PyMethodDef methods[] = {
    {"track", track, METH_VARARGS, "See twin.track."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&definition); }
