"""The `Hints` that every reader is given, the `Recording` that it returns, and helpers to describe one."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, time
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from monitor.events import Beats, Block, Caution, FloatArray
from monitor.timebase.stamped_rows import Counts

if TYPE_CHECKING:
    from monitor.night.rings import Ring

Kind: TypeAlias = Literal["ecg", "intervals", "beats"]
TimeUnit: TypeAlias = Literal["s", "ms", "us", "ns"]

BLOCK_BEATS = 4096
MIN_GAP_S = 10.0  # A pause this long between beats means that the recorder was not recording.
# A strap takes a while to connect, so its intervals may cover this much less than their file.
MAX_UNCOVERED_S, MAX_UNCOVERED_SHARE = 60.0, 0.005


@dataclass(frozen=True)
class Hints:
    """What the user says about a file, for the facts that it lacks."""

    rate_hz: float | None = None
    channel: str | int | None = None  # A name, or a number counted from 1.
    kind: Kind | None = None
    time_unit: TimeUnit | None = None


@dataclass(frozen=True)
class Recording:
    """An opened recording. Its data stays on disk until `blocks()` is iterated, which may be repeated."""

    name: str
    sample_rate_hz: float | None  # None for beats-only input. Every block of samples has this rate.
    duration_s: float | None  # None where only reading to the end would tell.
    started_at: datetime | None  # Naive where the file gives local time with no UTC offset.
    blocks: Callable[[], Iterator[Block]]
    # Returns one line on how the file was understood. Its counts are complete only after a full read.
    describe: Callable[[], str]
    unit: str | None = None
    warnings: tuple[str, ...] = ()  # Doubts that the user must see, such as that the file is cut short.
    time_of_day: time | None = None  # The time of its start, if the file withholds the date.
    cautions: tuple[Caution, ...] = ()  # The doubts to store with its night, including its warnings.
    oximeter_files: tuple[str, ...] = ()  # The names of the files that its SpO2 came from.
    rings: tuple["Ring", ...] = ()  # Those files' own readings, to be stored with its night.


def beat_recording(
    name: str,
    times_s: FloatArray,
    duration_s: float,
    started_at: datetime | None,
    line: str,
    *warnings: str,
    quality: FloatArray | None = None,
) -> Recording:
    """Build a beats-only recording from sorted beat times.

    Its last block reaches `duration_s`, and `line` is its description.
    """

    def blocks() -> Iterator[Beats]:
        for first in range(0, len(times_s), BLOCK_BEATS):
            part = slice(first, first + BLOCK_BEATS)
            yield Beats(times_s[part], float(times_s[part][-1]), None if quality is None else quality[part])
        if duration_s > times_s[-1]:
            yield Beats(np.empty(0), duration_s)

    return Recording(name, None, duration_s, started_at, blocks, lambda: line, warnings=warnings)


def description(name: str, facts: Iterable[str], started_at: datetime | time | None) -> str:
    """Return a recording's one-line description, as in `a.fit: FIT, 900 RR intervals, no start time`."""
    day = f"{started_at:%Y-%m-%d} " if isinstance(started_at, datetime) else ""
    start = f"starts {day}{started_at:%H:%M:%S}" if started_at else "no start time"
    return f"{name}: {', '.join([*filter(None, facts), start])}"


def count_gaps(beats_s: FloatArray, counts: Counts) -> None:
    """Set in `counts` the number and total length of the pauses of over `MIN_GAP_S` between beats."""
    steps_s = np.diff(beats_s)
    counts.gaps, counts.gaps_s = int((steps_s > MIN_GAP_S).sum()), float(steps_s[steps_s > MIN_GAP_S].sum())


def repairs(counts: Counts) -> list[str]:
    """Return phrases for a description, on a file's gaps, clock jumps and reordered frames.

    A phrase is empty if the file has none of that kind.
    """
    return [
        f"{counted(counts.gaps, 'gap')} of {length_text(counts.gaps_s)} in all" if counts.gaps else "",
        f"{counted(counts.resets, 'clock jump')} closed up" if counts.resets else "",
        f"{counted(counts.reordered, 'frame')} put back in order" if counts.reordered else "",
    ]


def doubt_cover(source: str, covered_s: float, stated_s: float, are_timed: bool = False) -> list[str]:
    """Return a warning if a file's beats cover clearly less than the time that it says it lasted.

    `are_timed` says that time stamps place the beats, so that what is missing can only be at either end.
    """
    if not stated_s - covered_s > max(MAX_UNCOVERED_S, MAX_UNCOVERED_SHARE * stated_s):
        return []
    covered, missing = length_text(covered_s), length_text(stated_s - covered_s)
    cause = f"the beats in {source} cover {covered}, and it lasted {missing} longer."
    return [cause if are_timed else f"{cause} If beats were lost part way, the later times are too early."]


def counted(count: int, noun: str) -> str:
    """Return a count with its noun in the right number, as in `1 gap` and `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def length_text(seconds: float) -> str:
    """Format a duration for a message, as in `45 s`, `30 min` or `7.5 h`."""
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
