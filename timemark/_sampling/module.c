/* Inverse transform sampling from rows of logits, in two passes that write next to nothing.
 *
 * The first finds the largest logit. The second sums the weights in blocks. Only the blocks in
 * which a point lands are then weighed again, token by token.
 */
#define Py_LIMITED_API 0x030b0000
#include <Python.h>

#include <math.h>
#include <stdint.h>
#include <string.h>

#ifdef __clang__
#pragma STDC FP_CONTRACT ON
#else
#pragma GCC optimize("fp-contract=fast")
#endif

enum { BLOCK = 64, BATCH = 16, NO_TOKEN = -1 };

/* These loops are written for the compiler to vectorise, once for each instruction set. */
#define INLINE static inline __attribute__((always_inline))

/* 2^x for x <= 0, to 3 parts in 10^7. It is exactly 0 below 2^-125, and keeps a NaN. */
INLINE float weight_of(float x) {
    const float rounder = 0x1.8p23f;
    const float shifted = x + rounder, r = x - (shifted - rounder), square = r * r;
    /* The best polynomial of degree 5 for 2^r, from -1/2 to 1/2. */
    float series = 0.00967554189f + 0.00132764713f * r;
    series = 0.240221202f + 0.0555071309f * r + series * square;
    series = 1.00000012f + 0.693146944f * r + series * square;
    uint32_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 127) << 23;
    float weight;
    memcpy(&weight, &bits, sizeof weight);
    weight *= series;
    memcpy(&bits, &weight, sizeof bits);
    bits &= (uint32_t)(x < -125.f) - 1;
    memcpy(&weight, &bits, sizeof weight);
    return weight;
}

typedef struct {
    const float *logits, *following;
    float last[BLOCK]; /* the last block, filled up with masked tokens */
    Py_ssize_t blocks;
    float top, scale;
} Row;

INLINE const float *block_of(const Row *row, Py_ssize_t block) {
    return block + 1 < row->blocks ? row->logits + block * BLOCK : row->last;
}

INLINE void weigh(const Row *row, Py_ssize_t block, float *restrict weights) {
    const float *logits = block_of(row, block), top = row->top, scale = row->scale;
    for (int i = 0; i < BLOCK; i++) weights[i] = weight_of((logits[i] - top) * scale);
}

INLINE float largest(const Row *row) {
    float tops[BLOCK], top = -INFINITY;
    memcpy(tops, row->last, sizeof tops);
    for (Py_ssize_t block = 0; block + 1 < row->blocks; block++) {
        const float *logits = row->logits + block * BLOCK;
#pragma GCC unroll 1
        for (int i = 0; i < BLOCK; i++) tops[i] = logits[i] > tops[i] ? logits[i] : tops[i];
    }
    for (int i = 0; i < BLOCK; i++) top = tops[i] > top ? tops[i] : top;
    return top;
}

INLINE float sum_of(const float *weights) {
    float sums[16], quarter[4];
#pragma GCC unroll 1
    for (int i = 0; i < 16; i++)
        sums[i] = (weights[i] + weights[i + 16]) + (weights[i + 32] + weights[i + 48]);
#pragma GCC unroll 1
    for (int i = 0; i < 4; i++) quarter[i] = (sums[i] + sums[i + 4]) + (sums[i + 8] + sums[i + 12]);
    return (quarter[0] + quarter[1]) + (quarter[2] + quarter[3]);
}

