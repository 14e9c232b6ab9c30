import numpy as np
import pytest

from monitor import InputError, analyze_beats, load_model, train_from_oximeter
from monitor.engine import beats_block, spo2_block
from monitor.formats import read_beat_annotations
from monitor.formats.oximeters.spo2_files import open_oximetry
from monitor.training.oximeter_nights import oximeter_examples


@pytest.fixture(scope="module")
def night(recordings):
    def read(name):
        spo2 = open_oximetry(recordings / "apnea-ecg-spo2" / f"{name}.csv").spo2
        return read_beat_annotations(recordings / "apnea-ecg" / name, "qrs"), spo2

    return read


@pytest.fixture(scope="module")
def taught_by_a01(night):
    return train_from_oximeter([night("a01")])


def test_the_model_learns_what_the_oximeter_showed_and_says_whose_labels_those_are(night):
    times_s, spo2 = night("a02")
    model = train_from_oximeter([(times_s, spo2)], name="mine")
    with_spo2, before, after = (
        np.array([epoch.label for epoch in analyze_beats(times_s, other).epochs])
        for other in (spo2, None, model)
    )
    assert (after != with_spo2).sum() < (before != with_spo2).sum()
    assert (model.name, "model-labelled" in model.trained_on) == ("mine", True)
    assert model.provenance.is_adapted


def test_no_epoch_trains_as_normal_against_the_heart_or_with_no_reading(night):
    times_s, spo2 = night("a03")
    spo2[6000:7500], spo2[15_000:18_000] = 96, np.nan
    labels = oximeter_examples([spo2_block(spo2, 1.0), beats_block(times_s)], load_model()).labels
    by_heart = np.array([epoch.label == "apnea" for epoch in analyze_beats(times_s).epochs])
    assert set(labels[by_heart]) == {-1, 1}
    assert (set(labels[500:600]), set(labels[~by_heart])) == ({-1}, {-1, 0, 1})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda spo2, night: np.full(len(spo2), 96), "hardly fell"),
        (lambda spo2, night: np.where(np.arange(len(spo2)) < 9000, spo2, 96), "stayed steady"),
        (lambda spo2, night: night("a04")[1], "someone else"),
        (lambda spo2, night: spo2[:300], "too little"),
        (lambda spo2, night: np.zeros(len(spo2)), "too little"),
    ],
)
def test_spo2_that_can_teach_nothing_is_refused_alone_and_left_out_among_others(
    night, taught_by_a01, caplog, change, words
):
    times_s, spo2 = night("a01")
    useless = times_s, change(spo2, night)
    with pytest.raises(InputError, match=words):
        train_from_oximeter([useless])
    assert train_from_oximeter([useless, (times_s, spo2)]).digest == taught_by_a01.digest
    assert words in caplog.text


@pytest.mark.parametrize(
    ("nights", "recipe", "words"),
    [
        ([], "rhythm", "No night"),
        ([[1, 2, 3]], "rhythm", "pair"),
        ([([1, 2], [96])], "paper", "standard model"),
    ],
)
def test_what_cannot_be_meant_is_refused(nights, recipe, words):
    with pytest.raises(InputError, match=words):
        train_from_oximeter(nights, load_model(recipe=recipe))
