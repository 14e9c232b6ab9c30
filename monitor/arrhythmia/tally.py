"""Add up the labels of a night's beats into its `Rhythm`, in fixed memory."""

import heapq
import math

import numpy as np

from monitor.events import BeatLabels, BeatRun, FloatArray, Rhythm, Spell
from monitor.events.rhythm import (
    EARLY,
    FLUTTERING,
    IRREGULAR,
    LOST,
    MOST_LISTED,
    PAUSE_S,
    SHOWN,
    UNSURE,
    WIDE,
)
from monitor.kernels import kernel, stage

SLOW_BPM = 40  # A sleep study reports the time that is spent below this rate.
BIN_S, BINS = 10.0, 6  # A minute's rate is taken anew every ten seconds.
LEAST_TRUE_S = 40.0  # A minute has a rate only if true intervals cover this much of it.
LEAST_TRUE_SHARE = 0.05  # With fewer true intervals for each beat than this, they may be chance in noise.
SHORTEST_IRREGULAR_S = 30.0  # Shorter spells are not counted, and shorter breaks do not end one.
RUN_BEATS, RUN_BPM = 3, 100  # A run has at least this many beats, and is faster than this.
LONGEST_IN_RUN_S = 1.0
MOST_WAITING = 16  # Batches of labels are kept, and counted once there are this many.

