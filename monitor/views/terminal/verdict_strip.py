"""The night's verdicts as a strip. Each kind has its own shape, as well as its own colour."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from rich.style import Style

from monitor.events import Epoch, Label, Position, Summary
from monitor.night.live_status import LiveStatus
from monitor.night.record import LABEL_CODES
from monitor.views import readings
from monitor.views.night_wording import headline_so_far, night_finding, summary_lines
from monitor.views.terminal import lines
from monitor.views.terminal.lines import Line, rule, text
from monitor.views.terminal.state import DeviceState
from monitor.views.text import MARGIN, hours_and_minutes
from monitor.views.wording import AHI, MILD_IS_POSSIBLE, ahi_words, caution_names, odi_words

Codes = NDArray[np.int8]  # Of `LABEL_CODES`, plus `EARLY` for an early verdict. -1 is no verdict.

EARLY = len(LABEL_CODES)
NAME_CELLS = 7
SPANS_MIN = (30, 60, 120, 240, 480, 720, 1500)  # A live strip widens in these steps.
_STYLES = {
    **dict.fromkeys("▁-", lines.LABEL_STYLES["normal"]),
    **dict.fromkeys("▃▆▒", lines.LABEL_STYLES["apnea"]),
    "?": lines.LABEL_STYLES["unknown"],
}


def codes_of(state: LiveStatus) -> Codes:
    """The night's verdicts, and after them the early ones."""
    epoch_s = state.epoch_s
    early = {round(verdict.start_s / epoch_s): EARLY + LABEL_CODES[verdict.label] for verdict in state.early}
    later = [early.get(index, -1) for index in range(len(state.labels), max(early, default=-1) + 1)]
    return np.concatenate([np.frombuffer(bytes(state.labels), np.int8), np.array(later, np.int8)])


def strip(codes: Codes, first: float, last: float, cells: int, now: float) -> Line:
    """Epochs `first` to `last`, of which those before `now` have begun.

    A cell is drawn as normal only where every epoch in it that has a label is.
    """
    edges = np.linspace(first, last, cells + 1)
    starts = np.floor(edges[:-1] + 1e-6).astype(np.int64)
    ends = np.maximum(starts + 1, np.floor(edges[1:] + 1e-6).astype(np.int64))
    if last >= len(codes) > starts[-1]:
        ends[-1] = len(codes)
    low = min(max(starts[0], 0), len(codes))  # A ward's strips show only the end of long nights.
    starts, ends = (np.clip(each, low, len(codes)) - low for each in (starts, ends))

    def count(label: Label, kind: int = 0) -> NDArray[np.int64]:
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
    return [
        segment
        for shape, run in groupby(shapes)
        for segment in text("".join(run), _STYLES.get(shape, lines.FAINT))
    ]


def _position_rows(name: str, positions: Sequence[Position | None], epochs: float, cells: int) -> list[Line]:
    """Each stretch is named as far as it has room, as in `Back────Side──`. No row where none is known."""
    middles = (int((cell + 0.5) * epochs / cells) for cell in range(cells))
    shown = groupby(positions[index] for index in middles if index < len(positions))
    runs = (((position or "").capitalize(), len(list(run))) for position, run in shown)
    drawn = "".join(word.ljust(size, "─" if word else " ")[:size] for word, size in runs)
    return [text(name + drawn, lines.FAINT)] if drawn.strip() else []


def legend(*, merged: bool = False, early: bool = False, pending: bool = False) -> Line:
    """The key to a strip. It is `merged` where a cell holds several epochs."""
    keys = [
        ("▆", "apnea", True),
        ("▃", "some apnea", merged),
        ("▁", "normal", True),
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
    result, *rest = summary_lines(summary)
    return [text(result, _outcome_style(summary)), *map(text, rest)]


def timeline_rows(epochs: Sequence[Epoch], width: int) -> list[Line]:
    """A finished night, to go under its summary."""
    codes = np.array([LABEL_CODES[epoch.label] for epoch in epochs], np.int8)
    cells = max(1, min(len(codes), width - MARGIN))
    shapes, key = strip(codes, 0, len(codes), cells, 0), legend(merged=cells < len(codes))
    lying = _position_rows("Position".ljust(MARGIN), [epoch.position for epoch in epochs], len(codes), cells)
    return [text("Timeline".ljust(MARGIN)) + shapes, *lying, text(" " * MARGIN) + key]


def _outcome_style(summary: Summary) -> Style:
    return lines.STRONG + lines.OUTCOME_STYLES.get(summary.screening or "", lines.PLAIN)


def night_panel(state: DeviceState, width: int, duration_s: float | None, expert: Codes | None) -> list[Line]:
    summary = state.ended or state.status.summary
    style = _outcome_style(summary) if summary and summary.screening else lines.FAINT
    title = text("Night so far: ", lines.FAINT) + text(headline_so_far(summary), style)
    if state.ended:
        length = hours_and_minutes(state.ended.duration_s)
        title = text(f"The last {length}: ", lines.FAINT) + text(night_finding(state.ended).headline, style)
    figures = [f"caution: {name}" for name in caution_names(summary)] if summary else []
    if summary and summary.assessed_min:
        figures += [f"{AHI} {ahi}"] if (ahi := ahi_words(summary)) else []
        figures += [MILD_IS_POSSIBLE] * (summary.screening == "unlikely")
        figures += [f"{summary.apnea_min:g} apnea min of {summary.assessed_min:.4g} assessed"]
    figures += [odi] if summary and (odi := odi_words(summary)) else []
    rows = [""]
    for figure in figures:  # Each stays whole on its row.
        joined = f"{rows[-1]} · {figure}" if rows[-1] else f"  {figure}"
        rows[-1:] = [joined] if len(joined) <= width or not rows[-1] else [rows[-1], f"  {figure}"]
    return [rule(title, width), *map(text, rows), *strip_rows(state, width, duration_s, expert)]


def strip_rows(state: DeviceState, width: int, duration_s: float | None, expert: Codes | None) -> list[Line]:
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
        if (both := (theirs >= 0) & (ours != LABEL_CODES["unknown"])).any():
            key = lines.spread(key, text(f" agree {(theirs == ours)[both].mean():.1%}", lines.STRONG), width)
    rows += _position_rows("lying".ljust(NAME_CELLS), state.positions, epochs, cells)
    return [*rows, text(" " * NAME_CELLS + _axis(state, span_s, cells), lines.FAINT), key]


@lru_cache(maxsize=4)  # Of a hundred frames, about one changes it.
def _night_strip(codes: bytes, epochs: float, cells: int, cells_begun: int) -> Line:
    return strip(np.frombuffer(codes, np.int8), 0, epochs, cells, (cells_begun - 0.5) * epochs / cells)


def _axis(state: DeviceState, span_s: float, cells: int) -> str:
    steps_min = (1, 2, 5, 10, 15, 30, 60, 120, 240, 480)
    step_s = next((60 * step for step in steps_min if 60 * step / span_s * cells >= 9), span_s / 4)
    axis = ""
    for tick in range(math.ceil(span_s / step_s)):
        label = "╵" + readings.clock(state, tick * step_s)[:-3]
        column = int(tick * step_s / span_s * cells)
        if len(axis) <= column <= cells - len(label):
            axis = axis.ljust(column) + label
    return axis
