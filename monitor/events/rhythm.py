"""The heart's rhythm: the label of each beat, and what the labels add up to over a night."""

from __future__ import annotations  # So that help() shows types by their short names.

from dataclasses import dataclass, field, fields

import numpy as np

from monitor.events.values import FloatArray

# ANSI/AAMI EC57's classes: normal, supraventricular (early), ventricular (wide), and cannot be told.
BEAT_CLASSES = "NSVQ"
NORMAL, EARLY, WIDE, UNSURE = range(len(BEAT_CLASSES))

# What is known of the interval that ends at a beat.
LOST = 0  # Beats may be missing from it, so it says nothing about the heart rate.
TIMED = 1  # Only its length is known, and that is plausible.
SHOWN = 2  # The ECG is whole and quiet between its beats, so it is true however long it is.

# The rhythm at a beat. `FLUTTERING` is said of the interval that ends there.
REGULAR, IRREGULAR, FLUTTERING = range(3)

PAUSE_S = 3.0  # A sleep study reports a longer interval as a pause.
MOST_LISTED = 200  # `Rhythm` keeps this many findings of each kind.


@dataclass(frozen=True, slots=True, eq=False)
class BeatLabels:
    """The labels of some beats, one array each. They follow their beats by two or three minutes.

    `times_s`: in seconds, equal to the `time_s` of beats that have been reported.
    `classes`: an index into "NSVQ": normal, early, wide, or unsure. Only an ECG can show a wide beat.
    `intervals`: for the interval that ends at the beat, 0 if beats may be lost from it, 1 if only its length
    is known, and 2 if the ECG shows that it holds no beat.
    `rhythm`: 1 where the rhythm is irregular, as in atrial fibrillation, 2 where the trace before the beat is
    a clean wave too fast and wide to be counted, as in ventricular flutter, and otherwise 0.
    """

    times_s: FloatArray
    classes: FloatArray
    intervals: FloatArray
    rhythm: FloatArray

    def split(self, time_s: float) -> tuple[BeatLabels, BeatLabels]:
        """Return the labels up to and including `time_s`, in seconds, and those after it."""
        count = self.times_s.searchsorted(time_s, side="right")
        columns = self.times_s, self.classes, self.intervals, self.rhythm
        return BeatLabels(*(one[:count] for one in columns)), BeatLabels(*(one[count:] for one in columns))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BeatLabels) and all(
            np.array_equal(getattr(self, part.name), getattr(other, part.name)) for part in fields(self)
        )


@dataclass(frozen=True)
class Spell:
    """A stretch of a night, in seconds from its start."""

    start_s: float
    duration_s: float

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


@dataclass(frozen=True)
class BeatRun(Spell):
    """A spell of consecutive beats, with their number and their rate per minute."""

    beats: int = field(metadata={"digits": None})
    rate_bpm: float


@dataclass(frozen=True)
class Rhythm:
    """The rhythm of a whole recording.

    `mean_hr_bpm`: beats per minute, over the time that they cover. Pauses count, and lost time does not.
    `minutes_under_40`: the time in which the last minute's rate was under 40.
    `early_beats`, `wide_beats`: how many beats have each of those labels.
    `pauses`: the intervals of over 3 s in which the ECG shows no beat.
    `irregular`: spells of 30 s or more of irregular rhythm, as in atrial fibrillation.
    `from_ecg`: whether an ECG was read. Without one, pauses, wide beats and flutter cannot be seen.
    `labelled_beats`: the number of beats, less the unsure ones.
    `pause_count`: the number of pauses.
    `irregular_min`: the minutes in irregular spells.
    `slowest_minute`, `fastest_minute`: each a `BeatRun`, or None if no minute had enough beats.
    `early_runs`, `wide_runs`: three or more such beats in a row, at over 100 a minute.
    `flutter`: spells in which the trace was a clean wave, too fast and wide to be counted as beats.

    Each list keeps its 200 longest findings, in order of time. The counts and minutes cover all of them.
    """

    mean_hr_bpm: float | None = None
    minutes_under_40: float = 0.0
    early_beats: int = field(default=0, metadata={"digits": None})
    wide_beats: int = field(default=0, metadata={"digits": None})
    pauses: tuple[Spell, ...] = ()
    irregular: tuple[Spell, ...] = ()
    from_ecg: bool = False
    labelled_beats: int = field(default=0, metadata={"digits": None})
    pause_count: int = field(default=0, metadata={"digits": None})
    irregular_min: float = 0.0
    slowest_minute: BeatRun | None = None
    fastest_minute: BeatRun | None = None
    early_runs: tuple[BeatRun, ...] = ()
    wide_runs: tuple[BeatRun, ...] = ()
    flutter: tuple[Spell, ...] = ()

    @property
    def longest_pause(self) -> Spell | None:
        return max(self.pauses, key=lambda pause: pause.duration_s, default=None)

    @property
    def early_share(self) -> float:
        """The early beats as a share of the labelled beats, from 0 to 1."""
        return self.early_beats / (self.labelled_beats or 1)

    @property
    def wide_share(self) -> float:
        """The wide beats as a share of the labelled beats, from 0 to 1."""
        return self.wide_beats / (self.labelled_beats or 1)
