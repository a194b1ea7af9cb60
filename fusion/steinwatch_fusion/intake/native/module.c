/* The intake's kernel: the two loops that run once a message. */
#include <Python.h>

#include "frames.h"
#include "usual_rows.h"

static PyMethodDef functions[] = {
    {"find_libzmq", find_libzmq, METH_VARARGS, "find_libzmq(file of a loaded library) -> whether it has libzmq"},
    {"waiting_frames", waiting_frames, METH_VARARGS, "See frames.waiting_frames."},
    {"take_usual_rows", take_usual_rows, METH_VARARGS, "See Intake._take_usual_rows."},
    {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void) { return intern_fields() ? PyModule_Create(&definition) : NULL; }
