"""Stored nights as lines for a terminal."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import PurePath

from monitor.app.trends import ahis, comparable, trend_nights, typical_ahi
from monitor.formats.recording import counted
from monitor.night.assessment import coverage
from monitor.store import Entry
from monitor.views.text import drawable, hours_and_minutes, printable
from monitor.views.wording import OUTCOME_KEY, ahi_words, brief, range_words, remarks, trend_finding, wrapped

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
        yield _columns("Id", "Date", "Start", "Screening", "AHI (range)", "Length", "Assessed", "Remarks")
        yield from map(_row, nights)
        yield from _trend_lines(trend_nights(nights))
    if entries:
        yield from ["", *wrapped(OUTCOME_KEY)]


def rescored_line(before: Entry, after: Entry) -> str:
    old, new = (f"{brief(entry.summary)} by {printable(entry.summary.model)}" for entry in (before, after))
    return f"Night {after.id} of {after.date}: {old}, now {new}"


def _columns(*cells: object) -> str:
    return "{:>4}  {!s:<10}  {:<5}  {:<9}  {:<15}  {:>11}  {:>8}  {}".format(*cells).rstrip()


def _row(entry: Entry) -> str:
    summary = entry.summary
    note = entry.note if len(entry.note) <= NOTE_WIDTH else entry.note[: NOTE_WIDTH - 3] + "..."
    file = PurePath(entry.source).name if entry.origin != "live" and not entry.simulated else ""
    extras = [file, ", ".join(remarks(entry)), " ".join(f"#{tag}" for tag in entry.tags), note]
    return _columns(
        entry.id,
        entry.date,
        f"{entry.started_at:%H:%M}" if entry.started_at else "-",
        summary.screening or "-",
        ahi_words(summary) or "-",
        hours_and_minutes(summary.duration_s),
        f"{coverage(summary):.0%}",
        printable("  ".join(filter(None, extras))),
    )


def _trend_lines(nights: list[Entry]) -> Iterator[str]:
    if nights:
        finding = trend_finding(nights)
        yield "Lately  " + "SIMULATED: " * nights[0].simulated + finding.headline
        yield from wrapped(finding.advice, " " * 8)
    is_mixed = len({entry.model_digest for entry in nights}) > 1
    recent = comparable(nights)[-SPARK_NIGHTS:]
    if len(recent) > 1:
        ahi, ends = typical_ahi(recent)
        kind = "simulated" if recent[0].simulated else "well-covered"
        basis = f"{len(recent)} {kind} nights" + f" by {printable(recent[0].summary.model)}" * is_mixed
        yield f"Trend   {_spark(recent)}  median AHI {ahi:.0f} ({range_words(ends)}) on {basis}"
    if is_mixed:
        yield "Different models judged these nights. To compare them all, run: apnea-monitor nights rescore"


def _spark(nights: list[Entry]) -> str:
    """A bar for each night, and a space where days are missing."""
    spark = ""
    for before, entry, ahi in zip([nights[0], *nights], nights, ahis(nights), strict=False):
        spark += " " * ((entry.date - before.date).days > 1)
        spark += SPARKS[min(int(ahi / SPARK_TOP_AHI * len(SPARKS)), len(SPARKS) - 1)]
    return drawable(spark)
