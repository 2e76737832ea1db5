/* The kernel as a Python module; _native.pyi describes it. Arrays come and go as plain bytes. */

#define Py_LIMITED_API 0x030b0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>

#include "kernel.h"

/* How many items of a type the buffer holds. If it is no array of them, `fits` becomes false. */
#define COUNT(buffer, type) count_items(&(buffer), sizeof(type), _Alignof(type), &fits)
typedef uint8_t Key[KEY_BYTES];

static size_t count_items(const Py_buffer *buffer, size_t size, size_t alignment, bool *fits) {
    size_t length = (size_t)buffer->len;
    *fits &= length % size == 0 && (length == 0 || (uintptr_t)buffer->buf % alignment == 0);
    return length / size;
}

static PyObject *finish(Py_buffer *buffers, size_t count, bool fits, PyObject *result) {
    for (size_t i = 0; i < count; i++) PyBuffer_Release(&buffers[i]);
    if (!fits) PyErr_SetString(PyExc_ValueError, "the kernel was given arrays that do not fit");
    return result;
}

static PyObject *new_bytes(size_t count, size_t size, void **content) {
    if (size && count > PY_SSIZE_T_MAX / size) return PyErr_NoMemory();
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)(count * size));
    *content = bytes ? PyBytes_AsString(bytes) : NULL;
    return bytes;
}

static bool are_columns(const Py_buffer *columns) {
    bool fits = true;
    if (COUNT(*columns, uint32_t) != CODE_BITS || !fits) return false;
    for (size_t i = 0; i < CODE_BITS; i++) fits &= ((const uint32_t *)columns->buf)[i] < PAYLOADS;
    return fits;
}

static PyObject *call_use(PyObject *Py_UNUSED(module), PyObject *arguments) {
    unsigned allowed;
    if (!PyArg_ParseTuple(arguments, "I", &allowed)) return NULL;
    instructions = detect_instructions() & allowed;
    return PyLong_FromUnsignedLong(instructions);
}

static PyObject *call_derive(PyObject *Py_UNUSED(module), PyObject *arguments) {
    enum { SEED, STEP_LABEL, KEY_LABEL, STEPS, ALL };
    Py_buffer in[ALL];
    if (!PyArg_ParseTuple(arguments, "y*y*y*y*", in, in + 1, in + 2, in + 3)) return NULL;
    Label step_label = {in[STEP_LABEL].buf, (size_t)in[STEP_LABEL].len};
    Label key_label = {in[KEY_LABEL].buf, (size_t)in[KEY_LABEL].len};
    bool fits = in[SEED].len == KEY_BYTES && step_label.length <= LONGEST_LABEL &&
                key_label.length <= LONGEST_LABEL;
    const int32_t *steps = in[STEPS].buf;
    size_t count = COUNT(in[STEPS], int32_t);
    for (size_t i = 0; i < count && fits; i++) fits = steps[i] >= (i ? steps[i - 1] : 0);

    void *keys = NULL;
    PyObject *result = fits ? new_bytes(count, KEY_BYTES, &keys) : NULL;
    if (result) {
        PyThreadState *saved = PyEval_SaveThread();
        derive(in[SEED].buf, step_label, key_label, steps, count, keys);
        PyEval_RestoreThread(saved);
    }
    return finish(in, ALL, fits, result);
}

static PyObject *call_evaluate(PyObject *Py_UNUSED(module), PyObject *arguments) {
    enum { KEYS, BLOCKS, ALL };
    Py_buffer in[ALL];
    if (!PyArg_ParseTuple(arguments, "y*y*", in, in + 1)) return NULL;
    bool fits = instructions & HAS_AES;
    size_t keys = COUNT(in[KEYS], Key), blocks = COUNT(in[BLOCKS], Block);

    void *values = NULL;
    PyObject *result = fits ? new_bytes(keys, blocks * sizeof(uint32_t), &values) : NULL;
    if (result) {
        PyThreadState *saved = PyEval_SaveThread();
        for (size_t i = 0; i < keys; i++) {
            Cipher cipher;
            set_key(&cipher, ((Key *)in[KEYS].buf)[i]);
            evaluate(&cipher, in[BLOCKS].buf, blocks, (uint32_t *)values + i * blocks);
        }
        PyEval_RestoreThread(saved);
    }
    return finish(in, ALL, fits, result);
}

static bool is_sound(const Text *text) {
    if (!text->second_count || text->first_count + text->second_count > MOST_POSITIONS)
        return false;
    int32_t cells = (int32_t)((text->second_count + CELL - 1) / CELL);
    bool fits = true;
    for (size_t i = 0; i < text->second_count; i++) fits &= text->bits[i] < CODE_BITS;
    for (size_t i = 0; i < text->segment_count; i++) {
        Segment one = text->segments[i];
        fits &= 0 <= one.low_cell && one.low_cell < one.high_cell && one.high_cell <= cells &&
                0 <= one.low_first && one.low_first <= one.high_first &&
                one.high_first <= (int32_t)text->first_count;
    }
    return fits;
}

