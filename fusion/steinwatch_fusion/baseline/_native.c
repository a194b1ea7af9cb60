/* The baseline's per-reading recursions. twin.py is the same in NumPy, and explains each step.
 * The structs mirror the records of records.py, field for field. */

#include <Python.h>
#include <math.h>

#include "vectors.h"

enum { LAGS = 4, SHORT = 8, FORECASTS = 9, LEVEL = 8, PRODUCTS = 45, TALLIES = 15 };
enum { GLITCH = 1, STUCK, SILENT, OK };

typedef struct {
    double forecasts[FORECASTS], weights[FORECASTS], products[PRODUCTS], fresh, homing;
    double started, count, level_count, recent_count, pinned, variance, step_variance;
    double last, quantum, run, runs, hold, longest;
    double idle_rows, idle_ticks, gap, usual_gap, usual_idle, outliers, calm, withheld, condition;
} Predictor;

typedef struct {
    double count, tail, doubt, wander, centre, spread, second, fourth;
} Normalizer;

static const double LARGEST = 1e140, SMALLEST = 1 / 1e140, ROUNDOFF = 1e-12, TURN = 360, QUARTER = 90;
static const double FOLLOW = 4, OUTLIER = 6, WILD = 10, LIMIT = 20;
static const double PACE_MEMORY = 32, SCALE_MEMORY = 500, MEMORY = 2000, LONG_MEMORY = 10000, SHAPE_PRIOR = 20;
static const double LONG_GAP = 20, CALM = 10, FEW_RUNS = 4, STANDS = 4, STUCK_AFTER = 5, SILENT_AFTER = 10;
static const double AVERAGES[SHORT - LAGS] = {4, 16, 64, 256};

static inline double clip(double x, double low, double high) { return smaller(larger(x, low), high); }

static void note_absence(Predictor *s, signed char *flag) {
    s->idle_rows += 1;
    int overdue = s->idle_rows >= LONG_GAP && s->idle_ticks > SILENT_AFTER * s->usual_idle + LONG_GAP;
    if (overdue && s->usual_idle > 0 && s->condition != SILENT) s->condition = *flag = SILENT;
}

static void note_presence(Predictor *s, signed char *flag) {
    if (s->run > 0) {
        double idle = s->usual_idle > 0 ? smaller(s->idle_ticks, STANDS * s->usual_idle) : s->idle_ticks;
        s->usual_idle += (idle - s->usual_idle) / (s->usual_idle > 0 ? PACE_MEMORY : 1);
    }
    s->idle_rows = s->idle_ticks = 0;
    if (s->condition == SILENT) s->condition = 0, *flag = OK;
}

static void end_run(Predictor *s, double x, signed char *flag) {
    double jump = fabs(x - s->last), stride = 1 + 2 / sqrt(smaller(s->runs + 1, SCALE_MEMORY));
    if (s->runs < FEW_RUNS && !s->pinned && s->longest > LONG_GAP && jump < s->quantum / FOLLOW)
        s->variance = s->step_variance = 0;
    s->quantum = s->runs > 0 ? clip(jump, s->runs < FEW_RUNS ? 0 : s->quantum / stride, s->quantum * stride) : jump;
    s->hold = s->runs <= 1 ? s->run : smaller(s->run, s->hold + 1 / PACE_MEMORY);
    s->longest = larger(s->longest * (1 - 1 / LONG_MEMORY), s->condition == STUCK ? 2 * s->longest : s->run);
    s->runs += 1;
    if (s->condition == STUCK) s->condition = 0, *flag = OK;
}

static int is_news(Predictor *s, double x, signed char *flag) {
    if (s->run == 0 || x != s->last) {
        if (s->run > 0) end_run(s, x, flag);
        s->last = x;
        s->run = 1;
        return 1;
    }
    s->run += 1;
    if (s->runs < FEW_RUNS) return 1;
    if (s->condition != STUCK && s->run > STUCK_AFTER * s->longest + LONG_GAP) s->condition = *flag = STUCK;
    if (s->run > 2 * s->longest + 0.5 && s->outliers == 0) return 0;
    return floor(2 * s->hold) <= 2 || fmod(s->run, floor(2 * s->hold)) == 0;
}

static double gap_in_readings(Predictor *s) {
    double ratio = 1;
    if (s->count > 0) {
        if (s->count == 1) s->usual_gap = s->gap;
        ratio = s->gap / s->usual_gap;
        s->usual_gap += (smaller(s->gap, STANDS * s->usual_gap) - s->usual_gap) / smaller(s->count, PACE_MEMORY);
    }
    s->gap = 0;
    s->count += 1;
    return ratio;
}

