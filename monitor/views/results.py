"""Print the results of `analyze` and the list of stored nights, as ordinary scrolling output."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import PurePath
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from monitor.events import DISCLAIMER, Summary
from monitor.formats.recording import counted
from monitor.night.assessment import coverage
from monitor.night.figures import heart_rate_bpm, lacks_rhythm, odi3_of
from monitor.night.outcome import has_heart_caution
from monitor.person.counted import comparable, trend_nights
from monitor.person.profile import SleepStudy
from monitor.person.result import person_result
from monitor.person.trends import ahis, like_the_last
from monitor.store import Entry
from monitor.views.night_wording import night_finding
from monitor.views.rhythm_wording import clock_from, rhythm_sentences
from monitor.views.terminal.lines import FAINT, STRONG, Line, print_rows, text
from monitor.views.text import MARGIN, drawable, figure, hours_and_minutes, printable, wrapped
from monitor.views.trend_wording import person_finding
from monitor.views.wording import (
    AHI,
    AHI_MEANING,
    ODI_MEANING,
    OUTCOME_KEY,
    ahi_words,
    brief,
    model_words,
    odi_words,
    remarks,
    treated_words,
)

if TYPE_CHECKING:
    from monitor.methods.run import MethodNight
    from monitor.night import Night

PIPED_WIDTH = 200  # A table in a file need not be squeezed.
SCREEN_ROWS = 14  # A table with more rows than this pushes the result off a small terminal.
SPARK_NIGHTS = 30
SPARK_TOP_AHI = 40  # A fixed scale, so that a calm month never looks dramatic.
SPARKS = "▁▂▃▄▅▆▇█"
NOTE_WIDTH = 60
RHYTHM_NIGHTS = 3  # Under a list, the rhythm is given for this many of the nights with a caution about it.


def print_night(name: str, night: "Night", notes: Sequence[str] = ()) -> None:
    """Print one night's summary, why any time was not assessed, any `notes`, and its timeline."""
    from monitor.views.terminal.verdict_strip import summary_rows, timeline_rows  # This loads the engine.

    console = Console()
    rows: list[Line] = [text(name, STRONG), *summary_rows(night)]
    if reasons := Counter(epoch.reason for epoch in night.epochs if epoch.reason):
        epoch_s = night.epochs[0].duration_s
        causes = ", ".join(f"{why} ({hours_and_minutes(n * epoch_s)})" for why, n in reasons.most_common(3))
        unknown = f"{hours_and_minutes(reasons.total() * epoch_s)}: {causes}"
        rows += map(text, wrapped(unknown, "Unknown".ljust(MARGIN)))
    rows += map(text, notes)
    if night.assessed_min and console.encoding.startswith("utf"):
        rows += timeline_rows(night.epochs, console.width)
    print_rows(console, [*rows, text(DISCLAIMER, FAINT)])


def method_lines(night: "MethodNight") -> list[str]:
    """Return the lines that go under the summary of a night that another published method judged."""
    lines = list(night.remarks)
    if night.unjudged_min:
        lines.append(
            f"{night.method} could not judge {hours_and_minutes(60 * night.unjudged_min)}: {night.why_not}."
        )
    if night.details.get("events") is None:
        lines.append(f"{night.method} counts no events, so it gives no {AHI}.")
    return lines


def print_nights(nights: Sequence[tuple[str, Summary]]) -> None:
    """Print a table with a row for each named night, followed by their cautions, a key and the advice."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    table.add_column("Recording", overflow="fold")
    for title in ("Screening", "AHI (range)"):
        table.add_column(title, no_wrap=True)
    has_oxygen = any(night.oxygen for _, night in nights)
    for title in ("Length", "Assessed", "Apnea min", "bpm"):
        table.add_column(title, justify="right", no_wrap=True)
    if has_oxygen:
        table.add_column("ODI 3", justify="right", no_wrap=True)
    for name, night in nights:
        cells = [
            ahi_words(night) or "-",
            hours_and_minutes(night.duration_s),
            f"{coverage(night):.0%}",
            figure(night.apnea_min if night.assessed_min else None, ".1f"),
            figure(heart_rate_bpm(night)),
        ]
        if has_oxygen:
            cells.append(figure(odi3_of(night)))
        table.add_row(Text(printable(name)), Text(_screening_cell(night)), *cells)
    console = Console()
    if not console.is_terminal:
        console.width = PIPED_WIDTH
    console.print(table)
    notes = [f"{AHI_MEANING} {OUTCOME_KEY}"]
    if has_oxygen:
        notes.append(ODI_MEANING)
    # Give each different headline in the table once, with its advice.
    findings = (night_finding(night) for _, night in nights)
    notes += dict.fromkeys(f"{finding.headline}. {finding.advice}" for finding in findings)
    rows = [
        text(line)
        for name, night in nights
        for doubt in night_finding(night).doubts
        for line in ["", *wrapped(f"{printable(name)}: {doubt}", "! ")]
    ]
    for name, night in nights:
        if has_heart_caution(night):
            rhythm = " ".join(rhythm_sentences(night, clock_from(getattr(night, "started_at", None))))
            rows += map(text, ["", *wrapped(f"The rhythm of {printable(name)}: {rhythm}")])
    rows += [text(line, FAINT) for note in notes for line in ["", *wrapped(note)]]
    print_rows(console, [*rows, [], text(DISCLAIMER, FAINT)])


def _screening_cell(night: Summary) -> str:
    """Return a night's outcome and treatments for a table, with `!` if it has a caution."""
    words: str = night.screening or "-"
    if night.treatments:
        words += f" {treated_words(night.treatments)}"
    if night.cautions:
        words += " !"
    return words


