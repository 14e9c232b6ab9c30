"""Draw the dashboard, which shows one device on the whole screen."""

import textwrap
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from rich.style import Style

from monitor.ecg.faults import FAULTS, OTHER
from monitor.engine import NO_HEARTBEAT
from monitor.events import EarlyVerdict, Epoch, Link, StreamInfo
from monitor.formats.recording import counted
from monitor.hrv.assessability import POOR_SIGNAL
from monitor.night.live_status import LiveStatus
from monitor.views import readings
from monitor.views.link_health import battery_words, has_low_battery, link_counts, link_words
from monitor.views.night_wording import headline_so_far
from monitor.views.terminal import lines
from monitor.views.terminal.lines import Line, big_type, clipped, fitted, spread, text
from monitor.views.terminal.plots import plots
from monitor.views.terminal.signals import Signals
from monitor.views.terminal.state import DeviceState
from monitor.views.terminal.verdict_strip import night_panel
from monitor.views.text import elapsed
from monitor.views.wording import chance, model_words

SMALLEST = (60, 14)  # In columns and rows. A smaller window gets only a few lines of text.
DOUBLED_FROM = (140, 34)  # From this size of window, the large type is twice as large.
VITALS_CELLS = 25
SHORT_DETAIL = 24  # A link's detail of up to this many characters fits in the title line.
# Unlike a lost link, these faults come with no advice of their own, so the headline adds some.
CONTACT_FAULTS = {NO_HEARTBEAT, *FAULTS}
# The first seconds of flutter, or many wide beats, look to the detector just like these.
UNCLEAR_FAULTS = {POOR_SIGNAL, FAULTS[OTHER]}
LINK_MARKS = {"live": "●", "connecting": "○", "ended": "■"}


@dataclass(frozen=True)
class Headline:
    """The word that the dashboard shows in large type, with its style and the caption under it."""

    word: str
    style: Style
    caption: str


@dataclass(frozen=True)
class Still:
    """What a frozen dashboard shows in place of the present."""

    signals: Signals
    glance: list[Line]  # The large type and its captions.
    words: list[Line]  # The same for a small window.


def passing_notices(state: DeviceState, notice: str) -> list[str]:
    """Return the notices that need no action, and so may be hidden after a while.

    They are `notice`, a long detail of a working link, and any trouble with the oximeter. A warning or the
    cause of a lost signal is never among them.
    """
    notices = [notice]
    if not state.trouble:
        notices.append(_long_detail(state))
    oximeter = state.status.oximeter
    if oximeter and (oximeter.detail or has_low_battery(oximeter)):
        notices.append(f"Oximeter {link_words(oximeter)}")
    return [words for words in notices if words]


def _long_detail(state: DeviceState) -> str:
    """Return the link's detail, such as a cause or a remedy, if it is too long for the title line."""
    detail = state.status.link.detail
    return detail if len(detail) > SHORT_DETAIL else ""


def dashboard(
    state: DeviceState,
    info: StreamInfo,
    notice: str,
    keys: str,
    width: int,
    height: int,
    folded: Collection[str] = (),
    *,
    still: Still | None = None,
    bar: Sequence[Line] = (),
) -> list[Line]:
    """Draw one device's dashboard for a window of this size, or only a few lines of text in a small one.

    `keys` is the help on keys for the footer. `folded` are the `passing_notices` that are to be hidden.
    `still` takes the place of the present on a frozen screen, and the rows of `bar` go above the footer.
    """
    passing = [words for words in passing_notices(state, notice) if words not in folded]
    heart = heart_rows(state, width)
    notices = [
        text(row, lines.CAUTION)
        for words in (state.status.warning, _long_detail(state) if state.trouble else "", *passing)
        for row in textwrap.wrap(
            words or "", max(20, width), initial_indent="! ", subsequent_indent="  ", max_lines=2
        )
    ]
    top = [_title(state, info, width), *heart, *notices]
    room = height - len(heart) - len(notices) - len(bar)
    if width < SMALLEST[0] or room < SMALLEST[1]:
        words_alone = still.words if still else _words_alone(state, width)
        rows = [*heart, *words_alone, *notices, text("Not a medical device.", lines.FAINT)]
        return [*rows[: max(len(heart) + 2, height - len(bar))], *bar]
    if room >= 26:  # There is room for a blank line.
        top.append([])
    top += still.glance if still else _glance(state, width, is_doubled(width, height))
    signals = still.signals if still else state.history.latest(state.end_s)
    bottom = night_panel(state, width, info.duration_s, info.expert, signals.end_s if still else None)
    if folded:
        keys += f"  i {counted(len(folded), 'notice')}"
    footer = [*bar, lines.footer(text(keys, lines.FAINT) + _battery(state.status.link), width)]
    until = readings.clock(state, signals.end_s) if still else ""
    middle = plots(signals, state.has_oxygen, width, height - len(top) - len(bottom) - len(footer), until)
    return (top + middle + bottom)[: height - len(footer)] + footer


