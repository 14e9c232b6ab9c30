// An AD8232 on an Arduino Uno or Nano (ATmega328P), sending packets over USB.
// Read the safety notes in docs/firmware.md before you wear it. This is not a medical device.

#include <avr/eeprom.h>
#include <avr/sleep.h>
#include <util/atomic.h>

#include "packet.h"

const uint8_t OUTPUT_PIN = A0;
const uint8_t LO_PLUS_PIN = 10;
const uint8_t LO_MINUS_PIN = 11;

const uint32_t BAUD = 115200;
const uint32_t RATE_HZ = 250;
const uint32_t TIMER_PRESCALER = 64;
const uint8_t PACKET_SAMPLES = 50;
// The boot number's place in the EEPROM, which lasts 100,000 writes. Each start makes one.
uint8_t *const BOOT_ADDRESS = 0;

struct Batch {
  int16_t samples[PACKET_SAMPLES];
  uint32_t counter;  // The number of the batch's first sample.
  uint8_t flags;
};

// The interrupt fills one batch while the loop sends the other. A missed batch shows as a gap.
Batch batches[2];
volatile uint8_t filling = 0;
volatile bool is_ready = false;
uint8_t boot;

ISR(TIMER1_COMPA_vect) {
  static uint32_t counter = 0;
  static uint8_t count = 0;
  Batch &batch = batches[filling];
  if (count == 0) {
    batch.counter = counter;
    batch.flags = 0;
  }
  batch.samples[count] = analogRead(OUTPUT_PIN);  // This takes 0.1 ms of the 4 ms period.
  if (digitalRead(LO_PLUS_PIN) || digitalRead(LO_MINUS_PIN)) batch.flags |= PACKET_LEAD_OFF;
  counter++;
  if (++count == PACKET_SAMPLES) {
    count = 0;
    filling ^= 1;
    is_ready = true;
  }
}

void setup() {
  boot = eeprom_read_byte(BOOT_ADDRESS) + 1;
  eeprom_write_byte(BOOT_ADDRESS, boot);
  Serial.begin(BAUD);
  set_sleep_mode(SLEEP_MODE_IDLE);

  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    TCCR1A = 0;
    TCCR1B = _BV(WGM12) | _BV(CS11) | _BV(CS10);  // Count up to OCR1A and start again, at the clock / 64.
    OCR1A = F_CPU / TIMER_PRESCALER / RATE_HZ - 1;
    TCNT1 = 0;
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
  }
}

void loop() {
  static Batch batch;
  static uint8_t packet[PACKET_BYTES(PACKET_SAMPLES)];
  if (!is_ready) {
    sleep_mode();  // Sleep until the next interrupt, which is at most a millisecond away.
    return;
  }
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    batch = batches[filling ^ 1];
    is_ready = false;
  }
  size_t length =
      ecg_packet(packet, batch.samples, PACKET_SAMPLES, batch.counter, 1000 * RATE_HZ, boot, batch.flags);
  Serial.write(packet, length);
}
