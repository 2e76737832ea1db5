/* The instructions of ARM64, for primitives.c. */

#include <arm_neon.h>
#ifdef __linux__
#include <sys/auxv.h>
#endif

unsigned detect_instructions(void) {
#if defined(__linux__)
    unsigned long has = getauxval(AT_HWCAP);
    return (has & HWCAP_AES ? HAS_AES : 0u) | (has & HWCAP_SHA2 ? HAS_SHA : 0u);
#elif defined(__APPLE__)
    return HAS_AES | HAS_SHA;
#else
    return 0;
#endif
}

static uint8x16_t load(const void *from) { return vld1q_u8(from); }

/* AES's S-box on four bytes. With four equal columns, shifting the rows changes nothing. */
static uint32_t substitute(uint32_t word) {
    uint8x16_t columns = vreinterpretq_u8_u32(vdupq_n_u32(word));
    return vgetq_lane_u32(vreinterpretq_u32_u8(vaeseq_u8(columns, vdupq_n_u8(0))), 0);
}

static void evaluate_lanes(const Cipher *cipher, const Block *blocks, uint32_t *values) {
    uint8x16_t x[LANES];
    EACH_LANE x[lane] = load(blocks + lane);
    UNROLLED for (size_t round = 0; round < 9; round++)
        EACH_LANE x[lane] = vaesmcq_u8(vaeseq_u8(x[lane], load(cipher->rounds[round])));
    EACH_LANE x[lane] = vaeseq_u8(x[lane], load(cipher->rounds[9])) ^ load(cipher->rounds[10]);
    EACH_LANE values[lane] = vgetq_lane_u32(vreinterpretq_u32_u8(x[lane]), 0);
}

/* No instruction takes more than one block. */
#define evaluate_wide(cipher, blocks, count, values) 0

static void compress_natively(uint32_t *state, const uint32_t *block) {
    uint32x4_t front = vld1q_u32(state), back = vld1q_u32(state + 4), w[4];
    UNROLLED for (size_t i = 0; i < 16; i++) {
        w[i % 4] = i < 4 ? vld1q_u32(block + 4 * i)
                         : vsha256su1q_u32(vsha256su0q_u32(w[i % 4], w[(i + 1) % 4]),
                                           w[(i + 2) % 4], w[(i + 3) % 4]);
        uint32x4_t words = vaddq_u32(w[i % 4], vld1q_u32(SHA_ROUNDS + 4 * i)), before = front;
        front = vsha256hq_u32(front, back, words);
        back = vsha256h2q_u32(back, before, words);
    }
    vst1q_u32(state, vaddq_u32(front, vld1q_u32(state)));
    vst1q_u32(state + 4, vaddq_u32(back, vld1q_u32(state + 4)));
}
