"""Make up the nightly figures of people whose true state is known, to test the rules for many nights.

No signal is simulated and no model judges one, so these nights say nothing of accuracy.
"""

import math
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from monitor.events import FloatArray, Summary
from monitor.model.ahi import JointScale
from monitor.night.assessment import HOUR_S, Evidence, result_of
from monitor.night.entry import Entry
from monitor.night.vitals import NightVitals
from monitor.person.pooling import DRIFT_SD, NIGHT_SD

NIGHT_S = 8.0 * HOUR_S
DRIFT_NIGHTS = 14  # The time constant of a person's slow drift.
TOTAL_SD = math.hypot(NIGHT_SD, DRIFT_SD)  # Of the square root of the nightly AHI.
TYPICAL_VITALS = 60.0, 40.0, 14.0  # In the order of `NightVitals`.
# The standard deviations of their logarithms. The first two are about those between one person's nights in
# Apnea-ECG's learning set. The breathing rate's is an assumption.
VITAL_SDS = 0.04, 0.18, 0.04
# A night's CVHR index is this many times the SVM's mean evidence. At an AHI of 7, that makes about a third
# of nights `unlikely` and a few `likely`, as they were for one real sleeper at home.
SURGES_PER_EVIDENCE = 100.0
_EVIDENCE_STEPS = 2000
_FIRST_EVENING = date(2026, 1, 1)


def on_consecutive_evenings(nights: Sequence[Summary]) -> list[Entry]:
    """Return one person's nights as the entries that a store would hold, had they been slept in a row."""
    return [
        Entry(
            id=index + 1,
            subject="",
            date=_FIRST_EVENING + timedelta(index),
            started_at=None,
            summary=night,
            state="ended",
            origin="import",
            simulated=False,  # The rules under test are those for real nights.
            source="",
            device="",
            unit=None,
            model_digest="",
            epoch_s=30.0,
            has_ecg=False,
            note="",
            tags=(),
            excluded=False,
        )
        for index, night in enumerate(nights)
    ]


class Simulator:
    """A seeded source of made-up nights, whose chances, ranges and outcomes come from a model's `scale`."""

    def __init__(self, scale: JointScale, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        # The scale has no inverse, so a night with a given AHI is looked up among all that it can give.
        self._nights = [_night_with(scale, float(mean)) for mean in np.linspace(0, 1, _EVIDENCE_STEPS)]
        self._ahis = np.array([night.ahi for night in self._nights])

    def nights(self, levels: Sequence[float]) -> list[Entry]:
        """Return a new person's nights. `levels` has, for each night, the AHI about which it varies."""
        roots = np.sqrt(levels) + TOTAL_SD * self._variation(len(levels))
        places = self._ahis.searchsorted(np.round(np.maximum(roots, 0) ** 2, 1))
        return on_consecutive_evenings([self._nights[min(place, _EVIDENCE_STEPS - 1)] for place in places])

    def vitals(self, nights: Sequence[Entry]) -> dict[int, NightVitals]:
        """Return log-normal vitals by night id, which vary independently and have no true change."""
        columns = [
            np.round(typical * np.exp(spread * self._variation(len(nights))), 1).tolist()
            for typical, spread in zip(TYPICAL_VITALS, VITAL_SDS, strict=True)
        ]
        return {night.id: NightVitals(*row) for night, *row in zip(nights, *columns, strict=True)}

    def _variation(self, count: int) -> FloatArray:
        """Return white noise plus an AR(1) drift, in the AHI's proportions, with a variance of 1 in all."""
        kept = math.exp(-1 / DRIFT_NIGHTS)
        noise, drift = self._random.standard_normal((2, count))
        for night in range(1, count):
            drift[night] = kept * drift[night - 1] + math.sqrt(1 - kept**2) * drift[night]
        return np.asarray((NIGHT_SD * noise + DRIFT_SD * drift) / TOTAL_SD)


def _night_with(scale: JointScale, evidence: float) -> Summary:
    """Return the summary that `scale` gives a fully assessed night with this mean evidence."""
    cvhr_index = SURGES_PER_EVIDENCE * evidence
    result = result_of(scale, Evidence(evidence, cvhr_index, None, 0.0, NIGHT_S, NIGHT_S))
    return Summary(
        duration_s=NIGHT_S,
        sample_rate_hz=None,
        beats=0,
        median_hr_bpm=None,
        assessed_min=NIGHT_S / 60,
        apnea_min=evidence * NIGHT_S / 60,
        episodes=0,
        model="simulated",
        cvhr_index=cvhr_index,
        **result._asdict(),
    )