def is_doubled(width: int, height: int) -> bool:
    """Tell whether a window of this size gets the large type at twice its usual size."""
    return width >= DOUBLED_FROM[0] and height >= DOUBLED_FROM[1]


def dimmed(state: DeviceState) -> list[Line]:
    """Draw the dimmed screen for a dark room: whether it is still recording, and any heart notice."""
    is_lost = state.trouble and not state.has_heart_fault
    doing = "no signal" if is_lost or not state.opened else "recording"
    if state.status.warning:
        doing += ", with a warning"
    return [text(f"{doing} · d", lines.RULE), text(readings.heart_notice(state) or "", lines.CAUTION)]


def heart_rows(state: LiveStatus, width: int) -> list[Line]:
    """Draw the notice of a very slow or fast heart or a recent pause as a bar, or as no rows without one."""
    rows = textwrap.wrap(
        readings.heart_notice(state) or "", max(10, width), initial_indent="♥ ", subsequent_indent="  "
    )
    return [text(row.ljust(width), lines.HEART_NOTICE) for row in rows]


def link_mark(link: Link) -> Line:
    """Return a link's state after a symbol for it, as in `● live`, in colour."""
    style = lines.TRACE if link.state == "live" else lines.CAUTION
    return text(f"{LINK_MARKS.get(link.state, '✕')} {link.state}", style)


def headline(state: LiveStatus) -> Headline:
    """Choose what to show in large type: `NO SIGNAL`, the latest final verdict, or the wait for one.

    It is never a provisional verdict, which could alarm for nothing. An old `NO APNEA` never hides a lost
    signal. A heart that is too slow or too fast to be judged gives `UNKNOWN`, since the signal is not lost.
    """
    if state.has_heart_fault:
        return Headline("UNKNOWN", lines.CAUTION, f"Breathing cannot be judged: {state.trouble}")
    if trouble := state.trouble:
        cause = trouble.partition(":")[0] if len(state.status.link.detail) > SHORT_DETAIL else trouble
        if trouble in UNCLEAR_FAULTS:
            cause += ", from movement, the strap or an odd rhythm"
        elif trouble in CONTACT_FAULTS and state.opened and state.opened.live:
            cause += (
                ". Check the sleeper first." if state.odd_rate else ". Check the strap or the electrodes."
            )
        return Headline("NO SIGNAL", lines.CAUTION, f"Not monitoring: {cause}")
    verdict = state.verdict
    final = state.final
    if verdict and final:
        word = readings.VERDICT_WORDS[final.label].upper()
        return Headline(word, lines.LABEL_STYLES[final.label], caption(state, final))
    if state.opened is None:
        return Headline("-:--", lines.FAINT, "Waiting for a signal")
    if final:
        return Headline("-:--", lines.FAINT, "Warming up again after the loss of signal")
    wait_s = state.epoch_s + state.opened.verdict_delay_s - state.end_s
    minutes, seconds = divmod(max(0, round(wait_s)), 60)
    awaited = "final verdict" if verdict else "verdict"
    return Headline(f"{minutes}:{seconds:02}", lines.FAINT, f"at most, until the first {awaited}")


def caption(state: LiveStatus, verdict: Epoch | EarlyVerdict) -> str:
    """Describe a verdict in a line: final or provisional, its label, its time, and its chance or reason."""
    kind = "provisional" if isinstance(verdict, EarlyVerdict) else "final"
    about = verdict.reason
    if not about and verdict.probability is not None:
        about = f"chance of apnea {chance(verdict.probability)}"
    ends_s = verdict.start_s, verdict.start_s + verdict.duration_s
    times = " to ".join(readings.clock(state, time_s) for time_s in ends_s)
    return " · ".join(filter(None, [f"{kind}: {readings.VERDICT_WORDS[verdict.label]} at {times}", about]))


def provisional_caption(state: LiveStatus) -> str:
    """Describe the current provisional verdict, or return an empty string if there is none."""
    verdict = state.verdict
    return caption(state, verdict) if isinstance(verdict, EarlyVerdict) and not state.trouble else ""


