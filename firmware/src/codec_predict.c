/* From a block of samples to its residuals. The twin of predictor.py. */
#include <string.h>

#include "codec_parts.h"

enum { PAST_ROWS = BISN_LAGS + 1, LADDER_ROWS = 3, ROWS_TO_JUDGE = 4, UNKNOWN_SCALE = 14 };

static const int8_t TAP_ROWS[TAPS] = {0, -1, 1, -2};
static const int16_t LADDER[BANKS - 2] = {32, 128, 512, 2048};

/* The built-in weights of a channel's own last differences. */
static const int16_t CALM_WEIGHTS[BISN_LAGS] = {-640, -512, -416, -336, -256, -176, -112, -48};
static const int16_t MOVING_WEIGHTS[2][BANKS - 1][2] = {
    {{0, -192}, {320, -224}, {576, -288}, {384, -192}, {0, -192}},      /* the first triple */
    {{640, -192}, {896, -320}, {896, -320}, {704, -256}, {320, -128}}, /* the others */
};

typedef struct {
    int channels;
    int16_t *values; /* the block's first row in `space` */
    uint8_t banks[BISN_MAX_ROWS];
    uint32_t sums[BISN_MAX_CELLS]; /* modulo 2^32 */
    int16_t space[PAST_ROWS * BISN_MAX_CHANNELS + BISN_MAX_CELLS];
} work;

static int32_t difference(const work *w, int at) { return (int32_t)w->values[at] - w->values[at - w->channels]; }

static int32_t magnitude(int32_t number) { return number < 0 ? -number : number; }

static int32_t activity(const work *w, int first_row, int end_row) {
    int32_t sum = 0;
    for (int at = first_row * w->channels; at < end_row * w->channels; at++) sum += magnitude(difference(w, at));
    return sum;
}

/* The nearest multiple of `step`, in steps; halves go up. */
static int32_t in_steps(int32_t number, int32_t step) {
    if (step == 1) return number;
    number += step / 2;
    return number >= 0 ? (int32_t)((uint32_t)number / (uint32_t)step) : ~(int32_t)((uint32_t)~number / (uint32_t)step);
}

/* Marks the missing and clipped cells, and fills in the values that the decoder will have. */
static void take_samples(work *w, bisn_coded *coded, const bisn_block *samples, const bisn_model *model) {
    for (int row = 0, at = 0; row < samples->rows; row++) {
        const bool is_first = coded->key && row == 0;
        for (int channel = 0; channel < w->channels; channel++, at++) {
            const int triple = (channel >= 3) + (channel >= 6);
            int32_t value = samples->values[at];
            if (samples->missing[row] >> channel & 1) {
                coded->cells[at] = CELL_MISSING;
                coded->context.has_missing = true;
                value = w->values[at - w->channels];
            } else if (!is_first && (value == model->low[triple] || value == model->high[triple])) {
                coded->cells[at] = value == model->low[triple] ? CELL_AT_LOW : CELL_AT_HIGH;
                coded->context.has_clipped = true;
            } else {
                int32_t rounded = in_steps(value, model->step[triple]) * model->step[triple];
                rounded = rounded < INT16_MIN ? INT16_MIN : rounded > INT16_MAX ? INT16_MAX : rounded;
                if (model->rounds_to_step) value = rounded;
                coded->ignores_steps |= !is_first && value != rounded;
            }
            w->values[at] = (int16_t)value;
        }
    }
}

static void choose_banks(work *w, bisn_coded *coded, int32_t calm_limit) {
    const int rows = (int)coded->rows;
    coded->context.calm = 4 * activity(w, 0, rows) <= calm_limit * (rows - coded->key) * w->channels;
    for (int row = 0; row < rows && !coded->context.calm; row++) {
        const int32_t recent = activity(w, row - LADDER_ROWS, row);
        uint8_t rung = 0;
        while (rung < BANKS - 2 && recent > (int32_t)LADDER[rung] * LADDER_ROWS * w->channels) rung++;
        w->banks[row] = (uint8_t)(rung + 1);
    }
}

static void add_built_in_terms(work *w, int rows) {
    for (int row = 0, at = 0; row < rows; row++) {
        const int bank = w->banks[row];
        for (int channel = 0; channel < w->channels; channel++, at++) {
            const int16_t *const weights = bank ? MOVING_WEIGHTS[channel >= 3][bank - 1] : CALM_WEIGHTS;
            w->sums[at] = 1 << (WEIGHT_BITS - 1);
            for (int lag = 1; lag <= (bank ? 2 : BISN_LAGS); lag++) {
                w->sums[at] += (uint32_t)(weights[lag - 1] * difference(w, at - lag * w->channels));
            }
        }
    }
}

