"""Decode and time one device's messages, and report its blocks and the state of its link."""

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from monitor.channels.side_timing import SideChannels
from monitor.errors import InputError
from monitor.events import Block, Link, LinkState, Samples
from monitor.limits import MAX_LINK_RATE_HZ, MIN_RATE_HZ
from monitor.sources.rate_check import IN_DOUBT, RateCheck
from monitor.sources.wire.decoders import Decoder
from monitor.timebase.chunk import Chunk
from monitor.timebase.ordering import Ordering
from monitor.timebase.placement import Placement
from monitor.timebase.rate import RateMeter, StampedFrames, StampedSamples

QUIET_S = 1.0  # After this much quiet, a stage that is still learning the stream uses what it has.
GARBAGE_S = 3.0  # Unreadable data must last this long to be an error. Boot messages are briefer.
BOOT_BYTES = 4096  # More bytes than a board's boot messages fill.


@dataclass(frozen=True)
class Expectations:
    """The sample rate, speed and tolerated silence that the user has set for the devices."""

    rate_hz: float | None = None
    speed: float = 1.0
    silence_s: float = 10.0

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not MIN_RATE_HZ <= self.rate_hz <= MAX_LINK_RATE_HZ:
            raise InputError(f"give a sample rate from {MIN_RATE_HZ:.0f} to {MAX_LINK_RATE_HZ:,.0f} Hz.")
        if not self.speed > 0:
            raise InputError("give a speed above 0.")


