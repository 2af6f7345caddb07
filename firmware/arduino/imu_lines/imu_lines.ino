// An MPU-6050 on I2C, as lines of text for the rig `arduino`.
#include <Wire.h>

const uint8_t IMU = 0x68;
const unsigned long PERIOD_US = 10000;  // the rig's rate_hz is 100
unsigned long due_us;

void set(uint8_t reg, uint8_t value) {
  Wire.beginTransmission(IMU);
  Wire.write(reg);
  Wire.write(value);
  Wire.endTransmission();
}

void setup() {
  Serial.begin(115200);
  Wire.begin();
  delay(100);
  set(0x6B, 0x01);  // wake up
  set(0x1A, 0x03);  // low-pass filter at 44 Hz
  set(0x1B, 0x18);  // 2000 deg/s: 16.4 counts each
  set(0x1C, 0x18);  // 16 g: 2048 counts each
  due_us = micros();
}

void loop() {
  unsigned long now_us = micros();
  if ((long)(now_us - due_us) < 0) return;
  due_us += PERIOD_US;
  Wire.beginTransmission(IMU);
  Wire.write(0x3B);  // three accelerations, the temperature, three rates
  if (Wire.endTransmission(false) || Wire.requestFrom(IMU, (uint8_t)14) != 14) {
    Serial.println("the IMU does not answer");
    return;
  }
  Serial.print("imu,");
  Serial.print(now_us);
  for (int i = 0; i < 7; i++) {
    uint16_t high = Wire.read();
    int16_t count = high << 8 | Wire.read();
    if (i == 3) continue;
    Serial.print(',');
    Serial.print(count);
  }
  Serial.println();
}
