"""Give blocks their start and end times in a stream, and shift, cut and join them by time."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from monitor.events import Beats, Block, Gap, Samples, SideSamples, Span

SAME_TIME_S = 1e-6  # Times closer than this differ by rounding alone.
NOT_RECORDED = "not recorded"


def span_of(block: Block, now_s: float) -> Span:
    """Return the span of `block` if it comes next in a stream that has reached `now_s`.

    A side channel's block takes up no stream time.
    """
    match block:
        case Samples():
            return Span(now_s, now_s + len(block.values) / block.sample_rate_hz, block)
        case Beats():
            return Span(now_s, max(now_s, block.until_s), block)
        case Gap():
            return Span(now_s, now_s + block.duration_s, block)
    return Span(now_s, now_s, block)


def spans(blocks: Iterable[Block]) -> Iterator[Span]:
    """Yield each of a stream's blocks with its start and end time, counted from zero."""
    now_s = 0.0
    for block in blocks:
        span = span_of(block, now_s)
        now_s = span.end_s
        yield span


def shifted(block: Block, shift_s: float) -> Block:
    """Return the block with `shift_s` added to its times. Samples and gaps hold none, and are unchanged."""
    if shift_s and isinstance(block, Beats):
        return replace(block, times_s=block.times_s + shift_s, until_s=block.until_s + shift_s)
    if shift_s and isinstance(block, SideSamples):
        return replace(block, start_s=block.start_s + shift_s)
    return block


def moved(span: Span, shift_s: float) -> Span:
    """Return the span, and the block in it, moved later by `shift_s`."""
    return Span(span.start_s + shift_s, span.end_s + shift_s, shifted(span.block, shift_s))


def part_of(span: Span, start_s: float, end_s: float) -> Iterator[Span]:
    """Yield the part of a span of samples, beats or a gap that lies between two times, if there is any."""
    start_s, end_s, block = max(start_s, span.start_s), min(end_s, span.end_s), span.block
    if end_s - start_s < SAME_TIME_S:
        return
    if isinstance(block, Samples):
        rate_hz = block.sample_rate_hz
        first, last = (
            math.ceil((time_s - span.start_s - SAME_TIME_S) * rate_hz) for time_s in (start_s, end_s)
        )
        yield span_of(Samples(block.values[first:last], rate_hz), span.start_s + first / rate_hz)
    elif isinstance(block, Beats):
        kept = slice(*block.times_s.searchsorted([start_s - SAME_TIME_S, end_s + SAME_TIME_S]))
        yield Span(start_s, end_s, block.part(kept, end_s))
    elif isinstance(block, Gap):
        yield Span(start_s, end_s, Gap(end_s - start_s, block.reason))


def stitched(parts: Iterable[Span]) -> Iterator[Block]:
    """Join ordered spans into one stream of blocks, with a gap for each hole between them.

    A beat on the boundary of two spans is yielded once.
    """
    now_s, next_beat_s = 0.0, 0.0
    for span in parts:
        block, hole_s = span.block, span.start_s - now_s
        if hole_s > (1 / block.sample_rate_hz if isinstance(block, Samples) else SAME_TIME_S):
            yield Gap(hole_s, NOT_RECORDED)
            now_s = span.start_s
        if isinstance(block, Beats):
            block = block.part(slice(block.times_s.searchsorted(next_beat_s), None), block.until_s)
            next_beat_s = block.times_s[-1] + SAME_TIME_S if len(block.times_s) else next_beat_s
        now_s = span_of(block, now_s).end_s
        yield block


def shortened(stream: Iterable[Span], longest_s: float, limit_s: float = math.inf) -> Iterator[Span]:
    """Cut a stream into spans of at most `longest_s`, and end it at `limit_s`.

    Side channels are cut too, so that they keep in step with the ECG or beats.
    """
    return _in_step(_cut(stream, longest_s, limit_s), limit_s)


def _cut(stream: Iterable[Span], longest_s: float, limit_s: float) -> Iterator[Span]:
    """Split samples, beats and gaps into spans of at most `longest_s`, up to `limit_s`.

    Side channels pass through whole.
    """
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
                    yield Span(start_s, end_s, block.part(slice(first, last), end_s))
                    first = last
                start_s = end_s


def _in_step(stream: Iterable[Span], limit_s: float) -> Iterator[Span]:
    """Yield the stream with its side samples held back until just before the span that they fall in."""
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
