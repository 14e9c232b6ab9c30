"""A device's present readings in words, for the terminal and the page."""

from datetime import timedelta

from monitor.channels.oxygen import LOW_SPO2
from monitor.night.live_status import LiveStatus
from monitor.views.text import elapsed

SIGNAL_WORDS = {"good": 0.8, "fair": 0.5, "poor": 0.0}  # The least signal quality for each word.


def vital(state: LiveStatus, value: float | None, unit: str = "") -> str:
    """Format a vital sign, or return `--` if it is missing or may be stale because the signal is lost."""
    return "--" if value is None or state.trouble else f"{value:.0f}{unit}"


def pulse(state: LiveStatus) -> str:
    """Format the present heart rate, or return `--` if there is none to trust."""
    return vital(state, state.status.vitals.heart_rate_bpm)


def oxygen(state: LiveStatus) -> str:
    """Return the present SpO2, or the reason why there is none. With no oximeter, return an empty string."""
    spo2, oximeter = state.status.spo2, state.status.oximeter
    if spo2 is not None:
        return f"{spo2:.0f}%"
    if oximeter and oximeter.state not in ("live", "lead-off"):
        return oximeter.state
    return "no reading" if oximeter or state.has_oxygen else ""


def has_low_oxygen(state: LiveStatus) -> bool:
    return state.status.spo2 is not None and round(state.status.spo2) < LOW_SPO2


def signal(state: LiveStatus) -> str:
    """Grade the present signal as `good`, `fair` or `poor`, or as `none` if it gives no heart rate."""
    vitals = state.status.vitals
    if state.trouble or vitals.heart_rate_bpm is None:
        return "none"
    return next(word for word, least in SIGNAL_WORDS.items() if vitals.quality >= least)


def clock(state: LiveStatus, time_s: float) -> str:
    """Format a moment of the night as the time of day, or as the time elapsed in a replay."""
    if state.opened is None or not state.opened.live:
        return elapsed(time_s)
    return f"{(state.opened.started_at + timedelta(seconds=time_s)).astimezone():%H:%M:%S}"
