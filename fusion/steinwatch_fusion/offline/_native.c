/* The numbers in a file's regular lines. Its twin is NumPy's `loadtxt`; see numbers.py. */
#include <Python.h>
#include <float.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { EXACT_DIGITS = 15, LONGEST_CELL = 63 };
static const double POWERS[EXACT_DIGITS + 1] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                                1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};

/* Such as -12.345. Its digits and the power of ten are both exact, so one division rounds it rightly. */
static bool read_decimal(const char *at, const char *end, double *out) {
    bool negative = at < end && *at == '-';
    const char *point = NULL;
    uint64_t whole = 0;
    int digits = 0;
    for (at += negative; at < end; at++) {
        if (*at >= '0' && *at <= '9' && ++digits <= EXACT_DIGITS)
            whole = whole * 10 + (*at - '0');
        else if (*at == '.' && !point)
            point = at;
        else
            return false;
    }
    double size = (double)(int64_t)whole / POWERS[point ? end - point - 1 : 0];
    *out = negative ? -size : size;
    return digits > 0 && FLT_EVAL_METHOD == 0;
}

static bool read_number(const char *at, const char *end, double *out) {
    while (at < end && *at == ' ') at++;
    while (at < end && (end[-1] == ' ' || end[-1] == '\r')) end--;
    if (read_decimal(at, end, out)) return true;
    char cell[LONGEST_CELL + 1], *rest;
    if (at == end || end - at > LONGEST_CELL) return false;
    memcpy(cell, at, end - at);
    cell[end - at] = 0;
    *out = PyOS_string_to_double(cell, &rest, NULL);
    PyErr_Clear();
    return rest == cell + (end - at);
}

/* `into` has for each cell its place in the row, or a number outside the row. Later cells are not read. */
static bool read_line(PyObject *line, char separator, const Py_ssize_t *into, Py_ssize_t cells, double *row,
                      Py_ssize_t width) {
    Py_ssize_t size;
    const char *at = PyUnicode_AsUTF8AndSize(line, &size);
    if (!at) return PyErr_Clear(), false;
    const char *end = at + size;
    for (Py_ssize_t cell = 0; cell < cells; cell++) {
        const char *stop = at;
        while (stop < end && *stop != separator) stop++;
        if (into[cell] >= 0 && into[cell] < width && !read_number(at, stop, row + into[cell])) return false;
        if (stop == end) return cell + 1 == cells;
        at = stop + 1;
    }
    return true;
}

static PyObject *read_lines(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *lines;
    char separator;
    Py_buffer into, out;
    if (!PyArg_ParseTuple(args, "O!cy*w*", &PyList_Type, &lines, &separator, &into, &out)) return NULL;
    Py_ssize_t count = PyList_Size(lines), width = count ? out.len / (Py_ssize_t)sizeof(double) / count : 0;
    bool plain = true;
    for (Py_ssize_t n = 0; plain && n < count; n++)
        plain = read_line(PyList_GetItem(lines, n), separator, into.buf, into.len / (Py_ssize_t)sizeof(Py_ssize_t),
                          (double *)out.buf + n * width, width);
    PyBuffer_Release(&into);
    PyBuffer_Release(&out);
    return PyBool_FromLong(plain);
}

static PyMethodDef functions[] = {
    {"read_lines", read_lines, METH_VARARGS, "read_lines(lines, separator, into, out) -> whether all were numbers"},
    {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&definition); }
