/* The views' recursion and the rarity of their values. twin.py is the same in NumPy, and explains each step.
 *
 * An average is rarest at its least or its most. So few streams are taken a stretch of rows at a time, in which
 * only those two values are judged. If a trigger is passed, the stretch is taken again up to that row. */

#include <Python.h>
#include <math.h>
#include <string.h>

#include "../baseline/vectors.h"

#define EACH_STREAM _Pragma("omp simd") for (Py_ssize_t k = 0; k < streams; k++)

enum { STRETCH = 32, FEW_STREAMS = 256 }; /* with more, the values of a stretch would not stay in the cache */
enum { VALUES, COUNTS, RECORD, RARITIES, TABLE, STICKS, TRIGGERS, SIGNALS, SCORES, ARRAYS };
static const Py_ssize_t PLANES[] = {[VALUES] = 1, [COUNTS] = 1, [RECORD] = 4, [RARITIES] = 2, [STICKS] = 5, [TRIGGERS] = 1};

typedef struct {
    double scale, signal, quick, slow, absolute, calibrated, shape;
} Average;

typedef struct {
    Py_ssize_t averages, streams, cells, channels, stretch;
    Py_ssize_t bases; /* differences are taken of so many averages, the first ones */
    const Average *table;
    double *arrays[ARRAYS];
    double *courses; /* each base's values in the stretch, and then those of any other average */
    double *spare;   /* three rows */
    double *undo;    /* the first four arrays, as the stretch began */
} Work;

INLINE void update(const Work *w, Py_ssize_t at, const double *inputs, double scale, double *course) {
    double *values = w->arrays[VALUES] + at, *counts = w->arrays[COUNTS] + at, *record = w->arrays[RECORD] + at;
    Py_ssize_t streams = w->streams, cells = w->cells;
    EACH_STREAM {
        double seen = inputs[k] == inputs[k] ? 1.0 : 0.0, x = inputs[k] == inputs[k] ? inputs[k] : values[k];
        double count = counts[k] += seen, ripe = count >= scale ? seen : 0.0;
        double now = course[k] = values[k] += (x - values[k]) * (1 / smaller(larger(count, 1), scale));
        double kept = ripe > 0 ? now : NAN; /* every comparison with NaN fails */
        record[k] = smaller(kept, record[k]);
        record[cells + k] = larger(kept, record[cells + k]);
        record[2 * cells + k] += ripe * x;
        record[3 * cells + k] += ripe;
    }
}

/* Gives an average the rarities of these values. Returns whether any is past its trigger. */
INLINE int judge(const Work *w, const Average *average, Py_ssize_t at, const double *values) {
    const double *sticks = w->arrays[STICKS] + at, *triggers = w->arrays[TRIGGERS] + at;
    double *rarities = w->arrays[RARITIES] + at, cap = average->calibrated > 0 ? 0 : INFINITY;
    Py_ssize_t streams = w->streams, cells = w->cells;
    long long beyond = 0, over = 0;
#pragma omp simd reduction(| : beyond)
    for (Py_ssize_t k = 0; k < streams; k++) {
        rarities[k] = larger((sticks[k] - values[k]) * sticks[2 * cells + k],
                             (values[k] - sticks[cells + k]) * sticks[3 * cells + k]);
        beyond |= rarities[k] > 0 ? 1 : 0;
    }
    for (Py_ssize_t k = 0; beyond && k < streams; k++)
        if (rarities[k] > 0) rarities[k] = average->shape * log1p(rarities[k] / average->shape);
#pragma omp simd reduction(| : over)
    for (Py_ssize_t k = 0; k < streams; k++) {
        double now = rarities[k] = smaller(sticks[4 * cells + k] + rarities[k], values[k] + cap);
        rarities[cells + k] = larger(now, rarities[cells + k]);
        over |= now > triggers[k] ? 1 : 0;
    }
    return over != 0;
}

INLINE int has_number(const double *x, Py_ssize_t rows, Py_ssize_t stride, Py_ssize_t streams) {
    for (Py_ssize_t n = 0; n < rows; n++)
        for (Py_ssize_t k = 0; k < streams; k++)
            if (x[n * stride + k] == x[n * stride + k]) return 1;
    return 0;
}

INLINE double *course_of(const Work *w, double average, Py_ssize_t row) {
    return w->courses + (Py_MIN((Py_ssize_t)average, w->bases) * w->stretch + row) * w->streams;
}

