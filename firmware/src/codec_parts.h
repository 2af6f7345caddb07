/* What the codec's files share. */
#ifndef BISN_CODEC_PARTS_H
#define BISN_CODEC_PARTS_H

#include "bisn_codec.h"

/* First bytes of a payload. One below FIRST_KEY is already coded data. */
enum { FIRST_KEY = 0xF0, FIRST_CONTINUED = 0xF8, FIRST_BUILT_IN_KEY = 0xFC, FIRST_PLAIN = 0xFF };

/* Cells that have no residual. */
#define CELL_MISSING INT32_C(0x10000)
#define CELL_AT_LOW (CELL_MISSING + 1)
#define CELL_AT_HIGH (CELL_MISSING + 2)

enum { TOTAL_BITS = 14, ESCAPE = 23, SCALES = 72, DIRECT_SCALES = 18, TABLES = 22, LEVEL_BITS = 10 };
enum { CROSS_LAGS = 4, TAPS = 4, BANKS = 6, SHARED_BANK = BANKS, WEIGHT_BITS = 10 };

typedef struct {
    uint16_t ends[ESCAPE + 1];
    int8_t scores[ESCAPE + 1];
} bisn_table;

extern const bisn_table bisn_tables[2][TABLES]; /* for moving blocks, and for calm ones */

/* A range coder that either writes or reads, so that one description of the format serves for both. */
typedef struct {
    uint8_t *out;      /* NULL when reading */
    const uint8_t *in; /* NULL when writing */
    uint32_t low, span, code;
    int32_t at, size;
    bool failed;
} bisn_range;

void bisn_range_start(bisn_range *range, uint8_t *out, const uint8_t *in, size_t size);
/* Each of these writes `value` and gives it back, or ignores it and gives what it reads. */
bool bisn_range_flag(bisn_range *range, bool value, uint32_t chance);
uint32_t bisn_range_bits(bisn_range *range, uint32_t value, unsigned width);
uint32_t bisn_range_golomb(bisn_range *range, uint32_t value);
unsigned bisn_range_symbol(bisn_range *range, unsigned value, const uint16_t *ends);
/* The size of the coded data, which may be more than the buffer's. */
size_t bisn_range_finish(bisn_range *range);

/* All that a payload says. */
typedef struct {
    unsigned rows, channels;
    bool key, ignores_steps;
    int16_t first_row[BISN_MAX_CHANNELS];
    bisn_context context; /* its levels move on from the block's start to its end */
    int32_t cells[BISN_MAX_CELLS];
} bisn_coded;

/* Writes `coded`, or reads it: for that, it is zero but for `channels`, `key` and the levels of the block before. */
void bisn_code_block(bisn_range *range, bisn_coded *coded, const bisn_context *before, unsigned usual_rows);

/* Goes through the weights of a model that are not zero. */
typedef struct {
    const uint8_t *data;
    unsigned at, end; /* in bits */
    bool failed;
    unsigned channels, terms, list, left, coarseness;
    unsigned bank, channel, term; /* of the weight */
    int32_t weight;
} bisn_weights;

void bisn_model_built_in(bisn_model *model);
bool bisn_model_read(bisn_model *model, const uint8_t *data, size_t size, unsigned channels);
void bisn_weights_start(bisn_weights *weights, const bisn_model *model, const uint8_t *data, unsigned channels);
bool bisn_weights_next(bisn_weights *weights);

/* What one block is predicted with. */
typedef struct {
    const bisn_model *model;
    const uint8_t *data;
    const bisn_history *before; /* NULL for a key block */
    const bisn_context *latest; /* where a key block takes its first scales from; may be NULL */
    const bisn_overheard *heard[BISN_MAX_SOURCES];
} bisn_basis;

/* Fills `coded`, whose `channels` are set, and `past` for the next block. */
void bisn_predict(bisn_coded *coded, const bisn_block *samples, const bisn_basis *basis, int16_t *past);

static inline uint32_t bisn_folded(int32_t number) {
    return number < 0 ? ~(2 * (uint32_t)number) : 2 * (uint32_t)number;
}

static inline int32_t bisn_unfolded(uint32_t number) {
    return number & 1 ? -(int32_t)(number >> 1) - 1 : (int32_t)(number >> 1);
}

/* The low `width` bits, as a signed number. */
static inline int32_t bisn_signed(uint32_t number, unsigned width) {
    const uint32_t half = UINT32_C(1) << (width - 1);
    return (int32_t)((number + half) & (2 * half - 1)) - (int32_t)half;
}

static inline unsigned bisn_bit_length(uint32_t number) {
    unsigned length = 0;
    for (; number; number >>= 1) length++;
    return length;
}

static inline int32_t bisn_key_level(uint32_t half_octaves) {
    return (int32_t)((4 * half_octaves + 1) << (LEVEL_BITS - 1));
}

#endif
