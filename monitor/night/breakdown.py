"""Add up a night's epochs over parts of it: hour by hour, and with a CPAP's mask on and off."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from monitor.events import Epoch, FloatArray
from monitor.night.heart_rate import mean_rate_bpm
from monitor.night.treatment import Spell


@dataclass(frozen=True)
class Hour:
    """The figures of one hour of a night. The heart rate is a mean, and the RMSSD a median of its epochs'."""

    start_s: float
    end_s: float
    assessed_s: float
    apnea_s: float
    heart_rate_bpm: float | None
    rmssd_ms: float | None


@dataclass(frozen=True)
class MaskTime:
    """The time with a CPAP's mask on, or with it off, and how much of that was assessed and was apnea."""

    total_s: float
    assessed_s: float
    apnea_s: float


def by_hour(
    epochs: Sequence[Epoch], beat_times_s: FloatArray, rates_bpm: FloatArray, edges_s: Iterable[float]
) -> Iterator[Hour]:
    """Yield the figures between each two neighbouring edges. An epoch across an edge is split there.

    `rates_bpm` has the heart rate at each of `beat_times_s`, or NaN where it is not known.
    """
    starts_s, lengths_s = _starts_and_lengths_s(epochs)
    ends_s = starts_s + lengths_s
    for start_s, end_s in pairwise(edges_s):
        overlaps_s = np.minimum(ends_s, end_s) - np.maximum(starts_s, start_s)
        inside = [(epochs[int(index)], float(overlaps_s[index])) for index in np.flatnonzero(overlaps_s > 0)]
        yield Hour(
            start_s,
            end_s,
            assessed_s=sum(overlap_s for epoch, overlap_s in inside if epoch.label != "unknown"),
            apnea_s=sum(overlap_s for epoch, overlap_s in inside if epoch.label == "apnea"),
            heart_rate_bpm=mean_rate_bpm(rates_bpm[slice(*beat_times_s.searchsorted([start_s, end_s]))]),
            rmssd_ms=_median([epoch.vitals.rmssd_ms for epoch, _ in inside]),
        )


def by_mask(epochs: Sequence[Epoch], spells_s: Iterable[Spell]) -> tuple[MaskTime, MaskTime]:
    """Return the time with the mask on and the time with it off, given the spells in which it was on.

    An epoch in which the mask went on or came off is split between the two.
    """
    starts_s, lengths_s = _starts_and_lengths_s(epochs)
    on_s = np.zeros(len(epochs))
    for start_s, end_s in spells_s:
        on_s += (np.minimum(starts_s + lengths_s, end_s) - np.maximum(starts_s, start_s)).clip(0)
    labels = np.array([epoch.label for epoch in epochs], str)

    def total(seconds: FloatArray) -> MaskTime:
        return MaskTime(seconds.sum(), seconds[labels != "unknown"].sum(), seconds[labels == "apnea"].sum())

    return total(on_s), total((lengths_s - on_s).clip(0))


def _starts_and_lengths_s(epochs: Sequence[Epoch]) -> tuple[FloatArray, FloatArray]:
    starts_s = np.array([epoch.start_s for epoch in epochs], float)
    return starts_s, np.array([epoch.duration_s for epoch in epochs], float)


def _median(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else None
