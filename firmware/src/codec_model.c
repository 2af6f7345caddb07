/* Reading a model. Its weights stay packed: most are zero, and each is needed once a block. The twin of model.py. */
#include "codec_parts.h"

enum { MODEL_FORMAT = 1, MAX_WEIGHT = 16383 };

static uint32_t take(bisn_weights *bits, unsigned width) {
    uint32_t number = 0;
    for (; width; width--, bits->at++) {
        if (bits->at >= bits->end) {
            bits->failed = true;
            return 0;
        }
        number = number << 1 | (uint32_t)(bits->data[bits->at / 8] >> (7 - bits->at % 8) & 1);
    }
    return number;
}

static uint32_t golomb(bisn_weights *bits, unsigned order) {
    for (unsigned width = order; width <= 16 + order; width++) {
        if (take(bits, 1)) return (UINT32_C(1) << width) + take(bits, width) - (UINT32_C(1) << order);
    }
    bits->failed = true;
    return 0;
}

void bisn_model_built_in(bisn_model *model) {
    *model = (bisn_model){.calm_limit = 48};
    for (unsigned triple = 0; triple < 3; triple++) {
        model->step[triple] = 1;
        model->low[triple] = INT16_MIN;
        model->high[triple] = INT16_MAX;
    }
}

bool bisn_model_read(bisn_model *model, const uint8_t *data, size_t size, unsigned channels) {
    bisn_model_built_in(model);
    if (size == 0 || size > BISN_MAX_MODEL_BYTES) return size == 0;
    bisn_weights bits = {.data = data, .end = 8 * (unsigned)size};
    if (take(&bits, 8) != MODEL_FORMAT || 3 * take(&bits, 2) != channels) return false;
    model->rounds_to_step = (uint8_t)take(&bits, 1);
    uint32_t number = golomb(&bits, 6);
    if (number > INT16_MAX) return false;
    model->calm_limit = (uint16_t)number;
    for (unsigned triple = 0; 3 * triple < channels; triple++) {
        if ((number = golomb(&bits, 0) + 1) > INT16_MAX) return false;
        model->step[triple] = (uint16_t)number;
        if (take(&bits, 1)) {
            model->low[triple] = (int16_t)bisn_signed(take(&bits, 16), 16);
            model->high[triple] = (int16_t)bisn_signed(take(&bits, 16), 16);
        }
    }
    if ((model->sources = (uint8_t)take(&bits, 2)) > BISN_MAX_SOURCES) return false;
    for (unsigned i = 0; i < model->sources; i++) {
        model->source[i] = (uint8_t)take(&bits, 7);
        model->source_channels[i] = (uint8_t)(3 * take(&bits, 2));
        if (!model->source_channels[i] || (i && model->source[i] == model->source[0])) return false;
    }
    if (bits.failed) return false;
    model->size = (uint16_t)size;
    model->weights_at = (uint16_t)bits.at;
    bisn_weights_start(&bits, model, data, channels);
    while (bisn_weights_next(&bits)) continue;
    return !bits.failed && (bits.at + 7) / 8 == size;
}

void bisn_weights_start(bisn_weights *weights, const bisn_model *model, const uint8_t *data, unsigned channels) {
    *weights = (bisn_weights){.data = data, .at = model->weights_at, .end = 8u * model->size, .channels = channels};
    weights->terms = BISN_LAGS + (CROSS_LAGS + 1) * channels;
    for (unsigned i = 0; i < model->sources; i++) weights->terms += TAPS * model->source_channels[i];
}

bool bisn_weights_next(bisn_weights *w) {
    /* There is a list for each channel of each bank that is used. */
    while (!w->left) {
        if (!w->end || w->failed || w->list == (SHARED_BANK + 1) * w->channels) return false;
        w->bank = w->list / w->channels;
        w->channel = w->list % w->channels;
        if (w->channel == 0 && !take(w, 1)) {
            w->list += w->channels;
            continue;
        }
        w->list++;
        const uint32_t count = golomb(w, 0);
        w->failed |= count > w->terms;
        w->left = (unsigned)count;
        w->coarseness = count ? (unsigned)take(w, 3) : 0;
        w->term = 0u - 1;
    }
    w->left--;
    const uint32_t skipped = golomb(w, 0);
    w->term += (unsigned)skipped + 1;
    w->weight = bisn_unfolded(golomb(w, 2) + 1) * (1 << w->coarseness);
    const bool unknown_yet = w->term >= BISN_LAGS + w->channel && w->term < BISN_LAGS + w->channels;
    w->failed |= skipped >= w->terms || w->term >= w->terms || unknown_yet;
    w->failed |= w->weight > MAX_WEIGHT || w->weight < -MAX_WEIGHT;
    return !w->failed;
}
