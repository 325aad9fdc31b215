/* The module adjfree.kernels._native: it checks every argument, then calls a kernel.
 * _native.pyi documents the functions. It needs GCC or clang, and no header of NumPy's. */

#define Py_LIMITED_API 0x030B0000 /* one binary serves Python 3.11 and later */
#include <Python.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "ziggurat.h"

/* In the headers of later Pythons these count no reference, which Python 3.11 needs. */
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE

enum {
    CHAINS = 4, /* independent sums, so that a multiply-add need not wait for the one before */
    LINE = 8,   /* doubles in a cache line, and in the widest register */
};

#undef MIN
#define MIN(a, b) ((a) < (b) ? (a) : (b))

/* Compressed sparse rows. The indices are not trusted: each is checked where it is used. */
typedef struct {
    size_t rows, columns, entries;
    const void *starts, *indices;
    const double *values;
    bool wide; /* indices of 64 bits, not 32 */
} Csr;

/* A negative index becomes a huge one. */
static inline size_t index_at(const void *indices, bool wide, size_t at)
{
    return wide ? (size_t)((const int64_t *)indices)[at] : (size_t)((const int32_t *)indices)[at];
}

/* ---- Instruction sets ---- */

#define WIDTH 2 /* SSE2 or NEON, which every 64-bit processor of its kind has */
#define TARGET
#define NAMED(name) name##_plain
#include "vector.h"

#ifdef __x86_64__
#define WIDTH 4
#define TARGET __attribute__((target("avx2,fma")))
#define NAMED(name) name##_avx2
#include "vector.h"

#define WIDTH 8
#define TARGET __attribute__((target("avx512f,fma")))
#define NAMED(name) name##_avx512
#include "vector.h"

#include "pcg64.h"
#endif

typedef struct {
    size_t width;
    __typeof__(multiply_plain) *multiply;
    __typeof__(descend_plain) *descend;
    __typeof__(sum_squares_plain) *sum_squares;
    __typeof__(unpack_signs_plain) *unpack_signs;
} Kernels;

