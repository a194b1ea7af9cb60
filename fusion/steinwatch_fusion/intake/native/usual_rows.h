/* The twin of `Intake.take` for the usual message: one packed row from the holder of a known name, the next of its
 * boot, for a tick that is open. It refuses nothing. It stops at any other frame, with nothing of it changed, and
 * leaves that to Python, which also owns all state. */
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* These mirror packed.py, limits.py, admission.py and closing.py. */
enum { MARK = 0xC1, SYNCED = 1, PASSED = 2, HEAD_BYTES = 32, TIME_BYTES = 8, VALUE_BYTES = 8, COLUMN_BYTES = 4 };
enum { BYTES_PER_ROW = 1024, CHECKSUM_BYTES = 4 };
#define SECOND INT64_C(1000000000)
#define MOST (INT64_C(1) << 62)
static const int64_t AHEAD_NS = 60 * SECOND, BURST_NS = 2 * SECOND, CLOCK_ERROR_NS = SECOND / 4, QUIET_NS = 5 * SECOND;

#define FIELDS(X)                                                                                              \
    X(advanced_ns) X(awaited_until_ns) X(beyond) X(boot) X(boots) X(columns) X(finished) X(forgotten)          \
    X(frontier_ns) X(gap_since_ns) X(heard_ns) X(holder) X(layouts) X(least_lag_ns) X(newest_ns) X(next)       \
    X(number) X(readings) X(seen_ns) X(spent_ns) X(stored)
#define DECLARE(name) PyObject *name;
static struct { FIELDS(DECLARE) } field;

static bool intern_fields(void) {
#define INTERN(name) (field.name = PyUnicode_InternFromString(#name)) &&
    return FIELDS(INTERN) true;
}

struct batch {
    PyObject *nodes, *unacknowledged, *open_ticks, *crc32, *running_s, *now, *cells;
    long long now_ns, skew_ns, row_ns, tick_ns, lateness_ns, closed_ns, next_row, room, readings;
};

enum { MOST_HELD = 24 };

struct row {
    const unsigned char *values;
    int64_t frame_bytes, sensors, seq, layout, clock_ns, passed_ns;
    bool has_passed;
    PyObject *node, *boot, *boots, *holder, *sequence, *columns, *tick_columns, *tick_values;
    int64_t spent_ns, stored, readings, newest_ns, frontier_ns, least_lag_ns;
    PyObject *held[MOST_HELD]; /* the references to release */
    int held_count;
};

static PyObject *hold(struct row *r, PyObject *object) { return object ? r->held[r->held_count++] = object : NULL; }

static PyObject *attribute(struct row *r, PyObject *of, PyObject *name) {
    return of ? hold(r, PyObject_GetAttr(of, name)) : NULL;
}

static PyObject *entry(struct row *r, PyObject *dict, PyObject *key) {
    return dict && key && PyDict_Check(dict) ? hold(r, Py_XNewRef(PyDict_GetItemWithError(dict, key))) : NULL;
}

static bool equal(PyObject *a, PyObject *b) { return a && b && PyObject_RichCompareBool(a, b, Py_EQ) == 1; }

static bool is_empty(PyObject *of, PyObject *name) {
    PyObject *value = PyObject_GetAttr(of, name);
    bool empty = value && PyObject_Size(value) == 0;
    Py_XDECREF(value);
    return empty;
}

/* No sum or difference of two such numbers overflows. */
static bool is_usual(int64_t number) { return number >= 0 && number < MOST; }

static bool get(PyObject *of, PyObject *name, int64_t *out) {
    PyObject *value = PyObject_GetAttr(of, name);
    int overflow;
    *out = value && PyLong_CheckExact(value) ? PyLong_AsLongLongAndOverflow(value, &overflow) : -1;
    Py_XDECREF(value);
    return is_usual(*out);
}

static bool put(PyObject *of, PyObject *name, PyObject *value) { return PyObject_SetAttr(of, name, value) == 0; }

