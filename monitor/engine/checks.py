"""Checks that refuse a block that the engine cannot use, before any of it changes the engine's state."""

import math

import numpy as np
from numpy.typing import ArrayLike

from monitor.ecg.grid import checked_rate
from monitor.errors import InputError
from monitor.events import (
    SPO2,
    Beats,
    Block,
    FloatArray,
    Gap,
    Samples,
    SideSamples,
)
from monitor.limits import DAY_S, MAX_SPO2_STEP_S, MAX_STEP_S
from monitor.timebase.spans import SAME_TIME_S

MAX_TYPICAL_RR_S = 20.0  # Beats usually further apart than this are in samples or milliseconds.


def beats_block(beat_times_s: ArrayLike) -> Beats:
    """Return a whole recording's beat times as one block.

    Raises `InputError` if the beats are too far apart for their times to be in seconds.
    """
    times_s = numbers(beat_times_s, "beat times")
    if len(times_s) > 2 and np.isfinite(times_s).all():
        typical_s = np.median(np.diff(times_s))
        if typical_s > MAX_TYPICAL_RR_S:
            raise InputError(f"these beats are {typical_s:g} apart. Give their times in seconds.")
    return Beats(times_s, float(times_s[-1]) if len(times_s) else 0.0)


def spo2_block(spo2: ArrayLike, rate_hz: float) -> SideSamples:
    """Return a whole recording's SpO2 readings as one block.

    Raises `InputError` if the rate is too low or not finite, or the readings are fractions and not per cent.
    """
    values = numbers(spo2, "SpO2 readings")
    if not 1 / MAX_SPO2_STEP_S <= rate_hz < math.inf:
        raise InputError(
            f"spo2_rate_hz cannot be {rate_hz:g}. Give a reading at least every {MAX_SPO2_STEP_S:g} s."
        )
    if ((values > 0.5) & (values < 1)).any() and not (values > 1).any():
        raise InputError("these SpO2 readings are fractions. Give them in per cent.")
    return SideSamples(SPO2, 0.0, values, rate_hz)


def check_block(block: Block, now_s: float) -> None:
    """Raise `InputError` if `block` is not valid input for a stream that has reached `now_s`."""
    match block:
        case Samples():
            numbers(block.values, "ECG samples")
            checked_rate(block.sample_rate_hz)
        case Beats():
            checked_beats(block, now_s, now_s)
        case Gap():
            check_gap(block)
        case SideSamples():
            check_side_samples(block)


def checked_beats(block: Beats, last_beat_s: float, now_s: float) -> tuple[FloatArray, FloatArray]:
    """Return a block's beat times and quality as arrays, or raise `InputError` if they are not valid.

    A beat that lies before `last_beat_s` only through rounding is moved up to that time.
    """
    times_s = numbers(block.times_s, "beat times")
    if not (np.isfinite(times_s).all() and math.isfinite(block.until_s)):
        raise InputError("a beat time is NaN or infinite. Leave such beats out.")
    if len(times_s) and (times_s[0] < last_beat_s - SAME_TIME_S or (times_s[1:] < times_s[:-1]).any()):
        raise InputError("beat times must rise from zero. If these are intervals, give their running sum.")
    if len(times_s) and times_s[0] < last_beat_s:
        times_s = np.maximum(times_s, last_beat_s)
    _check_step(max(block.until_s, times_s[-1] if len(times_s) else 0.0) - now_s)
    quality = np.ones(len(times_s)) if block.quality is None else numbers(block.quality, "beat quality")
    if len(quality) != len(times_s) or not ((quality >= 0) & (quality <= 1)).all():
        raise InputError("beat quality needs one value from 0 to 1 for each beat.")
    codes = block.label_codes
    if codes is not None and not (codes.shape == (3, len(times_s)) and np.isin(codes, range(4)).all()):
        raise InputError("label_codes needs three rows with a code for each beat, as in BeatLabels.")
    return times_s, quality


def check_gap(gap: Gap) -> None:
    """Raise `InputError` if a gap's duration is negative, NaN or implausibly long."""
    if not gap.duration_s >= 0:
        raise InputError(f"a gap cannot last {gap.duration_s} s. Give zero or more.")
    _check_step(gap.duration_s)


def numbers(values: ArrayLike, what: str) -> FloatArray:
    """Return `values` as a one-dimensional float array, or raise an `InputError` that calls them `what`."""
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers. Give a list or a one-dimensional array.") from None
    if array.ndim != 1:
        raise InputError(f"{what} have the shape {array.shape}. Give a list or a one-dimensional array.")
    return array


def check_side_samples(block: SideSamples) -> None:
    """Raise `InputError` unless a side channel's block has numbers, a finite start and a positive rate."""
    numbers(block.values, f"the samples of {block.channel}")
    if not (math.isfinite(block.start_s) and 0 < block.sample_rate_hz < math.inf):
        raise InputError(f"{block.channel} has no place in time. Give its start, and a rate above zero.")


def _check_step(step_s: float) -> None:
    """Raise `InputError` if one block would move the stream's time on by more than `MAX_STEP_S`."""
    if step_s > MAX_STEP_S:
        raise InputError(
            f"the stream jumps ahead by {step_s / DAY_S:,.0f} days, and the limit is {MAX_STEP_S // DAY_S}. "
            "Give times in seconds from the start of the recording."
        )
