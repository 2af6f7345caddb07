/* Replays calls of the Python encoder on the C one. Each line of input is a call, and each of output its result. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bisn_codec.h"

static long number(void) {
    long value;
    if (scanf("%ld", &value) != 1) exit(3);
    return value;
}

/* On the heap and of the exact size, so that the sanitizer sees any byte read beyond it. */
static uint8_t *bytes(size_t *size) {
    uint8_t *data = malloc(*size = (size_t)number());
    for (size_t i = 0; i < *size; i++) data[i] = (uint8_t)number();
    return data;
}

static void samples(bisn_block *block, unsigned channels) {
    memset(block, 0, sizeof *block);
    block->rows = (uint8_t)number();
    for (unsigned at = 0; at < block->rows * channels; at++) {
        const long value = number();
        block->values[at] = value < INT16_MIN ? 12345 : (int16_t)value;
        if (value < INT16_MIN) block->missing[at / channels] |= (uint16_t)(1u << at % channels);
    }
}

int main(void) {
    static bisn_codec codec;
    uint8_t out[BISN_MAX_PAYLOAD_BYTES];
    bisn_block block;
    char call[16];
    while (scanf("%15s", call) == 1) {
        size_t size, made = 0;
        uint8_t *data = NULL;
        const long first = number();
        if (!strcmp(call, "reset")) {
            const long rows = number();
            bisn_codec_init(&codec, (uint8_t)first, (uint8_t)rows, (uint16_t)number());
        } else if (!strcmp(call, "load_model")) {
            data = bytes(&size);
            memcpy(bisn_codec_model_buffer(&codec), data, size < BISN_MAX_MODEL_BYTES ? size : BISN_MAX_MODEL_BYTES);
            out[made++] = bisn_codec_load_model(&codec, (uint8_t)first, size);
        } else if (!strcmp(call, "has_model")) {
            out[made++] = bisn_codec_has_model(&codec, (uint8_t)first);
        } else if (!strcmp(call, "activate")) {
            bisn_codec_activate(&codec, (uint8_t)first);
        } else if (!strcmp(call, "listens_to")) {
            out[made++] = bisn_codec_listens_to(&codec, (uint8_t)first);
        } else if (!strcmp(call, "overhear")) {
            const uint32_t at = (uint32_t)number();
            data = bytes(&size);
            bisn_codec_overhear(&codec, (uint8_t)first, at, data, size);
        } else if (!strcmp(call, "encode")) {
            samples(&block, codec.channels);
            data = bytes(&size);
            made = bisn_codec_encode(&codec, (uint32_t)first, &block, data, number(), out);
        } else {
            samples(&block, codec.channels);
            made = bisn_codec_encode_alone(&codec, &block, out);
        }
        free(data);
        for (size_t i = 0; i < made; i++) printf("%02x", out[i]);
        puts("");
    }
    return 0;
}
