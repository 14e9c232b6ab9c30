"""Compute a night's `Summary` from running counts of its events."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import get_args

import numpy as np

from monitor.arrhythmia.tally import RhythmTally
from monitor.channels.oxygen import OxygenTally
from monitor.ecg import GOOD_QUALITY
from monitor.errors import InputError
from monitor.events import (
    POSITIONS,
    SPO2,
    Beat,
    BeatLabels,
    Caution,
    DoubledBeat,
    Epoch,
    FloatArray,
    Label,
    Oxygen,
    Position,
    PositionTime,
    RestPeriod,
    SideSamples,
    Span,
    Summary,
)
from monitor.hrv.intervals import MAX_RR_S, MIN_RR_S
from monitor.model import ModelSource, resolve_model
from monitor.model.ahi import SCREENED_AHI, AhiScale, JointScale, ScreeningScale
from monitor.night import cautions
from monitor.night.assessment import Evidence, Result, least_ahi, result_of
from monitor.night.counts import BIN_S, BinnedCounts, Counts
from monitor.night.heart_cautions import heart_cautions
from monitor.night.rest import LONGEST_NIGHT_S, is_longer_than_a_night, main_rest
from monitor.night.timing import TimingFault, TimingTally

GOOD_RUN = 4  # Good beats in a row before their intervals count. Noise seldom manages so many.
MIN_GOOD_SHARE = 0.05  # With fewer good intervals per beat than this, no heart rate is reported.
MOST_WAITING = 1024  # Beats are buffered, and counted once there are this many.


class Tally:
    """Counts a night's events and gives its summary, in memory that does not grow with the beats.

    `started_at` helps to find the rest period of a long recording. A recording that `is_trimmed` is judged
    whole, with no rest period. `cautions` are those that came with the night's input.
    """

    def __init__(
        self,
        model: ModelSource = None,
        *,
        started_at: datetime | None = None,
        is_trimmed: bool = False,
        cautions: tuple[Caution, ...] = (),
    ) -> None:
        self._model = resolve_model(model)
        self._started_at, self._is_trimmed = started_at, is_trimmed
        self.cautions = cautions
        self.rhythm: RhythmTally | None = RhythmTally()  # None for a night whose beats were never labelled.
        self._heart = _HeartTally()
        self._counts = BinnedCounts()
        self._oxygen = OxygenTally()
        self._seconds_in: dict[Position, dict[Label, float]] = {}  # The seconds in each position, by label.

    @property
    def beats(self) -> int:
        return self._heart.beats

    @property
    def state(self) -> FloatArray:
        """The counts of beats, labels and SpO2 as one array, for a checkpoint.

        The counts of verdicts are left out, as they are quick to rebuild.
        """
        rhythm = (self.rhythm or RhythmTally()).state
        return np.concatenate([[len(rhythm)], rhythm, self._heart.state, self._oxygen.state])

    def restore(self, state: FloatArray) -> float:
        """Load another tally's `state`, and return the time of the last beat that it counted."""
        self.rhythm = RhythmTally()
        if len(state) < len(self.state) or not len(self.rhythm.state) <= state[0] < len(state):
            raise InputError("this checkpoint is damaged. Count the night from its start.")
        self.rhythm.state, rest = np.split(state[1:], [int(state[0])])
        self._heart.state, self._oxygen.state = np.split(rest, [len(self._heart.state)])
        return self._heart.last_beat_s

    def add(self, events: Iterable[object]) -> None:
        """Count the beats, labels, epochs and SpO2 among `events`, which come in order."""
        for event in events:
            if type(event) is Span:
                if type(event.block) is SideSamples and event.block.channel == SPO2:
                    self._oxygen.add(event.block, event.end_s)
            elif type(event) is Beat:
                self._heart.add_one(event)
            elif isinstance(event, Epoch):
                self._add_epoch(event)
            elif type(event) is DoubledBeat:
                self._heart.doubled += 1
            elif type(event) is BeatLabels and self.rhythm:
                self.rhythm.add(event)

    def add_beats(self, times_s: FloatArray, quality: FloatArray, *, has_ecg: bool = False) -> None:
        """Count many beats at once. `has_ecg` saves time where the summary will be given a sample rate."""
        self._heart.has_ecg = has_ecg
        self._heart.add(times_s, quality)

    def _add_epoch(self, epoch: Epoch) -> None:
        if epoch.position:
            if epoch.position not in self._seconds_in:
                self._seconds_in[epoch.position] = dict.fromkeys(get_args(Label), 0.0)
            self._seconds_in[epoch.position][epoch.label] += epoch.duration_s
        evidence = float(epoch.label == "apnea")
        if epoch.label != "unknown" and epoch.score is not None:
            evidence = self._model.ahi_scale.evidence(epoch.score)
        self._counts.add(epoch, evidence)

    def summary(self, duration_s: float, sample_rate_hz: float | None) -> Summary:
        """Return the night's figures, result and cautions from what has been counted so far."""
        whole, oxygen = self._counts.total(), self._oxygen.figures(duration_s)
        is_long = duration_s > LONGEST_NIGHT_S and is_longer_than_a_night(self._counts)
        judged, rest = self._rest(duration_s) if is_long and not self._is_trimmed else (whole, None)
        lying_s = max((rest.end_s - rest.start_s if rest else duration_s) - judged.upright_s, 0.0)
        seen = Evidence(
            judged.evidence_s / (judged.assessed_s or 1.0),
            judged.cvhr_index,
            _oxygen_in_rest_period(oxygen, lying_s) if rest else oxygen,
            least_ahi(oxygen, lying_s) if self._model.oxygen else 0.0,
            judged.assessed_s,
            lying_s,
            judged.apnea_s / (judged.assessed_s or 1.0),
        )
        result = result_of(self._model.ahi_scale, seen)
        doubled = cautions.doubled_beats(self._heart.doubled, self.beats)
        # Beats that were found in an ECG are well timed.
        fault = None if sample_rate_hz else self._heart.timing_fault(was_mended=doubled is not None)
        if fault and not _has_clear_apnea(result, self._model.ahi_scale, seen, fault):
            result = Result()
        jitters = fault == cautions.JITTERY
        rhythm = self.rhythm.rhythm() if self.rhythm else None
        doubts = heart_cautions(rhythm, whole, jitters=jitters, is_long=is_long)
        irregular = any(doubt.code == cautions.IRREGULAR_RHYTHM for doubt in doubts)
        if fault and not (irregular and jitters):  # The caution about the rhythm already mentions jitter.
            doubts.append(cautions.timing(fault))
        if doubled:
            doubts.append(doubled)
        if rest:
            doubts.append(cautions.rest_period(rest, self._started_at))
        elif is_long:
            doubts.append(cautions.waking_hours())
        return Summary(
            duration_s=duration_s,
            sample_rate_hz=sample_rate_hz,
            beats=self.beats,
            median_hr_bpm=self._heart.median_bpm(),
            assessed_min=whole.assessed_s / 60,
            apnea_min=whole.apnea_s / 60,
            episodes=round(whole.episodes),
            oxygen=oxygen,
            positions=self._positions(),
            model=self._model.name,
            **result._asdict(),
            cvhr_index=judged.cvhr_index,
            cautions=(*doubts, *self.cautions),
            rest_period=rest,
            rhythm=rhythm,
        )

    def _rest(self, duration_s: float) -> tuple[Counts, RestPeriod]:
        """Find the main rest period, and return its counts and its `RestPeriod`."""
        first, end = main_rest(self._counts, self._started_at)
        counts = self._counts.total(first, end)
        least_episodes = 1 if counts.apnea_s > 0 else 0  # An episode may have begun before the period.
        return counts, RestPeriod(
            first * BIN_S,
            min(end * BIN_S, duration_s),
            counts.assessed_s / 60,
            counts.apnea_s / 60,
            max(round(counts.episodes), least_episodes),
            counts.upright_s / 60,
        )

    def _positions(self) -> tuple[PositionTime, ...]:
        return tuple(
            PositionTime(
                name,
                sum(seconds.values()) / 60,
                (seconds["apnea"] + seconds["normal"]) / 60,
                seconds["apnea"] / 60,
            )
            for name in POSITIONS
            if (seconds := self._seconds_in.get(name))
        )


