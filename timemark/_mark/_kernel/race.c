/* One row's keyed race. The steps are those of _robust/pick.py, but it counts where that sorts. */

#include <math.h>

#include "kernel.h"

enum { STAGE_ONE = CODE_BITS, STAGE_ONE_TWEAK = 1 * PAYLOADS, STAGE_TWO_TWEAK = 2 * PAYLOADS };

/* The member that sorting would put at `place`. A class has few distinct tokens. */
static uint32_t member_at(const Run *members, size_t count, size_t place) {
    for (uint32_t floor = 0;;) {
        uint32_t least = UINT32_MAX;
        size_t up_to = 0;
        /* Tokens below the floor wrap around to large numbers. */
        for (size_t i = 0; i < count; i++)
            least = members[i].token - floor < least ? members[i].token - floor : least;
        floor += least + 1;
        for (size_t i = 0; i < count; i++)
            up_to += members[i].token < floor ? members[i].length : 0;
        if (place < up_to) return floor - 1;
    }
}

Pick race(const Rules *rules, const Track *track, const Entrant *entrant, Context context,
          const int32_t *candidates, size_t count) {
    uint32_t *counts = track->counts, *groups = track->groups;
    uint32_t *ends = track->values; /* which are not needed yet */
    Run *runs = track->runs;

    /* 1. Find the groups. Draws come nearly in order, so each run of one token is taken at once. */
    size_t run_count = 0, group_count = 0, last = rules->token_count - 1;
    for (uint32_t i = 1; i < count; i++) {
        ends[run_count] = i;
        run_count += candidates[i] != candidates[i - 1];
    }
    ends[run_count++] = (uint32_t)count;
    for (uint32_t i = 0, start = 0; i < run_count; i++) {
        uint32_t token = (uint32_t)candidates[start], end = ends[i];
        /* The table's last token stands for all that lie past it. */
        uint64_t class = (uint64_t)rules->of_token[token < last ? token : last];
        if (token > INT32_MAX || class >= rules->class_count) return (Pick){-1, 0};
        runs[i] = (Run){token, (uint32_t)class, end - start};
        start = end;
    }
    for (size_t i = 0; i < run_count; i++) {
        uint32_t class = runs[i].class, before = counts[class];
        counts[class] = before + runs[i].length;
        groups[group_count] = class;
        group_count += before == 0;
    }

    /* 2. Give each its keyed uniform u. */
    bool is_first = (context.allocation & 0xff) < rules->stage_one_share;
    int32_t role = is_first ? STAGE_ONE : (int32_t)((context.allocation >> 32) % CODE_BITS);
    uint64_t tweak = is_first ? STAGE_ONE_TWEAK | entrant->payload : STAGE_TWO_TWEAK;
    uint32_t flip = is_first || code_bit(rules->columns[role], entrant->payload) ? 0 : UINT32_MAX;
    for (size_t i = 0; i < group_count; i++)
        track->blocks[i] = (Block){context.id, rules->ids[groups[i]] | tweak << TWEAK_SHIFT};
    Cipher cipher;
    set_key(&cipher, entrant->key);
    evaluate(&cipher, track->blocks, group_count, track->values);

    /* 3. The largest u^(1/count) wins; of equals, the lowest class. Class id 0 is silent. */
    double best = -INFINITY;
    uint32_t winner = groups[0], winners = counts[winner];
    for (size_t i = 0; i < group_count; i++) {
        uint32_t class = groups[i], size = counts[class];
        double u = ((track->values[i] ^ flip) + 0.5) * 0x1p-32;
        counts[class] = 0;
        /* ln u is below u - 1, which rules out most groups without a logarithm. */
        if (u - 1 < best * (1 + 1e-9) * size || !rules->ids[class]) continue;
        double merit = log(u) / size;
        if (merit > best || (merit == best && class < winner))
            best = merit, winner = class, winners = size;
    }

    /* 4. Any member of the winning group, with equal chances. */
    size_t member_count = 0;
    for (size_t i = 0; i < run_count; i++)
        if (runs[i].class == winner) runs[member_count++] = runs[i];
    return (Pick){(int32_t)member_at(runs, member_count, (size_t)(entrant->lot * winners)), role};
}
