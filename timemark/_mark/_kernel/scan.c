/* Try many keys on one text. The steps are those of _robust/scan.py. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

enum { BEST_PAYLOADS = 3 };

/* About 64 log2(x) for 0 <= x < 2^31, read off the bits of a float. */
static inline int32_t rough_log(uint32_t x) {
    float number = (float)(int32_t)(x | 1);
    int32_t bits;
    memcpy(&bits, &number, sizeof bits);
    return (bits >> 17) - (127 << 6);
}

static inline int32_t log_distances(const uint32_t *values, size_t count) {
    int32_t sum = 0;
#pragma GCC unroll 4 /* Unrolled in full, it would not be vectorised. */
    for (size_t i = 0; i < count; i++) sum += rough_log(values[i] ^ -(values[i] >> 31));
    return sum;
}

/* The sum of -ln(1 - u), with one logarithm for each cell. */
static double score(const uint32_t *values, size_t count) {
    double total = 0;
    for (size_t at = 0; at < count; at += CELL) {
        double product = 1;
        for (size_t i = at; i < at + CELL && i < count; i++)
            product *= (~values[i] + 1.0) * 0x1p-32;
        total -= log(product);
    }
    return total;
}

/* The code is linear, so a Walsh-Hadamard transform correlates the votes with every code word. */
static void correlate(const int32_t *votes, const uint32_t *columns, int32_t *agreement) {
    /* The first three bits are taken directly, so that each pass below works on whole vectors. */
    memset(agreement, 0, PAYLOADS * sizeof *agreement);
    for (size_t bit = 0; bit < CODE_BITS; bit++)
        for (uint32_t low = 0; low < 8; low++)
            agreement[(columns[bit] & ~7u) + low] +=
                code_bit(columns[bit], low) ? votes[bit] : -votes[bit];
    for (size_t half = 8; half < PAYLOADS; half *= 2)
        for (int32_t *low = agreement; low < agreement + PAYLOADS; low += 2 * half)
            for (size_t i = 0; i < half; i++) {
                int32_t one = low[i], other = low[half + i];
                low[i] = one + other, low[half + i] = one - other;
            }
}

static uint32_t take_best(int32_t *agreement) {
    int32_t most = INT32_MIN;
    for (size_t i = 0; i < PAYLOADS; i++) most = agreement[i] > most ? agreement[i] : most;
    uint32_t best = 0;
    while (agreement[best] != most) best++;
    agreement[best] = INT32_MIN;
    return best;
}

static void examine(const Text *text, const Segment *segment, const Cipher *cipher,
                    const uint32_t *values, uint32_t *scratch, Trial *trial) {
    size_t low = (size_t)segment->low_cell * CELL, high = (size_t)segment->high_cell * CELL;
    size_t seconds = (high < text->second_count ? high : text->second_count) - low;
    size_t firsts = (size_t)(segment->high_first - segment->low_first);
    const uint8_t *bits = text->bits + low;
    values += low;

    int32_t votes[CODE_BITS] = {0}, agreement[PAYLOADS];
    for (size_t i = 0; i < seconds; i++)
        votes[bits[i]] += rough_log(values[i] >> 1) - rough_log(~values[i] >> 1);
    correlate(votes, text->columns, agreement);

    trial->total = -1;
    for (size_t rank = 0; rank < BEST_PAYLOADS; rank++) {
        uint32_t payload = take_best(agreement), flips[CODE_BITS];
        for (size_t bit = 0; bit < CODE_BITS; bit++)
            flips[bit] = code_bit(text->columns[bit], payload) ? 0 : UINT32_MAX;
        for (size_t i = 0; i < seconds; i++) scratch[i] = values[i] ^ flips[bits[i]];
        /* AES begins by adding its first round key, which can bring the payload along. */
        Cipher tweaked = *cipher;
        tweaked.rounds[0][3] ^= payload << (TWEAK_SHIFT - 32);
        evaluate(&tweaked, text->first + segment->low_first, firsts, scratch + seconds);
        double total = score(scratch, seconds + firsts);
        if (total > trial->total) trial->total = total, trial->payload = payload;
    }
}

static Trial *add_trial(Trials *trials) {
    if (trials->count == trials->room) {
        Trial *grown = realloc(trials->items, (2 * trials->room + 64) * sizeof *grown);
        if (!grown) return NULL;
        trials->items = grown, trials->room = 2 * trials->room + 64;
    }
    return &trials->items[trials->count++];
}

bool scan(const Text *text, const uint8_t *keys, size_t key_count, Trials *trials) {
    size_t count = text->second_count, whole = count / CELL;
    uint32_t *values = malloc(count * sizeof *values);
    uint32_t *scratch = malloc((count + text->first_count) * sizeof *scratch);
    int32_t *running = calloc(whole + 2, sizeof *running);
    bool is_well = values && scratch && running;
    for (size_t key = 0; key < key_count && is_well; key++) {
        Cipher cipher;
        set_key(&cipher, keys + key * KEY_BYTES);
        evaluate(&cipher, text->second, count, values);
        for (size_t cell = 0; cell < whole; cell++)
            running[cell + 1] = running[cell] + log_distances(values + cell * CELL, CELL);
        running[whole + 1] = running[whole] + log_distances(values + whole * CELL, count % CELL);
        for (size_t number = 0; number < text->segment_count; number++) {
            const Segment *segment = &text->segments[number];
            if (running[segment->high_cell] - running[segment->low_cell] > segment->limit) continue;
            Trial *trial = add_trial(trials);
            if (!(is_well = trial)) break;
            trial->key = (int64_t)key, trial->segment = (int64_t)number;
            examine(text, segment, &cipher, values, scratch, trial);
        }
    }
    free(values), free(scratch), free(running);
    return is_well;
}
