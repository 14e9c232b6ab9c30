"""A recording's ECG in overlapping pieces at one rate, so that a night never has to fit in memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from monitor.events import Block, BoolArray, FloatArray, Samples, SideSamples
from monitor.timebase.spans import spans

RATE_HZ = 250  # The rate at which the dyadic wavelet scales line up with the QRS complex and the T wave.
PIECE_S = 300
MARGIN_S = 4  # Longer than an interval plus every filter that looks around a beat.


@dataclass(frozen=True, eq=False)
class Piece:
    """Samples at `RATE_HZ`. Each moment of the ECG is owned by exactly one piece."""

    start_s: float
    values: FloatArray
    owned_s: tuple[float, float]

    def owns(self, times_s: FloatArray) -> BoolArray:
        return (times_s >= self.owned_s[0]) & (times_s < self.owned_s[1])


def ecg_pieces(blocks: Iterable[Block]) -> Iterator[Piece]:
    """A gap ends a piece. Missing samples are bridged: the engine's `unknown` already covers them."""
    times: list[FloatArray] = []
    values: list[FloatArray] = []
    now_s = owned_from_s = 0.0
    for span in spans(blocks):
        block = span.block
        if isinstance(block, SideSamples):
            continue
        if not isinstance(block, Samples):
            yield from _piece(times, values, (owned_from_s, now_s))
            now_s = owned_from_s = span.end_s
            times, values = [], []
            continue
        step = int(PIECE_S * block.sample_rate_hz)
        for first in range(0, len(block.values), step):
            values.append(block.values[first : first + step])
            times.append(now_s + np.arange(len(values[-1])) / block.sample_rate_hz)
            now_s += len(values[-1]) / block.sample_rate_hz
            if now_s - owned_from_s >= PIECE_S:
                yield from _piece(times, values, (owned_from_s, now_s - MARGIN_S))
                owned_from_s = now_s - MARGIN_S
                kept = (all_times_s := np.concatenate(times)) >= owned_from_s - MARGIN_S
                times, values = [all_times_s[kept]], [np.concatenate(values)[kept]]
    yield from _piece(times, values, (owned_from_s, now_s))


def _piece(
    times: list[FloatArray], values: list[FloatArray], owned_s: tuple[float, float]
) -> Iterator[Piece]:
    if not times:
        return
    samples = np.concatenate(values, dtype=float)
    present = np.isfinite(samples)
    times_s, samples = np.concatenate(times)[present], samples[present]
    if len(samples) < 2 or times_s[-1] - times_s[0] < MARGIN_S:
        return
    # A mean over each new sample's span keeps a faster recording's noise from folding down.
    span = round(1 / (RATE_HZ * np.median(np.diff(times_s[:100]))))
    smooth = uniform_filter1d(samples, span | 1) if span > 1 else samples
    grid_s = times_s[0] + np.arange(round((times_s[-1] - times_s[0]) * RATE_HZ) + 1) / RATE_HZ
    yield Piece(float(times_s[0]), np.interp(grid_s, times_s, smooth), owned_s)
