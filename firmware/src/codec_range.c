/* The range coder. `low` is the last 32 bits of the interval's start; byte -1 of the data is always 0. */
#include "codec_parts.h"

#define LEAST_SPAN (UINT32_C(1) << 22)

static bool is_inside(const bisn_range *range, int32_t at) { return at >= 0 && at < range->size; }

static uint8_t byte_in(const bisn_range *range, int32_t at) { return is_inside(range, at) ? range->in[at] : 0; }

static void add_to_low(bisn_range *range, uint32_t amount) {
    range->low += amount;
    if (range->out && range->low < amount) {
        int32_t at = range->at - 1;
        while (is_inside(range, at) && ++range->out[at] == 0) at--;
    }
}

static void shift(bisn_range *range) {
    if (!range->out) {
        range->code = range->code << 8 | byte_in(range, range->at + 4);
    } else if (is_inside(range, range->at)) {
        range->out[range->at] = (uint8_t)(range->low >> 24);
    }
    range->low <<= 8;
    range->span <<= 8;
    range->at++;
}

static void narrow(bisn_range *range, uint32_t start, uint32_t span) {
    add_to_low(range, start);
    range->span = span;
    if (!range->out && (range->code -= start) >= span) {
        range->failed = true;
        range->code = 0;
    }
    while (range->span < LEAST_SPAN) shift(range);
}

void bisn_range_start(bisn_range *range, uint8_t *out, const uint8_t *in, size_t size) {
    *range = (bisn_range){.out = out, .in = in, .span = (uint32_t)FIRST_KEY << 16, .at = -1, .size = (int32_t)size};
    for (int32_t at = 0; in && at < 3; at++) range->code = range->code << 8 | byte_in(range, at);
}

bool bisn_range_flag(bisn_range *range, bool value, uint32_t chance) {
    const uint32_t split = (range->span >> 8) * chance;
    if (!range->out) value = range->code < split;
    narrow(range, value ? 0 : split, value ? split : range->span - split);
    return value;
}

uint32_t bisn_range_bits(bisn_range *range, uint32_t value, unsigned width) {
    const uint32_t part = range->span >> width, most = (UINT32_C(1) << width) - 1;
    if (range->out) {
        value &= most;
    } else if ((value = range->code / part) > most) {
        value = most;
    }
    narrow(range, value * part, part);
    return value;
}

uint32_t bisn_range_golomb(bisn_range *range, uint32_t value) {
    for (unsigned width = 0; width <= 16; width++) {
        if (bisn_range_bits(range, (value + 1) >> width == 1, 1)) {
            return (UINT32_C(1) << width) + bisn_range_bits(range, value + 1, width) - 1;
        }
    }
    range->failed = true;
    return 0;
}

unsigned bisn_range_symbol(bisn_range *range, unsigned value, const uint16_t *ends) {
    const uint32_t part = range->span >> TOTAL_BITS;
    if (!range->out) {
        value = 0;
        while (value < ESCAPE && range->code >= part * ends[value]) value++;
    }
    const uint32_t start = value ? ends[value - 1] : 0;
    narrow(range, part * start, part * (ends[value] - start));
    return value;
}

size_t bisn_range_finish(bisn_range *range) {
    /* One or two more bytes, such that the stream stays in the interval whatever follows them. */
    const uint32_t gap = (0 - range->low) & UINT32_C(0xFFFFFF);
    const bool one_byte = gap + UINT32_C(0x1000000) <= range->span;
    add_to_low(range, one_byte ? gap : gap & 0xFFFF);
    shift(range);
    if (!one_byte) shift(range);
    return (size_t)range->at;
}
