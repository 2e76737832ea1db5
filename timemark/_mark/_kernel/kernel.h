/* The hot loops of marking and searching. Each has a twin in NumPy that gives the same results.
 * Only module.c knows of Python, and it checks every size and index that the others rely on. */

#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The kernel needs a little-endian processor."
#endif

enum { KEY_BYTES = 32, CODE_BITS = 63, PAYLOAD_BITS = 10, PAYLOADS = 1 << PAYLOAD_BITS };

/* A 64-bit context id; then a 48-bit item and a 16-bit tweak. */
typedef struct {
    uint64_t context, item;
} Block;
enum { TWEAK_SHIFT = 48 };

/* A code word's bit is the parity of the payload's bits that its column selects. */
static inline bool code_bit(uint32_t column, uint32_t payload) {
    return __builtin_parity(column & payload);
}

/* primitives.c */

enum { HAS_AES = 1, HAS_WIDE_AES = 2, HAS_SHA = 4 };
unsigned detect_instructions(void);
extern unsigned instructions; /* Those in use. Without HAS_AES, the cipher must not be called. */

typedef struct {
    uint32_t rounds[11][4];
} Cipher;
void set_key(Cipher *cipher, const uint8_t *key);
/* The first 32 bits of each block's AES-128 image. */
void evaluate(const Cipher *cipher, const Block *blocks, size_t count, uint32_t *values);

/* A label and a state must fit one block of SHA-256. */
enum { LONGEST_LABEL = 55 - KEY_BYTES };
typedef struct {
    const uint8_t *bytes;
    size_t length;
} Label;
void derive(const uint8_t *seed, Label step_label, Label key_label, const int32_t *steps,
            size_t count, uint8_t *keys);

/* scan.c */

/* With no more positions than this, sums of rough logarithms fit 32 bits. */
enum { CELL = 16, MOST_POSITIONS = 1 << 20 };
typedef struct {
    int32_t low_cell, high_cell, low_first, high_first, limit;
} Segment;
typedef struct {
    const Block *first, *second; /* the blocks of Stages I and II */
    size_t first_count, second_count;
    const uint8_t *bits; /* the code bit that each Stage II position carries */
    const Segment *segments;
    size_t segment_count;
    const uint32_t *columns;
} Text;
typedef struct {
    int64_t key, segment, payload;
    double total;
} Trial;
typedef struct {
    Trial *items; /* the caller frees them */
    size_t count, room;
} Trials;
/* False if memory ran out. */
bool scan(const Text *text, const uint8_t *keys, size_t key_count, Trials *trials);

/* race.c */

typedef struct {
    const int64_t *of_token;
    size_t token_count;
    const uint64_t *ids;
    size_t class_count;
    const uint32_t *columns;
    unsigned stage_one_share;
} Rules;
typedef struct {
    uint32_t token, class, length;
} Run;
typedef struct {
    uint32_t *counts; /* by class, and 0 between races; the others have one for each candidate */
    uint32_t *groups, *values;
    Run *runs;
    Block *blocks;
} Track;
typedef struct {
    uint8_t key[16];
    double lot; /* from 0 to below 1 */
    uint32_t payload, row;
} Entrant;
typedef struct {
    uint64_t id, allocation;
} Context; /* the public hash of a context */
typedef struct {
    int32_t token, role;
} Pick;
/* The token is -1 if a candidate is negative or has no class. */
Pick race(const Rules *rules, const Track *track, const Entrant *entrant, Context context,
          const int32_t *candidates, size_t count);