static bool put_number(PyObject *of, PyObject *name, int64_t number) {
    PyObject *value = PyLong_FromLongLong(number);
    bool done = value && put(of, name, value);
    Py_XDECREF(value);
    return done;
}

static int64_t little_endian(const unsigned char *bytes, int count) {
    uint64_t value = 0;
    for (int i = 0; i < count; i++) value |= (uint64_t)bytes[i] << 8 * i;
    return (int64_t)value;
}

/* `decode_packed`. A sender and a number of sensors are within the limits if they match a node and a layout. */
static bool decode(const struct batch *b, PyObject *body, PyObject *peer, struct row *r) {
    if (!PyBytes_Check(body) || (r->frame_bytes = PyBytes_Size(body)) < HEAD_BYTES) return false;
    const unsigned char *head = (const unsigned char *)PyBytes_AsString(body);
    int64_t flags = head[1], sender_bytes = little_endian(head + 2, 2);
    r->sensors = little_endian(head + 4, 4);
    if (head[0] != MARK || flags > (SYNCED | PASSED) ||
        r->frame_bytes != HEAD_BYTES + sender_bytes + TIME_BYTES + VALUE_BYTES * r->sensors)
        return false;
    r->layout = little_endian(head + 8, 8), r->seq = little_endian(head + 16, 8);
    r->passed_ns = little_endian(head + 24, 8), r->has_passed = flags & PASSED;
    r->clock_ns = little_endian(head + HEAD_BYTES + sender_bytes, TIME_BYTES);
    r->values = head + HEAD_BYTES + sender_bytes + TIME_BYTES;
    if (!is_usual(r->layout) || !is_usual(r->clock_ns) || !is_usual(r->passed_ns) || (r->passed_ns && !r->has_passed))
        return false;
    if (!(flags & SYNCED)) r->clock_ns += b->skew_ns, r->passed_ns += b->skew_ns;
    const char *sender = (const char *)head + HEAD_BYTES, *slash = memchr(sender, '/', sender_bytes);
    PyObject *name = slash ? hold(r, PyUnicode_FromStringAndSize(sender, slash - sender)) : NULL;
    return name && (peer == Py_None || equal(name, peer)) && (r->node = entry(r, b->nodes, name)) &&
           (r->boot = hold(r, PyUnicode_FromStringAndSize(slash + 1, sender + sender_bytes - slash - 1)));
}

static bool is_next_of_holder(const struct batch *b, struct row *r) {
    int64_t next;
    return get(r->node, field.spent_ns, &r->spent_ns) && r->spent_ns < b->now_ns &&
           (r->holder = attribute(r, r->node, field.holder)) && equal(attribute(r, r->holder, field.boot), r->boot) &&
           (r->sequence = entry(r, r->boots = attribute(r, r->node, field.boots), r->boot)) &&
           get(r->sequence, field.next, &next) && next == r->seq && is_empty(r->sequence, field.beyond) &&
           get(r->sequence, field.readings, &r->readings) && get(r->sequence, field.newest_ns, &r->newest_ns) &&
           get(r->node, field.stored, &r->stored) && get(r->node, field.frontier_ns, &r->frontier_ns) &&
           get(r->node, field.least_lag_ns, &r->least_lag_ns);
}

/* `Registry.packed_columns` */
static bool has_layout(struct row *r) {
    PyObject *key = hold(r, Py_BuildValue("(OL)", r->boot, (long long)r->layout));
    r->columns = key ? entry(r, attribute(r, attribute(r, r->node, field.layouts), field.columns), key) : NULL;
    return r->columns && PyBytes_Check(r->columns) && PyBytes_Size(r->columns) == COLUMN_BYTES * r->sensors &&
           is_empty(r->node, field.forgotten);
}

