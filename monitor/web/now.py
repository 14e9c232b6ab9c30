"""A card for each device that is being monitored, in the words of the terminal's dashboard."""

import re
import time
from dataclasses import dataclass, field, replace
from datetime import datetime

from monitor.app.nights.trim_and_date import clock_in
from monitor.events import EarlyVerdict, Summary
from monitor.limits import DAY_S
from monitor.night.record import LABEL_CODES
from monitor.store.statuses import LastHeard
from monitor.views import readings
from monitor.views.link_health import link_words
from monitor.views.night_wording import night_finding
from monitor.views.terminal import ward
from monitor.views.terminal.dashboard import headline, provisional_caption
from monitor.views.terminal.verdict_strip import EARLY, SPANS_MIN, codes_of
from monitor.views.text import day_words, in_name_order
from monitor.views.wording import caution_names

HEARD_WITHIN_S = 8.0  # With the 6 s for which page.js trusts an answer, nothing stands for 15 s.
LATE_S = 5.0
STARTS_WITHIN_S = 120.0  # The first run compiles the signal code.
RETURNS_WITHIN_S = 10.0  # For a device to be heard by a monitor that has just started.
STOPPED, ENDED = "STOPPED", "ENDED"
WAITING = "waiting"  # No signal has come yet.
CONDITIONS = (STOPPED, ENDED, *ward.ATTENTION[:2], WAITING, *ward.ATTENTION[2:])
_HEIGHTS = {"normal": 2, "unknown": 5, "apnea": 10}  # Each has its own shape, as well as its own colour.
_KINDS = {
    code + shift: (label + name, _HEIGHTS[label])
    for label, code in LABEL_CODES.items()
    for shift, name in ((0, ""), (EARLY, " early"))
}


@dataclass(frozen=True)
class Timeline:
    epochs: int
    paths: dict[str, str]  # By class.
    start: str
    end: str


@dataclass(frozen=True)
class Card:
    device: str
    name: str
    night_id: int | None
    kind: str  # Where it is no one's sleep just now.
    condition: str
    is_provisional: bool = False
    captions: list[str] = field(default_factory=list)
    readings: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    timeline: Timeline | None = None
    is_broker: bool = False
    is_gone: bool = False  # No monitor follows it, so it can be dismissed.
    has_low_oxygen: bool = False
    subject: str = ""


def cards_of(devices: list[LastHeard]) -> list[Card]:
    """Those that need attention first. A broker has a card only while it is at fault, or has no device."""
    brokers = {heard.source: heard for heard in devices if _is_broker(heard) and heard.is_followed}
    beds = [heard for heard in devices if not _is_broker(heard)]
    has_beds = {heard.source or heard.writer for heard in beds}
    cards = [_card(heard, brokers.get(heard.source) if heard.source else None) for heard in beds]
    cards += [
        _card(heard, None)
        for heard in filter(_is_broker, devices)
        if (heard.source or heard.writer) not in has_beds or (heard.trouble and heard.is_followed)
    ]
    return sorted(cards, key=_place)


def _place(card: Card) -> tuple[object, ...]:
    urgency = ward.urgency(card.condition, card.has_low_oxygen, CONDITIONS)
    is_missing = card.is_gone and card.condition != WAITING
    return not card.is_broker, not is_missing, urgency, in_name_order(card.name)


def _is_broker(heard: LastHeard) -> bool:
    return not (heard.device or heard.opened or heard.subject)


