"""Put a night's heart rhythm into plain words. Nothing here is a diagnosis.

The words never say that something was absent where the recording could not have shown it.
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple, TypeAlias

from monitor.events import BeatRun, Rhythm, Spell, Summary
from monitor.events.rhythm import MOST_LISTED, PAUSE_S
from monitor.formats.recording import counted
from monitor.night.cautions import DAMAGED, IRREGULAR_RHYTHM, has_caution
from monitor.night.figures import is_rhythm_well_read, rhythm_read_s
from monitor.night.local_time import moment_after
from monitor.remedies import ON_THE_COMMAND_LINE, Message, Remedy, Wording
from monitor.views.text import elapsed, hours_and_minutes

Clock: TypeAlias = Callable[[float], str]  # Formats a time that is given in seconds from the night's start.

BEAT_KEY = "N is a normal beat, S an early one, V a wide one, and Q one that could not be told."
NO_RHYTHM = Message("Not checked, because an earlier release judged this night.", Remedy.RESCORE)
INTERVALS_ALONE = (
    "Beat times alone cannot show pauses, wide beats or a very fast, wide rhythm: that takes an ECG."
)
FLUTTER_WORDS = "Very fast, wide rhythm"


class RhythmFinding(NamedTuple):
    """Something that the heart did, with its time in seconds from the night's start and a few words."""

    start_s: float
    duration_s: float
    words: str


def rhythm_findings(night: Summary) -> list[RhythmFinding]:
    """List a night's pauses, runs, spells, and its slowest and fastest minute, in order of time."""
    return sorted(finding for found in findings_by_kind(night).values() for finding in found)


def findings_by_kind(night: Summary) -> dict[str, list[RhythmFinding]]:
    """Return a night's findings, longest first, under the name of the field of `Rhythm` that holds them.

    The kinds that matter most to a doctor come first. A kind with no finding is left out.
    """
    if not (rhythm := night.rhythm):
        return {}
    slowest, fastest = rhythm.slowest_minute, rhythm.fastest_minute
    worded: dict[str, Sequence[tuple[Spell, str]]] = {
        "flutter": [(one, f"{FLUTTER_WORDS} for {_length(one.duration_s)}") for one in rhythm.flutter],
        "pauses": [(one, f"Pause of {one.duration_s:.1f} s") for one in rhythm.pauses],
        "wide_runs": [(run, _run_words(run, "wide")) for run in rhythm.wide_runs],
        "irregular": [(one, f"Irregular rhythm for {_length(one.duration_s)}") for one in rhythm.irregular],
        "early_runs": [(run, _run_words(run, "early")) for run in rhythm.early_runs],
        "slowest_minute": [(slowest, f"Slowest minute: {slowest.rate_bpm:.0f} beats")] if slowest else [],
        "fastest_minute": [(fastest, f"Fastest minute: {fastest.rate_bpm:.0f} beats")] if fastest else [],
    }
    return {
        kind: [
            RhythmFinding(spell.start_s, spell.duration_s, words)
            for spell, words in sorted(found, key=lambda pair: _size(pair[0]), reverse=True)
        ]
        for kind, found in worded.items()
        if found
    }


def rhythm_sentences(night: Summary, clock: Clock, wording: Wording = ON_THE_COMMAND_LINE) -> list[str]:
    """Describe a night's rhythm: what was found and when, what was not, and what could not have been."""
    if not night.beats and not (night.rhythm and night.rhythm.flutter):
        cause = "part of this night was lost" if has_caution(night, DAMAGED) else "no heartbeat was found"
        return [f"Unknown, because {cause}."]
    if not (rhythm := night.rhythm):
        return [NO_RHYTHM.worded(wording)]
    found = list(found_sentences(night, clock))
    if not rhythm.labelled_beats:
        return [*found, "Too few beats could be read to say more about the heart's rhythm."]
    return [*found, *_not_found(night, rhythm)]


def clock_from(started_at: datetime | None) -> Clock:
    """Return a clock that gives the time of day, or the time into the recording if its start is unknown."""
    if started_at is None:
        return elapsed
    return lambda time_s: f"{moment_after(started_at, time_s):%H:%M:%S}"


