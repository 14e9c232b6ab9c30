"""A night in numbers, kept up as its events go by."""

import math
from array import array
from collections.abc import Iterable
from typing import get_args

import numpy as np

from monitor.ecg import GOOD_QUALITY
from monitor.errors import InputError
from monitor.events import (
    POSITIONS,
    SPO2,
    Beat,
    Epoch,
    FloatArray,
    Label,
    Position,
    PositionTime,
    SideSamples,
    Span,
    Summary,
)
from monitor.hrv.intervals import MAX_RR_S, MIN_RR_S
from monitor.model import ModelSource, resolve_model
from monitor.night.assessment import least_ahi, reported_ahi, reported_screening, time_lying_s
from monitor.oxygen import OxygenTally

GOOD_RUN = 4  # Good beats in a row before their intervals count. Noise seldom manages so many.
MIN_GOOD_SHARE = 0.05  # Of all beats, for there to be a heart rate.
MOST_WAITING = 1024  # Beats.


class Tally:
    """Counts a night's events in fixed memory."""

    def __init__(self, model: ModelSource = None) -> None:
        self._model = resolve_model(model)
        self._heart = _HeartTally()
        self._assessed_s = 0.0
        self._apnea_s = 0.0
        self._evidence_s = 0.0
        self._episodes = 0
        self._in_episode = False
        self._oxygen = OxygenTally()
        self._seconds_in: dict[Position, dict[Label, float]] = {}  # By label.

    @property
    def beats(self) -> int:
        return self._heart.beats

    @property
    def state(self) -> FloatArray:
        """The counts of beats and SpO2. Those of verdicts are quickly made again."""
        return np.concatenate([self._heart.state, self._oxygen.state])

    def restore(self, state: FloatArray) -> float:
        """Go on from another tally's `state`, and return the time of the last beat in it."""
        if len(state) < len(self.state):
            raise InputError("this checkpoint is damaged. Count the night from its start.")
        self._heart.state, self._oxygen.state = np.split(state, [len(self._heart.state)])
        return self._heart.last_beat_s

    def add(self, events: Iterable[object]) -> None:
        """Count the beats, epochs and SpO2 among `events`, which come in order."""
        for event in events:
            if type(event) is Span:
                if type(event.block) is SideSamples and event.block.channel == SPO2:
                    self._oxygen.add(event.block, event.end_s)
            elif type(event) is Beat:
                self._heart.add_one(event)
            elif isinstance(event, Epoch):
                self._add_epoch(event)

    def add_beats(self, times_s: FloatArray, quality: FloatArray) -> None:
        """Count many beats at once."""
        self._heart.add(times_s, quality)

    def _add_epoch(self, epoch: Epoch) -> None:
        if epoch.position:
            if epoch.position not in self._seconds_in:
                self._seconds_in[epoch.position] = dict.fromkeys(get_args(Label), 0.0)
            self._seconds_in[epoch.position][epoch.label] += epoch.duration_s
        is_apnea = epoch.label == "apnea"
        if is_apnea:
            self._apnea_s += epoch.duration_s
            self._episodes += not self._in_episode
        self._in_episode = is_apnea
        if epoch.label != "unknown":
            evidence = is_apnea if epoch.score is None else self._model.ahi_scale.evidence(epoch.score)
            self._assessed_s += epoch.duration_s
            self._evidence_s += epoch.duration_s * evidence

    def summary(self, duration_s: float, sample_rate_hz: float | None) -> Summary:
        positions = self._positions()
        lying_s = time_lying_s(duration_s, positions)
        scale = self._model.ahi_scale
        estimate = scale.estimate(self._evidence_s / (self._assessed_s or 1.0))
        oxygen = self._oxygen.figures(duration_s)
        if self._model.oxygen:
            estimate = max(estimate, least_ahi(oxygen, lying_s))
        ahi, ahi_range, severity = reported_ahi(estimate, scale.spread, self._assessed_s, lying_s)
        screening, chance = reported_screening(ahi, scale, self._assessed_s, lying_s, oxygen)
        return Summary(
            duration_s=duration_s,
            sample_rate_hz=sample_rate_hz,
            beats=self.beats,
            median_hr_bpm=self._heart.median_bpm(),
            assessed_min=self._assessed_s / 60,
            apnea_min=self._apnea_s / 60,
            episodes=self._episodes,
            oxygen=oxygen,
            positions=positions,
            ahi=ahi,
            ahi_range=ahi_range,
            severity=severity,
            model=self._model.name,
            screening=screening,
            chance_ahi_15=chance,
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


class _HeartTally:
    """Counts beats, and the intervals between good ones. Beats wait to be counted together."""

    def __init__(self) -> None:
        self.last_beat_s = -math.inf
        self._counted = self._good_run = 0
        self._counts_by_rr_ms = np.zeros(round(1000 * MAX_RR_S) + 1, np.int64)
        self._waiting_s, self._waiting_quality = array("d"), array("d")

    @property
    def beats(self) -> int:
        return self._counted + len(self._waiting_s)

    @property
    def state(self) -> FloatArray:
        self._count_waiting()
        return np.concatenate([[self.last_beat_s, self._counted, self._good_run], self._counts_by_rr_ms])

    @state.setter
    def state(self, values: FloatArray) -> None:
        self.last_beat_s, self._counted, self._good_run = float(values[0]), int(values[1]), int(values[2])
        self._counts_by_rr_ms = values[3:].astype(np.int64)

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

    def median_bpm(self) -> float | None:
        self._count_waiting()
        running = self._counts_by_rr_ms.cumsum()
        good = int(running[-1])
        if good < max(1, MIN_GOOD_SHARE * self._counted):
            return None
        return 60_000 / int(running.searchsorted((good + 1) // 2))

    def _count_waiting(self) -> None:
        if not self._waiting_s:
            return
        times_s, quality = np.array(self._waiting_s), np.array(self._waiting_quality)
        del self._waiting_s[:], self._waiting_quality[:]
        places = np.arange(1, len(times_s) + 1)
        good_runs = places - np.maximum.accumulate(np.where(quality >= GOOD_QUALITY, -self._good_run, places))
        rr_s = times_s - np.concatenate([[self.last_beat_s], times_s[:-1]])
        good_s = rr_s[(good_runs >= GOOD_RUN) & (rr_s >= MIN_RR_S) & (rr_s <= MAX_RR_S)]
        np.add.at(self._counts_by_rr_ms, np.rint(1000 * good_s).astype(np.int64), 1)
        self.last_beat_s, self._good_run = float(times_s[-1]), int(good_runs[-1])
        self._counted += len(times_s)