def night_lines(entries: Sequence[Entry], studies: Mapping[str, SleepStudy] | None = None) -> Iterator[str]:
    """Yield the list of nights: for each subject, their result, a table and a sparkline."""
    by_subject = groupby(sorted(entries, key=lambda entry: entry.subject), lambda entry: entry.subject)
    for index, (subject, group) in enumerate(by_subject):
        nights = list(group)
        if index:
            yield ""
        yield f"{printable(subject)}: {counted(len(nights), 'night')}"
        result = list(_result_lines(nights, (studies or {}).get(subject)))
        yield from result
        yield _columns("Id", "Date", "Start", "Screening", "AHI (range)", "Length", "Assessed", "Remarks")
        yield from map(_row, nights)
        yield from _rhythm_lines(nights)
        if len(nights) > SCREEN_ROWS:  # The result has scrolled away.
            yield from result
        yield from _trend_lines(trend_nights(nights))
    if entries:
        yield from ["", *wrapped(f"{AHI_MEANING} {OUTCOME_KEY}")]


def rescored_line(before: Entry, after: Entry, *others: Entry) -> str:
    """Say what a night's result was before rescoring and is now, and which model gave each.

    `others` are any nights that the rescoring split off from it.
    """
    old, new = (model_words(entry.summary.model) for entry in (before, after))
    if old == new and before.model_digest != after.model_digest:
        old = f"another version of {old}"
    was, now = brief(before.summary), brief(after.summary, "AHI")
    line = f"Night {after.id} of {after.date}: {was} by {old}, now {now} by {new}"
    lengths = [hours_and_minutes(entry.summary.duration_s) for entry in (before, after)]
    if others or before.summary.duration_s - after.summary.duration_s > 60:
        line += ". It was {} long, and is {}".format(*lengths)
    if lacks_rhythm(before.summary):
        line += ". Its heart rhythm is now checked"
    return line + "".join(
        f". Night {one.id} is its {'nap' if one.is_nap else 'part'} of {one.date}" for one in others
    )


def _columns(*cells: object) -> str:
    """Lay out the eight cells of one line of the list of nights."""
    return "{:>4}  {!s:<10}  {:<5}  {:<9}  {:<15}  {:>11}  {:>8}  {}".format(*cells).rstrip()


def _row(entry: Entry) -> str:
    """Return a stored night's line in the list of nights."""
    summary = entry.summary
    note = entry.note if len(entry.note) <= NOTE_WIDTH else entry.note[: NOTE_WIDTH - 3] + "..."
    file = PurePath(entry.source).name if entry.origin != "live" and not entry.simulated else ""
    tags = " ".join(f"#{tag}" for tag in entry.tags)
    extras = [odi_words(summary), file, ", ".join(remarks(entry)), tags, note]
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


def _rhythm_lines(nights: list[Entry]) -> Iterator[str]:
    """Yield the rhythm of the latest nights with a caution about the heart, and of the last night."""
    earlier = [entry for entry in nights[:-1] if has_heart_caution(entry.summary)]
    shown = [entry for entry in (*earlier[-RHYTHM_NIGHTS:], nights[-1]) if entry.summary.rhythm]
    for entry in shown:
        rate_bpm = heart_rate_bpm(entry.summary)
        sentences = [] if rate_bpm is None else [f"Mean {rate_bpm:.0f} a minute."]
        sentences += rhythm_sentences(entry.summary, clock_from(entry.started_at))
        yield from wrapped(f"Night {entry.id}: {' '.join(sentences)}", "Rhythm  ")
    if unchecked := sum(lacks_rhythm(entry.summary) for entry in nights):
        words = f"Not checked on {counted(unchecked, 'night')}. To add it, run: apnea-monitor nights rescore"
        yield from wrapped(words, "Rhythm  ")


def _result_lines(everything: list[Entry], study: SleepStudy | None) -> Iterator[str]:
    """Yield the lines above a subject's table: their result, the nights that it pools, and the advice."""
    if not (nights := trend_nights(everything)):
        return
    finding = person_finding(person_result(nights, study, everything))
    mark = "SIMULATED: " if nights[0].simulated else ""
    yield f"Result  {mark}{finding.headline}"
    for words in filter(None, [finding.basis, *finding.doubts, finding.advice]):
        yield from wrapped(words, " " * 8)


def _trend_lines(nights: list[Entry]) -> Iterator[str]:
    """Yield the lines under a subject's table: a sparkline of their AHI, and commands to try."""
    is_treated = any(entry.summary.treatments for entry in nights)
    is_mixed = len({entry.model_digest for entry in nights}) > 1
    recent = like_the_last(comparable(nights))[-SPARK_NIGHTS:]
    if len(recent) > 1:
        kind = "simulated" if recent[0].simulated else "well-covered"
        basis = f"{len(recent)} {kind} nights"
        if is_mixed:
            basis += f" by {model_words(recent[0].summary.model)}"
        if is_treated:
            basis += f" {treated_words(recent[0].summary.treatments)}"
        yield f"Trend   {_spark(recent)}  AHI of {basis}"
    if is_treated:
        yield "To see whether a treatment works, run: apnea-monitor treatment"
    if is_mixed:
        yield "Different models judged these nights. To compare them all, run: apnea-monitor nights rescore"


def _spark(nights: list[Entry]) -> str:
    """Draw a sparkline of the AHI, with a bar for each night and a space where days are missing."""
    spark = ""
    for before, entry, ahi in zip([nights[0], *nights], nights, ahis(nights), strict=False):
        if (entry.date - before.date).days > 1:
            spark += " "
        spark += SPARKS[min(int(ahi / SPARK_TOP_AHI * len(SPARKS)), len(SPARKS) - 1)]
    return drawable(spark)
