"""What a method is: a way to measure a night, to fit parameters, and to judge with them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from monitor.events import Block, FloatArray, Json
from monitor.night import Night

Ecg: TypeAlias = Callable[[], Iterator[Block]]  # Reads the recording's blocks from the start.
Arrays: TypeAlias = Mapping[str, FloatArray]  # Fitted parameters, by name.
Labels: TypeAlias = NDArray[np.int8]  # 1 for apnea, 0 for normal, -1 where nobody scored.
Measures = TypeVar("Measures")

MIN_APNEA_S = 5  # A span is apnea once it holds half of the shortest event that can be scored.


@dataclass(frozen=True, eq=False)
class Example(Generic[Measures]):
    """A measured recording, and its label for each second."""

    measures: Measures
    labels: Labels
    timed: bool = False  # Whether the labels follow each event's onset and end, and not whole epochs.
    non_rem: Labels | None = None  # For each second, 1 in non-REM sleep and 0 in wake or REM, if staged.


@dataclass(frozen=True, eq=False)
class Findings:
    """A method's result for one night: a score for each second, and whatever else it found."""

    scores: FloatArray  # For each second: above zero for apnea, and NaN where the method cannot say.
    reason: str  # The reason to give for a NaN score where the engine found the signal usable.
    details: Json = field(default_factory=dict)
    remarks: tuple[str, ...] = ()  # The main details, in words.
    pool: Callable[[FloatArray], float] = np.mean  # Combines the scores of an epoch's seconds into one.
    event_count: int | None = None  # Only a method that counts events has an AHI.
    ahi_spread: float = 0.0  # Half the width of the AHI's range, on a square-root scale.


@dataclass(frozen=True)
class Method(Generic[Measures]):
    """A published method, as three functions that measure a night, fit parameters, and judge with them.

    `measure` does the slow work and needs no parameters, so one result serves every fit and fold.
    """

    measure: Callable[[Night, Ecg | None], Measures]
    fit: Callable[[Sequence[Example[Measures]]], Arrays]
    judge: Callable[[Measures, Arrays], Findings]


def for_json(value: float | None, digits: int) -> float | None:
    """Round a value to `digits` places for JSON, or return None if it is None or NaN."""
    return None if value is None or math.isnan(value) else round(value, digits)


def label_spans(labels: Labels, span_s: int, count: int) -> Labels:
    """Turn a label for each second into labels for `count` consecutive spans of `span_s` seconds.

    A span is -1 unless over half of it was scored, and otherwise 1 if it holds `MIN_APNEA_S` of apnea.
    """
    seconds = np.full(count * span_s, -1, np.int8)
    seconds[: len(labels)] = labels[: len(seconds)]
    spans = seconds.reshape(count, span_s)
    apnea = (spans == 1).sum(axis=1) >= min(MIN_APNEA_S, span_s)
    scored = (spans >= 0).mean(axis=1) > 0.5
    return np.where(scored, apnea, -1).astype(np.int8)


def minute_labels(labels: Labels) -> Labels:
    """Turn a label for each second into a label for each minute."""
    return label_spans(labels, 60, math.ceil(len(labels) / 60))


def window_share(labels: Labels, starts_s: FloatArray, window_s: int) -> FloatArray:
    """Return the share of each window's scored seconds that are labelled 1.

    The share is NaN unless over half of the window is scored.
    """
    shares = np.full(len(starts_s), np.nan)
    for index, start_s in enumerate(starts_s.astype(int)):
        window = labels[start_s : start_s + window_s]
        if (window >= 0).sum() > window_s / 2:
            shares[index] = window[window >= 0].mean()
    return shares


def apnea_share(labels: Labels, starts_s: FloatArray, window_s: int) -> FloatArray:
    """Return the share of each window's minutes that hold apnea, whether scored by event or by minute."""
    return window_share(np.repeat(minute_labels(labels), 60), starts_s, window_s)
