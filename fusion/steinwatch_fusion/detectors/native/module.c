/* The kernel's Python face: `Core`, `run` and `instruction_sets`. Only kernel.py calls it. */
#include <Python.h>
#include <string.h>

#include "layout.h"
#include "steps.h"

typedef struct {
    PyObject_HEAD
    struct core core;
    step_function step;
    Py_buffer views[MOST_ARRAYS];
    bool busy; /* in a `run`, which lets other threads in */
} Core;

static struct instruction_set sets[MOST_INSTRUCTION_SETS];
static size_t set_count;
static PyObject *core_type;

static PyObject *refuse(const char *message) {
    PyErr_SetString(PyExc_ValueError, message);
    return NULL;
}

static PyObject *refuse_busy(void) {
    PyErr_SetString(PyExc_RuntimeError, "the detector is running in another thread; give each thread its own");
    return NULL;
}

/* On failure, sets an error and leaves `view` empty, which is safe to release. */
static bool borrow(PyObject *object, Py_buffer *view, int flags, struct array *array) {
    if (PyObject_GetBuffer(object, view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0) {
        view->obj = NULL;
        return false;
    }
    if (view->ndim < 1 || view->ndim > 2 || !view->shape || !view->format || strcmp(view->format, "d") != 0 ||
        (view->len && (uintptr_t)view->buf % _Alignof(double))) {
        PyBuffer_Release(view);
        return refuse("expected an aligned float64 vector or matrix") != NULL;
    }
    *array = (struct array){view->buf, view->ndim == 2 ? view->shape[0] : 1, view->shape[view->ndim - 1]};
    return true;
}

static bool set_up(Core *self, const char *set, int test, PyObject *given) {
    struct array arrays[MOST_ARRAYS];
    Py_ssize_t count = PyTuple_Size(given);
    for (size_t i = 0; i < set_count; i++)
        if (strcmp(set, sets[i].name) == 0) self->step = sets[i].step;
    if (!self->step || test < 0 || test >= TESTS || count < 3 || count > MOST_ARRAYS)
        return refuse("unknown instruction set or test, or a wrong number of arrays") != NULL;
    self->core.test = test;
    for (Py_ssize_t i = 0; i < MOST_ARRAYS; i++) {
        arrays[i] = (struct array){NULL, SIZE_MAX, 0};
        if (i < count && !borrow(PyTuple_GetItem(given, i), self->views + i, i < 2 ? 0 : PyBUF_WRITABLE, arrays + i))
            return false;
    }
    if (!lay_out_state(&self->core, arrays)) return refuse("the arrays' shapes do not fit the test") != NULL;
    return keep_scratch(&self->core, false) || PyErr_NoMemory();
}

static PyObject *core_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    const char *set;
    int test, is_point;
    PyObject *arrays;
    if (!PyArg_ParseTuple(args, "sipO!", &set, &test, &is_point, &PyTuple_Type, &arrays)) return NULL;
    Core *self = (Core *)PyType_GenericAlloc(type, 0);
    if (!self) return NULL;
    self->core.is_point = is_point;
    if (set_up(self, set, test, arrays)) return (PyObject *)self;
    Py_DECREF(self);
    return NULL;
}

static void core_free(PyObject *object) {
    Core *self = (Core *)object;
    PyTypeObject *type = Py_TYPE(object);
    keep_scratch(&self->core, true);
    for (int i = 0; i < MOST_ARRAYS; i++) PyBuffer_Release(self->views + i);
    PyObject_Free(object);
    Py_DECREF(type);
}

static PyObject *core_update(PyObject *object, PyObject *x) {
    Core *self = (Core *)object;
    Py_buffer view;
    struct array tick;
    /* A subclass may mean more than its buffer says: a masked array does. */
    if (Py_TYPE(x) != Py_TYPE(self->views[0].obj) || !borrow(x, &view, 0, &tick)) {
        PyErr_Clear();
        Py_RETURN_NONE;
    }
    bool busy = self->busy;
    bool ready = !busy && view.ndim == 1 && tick.width == self->core.streams && can_step(&self->core);
    double statistic = ready ? self->step(&self->core, tick.values) : 0;
    PyBuffer_Release(&view);
    return busy ? refuse_busy() : ready ? PyFloat_FromDouble(statistic) : Py_NewRef(Py_None);
}