def _oxygen_in_rest_period(oxygen: Oxygen | None, rest_s: float) -> Oxygen | None:
    """Scale up the sensitive desaturation index as if every desaturation fell in the rest period.

    This keeps the waking hours of a long recording from diluting the index.
    """
    if not (oxygen and oxygen.sensitive_odi3 and rest_s):
        return oxygen
    crowding = max(60 * oxygen.measured_min / rest_s, 1.0)
    return replace(oxygen, sensitive_odi3=crowding * oxygen.sensitive_odi3)


def _has_clear_apnea(
    result: Result, scale: AhiScale | ScreeningScale, seen: Evidence, fault: TimingFault
) -> bool:
    """Tell whether desaturations or heart-rate surges show apnea clearly, without relying on the SVM.

    Poorly timed beats mislead the SVM, but not these two. Extra beats make false surges as well.
    """
    if fault == cautions.EXTRA_BEATS:
        return seen.least_ahi > SCREENED_AHI
    # Averaged intervals make quiet time look paced, so it goes unassessed. The surges are therefore divided
    # by the whole duration.
    index = (seen.cvhr_index or 0) * seen.assessed_s / max(seen.duration_s, seen.assessed_s, 1.0)
    has_plain_surges = isinstance(scale, JointScale) and index > scale.plain_index
    return seen.least_ahi > SCREENED_AHI or (has_plain_surges and result.screening == "likely")


