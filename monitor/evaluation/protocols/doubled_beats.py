"""Measure how the outcome changes when a strap adds false beats to its list of intervals."""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from monitor.evaluation.judging import outcome_counts
from monitor.evaluation.protocols.at_home import summary_of, turned_wrong
from monitor.events import BoolArray, FloatArray, Json, Summary
from monitor.hrv.intervals import MAX_RR_S
from monitor.model import Model
from monitor.night.cautions import DOUBLED_BEATS, EXTRA_BEATS
from monitor.store.summaries import summary_from_text, summary_text
from monitor.training.cache import Arrays, all_cached, digest_of, read_cached
from monitor.training.labelled_night import HEALTHY, PATIENT, LabelledNight
from monitor.training.progress import Steps

SHARES = (0.05, 0.1, 0.2)
T_WAVE_S = (0.25, 0.4)  # Each night's T waves come at one delay from this range.
T_WAVE_SD_S = 0.015
SPLIT_AT = (0.2, 0.8)  # An interval is split between these shares of its length.


def with_t_waves(times_s: FloatArray, share: float, seed: int = 0) -> FloatArray:
    """Return the beat times with a `share` of the beats counted again, at the delay of a T wave."""
    rng = np.random.default_rng(seed)
    delays_s = rng.normal(rng.uniform(*T_WAVE_S), T_WAVE_SD_S, len(times_s) - 1)
    return _with_extra_beats(times_s, delays_s, rng.random(len(delays_s)) < share)


def with_splits(times_s: FloatArray, share: float, seed: int = 0) -> FloatArray:
    """Return the beat times with a `share` of the intervals split in two, each at a random point."""
    rng = np.random.default_rng(seed)
    delays_s = np.diff(times_s) * rng.uniform(*SPLIT_AT, len(times_s) - 1)
    return _with_extra_beats(times_s, delays_s, rng.random(len(delays_s)) < share)


FAULTS = {"T waves counted": with_t_waves, "intervals split": with_splits}


class _Trial(NamedTuple):
    night: LabelledNight
    seed: int
    model: Model

    def __str__(self) -> str:
        return self.night.name


def doubled_beat_rows(nights: Sequence[LabelledNight], model: Model, steps: Steps) -> list[Json]:
    """Count how the nights' outcomes change when 5 to 20 % of their beats are doubled.

    Patients and healthy sleepers each get a row for every share of every fault.
    """
    trials = [
        (digest_of(night.digest, seed, model.digest), _Trial(night, seed, model))
        for seed, night in enumerate(nights)
    ]
    judged = [
        [summary_from_text(str(text)) for text in read_cached(path, "summaries")[0]]
        for path in all_cached("doubled-beats", _judge, trials, steps)
    ]
    names = ["none", *(f"{share:.0%} of {fault}" for fault, share in product(FAULTS, SHARES))]
    rows = []
    for group in PATIENT, HEALTHY:
        own = [versions for night, versions in zip(nights, judged, strict=True) if night.ahi_group == group]
        if own:
            rows += [
                _row(name, group, [(versions[0], versions[place]) for versions in own])
                for place, name in enumerate(names)
            ]
    return rows


def _judge(trial: _Trial) -> Arrays:
    """Judge a night as recorded, and then with each share of each fault."""
    times_s = trial.night.beat_times_s
    altered = (add(times_s, share, trial.seed) for add, share in product(FAULTS.values(), SHARES))
    return {"summaries": [summary_text(summary_of(one, trial.model)) for one in (times_s, *altered)]}


def _row(name: str, group: str, pairs: Sequence[tuple[Summary, Summary]]) -> Json:
    """Count a group's outcomes and cautions. Each pair is a night as recorded, and as altered."""
    codes = Counter(caution.code for _, after in pairs for caution in after.cautions)
    return {
        "doubled_beats": name,
        "scored_ahi": group,
        **outcome_counts([after for _, after in pairs]),
        "same_outcome": sum(before.screening == after.screening for before, after in pairs),
        "turned_wrong": turned_wrong(pairs, group),
        "mended": codes[DOUBLED_BEATS],
        "withheld": codes[EXTRA_BEATS],
    }


def _with_extra_beats(times_s: FloatArray, delays_s: FloatArray, is_chosen: BoolArray) -> FloatArray:
    """Add a beat at its delay into each chosen interval, unless that is too short or is a hole."""
    rr_s = np.diff(times_s)
    is_chosen = is_chosen & (delays_s < rr_s) & (rr_s <= MAX_RR_S)
    return np.sort(np.concatenate([times_s, (times_s[:-1] + delays_s)[is_chosen]]))