def _card(heard: LastHeard, broker: LastHeard | None) -> Card:
    """`broker` is that of the monitor which now follows its source, if one does."""
    opened, last = heard.opened, heard.last_night
    subject = opened.subject if opened else heard.subject or (last.subject if last else "")
    card = Card(
        device=heard.device,
        name=subject or heard.device or "MQTT broker",
        night_id=opened.night_id if opened else last.id if last else None,
        kind="" if not opened else "simulated" if opened.simulated else "" if opened.live else "replay",
        condition=STOPPED,
        timeline=_timeline(heard) if opened else None,
        is_broker=_is_broker(heard),
        is_gone=not heard.is_followed,
        subject=subject,
    )
    if card.is_gone:
        condition, cause = _absence(heard, broker)
        return replace(card, condition=condition, captions=[cause, *_since(heard), *_last_result(heard)])
    if _hangs(heard):
        cause = (
            f"The monitor hangs, or cannot write to the store. Last heard at {_clock(heard.heard_unix_s)}."
        )
        return replace(card, captions=[cause])

    lead, verdict, status = headline(heard), heard.verdict, heard.status
    is_counting = opened and not (heard.trouble or heard.final)
    captions = [f"{lead.word} {lead.caption}" if is_counting else lead.caption]
    is_provisional = isinstance(verdict, EarlyVerdict) and not heard.trouble
    if is_provisional:
        captions = [provisional_caption(heard), lead.caption if heard.final else "final: none yet"]
    shown = {
        "Heart rate": readings.pulse(heard),
        "Oxygen": readings.oxygen(heard),
        "Signal": readings.signal(heard),
        "Link": link_words(status.link),
    }
    late = f"The monitor is {status.lag_s:.0f} s behind." if status.lag_s > LATE_S else None
    return replace(
        card,
        condition=ward.condition(heard) if opened or heard.trouble else WAITING,
        is_provisional=is_provisional,
        captions=[*captions, *(_since(heard) if heard.trouble else ()), *_last_result(heard)],
        readings={
            name: value for name, value in shown.items() if value and (name == "Link" or not card.is_broker)
        },
        warnings=list(filter(None, [status.warning, late])),
        has_low_oxygen=readings.has_low_oxygen(heard),
    )


def _hangs(heard: LastHeard) -> bool:
    """A clock that was set back leaves a status in the future."""
    return abs(time.time() - heard.heard_unix_s) > (HEARD_WITHIN_S if heard.began_unix_s else STARTS_WITHIN_S)


def _absence(heard: LastHeard, broker: LastHeard | None) -> tuple[str, str]:
    """The condition of a device that no monitor follows, and why."""
    has_ended = heard.status.link.state == "ended"
    if broker and not _hangs(broker):
        is_new = time.time() - (broker.began_unix_s or time.time()) < RETURNS_WITHIN_S
        if heard.was_heard and is_new and broker.writer != heard.writer and not broker.trouble:
            return WAITING, "The monitor has restarted, and is listening for it."
        return ward.ATTENTION[0], "Not monitoring: the device is silent."
    when = _clock(heard.heard_unix_s)
    if has_ended:
        return ENDED, f"It is no longer monitored. That ended at {when}."
    return STOPPED, f"The monitor has died. Last heard at {when}."


def _since(heard: LastHeard) -> list[str]:
    return (
        [f"No signal since {_clock(heard.good_unix_s)}."]
        if heard.good_unix_s and not _is_broker(heard)
        else []
    )


def _clock(unix_s: float) -> str:
    moment = datetime.fromtimestamp(unix_s)
    return f"{moment:%H:%M:%S}" + f" on {day_words(moment.date())}" * (time.time() - unix_s > DAY_S / 2)


def _last_result(heard: LastHeard) -> list[str]:
    if not (last := heard.last_night):
        return []
    ended = clock_in(last, last.summary.duration_s)
    return [f"The last {'nap' if last.is_nap else 'night'} ended at {ended}. {_result(last.summary)}"]


def _result(night: Summary) -> str:
    return " ".join(
        [f"{night_finding(night).headline}.", *(f"Caution: {name}." for name in caution_names(night))]
    )


def _timeline(state: LastHeard) -> Timeline:
    now_s = state.end_s
    span_s = next((60.0 * span for span in SPANS_MIN if 60 * span >= now_s), now_s)
    paths = {}
    codes = codes_of(state).tobytes()
    for code, (kind, height) in _KINDS.items():
        runs = (run.span() for run in re.finditer(b"%c+" % code, codes))
        paths[kind] = "".join(f"M{first} 10v-{height}H{last}V10z" for first, last in runs)
    return Timeline(
        round(span_s / state.epoch_s),
        paths,
        readings.clock(state, 0)[:-3],
        readings.clock(state, span_s)[:-3],
    )