static double least_variance(const Predictor *s, double near) {
    double rounding = s->pinned || s->longest <= 1 ? 0 : s->quantum, roundoff = larger(ROUNDOFF * fabs(near), SMALLEST);
    return larger(rounding * rounding / 6, roundoff * roundoff);
}

static void anchor(Predictor *s, double x) {
    for (int j = 0; j < SHORT; j++) s->forecasts[j] = x;
    if (s->level_count <= 1) s->forecasts[LEVEL] = x, s->level_count = 1;
    s->recent_count = 1;
    s->outliers = s->withheld = 0;
}

static double error_variance(const Predictor *s, double gap, double least) {
    double carry = clip(s->weights[0], 0, 1), variance = larger(s->variance, least);
    if (s->pinned) return variance * (1 + 1 / s->level_count);
    variance *= (1 + carry * carry * (gap * larger(1, gap / 2) - 1) * (gap > 1));
    return variance + (s->recent_count < AVERAGES[SHORT - LAGS - 1] ? s->step_variance / s->recent_count : 0);
}

static void add_products(Predictor *s, double x) {
    double *product = s->products;
    for (int i = 0; i < FORECASTS; i++)
        for (int j = i; j < FORECASTS; j++) *product++ += (x - s->forecasts[i]) * (x - s->forecasts[j]);
    s->fresh += 1;
}

static void follow(Predictor *s, double x) {
    double *f = s->forecasts;
    for (int j = LAGS - 1; j > 0; j--) f[j] = f[j - 1];
    f[0] = x;
    s->recent_count += 1;
    for (int j = LAGS; j < SHORT; j++) f[j] += (x - f[j]) / smaller(s->recent_count, AVERAGES[j - LAGS]);
    s->level_count += 1;
    f[LEVEL] += (x - f[LEVEL]) / (s->pinned ? s->level_count : smaller(s->level_count, MEMORY));
}

static void score(Predictor *s, double x, double *u, double *expected, signed char *flag) {
    double *f = s->forecasts, gap = gap_in_readings(s);
    if (!s->started) {
        f[(int)fmod(s->count - 1, FORECASTS)] = x;
        return;
    }
    double least = least_variance(s, f[0]), step = x - f[0];
    double step_limit = OUTLIER * OUTLIER * larger(s->step_variance, least);
    double gain = !s->pinned ? 1 / smaller(s->count / 2, SCALE_MEMORY) : 0;
    if (gap > LONG_GAP && !s->pinned) s->recent_count = 0;
    if (s->recent_count > 0) s->step_variance += gain * (smaller(step * step, step_limit) - s->step_variance);
    if (s->recent_count == 0 || (s->recent_count == 1 && step * step > step_limit)) {
        anchor(s, x);
        return;
    }
    double ahead = 0;
    for (int j = 1; j < FORECASTS; j++) ahead += s->weights[j] * (f[j] - f[0]);
    double sigma = sqrt(error_variance(s, gap, least)), error = (step - ahead) / sigma, size = fabs(error);
    double plain = larger(s->variance, least);
    double cut = smaller(size, FOLLOW);
    s->variance += gain / (1 + s->outliers) * (cut * cut * plain - s->variance);
    *expected = f[0] + ahead;

    if (size <= OUTLIER && s->withheld > WILD) *flag = GLITCH;
    s->withheld = size > OUTLIER && s->calm >= CALM ? size : 0;
    s->calm = size > OUTLIER ? 0 : s->calm + 1;
    s->outliers = size > FOLLOW ? s->outliers + 1 : 0;
    if (s->withheld) return;
    *u = clip(error, -LIMIT, LIMIT);

    if (size > FOLLOW) x = clip(*expected + copysign(FOLLOW * sigma, error), smaller(f[0], x), larger(f[0], x));
    else if (gain) add_products(s, x);
    follow(s, x);
    if (s->outliers >= LONG_GAP) s->recent_count = s->level_count = 0;
}

