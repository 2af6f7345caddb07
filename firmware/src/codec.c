/* Which model a block is coded with, and what it leans on. The twin of encoder.py. */
#include <string.h>

#include "codec_parts.h"

enum { HAS_GAPS = 0x80 };

/* NULL for the built-in model, also where the node lacks the one that the sink named. */
static const bisn_model *active_model(const bisn_codec *codec) {
    return codec->tag && codec->tag == codec->tags[codec->slot] ? &codec->models[codec->slot] : NULL;
}

/* The sensor's place among the active model's sources, or -1. */
static int source_index(const bisn_codec *codec, uint8_t sensor) {
    const bisn_model *const model = active_model(codec);
    for (int i = 0; model && i < model->sources; i++) {
        if (model->source[i] == sensor) return i;
    }
    return -1;
}

void bisn_codec_init(bisn_codec *codec, uint8_t channels, uint8_t rows, uint16_t key_interval) {
    memset(codec, 0, sizeof *codec);
    codec->channels = channels;
    codec->rows = rows;
    codec->key_interval = key_interval ? key_interval : 1;
}

uint8_t *bisn_codec_model_buffer(bisn_codec *codec) {
    codec->tags[!codec->slot] = 0;
    return codec->data[!codec->slot];
}

bool bisn_codec_load_model(bisn_codec *codec, uint8_t tag, size_t size) {
    const int spare = !codec->slot;
    if (bisn_codec_has_model(codec, tag)) return tag != 0;
    const bool is_sound = bisn_model_read(&codec->models[spare], codec->data[spare], size, codec->channels);
    codec->tags[spare] = is_sound ? tag : 0;
    return is_sound;
}

bool bisn_codec_has_model(const bisn_codec *codec, uint8_t tag) {
    return tag == 0 || tag == codec->tags[0] || tag == codec->tags[1];
}

void bisn_codec_activate(bisn_codec *codec, uint8_t tag) {
    const bool swaps = tag && tag == codec->tags[!codec->slot];
    if (swaps) codec->slot = !codec->slot;
    if (swaps || tag != codec->tag) memset(codec->overheard, 0, sizeof codec->overheard);
    codec->tag = tag;
}

bool bisn_codec_listens_to(const bisn_codec *codec, uint8_t sensor) { return source_index(codec, sensor) >= 0; }

void bisn_codec_overhear(bisn_codec *codec, uint8_t sensor, uint32_t block, const uint8_t *payload, size_t size) {
    const int index = source_index(codec, sensor);
    if (index < 0 || size == 0 || size > BISN_MAX_PAYLOAD_BYTES) return;
    bisn_overheard *const heard = &codec->overheard[index];
    const size_t start = payload[0] >= FIRST_KEY;
    if (start && payload[0] != FIRST_KEY && payload[0] != FIRST_CONTINUED) return;
    const bool key = start ? payload[0] == FIRST_KEY : block % codec->key_interval == 0;
    if ((heard->rows && heard->block == block) || !(key || (heard->rows && heard->block + 1 == block))) return;

    bisn_coded coded = {.channels = active_model(codec)->source_channels[index], .key = key, .context = heard->context};
    bisn_range range;
    bisn_range_start(&range, NULL, payload + start, size - start);
    bisn_code_block(&range, &coded, key ? NULL : &heard->context, codec->rows);
    if (range.failed || start + bisn_range_finish(&range) != size) return;
    heard->block = block;
    heard->context = coded.context;
    heard->rows = (uint8_t)coded.rows;
    for (unsigned at = 0; at < coded.rows * coded.channels; at++) {
        heard->residuals[at] = (int16_t)(coded.cells[at] < CELL_MISSING ? coded.cells[at] : 0);
    }
}

static size_t write_plain(const bisn_block *samples, unsigned channels, uint8_t *out) {
    bool has_gaps = false;
    for (unsigned row = 0; row < samples->rows; row++) has_gaps |= (samples->missing[row] & ((1u << channels) - 1)) != 0;
    size_t size = 2 + (has_gaps ? (samples->rows * channels + 7) / 8 : 0);
    memset(out, 0, size);
    out[0] = FIRST_PLAIN;
    out[1] = (uint8_t)(samples->rows | (has_gaps ? HAS_GAPS : 0));
    for (unsigned row = 0, at = 0; row < samples->rows; row++) {
        for (unsigned channel = 0; channel < channels; channel++, at++) {
            if (samples->missing[row] >> channel & 1) {
                out[2 + at / 8] |= (uint8_t)(1 << at % 8);
            } else {
                out[size++] = (uint8_t)samples->values[at];
                out[size++] = (uint8_t)((uint16_t)samples->values[at] >> 8);
            }
        }
    }
    return size;
}

