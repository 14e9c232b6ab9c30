"""The blocks that go into the engine: the leading signal (ECG or beats), its gaps, and side channels."""

from __future__ import annotations  # So that help() shows types by their short names.

from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, TypeAlias, get_args

import numpy as np

from monitor.events.values import FloatArray

Position: TypeAlias = Literal["back", "side", "front", "upright"]

# The side channels that the engine understands.
SPO2 = "spo2"  # In per cent. NaN or under 50 is no reading.
POSITION = "position"  # An index into `POSITIONS`, for each stretch of about 30 s.
MOVEMENT = "movement"  # How far the acceleration strayed from its mean in that stretch, in milli-g.
POSITIONS: tuple[Position, ...] = get_args(Position)


@dataclass(frozen=True, slots=True, eq=False)
class Samples:
    """The next ECG samples, in any unit. NaN marks a missing one."""

    values: FloatArray
    sample_rate_hz: float  # The true rate as far as it is known, so it may drift from block to block.
    channel: ClassVar[str] = "ecg"


@dataclass(frozen=True, slots=True, eq=False)
class Beats:
    """The next beats of a stream that has no ECG."""

    times_s: FloatArray
    until_s: float  # The stream has reached this time: no later block holds an earlier beat.
    quality: FloatArray | None = None  # From 0 to 1 for each beat. None where the device does not say.
    # For stored beats whose ECG is gone, the three codes of `BeatLabels` as rows. The engine keeps them.
    label_codes: FloatArray | None = field(default=None, kw_only=True)
    channel: ClassVar[str] = "beats"

    def part(self, kept: slice, until_s: float) -> Beats:
        """Return a block of some of these beats, which reaches to `until_s`."""
        quality = None if self.quality is None else self.quality[kept]
        codes = None if self.label_codes is None else self.label_codes[:, kept]
        return Beats(self.times_s[kept], until_s, quality, label_codes=codes)


@dataclass(frozen=True, slots=True)
class Gap:
    """A stretch of `duration_s` seconds with no data.

    Epochs that it leaves unknown are given its `reason`.
    """

    duration_s: float
    reason: str = "no data"


@dataclass(frozen=True, slots=True, eq=False)
class SideSamples:
    """Samples of a side channel, such as SpO2, timed on the clock of the ECG or beats.

    NaN marks a missing sample.
    """

    channel: str
    start_s: float
    values: FloatArray
    sample_rate_hz: float

    @property
    def times_s(self) -> FloatArray:
        return self.start_s + np.arange(len(self.values)) / self.sample_rate_hz

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.values) / self.sample_rate_hz

    def between(self, start_s: float, end_s: float) -> SideSamples:
        """Return the samples that lie at or after `start_s` and before `end_s`."""
        places = (np.array([start_s, end_s]) - self.start_s) * self.sample_rate_hz
        first, last = np.ceil(places - 1e-6).clip(0, len(self.values)).astype(int).tolist()
        return replace(
            self, start_s=self.start_s + first / self.sample_rate_hz, values=self.values[first:last]
        )


# Only the leading signal, `Samples` or `Beats`, and its gaps move a stream's time on.
Block: TypeAlias = Samples | Beats | Gap | SideSamples


@dataclass(frozen=True, slots=True)
class Span:
    """A block with its start and end on the stream's timeline. A side channel's span has zero length."""

    start_s: float
    end_s: float
    block: Block