/* Take so many rows from row `first` on. Returns the first of them that is past a trigger, or else `rows`. */
WIDEST static Py_ssize_t take_stretch(const Work *w, Py_ssize_t first, Py_ssize_t rows) {
    Py_ssize_t streams = w->streams, stride = w->channels * streams, past = rows;
    double *differences = w->spare, *least = differences + streams, *most = least + streams;
    double *scores = w->arrays[SCORES] ? w->arrays[SCORES] + first * streams : NULL;
    for (Py_ssize_t v = 0, at = 0; v < w->averages; v++, at += streams) {
        const Average *average = w->table + v, *base = average->signal < 0 ? w->table + (int)average->quick : average;
        const double *signals = w->arrays[SIGNALS] + first * stride + (Py_ssize_t)base->signal * streams;
        const double *rarities = w->arrays[RARITIES] + at, *course = course_of(w, v, 0);
        /* Without a number it stays as it is, and is judged only once in a call. */
        Py_ssize_t moving = has_number(signals, rows, stride, streams) ? rows : first == 0;
        for (Py_ssize_t n = 0; n < moving; n++) {
            const double *inputs = signals + n * stride;
            if (base != average) {
                const double *quick = course_of(w, average->quick, n), *slow = course_of(w, average->slow, n);
                double off = average->absolute > 0 ? 0 : INFINITY;
                EACH_STREAM differences[k] = inputs[k] == inputs[k] ? larger(quick[k] - slow[k], slow[k] - quick[k] - off) : NAN;
            }
            update(w, at, base == average ? inputs : differences, average->scale, course_of(w, v, n));
        }
        int row_by_row = scores || moving < 3;
        if (!row_by_row) {
            EACH_STREAM least[k] = most[k] = course[k];
            for (const double *row = course; (row += streams) < course + moving * streams;)
                EACH_STREAM least[k] = smaller(row[k], least[k]), most[k] = larger(row[k], most[k]);
            row_by_row = judge(w, average, at, least) | judge(w, average, at, most);
        }
        for (Py_ssize_t n = row_by_row ? 0 : moving - 1; n < rows && n <= past; n++) {
            if (n < moving && judge(w, average, at, course + n * streams)) past = n;
            if (scores) EACH_STREAM scores[n * streams + k] = larger(rarities[k], v ? scores[n * streams + k] : -INFINITY);
        }
    }
    return past;
}

static void copy_state(const Work *w, int back) {
    double *undo = w->undo;
    for (int i = VALUES; i <= RARITIES; undo += PLANES[i++] * w->cells)
        memcpy(back ? w->arrays[i] : undo, back ? undo : w->arrays[i], PLANES[i] * w->cells * sizeof(double));
}

static Py_ssize_t take(const Work *w, Py_ssize_t all) {
    for (Py_ssize_t first = 0; first < all; first += w->stretch) {
        Py_ssize_t rows = Py_MIN(w->stretch, all - first);
        if (rows > 1) copy_state(w, 0);
        Py_ssize_t past = take_stretch(w, first, rows);
        if (past + 1 < rows) copy_state(w, 1), take_stretch(w, first, past + 1);
        if (past < rows) return first + past + 1;
    }
    return all;
}

/* Whether each average has a signal, or takes the difference of two earlier ones that have the same. */
static int check_table(Work *w) {
    for (Py_ssize_t v = 0; v < w->averages; v++) {
        const Average *own = w->table + v;
        if (own->signal >= 0 && own->signal < (double)w->channels) continue;
        if (!(own->signal < 0 && own->quick >= 0 && own->quick < own->slow && own->slow < (double)v)) return 0;
        double signal = w->table[(int)own->quick].signal;
        if (signal < 0 || signal != w->table[(int)own->slow].signal) return 0;
        w->bases = Py_MAX(w->bases, (Py_ssize_t)own->slow + 1);
    }
    return 1;
}

static PyObject *track(PyObject *module, PyObject *arguments) {
    Py_buffer b[ARRAYS];
    Py_ssize_t rows, taken = 0, width = sizeof(double);
    (void)module;
    if (!PyArg_ParseTuple(arguments, "w*w*w*w*y*y*y*y*w*n", &b[VALUES], &b[COUNTS], &b[RECORD], &b[RARITIES], &b[TABLE],
                          &b[STICKS], &b[TRIGGERS], &b[SIGNALS], &b[SCORES], &rows))
        return NULL;
    Work w = {.averages = b[TABLE].len / (Py_ssize_t)sizeof(Average), .table = b[TABLE].buf};
    for (int i = 0; i < ARRAYS; i++) w.arrays[i] = b[i].len ? b[i].buf : NULL;
    w.streams = w.averages ? b[VALUES].len / width / w.averages : 0, w.cells = w.averages * w.streams;
    w.channels = rows > 0 && w.streams ? b[SIGNALS].len / width / w.streams / rows : 0;
    int fits = w.channels && b[SIGNALS].len == rows * w.channels * w.streams * width && check_table(&w);
    fits = fits && (!b[SCORES].len || b[SCORES].len == rows * w.streams * width);
    for (int i = VALUES; i <= TRIGGERS; i++) fits &= i == TABLE || b[i].len == PLANES[i] * w.cells * width;
    w.stretch = fits && w.streams <= FEW_STREAMS ? Py_MIN(rows, STRETCH) : 1;
    Py_ssize_t courses = (w.bases + 1) * w.stretch * w.streams, undo = w.stretch > 1 ? 8 * w.cells : 0;
    if (!fits) PyErr_SetString(PyExc_ValueError, "the arrays differ in size");
    else if (!(w.courses = PyMem_Malloc((courses + 3 * w.streams + undo) * width))) PyErr_NoMemory();
    else w.spare = w.courses + courses, w.undo = w.spare + 3 * w.streams, taken = take(&w, rows);
    PyMem_Free(w.courses);
    for (int i = 0; i < ARRAYS; i++) PyBuffer_Release(&b[i]);
    return taken ? PyLong_FromSsize_t(taken) : NULL;
}

static PyMethodDef methods[] = {
    {"track", track, METH_VARARGS, "See twin.track."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&definition); }
