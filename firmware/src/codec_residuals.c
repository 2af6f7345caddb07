/* The entropy layer: a block's marks and residuals as bytes, and back. The twin of residuals.py. */
#include "codec_parts.h"

#define TOP_LEVEL (((int32_t)SCALES << LEVEL_BITS) - 1)

/* The chances of flags, in 256ths. A pair is indexed by the flag before. */
enum { UNUSUAL = 1, CALM_AT_KEY = 128, CHANNEL_MARKED = 72, OTHER_SIDE = 24 };
static const uint8_t CALM[2] = {12, 240}, ANY_MISSING[2] = {1, 192}, ANY_CLIPPED[2] = {6, 140};
static const uint8_t CELL_MARKED[2] = {44, 180};

/* For moving blocks, and for calm ones. */
static const uint8_t OWN_RATE[2] = {22, 10}, COMMON_RATE[2] = {37, 4};

static int32_t held_level(int32_t level) { return level < 0 ? 0 : level > TOP_LEVEL ? TOP_LEVEL : level; }

static bool is_marked(int32_t cell, bool clipped) { return clipped ? cell > CELL_MISSING : cell == CELL_MISSING; }

static void code_marks(bisn_range *range, bisn_coded *coded, bool clipped) {
    const unsigned cells = coded->rows * coded->channels;
    for (unsigned channel = 0; channel < coded->channels; channel++) {
        bool any = false, mark = false;
        int32_t side = 0;
        for (unsigned at = channel; at < cells; at += coded->channels) any |= is_marked(coded->cells[at], clipped);
        if (!bisn_range_flag(range, any, CHANNEL_MARKED)) continue;
        for (unsigned at = channel; at < cells; at += coded->channels) {
            mark = bisn_range_flag(range, is_marked(coded->cells[at], clipped), CELL_MARKED[mark]);
            if (mark && clipped) {
                const int32_t expected = side ? side : CELL_AT_LOW;
                const bool turns = bisn_range_flag(range, coded->cells[at] != expected, side ? OTHER_SIDE : 128);
                side = turns ? CELL_AT_LOW + CELL_AT_HIGH - expected : expected;
            }
            if (mark) coded->cells[at] = clipped ? side : CELL_MISSING;
        }
    }
}

static void code_key(bisn_range *range, bisn_coded *coded) {
    for (int16_t *triple = coded->first_row; triple < coded->first_row + coded->channels; triple += 3) {
        const uint32_t all = 1 | bisn_folded(triple[0]) | bisn_folded(triple[1]) | bisn_folded(triple[2]);
        const unsigned width = 1 + bisn_range_bits(range, bisn_bit_length(all) - 1, 4);
        for (unsigned axis = 0; axis < 3; axis++) {
            triple[axis] = (int16_t)bisn_unfolded(bisn_range_bits(range, bisn_folded(triple[axis]), width));
        }
    }
    int32_t half = 0;
    for (unsigned channel = 0; channel < coded->channels; channel++) {
        const int32_t wanted = coded->context.levels[channel] >> (LEVEL_BITS + 1);
        if (channel) {
            half = (int32_t)((uint32_t)(half + bisn_unfolded(bisn_range_golomb(range, bisn_folded(wanted - half)))) & 31);
        } else {
            half = (int32_t)bisn_range_bits(range, (uint32_t)wanted, 5);
        }
        coded->context.levels[channel] = bisn_key_level((uint32_t)half);
    }
}

static void code_cells(bisn_range *range, bisn_coded *coded) {
    const bool calm = coded->context.calm;
    int32_t *const levels = coded->context.levels, common = 0;
    for (unsigned row = coded->key; row < coded->rows; row++) {
        for (unsigned channel = 0; channel < coded->channels; channel++) {
            int32_t *const cell = &coded->cells[row * coded->channels + channel];
            if (*cell >= CELL_MISSING) continue;
            const unsigned scale = (unsigned)(held_level(levels[channel] + common) >> LEVEL_BITS);
            const unsigned shift = scale < DIRECT_SCALES ? 0 : (scale - DIRECT_SCALES) / 4 + 1;
            const bisn_table *const table = &bisn_tables[calm][shift ? scale - 4 * (shift - 1) : scale];
            const uint32_t wanted = bisn_folded(*cell), high = wanted >> shift;
            const unsigned symbol = bisn_range_symbol(range, high < ESCAPE ? (unsigned)high : ESCAPE, table->ends);
            uint32_t number = symbol == ESCAPE ? ESCAPE + bisn_range_golomb(range, high - ESCAPE) : symbol;
            if (shift) number = number << shift | bisn_range_bits(range, wanted, shift);
            range->failed |= number > 0xFFFF;
            *cell = bisn_unfolded(number & 0xFFFF);
            levels[channel] += table->scores[symbol] * OWN_RATE[calm];
            common += table->scores[symbol] * COMMON_RATE[calm];
        }
    }
    for (unsigned channel = 0; channel < coded->channels; channel++) levels[channel] = held_level(levels[channel] + common);
}

void bisn_code_block(bisn_range *range, bisn_coded *coded, const bisn_context *before, unsigned usual_rows) {
    bisn_context *const context = &coded->context;
    if (bisn_range_flag(range, coded->rows != usual_rows || coded->ignores_steps, UNUSUAL)) {
        const uint32_t both = bisn_range_bits(range, 2 * (coded->rows - 1) + coded->ignores_steps, 7);
        coded->rows = (unsigned)both / 2 + 1;
        coded->ignores_steps = both & 1;
    } else {
        coded->rows = usual_rows;
    }
    if (coded->rows > BISN_MAX_ROWS) {
        range->failed = true;
        return;
    }
    context->calm = bisn_range_flag(range, context->calm, before ? CALM[before->calm] : CALM_AT_KEY);
    context->has_missing = bisn_range_flag(range, context->has_missing, ANY_MISSING[before && before->has_missing]);
    if (context->has_missing) code_marks(range, coded, false);
    context->has_clipped = bisn_range_flag(range, context->has_clipped, ANY_CLIPPED[before && before->has_clipped]);
    if (context->has_clipped) code_marks(range, coded, true);
    if (coded->key) code_key(range, coded);
    code_cells(range, coded);
}
