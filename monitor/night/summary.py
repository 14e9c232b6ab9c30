"""A night in numbers, kept up as its events go by."""

import math
from collections.abc import Iterable
from typing import get_args

import numpy as np

from monitor.ecg import GOOD_QUALITY
from monitor.events import (
    POSITIONS,
    SPO2,
    Beat,
    Epoch,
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

TRUSTED_RUN = 4  # Good beats in a row before their intervals count. Noise seldom manages so many.
MIN_TRUSTED_SHARE = 0.05  # Of all beats, for there to be a heart rate.


class Tally:
    """Counts a night's events in fixed memory."""

    def __init__(self, model: ModelSource = None) -> None:
        self._model = resolve_model(model)
        self.beats = 0
        self._last_beat_s = -math.inf
        self._good_run = 0
        self._counts_by_rr_ms = [0] * (round(1000 * MAX_RR_S) + 1)
        self._assessed_s = 0.0
        self._apnea_s = 0.0
        self._evidence_s = 0.0
        self._episodes = 0
        self._in_episode = False
        self._oxygen = OxygenTally()
        self._seconds_in: dict[Position, dict[Label, float]] = {}  # By label.

    def add(self, events: Iterable[object]) -> None:
        """Count the beats, epochs and SpO2 among `events`, which come in order."""
        for event in events:
            if isinstance(event, Beat):
                rr_s = event.time_s - self._last_beat_s
                self._last_beat_s = event.time_s
                self.beats += 1
                self._good_run = self._good_run + 1 if event.quality >= GOOD_QUALITY else 0
                if self._good_run >= TRUSTED_RUN and MIN_RR_S <= rr_s <= MAX_RR_S:
                    self._counts_by_rr_ms[round(1000 * rr_s)] += 1
            elif isinstance(event, Span):
                if isinstance(event.block, SideSamples) and event.block.channel == SPO2:
                    self._oxygen.add(event.block, event.end_s)
            elif isinstance(event, Epoch):
                if event.position:
                    seconds = self._seconds_in.setdefault(event.position, dict.fromkeys(get_args(Label), 0.0))
                    seconds[event.label] += event.duration_s
                is_apnea = event.label == "apnea"
                self._apnea_s += event.duration_s * is_apnea
                if event.label != "unknown":
                    evidence = (
                        is_apnea if event.score is None else self._model.ahi_scale.evidence(event.score)
                    )
                    self._assessed_s += event.duration_s
                    self._evidence_s += event.duration_s * evidence
                self._episodes += is_apnea and not self._in_episode
                self._in_episode = is_apnea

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
            median_hr_bpm=self._median_hr_bpm(),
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

    def _median_hr_bpm(self) -> float | None:
        running = np.cumsum(self._counts_by_rr_ms)
        if running[-1] < max(1, MIN_TRUSTED_SHARE * self.beats):
            return None
        return 60_000 / int(running.searchsorted(running[-1] / 2))
