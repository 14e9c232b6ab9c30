"""Say what a strip of ECG shows, why there is none, and whether a strap is good enough to sleep on."""

from typing import NamedTuple

import numpy as np

from monitor.app.nights.viewing import Lack
from monitor.events import Epoch
from monitor.night.excerpt import Excerpt
from monitor.night.heart_rate import mean_rate_bpm
from monitor.night.live_status import LiveStatus
from monitor.night.strap_check import CHECKED_S, Strap
from monitor.views.link_health import battery_words, has_low_battery
from monitor.views.readings import VERDICT_WORDS
from monitor.views.rhythm_wording import BEAT_KEY, INTERVALS_ALONE
from monitor.views.signal.strips import GAINS_MM_PER_MV, SQUARE_MM, Paper
from monitor.views.text import capitalized

_STEMS = "Any beats are drawn as stems, whose height is the time since the beat before."
_NO_LABELS = 'The beats have no labels. "Judge again" on the page of the night adds them.'
_LACKS: dict[Lack, str] = {
    "never": "There is no ECG, because the device or the file gave only the times of the beats.",
    "expired": "This night's ECG has expired: it is kept for {days:g} days (store.keep_ecg_days).",
    "not kept": "This night's ECG is not stored. The setting store.keep_ecg_days says how long ECG is kept.",
    "not here": "No ECG was recorded at this time.",
}


class StrapAdvice(NamedTuple):
    headline: str
    advice: str


_CONTACT = "Wet the strap's electrodes, tighten it, and lie still."
_STRAPS: dict[Strap, StrapAdvice] = {
    "stopped": StrapAdvice("Not being monitored", "Check the computer, and start the monitor again."),
    "unreached": StrapAdvice(
        "Not ready: nothing arrives from the strap",
        "Put it on, check its battery or cable, and keep it near the computer.",
    ),
    "no contact": StrapAdvice("Not ready: no heartbeat can be read", _CONTACT),
    "late": StrapAdvice(
        "Not ready: the signal is not up to date",
        "Check that the strap is on and near the computer, and that the computer is not busy.",
    ),
    "checking": StrapAdvice("Checking the signal…", "Lie still. This takes up to half a minute."),
    "heart": StrapAdvice(
        "Breathing cannot be judged", "The signal is clean, so this comes from the heart and not the strap."
    ),
    "patchy": StrapAdvice(
        f"Not ready: some of the last {CHECKED_S:.0f} s were lost",
        "Keep the strap near the computer, with nothing between them, and check that it sits firmly.",
    ),
    "noisy": StrapAdvice("Not ready: the signal is noisy", _CONTACT),
    "good": StrapAdvice(
        "The signal is good enough to sleep on", "This is about the strap, and not about your health."
    ),
}


def strap_advice(strap: Strap, live: LiveStatus) -> StrapAdvice:
    """Say whether a strap is ready for the night, and what to do if it is not."""
    link, words = live.status.link, _STRAPS[strap]
    if strap == "unreached" and link.needs_mending:
        return words._replace(advice=capitalized(link.detail))
    if strap == "good" and has_low_battery(link):
        return StrapAdvice(
            "The signal is good, but the battery may not last",
            f"{capitalized(battery_words(link))}. Change or charge it before you sleep.",
        )
    return words


def lack_words(lack: Lack, keep_days: float) -> str:
    """Say why no ECG is shown, and what is shown in its place."""
    return f"{_LACKS[lack].format(days=keep_days)} {_STEMS}"


def scale_words(paper: Paper) -> str:
    """Give the scales of an ECG's paper, as in `25 mm/s, 10 mm/mV. A large square is 0.2 s by 0.5 mV.`."""
    speed, square = f"{paper.mm_per_s:.3g} mm/s", f"{SQUARE_MM / paper.mm_per_s:.3g} s"
    if (gain := paper.mm_per_mv) is None:
        words = f"{speed}, with a line every {square}. The height is not to a known scale."
    else:
        unusual = "" if gain == GAINS_MM_PER_MV[0] else " (not the usual 10)"
        words = f"{speed}, {gain:g} mm/mV{unusual}. A large square is {square} by {SQUARE_MM / gain:g} mV."
    return f"{words} The tallest swings are cut off." if paper.is_cut else words


def rate_words(excerpt: Excerpt, start_s: float, end_s: float) -> str | None:
    """Give the heart's mean rate over a span and its range from beat to beat, or None if none was read."""
    rates_bpm = excerpt.rates_bpm()[slice(*excerpt.heartbeats.times_s.searchsorted([start_s, end_s]))]
    if (mean_bpm := mean_rate_bpm(rates_bpm)) is None:
        return None
    low_bpm, high_bpm = np.nanmin(rates_bpm), np.nanmax(rates_bpm)
    return f"{mean_bpm:.0f} a minute ({low_bpm:.0f} to {high_bpm:.0f} from beat to beat)"


def beat_words(excerpt: Excerpt, paper: Paper) -> str:
    """Explain the beats' labels, or say why there are none."""
    entry = excerpt.entry
    if excerpt.is_labelled().any():
        zoomed = [] if paper.is_standard_speed else ["Only S, V and Q are written at this zoom."]
        unseen = [] if entry.whole.summary.sample_rate_hz else [INTERVALS_ALONE]
        return " ".join([BEAT_KEY, *zoomed, *unseen, "A program gave these labels, and it makes mistakes."])
    if entry.state == "recording":
        return "The latest beats have no labels yet."
    return "" if entry.summary.rhythm else _NO_LABELS


def verdict_words(epoch: Epoch) -> str:
    """Name an epoch's verdict, with the reason if it is unknown."""
    word = VERDICT_WORDS[epoch.label]
    return f"{word}: {epoch.reason}" if epoch.reason else word


def span_words(span_s: int) -> str:
    return f"{span_s} s" if span_s < 60 else f"{span_s // 60} min"
