"""Draw a night's verdicts as a strip of characters. Each label has its own shape and its own colour."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray
from rich.style import Style

from monitor.events import Epoch, Label, Mark, Position, Summary
from monitor.night.live_status import LiveStatus
from monitor.night.record import LABEL_CODES
from monitor.views import readings
from monitor.views.night_wording import headline_so_far, night_finding, summary_lines
from monitor.views.terminal import lines
from monitor.views.terminal.lines import Line, rule, text
from monitor.views.terminal.state import DeviceState
from monitor.views.text import MARGIN, hours_and_minutes
from monitor.views.wording import AHI, MILD_IS_POSSIBLE, ahi_words, caution_names, odi_words

# A code for each epoch, from `LABEL_CODES`, with `EARLY` added for an early verdict. -1 means no verdict.
Codes = NDArray[np.int8]

EARLY = len(LABEL_CODES)
NAME_CELLS = 7
MARK_SHAPE = "♦"
SPANS_MIN = (30, 60, 120, 240, 480, 720, 1500)  # A live strip widens in these steps.
_STYLES = {
    **dict.fromkeys("▁-", lines.LABEL_STYLES["normal"]),
    **dict.fromkeys("▃▆▒", lines.LABEL_STYLES["apnea"]),
    "?": lines.LABEL_STYLES["unknown"],
}


def codes_of(state: LiveStatus) -> Codes:
    """Return a code for each of the night's final verdicts, followed by those of its early verdicts."""
    epoch_s = state.epoch_s
    early = {round(verdict.start_s / epoch_s): EARLY + LABEL_CODES[verdict.label] for verdict in state.early}
    later = [early.get(index, -1) for index in range(len(state.labels), max(early, default=-1) + 1)]
    return np.concatenate([np.frombuffer(bytes(state.labels), np.int8), np.array(later, np.int8)])


def strip(codes: Codes, first: float, last: float, cells: int, now: float) -> Line:
    """Draw the epochs from index `first` to `last` in `cells` characters.

    A cell is drawn as normal only if every epoch in it that has a verdict is normal. A cell with no verdict
    is drawn as pending if it starts before the index `now`.
    """
    edges = np.linspace(first, last, cells + 1)
    starts = np.floor(edges[:-1] + 1e-6).astype(np.int64)
    ends = np.maximum(starts + 1, np.floor(edges[1:] + 1e-6).astype(np.int64))
    if last >= len(codes) > starts[-1]:
        ends[-1] = len(codes)
    low = min(max(starts[0], 0), len(codes))  # A ward's strips show only the end of long nights.
    starts, ends = (np.clip(each, low, len(codes)) - low for each in (starts, ends))

    def count(label: Label, kind: int = 0) -> NDArray[np.int64]:
        """Count each cell's verdicts with this label: final ones, or early ones if `kind` is `EARLY`."""
        running = np.concatenate([[0], np.cumsum(codes[low:] == kind + LABEL_CODES[label])])
        return np.asarray(running[ends] - running[starts])

    apnea, normal, unknown = count("apnea"), count("normal"), count("unknown") + count("unknown", EARLY)
    shapes = {
        "▆": apnea > normal + unknown,
        "▃": apnea > 0,
        "▒": count("apnea", EARLY) > 0,
        "?": unknown > 0,
        "-": count("normal", EARLY) > 0,
        "▁": normal > 0,
        "·": (edges[:-1] >= 0) & (edges[:-1] < now),
    }
    return _drawn(np.select(list(shapes.values()), list(shapes), " ").tolist())


def _drawn(shapes: Iterable[str]) -> Line:
    """Return a strip's characters as a line, each in the colour of its label."""
    return [
        segment
        for shape, run in groupby(shapes)
        for segment in text("".join(run), _STYLES.get(shape, lines.FAINT))
    ]


