import numpy as np
import pytest

from monitor.methods.series import runs_of
from monitor.training.timed_labels import time_events


def test_shallow_breathing_is_timed_only_where_the_scorer_marked_it():
    times_s = np.arange(1200) / 2
    paused = ((times_s >= 100) & (times_s < 125)) | ((times_s >= 300) & (times_s < 325))
    marked = np.zeros(600, np.int8)
    marked[90:120] = marked[480:510] = 1
    labels = time_events(np.sin(2 * np.pi * times_s / 4) * np.where(paused, 0.1, 1), marked)
    assert runs_of(labels == 1) == [pytest.approx((100, 125), abs=2)]
    assert runs_of(labels < 0) == [(480, 510)]
