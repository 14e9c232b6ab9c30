"""The last minute of ECG, taken on a timer, and its packets as docs/protocol.md lays them out."""

import os
import struct
import time
from array import array
from binascii import crc32

import board

PERIOD_MS = 4  # 250 Hz
PACKET_SAMPLES = 50
PACKETS_A_SECOND = 1000 // (PERIOD_MS * PACKET_SAMPLES)
KEPT_PACKETS = 60 * PACKETS_A_SECOND
SLOTS = KEPT_PACKETS + PACKETS_A_SECOND  # With room for the timer to write while the oldest is read.
# Garbage collection can delay the timer. Up to this many missed samples are filled by repeating a value. With
# more, their packet is dropped.
MOST_REPEATS = 6

LEAD_OFF, KEEPS_BACKLOG = 0x01, 0x02  # A packet's flags.
LOST = 0x80  # Marks a packet that is not to be sent.


class Sampler:
    """Keeps the last minute of ECG as packets, numbered from 0. `made` counts the complete ones."""

    def __init__(self) -> None:
        self.made = 0
        self._samples = array("h", range(SLOTS * PACKET_SAMPLES))  # A range is not first built in memory.
        self._flags = bytearray(SLOTS)
        self._count = 0  # The samples so far in the packet that is being filled.
        self._due_us: int | None = None
        self._boot = os.urandom(1)[0]
        board.every(PERIOD_MS, self._tick)

    @property
    def oldest(self) -> int:
        return max(self.made - KEPT_PACKETS, 0)

    def packet(self, number: int) -> bytes:
        """Encode packet `number`, from `oldest` on. If its samples were lost it is empty, leaving a gap."""
        slot = number % SLOTS
        if self._flags[slot] & LOST:
            return b""
        flags, counter = self._flags[slot] | KEEPS_BACKLOG, number * PACKET_SAMPLES & 0xFFFFFFFF
        rate_millihertz = 1_000_000 // PERIOD_MS
        header = struct.pack("<BBBBHII", 1, 1, flags, self._boot, PACKET_SAMPLES, counter, rate_millihertz)
        first = slot * PACKET_SAMPLES
        body = b"\xa5\xec" + header + bytes(memoryview(self._samples)[first : first + PACKET_SAMPLES])
        return body + struct.pack("<I", crc32(body))

    def _tick(self, now_us: int) -> None:
        """Take the samples that the clock says are due. It allocates nothing, as an interrupt must not."""
        period_us = 1000 * PERIOD_MS
        due_us = now_us if self._due_us is None else self._due_us
        owed = 1 + (time.ticks_diff(now_us, due_us) + period_us // 2) // period_us
        if owed < 1:  # Calls that were held up come in a burst.
            return
        self._due_us = time.ticks_add(due_us, owed * period_us)
        value = board.read()
        flags = (LEAD_OFF if board.is_lead_off() else 0) | (LOST if owed > 1 + MOST_REPEATS else 0)
        for _ in range(owed):
            slot = self.made % SLOTS
            self._samples[slot * PACKET_SAMPLES + self._count] = value
            self._flags[slot] = flags | (self._flags[slot] if self._count else 0)
            self._count += 1
            if self._count == PACKET_SAMPLES:
                self._count = 0
                self.made += 1