def _position_rows(name: str, positions: Sequence[Position | None], epochs: float, cells: int) -> list[Line]:
    """Draw the body positions as one row, as in `Back────Side──`, or as no row if none is known.

    The row starts with `name`, and its `cells` characters cover the first `epochs` epochs.
    """
    middles = (int((cell + 0.5) * epochs / cells) for cell in range(cells))
    shown = groupby(positions[index] for index in middles if index < len(positions))
    runs = (((position or "").capitalize(), len(list(run))) for position, run in shown)
    drawn = "".join(word.ljust(size, "─" if word else " ")[:size] for word, size in runs)
    return [text(name + drawn, lines.FAINT)] if drawn.strip() else []


def legend(*, merged: bool = False, early: bool = False, pending: bool = False) -> Line:
    """Return the key to a strip's shapes. Pass `merged` where one cell holds several epochs."""
    keys = [
        ("▆", "apnea", True),
        ("▃", "some apnea", merged),
        ("▁", readings.VERDICT_WORDS["normal"], True),
        ("?", "unknown", True),
        ("▒-", "provisional", early),
        ("·", "pending", pending),
    ]
    return [
        segment
        for shapes, meaning, is_shown in keys
        if is_shown
        for segment in _drawn(shapes) + text(f" {meaning}  ", lines.FAINT)
    ]


def summary_rows(summary: Summary) -> list[Line]:
    """Return a night's summary as styled lines, with the first in the colour of its outcome."""
    result, *rest = summary_lines(summary)
    return [text(result, _outcome_style(summary)), *map(text, rest)]


def timeline_rows(epochs: Sequence[Epoch], width: int) -> list[Line]:
    """Draw a finished night's verdicts and positions, with a key, to go under its summary."""
    codes = np.array([LABEL_CODES[epoch.label] for epoch in epochs], np.int8)
    cells = max(1, min(len(codes), width - MARGIN))
    shapes, key = strip(codes, 0, len(codes), cells, 0), legend(merged=cells < len(codes))
    lying = _position_rows("Position".ljust(MARGIN), [epoch.position for epoch in epochs], len(codes), cells)
    return [text("Timeline".ljust(MARGIN)) + shapes, *lying, text(" " * MARGIN) + key]


def _outcome_style(summary: Summary) -> Style:
    return lines.STRONG + lines.OUTCOME_STYLES.get(summary.screening or "", lines.PLAIN)


def night_panel(
    state: DeviceState, width: int, duration_s: float | None, expert: Codes | None, cursor_s: float | None
) -> list[Line]:
    """Draw the dashboard's panel on the night so far: its headline, its figures and its strip of verdicts."""
    summary = state.ended or state.status.summary
    style = _outcome_style(summary) if summary and summary.screening else lines.FAINT
    title = text("Night so far: ", lines.FAINT) + text(headline_so_far(summary), style)
    if state.ended:
        length = hours_and_minutes(state.ended.duration_s)
        title = text(f"The last {length}: ", lines.FAINT) + text(night_finding(state.ended).headline, style)
    rows = _packed(_figures(summary) if summary else [], width)
    return [rule(title, width), *map(text, rows), *strip_rows(state, width, duration_s, expert, cursor_s)]


def _figures(summary: Summary) -> list[str]:
    """Return a short phrase for each of a night's cautions and main figures."""
    figures = [f"caution: {name}" for name in caution_names(summary)]
    if summary.assessed_min:
        if ahi := ahi_words(summary):
            figures.append(f"{AHI} {ahi}")
        if summary.screening == "unlikely":
            figures.append(MILD_IS_POSSIBLE)
        figures.append(f"{summary.apnea_min:g} apnea min of {summary.assessed_min:.4g} assessed")
    if odi := odi_words(summary):
        figures.append(odi)
    return figures


def _packed(phrases: Sequence[str], width: int) -> list[str]:
    """Join phrases into indented rows of up to `width`, never splitting one. There is at least one row."""
    rows: list[str] = []
    for phrase in phrases:
        if rows and len(f"{rows[-1]} · {phrase}") <= width:
            rows[-1] += f" · {phrase}"
        else:
            rows.append(f"  {phrase}")
    return rows or [""]