static bool has_open_tick(const struct batch *b, struct row *r) {
    if (!is_usual(r->clock_ns) || r->clock_ns > b->now_ns + AHEAD_NS || b->readings >= b->room) return false;
    PyObject *held = entry(r, b->open_ticks, hold(r, PyLong_FromLongLong(r->clock_ns / b->tick_ns)));
    return held && PyTuple_Check(held) && PyTuple_Size(held) == 2 &&
           PyByteArray_Check(r->tick_columns = PyTuple_GetItem(held, 0)) &&
           PyByteArray_Check(r->tick_values = PyTuple_GetItem(held, 1));
}

static bool extend(PyObject *array, const void *bytes, Py_ssize_t size) {
    Py_ssize_t before = PyByteArray_Size(array);
    return PyByteArray_Resize(array, before + size) == 0 && memcpy(PyByteArray_AsString(array) + before, bytes, size);
}

/* Takes the reference. */
static bool add_cell(struct batch *b, PyObject *cell) {
    bool done = cell && PyList_Append(b->cells, cell) == 0;
    Py_XDECREF(cell);
    return done;
}

/* `Aligner.add_packed` and `Journal.add_row` */
static bool store(struct batch *b, struct row *r) {
    const char *columns = PyBytes_AsString(r->columns);
    Py_ssize_t column_bytes = COLUMN_BYTES * r->sensors, value_bytes = VALUE_BYTES * r->sensors;
    /* Shortening it keeps the room for the checksum. */
    PyObject *sealed = hold(r, PyByteArray_FromStringAndSize(NULL, column_bytes + value_bytes + CHECKSUM_BYTES));
    if (!sealed || PyByteArray_Resize(sealed, column_bytes + value_bytes) < 0) return false;
    memcpy(PyByteArray_AsString(sealed), columns, column_bytes);
    memcpy(PyByteArray_AsString(sealed) + column_bytes, r->values, value_bytes);
    PyObject *checksum = hold(r, PyObject_CallFunctionObjArgs(b->crc32, sealed, NULL));
    if (!checksum) return false;
    unsigned long crc = PyLong_AsUnsignedLongMask(checksum);
    const unsigned char crc_bytes[CHECKSUM_BYTES] = {crc, crc >> 8, crc >> 16, crc >> 24};
    b->readings += r->sensors;
    return extend(sealed, crc_bytes, CHECKSUM_BYTES) && extend(r->tick_columns, columns, column_bytes) &&
           extend(r->tick_values, r->values, value_bytes) && add_cell(b, PyLong_FromLongLong(b->next_row++)) &&
           add_cell(b, PyObject_GetAttr(r->node, field.number)) &&
           add_cell(b, PyLong_FromLongLong(r->clock_ns - b->skew_ns)) &&
           add_cell(b, PyLong_FromLongLong(r->clock_ns)) && add_cell(b, Py_NewRef(b->running_s)) &&
           add_cell(b, Py_NewRef(sealed));
}

/* `Intake._spend`, `Holder.judge`, `Node.sequence` and `Sequence.add` */
static bool count(const struct batch *b, struct row *r) {
    int64_t rows = r->frame_bytes > BYTES_PER_ROW ? r->frame_bytes / BYTES_PER_ROW : 1, full_ns = b->now_ns - BURST_NS;
    PyObject *key = hold(r, PyTuple_Pack(2, r->node, r->boot));
    if (!key || PyDict_SetItem(b->unacknowledged, key, r->sequence) < 0) return false;
    if (PyDict_Size(r->boots) > 1 &&
        (PyDict_DelItem(r->boots, r->boot) < 0 || PyDict_SetItem(r->boots, r->boot, r->sequence) < 0))
        return false;
    if (r->clock_ns > r->newest_ns && !put_number(r->sequence, field.newest_ns, r->newest_ns = r->clock_ns))
        return false;
    return put_number(r->node, field.spent_ns, (r->spent_ns > full_ns ? r->spent_ns : full_ns) + rows * b->row_ns) &&
           put(r->holder, field.heard_ns, b->now) && put(r->node, field.seen_ns, b->now) &&
           put(r->sequence, field.gap_since_ns, b->now) && put_number(r->sequence, field.next, r->seq + 1) &&
           put_number(r->sequence, field.readings, r->readings + r->sensors) &&
           put_number(r->node, field.stored, r->stored + r->sensors) && put(r->node, field.finished, Py_False);
}

