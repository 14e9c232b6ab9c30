from dataclasses import replace

import pytest

from monitor import load_model
from monitor.events import Beat, Epoch
from monitor.model.model import AhiScale
from monitor.night.assessment import severity_of
from monitor.night.summary import Tally

LABELS = {"a": "apnea", "n": "normal", "?": "unknown"}
HOUR = 120


def summary_of(letters):
    tally = Tally(replace(load_model(), ahi_scale=AhiScale(linear=60, quadratic=0, spread=1)))
    tally.add(Epoch(30 * i, 30, LABELS[letter]) for i, letter in enumerate(letters))
    return tally.summary(30 * len(letters), None)


def test_unknown_epochs_count_as_neither_apnea_nor_assessed_time():
    summary = summary_of("nnaaa?aann??a")
    assert (summary.assessed_min, summary.apnea_min, summary.episodes) == (5, 3, 3)


def test_the_ahi_is_per_assessed_hour():
    summary = summary_of("a" * 4 * 48 + "n" * 11 * 48 + "?" * 3 * HOUR)
    assert (summary.ahi, summary.ahi_range, summary.severity) == (16, (9, 25), "moderate")


def test_there_is_no_ahi_under_two_assessed_hours():
    short = summary_of("a" * (2 * HOUR - 1) + "?" * HOUR)
    assert (short.ahi, short.ahi_range, short.severity) == (None, None, None)
    assert summary_of("a" * 2 * HOUR).severity == "severe"


def test_a_shorter_night_has_a_wider_interval():
    low, high = summary_of("annn" * HOUR * 2).ahi_range
    short_low, short_high = summary_of("annn" * (HOUR // 2)).ahi_range
    assert short_low < low < 15 < high < short_high


def test_poor_coverage_can_warn_but_never_reassure():
    assert summary_of("n" * 3 * HOUR + "?" * 5 * HOUR).severity is None
    assert summary_of("a" * 3 * HOUR + "?" * 5 * HOUR).severity == "severe"
    assert summary_of("n" * 3 * HOUR).severity == "normal"
    assert summary_of("n" * 7 * HOUR + "?" * 17 * HOUR).severity == "normal"


@pytest.mark.parametrize(
    ("ahi", "severity"),
    [(0, "normal"), (4.9, "normal"), (5, "mild"), (14.9, "mild"), (15, "moderate"), (30, "severe")],
)
def test_severity_follows_the_clinical_bands(ahi, severity):
    assert severity_of(ahi) == severity


def test_the_median_heart_rate_ignores_gaps_and_noise():
    tally = Tally()
    tally.add([Beat(0.8 * i) for i in range(50)] + [Beat(500 + 0.4 * i, quality=0.1) for i in range(200)])
    assert tally.summary(600, 100).median_hr_bpm == 75
