"""The protocols' bookkeeping. Their figures take minutes, and come from `evaluate`."""

import shutil
from dataclasses import replace

import numpy as np

from monitor.evaluation.protocols.methods.by_name import PROTOCOLS
from monitor.evaluation.protocols.methods.comparison import agreement
from monitor.evaluation.protocols.methods.wavelet_seconds import ahi_agreement
from monitor.events import Epoch
from monitor.formats import Scoring
from monitor.methods import EVALUATION_NAMES
from monitor.night import analyze_beats
from monitor.training.labelled_night import LabelledNight
from monitor.training.method_cases import Case


def test_every_name_has_its_protocol():
    assert tuple(PROTOCOLS) == EVALUATION_NAMES


def test_hilbert_counts_the_minutes_and_subjects_that_the_database_lists(recordings, tmp_path):
    for pattern in ("a05.*", "c01.*", "x01.*", "additional*"):
        for path in (recordings / "apnea-ecg").glob(pattern):
            shutil.copyfile(path, tmp_path / path.name)
    learning, test, both = PROTOCOLS["hilbert"](tmp_path, None)["rows"]
    assert (learning["minutes"], test["minutes"], both["minutes"]) == (454 + 484, 523, 454 + 484 + 523)
    assert (both["subjects_right"], both["subjects"]) == (3, 3)


def test_an_unknown_minute_of_apnea_is_a_miss_and_lowers_coverage():
    scores = [1, 1, None, None, -1, -1, -1, -1]
    epochs = tuple(Epoch(30.0 * i, 30.0, "unknown", score) for i, score in enumerate(scores))
    night = replace(analyze_beats(np.arange(1.0, 241)), epochs=epochs)
    record = LabelledNight("n", "ucddb", "p", None, 240, Scoring("n", np.array([[0.0, 120]])))
    result = agreement([(Case(record, night, None), night)])
    assert (result["sensitivity_pct"], result["specificity_pct"], result["coverage_pct"]) == (50, 100, 75)


def test_ahi_agreement_worked_by_hand():
    night = analyze_beats([])
    estimates = [(3.0, (0, 9), 12), (20.0, (10, 30), 17), (40.0, (30, 50), 40), (None, None, 5)]
    result = ahi_agreement(
        [(replace(night, ahi=ahi, ahi_range=ends), scored) for ahi, ends, scored in estimates]
    )
    assert (result["nights"], result["bias"], result["mean_absolute_error"]) == (3, -2, 4)
    assert (result["same_severity"], result["inside_interval"], result["wrongly_normal"]) == (2, 2, 1)
