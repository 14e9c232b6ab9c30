import statistics
from itertools import pairwise

import numpy as np
import pytest

from monitor.config import WindowSettings
from monitor.events import Beats
from monitor.hrv import FeatureSpec, shape, spectra
from monitor.hrv.bands import split_bands
from monitor.hrv.intervals import batch_of, intervals_of
from monitor.hrv.tachogram import FREQUENCIES_HZ, WHOLE, span_weights, tachograms
from monitor.hrv.time_domain import NAMES, time_domain_features
from monitor.training.scored_nights import collect_features
from tests.hrv.rhythms import beats_from, sinus


def the_papers_eleven(rr_s):
    """Compute the paper's eleven features straight from its list, with the standard library alone."""
    steps = [second - first for first, second in pairwise(rr_s)]
    mean = statistics.fmean(rr_s)
    lower, median, upper = statistics.quantiles(rr_s, n=4, method="inclusive")
    first_longer, second_longer = sum(step < -0.05 for step in steps), sum(step > 0.05 for step in steps)
    return [
        mean,
        median,
        statistics.fmean(abs(value - mean) for value in rr_s),
        statistics.stdev(rr_s),
        statistics.stdev(steps),
        statistics.fmean(step**2 for step in steps) ** 0.5,
        upper - lower,
        first_longer,
        second_longer,
        first_longer / len(rr_s),
        second_longer / len(rr_s),
    ]


@pytest.mark.parametrize(
    ("recipe", "window", "start_s", "end_s"),
    [
        ("paper", WindowSettings(), 270, 540),  # Epoch 10 takes epochs 9 to 17, which are centred on 13.
        ("rhythm", WindowSettings(), 270, 540),
        ("paper", WindowSettings(delay_epochs=0), 180, 450),
        ("paper", WindowSettings(epoch_s=20, window_epochs=5, delay_epochs=6), 280, 380),
    ],
)
def test_the_eleven_features_match_an_independent_calculation(recipe, window, start_s, end_s):
    times_s = sinus(900)
    expected = the_papers_eleven([b - a for a, b in pairwise(times_s.tolist()) if start_s <= b < end_s])
    features = collect_features([Beats(times_s, 900)], FeatureSpec(recipe, window))
    assert min(expected) > 0
    assert features[10, :11] == pytest.approx(expected, rel=1e-6)


def measure_all(times_s):
    intervals = intervals_of(times_s, np.ones(len(times_s)))
    return dict(zip(NAMES, time_domain_features(intervals, 0, len(times_s)), strict=True))


def test_a_step_of_exactly_50_ms_is_not_more_than_50_ms():
    features = measure_all(np.cumsum([80, 85] * 50) / 100)
    assert features["nn50_first"] == features["nn50_second"] == 0


def test_an_ectopic_beat_does_not_inflate_rmssd():
    assert measure_all(np.cumsum([1, 1.02] * 9 + [0.6, 1.4] + [1, 1.02] * 9))["rmssd_s"] == pytest.approx(
        0.02
    )


def rhythm_of(rr_of_time):
    times_s = beats_from(rr_of_time, 700)
    series, measured = tachograms(batch_of(intervals_of(times_s, np.ones(len(times_s)))), np.array([350.0]))
    bands, weights = split_bands(series), span_weights(measured)
    spectral = np.exp(spectra.spectral_features(series, bands.envelopes, weights)[0, WHOLE])
    moments, _, regularity = (part[0, WHOLE] for part in shape.shape_features(bands, weights))
    return spectral, dict(zip(shape.TERMS, np.sinh(moments), strict=True)), regularity


def test_a_sine_wave_has_its_variance_and_frequency_recovered():
    spectral, moments, _ = rhythm_of(lambda t: 0.8 * np.exp(0.05 * np.sin(2 * np.pi * 0.021 * t)))
    strongest = spectral[1 : 1 + len(spectra.RATE_BANDS)].argmax()
    assert spectral[0] == pytest.approx(0.05**2 / 2, rel=0.03)
    assert FREQUENCIES_HZ[spectra.RATE_BANDS[strongest].argmax()] == pytest.approx(0.021, abs=0.001)
    assert moments["cycle", "cycle", "cycle", "cycle"] == pytest.approx(1.5, abs=0.05)
    assert moments["slope", "slope", "slope"] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_slow_rise_and_sudden_fall_is_told_from_its_reverse(direction):
    _, moments, _ = rhythm_of(lambda t: 0.9 + direction * 0.15 * (t % 50 / 50))
    assert direction * moments["slope", "slope", "slope"] < -1


@pytest.mark.parametrize("sign", [1, -1])
def test_breathing_that_swells_with_the_cycle_correlates_with_it(sign):
    def rr_s(t):
        cycle = np.sin(2 * np.pi * t / 50)
        return 0.7 + 0.04 * cycle + 0.02 * (1 + sign * 0.7 * cycle) * np.sin(2 * np.pi * 0.25 * t)

    _, moments, regularity = rhythm_of(rr_s)
    assert sign * moments["breathing", "cycle"] > 0.9
    assert regularity[-1] / (2 * np.pi) == pytest.approx(0.25, abs=0.01)
