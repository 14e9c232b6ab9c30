import shutil
from dataclasses import replace

import pytest

from monitor import load_model
from monitor.evaluation.datasets import databases
from monitor.evaluation.datasets.spo2_traces import training_spo2
from monitor.hrv import FeatureSpec
from monitor.training.corpus import Corpus
from monitor.training.oxygen_part import oxygen_rows, with_oxygen
from tests.evaluation.spo2_databases import write_databases_with_spo2


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_databases_with_spo2(tmp_path_factory.mktemp("databases"))


def test_a_person_left_out_leaves_no_trace_in_the_oxygen_part(data):
    nights, spec = databases.training_nights(data)[2:], FeatureSpec("paper")
    corpus, rows = Corpus(nights, spec), oxygen_rows(training_spo2(data, nights, FeatureSpec()), spec)
    changed = {**rows, nights[-1]: rows[nights[-1]][::-1]}

    def digests(without):
        return {with_oxygen(corpus.fit(without), corpus, one, without).digest for one in (rows, changed)}

    assert (len(digests({nights[-1].subject})), len(digests(()))) == (1, 2)


def test_fit_adds_the_oxygen_part_and_leaves_the_heart_as_it_is(run, data, tmp_path):
    shutil.copytree(data, tmp_path / "beats", ignore=shutil.ignore_patterns("SAT"))
    assert "no model will use SpO2" in run("fit", "beats", "--output", "heart.model").stderr
    assert run("fit", data, "--output", "both.model").returncode == 0
    both, heart = load_model("both.model"), load_model("heart.model")
    assert both.digest != heart.digest == replace(both, oxygen=None).digest
    assert (both.provenance.is_standard_corpus, both.provenance.is_adapted) == (True, False)
