"""Lay blocks on a stream's timeline, and cut them there."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from monitor.events import Beats, Block, Gap, Samples, SideSamples, Span

SAME_TIME_S = 1e-6  # Times closer than this differ by rounding alone.


def span_of(block: Block, now_s: float) -> Span:
    """Where `block` lies in a stream that has reached `now_s`. A side channel takes none of its time."""
    match block:
        case Samples():
            return Span(now_s, now_s + len(block.values) / block.sample_rate_hz, block)
        case Beats():
            return Span(now_s, max(now_s, block.until_s), block)
        case Gap():
            return Span(now_s, now_s + block.duration_s, block)
    return Span(now_s, now_s, block)


def spans(blocks: Iterable[Block]) -> Iterator[Span]:
    """A stream's blocks from time zero, each in its place."""
    now_s = 0.0
    for block in blocks:
        span = span_of(block, now_s)
        now_s = span.end_s
        yield span


def shifted(block: Block, shift_s: float) -> Block:
    """The block in a stream whose clock reads `shift_s` more."""
    if shift_s and isinstance(block, Beats):
        return replace(block, times_s=block.times_s + shift_s, until_s=block.until_s + shift_s)
    if shift_s and isinstance(block, SideSamples):
        return replace(block, start_s=block.start_s + shift_s)
    return block


def shortened(stream: Iterable[Span], longest_s: float, limit_s: float = math.inf) -> Iterator[Span]:
    """The stream up to `limit_s`, in spans of `longest_s` at most, with side channels in step with it."""
    return _in_step(_cut(stream, longest_s, limit_s), limit_s)


def _cut(stream: Iterable[Span], longest_s: float, limit_s: float) -> Iterator[Span]:
    for span in stream:
        block, start_s = span.block, span.start_s
        if start_s >= limit_s:
            return
        if isinstance(block, SideSamples):
            yield span
        elif isinstance(block, Samples):
            rate_hz = block.sample_rate_hz
            values = block.values[: round(min(len(block.values), (limit_s - start_s) * rate_hz))]
            step = max(1, round(longest_s * rate_hz))
            for first in range(0, len(values), step):
                yield span_of(Samples(values[first : first + step], rate_hz), start_s + first / rate_hz)
        else:
            first, last_s = 0, min(span.end_s, limit_s)
            steps = range(1, math.ceil((last_s - start_s) / longest_s))
            for end_s in (*(span.start_s + step * longest_s for step in steps), last_s):
                if isinstance(block, Gap):
                    yield Span(start_s, end_s, Gap(end_s - start_s, block.reason))
                else:
                    last = int(np.searchsorted(block.times_s, end_s, side="right"))
                    quality = None if block.quality is None else block.quality[first:last]
                    yield Span(start_s, end_s, Beats(block.times_s[first:last], end_s, quality))
                    first = last
                start_s = end_s


def _in_step(stream: Iterable[Span], limit_s: float) -> Iterator[Span]:
    """Hold side samples back until just before the leading signal passes them."""
    held: dict[str, deque[SideSamples]] = {}

    def released(now_s: float, until_s: float) -> Iterator[Span]:
        for blocks in held.values():
            while blocks and blocks[0].start_s < until_s:
                block = blocks.popleft()
                count = math.ceil(min((until_s - block.start_s) * block.sample_rate_hz, len(block.values)))
                yield Span(now_s, now_s, replace(block, values=block.values[:count]))
                if count < len(block.values):
                    rest_s = block.start_s + count / block.sample_rate_hz
                    blocks.appendleft(replace(block, start_s=rest_s, values=block.values[count:]))
                    break

    now_s = 0.0
    for span in stream:
        if isinstance(span.block, SideSamples):
            held.setdefault(span.block.channel, deque()).append(span.block)
        else:
            yield from released(span.start_s, span.end_s)
            yield span
            now_s = span.end_s
    yield from released(now_s, limit_s)
