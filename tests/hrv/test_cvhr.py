import numpy as np
import pytest

from monitor.evaluation.protocols.at_home import jittered
from monitor.events import Beats
from monitor.night import analyze_blocks
from tests.hrv.rhythms import beats_from, sinus

HOUR_S = 3600


def surging(peaks_s, depth=0.15):
    def rr_s(t):
        surge = depth * np.exp(-0.5 * ((t - peaks_s) / 5) ** 2).sum()
        return 1 + 0.02 * np.sin(2 * np.pi * 0.23 * t) - surge

    return beats_from(rr_s, HOUR_S, 0.003)


def judged(times_s, block_s=HOUR_S):
    ends_s = np.arange(block_s, HOUR_S + 1, block_s, dtype=float)
    parts = np.split(times_s, times_s.searchsorted(ends_s))
    return analyze_blocks([Beats(part, end_s) for part, end_s in zip(parts, ends_s, strict=False)], None)


def surges_s(night):
    return np.array([epoch.start_s + after_s for epoch in night.epochs for after_s in epoch.surges_s or ()])


@pytest.mark.parametrize("cycle_s", [30, 45, 60])
def test_each_surge_of_a_regular_run_is_found_once_at_its_peak(cycle_s):
    peaks_s = np.arange(607, 3000, cycle_s)
    night = judged(surging(peaks_s))
    assert surges_s(night) == pytest.approx(peaks_s, abs=2)
    assert night.cvhr_index == pytest.approx(60 * len(peaks_s) / night.assessed_min)


@pytest.mark.parametrize(
    "peaks_s",
    [np.arange(600, 3000, 200), np.array([600, 650, 700]), 600 + np.cumsum([25, 110] * 15)],
    ids=["too far apart", "too few", "uneven"],
)
def test_surges_that_make_no_regular_run_are_not_counted(peaks_s):
    assert judged(surging(peaks_s)).cvhr_index == 0


def test_breathing_and_shallow_ripples_are_no_surges():
    assert judged(surging(np.arange(600, 3000, 50), depth=0.02)).cvhr_index == 0


def test_jitter_leaves_the_count_as_it_is():
    times_s = surging(np.arange(600, 3000, 50))
    assert len(surges_s(judged(jittered(times_s, 20)))) == len(surges_s(judged(times_s))) == 48


def test_the_size_of_the_blocks_does_not_matter():
    times_s = surging(np.arange(600, 3000, 50))
    assert surges_s(judged(times_s, 8)).tolist() == surges_s(judged(times_s)).tolist()


def test_there_is_no_index_without_assessed_time():
    assert judged(sinus(20)).cvhr_index is None