class Device:
    """The pipeline for one device: decoding, ordering, finding and checking the rate, and placement.

    It reads no clock. The caller passes the time in, so a whole night can be tested in seconds.
    """

    def __init__(self, decoder: Decoder, expected: Expectations, now_s: float) -> None:
        self.dropped = 0  # Messages that never reached `receive`.
        self.note = ""  # The transport's remark about the device, shown beside its state.
        self.battery_pct: int | None = None
        self.heard_s = now_s  # When something readable last arrived.
        self._decoder = decoder
        self._stamped_samples = StampedSamples(expected.rate_hz)
        self._stamped_frames = StampedFrames()
        self._ordering = Ordering()
        self._meter = RateMeter(expected.rate_hz, expected.speed)
        self._check = RateCheck(expected.speed)
        self._sides = SideChannels(expected.speed)
        self._placement = Placement(expected.speed, expected.silence_s, on_placed=self._sides.mark)
        self._earlier_malformed = 0
        self._received_s = self._connected_s = now_s
        self._first_received_s = math.inf
        self._received_bytes = 0
        self._has_spoken = self._has_delivered = self._lead_off = False
        self._flushed, self._finished = True, False
        self._side_heard_s = -math.inf
        self._numbered = 0

    @property
    def position_s(self) -> float:
        return self._placement.position_s

    def receive(self, data: bytes, now_s: float) -> None:
        """Decode bytes that arrived at `now_s`, and pass their chunks down the pipeline."""
        # A reading thread can stamp its first bytes before the loop has heard of the connection.
        self._connected_s = min(self._connected_s, now_s)
        chunks = self._decoder.feed(data)
        # A side channel says nothing of whether the heart's signal flows.
        if not chunks or not all(chunk.side_channel for chunk in chunks):
            self._received_s, self._flushed = now_s, False
            self._first_received_s = min(self._first_received_s, now_s)
            self._received_bytes += len(data)
        for chunk in chunks:
            if chunk.side_channel:
                chunk.number, chunk.arrived_s, self._side_heard_s = self._next_number(), now_s, now_s
                self._sides.add(chunk)
            else:
                self._add(chunk)

    def reconnect(self, decoder: Decoder, now_s: float) -> None:
        """Switch to a new connection's decoder, abandoning any half-read line or packet."""
        self._flush_first_stages()
        self._earlier_malformed += self._decoder.malformed
        self._decoder, self._connected_s = decoder, now_s

    def interrupt(self, reason: str) -> None:
        """Note that data may have been lost here for `reason`, after passing on samples that were held."""
        self._assign_rate(self._stamped_samples.settle())
        self._place(self._check.release())
        self._placement.interrupt(reason)

    def tick(self, now_s: float) -> None:
        """Advance to `now_s`: release chunks that have waited long enough, and fill silence with gaps.

        Everything that arrived before `now_s` must have been received.
        """
        quiet_s = now_s - self._received_s
        if quiet_s > QUIET_S and not self._flushed:
            self._flush_first_stages()
            self._check_rate(self._meter.flush(final=False))
        self._assign_rate(self._ordering.expire(now_s))
        if quiet_s > self._placement.patience_s:
            self._check_rate(self._meter.flush(final=True))
            self._place(self._check.release())
        if not self._check.is_holding:
            self._placement.tick(now_s)

    def _next_number(self) -> int:
        self._numbered += 1
        return self._numbered - 1

    def finish(self) -> None:
        """End the stream, and flush every stage so that `take` returns all that is left."""
        self._flush_first_stages()
        self._assign_rate(self._ordering.expire(math.inf))
        self._check_rate(self._meter.flush(final=True))
        self._place(self._check.release())
        self._placement.flush()
        self._finished = True

    def take(self) -> list[tuple[Block, float]]:
        """Return the blocks made since the last call, each with its arrival time.

        Consecutive samples are joined to save calls to the engine, and take the earliest arrival time. The
        device's first block is not joined, since its arrival time sets the night's start. Side channels come
        before the other blocks, so that the engine has them when it closes their epochs.
        """
        blocks = self._placement.take()
        alone = 0 if self._has_delivered else 1
        self._has_delivered |= bool(blocks)
        sides = self._sides.take(self.position_s, self._finished)
        if len(blocks) < 2 and not sides:
            return blocks
        arrived_s = blocks[0][1] if blocks else max(self._received_s, self._side_heard_s)
        joined = blocks[:alone] + [(side, arrived_s) for side in sides]
        for rate_hz, group in groupby(
            blocks[alone:], key=lambda pair: getattr(pair[0], "sample_rate_hz", None)
        ):
            run = list(group)
            if rate_hz is not None:
                values = np.concatenate([block.values for block, _ in run if isinstance(block, Samples)])
                run = [(Samples(values, rate_hz), run[0][1])]
            joined += run
        return joined

    def mistake(self, now_s: float) -> str:
        """Describe the setup error that keeps this device from giving data, or return "" if none is sure."""
        if self.position_s:
            return ""
        if self._meter.hopeless:
            return self._meter.problem
        until_s = now_s if self._received_bytes > BOOT_BYTES else self._received_s
        is_lasting = until_s - self._first_received_s > GARBAGE_S
        return self._decoder.hint if self._decoder.hopeless and is_lasting and not self._has_spoken else ""

    def link(self, connection: Link, now_s: float) -> Link:
        """Return the device's state and counts, given the state of the connection that it arrives on."""
        state, detail = connection.state, connection.detail
        if connection.state == "live":
            state, detail = self._state(now_s)
            if self.note:
                detail = f"{detail}; {self.note}" if detail else self.note
        stages = self._ordering, self._meter, self._check, self._placement, self._sides
        return Link(
            state,
            detail,
            connection.reconnects,
            self._placement.lost,
            self.dropped + sum(stage.discarded for stage in stages),
            self._earlier_malformed + self._decoder.malformed + self._stamped_samples.counts.skipped,
            battery_pct=self.battery_pct,
            needs_mending=connection.needs_mending,
        )

    def _state(self, now_s: float) -> tuple[LinkState, str]:
        """Return the device's state on a live connection, with a detail for the user."""
        problem = self._meter.problem or self._stamped_samples.problem
        since_s = self.heard_s if self._has_spoken else self._connected_s
        if now_s - since_s > self._placement.patience_s:
            has_sides = now_s - self._side_heard_s < self._placement.patience_s
            lack = (
                "SpO2 or acceleration arrives, but no ECG or RR"
                if has_sides
                else "connected, but no data arrives"
            )
            return "silent", problem or self._decoder.hint or lack
        if self._lead_off:
            return "lead-off", "an electrode is off the skin"
        if not self.position_s or self.heard_s < self._connected_s:
            waiting = "measuring the sample rate" if self._meter.is_measuring else "waiting for data"
            return "connecting", problem or self._decoder.hint or waiting
        if self._check.is_holding or self._check.note:
            return "live", self._check.note or "checking the sample rate"
        if mismatch := self._placement.mismatch:
            return "live", f"data arrives {'slower' if mismatch > 1 else 'faster'} than its rate says"
        return "live", ""

    def _flush_first_stages(self) -> None:
        """Flush the first stages of the pipeline: the decoder and the resampling of timestamped samples."""
        self._flushed = True
        for chunk in self._decoder.flush():
            self._add(chunk)
        self._assign_rate(self._stamped_samples.settle())

    def _add(self, chunk: Chunk) -> None:
        """Pass a chunk of ECG or RR intervals through the stages that its timestamps or counter call for."""
        chunk.number = self._next_number()
        chunk.arrived_s = self.heard_s = self._received_s
        self._has_spoken, self._lead_off = True, chunk.lead_off
        if chunk.takes_over:
            self._assign_rate(self._ordering.expire(math.inf))
        if chunk.stamps is not None:
            self._assign_rate(self._stamped_samples.add(chunk))
            return
        if chunk.lead_off:
            self._assign_rate(self._stamped_samples.settle())
        if chunk.end_time_s is not None:
            self._stamped_frames.time(chunk)
        can_be_ordered = chunk.counter is not None and len(chunk.values) > 0
        self._assign_rate(self._ordering.add(chunk) if can_be_ordered else [chunk])

    def _assign_rate(self, chunks: list[Chunk]) -> None:
        """Pass ordered chunks to the rate meter, and on to the later stages."""
        for chunk in chunks:
            self._check_rate(self._meter.add(chunk))

    def _check_rate(self, chunks: list[Chunk]) -> None:
        """Pass chunks to the rate check, unless their rate was measured, and on to placement."""
        self._placement.rate_is_measured = self._meter.measured
        for chunk in chunks:
            self._place([chunk] if self._meter.measured else self._check.add(chunk))

    def _place(self, chunks: list[Chunk]) -> None:
        """Put chunks on the timeline, and mark an interruption while the sample rate is in doubt."""
        for chunk in chunks:
            self._placement.add(chunk)
        if self._check.in_doubt:
            self._placement.interrupt(IN_DOUBT)
