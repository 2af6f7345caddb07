/* A node made of a microcontroller, a six-axis IMU and an XBee. Build it with -DSENSOR=n for the rig's sensor n.
 * The XBee has AP=2 and MY=n+1. The rig needs `turnaround_ms` of at least LEAD_US plus a beacon's time on the UART. */
#include "bisn_xbee.h"
#include "board.h"

#ifndef SENSOR
#define SENSOR 0
#endif

enum { SINK_ADDRESS = 0, BAUD = 230400, XBEE_WRAPPING_BYTES = 9 };
enum { LEAD_US = 9000 }; /* 4.7 ms for a full frame on the UART, and the rest to code it: measure yours */

static bisn_node node;
static bisn_xbee_parser parser;

static uint32_t uart_us(size_t payload_bytes) { return (uint32_t)(payload_bytes + XBEE_WRAPPING_BYTES) * 10000000 / BAUD; }

static uint16_t read_sensor(void *context, int16_t *counts) {
    (void)context;
    return board_read_imu(counts) ? 0 : BISN_NO_SAMPLE;
}

/* The XBee sends when it has the whole frame, so writing starts that much before the slot. */
static void transmit(void *context, const uint8_t *frame, size_t size, uint32_t at_us) {
    uint32_t write_us = at_us - uart_us(size);
    (void)context;
    if ((int32_t)(board_micros() - write_us) > 200) return; /* too late: the sink will ask again */
    while ((int32_t)(write_us - board_micros()) > 0) continue;
    bisn_xbee_broadcast(board_uart_write, frame, size);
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
        take_frames();
        board_wait(bisn_node_poll(&node, board_micros()));
    }
}
