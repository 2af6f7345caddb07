/* A node made of a microcontroller, a six-axis IMU and an XBee. Build it with -DSENSOR=n for the rig's sensor n.
 * The XBee has AP=2 and MY=n+1. The rig needs `turnaround_ms: 7`: LEAD_US, and a full call's time on the UART. */
#include <string.h>

#include "bisn_xbee.h"
#include "board.h"

#ifndef SENSOR
#define SENSOR 0
#endif

enum { SINK_ADDRESS = 0, XBEE_WRAPPING_BYTES = 9 };
enum { BAUD = 921600 };  /* faster than the air: a call that waits behind another frame would set the slots late */
enum { LEAD_US = 5500 }; /* 1.2 ms for a full frame on the UART, and the rest to code it: measure yours */

static bisn_node node;
static bisn_xbee_parser parser;
static struct {
    uint32_t write_us;
    size_t size;
    uint8_t frame[BISN_MAX_FRAME_BYTES];
} held; /* coded and waiting for its time, while sampling goes on */

static uint32_t uart_us(size_t payload_bytes) { return (uint32_t)(payload_bytes + XBEE_WRAPPING_BYTES) * 10000000 / BAUD; }

static uint16_t read_sensor(void *context, int16_t *counts) {
    (void)context;
    return board_read_imu(counts) ? 0 : BISN_NO_SAMPLE;
}

/* Write the held frame if its time has come. Returns the microseconds until then. */
static uint32_t release(void) {
    int32_t until_us = (int32_t)(held.write_us - board_micros());
    if (held.size && until_us > 0) return (uint32_t)until_us;
    if (held.size && until_us > -200) bisn_xbee_broadcast(board_uart_write, held.frame, held.size);
    held.size = 0; /* one that is later could collide, and the sink will ask again */
    return UINT32_MAX;
}

/* The XBee sends when it has the whole frame, so writing starts that much before the slot. */
static void transmit(void *context, const uint8_t *frame, size_t size, uint32_t at_us) {
    (void)context;
    while (held.size) release();
    held.write_us = at_us - uart_us(size);
    memcpy(held.frame, frame, held.size = size);
}

static void set_power(void *context, uint8_t level) {
    (void)context;
    bisn_xbee_set(board_uart_write, "PL", level);
}

static void set_listening(void *context, bool on) {
    (void)context;
    board_radio_sleep(!on);
}

static uint16_t battery_mv(void *context) {
    (void)context;
    return board_battery_mv();
}

static void take_frames(void) {
    bisn_xbee_received got;
    uint32_t arrived_us;
    uint8_t byte;
    while (board_uart_read(&byte, &arrived_us)) {
        if (bisn_xbee_parse(&parser, byte, &got) && got.source <= 128) {
            uint8_t source = got.source == SINK_ADDRESS ? BISN_SINK : (uint8_t)(got.source - 1);
            bisn_node_receive(&node, source, got.payload, got.size, got.rssi, arrived_us - uart_us(got.size));
        }
    }
}

int main(void) {
    static const bisn_config config = {
        .sensor = SENSOR,
        .channels = 6,
        .lead_us = LEAD_US,
        .read_sensor = read_sensor,
        .transmit = transmit,
        .set_power = set_power,
        .set_listening = set_listening,
        .battery_mv = battery_mv,
    };
    board_init();
    bisn_node_init(&node, &config);
    for (;;) {
        uint32_t node_us, frame_us;
        take_frames();
        node_us = bisn_node_poll(&node, board_micros());
        frame_us = release();
        board_wait(node_us < frame_us ? node_us : frame_us);
    }
}
