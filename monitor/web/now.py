"""Build the Now page's card for each monitored device, in the same words as the terminal's dashboard."""

import re
import time
from dataclasses import dataclass, field, replace
from datetime import datetime
from urllib.parse import urlencode

from monitor.app.nights.trim_and_date import clock_in
from monitor.encoding import printable
from monitor.events import EarlyVerdict, Summary
from monitor.limits import DAY_S
from monitor.night.record import LABEL_CODES
from monitor.store.statuses import LastHeard
from monitor.views import readings
from monitor.views.link_health import battery_words, has_low_battery, link_words
from monitor.views.night_wording import night_finding
from monitor.views.terminal import ward
from monitor.views.terminal.dashboard import headline, provisional_caption
from monitor.views.terminal.verdict_strip import EARLY, SPANS_MIN, codes_of
from monitor.views.text import day_words, in_name_order
from monitor.views.wording import caution_names

# An older status means that its monitor hangs. Together with the 6 s for which page.js trusts an answer,
# this keeps any verdict from staying on screen for 15 s after the monitor was last heard.
HEARD_WITHIN_S = 8.0
LATE_S = 5.0  # A monitor that lags by more than this gets a warning.
STARTS_WITHIN_S = 120.0  # A starting monitor gets this long, as the first run compiles the signal code.
RETURNS_WITHIN_S = 10.0  # A restarted monitor gets this long to hear a device again.
WAITS_FOR_S = 30.0  # A device or a broker that gives no signal for this long is no longer merely waiting.
STOPPED, ENDED = "STOPPED", "ENDED"
WAITING = "waiting"  # No signal has come yet.
RESTING = "between nights"  # A home strap that is off or out of range, which is no fault.
CONDITIONS = (STOPPED, ENDED, *ward.ATTENTION[:2], WAITING, *ward.ATTENTION[2:], RESTING)
FAULTS = (STOPPED, ENDED, ward.ATTENTION[0])  # In these conditions nothing is being monitored.
# The height of each verdict's bar, so that verdicts differ in shape as well as in colour.
_HEIGHTS = {"normal": 2, "unknown": 5, "apnea": 10}
# For each code of a verdict, final or early, the CSS class and the height of its bar.
_KINDS = {
    code + shift: (label + name, _HEIGHTS[label])
    for label, code in LABEL_CODES.items()
    for shift, name in ((0, ""), (EARLY, " early"))
}


@dataclass(frozen=True)
class Timeline:
    """The verdicts and the marks of a night so far, as the shapes of an SVG strip."""

    epochs: int  # The width of the strip.
    paths: dict[str, str]  # SVG path data, by CSS class.
    start: str
    end: str
    marks_path: str = ""  # SVG path data, with an upright line at each mark.
    last_mark: str = ""  # The latest mark's time and text.


@dataclass(frozen=True)
class Card:
    """What the Now page shows about one device, or about an MQTT broker."""

    device: str
    name: str
    night_id: int | None
    kind: str  # "simulated" or "replay" if this is not someone asleep now, or else empty.
    condition: str
    is_provisional: bool = False
    captions: list[str] = field(default_factory=list)
    readings: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    timeline: Timeline | None = None
    is_broker: bool = False
    is_gone: bool = False  # No monitor follows it.
    has_low_oxygen: bool = False
    subject: str = ""
    is_recording: bool = False  # A running monitor has a night open for it.
    has_left: bool = False  # A ward's bed that has had no heartbeat for ten minutes, or was retired.
    heart_notice: str | None = None  # A very slow or very fast heart, or a recent pause, in words.
    can_be_dismissed: bool = False
    # The fields that name the device in a link or a form. A device with no name goes by its wearer.
    identity: dict[str, str] = field(default_factory=dict)

    @property
    def is_resting(self) -> bool:
        return self.condition == RESTING

    @property
    def screen_path(self) -> str | None:
        """The address of the bed's own live screen. A broker has none."""
        return None if self.is_broker else f"/now/bed?{urlencode(self.identity)}"

    @property
    def is_absent(self) -> bool:
        """Whether "Dismiss all that are gone" would hide the card."""
        return self.is_gone or self.has_left

    @property
    def attention(self) -> str:
        """What on the card a carer should not have to look for, in a few words, or else an empty string."""
        reasons = [self.heart_notice] if self.heart_notice else []
        if self.condition == STOPPED or (self.condition in (*FAULTS, "APNEA") and not self.has_left):
            reasons.append(self.condition)
        if self.has_low_oxygen:
            reasons.append("low oxygen")
        return ", ".join(reasons)


