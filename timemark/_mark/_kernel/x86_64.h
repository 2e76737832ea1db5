/* The instructions of x86-64, for primitives.c. */

#include <cpuid.h>
#include <immintrin.h>

#define USING(extensions) __attribute__((target(extensions))) static

unsigned detect_instructions(void) {
    unsigned a, b, c, d, found = 0;
    /* Unlike CPUID, this also asks whether the system saves the wide registers. */
    bool has_avx2 = __builtin_cpu_supports("avx2");
    if (__get_cpuid(1, &a, &b, &c, &d) && c & bit_AES && c & bit_SSE4_1) found |= HAS_AES;
    if (found && __get_cpuid_count(7, 0, &a, &b, &c, &d)) {
        if (has_avx2 && c & bit_VAES) found |= HAS_WIDE_AES;
        if (b & bit_SHA) found |= HAS_SHA;
    }
    return found;
}

static __m128i load(const void *from) { return _mm_loadu_si128(from); }

/* AES's S-box on four bytes. With four equal columns, shifting the rows changes nothing. */
USING("aes") uint32_t substitute(uint32_t word) {
    __m128i columns = _mm_set1_epi32((int)word);
    return (uint32_t)_mm_cvtsi128_si32(_mm_aesenclast_si128(columns, _mm_setzero_si128()));
}

USING("aes") void evaluate_lanes(const Cipher *cipher, const Block *blocks, uint32_t *values) {
    __m128i x[LANES];
    EACH_LANE x[lane] = load(blocks + lane) ^ load(cipher->rounds[0]);
    UNROLLED for (size_t round = 1; round < 10; round++)
        EACH_LANE x[lane] = _mm_aesenc_si128(x[lane], load(cipher->rounds[round]));
    EACH_LANE x[lane] = _mm_aesenclast_si128(x[lane], load(cipher->rounds[10]));
    EACH_LANE values[lane] = (uint32_t)_mm_cvtsi128_si32(x[lane]);
}

USING("vaes,avx2")
void evaluate_pairs(const Cipher *cipher, const Block *blocks, size_t count, uint32_t *values) {
    __m256i keys[11], x[LANES];
    for (size_t round = 0; round < 11; round++)
        keys[round] = _mm256_broadcastsi128_si256(load(cipher->rounds[round]));
    for (size_t at = 0; at < count; at += 2 * LANES) {
        EACH_LANE x[lane] = _mm256_loadu_si256((const void *)(blocks + at + 2 * lane)) ^ keys[0];
        UNROLLED for (size_t round = 1; round < 10; round++)
            EACH_LANE x[lane] = _mm256_aesenc_epi128(x[lane], keys[round]);
        EACH_LANE x[lane] = _mm256_aesenclast_epi128(x[lane], keys[10]);
        UNROLLED for (size_t i = 0; i < LANES; i += 4) {
            /* The first words of eight blocks: the even ones, then the odd ones. */
            __m256i firsts = _mm256_unpacklo_epi64(_mm256_unpacklo_epi32(x[i], x[i + 1]),
                                                   _mm256_unpacklo_epi32(x[i + 2], x[i + 3]));
            firsts = _mm256_permutevar8x32_epi32(firsts, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
            _mm256_storeu_si256((void *)(values + at + 2 * i), firsts);
        }
    }
}

/* Returns how many blocks it has done. */
static size_t evaluate_wide(const Cipher *cipher, const Block *blocks, size_t count,
                            uint32_t *values) {
    size_t whole = instructions & HAS_WIDE_AES ? count - count % (2 * LANES) : 0;
    if (whole) evaluate_pairs(cipher, blocks, whole, values);
    return whole;
}

USING("sha,sse4.1") void compress_natively(uint32_t *state, const uint32_t *block) {
    /* The instructions want the words a to h as (f, e, b, a) and (h, g, d, c). */
    __m128i badc = _mm_shuffle_epi32(load(state), 0xb1);
    __m128i fehg = _mm_shuffle_epi32(load(state + 4), 0xb1);
    __m128i front = _mm_unpacklo_epi64(fehg, badc), back = _mm_unpackhi_epi64(fehg, badc), w[4];
    UNROLLED for (size_t i = 0; i < 16; i++) {
        if (i < 4) {
            w[i] = load(block + 4 * i);
        } else {
            __m128i last = w[(i + 3) % 4], mixed = _mm_sha256msg1_epu32(w[i % 4], w[(i + 1) % 4]);
            mixed = _mm_add_epi32(mixed, _mm_alignr_epi8(last, w[(i + 2) % 4], 4));
            w[i % 4] = _mm_sha256msg2_epu32(mixed, last);
        }
        __m128i words = _mm_add_epi32(w[i % 4], load(SHA_ROUNDS + 4 * i));
        back = _mm_sha256rnds2_epu32(back, front, words);
        front = _mm_sha256rnds2_epu32(front, back, _mm_unpackhi_epi64(words, words));
    }
    __m128i abcd = _mm_shuffle_epi32(_mm_unpackhi_epi64(front, back), 0xb1);
    __m128i efgh = _mm_shuffle_epi32(_mm_unpacklo_epi64(front, back), 0xb1);
    _mm_storeu_si128((void *)state, _mm_add_epi32(abcd, load(state)));
    _mm_storeu_si128((void *)(state + 4), _mm_add_epi32(efgh, load(state + 4)));
}
