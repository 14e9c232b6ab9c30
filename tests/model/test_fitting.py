import numpy as np
import pytest
from scipy.linalg import sqrtm
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC, LinearSVC

from monitor.hrv import FeatureSpec
from monitor.model.ahi import chance_ahi_15
from monitor.model.calibration import fit_log_odds, fit_screening_scale
from monitor.model.examples import Examples
from monitor.model.personal import fit_alone
from monitor.model.population import fit_population
from monitor.model.solver import JITTER, fit_weights


def ring(count, seed, dimensions=2):
    """Points whose class is whether they lie outside a circle."""
    points = np.random.default_rng(seed).normal(size=(count, dimensions)).astype(np.float32)
    return points, np.hypot(points[:, 0], points[:, 1]) > 1.2


def test_the_solver_agrees_with_scikit_learn():
    points, outside = ring(400, 0)
    outside[::15] ^= True
    landmarks, costs = points[:30], np.linspace(0.5, 3, 400)
    weights, bias = fit_weights(points, landmarks, outside, costs)

    kernel = rbf_kernel(points, landmarks, gamma=1)
    mapped = kernel @ np.linalg.inv(sqrtm(rbf_kernel(landmarks.astype(float), gamma=1) + JITTER * np.eye(30)))
    peer = LinearSVC(C=0.5, tol=1e-9).fit(mapped, outside, sample_weight=costs)  # It halves the penalty.
    assert kernel @ weights + bias == pytest.approx(peer.decision_function(mapped), abs=0.01)


def test_the_live_kernel_scores_as_scikit_learn_does():
    points, outside = ring(200, 1, dimensions=11)
    features = 40 * points + 7
    z = (features - features.mean(axis=0)) / features.std(axis=0)
    expected = SVC(C=10, gamma=0.05).fit(z, outside).decision_function(z)
    svm = fit_alone(features, outside, gamma=0.05)
    assert [svm.score(row.astype(float)) for row in features] == pytest.approx(expected, abs=0.01)


def test_a_population_model_learns_a_curved_boundary_the_same_way_every_time():
    features, outside = ring(3000, 2, dimensions=11)
    features[:50] = np.nan
    streams = [Examples(features, outside.astype(np.int8))]
    model = fit_population(streams, FeatureSpec("paper"))
    unseen, truth = ring(500, 3, dimensions=11)
    assert np.mean([(model.score(row.astype(float)) > 0) for row in unseen] == truth) > 0.85
    assert fit_population(streams, FeatureSpec("paper")).digest == model.digest


def test_calibration_recovers_known_odds():
    rng = np.random.default_rng(4)
    scores = rng.normal(size=20_000)
    assert fit_log_odds(scores, rng.random(20_000) < 1 / (1 + np.exp(-2.5 * scores))) == pytest.approx(
        2.5, abs=0.1
    )


@pytest.mark.parametrize("only_groups_known", [0, 0.5])
def test_the_nights_scale_recovers_a_known_line_and_scatter(only_groups_known):
    rng = np.random.default_rng(5)
    nights = []
    for apneas in rng.integers(1, 21, 2000):
        ahi = max(-1 + 10 * (apneas / 20) ** 0.4 + rng.normal(), 0) ** 2
        group = (25, np.inf) if ahi > 25 else (0, 25)
        scores = np.where(np.arange(20) < apneas, 3.0, -3.0)
        nights.append((scores, group if rng.random() < only_groups_known else (ahi, ahi)))
    scale = fit_screening_scale(nights)
    assert (scale.intercept, scale.slope) == pytest.approx((-1, 10), abs=0.3)
    assert scale.spread == pytest.approx(1.645, abs=0.1)


def test_scores_that_say_nothing_of_the_ahi_never_reassure():
    rng = np.random.default_rng(6)
    nights = [(rng.normal(-0.5, 0.5, 50), (ahi, ahi)) for ahi in rng.uniform(0, 6, 200) ** 2]
    scale = fit_screening_scale(nights)
    assert chance_ahi_15(scale.estimate(0.05), scale.spread) > scale.unlikely_under
