"""Draw the ward view, which lists many devices on one screen with those that need attention first."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from rich.segment import Segment
from rich.style import Style

from monitor.events import EarlyVerdict, Status
from monitor.formats.recording import counted
from monitor.night.live_status import LiveStatus
from monitor.views import readings
from monitor.views.link_health import link_counts
from monitor.views.terminal import lines
from monitor.views.terminal.dashboard import link_mark
from monitor.views.terminal.lines import Line, clipped, fitted, spread, text
from monitor.views.terminal.state import DeviceState
from monitor.views.terminal.verdict_strip import codes_of, legend, strip
from monitor.views.text import in_name_order

VERDICT_CELLS, APNEA_CELLS = 11, 10
LEAST_RECENT_CELLS = 16  # Names are cut to leave this much for the recent verdicts or a heart notice.
ATTENTION = ("NO SIGNAL", "APNEA", "unknown", "warming up", "NO APNEA")
_STYLES = {
    "NO SIGNAL": lines.CAUTION + lines.STRONG,
    "APNEA": lines.LABEL_STYLES["apnea"] + lines.STRONG,
    "warming up": lines.FAINT,
    "unknown": lines.LABEL_STYLES["unknown"],
    "NO APNEA": lines.LABEL_STYLES["normal"],
}


def condition(state: LiveStatus) -> str:
    """Return the word from `ATTENTION` that describes a device now, such as `NO SIGNAL` or `NO APNEA`."""
    if state.has_heart_fault:
        return "unknown"
    if state.trouble:
        return "NO SIGNAL"
    if (verdict := state.verdict) is None:
        return "warming up"
    return "unknown" if verdict.label == "unknown" else readings.VERDICT_WORDS[verdict.label].upper()


def urgency(
    name: str, has_low_oxygen: bool, order: Sequence[str] = ATTENTION, *, has_heart_notice: bool = False
) -> tuple[int, bool, bool]:
    """Return a sort key for a device in the condition `name`, which is lower the more attention it needs.

    A device with low oxygen ranks at least as high as apnea, and one with a heart notice at least as high as
    a lost signal. Each comes ahead of others of the same rank.
    """
    rank = order.index(name)
    if has_low_oxygen:
        rank = min(rank, order.index("APNEA"))
    if has_heart_notice:
        rank = min(rank, order.index("NO SIGNAL"))
    return rank, not has_heart_notice, not has_low_oxygen


def by_attention(states: Iterable[DeviceState]) -> list[DeviceState]:
    """Sort devices by how urgently they need attention, and then by name."""

    def place(state: DeviceState) -> tuple[object, ...]:
        is_low = readings.has_low_oxygen(state)
        rank = urgency(condition(state), is_low, has_heart_notice=state.heart_stands_out)
        return rank, in_name_order(state.device)

    return sorted(states, key=place)


def page_rows(height: int) -> int:
    """Return how many devices fit on a screen of this height."""
    return max(1, height - 6)


def ward_view(
    states: list[DeviceState],
    selected: int,
    source: str,
    status: Status,
    notice: str,
    keys: str,
    width: int,
    height: int,
    bar: Sequence[Line] = (),
) -> list[Line]:
    """Draw the page of the ward view that holds `states[selected]`. `status` is the source's own.

    `keys` is the help on keys for the footer, and the rows of `bar` go above it.
    """
    statuses = [status, *(state.status for state in states)]
    warning = next((each.warning for each in statuses if each.warning), None)
    notices = [f"! {words}" for words in (warning, status.link.detail, notice) if words] or [""]
    rows = page_rows(height + 1 - len(notices) - len(bar))
    page, pages = selected // rows, max(1, math.ceil(len(states) / rows))
    oxygen_cells = max(
        (len(readings.oxygen(state).ljust(4)) + 2 for state in states if readings.oxygen(state)), default=0
    )
    oxygen_title = "SpO2".ljust(oxygen_cells) if oxygen_cells else ""
    titles = f"{'Link':<15}{'Signal':<7}bpm  {oxygen_title}{'Verdict':<{VERDICT_CELLS}}"
    titles += "Apnea min".ljust(APNEA_CELLS + 1)
    name_cells = min(32, max(10, min(width // 4, width - 2 - len(titles) - LEAST_RECENT_CELLS)))

    counts = Counter(map(condition, states))
    census = text(counted(len(states), "device"))
    if hearts := sum(state.heart_stands_out for state in states):
        census += text(" · ") + text(f"♥ {hearts}", lines.HEART_NOTICE)
    for name in ATTENTION:
        if counts[name]:
            census += text(" · ") + text(f"{counts[name]} {name}", _STYLES[name])
    health = f"lag {max(each.lag_s for each in statuses):.1f} s"
    health = ", ".join(filter(None, [health, link_counts(*(each.link for each in statuses))]))

    body = [
        _row(state, index == selected, name_cells, oxygen_cells, width)
        for index, state in enumerate(states[page * rows : (page + 1) * rows], page * rows)
    ] or [text("  Waiting for a device to publish.", lines.FAINT)]
    return [
        spread(
            text(source, lines.STRONG), text(f"  {health}  ", lines.FAINT) + link_mark(status.link), width
        ),
        spread(census, text(f"  page {page + 1}/{pages}", lines.FAINT), width),
        *(text(clipped(words, width), lines.CAUTION) for words in notices),
        text(f"  {'Device':<{name_cells}}{titles}Recent", lines.FAINT + Style(underline=True)),
        *body,
        *[[]] * (rows - len(body)),
        text("  ~ provisional verdict    ", lines.FAINT) + legend(early=True),
        *bar,
        lines.footer(text(keys, lines.FAINT), width),
    ]


def _row(state: DeviceState, selected: bool, name_cells: int, oxygen_cells: int, width: int) -> Line:
    """Draw one device's row: its name, link, signal, vitals, condition, apnea and most recent verdicts."""
    name, verdict, summary = state.device, condition(state), state.ended or state.status.summary
    apnea_min = f"{summary.apnea_min:.1f}" if summary and summary.assessed_min else "--"
    if state.opened and state.opened.subject != name:
        name = f"{state.opened.subject} ({name})"
    mark = " ~" if isinstance(state.verdict, EarlyVerdict) and not state.trouble else ""
    row = [
        *text(("▸ " if selected else "  ") + clipped(name, name_cells - 1) + " ", Style(bold=selected)),
        *fitted(link_mark(state.status.link), 15),
        *text(f"{readings.signal(state):<7}{readings.pulse(state):>3}  "),
        *text(
            readings.oxygen(state).ljust(oxygen_cells),
            lines.CAUTION if readings.has_low_oxygen(state) else Style(),
        ),
        *text((verdict + mark).ljust(VERDICT_CELLS), _STYLES[verdict]),
        *text(apnea_min.rjust(APNEA_CELLS - 1) + "  "),
    ]
    cells, codes = max(1, width - Segment.get_line_length(row)), codes_of(state)
    if notice := readings.heart_notice(state):
        if len(notice) + 2 > cells:
            notice = readings.brief_heart_notice(state)
        return row + text(clipped(f"♥ {notice}", cells), lines.HEART_NOTICE)
    return row + strip(codes, len(codes) - cells, len(codes), cells, len(codes))