/* `OpenTicks.advance` */
static bool advance(const struct batch *b, struct row *r, int64_t time_ns) {
    int64_t latest_ns = ((b->now_ns + CLOCK_ERROR_NS) / b->tick_ns + 1) * b->tick_ns;
    if (time_ns > latest_ns) time_ns = latest_ns;
    if (time_ns <= r->frontier_ns) return true;
    if (!put_number(r->node, field.frontier_ns, r->frontier_ns = time_ns)) return false;
    if (time_ns < b->closed_ns) return true;
    int64_t lag_ns = b->now_ns - time_ns;
    bool done = put(r->node, field.advanced_ns, b->now);
    if (lag_ns <= b->lateness_ns)
        done = done && put_number(r->node, field.awaited_until_ns, INT64_MIN);
    else if (lag_ns < r->least_lag_ns - SECOND / 2)
        done = done && put_number(r->node, field.awaited_until_ns, b->now_ns + QUIET_NS);
    else if (lag_ns <= r->least_lag_ns + SECOND)
        return done;
    return done && put_number(r->node, field.least_lag_ns, r->least_lag_ns = lag_ns > 0 ? lag_ns : 0);
}

enum outcome { TAKEN, UNUSUAL, FAILED };

static enum outcome take_row(struct batch *b, PyObject *frame) {
    struct row r = {0};
    enum outcome outcome = UNUSUAL;
    if (PyTuple_Check(frame) && PyTuple_Size(frame) == 2 &&
        decode(b, PyTuple_GetItem(frame, 0), PyTuple_GetItem(frame, 1), &r) && is_next_of_holder(b, &r) &&
        has_layout(&r) && has_open_tick(b, &r)) {
        bool done = store(b, &r) && count(b, &r) && (!r.has_passed || advance(b, &r, r.passed_ns)) &&
                    advance(b, &r, r.newest_ns);
        outcome = done ? TAKEN : FAILED;
    } else if (PyErr_Occurred()) {
        if (PyErr_ExceptionMatches(PyExc_UnicodeDecodeError))
            PyErr_Clear();
        else
            outcome = FAILED;
    }
    while (r.held_count) Py_DECREF(r.held[--r.held_count]);
    return outcome;
}

static PyObject *take_usual_rows(PyObject *Py_UNUSED(module), PyObject *args) {
    struct batch b = {0};
    PyObject *frames;
    Py_ssize_t done;
    if (!PyArg_ParseTuple(args, "(O!n)(OL)(O!O!L)(O!LLLL)(LOO)", &PyList_Type, &frames, &done, &b.now, &b.skew_ns,
                          &PyDict_Type, &b.nodes, &PyDict_Type, &b.unacknowledged, &b.row_ns, &PyDict_Type,
                          &b.open_ticks, &b.tick_ns, &b.lateness_ns, &b.closed_ns, &b.room, &b.next_row, &b.running_s,
                          &b.crc32) ||
        ((b.now_ns = PyLong_AsLongLong(b.now)) == -1 && PyErr_Occurred()) || !(b.cells = PyList_New(0)))
        return NULL;
    bool usual = is_usual(b.now_ns) && b.skew_ns > -MOST / 2 && b.skew_ns < MOST / 2 && b.tick_ns > 0 &&
                 b.tick_ns < MOST / 2 && b.row_ns >= 0 && b.row_ns <= SECOND && is_usual(b.next_row) && done >= 0;
    enum outcome outcome = usual ? TAKEN : UNUSUAL;
    while (outcome == TAKEN && done < PyList_Size(frames))
        done += (outcome = take_row(&b, PyList_GetItem(frames, done))) == TAKEN;
    if (outcome == FAILED) Py_CLEAR(b.cells);
    return b.cells ? Py_BuildValue("(nLN)", done, b.readings, b.cells) : NULL;
}
