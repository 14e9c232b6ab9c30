"""What the wearable's sensor picks up: a sleeper or a recording, cut into the frames that it sends."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from firmware_sim.sleeper import simulate_sleeper
from firmware_sim.synthesis import synthesize_ecg
from monitor.events import Beats, FloatArray, Gap, Samples
from monitor.formats.recording import Recording

LONGEST_SENT_RR_S = 10.0  # A longer interval is a gap in the recording, which a strap does not report.
GAP_BLOCK_S = 60.0
ACCELERATION_HZ = 25


@dataclass(frozen=True, slots=True)
class Frame:
    """The ECG samples or the RR interval that go into one message."""

    end_s: float  # True time, from the start.
    values: FloatArray  # Samples, NaN where the electrodes are off, or RR intervals in seconds.


@dataclass(frozen=True, slots=True)
class SideFrame:
    """One second of SpO2 or acceleration."""

    name: str
    start_s: float
    values: FloatArray
    rate_hz: float


@dataclass(frozen=True)
class Wearer:
    """The source of the device's signal: a recording, or the simulated sleeper if there is none."""

    duration_s: float
    seed: int = 0
    recording: Recording | None = None

    def sample_frames(self, true_rate_hz: float, frame_size: int) -> Iterator[Frame]:
        """Yield the ECG at `true_rate_hz` in frames of `frame_size` samples. The last may be shorter."""
        sent, limit = 0, round(self.duration_s * true_rate_hz)
        rest = np.empty(0)
        for block in self._ecg(true_rate_hz):
            rest = np.concatenate([rest, block])[: limit - sent]
            whole = len(rest) - len(rest) % frame_size
            for values in rest[:whole].reshape(-1, frame_size):
                sent += frame_size
                yield Frame(sent / true_rate_hz, values)
            rest = rest[whole:]
            if sent + len(rest) >= limit:
                break
        if len(rest):
            yield Frame((sent + len(rest)) / true_rate_hz, rest)

    def interval_frames(self) -> Iterator[Frame]:
        """Yield a frame for each RR interval, as a chest strap reports them."""
        beats_s = self._beat_times_s()
        beats_s = np.round(beats_s[beats_s <= self.duration_s], 3)  # So that whole milliseconds add up.
        for end_s, interval_s in zip(beats_s[1:], np.diff(beats_s), strict=True):
            if 0 < interval_s <= LONGEST_SENT_RR_S:
                yield Frame(float(end_s), np.array([interval_s]))

    def side_frames(self, with_spo2: bool, with_acceleration: bool) -> Iterator[SideFrame]:
        """Yield the simulated sleeper's SpO2 and acceleration, one frame of each chosen kind a second."""
        sleeper = simulate_sleeper(self.duration_s, self.seed)
        spo2 = sleeper.spo2(np.arange(math.floor(self.duration_s), dtype=np.float64))
        for second in range(len(spo2)):
            if with_spo2:
                yield SideFrame("spo2", second, spo2[second : second + 1], 1)
            if with_acceleration:
                xyz_mg = sleeper.acceleration_mg(second + np.arange(ACCELERATION_HZ) / ACCELERATION_HZ)
                yield SideFrame("acc", second, xyz_mg, ACCELERATION_HZ)

    def _ecg(self, rate_hz: float) -> Iterator[FloatArray]:
        """Return blocks of ECG at `rate_hz`: the recording's own, or else synthesised around beat times."""
        if self.recording is None:
            sleeper = simulate_sleeper(self.duration_s, self.seed)
            return synthesize_ecg(
                sleeper.beat_times_s, rate_hz, self.duration_s, seed=self.seed, breathing=sleeper.breathing
            )
        if self.recording.sample_rate_hz is None:
            beats_s = self._beat_times_s()
            end_s = min(self.duration_s, beats_s.max(initial=0) + 1)
            return synthesize_ecg(beats_s, rate_hz, end_s, seed=self.seed)
        blocks = _samples(self.recording, self.recording.sample_rate_hz)
        step = self.recording.sample_rate_hz / rate_hz
        return blocks if step == 1 else _resampled(blocks, step)

    def _beat_times_s(self) -> FloatArray:
        """Return the beat times, whether simulated, read from the recording or detected in its ECG."""
        if self.recording is None:
            return simulate_sleeper(self.duration_s, self.seed).beat_times_s
        if self.recording.sample_rate_hz is None:
            found = [block.times_s for block in self.recording.blocks() if isinstance(block, Beats)]
            return np.concatenate([np.empty(0), *found])
        from monitor.ecg import BeatDetector

        detector = BeatDetector(self.recording.sample_rate_hz)
        found = [detector.feed(block) for block in _samples(self.recording, self.recording.sample_rate_hz)]
        return np.concatenate([*found, detector.finish()])


def _samples(recording: Recording, rate_hz: float) -> Iterator[FloatArray]:
    """Yield a recording's ECG samples in blocks, with its gaps filled by NaN."""
    for block in recording.blocks():
        if isinstance(block, Samples):
            yield block.values
        elif isinstance(block, Gap):
            count, most = round(block.duration_s * rate_hz), round(GAP_BLOCK_S * rate_hz)
            for done in range(0, count, most):
                yield np.full(min(most, count - done), np.nan)


def _resampled(blocks: Iterable[FloatArray], step: float) -> Iterator[FloatArray]:
    """Resample blocks linearly to one sample every `step` old ones, as an ADC at another rate would."""
    first = made = 0
    last = np.empty(0)
    for block in blocks:
        values = np.concatenate([last, block])
        if len(values):
            end = int((first + len(values) - 1) / step) + 1
            yield np.interp(np.arange(made, end) * step - first, np.arange(len(values)), values)
            first, made, last = first + len(values) - 1, end, values[-1:]
