"""Measure the live breathing rate against the breathing recorded with sleep-ecg."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import periodogram

from monitor.ecg import BreathingRate, FrontEnd
from monitor.errors import InputError
from monitor.evaluation.datasets.databases import sleep_ecg
from monitor.evaluation.datasets.ecg_records import read_signal
from monitor.evaluation.datasets.folders import Data
from monitor.events import FloatArray, Json
from monitor.training.labelled_night import LabelledNight

BREATHING_CHANNEL = 2  # Airflow or effort, at the ECG's rate.
MINUTE_S = 60.0
TOLERANCE_BPM = 2.0
BAND_HZ = (0.1, 0.5)
PADDING = 8  # Zero-padding by this factor places the recorded peak to an eighth of a breath a minute.
CLEAR_SHARE = 0.5  # The recorded breathing has a clear rate if this much of its power is within tolerance.


class Minute(NamedTuple):
    """The error of the ECG-derived breathing rate in one minute."""

    subject: str
    error_bpm: float  # NaN where the rate was withheld.
    clear: bool  # False for a dead sensor, a sigh, a movement or breathing with no one rate.


def evaluate_breathing(folder: str | Data, *, progress: Callable[[int, int], None] | None = None) -> Json:
    """Measure the share of apnea-free minutes in which the breathing rate is within `TOLERANCE_BPM`.

    A minute whose rate was withheld counts as a miss.
    """
    nights = sleep_ecg(Path(folder) if isinstance(folder, str) else folder)
    minutes: list[Minute] = []
    for done, night in enumerate(nights, 1):
        minutes += _minutes(night)
        if progress:
            progress(done, len(nights))
    if not minutes:
        raise InputError(f"{folder} has no minute that is scored as free of apnea. Check its epochs.csv.")
    groups: dict[str, list[Minute]] = {}
    for minute in minutes:
        groups.setdefault(minute.subject, []).append(minute)
    groups["clear recorded rate"] = [minute for minute in minutes if minute.clear]
    groups["no clear recorded rate"] = [minute for minute in minutes if not minute.clear]
    groups["all"] = minutes
    rows = [{"group": name, **_scores(group)} for name, group in groups.items() if group]
    return {**_scores(minutes), "rows": rows}


def recorded_rate(breathing: FloatArray, rate_hz: float) -> tuple[float, bool]:
    """Return the recorded breathing's spectral peak in breaths a minute, and whether that peak is clear."""
    frequencies_hz, power = periodogram(
        np.nan_to_num(breathing), rate_hz, "hann", PADDING * len(breathing), "linear"
    )
    in_band = (frequencies_hz >= BAND_HZ[0]) & (frequencies_hz <= BAND_HZ[1])
    rates_bpm, power = 60 * frequencies_hz[in_band], power[in_band]
    rate_bpm = round(float(rates_bpm[power.argmax()]), 3)
    return rate_bpm, bool(
        power[np.abs(rates_bpm - rate_bpm) <= TOLERANCE_BPM].sum() > CLEAR_SHARE * power.sum()
    )


def _minutes(night: LabelledNight) -> Iterator[Minute]:
    """Yield the rate's error in each apnea-free minute, using only the ECG up to that minute's end."""
    ends_s = _quiet_minute_ends_s(night)
    if night.ecg is None or not ends_s:
        return
    ecg, rate_hz = read_signal(night.ecg)
    recorded, _ = read_signal(night.ecg, BREATHING_CHANNEL)
    front_end, breathing, fed = FrontEnd(rate_hz), BreathingRate(), 0
    for end_s in ends_s:
        first, last = round((end_s - MINUTE_S) * rate_hz), round(end_s * rate_hz)
        front_end.feed(ecg[fed:last])
        fed = last
        breathing.add(front_end.take_shapes())
        rate_bpm = breathing.rate_bpm(end_s)
        recorded_bpm, clear = recorded_rate(recorded[first:last], rate_hz)
        yield Minute(night.subject, np.nan if rate_bpm is None else rate_bpm - recorded_bpm, clear)


def _quiet_minute_ends_s(night: LabelledNight) -> list[float]:
    """Return the end of each minute that has no apnea. Minutes are counted from the first scored epoch."""
    scored_s, events_s = night.scoring.scored_s, night.scoring.events_s
    if scored_s is None or not len(scored_s):
        return []
    ends_s = np.arange(scored_s.min() + MINUTE_S, scored_s.max() + 1, MINUTE_S)
    return [
        float(end_s)
        for end_s in ends_s
        if not ((events_s[:, 0] < end_s) & (events_s[:, 1] > end_s - MINUTE_S)).any()
    ]


def _scores(minutes: list[Minute]) -> Json:
    """Summarise some minutes: the shares within tolerance and withheld, and the median absolute error."""
    errors_bpm = np.array([minute.error_bpm for minute in minutes])
    given = np.abs(errors_bpm[np.isfinite(errors_bpm)])
    return {
        "minutes": len(errors_bpm),
        "within_2_bpm_pct": round(100 * int((given <= TOLERANCE_BPM).sum()) / len(errors_bpm), 1),
        "withheld_pct": round(100 * (1 - len(given) / len(errors_bpm)), 1),
        "median_error_bpm": round(float(np.median(given)), 2) if len(given) else None,
    }
