"""Measure the outcome on what people bring from home: healthy hearts, other sensors and whole days."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np

from monitor.analysis import analyze_recording
from monitor.evaluation.datasets.databases import training_nights
from monitor.evaluation.datasets.folders import (
    HOLTER_DAYS,
    YOUNG_SLEEPERS,
    Data,
    database_folder,
    those_there,
)
from monitor.evaluation.judging import outcome_counts
from monitor.evaluation.metrics import percent
from monitor.events import Beats, FloatArray, Json, Summary
from monitor.formats import list_recordings, open_recording
from monitor.hrv.intervals import MAX_RR_S
from monitor.model import Model
from monitor.night import analyze_blocks
from monitor.night.assessment import HOUR_S
from monitor.night.cautions import AVERAGED, JITTERY
from monitor.training.labelled_night import HEALTHY, PATIENT, LabelledNight
from monitor.training.progress import Progress, Steps

JITTERS_MS = (10, 15, 20, 30)
AVERAGED_BEATS = (4, 8, 16)
ASLEEP_H = 9  # The stretch of this many hours with the slowest heart is taken as a Holter day's sleep.
NOT_HELD_OUT = "These nights trained the bundled model, so this shows what changes, and not accuracy."
TURNED_WRONG = (
    "A night has turned wrong where it became unlikely in a patient, or likely in a healthy sleeper."
)


def evaluate_healthy(data: Data, model: Model, progress: Progress = None) -> Json:
    """Count how often people with no known apnea are told that it is likely.

    None of them had a sleep study.
    """
    young, days = those_there(
        data, lambda data: _files(data, YOUNG_SLEEPERS), lambda data: _files(data, HOLTER_DAYS)
    )
    steps, rows, records = Steps(progress, len(young) + len(days)), [], []
    for group, paths in ("young sleepers", young), ("Holter days", days):
        nights = {
            path.name: analyze_recording(open_recording(path), model).summary for path in steps.over(paths)
        }
        records += [_record(name, night) for name, night in nights.items()]
        if nights:
            rows.append(
                {"group": group, **outcome_counts(nights.values()), **_flagged(list(nights.values()))}
            )
    note = "Nobody here had a sleep study, and some of the older adults will have apnea."
    return {"rows": rows, "notes": [note], "records": records}


def evaluate_intervals(data: Data, model: Model, progress: Progress = None) -> Json:
    """Count how the training nights' outcomes change when their intervals are jittered or averaged.

    That imitates an optical sensor, and an app that smooths its readings.
    """
    nights = [night for night in training_nights(data) if night.ahi_group in (PATIENT, HEALTHY)]
    results: dict[tuple[str, str | None], list[tuple[Summary, Summary]]] = {}
    for seed, night in enumerate(Steps(progress, len(nights)).over(nights)):
        judged = {name: summary_of(times_s, model) for name, times_s in _sensors(night.beat_times_s, seed)}
        as_recorded = next(iter(judged.values()))
        for name, summary in judged.items():
            results.setdefault((name, night.ahi_group), []).append((as_recorded, summary))
    rows = []
    for (name, group), pairs in sorted(results.items(), key=lambda item: item[0][1] != PATIENT):
        changed = [after for _, after in pairs]
        rows.append(
            {
                "intervals": name,
                "scored_ahi": group,
                **outcome_counts(changed),
                "turned_wrong": turned_wrong(pairs, group),
                **_flagged(changed),
            }
        )
    return {"rows": rows, "notes": [TURNED_WRONG, NOT_HELD_OUT]}


def evaluate_days(data: Data, model: Model, progress: Progress = None) -> Json:
    """Count how the training nights' outcomes change when each is set among a Holter day's waking hours.

    The engine is given no clock or body position.
    """
    nights = [night for night in training_nights(data) if night.ahi_bounds]
    days = [_waking_intervals(path, model) for path in _files(data, HOLTER_DAYS)]
    places = {"as in the Holter's day": None, "after all of them": 1.0, "before all of them": 0.0}
    pairs: dict[str, list[tuple[LabelledNight, Summary, Summary]]] = {name: [] for name in places}
    records = []
    for night, (waking_s, asleep_at) in zip(Steps(progress, len(nights)).over(nights), cycle(days)):
        alone = summary_of(night.beat_times_s, model)
        for name, share in places.items():
            before_s, after_s = np.split(
                waking_s, [asleep_at if share is None else int(share * len(waking_s))]
            )
            rr_s = np.concatenate([before_s, np.diff(night.beat_times_s, prepend=0.0), after_s])
            in_day = summary_of(np.cumsum(rr_s), model)
            pairs[name].append((night, alone, in_day))
            records.append({**_record(night.name, in_day), "place": name, "alone": alone.screening})
    rows = [_day_row(name, [one for one in own if one[1].screening]) for name, own in pairs.items()]
    note = f"Waking hours are a Holter's day less the {ASLEEP_H} hours in which its heart was slowest."
    return {"rows": rows, "notes": [note, NOT_HELD_OUT], "records": records}


def summary_of(times_s: FloatArray, model: Model) -> Summary:
    """Judge a list of beat times, and return the night's summary."""
    return analyze_blocks([Beats(times_s, float(times_s[-1]))], None, model).summary