/* `below` has room for one number more than the row has blocks. */
INLINE void draw_row(Row *row, double *below, const double *points, int32_t *tokens,
                     Py_ssize_t count) {
    _Alignas(64) float weights[BATCH * BLOCK];
    row->top = largest(row);
    below[0] = 0;
    for (Py_ssize_t start = 0; start < row->blocks; start += BATCH) {
        const Py_ssize_t size = row->blocks - start < BATCH ? row->blocks - start : BATCH;
        for (Py_ssize_t i = 0; i < size; i++) {
            weigh(row, start + i, weights + i * BLOCK);
            for (int j = 0; j < BLOCK; j += 16)
                __builtin_prefetch(row->following + (start + i) * BLOCK + j, 0, 2);
        }
        for (Py_ssize_t i = 0; i < size; i++)
            below[start + i + 1] = below[start + i] + sum_of(weights + i * BLOCK);
    }
    const double total = below[row->blocks];
    if (!(total > 0)) {
        for (Py_ssize_t i = 0; i < count; i++) tokens[i] = NO_TOKEN;
        return;
    }

    /* Rising points make this one walk along the row. */
    Py_ssize_t block = 0;
    int next = 0, member = 0;
    double reached = 0, previous = INFINITY;
    const double highest = nextafter(total, 0);
    for (Py_ssize_t i = 0; i < count; i++) {
        const double target = points[i] * total < highest ? points[i] * total : highest;
        if (target < previous || target >= below[block + 1]) {
            if (target < previous) block = 0;
            while (target >= below[block + 1]) block++;
            weigh(row, block, weights);
            reached = below[block];
            next = 0;
        }
        previous = target;
        /* If rounding leaves the sum short, the block's last token with any weight stands in. */
        for (; next < BLOCK && reached <= target; next++) {
            reached += weights[next];
            member = weights[next] > 0 ? next : member;
        }
        tokens[i] = (int32_t)(block * BLOCK + member);
    }
}

typedef void DrawRow(Row *, double *, const double *, int32_t *, Py_ssize_t);
#define VARIANT(name)                                                                \
    static void name(Row *row, double *below, const double *points, int32_t *tokens, \
                     Py_ssize_t count) {                                             \
        draw_row(row, below, points, tokens, count);                                 \
    }

VARIANT(plain)
#ifdef __x86_64__
__attribute__((target("avx2,fma"))) VARIANT(with_avx2)
__attribute__((target("avx512f,avx512dq,avx512vl,avx512bw"))) VARIANT(with_avx512)
#endif

static DrawRow *variant(int widest) {
#ifdef __x86_64__
    if (widest >= 512 && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512bw"))
        return with_avx512;
    if (widest >= 256 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return with_avx2;
#endif
    (void)widest;
    return plain;
}

static PyObject *draw(PyObject *module, PyObject *arguments) {
    (void)module;
    Py_buffer logits, scales, points, tokens;
    int widest;
    if (!PyArg_ParseTuple(arguments, "y*y*y*w*i", &logits, &scales, &points, &tokens, &widest))
        return NULL;
    const Py_ssize_t rows = scales.len / 4;
    const Py_ssize_t width = rows ? logits.len / 4 / rows : 0,
                     count = rows ? tokens.len / 4 / rows : 0;
    Row row = {.blocks = (width + BLOCK - 1) / BLOCK};
    double *below = NULL;
    if (width < 1 || width > INT32_MAX || points.len != 8 * rows * count) {
        PyErr_SetString(PyExc_ValueError, "the arrays' sizes do not fit together");
    } else if (!(below = PyMem_Calloc((size_t)row.blocks + 1, sizeof *below))) {
        PyErr_NoMemory();
    } else {
        DrawRow *draw_one = variant(widest);
        Py_BEGIN_ALLOW_THREADS
        for (Py_ssize_t r = 0; r < rows; r++) {
            row.logits = (const float *)logits.buf + r * width;
            row.scale = ((const float *)scales.buf)[r] * 1.44269504f; /* to base 2 */
            row.following = r + 1 < rows ? row.logits + width : row.logits;
            for (Py_ssize_t i = 0, token = (row.blocks - 1) * BLOCK; i < BLOCK; i++, token++)
                row.last[i] = token < width ? row.logits[token] : -INFINITY;
            draw_one(&row, below, (const double *)points.buf + r * count,
                     (int32_t *)tokens.buf + r * count, count);
        }
        Py_END_ALLOW_THREADS
    }
    PyMem_Free(below);
    PyBuffer_Release(&logits);
    PyBuffer_Release(&scales);
    PyBuffer_Release(&points);
    PyBuffer_Release(&tokens);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {{"draw", draw, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&definition); }
