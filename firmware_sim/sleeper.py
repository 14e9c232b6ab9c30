"""A simulated sleeper: when they breathe, when they stop, when their heart beats, and how they lie.

It exercises the plumbing. It is no evidence of accuracy, and no shipped model has seen it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]

GRID_HZ = 4.0  # Well above the fastest rhythm here, which is breathing.
FIRST_QUIET_S = 420.0  # Short, so that a demo soon shows both verdicts.
RUN_S = (720.0, 1500.0)  # Apneas cluster in runs of many minutes.
APNEA_S = (22.0, 34.0)
RECOVERY_S = (18.0, 26.0)  # With the apnea, this makes the cycle of about 0.02 Hz seen in patients.
BRADYCARDIA = 0.10  # The RR interval lengthens by this share through an apnea.
TACHYCARDIA = 0.20  # It shortens by this share in the arousal that ends the apnea.
SINUS_ARRHYTHMIA = 0.03  # The share by which a quiet breath moves the RR interval.
RESTING_SPO2 = 96.0
FALL_PER_S = 0.25  # The points of SpO2 that are lost for each second of an apnea.
LUNG_TO_FINGER_S = 10.0
RESATURATION_S = 12.0
TURN_EVERY_S = 2400.0
UP_FROM_S, UP_FOR_S = 3000.0, 300.0
# Gravity in milli-g: along the body, across it, and out of the chest. Back, side, back, other side, front.
LYING_MG = ((150, 50, 985), (100, 960, 260), (150, -80, 985), (100, -960, 260), (-50, 200, -975))
UPRIGHT_MG = (-985, 30, -170)


@dataclass(frozen=True, eq=False)
class Sleeper:
    duration_s: float
    beat_times_s: FloatArray
    apneas_s: list[tuple[float, float]]  # Onset and end.
    chest: FloatArray  # Lung volume at `GRID_HZ`. A quiet breath spans -1 to 1.

    def breathing(self, times_s: FloatArray) -> FloatArray:
        """Return the lung volume at the given times, from -1 to 1 in a quiet breath."""
        position = np.clip(np.asarray(times_s) * GRID_HZ, 0, len(self.chest) - 1.000001)
        index = position.astype(np.int64)
        return np.asarray(
            self.chest[index] + (position - index) * (self.chest[index + 1] - self.chest[index])
        )

    def spo2(self, times_s: FloatArray) -> FloatArray:
        """Return SpO2 in per cent at the given times, which must rise.

        It falls through each apnea, and reaches the finger 10 s late.
        """
        spo2 = np.full(len(times_s), RESTING_SPO2)
        for onset_s, end_s in self.apneas_s:
            knots_s = np.array([onset_s, end_s, end_s + RESATURATION_S]) + LUNG_TO_FINGER_S
            near = slice(*times_s.searchsorted(knots_s[::2]))
            spo2[near] -= np.interp(times_s[near], knots_s, [0, FALL_PER_S * (end_s - onset_s), 0])
        return spo2

    def acceleration_mg(self, times_s: FloatArray) -> FloatArray:
        """Return a row of the chest's x, y and z acceleration, in milli-g, for each of the times.

        The sleeper turns over at set times, and gets up once.
        """
        xyz = np.array(LYING_MG, dtype=np.float64)[(times_s // TURN_EVERY_S).astype(np.int64) % len(LYING_MG)]
        is_up = (times_s >= UP_FROM_S) & (times_s < UP_FROM_S + UP_FOR_S)
        # The jolts of walking.
        xyz[is_up] = UPRIGHT_MG + np.outer(np.sin(11 * times_s[is_up]), [150, 60, 60])
        return np.asarray(xyz + np.outer(self.breathing(times_s), [12, 2, 5]))

    def is_apnea(self, epoch_s: float = 30.0) -> NDArray[np.bool_]:
        """Return a flag for each epoch, true if it holds any part of an apnea."""
        flags = np.zeros(math.ceil(self.duration_s / epoch_s), dtype=np.bool_)
        for onset_s, end_s in self.apneas_s:
            flags[int(onset_s // epoch_s) : math.ceil(end_s / epoch_s)] = True
        return flags


def simulate_sleeper(duration_s: float, seed: int = 0, *, apnea_share: float = 0.5) -> Sleeper:
    """Simulate a night that starts quietly and spends about `apnea_share` of its time in runs of apnea."""
    if not (duration_s > 0 and 0 <= apnea_share <= 1):
        raise ValueError("a sleeper needs a positive duration, and an apnea share from 0 to 1")
    rng = np.random.default_rng(seed)
    times_s = np.arange(math.ceil(duration_s * GRID_HZ) + 2) / GRID_HZ
    resting_rr_s, breaths_hz = rng.uniform(0.9, 1.05), rng.uniform(0.22, 0.28)
    apneas_s = _schedule_apneas(duration_s, apnea_share, rng)
    depth, cycling = _respond_to_apneas(times_s, apneas_s, rng)

    breath_rate_hz = breaths_hz * (1 + 0.04 * _wander(times_s, 20, rng))
    chest = depth * np.sin(2 * np.pi * np.cumsum(breath_rate_hz) / GRID_HZ)
    drift = 0.03 * _wander(times_s, 600, rng) + 0.008 * _wander(times_s, 90, rng)
    baroreflex = 0.008 * _wander(times_s, 5, rng)
    rr_s = resting_rr_s * np.exp(cycling + drift + baroreflex - SINUS_ARRHYTHMIA * chest)

    # The sinus node fires each time that the integral of the heart rate passes a whole number.
    cycles = np.cumsum(1 / rr_s) / GRID_HZ
    beat_times_s = np.interp(np.arange(1, cycles[-1]), cycles, times_s)
    return Sleeper(duration_s, beat_times_s[beat_times_s < duration_s], apneas_s, chest)


def _schedule_apneas(duration_s: float, share: float, rng: np.random.Generator) -> list[tuple[float, float]]:
    """Return the onset and end of each apnea, in random runs that fill about `share` of the night."""
    apneas_s = []
    now_s = FIRST_QUIET_S if share < 1 else 0.0
    while share > 0 and now_s < duration_s:
        run_s = rng.uniform(*RUN_S)
        run_end_s = min(now_s + run_s, duration_s)
        while now_s < run_end_s:
            end_s = now_s + rng.uniform(*APNEA_S)
            apneas_s.append((now_s, min(end_s, duration_s)))
            now_s = end_s + rng.uniform(*RECOVERY_S)
        now_s += run_s * (1 - share) / share
    return apneas_s


def _respond_to_apneas(
    times_s: FloatArray, apneas_s: list[tuple[float, float]], rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return the depth of breathing and the change in log RR interval at each time.

    Breathing is shallow and the heart slows through each apnea, and both overshoot after it.
    """
    depth, cycling = np.ones_like(times_s), np.zeros_like(times_s)
    for onset_s, end_s in apneas_s:
        near = slice(max(0, int((onset_s - 3) * GRID_HZ)), int((end_s + RECOVERY_S[1]) * GRID_HZ))
        knots_s = [onset_s - 3, onset_s, end_s, end_s + 2, end_s + 7, end_s + 12, end_s + RECOVERY_S[1]]
        slow, fast = rng.uniform(0.8, 1.2) * BRADYCARDIA, rng.uniform(0.8, 1.2) * TACHYCARDIA
        depth[near] *= np.interp(times_s[near], knots_s, [1, 0.15, 0.15, 1.8, 1.6, 1.2, 1])
        cycling[near] += np.interp(times_s[near], knots_s, [0, 0.02, slow, 0, -fast, -0.7 * fast, 0])
    return depth, cycling


def _wander(times_s: FloatArray, step_s: float, rng: np.random.Generator) -> FloatArray:
    """Return slow noise of about unit size, interpolated between random values `step_s` apart."""
    knots_s = np.arange(0, times_s[-1] + step_s, step_s)
    return np.asarray(np.interp(times_s, knots_s, rng.standard_normal(len(knots_s))))
