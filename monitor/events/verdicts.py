"""The events that come out of the engine: beats, their shapes, and verdicts."""

from __future__ import annotations  # So that help() shows types by their short names.

from dataclasses import dataclass, field, fields
from typing import Literal, TypeAlias

import numpy as np

from monitor.events.blocks import Position
from monitor.events.rhythm import BeatLabels
from monitor.events.values import FloatArray, Json, rounded

Label: TypeAlias = Literal["apnea", "normal", "unknown"]


@dataclass(frozen=True, slots=True)
class Beat:
    """One heartbeat.

    `time_s`: seconds from the start of the stream.
    `quality`: from 0, indistinguishable from noise, to 1, a clean QRS complex.
    """

    time_s: float
    quality: float = 1.0

    def as_json(self) -> Json:
        return {"time_s": round(self.time_s, 4), "quality": round(self.quality, 2)}


@dataclass(frozen=True, slots=True)
class DoubledBeat:
    """A beat that was taken out of a list, because it only repeats the beat before it. It is no `Beat`.

    `time_s`: seconds from the start of the stream.
    `delay_s`: seconds since the true beat.
    """

    time_s: float
    delay_s: float


@dataclass(frozen=True, slots=True, eq=False)
class BeatShapes:
    """Measures of beats that breathing modulates, one array each. NaN for a poor beat.

    `times_s`: in seconds, equal to the `time_s` of beats that have been reported.
    `amplitude`: the height of the main wave, in the ECG's unit. The areas are in that unit times seconds.
    `qrs_area`: the area of the QRS complex, with both sides of the baseline counted as positive.
    `qrst_area`: from the start of the QRS complex to the end of the T wave.
    `rr_area`: from the previous R wave to this one.
    """

    times_s: FloatArray
    amplitude: FloatArray
    qrs_area: FloatArray
    qrst_area: FloatArray
    rr_area: FloatArray

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BeatShapes) and all(
            np.array_equal(getattr(self, part.name), getattr(other, part.name), equal_nan=True)
            for part in fields(self)
        )


@dataclass(frozen=True, slots=True)
class Vitals:
    """What the heart and the signal were doing. None where a value could not be measured."""

    heart_rate_bpm: float | None = None
    rmssd_ms: float | None = None
    sdnn_ms: float | None = None
    breathing_rate_bpm: float | None = None
    quality: float = 0.0  # From 0, no usable signal, to 1.
    cleaned_intervals: int = 0  # RR intervals set aside as missed, extra or ectopic beats.

    def as_json(self) -> Json:
        return {
            "heart_rate_bpm": rounded(self.heart_rate_bpm, 1),
            "rmssd_ms": rounded(self.rmssd_ms, 1),
            "sdnn_ms": rounded(self.sdnn_ms, 1),
            "breathing_rate_bpm": rounded(self.breathing_rate_bpm, 1),
            "quality": round(self.quality, 2),
            "cleaned_intervals": self.cleaned_intervals,
        }


@dataclass(frozen=True, slots=True)
class Epoch:
    """The verdict on one epoch.

    `start_s`: seconds from the start of the stream.
    `duration_s`: in seconds. Only the last epoch of a stream can be shorter than the rest.
    `label`: "apnea", "normal" or "unknown".
    `score`: above zero for apnea. None for unknown.
    `probability`: the calibrated probability of apnea, from 0 to 1. None for unknown.
    `reason`: why the label is unknown, in a few plain words.
    `vitals`: heart and breathing rates per minute, RMSSD and SDNN in milliseconds, and quality from 0 to 1.
    Each is also an attribute of the epoch itself, under its name in the JSON, such as `rmssd_ms`.
    `surges_s`: the peaks of its cyclic surges of heart rate, in seconds from its start. None for unknown,
    and in a night that release 0.1.0 judged. `surges` is their number.

    These come from the side channels, and are None without them:
    `lowest_spo2`: in per cent.
    `position`: "back", "side", "front" or "upright".
    `movement_mg`: how far the acceleration strayed from its mean, in milli-g.
    """

    start_s: float
    duration_s: float
    label: Label
    score: float | None = None
    probability: float | None = None
    reason: str | None = None
    vitals: Vitals = Vitals()
    lowest_spo2: float | None = field(default=None, kw_only=True)
    position: Position | None = field(default=None, kw_only=True)
    movement_mg: float | None = field(default=None, kw_only=True)
    surges_s: tuple[float, ...] | None = field(default=None, kw_only=True)

    @property
    def heart_rate_bpm(self) -> float | None:
        return self.vitals.heart_rate_bpm

    @property
    def rmssd_ms(self) -> float | None:
        return self.vitals.rmssd_ms

    @property
    def sdnn_ms(self) -> float | None:
        return self.vitals.sdnn_ms

    @property
    def breathing_rate_bpm(self) -> float | None:
        return self.vitals.breathing_rate_bpm

    @property
    def quality(self) -> float:
        return self.vitals.quality

    @property
    def cleaned_intervals(self) -> int:
        return self.vitals.cleaned_intervals

    @property
    def surges(self) -> int | None:
        return None if self.surges_s is None else len(self.surges_s)

    def as_json(self) -> Json:
        return {
            **_verdict_json(self),
            **self.vitals.as_json(),
            "lowest_spo2": rounded(self.lowest_spo2, 1),
            "position": self.position,
            "movement_mg": rounded(self.movement_mg, 1),
            "surges": self.surges,
        }


@dataclass(frozen=True, slots=True)
class EarlyVerdict:
    """A provisional verdict, given as its epoch ends. The `Epoch` with the same start replaces it.

    `start_s`, `duration_s`: in seconds, from the start of the stream.
    `label`, `score`, `probability`, `reason`: as in `Epoch`.
    """

    start_s: float
    duration_s: float
    label: Label
    score: float | None = None
    probability: float | None = None
    reason: str | None = None

    def as_json(self) -> Json:
        return _verdict_json(self)


def _verdict_json(verdict: Epoch | EarlyVerdict) -> Json:
    """Return the JSON fields that `Epoch` and `EarlyVerdict` share."""
    return {
        "start_s": verdict.start_s,
        "duration_s": round(verdict.duration_s, 3),
        "label": verdict.label,
        "score": verdict.score,
        "probability": rounded(verdict.probability, 4),
        "reason": verdict.reason,
    }


Event: TypeAlias = Beat | BeatShapes | BeatLabels | DoubledBeat | Epoch | EarlyVerdict
