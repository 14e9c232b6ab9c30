from dataclasses import replace

import pytest

from monitor.evaluation.datasets import databases
from monitor.hrv import FeatureSpec
from monitor.training.corpus import Corpus, calibrated
from tests.evaluation.databases import write_databases


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_databases(tmp_path_factory.mktemp("databases"))


def test_test_records_never_train_a_model(data):
    assert [n.name for n in databases.training_nights(data)] == [
        "a01",
        "a02",
        "a03",
        "c01",
        "ucddb002",
        "slp01a",
    ]
    with pytest.raises(ValueError, match="never train"):
        Corpus(databases.apnea_ecg(data), FeatureSpec("paper"))


def test_a_person_left_out_leaves_no_trace_in_the_model(data, monkeypatch):
    nights, spec = databases.training_nights(data), FeatureSpec("paper")
    without = Corpus(nights, spec).fit(without={nights[0].subject})
    monkeypatch.setenv("APNEA_MONITOR_CACHE", "another cache")
    assert without.digest == Corpus(nights[2:], spec).fit().digest


def test_a_person_left_out_leaves_no_trace_in_the_calibration(data):
    nights, spec = databases.training_nights(data), FeatureSpec("paper")
    scales = []
    for changed in (nights[2], replace(nights[2], ahi=1.0, beat_times_s=0.97 * nights[2].beat_times_s)):
        corpus, without = Corpus([*nights[:2], changed, *nights[3:]], spec), {changed.subject}
        scales.append(calibrated(corpus.fit(without), corpus.held_out(without)).digest)
    assert scales[0] == scales[1] != calibrated(corpus.fit(without), corpus.held_out()).digest