#define KERNELS(width, set) \
    (Kernels){width, multiply_##set, descend_##set, sum_squares_##set, unpack_signs_##set}

/* The kernels of this name, if the processor can run them. */
static bool find_kernels(const char *name, Kernels *kernels)
{
    if (!strcmp(name, "plain"))
        *kernels = KERNELS(2, plain);
#ifdef __x86_64__
    else if (!strcmp(name, "avx2") && __builtin_cpu_supports("avx2") &&
             __builtin_cpu_supports("fma"))
        *kernels = KERNELS(4, avx2);
    else if (!strcmp(name, "avx512") && __builtin_cpu_supports("avx512f") &&
             __builtin_cpu_supports("avx512dq"))
        *kernels = KERNELS(8, avx512);
#endif
    else
        return false;
    return true;
}

/* ---- Arguments ---- */

static PyObject *refuse(const char *reason)
{
    PyErr_SetString(PyExc_ValueError, reason);
    return NULL;
}

/* A view that is released when its variable goes out of scope. */
#define ARRAY(name) Py_buffer name __attribute__((cleanup(PyBuffer_Release))) = {0}
#define LENGTH(array, axis) ((size_t)(array).shape[axis])

static const char DOUBLES[] = "d", INTEGERS[] = "ilq", UNSIGNED[] = "LQ", BYTES[] = "B";

static bool view(PyObject *object, Py_buffer *array, int axes, const char *types, int flags)
{
    if (PyObject_GetBuffer(object, array, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags) < 0)
        return false;
    /* Arrays from files often spell out the byte order that the machine has anyway. */
    const char *type = array->format + strspn(array->format, PY_LITTLE_ENDIAN ? "@=<" : "@=>");
    if (array->ndim == axes && strlen(type) == 1 && strchr(types, *type) &&
        (uintptr_t)array->buf % array->itemsize == 0)
        return true;
    return refuse("an array has the wrong type, alignment or number of axes");
}

/* ---- Functions ---- */

static PyObject *supports(PyObject *module, PyObject *args)
{
    const char *name;
    Kernels kernels;
    if (!PyArg_ParseTuple(args, "s", &name))
        return NULL;
    return PyBool_FromLong(find_kernels(name, &kernels));
}

static PyObject *multiply(PyObject *module, PyObject *args)
{
    const char *name;
    PyObject *given[5];
    Kernels kernels;
    ARRAY(starts); ARRAY(indices); ARRAY(values); ARRAY(vectors); ARRAY(images);
    if (!PyArg_ParseTuple(args, "sOOOOO", &name, given, given + 1, given + 2, given + 3,
                          given + 4) ||
        !view(given[0], &starts, 1, INTEGERS, 0) || !view(given[1], &indices, 1, INTEGERS, 0) ||
        !view(given[2], &values, 1, DOUBLES, 0) || !view(given[3], &vectors, 2, DOUBLES, 0) ||
        !view(given[4], &images, 2, DOUBLES, PyBUF_WRITABLE))
        return NULL;
    if (!find_kernels(name, &kernels))
        return refuse("this processor lacks these instructions");
    const size_t count = LENGTH(vectors, 0);
    const Csr a = {
        .rows = LENGTH(images, 1), .columns = LENGTH(vectors, 1),
        .entries = MIN(LENGTH(indices, 0), LENGTH(values, 0)),
        .starts = starts.buf, .indices = indices.buf, .values = values.buf,
        .wide = indices.itemsize == 8,
    };
    if (LENGTH(starts, 0) != a.rows + 1 || starts.itemsize != indices.itemsize ||
        LENGTH(images, 0) != count)
        return refuse("the arrays do not fit together");

    /* One more line, so that the panel can start at one. Python's allocator, so that it counts. */
    const size_t lanes = kernels.width * (count >= CHAINS * kernels.width ? CHAINS : 1);
    size_t bytes;
    char *room = NULL;
    if (__builtin_mul_overflow(a.columns + LINE, lanes * sizeof(double), &bytes) ||
        !(room = PyMem_Malloc(bytes)))
        return PyErr_NoMemory();
    double *panel = (double *)(room + -(uintptr_t)room % (LINE * sizeof(double)));
    bool sound;
    Py_BEGIN_ALLOW_THREADS
    sound = kernels.multiply(a, vectors.buf, images.buf, count, panel);
    Py_END_ALLOW_THREADS
    PyMem_Free(room);
    return sound ? Py_NewRef(Py_None) : refuse("an index of the sparse matrix is out of range");
}

static PyObject *descend(PyObject *module, PyObject *args)
{
    const char *name;
    PyObject *given[4];
    Kernels kernels;
    ARRAY(images); ARRAY(divisors); ARRAY(residual); ARRAY(lengths);
    if (!PyArg_ParseTuple(args, "sOOOO", &name, given, given + 1, given + 2, given + 3) ||
        !view(given[0], &images, 2, DOUBLES, 0) || !view(given[1], &divisors, 1, DOUBLES, 0) ||
        !view(given[2], &residual, 1, DOUBLES, PyBUF_WRITABLE) ||
        !view(given[3], &lengths, 1, DOUBLES, PyBUF_WRITABLE))
        return NULL;
    if (!find_kernels(name, &kernels))
        return refuse("this processor lacks these instructions");
    const size_t count = LENGTH(images, 0), size = LENGTH(images, 1);
    if (LENGTH(divisors, 0) != count || LENGTH(lengths, 0) != count || LENGTH(residual, 0) != size)
        return refuse("the arrays do not fit together");
    Py_BEGIN_ALLOW_THREADS
    kernels.descend(images.buf, divisors.buf, residual.buf, lengths.buf, count, size);
    Py_END_ALLOW_THREADS
    return Py_NewRef(Py_None);
}

static PyObject *sum_squares(PyObject *module, PyObject *args)
{
    const char *name;
    PyObject *given[2];
    Kernels kernels;
    ARRAY(rows); ARRAY(squares);
    if (!PyArg_ParseTuple(args, "sOO", &name, given, given + 1) ||
        !view(given[0], &rows, 2, DOUBLES, 0) ||
        !view(given[1], &squares, 1, DOUBLES, PyBUF_WRITABLE))
        return NULL;
    if (!find_kernels(name, &kernels))
        return refuse("this processor lacks these instructions");
    if (LENGTH(squares, 0) != LENGTH(rows, 0))
        return refuse("the arrays do not fit together");
    Py_BEGIN_ALLOW_THREADS
    kernels.sum_squares(rows.buf, squares.buf, LENGTH(rows, 0), LENGTH(rows, 1));
    Py_END_ALLOW_THREADS
    return Py_NewRef(Py_None);
}

static PyObject *unpack_signs(PyObject *module, PyObject *args)
{
    const char *name;
    PyObject *given[2];
    Kernels kernels;
    ARRAY(octets); ARRAY(signs);
    if (!PyArg_ParseTuple(args, "sOO", &name, given, given + 1) ||
        !view(given[0], &octets, 2, BYTES, 0) ||
        !view(given[1], &signs, 2, DOUBLES, PyBUF_WRITABLE))
        return NULL;
    if (!find_kernels(name, &kernels))
        return refuse("this processor lacks these instructions");
    const size_t count = LENGTH(signs, 0), size = LENGTH(signs, 1);
    if (LENGTH(octets, 0) != count || LENGTH(octets, 1) < (size + 7) / 8)
        return refuse("the arrays do not fit together");
    Py_BEGIN_ALLOW_THREADS
    kernels.unpack_signs(octets.buf, LENGTH(octets, 1), signs.buf, count, size);
    Py_END_ALLOW_THREADS
    return Py_NewRef(Py_None);
}

static PyObject *normal(PyObject *module, PyObject *args)
{
    PyObject *generator, *given[2];
    ARRAY(layers); ARRAY(out);
    if (!PyArg_ParseTuple(args, "OOO", &generator, given, given + 1) ||
        !view(given[0], &layers, 1, DOUBLES, 0) ||
        !view(given[1], &out, 2, DOUBLES, PyBUF_WRITABLE))
        return NULL;
    if (layers.len != sizeof(Layers))
        return refuse("the table of layers has the wrong size");
    /* The generator, not its capsule, owns the state: as an argument it outlives this call. */
    PyObject *capsule = PyObject_GetAttrString(generator, "capsule");
    const Bits *bits = capsule ? PyCapsule_GetPointer(capsule, "BitGenerator") : NULL;
    Py_XDECREF(capsule);
    if (!bits)
        return NULL;
    if (!bits->word || !bits->uniform)
        return refuse("the bit generator is abstract");
    Py_BEGIN_ALLOW_THREADS
    fill_normal(*bits, layers.buf, out.buf, out.len / sizeof(double));
    Py_END_ALLOW_THREADS
    return Py_NewRef(Py_None);
}

static PyObject *normal_pcg64(PyObject *module, PyObject *args)
{
    PyObject *given[3];
    Kernels kernels;
    ARRAY(state); ARRAY(layers); ARRAY(out);
    if (!PyArg_ParseTuple(args, "OOO", given, given + 1, given + 2) ||
        !view(given[0], &state, 1, UNSIGNED, PyBUF_WRITABLE) ||
        !view(given[1], &layers, 1, DOUBLES, 0) ||
        !view(given[2], &out, 2, DOUBLES, PyBUF_WRITABLE))
        return NULL;
    if (!find_kernels("avx512", &kernels))
        return refuse("this processor lacks these instructions");
#ifdef __x86_64__
    Wide pcg[2]; /* the state and the increment */
    if (layers.len != sizeof(Layers) || state.len != sizeof(pcg))
        return refuse("the state or the table of layers has the wrong size");
    memcpy(pcg, state.buf, sizeof(pcg));
    Py_BEGIN_ALLOW_THREADS
    pcg[0] = pcg64_fill_normal(pcg[0], pcg[1], layers.buf, out.buf, out.len / sizeof(double));
    Py_END_ALLOW_THREADS
    memcpy(state.buf, pcg, sizeof(pcg));
#endif
    return Py_NewRef(Py_None);
}

static PyMethodDef functions[] = {
    {"supports", supports, METH_VARARGS, NULL},
    {"multiply", multiply, METH_VARARGS, NULL},
    {"descend", descend, METH_VARARGS, NULL},
    {"sum_squares", sum_squares, METH_VARARGS, NULL},
    {"unpack_signs", unpack_signs, METH_VARARGS, NULL},
    {"normal", normal, METH_VARARGS, NULL},
    {"normal_pcg64", normal_pcg64, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = functions,
};

PyMODINIT_FUNC PyInit__native(void)
{
    return PyModuleDef_Init(&definition);
}
