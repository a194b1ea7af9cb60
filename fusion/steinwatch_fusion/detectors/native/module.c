/* The kernel's Python face: `Core`, `update`, `run` and `instruction_sets`. Only kernel.py calls it. */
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

static bool can_all_step(struct core *const *cores, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (!can_step(cores[i])) return false;
    return true;
}

/* Returns false, with nothing changed, if `x` needs converting or a core has no room. */
static bool take_tick(Core *first, struct core *const *cores, size_t count, PyObject *x) {
    Py_buffer view;
    struct array tick;
    /* A subclass may mean more than its buffer says: a masked array does. */
    if (Py_TYPE(x) != Py_TYPE(first->views[0].obj) || !borrow(x, &view, 0, &tick)) {
        PyErr_Clear();
        return false;
    }
    bool ready = view.ndim == 1 && tick.width == first->core.streams && can_all_step(cores, count);
    if (ready) first->step(cores, count, tick.values);
    PyBuffer_Release(&view);
    return ready;
}

static PyObject *core_update(PyObject *object, PyObject *x) {
    Core *self = (Core *)object;
    struct core *core = &self->core;
    if (self->busy) return refuse_busy();
    return take_tick(self, &core, 1, x) ? PyFloat_FromDouble(core->head[STATISTIC]) : Py_NewRef(Py_None);
}

static Core *core_at(PyObject *tuple, size_t i) { return (Core *)PyTuple_GetItem(tuple, i); }

/* The cores of a tuple, for PyMem_Free; or NULL and an error. */
static struct core **gather(PyObject *tuple) {
    Py_ssize_t count = PyTuple_Check(tuple) ? PyTuple_Size(tuple) : -1;
    if (count < 1) return (void *)refuse("expected a tuple of one core or more");
    for (Py_ssize_t i = 0; i < count; i++) {
        Core *each = core_at(tuple, i);
        if ((PyObject *)Py_TYPE((PyObject *)each) != core_type || each->core.streams != core_at(tuple, 0)->core.streams)
            return (void *)refuse("expected cores with the same number of streams");
        if (each->busy) return (void *)refuse_busy();
    }
    struct core **cores = PyMem_Malloc(count * sizeof *cores);
    for (Py_ssize_t i = 0; cores && i < count; i++) cores[i] = &core_at(tuple, i)->core;
    return cores ? cores : (void *)PyErr_NoMemory();
}

static PyObject *update(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t given) {
    Py_buffer view;
    struct array out;
    if (given != 3) return refuse("expected the cores, a tick and the statistics");
    if (!borrow(args[2], &view, PyBUF_WRITABLE, &out)) return NULL;
    PyObject *result = NULL;
    struct core **cores = gather(args[0]);
    if (cores && (out.height != 1 || out.width != (size_t)PyTuple_Size(args[0]))) {
        refuse("expected one statistic for each core");
    } else if (cores) {
        bool taken = take_tick(core_at(args[0], 0), cores, out.width, args[1]);
        for (size_t i = 0; taken && i < out.width; i++) out.values[i] = cores[i]->head[STATISTIC];
        result = PyBool_FromLong(taken);
    }
    PyMem_Free(cores);
    PyBuffer_Release(&view);
    return result;
}

/* Returns the ticks taken if a threshold was exceeded, 0 if none was, and -1 if a core had no room. */
static Py_ssize_t run_ticks(step_function step, struct core *const *cores, struct array X, struct array thresholds,
                            struct array out) {
    for (size_t n = 0; n < X.height; n++) {
        if (!can_all_step(cores, out.width)) return -1;
        step(cores, out.width, X.values + n * X.width);
        bool exceeded = false;
        for (size_t i = 0; i < out.width; i++) {
            double statistic = out.values[n * out.width + i] = cores[i]->head[STATISTIC];
            exceeded |= statistic > thresholds.values[i];
        }
        if (exceeded) return n + 1;
    }
    return 0;
}

static PyObject *run_cores(PyObject *tuple, struct core *const *cores, struct array X, struct array thresholds,
                           struct array out) {
    size_t count = PyTuple_Size(tuple);
    if (out.height != X.height || out.width != count || thresholds.height != 1 || thresholds.width != count)
        return refuse("expected one threshold and one column of statistics for each core, and one row a tick");
    if (cores[0]->streams != X.width) return refuse("expected cores with as many streams as the ticks have");
    step_function step = core_at(tuple, 0)->step;
    Py_ssize_t stop;
    for (size_t i = 0; i < count; i++) core_at(tuple, i)->busy = true;
    Py_BEGIN_ALLOW_THREADS
    stop = run_ticks(step, cores, X, thresholds, out);
    Py_END_ALLOW_THREADS
    for (size_t i = 0; i < count; i++) core_at(tuple, i)->busy = false;
    return stop < 0 ? refuse("a core has no room for so many ticks") : PyLong_FromSsize_t(stop);
}

static PyObject *run(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *tuple, *given[3], *result = NULL;
    if (!PyArg_ParseTuple(args, "OOOO", &tuple, given, given + 1, given + 2)) return NULL;
    struct core **cores = NULL;
    Py_buffer views[3] = {{0}};
    struct array X, thresholds, out;
    if (borrow(given[0], views, 0, &X) && borrow(given[1], views + 1, 0, &thresholds) &&
        borrow(given[2], views + 2, PyBUF_WRITABLE, &out) && (cores = gather(tuple)))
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
    {"update", (PyCFunction)(void (*)(void))update, METH_FASTCALL, "update(cores, x, statistics) -> whether taken"},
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