def turned_wrong(pairs: Sequence[tuple[Summary, Summary]], group: str | None) -> int:
    """Count the nights whose outcome is the wrong one for their AHI group only in the second of a pair."""
    wrong = "unlikely" if group == PATIENT else "likely"
    return sum(before.screening != wrong and after.screening == wrong for before, after in pairs)


def jittered(times_s: FloatArray, jitter_ms: float, seed: int = 0) -> FloatArray:
    """Return the beat times with Gaussian noise added to each."""
    noise_s = np.random.default_rng(seed).normal(0, jitter_ms / 1000, len(times_s))
    return np.sort(np.maximum(times_s + noise_s, 0.0))


def averaged(times_s: FloatArray, beats: int) -> FloatArray:
    """Return beat times in which each RR interval is the mean of the last `beats` intervals."""
    rr_s = np.diff(times_s, prepend=0.0)
    is_beat = rr_s <= MAX_RR_S  # A longer one is a hole in the recording, which stays as it is.
    padded_s = np.pad(rr_s[is_beat], (beats - 1, 0), "edge")
    rr_s[is_beat] = np.convolve(padded_s, np.ones(beats) / beats, "valid")
    return np.cumsum(rr_s)


def _sensors(times_s: FloatArray, seed: int) -> Iterator[tuple[str, FloatArray]]:
    """Yield named versions of a night's beat times: first as recorded, then jittered, then averaged."""
    yield "as recorded", times_s
    for jitter_ms in JITTERS_MS:
        yield f"{jitter_ms} ms of jitter", jittered(times_s, jitter_ms, seed)
    for beats in AVERAGED_BEATS:
        yield f"averaged over {beats} beats", averaged(times_s, beats)


def _waking_intervals(path: Path, model: Model) -> tuple[FloatArray, int]:
    """Return a Holter day's RR intervals without its sleep, and the index at which the sleep was cut out.

    Sleep is taken to be the `ASLEEP_H` hours with the slowest heart, or half of a shorter recording.
    """
    times_s = analyze_recording(open_recording(path), model).heartbeats.times_s
    asleep_s = min(ASLEEP_H * HOUR_S, times_s[-1] / 2)
    rr_s = np.diff(times_s)
    starts = np.flatnonzero(times_s[:-1] < times_s[-1] - asleep_s)
    ends = times_s.searchsorted(times_s[starts] + asleep_s)
    # Holes in the recording hold no beats either, and must not pass for a slow heart.
    beating_s = np.concatenate([[0.0], np.cumsum(np.where(rr_s <= MAX_RR_S, rr_s, 0.0))])
    slowest = int(np.argmax((beating_s[ends] - beating_s[starts]) / (ends - starts)))
    return np.delete(rr_s, slice(starts[slowest], ends[slowest])), int(starts[slowest])


def _day_row(place: str, results: Sequence[tuple[LabelledNight, Summary, Summary]]) -> Json:
    """Count the nights that kept their outcome among waking hours, and those that turned wrong."""
    kept = sum(alone.screening == in_day.screening for _, alone, in_day in results)
    turned = Counter(
        (night.ahi_group, in_day.screening)
        for night, alone, in_day in results
        if alone.screening != in_day.screening
    )
    return {
        "night_among_waking_hours": place,
        "nights": len(results),
        "same_outcome": kept,
        "same_outcome_pct": percent(kept / len(results)) if results else None,
        "patients_turned_unlikely": turned[PATIENT, "unlikely"],
        "healthy_turned_likely": turned[HEALTHY, "likely"],
    }


def _files(data: Data, name: str) -> list[Path]:
    return list_recordings(database_folder(data, name))


def _flagged(nights: Sequence[Summary]) -> Json:
    """Count the nights that have a caution for jittery intervals, and for averaged ones."""
    codes = Counter(caution.code for night in nights for caution in night.cautions)
    return {"called_jittery": codes[JITTERY], "called_averaged": codes[AVERAGED]}


def _record(name: str, night: Summary) -> Json:
    """Return one night's row for the table of records."""
    figures = night.as_json()
    return {
        "record": name,
        **{key: figures[key] for key in ("screening", "chance_ahi_15", "ahi", "cvhr_index")},
        "cautions": ", ".join(caution.code for caution in night.cautions),
    }