static PyObject *call_scan(PyObject *Py_UNUSED(module), PyObject *arguments) {
    enum { KEYS, FIRST, SECOND, BITS, SEGMENTS, COLUMNS, ALL };
    Py_buffer in[ALL];
    if (!PyArg_ParseTuple(arguments, "y*y*y*y*y*y*", in, in + 1, in + 2, in + 3, in + 4, in + 5))
        return NULL;
    bool fits = instructions & HAS_AES && are_columns(&in[COLUMNS]);
    size_t keys = COUNT(in[KEYS], Key);
    Text text = {.first = in[FIRST].buf, .second = in[SECOND].buf, .bits = in[BITS].buf,
                 .segments = in[SEGMENTS].buf, .columns = in[COLUMNS].buf};
    text.first_count = COUNT(in[FIRST], Block);
    text.second_count = COUNT(in[SECOND], Block);
    text.segment_count = COUNT(in[SEGMENTS], Segment);
    fits = fits && (size_t)in[BITS].len == text.second_count && is_sound(&text);
    if (!fits) return finish(in, ALL, fits, NULL);

    Trials trials = {NULL, 0, 0};
    PyThreadState *saved = PyEval_SaveThread();
    bool is_well = scan(&text, in[KEYS].buf, keys, &trials);
    PyEval_RestoreThread(saved);
    Py_ssize_t size = (Py_ssize_t)(trials.count * sizeof(Trial));
    PyObject *result =
        is_well ? PyBytes_FromStringAndSize((char *)trials.items, size) : PyErr_NoMemory();
    free(trials.items);
    return finish(in, ALL, fits, result);
}

/* It keeps the interpreter's lock: getting that back could take longer than the races. */
static PyObject *call_race(PyObject *Py_UNUSED(module), PyObject *arguments) {
    enum { CANDIDATES, ENTRANTS, CONTEXTS, OF_TOKEN, IDS, COLUMNS, ALL };
    Py_buffer in[ALL];
    unsigned width, share;
    if (!PyArg_ParseTuple(arguments, "y*y*y*y*y*y*II", in, in + 1, in + 2, in + 3, in + 4, in + 5,
                          &width, &share))
        return NULL;
    bool fits = instructions & HAS_AES && width && are_columns(&in[COLUMNS]);
    Rules rules = {.of_token = in[OF_TOKEN].buf, .ids = in[IDS].buf, .columns = in[COLUMNS].buf,
                   .stage_one_share = share};
    rules.token_count = COUNT(in[OF_TOKEN], int64_t);
    rules.class_count = COUNT(in[IDS], uint64_t);
    const Entrant *entrants = in[ENTRANTS].buf;
    size_t count = COUNT(in[ENTRANTS], Entrant), contexts = COUNT(in[CONTEXTS], Context);
    size_t drawn = COUNT(in[CANDIDATES], int32_t);
    fits &= contexts == count && rules.token_count && rules.class_count;
    for (size_t i = 0; i < count && fits; i++)
        fits = 0 <= entrants[i].lot && entrants[i].lot < 1 && entrants[i].row < drawn / width;
    if (!fits) return finish(in, ALL, fits, NULL);

    Track track = {
        .counts = calloc(rules.class_count, sizeof(uint32_t)),
        .groups = malloc(width * sizeof(uint32_t)),
        .values = malloc(width * sizeof(uint32_t)),
        .runs = malloc(width * sizeof(Run)),
        .blocks = malloc(width * sizeof(Block)),
    };
    bool has_room = track.counts && track.groups && track.values && track.runs && track.blocks;
    void *picks = NULL;
    PyObject *result = has_room ? new_bytes(count, sizeof(Pick), &picks) : PyErr_NoMemory();
    for (size_t i = 0; i < count && result; i++) {
        const int32_t *row = (const int32_t *)in[CANDIDATES].buf + (size_t)entrants[i].row * width;
        Context context = ((const Context *)in[CONTEXTS].buf)[i];
        Pick pick = ((Pick *)picks)[i] = race(&rules, &track, &entrants[i], context, row, width);
        if (!(fits = pick.token >= 0)) Py_CLEAR(result);
    }
    free(track.counts), free(track.groups), free(track.values);
    free(track.runs), free(track.blocks);
    return finish(in, ALL, fits, result);
}

static PyMethodDef methods[] = {
    {"use", call_use, METH_VARARGS, NULL},
    {"derive", call_derive, METH_VARARGS, NULL},
    {"evaluate", call_evaluate, METH_VARARGS, NULL},
    {"scan", call_scan, METH_VARARGS, NULL},
    {"race", call_race, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&definition); }
