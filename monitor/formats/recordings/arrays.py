"""Take an ECG that a program holds in memory, such as an array, as a recording."""

from dataclasses import replace
from datetime import datetime, time
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from monitor.engine.checks import numbers
from monitor.errors import InputError
from monitor.events import FloatArray
from monitor.formats.recording import Hints, Recording
from monitor.formats.recordings.content import interval_unit_s, varies_like_intervals
from monitor.formats.recordings.signals import ecg_recording, lone_ecg
from monitor.limits import check_duration, check_rate

NAME = "the array"
PEEK_VALUES = 50_000  # This many are enough to tell samples from intervals.
_FOR_BEATS = (
    "Give beat times in seconds to analyze_beats. For intervals in milliseconds, those are "
    "numpy.cumsum(intervals) / 1000."
)


def open_array(samples: ArrayLike, hints: Hints, started_at: datetime | time | None) -> Recording:
    """Return the samples of one ECG lead as a recording. NaN is a missing sample."""
    if hints.kind not in (None, "ecg") or hints.time_unit is not None:
        raise InputError(f"an array is read only as an ECG's samples. {_FOR_BEATS}")
    if hints.channel is not None:
        raise InputError("an array has no channels. Give only the ECG's column, as in signals[:, 0].")
    if started_at is not None and not isinstance(started_at, datetime):
        raise InputError("an array has no date of its own. Give started_at as a datetime.")
    shape = getattr(samples, "shape", ())
    if len(shape) == 2 and 1 in shape:  # One lead, as wfdb and MNE return it.
        samples = np.ravel(samples)
    values = numbers(samples, "an ECG's samples")
    if not len(values):
        raise InputError(f"{NAME} is empty. Give an ECG's samples.")
    if hints.kind is None and (content := _other_than_ecg(values[:PEEK_VALUES])):
        raise InputError(f'{NAME} looks like {content}. {_FOR_BEATS} If it is an ECG, add kind="ecg".')
    if not isinstance(hints.rate_hz, Real):
        raise InputError(f"{NAME} needs its sample rate as a number, as in analyze(ecg, rate_hz=250).")
    rate_hz = float(hints.rate_hz)
    check_rate(NAME, rate_hz)
    check_duration(NAME, len(values) / rate_hz)
    signals = lone_ecg(Path(NAME), "samples", values, "", rate_hz, ())
    return ecg_recording(replace(signals, started_at=started_at), hints)


def _other_than_ecg(values: FloatArray) -> str | None:
    """Say what the values look like if that is beat times or RR intervals, and otherwise return None."""
    values = values[np.isfinite(values)]
    if len(values) > 2 and (np.diff(values) > 0).all():
        return "beat times"
    unit_s = interval_unit_s(values)
    return "RR intervals" if unit_s and varies_like_intervals(unit_s * values) else None