def cards_of(devices: list[LastHeard]) -> list[Card]:
    """Return a card for each device's status, with those that need attention first.

    An MQTT broker gets a card of its own only while it has a fault, or has no devices. A device that was
    dismissed gets none.
    """
    devices = [heard for heard in devices if not heard.is_dismissed]
    brokers = {heard.source: heard for heard in devices if _is_broker(heard) and heard.is_followed}
    beds = [heard for heard in devices if not _is_broker(heard)]
    has_beds = {heard.source or heard.writer for heard in beds}
    cards = [_card(heard, brokers.get(heard.source) if heard.source else None) for heard in beds]
    cards += [
        _card(heard, None)
        for heard in filter(_is_broker, devices)
        if (heard.source or heard.writer) not in has_beds or (heard.trouble and heard.is_followed)
    ]
    return sorted(cards, key=_sort_key)


def card_of(heard: LastHeard, devices: list[LastHeard]) -> Card:
    """Return the card of one of the `devices`, even if it was dismissed."""
    brokers = (one for one in devices if _is_broker(one) and one.is_followed and one.source == heard.source)
    return _card(heard, next(brokers, None) if heard.source else None)


def dismissed_cards_of(devices: list[LastHeard]) -> list[Card]:
    """Return the cards that the user has dismissed, in order of name."""
    cards = [_card(heard, None) for heard in devices if heard.is_dismissed]
    return sorted(cards, key=lambda card: in_name_order(card.name))


def _sort_key(card: Card) -> tuple[object, ...]:
    """Return a card's sort key: brokers first, then the beds that need attention, then those that have left.

    Within each group, a heart notice leads, and then the devices that no monitor follows. The rest go by
    urgency and then by name.
    """
    urgency = ward.urgency(card.condition, card.has_low_oxygen, CONDITIONS)
    is_missing = card.is_gone and card.condition != WAITING
    group = not card.is_broker, not card.attention, not card.has_left
    return *group, not card.heart_notice, not is_missing, urgency, in_name_order(card.name)


def _is_broker(heard: LastHeard) -> bool:
    """Tell whether a status is that of an MQTT broker's connection, and not of a device."""
    return not (heard.device or heard.opened or heard.subject)


def _card(heard: LastHeard, broker: LastHeard | None) -> Card:
    """Build the card for one status. `broker` is the status of the broker that now serves it, if any."""
    opened, last = heard.opened, heard.last_night
    subject = opened.subject if opened else heard.subject
    night_id, kind = last.id if last else None, ""
    if opened:
        night_id = opened.night_id
        if opened.simulated:
            kind = "simulated"
        elif not opened.live:
            kind = "replay"
    # A monitor that is still running ends a bed's link only after a long silence.
    is_retired = broker is not None and broker.writer == heard.writer and not heard.is_followed
    card = Card(
        device=heard.device,
        name=subject or heard.device or "MQTT broker",
        night_id=night_id,
        kind=kind,
        condition=STOPPED,
        timeline=_timeline(heard) if opened else None,
        is_broker=_is_broker(heard),
        is_gone=not heard.is_followed,
        subject=subject,
        is_recording=heard.is_recording,
        has_left=heard.has_left or is_retired,
        can_be_dismissed=heard.can_be_dismissed,
        identity={"device": printable(heard.device)}
        | ({} if heard.device else {"subject": printable(heard.subject)}),
    )
    if card.is_gone:
        condition, cause = _absence(heard, broker)
        return replace(card, condition=condition, captions=[cause, *_since(heard), *_last_result(heard)])
    if hangs(heard):
        cause = (
            f"The monitor hangs, or cannot write to the store. Last heard at {_clock(heard.heard_unix_s)}."
        )
        return replace(card, captions=[cause])
    if heard.is_home and not (opened or heard.status.link.needs_mending or heard.heart_stands_out):
        return _resting(card, heard)

    lead, verdict, status = headline(heard), heard.verdict, heard.status
    is_counting = opened and not (heard.trouble or heard.final)
    condition = ward.condition(heard)
    captions = [f"{lead.word} {lead.caption}" if is_counting else lead.caption]
    if not (opened or heard.trouble):
        condition, captions = _waiting(heard)
    elif heard.trouble and not heard.has_heart_fault:
        captions += _since(heard)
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
        condition=condition,
        is_provisional=is_provisional,
        captions=[*captions, *_last_result(heard)],
        readings={
            name: value for name, value in shown.items() if value and (name == "Link" or not card.is_broker)
        },
        warnings=list(
            filter(None, [status.warning, late, status.link.detail if status.link.needs_mending else None])
        ),
        has_low_oxygen=readings.has_low_oxygen(heard),
        heart_notice=readings.heart_notice(heard),
    )


