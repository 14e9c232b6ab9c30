import io
import json
import pickle
import zipfile
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import InputError, analyze_beats, load_model
from monitor.model import model_from_bytes
from monitor.model.model import BUNDLED
from tests.hrv.rhythms import sinus

SMALL = load_model(recipe="paper")
SCALE = asdict(SMALL.ahi_scale)


def repacked(header=None, **replacements):
    original, packed = zipfile.ZipFile(io.BytesIO(SMALL.to_bytes())), io.BytesIO()
    members = {name: original.read(name) for name in original.namelist()}
    members["model.json"] = json.dumps(json.loads(members["model.json"]) | (header or {}))
    members |= {f"0/{name}.f32": content for name, content in replacements.items()}
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def test_a_saved_model_gives_the_same_verdicts(tmp_path):
    load_model().save(tmp_path / "copy.model")
    assert analyze_beats(sinus(600), tmp_path / "copy.model").epochs == analyze_beats(sinus(600)).epochs
    assert load_model(tmp_path / "copy.model").digest == load_model().digest != SMALL.digest
    assert [path.name for path in tmp_path.iterdir()] == ["copy.model"]


def test_the_bundled_models_are_under_5_mb_together():
    assert 0 < sum(path.stat().st_size for path in BUNDLED.iterdir()) < 5e6


def test_a_model_zipped_again_still_loads():
    assert model_from_bytes(repacked()).digest == SMALL.digest


def test_a_file_of_the_first_format_keeps_its_bytes():
    header = {
        "format": "apnea-monitor model",
        "version": 1,
        "name": "old",
        "trained_on": "",
        "recipe": "paper",
    }
    header["window"] = {"epoch_s": 30.0, "window_epochs": 9, "delay_epochs": 3}
    header |= {"log_odds_per_score": 2.5, "ahi_scale": {"linear": 70.0, "quadratic": 9.0, "spread": 2.0}}
    header["machines"] = json.loads(zipfile.ZipFile(io.BytesIO(repacked())).read("model.json"))["machines"]
    saved = model_from_bytes(repacked(header | {"personal_scale": None})).to_bytes()
    assert zipfile.ZipFile(io.BytesIO(saved)).read("model.json") == json.dumps(header, indent=1).encode()


def test_a_newer_format_asks_for_an_upgrade():
    with pytest.raises(InputError, match=r"format 4.*Upgrade"):
        model_from_bytes(repacked({"version": 4, "recipe": "something new"}))


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: b"", id="empty"),
        pytest.param(lambda: SMALL.to_bytes()[:-100], id="cut short"),
        pytest.param(lambda: pickle.dumps({"version": 1}), id="a pickle"),
        pytest.param(lambda: repacked({"format": "another program's"}), id="another format"),
        pytest.param(lambda: repacked({"recipe": "rhythm"}), id="arrays of another recipe"),
        pytest.param(lambda: repacked({"window": {"epoch_s": 1e-9}}), id="absurd window"),
        pytest.param(lambda: repacked({"machines": []}), id="no classifier"),
        pytest.param(lambda: repacked({"name": 7}), id="wrong type"),
        pytest.param(lambda: repacked({"log_odds_per_score": float("nan")}), id="NaN in the header"),
        pytest.param(lambda: repacked(mean=np.full(11, np.nan, "<f4").tobytes()), id="NaN in an array"),
        pytest.param(lambda: repacked({"ahi_scale": SCALE | {"spread": 0}}), id="no range"),
        pytest.param(lambda: repacked({"ahi_scale": SCALE | {"unlikely_under": 0.9}}), id="crossed cuts"),
        pytest.param(lambda: repacked({"personal_scale": {"slope": 1}}), id="half a scale"),
        pytest.param(lambda: repacked(scale=bytes(44)), id="zero scale"),
        pytest.param(lambda: repacked(landmarks=bytes(70 * 2**20)), id="zip bomb"),
    ],
)
def test_a_damaged_file_is_refused_by_name(make, tmp_path):
    (tmp_path / "bad.model").write_bytes(make())
    with pytest.raises(InputError, match=r"bad\.model is damaged"):
        load_model(tmp_path / "bad.model")


@given(st.integers(-700, 2000), st.integers(1, 255))
def test_a_flipped_byte_is_refused_or_harmless(position, flip):
    data = bytearray(SMALL.to_bytes())
    data[position] ^= flip
    try:
        model = model_from_bytes(bytes(data))
    except InputError:
        return
    assert model.digest == SMALL.digest


def test_a_missing_file_is_named():
    with pytest.raises(InputError, match=r"cannot read the model nowhere\.model"):
        load_model("nowhere.model")