static void add_term(work *w, int rows, const bisn_weights *weight, const bisn_basis *basis) {
    const int own_terms = BISN_LAGS + (CROSS_LAGS + 1) * w->channels;
    const bisn_overheard *source = NULL;
    int term = (int)weight->term, width = w->channels, row_offset = -1 - term, column = (int)weight->channel;
    if (term >= BISN_LAGS) {
        const bool overheard = term >= own_terms;
        term -= overheard ? own_terms : BISN_LAGS;
        if (overheard) {
            const bool second = term >= TAPS * basis->model->source_channels[0];
            if (second) term -= TAPS * basis->model->source_channels[0];
            width = basis->model->source_channels[second];
            if (!(source = basis->heard[second])) return;
        }
        int step = 0;
        for (column = term; column >= width; column -= width) step++;
        row_offset = overheard ? TAP_ROWS[step] : -step;
    }
    for (int row = 0; row < rows; row++) {
        const int from = row + row_offset, at = from * width + column;
        if (weight->bank == SHARED_BANK ? !w->banks[row] : w->banks[row] != weight->bank) continue;
        if (source && (from < 0 || from >= source->rows)) continue;
        const int32_t value = source ? source->residuals[at] : difference(w, at);
        w->sums[row * w->channels + (int)weight->channel] += (uint32_t)(weight->weight * value);
    }
}

static void subtract_predictions(const work *w, bisn_coded *coded, const bisn_model *model) {
    for (int row = coded->key; row < (int)coded->rows; row++) {
        for (int channel = 0, at = row * w->channels; channel < w->channels; channel++, at++) {
            if (coded->cells[at]) continue;
            const int32_t step = coded->ignores_steps ? 1 : model->step[(channel >= 3) + (channel >= 6)];
            const int32_t predicted = bisn_signed((uint32_t)w->values[at - w->channels] + (w->sums[at] >> WEIGHT_BITS), 20);
            coded->cells[at] = bisn_signed((uint32_t)(in_steps(w->values[at], step) - in_steps(predicted, step)), 16);
        }
    }
}

/* In half octaves. */
static uint32_t first_scale(const bisn_coded *coded, unsigned channel, const bisn_context *latest) {
    if (latest && (latest->calm == coded->context.calm || coded->rows < ROWS_TO_JUDGE)) {
        const uint32_t half = ((uint32_t)latest->levels[channel] + (1 << (LEVEL_BITS - 1))) >> (LEVEL_BITS + 1);
        return half < 31 ? half : 31;
    }
    if (coded->rows < ROWS_TO_JUDGE) return UNKNOWN_SCALE;
    uint32_t sum = 0;
    for (unsigned at = channel; at < coded->rows * coded->channels; at += coded->channels) {
        if (coded->cells[at] < CELL_MISSING) sum += (uint32_t)magnitude(coded->cells[at]);
    }
    const uint32_t eighths = 8 * sum / (coded->rows - 1);
    return eighths > INT16_MAX ? 31 : bisn_bit_length(eighths * eighths);
}

void bisn_predict(bisn_coded *coded, const bisn_block *samples, const bisn_basis *basis, int16_t *past) {
    const int rows = samples->rows, channels = (int)coded->channels;
    const size_t row_bytes = coded->channels * sizeof(int16_t);
    work w = {.channels = channels};
    w.values = w.space + PAST_ROWS * channels;
    coded->rows = samples->rows;
    coded->key = !basis->before;
    if (basis->before) memcpy(w.space, basis->before->past, PAST_ROWS * row_bytes);
    take_samples(&w, coded, samples, basis->model);
    if (coded->key) {
        memcpy(coded->first_row, w.values, row_bytes);
        for (int row = 0; row < PAST_ROWS; row++) memcpy(w.space + row * channels, w.values, row_bytes);
    }
    choose_banks(&w, coded, basis->model->calm_limit);
    add_built_in_terms(&w, rows);
    bisn_weights weight;
    bisn_weights_start(&weight, basis->model, basis->data, coded->channels);
    while (bisn_weights_next(&weight)) add_term(&w, rows, &weight, basis);
    subtract_predictions(&w, coded, basis->model);
    for (unsigned channel = 0; channel < coded->channels; channel++) {
        coded->context.levels[channel] = basis->before ? basis->before->context.levels[channel]
                                                       : bisn_key_level(first_scale(coded, channel, basis->latest));
    }
    if (past) memcpy(past, w.space + rows * channels, PAST_ROWS * row_bytes);
}
