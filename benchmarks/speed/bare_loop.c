/* The least that a search must do: derive each window's key, and encrypt blocks under it.
   Usage: bare_loop KEYS BLOCKS. It needs x86-64 with AES-NI, and OpenSSL's libcrypto. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <immintrin.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <stdlib.h>

enum { LANES = 8 };

static void hash(const void *a, size_t a_size, const void *b, size_t b_size, unsigned char *out) {
    SHA256_CTX context;
    SHA256_Init(&context);
    SHA256_Update(&context, a, a_size);
    SHA256_Update(&context, b, b_size);
    SHA256_Final(out, &context);
}

static void hmac(const unsigned char *key, const char *label, size_t size, unsigned char *out) {
    unsigned char inner[64], outer[64];
    for (int i = 0; i < 64; i++) {
        inner[i] = (i < 32 ? key[i] : 0) ^ 0x36;
        outer[i] = (i < 32 ? key[i] : 0) ^ 0x5c;
    }
    hash(inner, 64, label, size, out);
    hash(outer, 64, out, 32, out);
}

static __m128i next_round_key(__m128i key, __m128i assist) {
    for (int i = 0; i < 3; i++) key ^= _mm_slli_si128(key, 4);
    return key ^ _mm_shuffle_epi32(assist, 0xff);
}
#define EXPAND(n, constant) k[n] = next_round_key(k[n - 1], _mm_aeskeygenassist_si128(k[n - 1], constant))

int main(int count, char **arguments) {
    if (count != 3) return 2;
    long keys = atol(arguments[1]), blocks = atol(arguments[2]);
    unsigned char state[32] = {0}, key[32];
    __m128i sum = _mm_setzero_si128(), k[11];
    while (keys--) {
        hash("chain-step", 10, state, 32, state);
        hmac(state, "window-key", 10, key);
        k[0] = _mm_loadu_si128((const __m128i *)key);
        EXPAND(1, 1), EXPAND(2, 2), EXPAND(3, 4), EXPAND(4, 8), EXPAND(5, 16);
        EXPAND(6, 32), EXPAND(7, 64), EXPAND(8, 128), EXPAND(9, 27), EXPAND(10, 54);
        for (long first = 0; first < blocks; first += LANES) {
            __m128i lanes[LANES];
            for (int i = 0; i < LANES; i++) lanes[i] = _mm_set_epi64x(0, first + i) ^ k[0];
            for (int round = 1; round < 10; round++)
                for (int i = 0; i < LANES; i++) lanes[i] = _mm_aesenc_si128(lanes[i], k[round]);
            for (int i = 0; i < LANES; i++) sum ^= _mm_aesenclast_si128(lanes[i], k[10]);
        }
    }
    printf("%d\n", _mm_cvtsi128_si32(sum));
    return 0;
}
