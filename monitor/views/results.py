"""Finished nights on the ordinary screen: one in full, or many in a table."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from monitor.events import DISCLAIMER
from monitor.night import Night
from monitor.night.assessment import coverage
from monitor.night.record import LABEL_CODES
from monitor.views.terminal.lines import FAINT, STRONG, Line, print_rows, text
from monitor.views.terminal.verdict_strip import legend, strip, summary_rows
from monitor.views.text import figure, hours_and_minutes, printable
from monitor.views.wording import (
    AHI_MEANING,
    MARGIN,
    OUTCOME_KEY,
    ahi_words,
    night_finding,
    wrapped,
)

if TYPE_CHECKING:
    from monitor.methods.run import MethodNight

PIPED_WIDTH = 200  # A table in a file need not be squeezed.


def print_night(name: str, night: Night, remarks: Sequence[str] = ()) -> None:
    console = Console()
    rows: list[Line] = [text(name, STRONG), *summary_rows(night)]
    if reasons := Counter(epoch.reason for epoch in night.epochs if epoch.reason):
        causes = ", ".join(f"{reason} ({count})" for reason, count in reasons.most_common(3))
        rows.append(
            text("Unknown".ljust(MARGIN) + f"{reasons.total()} of {len(night.epochs)} epochs: {causes}")
        )
    rows += map(text, remarks)
    if night.assessed_min and console.encoding.startswith("utf"):
        codes = np.array([LABEL_CODES[epoch.label] for epoch in night.epochs], np.int8)
        cells = max(1, min(len(codes), console.width - MARGIN))
        rows.append(text("Timeline".ljust(MARGIN)) + strip(codes, 0, len(codes), cells, 0))
        rows.append(text(" " * MARGIN) + legend(merged=cells < len(codes)))
    print_rows(console, [*rows, text(DISCLAIMER, FAINT)])


def method_lines(night: "MethodNight") -> list[str]:
    """What goes under the summary of a night that another method judged."""
    lines = list(night.remarks)
    if night.unjudged_min:
        lines.append(
            f"{night.method} could not judge {hours_and_minutes(60 * night.unjudged_min)}: {night.why_not}."
        )
    if night.details.get("events") is None:
        lines.append(f"{night.method} counts no events, so it gives no AHI.")
    return lines


def print_nights(nights: Sequence[tuple[str, Night]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    table.add_column("Recording", overflow="fold")
    for title in ("Screening", "AHI (range)"):
        table.add_column(title, no_wrap=True)
    for title in ("Length", "Assessed", "Apnea min", "bpm"):
        table.add_column(title, justify="right", no_wrap=True)
    for name, night in nights:
        table.add_row(
            Text(printable(name)),
            night.screening or "-",
            ahi_words(night) or "-",
            hours_and_minutes(night.duration_s),
            f"{coverage(night):.0%}",
            figure(night.apnea_min if night.assessed_min else None, ".1f"),
            figure(night.median_hr_bpm),
        )
    console = Console()
    if not console.is_terminal:
        console.width = PIPED_WIDTH
    console.print(table)
    notes = [f"{OUTCOME_KEY} The AHI is an estimate of {AHI_MEANING}."]
    # Once for each kind of result in the table: its headline, and what to do about it.
    findings = {finding.headline: finding.advice for finding in (night_finding(night) for _, night in nights)}
    notes += [f"{headline}. {advice}" for headline, advice in findings.items()]
    rows = [text(line, FAINT) for note in notes for line in ["", *wrapped(note)]]
    print_rows(console, [*rows, [], text(DISCLAIMER, FAINT)])