# The kinds of finding. All but a pause are open until something ends them.
_IRREGULAR, _FLUTTER, _EARLY_RUN, _WIDE_RUN, _PAUSE = range(5)
_SPELL = [("start_s", np.float64), ("end_s", np.float64), ("beats", np.float64)]
_MINUTE = [("start_s", np.float64), ("beats", np.float64), ("rate_bpm", np.float64)]
# Every field is a double, so that a checkpoint can hold the record as one array.
_STATE = np.dtype(
    [
        ("last_s", np.float64),
        ("classes", np.float64, 4),  # The number of beats of each class.
        ("true_s", np.float64),  # The time in intervals from which no beat was lost, and their number.
        ("true_count", np.float64),
        ("shown_count", np.float64),
        ("pause_count", np.float64),
        ("irregular_s", np.float64),
        ("slow_s", np.float64),
        ("bin", np.float64),  # The number of the open bin. The next two are rings of the last minute's bins.
        ("bin_s", np.float64, BINS),
        ("bin_count", np.float64, BINS),
    ]
)
_SIZES = (_STATE.itemsize // 8, len(_SPELL) * _PAUSE, len(_MINUTE) * 2)


class RhythmTally:
    """Counts labelled beats, which come in order, and keeps the longest findings of each kind."""

    def __init__(self) -> None:
        self._values = np.zeros(sum(_SIZES))
        self._findings: list[list[float]] = []  # Each is a kind, a start, a duration and a number of beats.
        self._waiting: list[BeatLabels] = []
        self._rhythm: Rhythm | None = None  # Cached until more labels come.
        _records(self._values)[0]["last_s"] = -math.inf

    @property
    def state(self) -> FloatArray:
        """The tally's contents as one array, for a checkpoint. Its length depends on the findings."""
        self._count_waiting()
        return np.append(self._values, self._findings)

    @state.setter
    def state(self, values: FloatArray) -> None:
        self._values, findings = np.split(values.copy(), [sum(_SIZES)])
        self._findings, self._rhythm = findings.reshape(-1, 4).tolist(), None

    def add(self, labels: BeatLabels) -> None:
        """Count some labels. Those of beats that have been counted already are passed over."""
        if len(labels.times_s):
            self._waiting.append(labels)
            self._rhythm = None
        if len(self._waiting) >= MOST_WAITING:
            self._count_waiting()

    def rhythm(self) -> Rhythm:
        """Return the rhythm so far, as if the night ended here."""
        if self._rhythm is None:
            self._count_waiting()
            states, spells, minutes = _records(self._values.copy())
            last = _count(states, spells, minutes, np.empty((4, 0)), True).tolist()
            self._rhythm = _rhythm_of(states[0], minutes, _longest(self._findings + last))
        return self._rhythm

    def _count_waiting(self) -> None:
        if self._waiting:
            rows = [(one.times_s, one.classes, one.intervals, one.rhythm) for one in self._waiting]
            self._waiting = []
            labels = np.array([np.concatenate(row) for row in zip(*rows, strict=True)])
            if found := _count(*_records(self._values), labels, False).tolist():
                self._findings = _longest(self._findings + found)


def _records(values: FloatArray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return views of a tally's values: its counts, its open spells, and its slowest and fastest minute."""
    first, second = _SIZES[0], _SIZES[0] + _SIZES[1]
    return values[:first].view(_STATE), values[first:second].view(_SPELL), values[second:].view(_MINUTE)


def _longest(findings: list[list[float]]) -> list[list[float]]:
    """Return the longest `MOST_LISTED` findings of each kind, by kind and then by time."""
    by_kind = ([one for one in findings if one[0] == kind] for kind in range(_PAUSE + 1))
    return sorted(one for own in by_kind for one in heapq.nlargest(MOST_LISTED, own, lambda one: one[2]))


def _rhythm_of(state: np.record, minutes: np.ndarray, findings: list[list[float]]) -> Rhythm:
    def spells(kind: int) -> tuple[Spell, ...]:
        return tuple(Spell(start_s, length_s) for own, start_s, length_s, _ in findings if own == kind)

    def runs(kind: int) -> tuple[BeatRun, ...]:
        return tuple(
            BeatRun(start_s, length_s, int(beats), 60 * (beats - 1) / length_s)
            for own, start_s, length_s, beats in findings
            if own == kind
        )

    classes = state["classes"].astype(int).tolist()
    has_rate = state["true_count"] >= max(1, LEAST_TRUE_SHARE * sum(classes))
    slowest, fastest = (
        BeatRun(start_s, BINS * BIN_S, int(beats), rate_bpm) if beats else None
        for start_s, beats, rate_bpm in minutes.tolist()
    )
    return Rhythm(
        mean_hr_bpm=float(60 * state["true_count"] / state["true_s"]) if has_rate else None,
        minutes_under_40=float(state["slow_s"] / 60),
        early_beats=classes[EARLY],
        wide_beats=classes[WIDE],
        pauses=spells(_PAUSE),
        irregular=spells(_IRREGULAR),
        from_ecg=bool(state["shown_count"] or classes[WIDE] or spells(_FLUTTER)),
        labelled_beats=sum(classes) - classes[UNSURE],
        pause_count=int(state["pause_count"]),
        irregular_min=float(state["irregular_s"] / 60),
        slowest_minute=slowest,
        fastest_minute=fastest,
        early_runs=runs(_EARLY_RUN),
        wide_runs=runs(_WIDE_RUN),
        flutter=spells(_FLUTTER),
    )


@kernel()
def _count(
    states: np.ndarray, spells: np.ndarray, minutes: np.ndarray, labels: FloatArray, closing: bool
) -> FloatArray:
    """Count a table of labels, and return a row for each finding that ends. `closing` ends them all."""
    state, found, count = states[0], np.empty((2 * labels.shape[1] + _PAUSE, 4)), 0
    for i in range(labels.shape[1]):
        time_s, kind, interval, rhythm = labels[0, i], int(labels[1, i]), labels[2, i], labels[3, i]
        last_s, rr_s = state.last_s, time_s - state.last_s
        if rr_s <= 0:
            continue
        state.last_s = time_s
        state.classes[kind] += 1
        _close_bins(state, minutes, math.floor(time_s / BIN_S))
        if interval != LOST and rr_s < math.inf:
            state.true_s, state.true_count = state.true_s + rr_s, state.true_count + 1
            state.bin_s[int(state.bin) % BINS] += rr_s
            state.bin_count[int(state.bin) % BINS] += 1
            state.shown_count += interval == SHOWN
            if interval == SHOWN and rr_s > PAUSE_S:
                state.pause_count += 1
                count = _note(found, count, _PAUSE, last_s, rr_s, 0.0)
        for which in range(_PAUSE):
            spell = spells[which]
            if which == _IRREGULAR:
                joins, ends = rhythm == IRREGULAR, time_s - spell.end_s > SHORTEST_IRREGULAR_S
            elif which == _FLUTTER:
                joins = rhythm == FLUTTERING and rr_s < math.inf
                ends = not joins
            else:
                joins = kind == (EARLY if which == _EARLY_RUN else WIDE) and rhythm != FLUTTERING
                ends = not joins or rr_s > LONGEST_IN_RUN_S
            if ends and spell.beats:
                count = _end_spell(state, spell, which, found, count)
            if joins:
                if not spell.beats:
                    spell.start_s = last_s if which == _FLUTTER else time_s
                spell.end_s, spell.beats = time_s, spell.beats + 1
    if closing:
        _close_bins(state, minutes, int(state.bin) + 1)
        for which in range(_PAUSE):
            if spells[which].beats:
                count = _end_spell(state, spells[which], which, found, count)
    return found[:count]


@stage()
def _close_bins(state: np.record, minutes: np.ndarray, open_bin: int) -> None:
    """Move on to `open_bin`, and take the rate of the minute that ends with the last bin."""
    last_bin = int(state.bin)
    if open_bin == last_bin:
        return
    true_s = beats = 0.0
    for one in range(BINS):
        true_s, beats = true_s + state.bin_s[one], beats + state.bin_count[one]
    if true_s >= LEAST_TRUE_S:
        rate_bpm, start_s = 60 * beats / true_s, max(last_bin + 1 - BINS, 0) * BIN_S
        if rate_bpm < SLOW_BPM:
            state.slow_s += BIN_S
        for one in range(2):
            minute = minutes[one]
            if not minute.beats or (rate_bpm > minute.rate_bpm if one else rate_bpm < minute.rate_bpm):
                minute.start_s, minute.beats, minute.rate_bpm = start_s, beats, rate_bpm
    for one in range(last_bin + 1, min(open_bin, last_bin + BINS) + 1):
        state.bin_s[one % BINS] = state.bin_count[one % BINS] = 0.0
    state.bin = open_bin


@stage()
def _end_spell(state: np.record, spell: np.record, which: int, found: FloatArray, count: int) -> int:
    """End an open spell, note it if it is a finding, and return the number of findings."""
    beats, length_s, spell.beats = spell.beats, spell.end_s - spell.start_s, 0.0
    if which == _IRREGULAR:
        if length_s < SHORTEST_IRREGULAR_S:
            return count
        state.irregular_s += length_s
    elif which != _FLUTTER and (beats < RUN_BEATS or 60 * (beats - 1) <= RUN_BPM * length_s):
        return count
    return int(_note(found, count, which, spell.start_s, length_s, beats))


@stage()
def _note(found: FloatArray, count: int, kind: int, start_s: float, length_s: float, beats: float) -> int:
    found[count, 0], found[count, 1], found[count, 2], found[count, 3] = kind, start_s, length_s, beats
    return count + 1