def _title(state: DeviceState, info: StreamInfo, width: int) -> Line:
    """Draw the top line: the device and the model on the left, the link and the elapsed time on the right."""
    link = state.status.link
    right = text("  ") + link_mark(link)
    details = [
        link.detail if len(link.detail) <= SHORT_DETAIL and not state.trouble else "",
        link_counts(link),
    ]
    if words := ", ".join(filter(None, details)):
        right += text(" " + clipped(words, width // 2 - 6).rstrip(), lines.FAINT)
    of = f" / {elapsed(info.duration_s)}" if info.duration_s else ""
    right += text("  elapsed ", lines.FAINT) + text(f"{elapsed(state.end_s)}{of}")
    left = text("SIMULATED ", lines.CAUTION + lines.STRONG) if info.simulated else []
    left += text(state.device or info.source, lines.STRONG)
    if state.opened:
        left += text(f" · {model_words(state.opened.model)}", lines.FAINT)
    return spread(left, right, width)


def _battery(link: Link) -> Line:
    words = battery_words(link)
    return text(f"  {words}", lines.CAUTION if has_low_battery(link) else lines.FAINT) if words else []


def _glance(state: DeviceState, width: int, doubled: bool) -> list[Line]:
    """Draw the headline and the heart rate in large type, beside the other vitals and above the captions."""
    lead, rate = headline(state), readings.pulse(state)
    verdict = big_type(lead.word, doubled=doubled)
    pulse = big_type(rate, doubled=doubled)
    facts = _facts(state, len(verdict) + 1)
    pulse_cells = 26 if doubled else 13
    if width < 78:
        pulse_cells, facts = 0, [fact_line("Heart rate", f"{rate} bpm"), *facts]
    verdict_cells = max(width - pulse_cells - VITALS_CELLS, len(verdict[0]) + 1)
    indent = " " if verdict_cells > len(verdict[0]) + 1 else ""

    rows = [
        fitted(text(indent + big, lines.CAUTION if state.trouble else lead.style), verdict_cells)
        + fitted(text(digits, lines.HEART), pulse_cells)
        + fact
        for big, digits, fact in zip(verdict, pulse, facts, strict=False)
    ]
    unit = fitted(text(f"{rate} bpm", lines.FAINT), pulse_cells)
    rows.append(fitted([], verdict_cells) + unit + facts[len(verdict)])
    rows.append(text(" " + clipped(lead.caption, width - 1), lead.style + lines.STRONG))
    return [*rows, text(" " + clipped(provisional_caption(state), width - 1), lines.FAINT)]


def _facts(state: DeviceState, rows: int) -> list[Line]:
    """Return up to `rows` labelled lines of readings, such as signal quality, HRV and breathing rate."""
    vitals = state.status.vitals
    bars = 0 if readings.signal(state) == "none" else max(1, round(5 * vitals.quality))
    if state.has_heart_fault:  # The quality is that of the beats that were counted, and these are not.
        bars = 5
    breathing = (
        readings.vital(state, vitals.breathing_rate_bpm, " a minute")
        if state.history.has_ecg
        else "needs ECG"
    )
    facts = [
        fact_line("Signal", f"{'■' * bars}{'□' * (5 - bars)} {readings.signal(state)}"),
        fact_line("Variability", readings.vital(state, vitals.rmssd_ms, " ms RMSSD")),
        fact_line("Variability", readings.vital(state, vitals.sdnn_ms, " ms SDNN")),
        fact_line("Breathing", breathing),
        fact_line("Corrected", counted(vitals.cleaned_intervals, "beat")),
        fact_line("Subject", state.opened.subject if state.opened else "--"),
    ]
    if readings.oxygen(state):  # SDNN moves to the end, so that it is the one cut off to make room for SpO2.
        facts.append(facts.pop(2))
        facts.insert(1, fact_line("Oxygen", readings.oxygen(state).replace("%", "% SpO2")))
    return facts[:rows]


def fact_line(name: str, value: str) -> Line:
    """Return a reading after its name, for the column beside the large type."""
    return text(name.ljust(12), lines.FAINT) + text(value)


def _words_alone(state: DeviceState, width: int) -> list[Line]:
    """Return the dashboard as a few lines of text, for a window too small for large type and plots."""
    lead, pulse, summary = headline(state), readings.pulse(state), state.status.summary
    rows = [
        text(lead.word, lead.style + lines.STRONG) + text(f"  {pulse} bpm  ") + link_mark(state.status.link),
        text(lead.caption, lead.style),
    ]
    if provisional := provisional_caption(state):
        rows.append(text(provisional, lines.FAINT))
    if oxygen := readings.oxygen(state):
        rows.append(text(f"Oxygen {oxygen}"))
    if summary and summary.screening:
        rows += map(text, textwrap.wrap(headline_so_far(summary), max(20, width)))
    rows.append(text(f"{summary.apnea_min:g} apnea min") if summary and summary.assessed_min else [])
    return rows
