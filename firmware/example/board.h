/* What the example needs of a board. Write these with your microcontroller's own library. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>

void board_init(void);
uint32_t board_micros(void);

/* The UART to the XBee. The receive interrupt queues each byte with board_micros(); writing queues too. */
bool board_uart_read(uint8_t *byte, uint32_t *arrived_us);
void board_uart_write(uint8_t byte);

/* The newest counts of the accelerometer and the gyroscope. False if the IMU does not answer. */
bool board_read_imu(int16_t counts[6]);
uint16_t board_battery_mv(void);

/* Drives the XBee's SLEEP_RQ pin. */
void board_radio_sleep(bool asleep);

/* Rest until a byte arrives, or for this long at most. */
void board_wait(uint32_t us);

#endif
