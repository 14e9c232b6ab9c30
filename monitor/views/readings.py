"""A device's present readings in words, for the terminal and the page."""

from datetime import timedelta

from monitor.channels.oxygen import LOW_SPO2
from monitor.events import Label
from monitor.hrv.intervals import MAX_RR_S, MIN_RR_S
from monitor.night.live_status import LiveStatus
from monitor.views.text import elapsed

SIGNAL_WORDS = {"good": 0.8, "fair": 0.5, "poor": 0.0}  # The least signal quality for each word.
# A verdict is about breathing alone, and "normal" would seem to speak for the heart too.
VERDICT_WORDS: dict[Label, str] = {"normal": "no apnea", "apnea": "apnea", "unknown": "unknown"}
ODD_RATE_WORDS = {
    "slow": "Very slow heart",
    "fast": "Very fast heart",
    "flutter": "Very fast heart",
    "unusual": "Unusual heartbeat",
}
_UNCOUNTED = {
    "slow": f"under {60 / MAX_RR_S:.0f} a minute",
    "fast": f"over {60 / MIN_RR_S:.0f} a minute",
    "flutter": "wide beats, too fast to count",
    "unusual": "many beats of another shape",
}
PAST_AFTER_S = 10.0  # An odd rate that was last seen longer ago than this is given with its time.


def vital(state: LiveStatus, value: float | None, unit: str = "") -> str:
    """Format a vital sign, or return `--` if it is missing or may be stale because the signal is lost."""
    return "--" if value is None or state.trouble else f"{value:.0f}{unit}"


def pulse(state: LiveStatus) -> str:
    """Format the present heart rate, or return `--` if there is none to trust."""
    return vital(state, state.status.vitals.heart_rate_bpm)


def heart_notice(state: LiveStatus) -> str | None:
    """Describe a very slow or very fast heart, a recent pause, or both. Return None if there is neither.

    Examples are `Very slow heart: 36 a minute` and `Heart paused for 5.9 s at 03:10`.
    """
    return ". ".join(filter(None, [odd_rate_notice(state), pause_notice(state)])) or None


def brief_heart_notice(state: LiveStatus) -> str:
    """Say what `heart_notice` says in a word or two, as in `pause 5.9 s`, `slow 36` or `pause, slow`."""
    odd, pause = state.odd_rate, state.status.pause
    if odd is None:
        return f"pause {pause.duration_s:.1f} s" if pause else ""
    if odd.kind == "unusual":
        return "pause, odd" if pause else "odd beats"
    pace = "slow" if odd.kind == "slow" else "fast"
    if pause:
        return f"pause, {pace}"
    return f"very {pace}" if odd.rate_bpm is None else f"{pace}: {odd.rate_bpm}"


def odd_rate_notice(state: LiveStatus) -> str | None:
    """Describe a very slow or very fast heart, with its time if it has passed, or return None."""
    if (odd := state.odd_rate) is None:
        return None
    rate = _UNCOUNTED[odd.kind] if odd.rate_bpm is None else f"{odd.rate_bpm} a minute"
    when = f" at {moment(state, odd.time_s)}" if state.status.time_s - odd.time_s > PAST_AFTER_S else ""
    return f"{ODD_RATE_WORDS[odd.kind]}: {rate}{when}"


def pause_notice(state: LiveStatus) -> str | None:
    """Describe the heart's latest pause if it is recent, or return None."""
    if (pause := state.status.pause) is None:
        return None
    return f"Heart paused for {pause.duration_s:.1f} s at {moment(state, pause.start_s)}"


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
    if state.has_heart_fault:  # Only a clean signal can show one.
        return "good"
    if state.trouble or vitals.heart_rate_bpm is None:
        return "none"
    return next(word for word, least in SIGNAL_WORDS.items() if vitals.quality >= least)


def moment(state: LiveStatus, time_s: float) -> str:
    """Format a moment like `clock`, but leave the seconds out of a time of day."""
    words = clock(state, time_s)
    return words[:-3] if state.opened and state.opened.live else words


def clock(state: LiveStatus, time_s: float) -> str:
    """Format a moment of the night as the time of day, or as the time elapsed in a replay."""
    if state.opened is None or not state.opened.live:
        return elapsed(time_s)
    return f"{(state.opened.started_at + timedelta(seconds=time_s)).astimezone():%H:%M:%S}"