class _HeartTally:
    """Counts beats, and keeps a histogram of the RR intervals between good ones.

    Beats are buffered and counted in batches.
    """

    def __init__(self) -> None:
        self.last_beat_s = -math.inf
        self.has_ecg = False  # The timing of the beats is then not in doubt, and is not checked.
        self.doubled = 0  # The beats that the engine took out. They are not among `beats`.
        self._counted = self._good_run = 0
        self._counts_by_rr_ms = np.zeros(round(1000 * MAX_RR_S) + 1, np.int64)
        self._waiting_s, self._waiting_quality = array("d"), array("d")
        self._timing = TimingTally()

    @property
    def beats(self) -> int:
        return self._counted + len(self._waiting_s)

    @property
    def state(self) -> FloatArray:
        self._count_waiting()
        return np.concatenate(
            [
                [self.last_beat_s, self._counted, self._good_run, self.doubled],
                self._counts_by_rr_ms,
                self._timing.state,
            ]
        )

    @state.setter
    def state(self, values: FloatArray) -> None:
        self.last_beat_s, self._counted, self._good_run = float(values[0]), int(values[1]), int(values[2])
        self.doubled = int(values[3])
        counts, self._timing.state = np.split(values[4:], [len(self._counts_by_rr_ms)])
        self._counts_by_rr_ms = counts.astype(np.int64)

    def add_one(self, beat: Beat) -> None:
        self._waiting_s.append(beat.time_s)
        self._waiting_quality.append(beat.quality)
        if len(self._waiting_s) >= MOST_WAITING:
            self._count_waiting()

    def add(self, times_s: FloatArray, quality: FloatArray) -> None:
        self._waiting_s.frombytes(np.asarray(times_s, np.float64).tobytes())
        self._waiting_quality.frombytes(np.asarray(quality, np.float64).tobytes())
        if len(self._waiting_s) >= MOST_WAITING:
            self._count_waiting()

    def timing_fault(self, *, was_mended: bool) -> TimingFault | None:
        self._count_waiting()
        return self._timing.fault(was_mended=was_mended)

    def median_bpm(self) -> float | None:
        """Return the heart rate of the median good RR interval, or None if too few are good."""
        self._count_waiting()
        running = self._counts_by_rr_ms.cumsum()
        good = int(running[-1])
        if good < max(1, MIN_GOOD_SHARE * self._counted):
            return None
        return 60_000 / int(running.searchsorted((good + 1) // 2))

    def _count_waiting(self) -> None:
        """Count the buffered beats, and empty the buffer."""
        if not self._waiting_s:
            return
        times_s, quality = np.array(self._waiting_s), np.array(self._waiting_quality)
        del self._waiting_s[:], self._waiting_quality[:]
        if not self.has_ecg:
            self._timing.add(times_s, quality)
        places = np.arange(1, len(times_s) + 1)
        good_runs = places - np.maximum.accumulate(np.where(quality >= GOOD_QUALITY, -self._good_run, places))
        rr_s = times_s - np.concatenate([[self.last_beat_s], times_s[:-1]])
        good_s = rr_s[(good_runs >= GOOD_RUN) & (rr_s >= MIN_RR_S) & (rr_s <= MAX_RR_S)]
        np.add.at(self._counts_by_rr_ms, np.rint(1000 * good_s).astype(np.int64), 1)
        self.last_beat_s, self._good_run = float(times_s[-1]), int(good_runs[-1])
        self._counted += len(times_s)
