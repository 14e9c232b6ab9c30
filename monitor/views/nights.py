"""Stored nights as lines for a terminal."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import PurePath
from statistics import median

from monitor.app.trends import comparable, trend_nights
from monitor.events import Summary
from monitor.formats.recording import counted
from monitor.night.assessment import coverage, is_well_covered
from monitor.store import Entry
from monitor.views.text import figure, hours_and_minutes, printable
from monitor.views.wording import remarks

SPARK_NIGHTS = 30
SPARK_TOP_AHI = 40  # A fixed scale, so that a calm month never looks dramatic.
SPARKS = "▁▂▃▄▅▆▇█"
NOTE_WIDTH = 60


def night_lines(entries: Sequence[Entry]) -> Iterator[str]:
    """A table for each subject, with the trend under it."""
    by_subject = groupby(sorted(entries, key=lambda entry: entry.subject), lambda entry: entry.subject)
    for index, (subject, group) in enumerate(by_subject):
        nights = list(group)
        if index:
            yield ""
        yield f"{printable(subject)}: {counted(len(nights), 'night')}"
        yield f"{'Id':>5}  {'Date':<10}  Start  {'Length':>11}  Assessed  {'AHI':>5}  {'Range':<8}  Remarks"
        yield from map(_row, nights)
        yield from _trend_lines(trend_nights(nights))


def rescored_line(before: Entry, after: Entry) -> str:
    return (
        f"Night {after.id} of {after.date}: AHI {_ahi(before.summary)} by {printable(before.summary.model)}, "
        f"now {_ahi(after.summary)} by {printable(after.summary.model)}"
    )


def _ahi(summary: Summary) -> str:
    return figure(summary.ahi, ".1f")


def _row(entry: Entry) -> str:
    summary = entry.summary
    severity = summary.severity if is_well_covered(summary) else "?"
    note = entry.note if len(entry.note) <= NOTE_WIDTH else entry.note[: NOTE_WIDTH - 3] + "..."
    file = PurePath(entry.source).name if entry.origin != "live" and not entry.simulated else ""
    extras = [file, ", ".join(remarks(entry)), " ".join(f"#{tag}" for tag in entry.tags), note]
    return (
        f"{entry.id:>5}  {entry.date}  {f'{entry.started_at:%H:%M}' if entry.started_at else '-':<5}  "
        f"{hours_and_minutes(summary.duration_s):>11}  {coverage(summary):>8.0%}  {_ahi(summary):>5}  "
        f"{severity:<8}  {printable('  '.join(filter(None, extras)))}"
    ).rstrip()


def _trend_lines(nights: list[Entry]) -> Iterator[str]:
    if is_mixed := len({entry.model_digest for entry in nights}) > 1:
        yield "Different models judged these nights. To compare them all, run: apnea-monitor nights rescore"
    recent = comparable(nights)[-SPARK_NIGHTS:]
    if len(recent) > 1:
        values = [entry.summary.ahi or 0.0 for entry in recent]
        spark = "".join(
            SPARKS[min(int(ahi / SPARK_TOP_AHI * len(SPARKS)), len(SPARKS) - 1)] for ahi in values
        )
        kind = "simulated" if recent[0].simulated else "well-covered"
        yield f"Trend  {spark}  median AHI {median(values):.1f} on {len(recent)} {kind} nights" + (
            f" by {printable(recent[0].summary.model)}" if is_mixed else ""
        )
