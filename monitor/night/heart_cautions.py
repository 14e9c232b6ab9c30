"""Decide what a doctor should see of a night's heart rhythm, and word it as cautions with no diagnosis.

Ordinary sleep earns none: fit people sleep at 40 a minute, and most people have some early beats.
"""

from monitor.arrhythmia.tally import SLOW_BPM
from monitor.events import Caution, Rhythm
from monitor.events.rhythm import PAUSE_S
from monitor.night.cautions import FAST_HEART, FLUTTER, IRREGULAR_RHYTHM, PAUSES, SLOW_HEART, WIDE_BEATS
from monitor.night.counts import Counts

SLOWEST_BPM = 33  # A slower minute earns a caution.
# So does a minute under 40 that is under this share of the night's mean. A fit heart is slow all night.
FAR_SLOWER = 0.7
FASTEST_BPM, FASTEST_MEAN_BPM = 150, 100  # So does a faster minute, or a faster mean.
LONG_RUN_S = 30.0  # A run of early beats that lasts this long is a sustained tachycardia.
# Wide beats earn a caution at this share of the beats, if there are this many. So does any run of them.
MANY_WIDE_SHARE, LEAST_WIDE = 0.05, 30
# Irregular spells earn one at this much time in all, if one of them is this long. Restless sleep can look
# irregular for a minute or two at a time.
LEAST_SPELLS_S, LONG_SPELL_S = 360.0, 240.0
# Time that is unassessed for its rhythm earns one at this length, or at this share of the readable time if it
# lasts at least this long. Any irregular spells also do at that share.
MUCH_IRREGULAR_S = 3600.0
MUCH_IRREGULAR_SHARE, LEAST_IRREGULAR_S = 0.25, 300.0

_FOR_A_DOCTOR = "A doctor should see this. It is not a diagnosis"


def heart_cautions(rhythm: Rhythm | None, counts: Counts, *, jitters: bool, is_long: bool) -> list[Caution]:
    """Return a night's cautions about the heart, the most pressing first.

    `jitters` says that the beat times look like an optical sensor's. A recording that `is_long` includes
    waking hours, in which a fast heart is no surprise.
    """
    rhythm = rhythm or Rhythm()
    texts = {
        FLUTTER: _flutter(rhythm, counts),
        PAUSES: _pauses(rhythm),
        WIDE_BEATS: _wide_beats(rhythm),
        IRREGULAR_RHYTHM: _irregular(rhythm, counts, jitters),
        SLOW_HEART: _slow(rhythm, is_long),
        FAST_HEART: _fast(rhythm, is_long),
    }
    return [Caution(code, text) for code, text in texts.items() if text]


def _flutter(rhythm: Rhythm, counts: Counts) -> str | None:
    length_s = sum(spell.duration_s for spell in rhythm.flutter) or counts.flutter_s
    if not length_s:
        return None
    return (
        f"For about {length_s:,.0f} s the ECG was a clean wave, too fast and wide to be counted as beats. "
        "A doctor should see this soon. It is not a diagnosis, and steady shaking can look the same."
    )


def _pauses(rhythm: Rhythm) -> str | None:
    if not (longest := rhythm.longest_pause):
        return None
    if rhythm.pause_count == 1:
        return f"The heart paused once, for {longest.duration_s:.1f} s. {_FOR_A_DOCTOR}."
    return (
        f"The heart paused {rhythm.pause_count:,} times for over {PAUSE_S:.0f} s, and the longest pause was "
        f"{longest.duration_s:.1f} s. {_FOR_A_DOCTOR}."
    )


def _wide_beats(rhythm: Rhythm) -> str | None:
    longest = max((run.beats for run in rhythm.wide_runs), default=0)
    are_many = rhythm.wide_beats >= LEAST_WIDE and rhythm.wide_share >= MANY_WIDE_SHARE
    if not longest and not are_many:
        return None
    share = f", or {rhythm.wide_share:.0%} of the beats" if are_many else ""
    run = f" Up to {longest} came in a fast run." if longest else ""
    return f"There were {rhythm.wide_beats:,} wide beats{share}.{run} {_FOR_A_DOCTOR}."


def _irregular(rhythm: Rhythm, counts: Counts, jitters: bool) -> str | None:
    """Word the irregular spells or, failing those, the epochs that were unassessed for their rhythm."""
    readable_s, spells_s = counts.irregular_s + counts.assessed_s, 60 * rhythm.irregular_min
    longest_s = max((spell.duration_s for spell in rhythm.irregular), default=0.0)
    much_s = max(MUCH_IRREGULAR_SHARE * readable_s, LEAST_IRREGULAR_S)
    if spells_s >= min(much_s, MUCH_IRREGULAR_S / 2) or (
        spells_s >= LEAST_SPELLS_S and longest_s >= LONG_SPELL_S
    ):
        text = f"The heartbeat was irregular for {rhythm.irregular_min:,.0f} minutes. {_FOR_A_DOCTOR}."
        if counts.irregular_s > spells_s / 2:
            text += " Apnea cannot be judged while the rhythm is very uneven."
    elif counts.irregular_s >= min(much_s, MUCH_IRREGULAR_S):
        text = (
            f"The heartbeat was irregular, or had many early beats, for {counts.irregular_s / 60:,.0f} "
            f"minutes ({counts.irregular_s / readable_s:.0%} of the time that could be read). "
            f"{_FOR_A_DOCTOR}, and apnea cannot be judged in that time."
        )
    else:
        return None
    return f"{text} If this came from an optical sensor, its errors can look the same." if jitters else text


def _slow(rhythm: Rhythm, is_long: bool) -> str | None:
    slowest = rhythm.slowest_minute
    unusual_bpm = 0.0 if is_long else min(SLOW_BPM, FAR_SLOWER * (rhythm.mean_hr_bpm or 0.0))
    if not slowest or round(slowest.rate_bpm) >= max(SLOWEST_BPM, unusual_bpm):
        return None
    text = f"The heart slowed to {slowest.rate_bpm:.0f} a minute"
    if rhythm.minutes_under_40 >= 2:
        text += f", and was under 40 for {rhythm.minutes_under_40:,.0f} minutes"
    text += f". {_FOR_A_DOCTOR}."
    return text if rhythm.from_ecg else f"{text} Without an ECG, a sensor that skips beats can look the same."


def _fast(rhythm: Rhythm, is_long: bool) -> str | None:
    run = max(rhythm.early_runs, key=lambda run: run.duration_s, default=None)
    if run and run.duration_s >= LONG_RUN_S:
        return (
            f"The heart suddenly raced at {run.rate_bpm:.0f} a minute, for {run.duration_s:,.0f} s. "
            f"{_FOR_A_DOCTOR}."
        )
    if is_long or not (fastest := rhythm.fastest_minute):
        return None
    if fastest.rate_bpm > FASTEST_BPM:
        found = f"The heart reached {fastest.rate_bpm:.0f} a minute."
    elif (rhythm.mean_hr_bpm or 0) > FASTEST_MEAN_BPM:
        found = f"The heart averaged {rhythm.mean_hr_bpm:.0f} a minute."
    else:
        return None
    return f"{found} If that was at rest, a doctor should see this. It is not a diagnosis."
