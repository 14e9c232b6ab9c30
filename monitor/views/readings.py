"""A device's present readings in words, for the terminal and the page."""

from datetime import timedelta

from monitor.channels.oxygen import LOW_SPO2
from monitor.night.live_status import LiveStatus
from monitor.views.text import elapsed

SIGNAL_WORDS = {"good": 0.8, "fair": 0.5, "poor": 0.0}  # Each from this quality up.


def vital(state: LiveStatus, value: float | None, unit: str = "") -> str:
    """A vital sign, which is withheld while it could be an old one."""
    return "--" if value is None or state.trouble else f"{value:.0f}{unit}"


def pulse(state: LiveStatus) -> str:
    return vital(state, state.status.vitals.heart_rate_bpm)


def oxygen(state: LiveStatus) -> str:
    """The saturation now, or why there is none. Empty with no oximeter."""
    spo2, oximeter = state.status.spo2, state.status.oximeter
    if spo2 is not None:
        return f"{spo2:.0f}%"
    if oximeter and oximeter.state not in ("live", "lead-off"):
        return oximeter.state
    return "no reading" * bool(oximeter or state.has_oxygen)


def has_low_oxygen(state: LiveStatus) -> bool:
    return state.status.spo2 is not None and round(state.status.spo2) < LOW_SPO2


def signal(state: LiveStatus) -> str:
    vitals = state.status.vitals
    if state.trouble or vitals.heart_rate_bpm is None:
        return "none"
    return next(word for word, least in SIGNAL_WORDS.items() if vitals.quality >= least)


def clock(state: LiveStatus, time_s: float) -> str:
    """The time of day for a live device, and the time into a replay."""
    if state.opened is None or not state.opened.live:
        return elapsed(time_s)
    return f"{(state.opened.started_at + timedelta(seconds=time_s)).astimezone():%H:%M:%S}"