/* Returns the ticks taken if a threshold was exceeded, 0 if none was, and -1 if a core had no room. */
static Py_ssize_t run_ticks(Core **cores, struct array X, struct array thresholds, struct array out) {
    for (size_t n = 0; n < X.height; n++) {
        bool exceeded = false;
        for (size_t i = 0; i < out.width; i++) {
            if (!can_step(&cores[i]->core)) return -1;
            double statistic = cores[i]->step(&cores[i]->core, X.values + n * X.width);
            out.values[n * out.width + i] = statistic;
            exceeded |= statistic > thresholds.values[i];
        }
        if (exceeded) return n + 1;
    }
    return 0;
}

static PyObject *run_cores(PyObject *tuple, Core **cores, struct array X, struct array thresholds, struct array out) {
    size_t count = PyTuple_Size(tuple);
    if (out.height != X.height || out.width != count || thresholds.height != 1 || thresholds.width != count)
        return refuse("expected one threshold and one column of statistics for each core, and one row a tick");
    for (size_t i = 0; i < count; i++) {
        PyObject *item = PyTuple_GetItem(tuple, i);
        if ((PyObject *)Py_TYPE(item) != core_type || ((Core *)item)->core.streams != X.width)
            return refuse("expected cores with as many streams as the ticks have");
        cores[i] = (Core *)item;
        if (cores[i]->busy) return refuse_busy();
    }
    Py_ssize_t stop;
    for (size_t i = 0; i < count; i++) cores[i]->busy = true;
    Py_BEGIN_ALLOW_THREADS
    stop = run_ticks(cores, X, thresholds, out);
    Py_END_ALLOW_THREADS
    for (size_t i = 0; i < count; i++) cores[i]->busy = false;
    return stop < 0 ? refuse("a core has no room for so many ticks") : PyLong_FromSsize_t(stop);
}

static PyObject *run(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *tuple, *given[3], *result = NULL;
    if (!PyArg_ParseTuple(args, "O!OOO", &PyTuple_Type, &tuple, given, given + 1, given + 2)) return NULL;
    if (PyTuple_Size(tuple) < 1) return refuse("expected one core or more");
    Core **cores = PyMem_Malloc(PyTuple_Size(tuple) * sizeof *cores);
    if (!cores) return PyErr_NoMemory();
    Py_buffer views[3] = {{0}};
    struct array X, thresholds, out;
    if (borrow(given[0], views, 0, &X) && borrow(given[1], views + 1, 0, &thresholds) &&
        borrow(given[2], views + 2, PyBUF_WRITABLE, &out))
        result = run_cores(tuple, cores, X, thresholds, out);
    for (int i = 0; i < 3; i++) PyBuffer_Release(views + i);
    PyMem_Free(cores);
    return result;
}

static PyObject *instruction_sets(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args)) {
    PyObject *names = PyTuple_New(set_count);
    for (size_t i = 0; names && i < set_count; i++) {
        PyObject *name = PyUnicode_FromString(sets[i].name);
        if (!name || PyTuple_SetItem(names, i, name) < 0) Py_CLEAR(names);
    }
    return names;
}

static PyMethodDef core_methods[] = {{"update", core_update, METH_O, "update(x) -> statistic, or None"}, {0}};
static PyType_Slot core_slots[] = {
    {Py_tp_new, core_new}, {Py_tp_dealloc, core_free}, {Py_tp_methods, core_methods}, {0}};
static PyType_Spec core_spec = {"steinwatch_fusion.detectors._native.Core", sizeof(Core), 0,
                                Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE, core_slots};

static PyMethodDef functions[] = {
    {"run", run, METH_VARARGS, "run(cores, X, thresholds, statistics) -> ticks taken if stopped, or 0"},
    {"instruction_sets", instruction_sets, METH_NOARGS, "Those that this processor has, the fastest first."},
    {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void) {
    set_count = find_instruction_sets(sets);
    if (!core_type && !(core_type = PyType_FromSpec(&core_spec))) return NULL;
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddObjectRef(module, "Core", core_type) < 0) Py_CLEAR(module);
    return module;
}