def _waiting(heard: LastHeard) -> tuple[str, list[str]]:
    """Return the condition and the captions of a device or a broker that has neither a night nor a fault."""
    began_unix_s = heard.began_unix_s or time.time()
    is_overdue = time.time() - max(began_unix_s, heard.good_unix_s) > WAITS_FOR_S
    if _is_broker(heard) and heard.began_unix_s:
        captions = [f"Listening since {_clock(began_unix_s)}, and no device is sending."]
    elif is_overdue:
        captions = ["Not monitoring: no heartbeat arrives.", *_since(heard)]
    else:
        captions = ["Waiting for a signal"]
    return (ward.ATTENTION[0] if is_overdue else WAITING), captions


def _resting(card: Card, heard: LastHeard) -> Card:
    """Turn a home strap's card into one calm line. Its captions after the second are folded away."""
    status, link = heard.status, heard.status.link
    is_arriving = link.state == "live" and not heard.trouble
    line = "Listening for a heartbeat" if is_arriving else "Not recording: the strap is off or away"
    battery = f"Strap {battery_words(link)}." if has_low_battery(link) else None
    return replace(
        card,
        condition=RESTING,
        captions=[
            line,
            f"No heartbeat since {_clock(heard.good_unix_s)}.",
            f"Link: {link_words(link)}.",
            *([f"Signal: {status.fault}."] if status.fault else []),
        ],
        warnings=list(filter(None, [status.warning, battery])),
    )


def hangs(heard: LastHeard) -> bool:
    """Tell whether a monitor seems to hang, because its last status is too old.

    A status from too far in the future counts too, since a clock that was set back leaves one.
    """
    return abs(time.time() - heard.heard_unix_s) > (HEARD_WITHIN_S if heard.began_unix_s else STARTS_WITHIN_S)


def _absence(heard: LastHeard, broker: LastHeard | None) -> tuple[str, str]:
    """Return the condition to show for a device that no monitor follows, and a caption that says why."""
    has_ended = heard.status.link.state == "ended"
    if broker and not hangs(broker):
        is_new = time.time() - (broker.began_unix_s or time.time()) < RETURNS_WITHIN_S
        if heard.was_heard and is_new and broker.writer != heard.writer and not broker.trouble:
            return WAITING, "The monitor has restarted, and is listening for it."
        return ward.ATTENTION[0], "Not monitoring: the device is silent."
    when = _clock(heard.heard_unix_s)
    if has_ended and heard.status.link.needs_mending:
        return ENDED, f"The monitor stopped at {when}: {heard.status.link.detail}"
    if has_ended:
        return ENDED, f"It is no longer monitored. That ended at {when}."
    return STOPPED, f"The monitor has died. Last heard at {when}."


def _since(heard: LastHeard) -> list[str]:
    """Return a caption that says since when a device has had no signal, in a list that may be empty."""
    return (
        [f"No signal since {_clock(heard.good_unix_s)}."]
        if heard.good_unix_s and not _is_broker(heard)
        else []
    )


def _clock(unix_s: float) -> str:
    """Format a Unix time as a local time of day, with the day too if it is over 12 hours ago."""
    moment = datetime.fromtimestamp(unix_s)
    if time.time() - unix_s > DAY_S / 2:
        return f"{moment:%H:%M:%S} on {day_words(moment.date())}"
    return f"{moment:%H:%M:%S}"


def _last_result(heard: LastHeard) -> list[str]:
    """Return a caption with the result of a ward bed's last night, in a list that may be empty."""
    if not (last := heard.last_night) or last.is_waking or heard.is_home:
        return []
    ended = clock_in(last, last.summary.duration_s)
    kind = "nap" if last.is_nap else "night"
    return [f"The last {kind}, of {day_words(last.date)}, ended at {ended}. {_result(last.summary)}"]


def _result(night: Summary) -> str:
    """Word a night's headline finding, followed by the names of its cautions."""
    return " ".join(
        [f"{night_finding(night).headline}.", *(f"Caution: {name}." for name in caution_names(night))]
    )


def _timeline(state: LastHeard) -> Timeline:
    """Draw the open night as SVG paths, with a bar for each run of equal verdicts and a line at each mark."""
    now_s = state.end_s
    span_s = next((60.0 * span for span in SPANS_MIN if 60 * span >= now_s), now_s)
    paths = {}
    codes = codes_of(state).tobytes()
    for code, (kind, height) in _KINDS.items():
        runs = (run.span() for run in re.finditer(b"%c+" % code, codes))
        paths[kind] = "".join(f"M{first} 10v-{height}H{last}V10z" for first, last in runs)
    # A mark of the present moment can be a few seconds ahead of the last status.
    places = [min(max(mark.time_s, 0.0), span_s) / state.epoch_s for mark in state.marks]
    last = state.marks[-1] if state.marks else None
    return Timeline(
        round(span_s / state.epoch_s),
        paths,
        readings.clock(state, 0)[:-3],
        readings.clock(state, span_s)[:-3],
        "".join(f"M{place:.2f} 0V10" for place in places),
        f"{readings.clock(state, last.time_s)[:-3]} {last.text}" if last else "",
    )