/* `first` is the first byte, or 0 for none. Falls back to a plain payload. `after` may be NULL. */
static size_t write_block(const bisn_codec *codec, const bisn_block *samples, bisn_basis basis, uint8_t first,
                          bisn_history *after, uint8_t *out) {
    const size_t start = first != 0, room = 2 + 2u * samples->rows * codec->channels - start;
    bisn_model built_in;
    bisn_model_built_in(&built_in);
    if (!basis.model) basis.model = &built_in;
    bisn_coded coded = {.channels = codec->channels};
    bisn_predict(&coded, samples, &basis, after ? after->past : NULL);
    bisn_range range;
    out[0] = first;
    bisn_range_start(&range, out + start, NULL, room);
    bisn_code_block(&range, &coded, basis.before ? &basis.before->context : NULL, codec->rows);
    if (after) after->context = coded.context;
    const size_t size = bisn_range_finish(&range);
    return size <= room ? start + size : write_plain(samples, codec->channels, out);
}

static uint8_t usable_sources(const bisn_codec *codec, const bisn_model *model, uint32_t block, const uint8_t *usable) {
    uint8_t mask = 0;
    for (unsigned i = 0; model && i < model->sources; i++) {
        const bool is_heard = codec->overheard[i].rows && codec->overheard[i].block == block;
        if (is_heard && usable[model->source[i] / 8] >> model->source[i] % 8 & 1) mask |= (uint8_t)(1 << i);
    }
    return mask;
}

static void start_block(bisn_codec *codec, uint32_t block, const uint8_t *usable, bool previous_held) {
    const bisn_model *const model = active_model(codec);
    const bool follows = previous_held && codec->sent.certain && codec->sent.block + 1 == block;
    codec->earlier = codec->latest;
    codec->sent.block = block;
    codec->sent.key = !follows || block % codec->key_interval == 0;
    codec->sent.tag = model ? codec->tag : 0;
    codec->sent.lacks_model = codec->tag && !model;
    codec->sent.used = usable_sources(codec, model, block, usable);
    /* The sink may hold another packet of the first block after a reset, from before it. */
    codec->sent.certain = codec->sent.has_earlier = codec->sent.any;
    codec->sent.any = true;
}

size_t bisn_codec_encode(bisn_codec *codec, uint32_t block, const bisn_block *samples, const uint8_t *usable,
                         bool previous_held, uint8_t *out) {
    if (!codec->sent.any || codec->sent.block != block) start_block(codec, block, usable, previous_held);
    if (codec->sent.tag && codec->sent.tag != codec->tag) { /* a retry, and the sink has moved on to another model */
        codec->sent.certain = false;
        return write_plain(samples, codec->channels, out);
    }
    /* A retry repeats the first try, less the sources that have dropped out. */
    const bisn_model *const model = codec->sent.tag ? active_model(codec) : NULL;
    const uint8_t used = codec->sent.used & usable_sources(codec, model, block, usable);
    const bool key = codec->sent.key;
    bisn_basis basis = {.model = model, .data = codec->data[codec->slot], .before = key ? NULL : &codec->earlier};
    if (codec->sent.has_earlier) basis.latest = &codec->earlier.context;
    for (unsigned i = 0; i < BISN_MAX_SOURCES; i++) basis.heard[i] = used >> i & 1 ? &codec->overheard[i] : NULL;

    uint8_t first = (uint8_t)((key ? FIRST_KEY : FIRST_CONTINUED) + used);
    if (codec->sent.lacks_model) {
        first = (uint8_t)(FIRST_BUILT_IN_KEY + !key);
    } else if (key == (block % codec->key_interval == 0) && used == (1 << (model ? model->sources : 0)) - 1) {
        first = 0;
    }
    const size_t size = write_block(codec, samples, basis, first, &codec->latest, out);
    codec->sent.certain &= used == codec->sent.used && out[0] != FIRST_PLAIN;
    codec->sent.used = used;
    return size;
}

size_t bisn_codec_encode_alone(bisn_codec *codec, const bisn_block *samples, uint8_t *out) {
    const bisn_basis nothing = {0};
    return write_block(codec, samples, nothing, FIRST_BUILT_IN_KEY, NULL, out);
}