def found_sentences(night: Summary, clock: Clock) -> Iterator[str]:
    """Yield a sentence for each kind of finding that the night has, with the time of the longest."""
    rhythm = night.rhythm or Rhythm()

    def spells(found: Sequence[Spell], total_s: float) -> str:
        longest = max(found, key=_size)
        when = f"{_length(longest.duration_s)} from {clock(longest.start_s)}"
        if len(found) == 1:
            return when
        return f"{_length(total_s)} in {_how_many(found, 'spell')}, the longest {when}"

    def beats(count: int, share: float, runs: Sequence[BeatRun]) -> str:
        words = f"{count:,} ({_percent(share)})"
        if not runs:
            return words
        run = max(runs, key=_size)
        which = "a fast run of" if len(runs) == 1 else f"{_how_many(runs, 'fast run')} of up to"
        return f"{words}, with {which} {run.beats} ({run.rate_bpm:.0f} a minute, at {clock(run.start_s)})"

    if rhythm.flutter:
        yield f"{FLUTTER_WORDS}: {spells(rhythm.flutter, sum(one.duration_s for one in rhythm.flutter))}."
    if pause := rhythm.longest_pause:
        which = f"{rhythm.pause_count:,}, the longest" if rhythm.pause_count > 1 else "1, of"
        yield f"Pauses of over {PAUSE_S:.0f} s: {which} {pause.duration_s:.1f} s at {clock(pause.start_s)}."
    if rhythm.irregular:
        ordinary = "" if has_caution(night, IRREGULAR_RHYTHM) else " Restless sleep can cause short spells."
        yield f"Irregular rhythm: {spells(rhythm.irregular, 60 * rhythm.irregular_min)}.{ordinary}"
    if rhythm.wide_beats:
        yield f"Wide beats: {beats(rhythm.wide_beats, rhythm.wide_share, rhythm.wide_runs)}."
    if rhythm.early_beats:
        yield f"Early beats: {beats(rhythm.early_beats, rhythm.early_share, rhythm.early_runs)}."
    if (slowest := rhythm.slowest_minute) and (fastest := rhythm.fastest_minute):
        yield (
            f"Slowest minute: {slowest.rate_bpm:.0f} beats at {clock(slowest.start_s)}. "
            f"Fastest: {fastest.rate_bpm:.0f} at {clock(fastest.start_s)}."
        )
    if rhythm.minutes_under_40:
        yield f"Under 40 a minute: {hours_and_minutes(60 * rhythm.minutes_under_40)}."


def _not_found(night: Summary, rhythm: Rhythm) -> Iterator[str]:
    """Yield what was looked for and not seen, or else that too little was read, and what needs an ECG."""
    read = hours_and_minutes(rhythm_read_s(night))
    if is_rhythm_well_read(night):
        # Epochs that were too uneven to judge earn this caution even where they form no spell.
        is_uneven = has_caution(night, IRREGULAR_RHYTHM)
        is_absent = {
            "pauses": rhythm.from_ecg and not rhythm.pauses,
            "wide beats": rhythm.from_ecg and not (rhythm.wide_beats or rhythm.flutter),
            "early beats": not (rhythm.early_beats or is_uneven),
            "irregular spells": not (rhythm.irregular or is_uneven),
            "a rate under 40": not rhythm.minutes_under_40,
        }
        if absent := [name for name, applies in is_absent.items() if applies]:
            yield f"Not seen in the {read} read: {', '.join(absent)}."
    else:
        yield f"Only {read} of {hours_and_minutes(night.duration_s)} could be read, and the rest is unknown."
    if not rhythm.from_ecg:
        yield INTERVALS_ALONE


def _size(spell: Spell) -> float:
    """Return what makes one finding longer than another of its kind: a run's beats, or a spell's seconds."""
    return spell.beats if isinstance(spell, BeatRun) else spell.duration_s


def _how_many(listed: Sequence[Spell], noun: str) -> str:
    """Count the spells of one of `Rhythm`'s lists, which leaves out any beyond `MOST_LISTED`."""
    return f"{MOST_LISTED} or more {noun}s" if len(listed) >= MOST_LISTED else counted(len(listed), noun)


def _run_words(run: BeatRun, kind: str) -> str:
    return f"Run of {run.beats} {kind} beats at {run.rate_bpm:.0f} a minute"


def _length(seconds: float) -> str:
    """Format a spell's length, in seconds while whole minutes would be too coarse."""
    return f"{seconds:.0f} s" if seconds < 120 else hours_and_minutes(seconds)


def _percent(share: float) -> str:
    """Format a share of the beats, so that a few beats never read as 0%."""
    if share < 0.001:
        return "under 0.1%"
    return f"{share:.1%}" if share < 0.1 else f"{share:.0%}"