static double normalize_one(Normalizer *s, double v) {
    double gain = 1 / smaller(s->count + SHAPE_PRIOR, MEMORY), quick = 1 / smaller(s->count / 2 + SHAPE_PRIOR, MEMORY);
    double stretch = s->tail * v * v + ROUNDOFF, kept = sqrt(log1p(stretch) / stretch), soft = v * kept - s->centre;
    double deviation = sqrt((s->spread + 1 / SHAPE_PRIOR) / (smaller(s->second, 1) + 1 / SHAPE_PRIOR));
    double z = soft / deviation, capped = clip(z, -FOLLOW, FOLLOW), square = smaller(v * v, OUTLIER * OUTLIER);
    s->count += 1;
    s->second += quick * (square - s->second);
    s->fourth += quick * (square * square - s->fourth);
    s->centre += gain * capped * deviation;
    s->spread += quick * (capped * capped * deviation * deviation - s->spread);
    return s->fourth > 0 ? clip(z / larger(s->doubt, s->wander * kept), -OUTLIER, OUTLIER) : NAN;
}

static PyObject *finish(Py_buffer *buffers, int count, int fits) {
    for (int i = 0; i < count; i++) PyBuffer_Release(&buffers[i]);
    if (fits) Py_RETURN_NONE;
    PyErr_SetString(PyExc_ValueError, "the arrays differ in size");
    return NULL;
}

static PyObject *predict(PyObject *module, PyObject *arguments) {
    enum { RECORDS, STEPS, VALUES, CYCLE, ERRORS, EXPECTED, FLAGS, COUNT };
    Py_buffer b[COUNT];
    (void)module;
    if (!PyArg_ParseTuple(arguments, "w*y*y*y*w*w*w*", &b[RECORDS], &b[STEPS], &b[VALUES], &b[CYCLE],
                          &b[ERRORS], &b[EXPECTED], &b[FLAGS]))
        return NULL;
    Py_ssize_t width = sizeof(double), streams = b[RECORDS].len / (Py_ssize_t)sizeof(Predictor);
    Py_ssize_t rows = b[STEPS].len / width;
    int fits = b[RECORDS].len % sizeof(Predictor) == 0 && b[FLAGS].len == rows * streams;
    for (int i = VALUES; i <= EXPECTED; i++) fits &= b[i].len == rows * streams * width;
    const double *steps = b[STEPS].buf, *values = b[VALUES].buf, *cycle = b[CYCLE].buf;
    double *errors = b[ERRORS].buf, *expected = b[EXPECTED].buf;
    signed char *flags = b[FLAGS].buf;
    for (Py_ssize_t n = 0, at = 0; fits && n < rows; n++)
        for (Predictor *s = b[RECORDS].buf, *end = s + streams; s < end; s++, at++) {
            errors[at] = expected[at] = NAN;
            flags[at] = 0;
            s->idle_ticks += steps[n];
            s->gap += steps[n];
            if (!isfinite(values[at])) {
                note_absence(s, &flags[at]);
                continue;
            }
            double x = clip(values[at], -LARGEST, LARGEST);
            note_presence(s, &flags[at]);
            if (is_news(s, x, &flags[at]) && !isnan(cycle[at]))
                score(s, x - cycle[at], &errors[at], &expected[at], &flags[at]);
        }
    return finish(b, COUNT, fits);
}

static PyObject *normalize(PyObject *module, PyObject *arguments) {
    Py_buffer b[2];
    (void)module;
    if (!PyArg_ParseTuple(arguments, "w*w*", &b[0], &b[1])) return NULL;
    Normalizer *records = b[0].buf;
    double *values = b[1].buf;
    Py_ssize_t streams = b[0].len / (Py_ssize_t)sizeof(Normalizer), cells = b[1].len / (Py_ssize_t)sizeof(double);
    int fits = b[0].len % sizeof(Normalizer) == 0 && (streams ? cells % streams == 0 : cells == 0);
    for (Py_ssize_t at = 0; fits && at < cells; at++)
        if (!isnan(values[at])) values[at] = normalize_one(&records[at % streams], values[at]);
    return finish(b, 2, fits);
}

static PyObject *smooth(PyObject *module, PyObject *arguments) {
    enum { BEFORE, WIDTHS, VALUES, AVERAGED, COUNT };
    Py_buffer b[COUNT];
    (void)module;
    if (!PyArg_ParseTuple(arguments, "y*y*y*w*", &b[BEFORE], &b[WIDTHS], &b[VALUES], &b[AVERAGED])) return NULL;
    Py_ssize_t width = sizeof(double), scales = b[WIDTHS].len / width;
    Py_ssize_t streams = scales ? b[BEFORE].len / width / scales : 0, rows = streams ? b[VALUES].len / width / streams : 0;
    int fits = b[BEFORE].len == scales * streams * width && b[VALUES].len == rows * streams * width &&
               b[AVERAGED].len == rows * b[BEFORE].len;
    double *now = b[AVERAGED].buf;
    for (Py_ssize_t s = 0; fits && s < scales; s++) {
        const double *before = (double *)b[BEFORE].buf + s * streams, *x = b[VALUES].buf;
        double gain = 1 / ((double *)b[WIDTHS].buf)[s];
        for (Py_ssize_t n = 0; n < rows; n++, x += streams, before = now, now += streams)
#pragma omp simd
            for (Py_ssize_t k = 0; k < streams; k++) {
                double old = before[k] == before[k] ? before[k] : x[k];
                now[k] = x[k] == x[k] ? old + (x[k] - old) * gain : old;
            }
    }
    return finish(b, COUNT, fits);
}

