"""A card for each device that is being monitored, in the words of the terminal's dashboard."""

import re
import time
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime

from monitor.app.nights import clock_in
from monitor.events import EarlyVerdict, Summary
from monitor.night.record import LABEL_CODES
from monitor.store.statuses import LastHeard
from monitor.views import readings
from monitor.views.link_health import link_words
from monitor.views.terminal import ward
from monitor.views.terminal.dashboard import headline, provisional_caption
from monitor.views.terminal.verdict_strip import EARLY, SPANS_MIN, codes_of
from monitor.views.wording import caution_names, night_finding

HEARD_WITHIN_S = 8.0  # With the 6 s for which page.js trusts an answer, nothing stands for 15 s.
LATE_S = 5.0
STOPPED = "STOPPED"
WAITING = "waiting"  # No signal has come yet.
CONDITIONS = (STOPPED, *ward.ATTENTION[:2], WAITING, *ward.ATTENTION[2:])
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
    is_provisional: bool
    captions: list[str]
    readings: dict[str, str]
    warnings: list[str]
    timeline: Timeline | None


def cards_of(devices: list[LastHeard]) -> list[Card]:
    """Those that need attention first. A broker has a card only while it is at fault, or has no device."""
    followed = Counter(heard.writer for heard in devices)
    cards = [
        _card(heard)
        for heard in devices
        if heard.device or heard.opened or heard.status.link.state != "live" or followed[heard.writer] == 1
    ]
    return sorted(cards, key=lambda card: (CONDITIONS.index(card.condition), len(card.name), card.name))


def _card(heard: LastHeard) -> Card:
    opened, last = heard.opened, heard.last_night
    card = Card(
        device=heard.device,
        name=opened.subject if opened else last.subject if last else heard.device or "MQTT broker",
        night_id=opened.night_id if opened else last.id if last else None,
        kind="" if not opened else "simulated" if opened.simulated else "" if opened.live else "replay",
        condition=STOPPED,
        is_provisional=False,
        captions=[],
        readings={},
        warnings=[],
        timeline=_timeline(heard) if opened else None,
    )
    # A clock that was set back leaves a status in the future.
    if not heard.is_running or abs(time.time() - heard.heard_unix_s) > HEARD_WITHIN_S:
        cause = (
            "The monitor hangs, or cannot write to the store" if heard.is_running else "The monitor has died"
        )
        return replace(
            card, captions=[f"{cause}. Last heard at {datetime.fromtimestamp(heard.heard_unix_s):%H:%M:%S}."]
        )

    lead, verdict, status = headline(heard), heard.verdict, heard.status
    is_counting = opened and not (heard.trouble or heard.final)
    captions = [f"{lead.word} {lead.caption}" if is_counting else lead.caption]
    is_provisional = isinstance(verdict, EarlyVerdict) and not heard.trouble
    if is_provisional:
        captions = [provisional_caption(heard), lead.caption if heard.final else "final: none yet"]
    if last:
        ended = clock_in(last, last.summary.duration_s)
        captions.append(
            f"The last {'nap' if last.is_nap else 'night'} ended at {ended}. {_result(last.summary)}"
        )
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
        captions=captions,
        readings={name: value for name, value in shown.items() if value},
        warnings=list(filter(None, [status.warning, late])),
    )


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