def strip_rows(
    state: DeviceState,
    width: int,
    duration_s: float | None,
    expert: Codes | None,
    cursor_s: float | None = None,
) -> list[Line]:
    """Draw a live night's strip of verdicts, with any expert's strip, positions and marks, an axis and a key.

    The strip spans `duration_s`. If the length is not known, the span grows in steps with the night. An arrow
    on the axis points at `cursor_s`.
    """
    epoch_s = state.epoch_s
    now_s = state.end_s
    growing_s = next((60.0 * span for span in SPANS_MIN if 60 * span >= now_s), now_s)
    span_s = max(duration_s or growing_s, now_s)
    cells, epochs, now, codes = width - NAME_CELLS, span_s / epoch_s, now_s / epoch_s, codes_of(state)

    def row(name: str, labels: Codes, now: float) -> Line:
        shapes = _night_strip(labels.tobytes(), epochs, cells, math.ceil(now / epochs * cells))
        return text(name.ljust(NAME_CELLS), lines.FAINT) + shapes

    rows = [row("ours" if expert is not None else "", codes, now)]
    is_early = bool(state.early)
    key = legend(merged=epochs > cells, early=is_early, pending=now > len(codes) and not is_early)
    key = text(" " * NAME_CELLS) + key
    if expert is not None:
        rows.append(row("expert", expert[: math.ceil(now)], 0))
        ours = codes[: min(len(state.labels), len(expert))]
        theirs = expert[: len(ours)]
        both = (theirs >= 0) & (ours != LABEL_CODES["unknown"])
        if both.any():
            key = lines.spread(key, text(f" agree {(theirs == ours)[both].mean():.1%}", lines.STRONG), width)
    rows += _position_rows("lying".ljust(NAME_CELLS), state.positions, epochs, cells)
    if state.marks:
        rows.append(text("marks".ljust(NAME_CELLS), lines.FAINT) + _marks(state.marks, span_s, cells))
    axis = text(" " * NAME_CELLS) + _axis(state, span_s, cells, cursor_s)
    return [*rows, axis, key]


def _column(time_s: float, span_s: float, cells: int) -> int:
    """Return the cell of a strip that holds a moment."""
    return max(0, min(cells - 1, int(time_s / span_s * cells)))


def _marks(marks: Sequence[Mark], span_s: float, cells: int) -> Line:
    """Draw a diamond at each mark's time, followed by as much of its text as fits before the next."""
    texts = {_column(mark.time_s, span_s, cells): mark.text for mark in marks}
    columns = sorted(texts)
    drawn = " " * columns[0]
    for column, following in pairwise([*columns, cells]):
        room = following - column - 1
        drawn += MARK_SHAPE + (lines.clipped(texts[column], room) if room else "")
    return text(drawn, lines.MARK)


@lru_cache(maxsize=4)  # The strip changes in only about one frame in a hundred.
def _night_strip(codes: bytes, epochs: float, cells: int, cells_begun: int) -> Line:
    """Draw a whole night's strip from hashable arguments, so that the result can be cached."""
    return strip(np.frombuffer(codes, np.int8), 0, epochs, cells, (cells_begun - 0.5) * epochs / cells)


def _axis(state: DeviceState, span_s: float, cells: int, cursor_s: float | None) -> Line:
    """Draw the time labels that go under a strip, at round intervals at least nine cells apart.

    An arrow at `cursor_s` takes the place of any label that it would cover.
    """
    cursor = -1 if cursor_s is None else _column(cursor_s, span_s, cells)
    steps_min = (1, 2, 5, 10, 15, 30, 60, 120, 240, 480)
    step_s = next((60 * step for step in steps_min if 60 * step / span_s * cells >= 9), span_s / 4)
    axis = ""
    for tick in range(math.ceil(span_s / step_s)):
        label = "╵" + readings.clock(state, tick * step_s)[:-3]
        column = int(tick * step_s / span_s * cells)
        if len(axis) <= column <= cells - len(label) and not column <= cursor < column + len(label):
            axis = axis.ljust(column) + label
    if cursor_s is None:
        return text(axis, lines.FAINT)
    before, after = axis.ljust(cursor)[:cursor], axis[cursor + 1 :]
    return text(before, lines.FAINT) + text("▲", lines.FROZEN + lines.STRONG) + text(after, lines.FAINT)