static void tally_one(double *t, Py_ssize_t streams, double x, double tick, int is_angle) {
    enum { LAST, LEAST, MOST, FIRST, SECOND, OTHERS, LAST_TICK, RISES, FALLS, RESETS, WRAPS, TURNED, WRAPPED, COSINES, SINES };
#define T(field) t[(field) * streams]
    double step = x - T(LAST);
    int reset = step < 0 && x < T(LAST) / 2, wrap = fabs(step) > TURN - QUARTER;
    T(RISES) += step > 0, T(FALLS) += step < 0 && !reset, T(RESETS) += reset, T(WRAPS) += wrap;
    if (isnan(T(FIRST))) T(FIRST) = T(LEAST) = T(MOST) = x;
    T(LEAST) = smaller(T(LEAST), x), T(MOST) = larger(T(MOST), x);
    if (x != T(FIRST) && isnan(T(SECOND))) T(SECOND) = x;
    if (x != T(FIRST) && x != T(SECOND)) T(OTHERS) = 1;
    if (!isnan(step) && (is_angle || (T(LEAST) >= -TURN / 2 && T(MOST) <= TURN))) {
        double turned = fabs(step - TURN * floor(step / TURN + 0.5));
        T(TURNED) += turned, T(WRAPPED) += turned * wrap;
        /* Most streams never span a quarter turn, and are spared the trigonometry. */
        if (is_angle || T(MOST) - T(LEAST) > QUARTER)
            T(COSINES) += cos(x * (2 * M_PI / TURN)), T(SINES) += sin(x * (2 * M_PI / TURN));
    }
    T(LAST) = x, T(LAST_TICK) = tick;
#undef T
}

static PyObject *tally(PyObject *module, PyObject *arguments) {
    enum { TABLE, ANGLES, TICKS, VALUES, COUNT };
    Py_buffer b[COUNT];
    (void)module;
    if (!PyArg_ParseTuple(arguments, "w*y*y*y*", &b[TABLE], &b[ANGLES], &b[TICKS], &b[VALUES])) return NULL;
    Py_ssize_t width = sizeof(double), streams = b[ANGLES].len, rows = b[TICKS].len / width;
    int fits = b[TABLE].len == TALLIES * streams * width && b[VALUES].len == rows * streams * width;
    const double *ticks = b[TICKS].buf, *x = b[VALUES].buf;
    const unsigned char *angles = b[ANGLES].buf;
    for (Py_ssize_t n = 0; fits && n < rows; n++, x += streams)
        for (Py_ssize_t k = 0; k < streams; k++)
            if (isfinite(x[k]))
                tally_one((double *)b[TABLE].buf + k, streams, clip(x[k], -LARGEST, LARGEST), ticks[n], angles[k]);
    return finish(b, COUNT, fits);
}

static PyObject *hold(PyObject *module, PyObject *arguments) {
    enum { HABITS, RECENT, VALUES, LEVELS, FRESH, COUNT };
    Py_buffer b[COUNT];
    (void)module;
    if (!PyArg_ParseTuple(arguments, "y*w*y*w*w*", &b[HABITS], &b[RECENT], &b[VALUES], &b[LEVELS], &b[FRESH])) return NULL;
    Py_ssize_t width = sizeof(double), K = b[RECENT].len / width / 4, cells = b[FRESH].len;
    int fits = K && cells % K == 0 && b[HABITS].len == 5 * K * width && b[VALUES].len == cells * width &&
               b[LEVELS].len == cells * width;
    const double *habits = b[HABITS].buf, *x = b[VALUES].buf;
    double *recent = b[RECENT].buf, *levels = b[LEVELS].buf;
    unsigned char *fresh = b[FRESH].buf;
    for (Py_ssize_t at = 0; fits && at < cells;)
        for (Py_ssize_t k = 0; k < K; k++, at++) {
            double origin = habits[k], unit = habits[K + k], spike = habits[2 * K + k];
            double older = recent[k], middle = recent[K + k], idle = recent[2 * K + k], still = recent[3 * K + k];
            int seen = isfinite(x[at]);
            double now = seen ? clip(x[at], -LARGEST, LARGEST) : middle;
            double level = clip(middle, smaller(older, now) - spike, larger(older, now) + spike);
            int stands = !isnan(older) && !isnan(origin) && idle <= habits[3 * K + k] && still <= habits[4 * K + k];
            levels[at] = stands ? clip((level - origin) / unit, -1 / ROUNDOFF, 1 / ROUNDOFF) : NAN;
            fresh[at] = stands && idle == 0;
            recent[k] = middle, recent[K + k] = now;
            recent[2 * K + k] = seen ? 0 : idle + 1, recent[3 * K + k] = now != middle ? 0 : still + 1;
        }
    return finish(b, COUNT, fits);
}

