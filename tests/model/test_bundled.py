"""The bundled models' scores on one simulated night, as they were when the models were released.

These values say nothing of accuracy. They fail when a change to the features, the engine or a model file
moves the verdicts that sleepers get. Features that are meant to change get a new recipe name instead.
"""

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import analyze_beats, load_model
from monitor.engine import beats_block, spo2_block
from monitor.night import analyze_blocks

DURATION_S = 3 * 3600
SLEEPER = simulate_sleeper(DURATION_S, seed=7)
TOLERANCE = 0.002  # Single-precision sums round differently from one processor to another.

# The score of every thirtieth epoch.
RHYTHM = [-0.742, 0.896, -0.727, -0.608, 0.936, -0.627, 0.653, 1.109, -0.603, -0.631, -0.618, 0.521]
PAPER = [-0.745, 1.071, -0.743, -0.769, 1.060, -0.773, 1.046, 1.005, -0.732, 0.979, -0.737, 0.994]
WITH_SPO2 = [-0.742, 0.691, -1.126, -0.608, 0.721, -0.627, 0.680, 0.850, -0.603, -0.827, -1.110, 0.685]


@pytest.mark.parametrize(
    ("recipe", "expected", "mean", "ahi", "chance"),
    [("rhythm", RHYTHM, 0.0071, 44.4, 0.9901), ("paper", PAPER, 0.1434, 53.6, 0.9932)],
)
def test_a_bundled_model_gives_its_released_scores(recipe, expected, mean, ahi, chance):
    night = analyze_beats(SLEEPER.beat_times_s, load_model(recipe=recipe))
    scores = [epoch.score for epoch in night.epochs]
    assert scores[::30] == pytest.approx(expected, abs=TOLERANCE)
    assert np.mean(scores) == pytest.approx(mean, abs=TOLERANCE / 4)
    assert night.summary.ahi == pytest.approx(ahi, abs=0.15)
    assert night.summary.chance_ahi_15 == pytest.approx(chance, abs=0.001)


def test_the_oxygen_part_gives_its_released_scores():
    spo2 = spo2_block(SLEEPER.spo2(np.arange(DURATION_S, dtype=float)), 1.0)
    night = analyze_blocks([spo2, beats_block(SLEEPER.beat_times_s)], None)
    scores = [epoch.score for epoch in night.epochs]
    assert scores[::30] == pytest.approx(WITH_SPO2, abs=TOLERANCE)
    assert np.mean(scores) == pytest.approx(-0.0558, abs=TOLERANCE / 4)
