// A packet of samples, as docs/protocol.md lays it out. It is plain C, and needs no Arduino.
#pragma once

#include <stddef.h>
#include <stdint.h>

#define PACKET_BYTES(count) (20 + 2 * (count))
#define PACKET_LEAD_OFF 0x01

// Write the low `bytes` bytes of `value`, little-endian, and return the position after them.
static uint8_t *put(uint8_t *at, uint32_t value, int bytes) {
  while (bytes--) {
    *at++ = (uint8_t)value;
    value >>= 8;
  }
  return at;
}

// Encode samples as a packet in `out`, which needs PACKET_BYTES(count) bytes. Returns the length.
size_t ecg_packet(uint8_t *out, const int16_t *samples, uint16_t count, uint32_t counter,
                  uint32_t rate_millihertz, uint8_t boot, uint8_t flags) {
  uint8_t *at = put(out, 0x0101ECA5, 4);  // Sync, version 1, kind 1.
  at = put(put(at, flags, 1), boot, 1);
  at = put(put(put(at, count, 2), counter, 4), rate_millihertz, 4);
  for (uint16_t i = 0; i < count; i++) at = put(at, (uint16_t)samples[i], 2);

  uint32_t crc = 0xFFFFFFFF;
  for (const uint8_t *byte = out; byte < at; byte++) {
    crc ^= *byte;
    for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320 : 0);
  }
  return (size_t)(put(at, ~crc, 4) - out);
}
