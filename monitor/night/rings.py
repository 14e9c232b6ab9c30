"""An oximeter's file that was added to a night, and its check against each of the night's recordings.

The code calls such a file a ring, after the usual device. It is kept whole and with its pulse, so that it can
be checked again whenever the night's recordings change.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from monitor.events import SPO2, FloatArray, SideSamples
from monitor.night.matching import LEAST_COMPARED_S
from monitor.night.oximeter_check import MAX_CLOCK_ERROR_S, Placing, place_again, place_by_pulse

ONLY_IF_SAME = "The result holds only if it is of the same person and night."


@dataclass(frozen=True, eq=False)
class Ring:
    """An oximeter's readings, one a second from `start_s` on the night's timeline."""

    name: str
    start_s: float
    spo2: FloatArray
    pulse_bpm: FloatArray | None
    doubt: str | None = None  # The caution that it was added with. None if its pulse matched then.
    # These count seconds from the ring's own start.
    accepted_s: Sequence[float] = ()  # The start and end of the night for which it was taken on trust.
    used_s: Sequence[Sequence[float]] = ()  # The spans whose readings count in its night now.

    def moved(self, by_s: float) -> "Ring":
        return replace(self, start_s=self.start_s + by_s)

    def is_copy_of(self, other: "Ring") -> bool:
        return self.name == other.name and np.array_equal(self.spo2, other.spo2, equal_nan=True)


class Heart(NamedTuple):
    """The heart rate of one of a night's recordings, with one value a second from `start_s`."""

    name: str
    start_s: float
    end_s: float  # Where its share of the night ends, which includes a pause before the next recording.
    bpm: FloatArray


class Use(NamedTuple):
    """What a ring gives to a night, once it has been checked."""

    ring: Ring  # With its `used_s` for this night.
    runs: list[SideSamples]
    doubts: list[str]
    is_matched: bool  # Whether its pulse follows one of the recordings.


def check_ring(ring: Ring, hearts: Sequence[Heart]) -> Use:
    """Check a ring against each recording of a night, and return the readings that may count.

    Readings are left out wherever the pulse contradicts the recording, unless the user has insisted on them.
    """
    runs, doubts, refused, is_matched = [], [], [], False
    for heart in hearts:
        standing, start_s = _place(ring, heart)
        run = SideSamples(SPO2, heart.start_s + start_s, ring.spo2, 1.0).between(heart.start_s, heart.end_s)
        readings = np.isfinite(run.values).sum()
        first_s, last_s = ring.accepted_s or (math.inf, math.inf)
        is_accepted = first_s <= heart.start_s + len(heart.bpm) / 2 - ring.start_s <= last_s
        if not readings:
            continue
        if standing == "contradicted" and not is_accepted:
            refused.append(heart.name)
            continue
        runs.append(run)
        if standing == "matched":
            is_matched = True
        elif ring.doubt:
            doubts.append(ring.doubt)
        elif readings >= LEAST_COMPARED_S:
            how = "does not follow" if standing == "contradicted" else "could not be checked against"
            doubts.append(f"the pulse in {ring.name} {how} the heartbeat in {heart.name}. {ONLY_IF_SAME}")
    if runs and refused:
        doubts.append(
            f"the pulse in {ring.name} does not follow the heartbeat in {' or '.join(refused)}, so its "
            "readings are left out there. That recording may be someone else's. If so, take it out."
        )
    used_s = [(run.start_s - ring.start_s, run.end_s - ring.start_s) for run in runs]
    return Use(replace(ring, used_s=used_s), runs, list(dict.fromkeys(doubts)), is_matched)


def _place(ring: Ring, heart: Heart) -> Placing:
    """Place a ring on the timeline of one recording."""
    start_s = ring.start_s - heart.start_s
    if ring.doubt is None and ring.pulse_bpm is not None:
        return place_again(heart.bpm, ring.pulse_bpm, start_s)
    return place_by_pulse(heart.bpm, ring.pulse_bpm, start_s, MAX_CLOCK_ERROR_S)


def merged_spo2(uses: Iterable[Use]) -> SideSamples | None:
    """Merge the rings' readings into one run, taking each second from the first that has a reading for it."""
    if not (runs := [run for use in uses for run in use.runs]):
        return None
    start_s = min(run.start_s for run in runs)
    values = np.full(max(round(run.start_s - start_s) + len(run.values) for run in runs), np.nan)
    for run in reversed(runs):
        part = values[round(run.start_s - start_s) :][: len(run.values)]
        np.copyto(part, run.values, where=~np.isnan(run.values))
    return SideSamples(SPO2, start_s, values, 1.0)
