/* The twin of `waiting_frames` in frames.py. It calls the libzmq that pyzmq has loaded, and so links to none. */
#include <dlfcn.h>
#include <errno.h>
#include <stdbool.h>

/* As zmq.h has them. */
enum { ZMQ_DONTWAIT = 1 };
typedef struct {
    _Alignas(16) unsigned char opaque[64];
} zmq_msg_t;

static struct {
    int (*init)(zmq_msg_t *);
    int (*recv)(zmq_msg_t *, void *socket, int flags);
    void *(*data)(zmq_msg_t *);
    const char *(*gets)(const zmq_msg_t *, const char *property);
    int (*close)(zmq_msg_t *);
} zmq_msg;

static PyObject *find_libzmq(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *file;
    if (!PyArg_ParseTuple(args, "O&", PyUnicode_FSConverter, &file)) return NULL;
    void *library = dlopen(PyBytes_AsString(file), RTLD_LAZY | RTLD_NOLOAD);
    Py_DECREF(file);
#define FIND(name) (zmq_msg.name = dlsym(library, "zmq_msg_" #name))
    return PyBool_FromLong(library && FIND(init) && FIND(recv) && FIND(data) && FIND(gets) && FIND(close));
#undef FIND
}

/* A new reference to the frame's body and its sender's name. */
static PyObject *with_sender(zmq_msg_t *message, int size, PyObject *enrolled) {
    PyObject *peer = Py_None;
    if (enrolled != Py_None) {
        const char *key = zmq_msg.gets(message, "User-Id");
        peer = key ? PyDict_GetItemString(enrolled, key) : NULL;
    }
    PyObject *body = PyBytes_FromStringAndSize(zmq_msg.data(message), size);
    return peer ? Py_BuildValue("(NO)", body, peer) : Py_BuildValue("(Ns)", body, "");
}

static PyObject *waiting_frames(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *address, *enrolled;
    Py_ssize_t frames_left, bytes_left;
    if (!PyArg_ParseTuple(args, "OOnn", &address, &enrolled, &frames_left, &bytes_left)) return NULL;
    void *socket = PyLong_AsVoidPtr(address);
    if (!socket || !zmq_msg.close || (enrolled != Py_None && !PyDict_Check(enrolled))) {
        PyErr_SetString(PyExc_ValueError, "expected libzmq, an open socket, and a dict or None");
        return NULL;
    }
    PyObject *frames = PyList_New(0);
    bool drained = false;
    zmq_msg_t message;
    zmq_msg.init(&message);
    while (frames && !drained && frames_left > 0 && bytes_left > 0) {
        int size = zmq_msg.recv(&message, socket, ZMQ_DONTWAIT);
        if (size >= 0) {
            PyObject *frame = with_sender(&message, size, enrolled);
            if (!frame || PyList_Append(frames, frame) < 0) Py_CLEAR(frames);
            Py_XDECREF(frame);
            frames_left--, bytes_left -= size;
        } else if (errno == EAGAIN) {
            drained = true;
        } else if (errno != EINTR) {
            PyErr_SetFromErrno(PyExc_OSError);
            Py_CLEAR(frames);
        }
    }
    zmq_msg.close(&message);
    return frames ? Py_BuildValue("(NO)", frames, drained ? Py_True : Py_False) : NULL;
}
