/* The node's side of BISN's compression: byte for byte what bisn_compression.Encoder makes in the default scheme.
 * docs/compression-format.md specifies the payloads and the models. */
#ifndef BISN_CODEC_H
#define BISN_CODEC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifndef BISN_MAX_ROWS
#define BISN_MAX_ROWS 16 /* samples in a block; at most 64 */
#endif
#define BISN_MAX_CHANNELS 9
#define BISN_MAX_CELLS (BISN_MAX_ROWS * BISN_MAX_CHANNELS)
#define BISN_MAX_PAYLOAD_BYTES (2 + (BISN_MAX_CELLS + 7) / 8 + 2 * BISN_MAX_CELLS)
#define BISN_MAX_MODEL_BYTES 640
#define BISN_MAX_SOURCES 2
#define BISN_LAGS 8

typedef struct {
    uint8_t rows;                    /* from 1 to BISN_MAX_ROWS */
    int16_t values[BISN_MAX_CELLS];  /* row after row, each of the node's 3, 6 or 9 channels */
    uint16_t missing[BISN_MAX_ROWS]; /* bit c is set if channel c has no reading */
} bisn_block;

/* The structures below are public only so that they can be allocated statically. */

typedef struct {
    uint16_t size, weights_at; /* of the data in bytes, and where its weights start in bits */
    uint16_t calm_limit, step[3];
    int16_t low[3], high[3];
    uint8_t rounds_to_step, sources, source[BISN_MAX_SOURCES], source_channels[BISN_MAX_SOURCES];
} bisn_model;

typedef struct {
    int32_t levels[BISN_MAX_CHANNELS];
    bool calm, has_missing, has_clipped;
} bisn_context;

typedef struct {
    bisn_context context;
    int16_t past[(BISN_LAGS + 1) * BISN_MAX_CHANNELS];
} bisn_history;

typedef struct {
    uint32_t block;
    bisn_context context;
    uint8_t rows; /* 0 until a packet has been read */
    int16_t residuals[BISN_MAX_CELLS];
} bisn_overheard;

typedef struct {
    uint8_t channels, rows, tag, slot; /* `slot` is the one used last; the other is the spare */
    uint16_t key_interval;
    struct {
        uint32_t block;
        uint8_t tag, used;
        bool any, has_earlier, key, lacks_model, certain;
    } sent;
    bisn_history earlier, latest; /* after the block before the one sent last, and after that one */
    bisn_overheard overheard[BISN_MAX_SOURCES];
    uint8_t tags[2];
    bisn_model models[2];
    uint8_t data[2][BISN_MAX_MODEL_BYTES];
} bisn_codec;

/* Also call this when the sink starts a new session. `rows` is the rig's samples in a block, and `key_interval` its
 * blocks in a second, rounded. */
void bisn_codec_init(bisn_codec *codec, uint8_t channels, uint8_t rows, uint16_t key_interval);

/* Assemble a model in this buffer of BISN_MAX_MODEL_BYTES, then load it. Asking for the buffer drops the spare model. */
uint8_t *bisn_codec_model_buffer(bisn_codec *codec);
bool bisn_codec_load_model(bisn_codec *codec, uint8_t tag, size_t size);
bool bisn_codec_has_model(const bisn_codec *codec, uint8_t tag);

/* Use the model that the sink's call names. Tag 0, or one that the node lacks, means the built-in model. */
void bisn_codec_activate(bisn_codec *codec, uint8_t tag);

/* Give it the whole live payloads of the nodes that it listens to. One that it cannot read is passed over. */
bool bisn_codec_listens_to(const bisn_codec *codec, uint8_t sensor);
void bisn_codec_overhear(bisn_codec *codec, uint8_t sensor, uint32_t block, const uint8_t *payload, size_t size);

/* The live payload of a block, also for a retry. It may lean on the nodes in the bit mask `usable` (sensor 0 is bit 0
 * of byte 0), and with `previous_held` on this node's block before. `out` holds BISN_MAX_PAYLOAD_BYTES. */
size_t bisn_codec_encode(bisn_codec *codec, uint32_t block, const bisn_block *samples, const uint8_t *usable,
                         bool previous_held, uint8_t *out);

/* A payload that leans on nothing and needs no model, for a block that the sink fetches later. */
size_t bisn_codec_encode_alone(bisn_codec *codec, const bisn_block *samples, uint8_t *out);

#ifdef __cplusplus
}
#endif
#endif