enum { COLUMNS = 8 }; /* that are sorted side by side */

/* Batcher's merge exchange (Knuth, algorithm 5.2.2M). Its order is fixed, so it has no branch to mispredict. */
WIDEST static void sort_columns(double (*x)[COLUMNS], Py_ssize_t rows) {
    Py_ssize_t top = 1;
    while (2 * top < rows) top *= 2;
    for (Py_ssize_t p = top; p > 0; p /= 2)
        for (Py_ssize_t q = top, r = 0, d = p; q >= p; d = q - p, q /= 2, r = p)
            for (Py_ssize_t i = r; i + d < rows; i += (i + 1) & (p - 1) ? 1 : p + 1)
#pragma omp simd
                for (int k = 0; k < COLUMNS; k++) {
                    double one = x[i][k], other = x[i + d][k];
                    x[i][k] = smaller(one, other), x[i + d][k] = larger(other, one);
                }
}

static PyObject *quantiles(PyObject *module, PyObject *arguments) {
    enum { VALUES, SHARES, FOUND, COUNT };
    Py_buffer b[COUNT];
    (void)module;
    if (!PyArg_ParseTuple(arguments, "y*y*w*", &b[VALUES], &b[SHARES], &b[FOUND])) return NULL;
    Py_ssize_t width = sizeof(double), shares = b[SHARES].len / width;
    Py_ssize_t columns = shares ? b[FOUND].len / width / shares : 0, rows = columns ? b[VALUES].len / width / columns : 0;
    const double *x = b[VALUES].buf, *share = b[SHARES].buf;
    double *found = b[FOUND].buf, (*own)[COLUMNS] = PyMem_Calloc(rows + 1, sizeof *own);
    int fits = own && b[VALUES].len == rows * columns * width && b[FOUND].len == shares * columns * width;
    for (Py_ssize_t s = 0; s < shares; s++) fits &= share[s] >= 0 && share[s] <= 1;
    for (Py_ssize_t first = 0; fits && first < columns; first += COLUMNS) {
        Py_ssize_t some = Py_MIN(COLUMNS, columns - first);
        double counts[COLUMNS] = {0};
        for (Py_ssize_t n = 0; n < rows; n++)
#pragma omp simd
            for (Py_ssize_t k = 0; k < some; k++) {
                double value = x[n * columns + first + k];
                counts[k] += value == value ? 1.0 : 0.0, own[n][k] = smaller(value, INFINITY); /* NaN goes last */
            }
        sort_columns(own, rows);
        for (Py_ssize_t s = 0; s < shares; s++)
            for (Py_ssize_t k = 0; k < some; k++) {
                double place = share[s] * larger(counts[k] - 1, 0), part = place - (double)(Py_ssize_t)place;
                double low = own[(Py_ssize_t)place][k], high = own[(Py_ssize_t)place + (part > 0)][k];
                found[s * columns + first + k] = counts[k] > 0 ? low + (high - low) * part : NAN;
            }
    }
    PyMem_Free(own);
    return finish(b, COUNT, fits);
}

static PyMethodDef methods[] = {
    {"quantiles", quantiles, METH_VARARGS, "See twin_levels.quantiles."},
    {"tally", tally, METH_VARARGS, "See twin_levels.tally."},
    {"hold", hold, METH_VARARGS, "See twin_levels.hold."},
    {"smooth", smooth, METH_VARARGS, "See twin_levels.smooth."},
    {"predict", predict, METH_VARARGS, "See twin.predict."},
    {"normalize", normalize, METH_VARARGS, "See twin.normalize."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&definition); }
