/* AES-128 and SHA-256 on the processor's own instructions, and the key schedule's hash chain.
 * There is no AES in plain C: its tables would leak keys through the cache. */

#include <string.h>

#include "kernel.h"

unsigned instructions;

static const uint32_t SHA_START[8] = {
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
};
static const uint32_t SHA_ROUNDS[64] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
};

/* Blocks are enciphered side by side, since one round takes several cycles. */
enum { LANES = 8 };
#define UNROLLED _Pragma("GCC unroll 16")
#define EACH_LANE UNROLLED for (size_t lane = 0; lane < LANES; lane++)

#if defined(__x86_64__)
#include "x86_64.h"
#elif defined(__aarch64__)
#include "aarch64.h"
#else
#error "The kernel needs an x86-64 or ARM64 processor."
#endif

static uint32_t rotate(uint32_t word, unsigned by) { return word >> by | word << (32 - by); }

void set_key(Cipher *cipher, const uint8_t *key) {
    static const uint8_t constants[10] = {1, 2, 4, 8, 16, 32, 64, 128, 27, 54};
    memcpy(cipher->rounds[0], key, 16);
    for (size_t round = 0; round < 10; round++) {
        const uint32_t *last = cipher->rounds[round];
        uint32_t word = rotate(substitute(last[3]), 8) ^ constants[round];
        for (size_t i = 0; i < 4; i++) cipher->rounds[round + 1][i] = word ^= last[i];
    }
}

void evaluate(const Cipher *cipher, const Block *blocks, size_t count, uint32_t *values) {
    size_t done = evaluate_wide(cipher, blocks, count, values);
    for (; done + LANES <= count; done += LANES)
        evaluate_lanes(cipher, blocks + done, values + done);
    if (done < count) {
        Block rest[LANES] = {{0, 0}};
        uint32_t results[LANES];
        memcpy(rest, blocks + done, (count - done) * sizeof *rest);
        evaluate_lanes(cipher, rest, results);
        memcpy(values + done, results, (count - done) * sizeof *results);
    }
}

static void compress_plainly(uint32_t *state, const uint32_t *block) {
    uint32_t w[64], s[8];
    memcpy(w, block, 64);
    memcpy(s, state, sizeof s);
    for (size_t i = 16; i < 64; i++)
        w[i] = w[i - 16] + (rotate(w[i - 15], 7) ^ rotate(w[i - 15], 18) ^ w[i - 15] >> 3) +
               w[i - 7] + (rotate(w[i - 2], 17) ^ rotate(w[i - 2], 19) ^ w[i - 2] >> 10);
    UNROLLED for (size_t i = 0; i < 64; i++) {
        uint32_t a = s[0], e = s[4];
        uint32_t sum = s[7] + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) +
                       ((e & s[5]) ^ (~e & s[6])) + SHA_ROUNDS[i] + w[i];
        UNROLLED for (size_t j = 7; j > 0; j--) s[j] = s[j - 1];
        s[4] += sum;
        s[0] = sum + (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) +
               ((a & s[2]) ^ (a & s[3]) ^ (s[2] & s[3]));
    }
    for (size_t i = 0; i < 8; i++) state[i] += s[i];
}

/* `block` is 16 words, already in the processor's byte order. */
static void compress(uint32_t *state, const uint32_t *block) {
    (instructions & HAS_SHA ? compress_natively : compress_plainly)(state, block);
}

static void copy_swapped(void *to, const void *from, size_t words) {
    for (size_t i = 0; i < words; i++) {
        uint32_t word;
        memcpy(&word, (const uint8_t *)from + 4 * i, 4);
        word = __builtin_bswap32(word);
        memcpy((uint8_t *)to + 4 * i, &word, 4);
    }
}

/* The padded last block of a message: `length` bytes, which follow `earlier` bytes. */
static void pad(uint32_t *block, const uint8_t *bytes, size_t length, size_t earlier) {
    uint8_t padded[64] = {0};
    memcpy(padded, bytes, length);
    padded[length] = 0x80;
    copy_swapped(block, padded, 16);
    block[15] = (uint32_t)(8 * (earlier + length));
}

/* Half of HMAC: the hash of the masked key and one more block. */
static void hash_keyed(uint32_t *digest, const uint32_t *key, uint32_t mask, const uint32_t *last) {
    uint32_t block[16];
    for (size_t i = 0; i < 8; i++) block[i] = key[i] ^ mask, block[8 + i] = mask;
    memcpy(digest, SHA_START, sizeof SHA_START);
    compress(digest, block);
    compress(digest, last);
}

/* State 0 is the seed, and the next is SHA-256(step label, state). Each step that is asked for, in
 * rising order, gives the key HMAC(state, key label). */
void derive(const uint8_t *seed, Label step_label, Label key_label, const int32_t *steps,
            size_t count, uint8_t *keys) {
    uint8_t link[LONGEST_LABEL + KEY_BYTES];
    uint32_t state[8], digest[8], block[16], inner[16], outer[16];
    memcpy(link, step_label.bytes, step_label.length);
    copy_swapped(state, seed, 8);
    pad(inner, key_label.bytes, key_label.length, 64);
    pad(outer, seed, KEY_BYTES, 64); /* the inner digest takes the seed's place */
    int32_t step = 0;
    for (size_t i = 0; i < count; i++) {
        for (; step < steps[i]; step++) {
            copy_swapped(link + step_label.length, state, 8);
            pad(block, link, step_label.length + KEY_BYTES, 0);
            memcpy(state, SHA_START, sizeof state);
            compress(state, block);
        }
        hash_keyed(outer, state, 0x36363636, inner);
        hash_keyed(digest, state, 0x5c5c5c5c, outer);
        copy_swapped(keys + i * KEY_BYTES, digest, 8);
    }
}
