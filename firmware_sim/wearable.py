"""The device: its ADC, its clock and its firmware."""

import itertools
import math
import random
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from firmware_sim.encoders import ENCODERS, Reading, side_message
from firmware_sim.faults import Faults, Message, is_during, over_bad_link
from firmware_sim.sensor import Frame, SideFrame, Wearer
from monitor.events import FloatArray, IntArray

MAX_FRAME_SAMPLES = 1024
GAIN_FROM_S = 10.0
ADC_HEADROOM = 3.0  # The ADC's range either way, as a multiple of the tallest wave at the start.
MOTION_SIZE = 1.5  # A motion artefact's standard deviation, as a multiple of that wave.
MOTION_STEP_S = 0.04
DISTINCT_SLEEPERS = 8  # Further devices share their signals, which keeps a ward cheap to simulate.


@dataclass(frozen=True)
class Wearable:
    wire_format: str = "packets"
    rate_hz: float = 250.0  # The sample rate that the device believes it has.
    drift: float = 0.0  # How much faster its clock really runs, as a share.
    adc_bits: int | None = None  # None sends the values as they are.
    frame_s: float = 0.25
    faults: Faults = field(default_factory=Faults)
    mishaps_per_hour: float = 0.0
    spo2: bool = False
    acceleration: bool = False

    def play(self, wearer: Wearer, devices: int = 1) -> list[Iterator[Message]]:
        """Return an iterator for each device, which yields its messages in order of time."""
        kinds = min(devices, 1 if wearer.recording else DISTINCT_SLEEPERS)
        signals = []  # For each distinct sleeper, a copy of the frames for each device that plays them.
        for kind in range(kinds):
            frames = self._frames(replace(wearer, seed=wearer.seed + kind))
            copies = len(range(kind, devices, kinds))
            signals.append(list(itertools.tee(frames, copies)))
        return [
            self._messages(
                signals[index % kinds].pop(),
                replace(wearer, seed=wearer.seed + index % kinds),
                random.Random(f"{wearer.seed} {index}"),
            )
            for index in range(devices)
        ]

    @property
    def _sends_intervals(self) -> bool:
        return self.wire_format.startswith("rr-")

    def _frames(self, wearer: Wearer) -> Iterator[Frame]:
        if self._sends_intervals:
            return wearer.interval_frames()
        size = min(max(round(self.frame_s * self.rate_hz), 1), MAX_FRAME_SAMPLES)
        return wearer.sample_frames(self.rate_hz * (1 + self.drift), size)

    def _messages(self, frames: Iterator[Frame], wearer: Wearer, rng: random.Random) -> Iterator[Message]:
        """Return one device's messages as they arrive, after the faults of the device and its link."""
        faults = self.faults.with_mishaps(self.mishaps_per_hour, wearer.duration_s, rng)
        has_sides = self.spo2 or self.acceleration
        sides = wearer.side_frames(self.spo2, self.acceleration) if has_sides else iter(())
        return over_bad_link(self._firmware(frames, sides, faults, rng), faults, rng)

    def _firmware(
        self, frames: Iterator[Frame], sides: Iterator[SideFrame], faults: Faults, rng: random.Random
    ) -> Iterator[Message]:
        """Encode frames and side channels as messages, with the spells of restart, lead-off and motion."""
        encode = ENCODERS[self.wire_format]
        first = list(itertools.islice(frames, math.ceil(GAIN_FROM_S / self.frame_s)))
        middle, peak = _middle_and_peak(frame.values for frame in first)
        restarts_s = sorted(spell.start_s for spell in faults.restart)
        counter, boot = 0, rng.randrange(256)
        side, end_s = next(sides, None), 0.0
        begun: deque[tuple[SideFrame, Reading]] = deque()  # Each is sent once its second is over.
        for frame in itertools.chain(first, frames):
            while restarts_s and frame.end_s > restarts_s[0]:
                restarts_s.pop(0)
                counter, boot = 0, (boot + 1) % 256
                begun.clear()
            start_s, end_s = end_s, frame.end_s
            while side and side.start_s < end_s:
                count = counter + int(len(frame.values) * (side.start_s - start_s) / (end_s - start_s))
                rate_hz = side.rate_hz / (1 + self.drift)
                begun.append((side, Reading(np.rint(side.values).astype(np.int64), count, boot, rate_hz)))
                side = next(sides, None)
            if is_during(faults.restart, frame.end_s):
                begun.clear()
                continue
            values = frame.values
            lead_off = is_during(faults.lead_off, frame.end_s) or math.isnan(values.sum())
            if is_during(faults.motion, frame.end_s):
                values = self._shaken(values, peak, rng)
            if self._sends_intervals:
                sent: FloatArray | IntArray = np.rint(values * 1000 * (1 + self.drift)).astype(np.int64)
            else:
                sent = self._converted(np.full(len(values), middle) if lead_off else values, middle, peak)
            yield Message(frame.end_s, encode(Reading(sent, counter, boot, self.rate_hz, lead_off)))
            counter += len(values)
            while begun and begun[0][0].start_s + 1 <= end_s:
                whole, reading = begun.popleft()
                yield Message(end_s, side_message(whole.name, reading, self.wire_format.endswith("json")))

    def _shaken(self, values: FloatArray, peak: float, rng: random.Random) -> FloatArray:
        """Return the values with a motion artefact: noise on samples, or a random factor on intervals."""
        if self._sends_intervals:
            return values * rng.uniform(0.5, 1.5)
        jolts = [rng.gauss(0, MOTION_SIZE * peak) for _ in range(round(self.frame_s / MOTION_STEP_S) + 2)]
        return values + np.interp(np.linspace(0, len(jolts) - 1, len(values)), range(len(jolts)), jolts)

    def _converted(self, values: FloatArray, middle: float, peak: float) -> FloatArray | IntArray:
        """Convert samples to unsigned ADC counts about mid-scale, as `analogRead` gives them.

        With no `adc_bits`, they are returned unchanged.
        """
        if self.adc_bits is None:
            return values
        half = 2 ** (self.adc_bits - 1)
        counts: FloatArray = (values - middle) * (half / (ADC_HEADROOM * peak)) + (half + 0.5)
        return counts.clip(0, 2 * half - 1).astype(np.int64)


def _middle_and_peak(frames: Iterable[FloatArray]) -> tuple[float, float]:
    """Return the median of the samples and their largest distance from it, which set the ADC's gain."""
    values = np.concatenate([np.empty(0), *frames])
    values = values[~np.isnan(values)]
    middle = float(np.median(values)) if len(values) else 0.0
    return middle, float(np.abs(values - middle).max(initial=0)) or 1.0
