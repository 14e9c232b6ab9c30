import numpy as np
import pytest

from monitor.methods import perceptron, texture
from monitor.methods.method import Example
from monitor.methods.run import apply_method
from monitor.night import analyze_beats
from tests.methods.nights import beats_with, coupled_night, sine


def test_the_matrix_of_haralicks_worked_example():
    image = np.array([[0, 0, 1, 1], [0, 0, 1, 1], [0, 2, 2, 2], [2, 2, 3, 3]])
    vertical = [[6, 0, 2, 0], [0, 4, 2, 0], [2, 2, 2, 2], [0, 0, 2, 0]]
    assert 24 * texture.cooccurrence(image, 4, 1) == pytest.approx(np.array(vertical))


def test_the_nine_textures_of_a_matrix_worked_by_hand():
    found = texture.textures(np.array([[0.25, 0, 0.25], [0, 0, 0], [0.25, 0, 0.25]]))
    assert dict(zip(texture.TEXTURES, found, strict=True)) == pytest.approx(
        {
            "VAR": 1,
            "ENT": np.log(4),
            "ASM": 0.25,
            "CON": 2,
            "COR": 0,
            "DIS": 1,
            "IND": 0.5 + 0.5 / 3,
            "IDM": 0.5 + 0.5 / 5,
            "INR": 0.5 * np.log(2) + 0.5 * np.log(4),
        }
    )


def test_the_equalised_image_uses_each_grey_equally():
    image, levels = texture.grey_images(np.random.default_rng(0).exponential(size=(32, 50)))["equalised-16"]
    assert np.bincount(image.ravel()).tolist() == [100] * levels


def test_a_steady_tone_is_smooth_along_time_and_not_along_frequency():
    features = dict(
        zip(texture.SERIES_FEATURES, texture.texture_features(sine(0.125, 1)(np.arange(900))), strict=True)
    )
    assert features["CON4"] < 0.1
    assert features["CON1"] > 10


def test_ecg_gives_180_features_and_beats_the_rr_half():
    with_ecg = coupled_night(1800, sine(0.25, 0.04))
    beats_only = analyze_beats(beats_with(1800, sine(0.25, 0.04)))
    assert np.isfinite(texture.measure(with_ecg).features).sum(axis=1).tolist() == [180] * 4
    assert np.isfinite(texture.measure(beats_only).features).sum(axis=1).tolist() == [90] * 4
    used = apply_method("texture", beats_only).details["features"]
    assert len(set(used)) == 13
    assert all(name.startswith("RR ") for name in used)
    assert any(name.startswith("RPE ") for name in apply_method("texture", with_ecg).details["features"])


def test_selection_takes_the_telling_features_and_passes_over_a_copy():
    scores = np.random.default_rng(0).normal(size=(600, 40))
    scores[:, 8] = scores[:, 7]
    chosen = perceptron.select_features(scores, scores[:, 7] + scores[:, 30] > 0).tolist()
    assert set(chosen[:2]) in ({7, 30}, {8, 30})
    assert not {7, 8} <= set(chosen)


def test_the_perceptron_learns_what_no_straight_line_can():
    inputs = np.random.default_rng(0).normal(size=(1500, 13))
    is_apnea = inputs[:, 0] * inputs[:, 1] > 0
    weights = perceptron.fit_perceptron(inputs[:1000], is_apnea[:1000])
    assert np.mean((perceptron.perceptron_output(inputs[1000:], weights) > 0) == is_apnea[1000:]) > 0.85


def test_it_learns_one_night_and_judges_another():
    def measured(seed, start_s, end_s):
        beats_s = beats_with(10_800, sine(0.25, 0.03), sine(0.025, 0.1, start_s, end_s), seed=seed)
        return texture.measure(analyze_beats(beats_s))

    parameters = texture.fit([Example(measured(0, 0, 5400), np.repeat([1, 0], 5400).astype(np.int8))])
    scores = texture.judge(measured(1, 5400, 10_800), parameters).scores
    assert (scores[:4800] < 0).all()
    assert (scores[6000:] > 0).all()
