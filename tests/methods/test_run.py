"""Tests of the behaviour that every method shares."""

import json
import math
from dataclasses import fields, replace

import numpy as np
import pytest

from monitor.config import WindowSettings
from monitor.errors import InputError
from monitor.events import Beats, Gap, SideSamples, Summary
from monitor.methods import METHOD_NAMES
from monitor.methods.method import Example, label_spans
from monitor.methods.parameters import Parameters, bundled_parameters, parameters_from_bytes
from monitor.methods.run import apply_method, get_method
from monitor.model import load_model
from monitor.night import analyze_beats, analyze_blocks
from tests.methods.nights import (
    beats_with,
    coupled_night,
    drawn_ecg,
    labels_between,
    reader,
    sine,
    with_amplitudes,
)

BREATHING = sine(0.25, 0.04)
every_method = pytest.mark.parametrize("name", METHOD_NAMES)


@pytest.fixture(scope="module")
def broken_night():
    """Return a night of three hours, with ten minutes lost."""
    times_s = beats_with(10_800, BREATHING)
    blocks = [
        Beats(times_s[times_s < 3000], 3000),
        Gap(600, "link down"),
        Beats(times_s[times_s > 3600], 10_800),
    ]
    return with_amplitudes(analyze_blocks(blocks, None), BREATHING)


@every_method
def test_the_engines_unknown_stands_with_its_reason(name, broken_night):
    night = apply_method(name, broken_night)
    unknown = [index for index, epoch in enumerate(broken_night.epochs) if epoch.label == "unknown"]
    assert len(unknown) >= 20
    assert [night.epochs[index] for index in unknown] == [broken_night.epochs[index] for index in unknown]
    assert 160 <= night.assessed_min <= 170


@every_method
def test_the_json_is_strict_and_adds_up(name, broken_night):
    result = json.loads(json.dumps(apply_method(name, broken_night).as_json(), allow_nan=False))
    assert (result["method"], result["beats"]) == (name, broken_night.beats)
    assert result["apnea_min"] == sum(epoch["label"] == "apnea" for epoch in result["epochs"]) / 2
    assert all((epoch["label"] == "apnea") == ((epoch["score"] or 0) > 0) for epoch in result["epochs"])


@every_method
def test_only_counted_events_give_an_ahi(name, broken_night):
    assert broken_night.ahi is not None
    assert (apply_method(name, broken_night).ahi is not None) == (name == "wavelet")


def test_nothing_that_the_live_model_concluded_passes_for_a_methods(broken_night):
    measured = {"duration_s", "sample_rate_hz", "beats", "median_hr_bpm", "assessed_min", "oxygen"}
    measured |= {"cautions", "rhythm"}  # These describe the input, not the verdicts.
    concluded = {part.name: "the live model's" for part in fields(Summary) if part.name not in measured}
    judged = apply_method("texture", replace(broken_night, **concluded))
    assert [name for name in concluded if getattr(judged, name) == "the live model's"] == []


@pytest.mark.parametrize("name", ["short-epoch", "wavelet"])
def test_a_side_channel_is_carried_and_changes_no_verdict(name):
    plain = reader(drawn_ecg(beats_with(400, BREATHING)))
    side = SideSamples("made-up", 0.0, np.arange(400.0), 1.0)

    def mixed():
        first, *rest = plain()
        return iter([first, side, *rest])

    without, judged = (apply_method(name, analyze_blocks(ecg(), 250), ecg) for ecg in (plain, mixed))
    assert judged.assessed_min > 6
    assert (judged.epochs, judged.details) == (without.epochs, without.details)
    assert [run.values.tolist() for run in judged.side_samples] == [side.values.tolist()]


@pytest.mark.parametrize(
    ("name", "too_short_s"), [("hilbert", 3500), ("coupling", 500), ("texture", 580), ("wavelet", 290)]
)
def test_a_recording_too_short_for_a_method_is_unknown(name, too_short_s):
    night = coupled_night(too_short_s, BREATHING)
    judged = apply_method(name, night)
    assert night.assessed_min > 0
    assert labels_between(judged, 0, math.inf) == {"unknown"}
    assert all(epoch.reason for epoch in judged.epochs)


@every_method
@pytest.mark.parametrize("samples", [np.zeros(0), np.zeros(3), np.zeros(120_000), np.full(120_000, np.nan)])
def test_an_ecg_with_no_heartbeat_is_never_normal(name, samples):
    ecg = reader(samples, 100)
    night = apply_method(name, analyze_blocks(ecg(), 100), ecg)
    assert night.assessed_min == 0
    json.dumps(night.as_json(), allow_nan=False)


@every_method
def test_verdicts_follow_the_engines_epoch_length(name):
    model = load_model().with_window(WindowSettings(epoch_s=22.5))
    night = with_amplitudes(analyze_beats(beats_with(4000, BREATHING), model), BREATHING)
    judged = apply_method(name, night)
    assert [epoch.start_s for epoch in judged.epochs] == [epoch.start_s for epoch in night.epochs]
    assert judged.assessed_min > 65


@every_method
@pytest.mark.parametrize("label", [0, 1, -1])
def test_training_needs_both_classes(name, label, broken_night):
    method = get_method(name)
    with pytest.raises(InputError, match="Add another scored night"):
        method.fit([Example(method.measure(broken_night, None), np.full(10_800, label, np.int8))])


def test_an_unknown_method_is_refused_with_the_choices():
    with pytest.raises(InputError, match="hilbert, coupling"):
        get_method("series")


def test_a_span_is_apnea_from_five_seconds():
    seconds = np.array([1] * 4 + [0] * 6 + [1] * 5 + [0] * 5 + [-1] * 6 + [0] * 4, np.int8)
    assert label_spans(seconds, 10, 4).tolist() == [0, 1, -1, -1]


@every_method
def test_parameters_survive_their_file(name):
    bundled = bundled_parameters(name)
    again = parameters_from_bytes(name, bundled.to_bytes())
    assert again.arrays.keys() == bundled.arrays.keys()
    assert all(np.array_equal(again.arrays[key], values) for key, values in bundled.arrays.items())


@pytest.mark.parametrize(
    "data",
    [
        b"\x80\x04pickle",
        b"[]",
        Parameters("hilbert", "", {"limits": np.ones(8)}).to_bytes(),
        Parameters("hilbert", "", {"limits": np.ones(3), "subject_share": np.array(0.1)}).to_bytes(),
        Parameters("texture", "", {"limits": np.ones(8), "subject_share": np.array(0.1)}).to_bytes(),
    ],
)
def test_damaged_parameters_are_refused(data):
    with pytest.raises(InputError, match=r"damaged.*train --method hilbert"):
        parameters_from_bytes("hilbert", data)


def test_another_format_version_is_named_as_such():
    data = bundled_parameters("hilbert").to_bytes().replace(b'"version": 1', b'"version": 2')
    with pytest.raises(InputError, match="another format"):
        parameters_from_bytes("hilbert", data)
