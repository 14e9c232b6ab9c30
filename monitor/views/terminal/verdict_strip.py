"""The night's verdicts as a strip. Each kind has its own shape, as well as its own colour."""

import math
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from monitor.events import Label
from monitor.night.record import LABEL_CODES
from monitor.views.terminal import lines
from monitor.views.terminal.lines import Line, rule, text
from monitor.views.terminal.state import DeviceState
from monitor.views.wording import ahi_words

Codes = NDArray[np.uint8] | NDArray[np.int8]

NAME_CELLS = 7
SPANS_MIN = (30, 60, 120, 240, 480, 720, 1500)  # A live strip widens in these steps.
PENDING = "·"
_STYLES = {
    "▁": lines.LABEL_STYLES["normal"],
    "▃": lines.LABEL_STYLES["apnea"],
    "▆": lines.LABEL_STYLES["apnea"],
    "?": lines.LABEL_STYLES["unknown"],
}
_LEGEND = {"▆": "apnea", "▃": "some apnea", "▁": "normal", "?": "unknown", PENDING: "pending"}


def strip(codes: Codes, first: float, last: float, cells: int, now: float) -> Line:
    """Epochs `first` to `last`, of which those before `now` have begun.

    A cell is drawn as normal only where every epoch in it that has a label is.
    """
    edges = np.linspace(first, last, cells + 1)
    starts = np.floor(edges[:-1] + 1e-6).astype(np.int64)
    ends = np.maximum(starts + 1, np.floor(edges[1:] + 1e-6).astype(np.int64))
    if last >= len(codes) > starts[-1]:
        ends[-1] = len(codes)

    def count(label: Label) -> NDArray[np.int64]:
        running = np.concatenate([[0], np.cumsum(codes == LABEL_CODES[label])])
        return np.asarray(running[np.clip(ends, 0, len(codes))] - running[np.clip(starts, 0, len(codes))])

    apnea, normal, unknown = count("apnea"), count("normal"), count("unknown")
    pending = (starts >= len(codes)) & (edges[:-1] < now)
    shapes = np.select(
        [apnea > normal + unknown, apnea > 0, unknown > 0, normal > 0, pending], list("▆▃?▁" + PENDING), " "
    )
    return [
        segment
        for shape, run in groupby(shapes.tolist())
        for segment in text("".join(run), _STYLES.get(shape, lines.FAINT))
    ]


def legend(*, merged: bool, pending: bool) -> Line:
    """The key to a strip. It is `merged` where a cell holds several epochs."""
    line = []
    for shape, meaning in _LEGEND.items():
        if (merged or shape != "▃") and (pending or shape != PENDING):
            line += text(shape, _STYLES.get(shape, lines.FAINT)) + text(f" {meaning}  ", lines.FAINT)
    return line


def night_panel(state: DeviceState, width: int, duration_s: float | None, expert: Codes | None) -> list[Line]:
    epoch_s = state.opened.epoch_s if state.opened else 30.0
    growing_s = next((60.0 * span for span in SPANS_MIN if 60 * span >= state.night.end_s), state.night.end_s)
    span_s = max(duration_s or growing_s, state.night.end_s)
    cells, now, codes = width - NAME_CELLS, state.night.end_s / epoch_s, state.label_codes

    def row(name: str, labels: Codes, now: float) -> Line:
        return text(name.ljust(NAME_CELLS), lines.FAINT) + strip(labels, 0, span_s / epoch_s, cells, now)

    panel = [rule(_totals(state), width), row("ours" if expert is not None else "", codes, now)]
    if expert is not None:
        panel.append(row("expert", expert[: math.ceil(now)], 0))
    key = text(" " * NAME_CELLS) + legend(merged=span_s / epoch_s > cells, pending=now > len(codes))
    panel.append(text(" " * NAME_CELLS + _axis(state, span_s, cells), lines.FAINT))
    if expert is not None:
        both = (expert[: len(codes)] >= 0) & (codes[: len(expert)] != LABEL_CODES["unknown"])
        if both.any():
            agreement = (expert[: len(codes)] == codes[: len(expert)])[both].mean()
            key = lines.spread(key, text(f"agree {agreement:.1%}", lines.STRONG), width)
    return [*panel, key]


def _totals(state: DeviceState) -> Line:
    summary = state.status.summary
    if summary is None or not summary.assessed_min:
        return text("Night: nothing assessed yet", lines.FAINT)
    line = text("Night: ", lines.FAINT) + text(f"{summary.apnea_min:g} apnea min", lines.STRONG)
    line += text(f" of {summary.assessed_min:.4g} assessed")
    if ahi := ahi_words(summary):
        line += text(f" · AHI ~{ahi.removesuffix(' range')}")
    return line


def _axis(state: DeviceState, span_s: float, cells: int) -> str:
    steps_min = (1, 2, 5, 10, 15, 30, 60, 120, 240, 480)
    step_s = next((60 * step for step in steps_min if 60 * step / span_s * cells >= 9), span_s / 4)
    axis = ""
    for tick in range(math.ceil(span_s / step_s)):
        label = "╵" + state.clock(tick * step_s)[:-3]
        column = int(tick * step_s / span_s * cells)
        if len(axis) <= column <= cells - len(label):
            axis = axis.ljust(column) + label
    return axis
