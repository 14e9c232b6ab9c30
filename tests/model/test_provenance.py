import hashlib
import io
import json
import zipfile
from dataclasses import replace

import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import InputError, load_model, train_subject_model
from monitor.config import WindowSettings
from monitor.model import model_from_bytes
from monitor.model.file import pack
from monitor.model.model import BUNDLED
from monitor.model.provenance import Provenance

SMALL = load_model(recipe="paper")
OUR_SITES = ("apnea-ecg", "ucddb", "slpdb", "hugcdn2014-oxi")
WELL_FORMED = {"is_standard_corpus": False, "is_adapted": False, "sites": ["Leeds"]}
SCORED = "and 180 scored minutes of one person, 98 of them apnea"


def header_of(data):
    return json.loads(zipfile.ZipFile(io.BytesIO(data)).read("model.json"))


def file_with(n_machines=1, **changes):
    """The bundled file, which stores no provenance, with these changes to its header."""
    header = header_of((BUNDLED / "paper.model").read_bytes())
    fields = {key: header[key] for key in header if key not in ("format", "version", "machines")}
    return pack(fields | changes, SMALL.machines * n_machines)


def reloaded(model):
    return model_from_bytes(model.to_bytes())


@pytest.mark.parametrize("recipe", ["rhythm", "paper"])
def test_a_bundled_model_is_standard_and_keeps_the_digest_of_its_file(recipe):
    model = load_model(recipe=recipe)
    assert model.provenance == Provenance(is_standard_corpus=True, sites=OUR_SITES)
    assert model.digest == hashlib.sha256((BUNDLED / f"{recipe}.model").read_bytes()).hexdigest()


@pytest.mark.parametrize(
    ("name", "trained_on", "n_machines", "expected"),
    [
        ("paper model of a, b", "9 nights of 8 people from a, b", 1, Provenance(sites=("a", "b"))),
        ("paper model of 12 sites", "1,000 nights of 900 people from 12 sites", 1, Provenance()),
        ("Zoë's own", f"paper population, {SCORED}", 2, Provenance(True, True)),
        ("mine", f"paper population, {SCORED}", 1, Provenance(True, True)),
        ("Zoë's own", f"paper model of a, b, {SCORED}", 2, Provenance(False, True)),
        ("A model of virtue's own", f"paper population, {SCORED}", 2, Provenance(True, True)),
    ],
)
def test_an_older_file_gets_a_provenance_and_keeps_its_bytes(name, trained_on, n_machines, expected):
    data = file_with(n_machines, name=name, trained_on=trained_on)
    model = model_from_bytes(data)
    assert model.provenance == expected
    assert model.to_bytes() == data


def test_an_older_model_at_another_window_is_written_as_it_always_was():
    assert "provenance" not in header_of(SMALL.with_window(WindowSettings(delay_epochs=1)).to_bytes())


@pytest.mark.parametrize(
    "words", [{"name": "Ann's own model of x"}, {"trained_on": f"paper model of x, {SCORED}"}]
)
def test_new_words_do_not_change_the_provenance(words):
    renamed = replace(load_model(), **words)
    assert reloaded(renamed).provenance == Provenance(is_standard_corpus=True, sites=OUR_SITES)
    assert reloaded(renamed).digest == renamed.digest


def test_a_stated_provenance_is_stored_even_where_it_could_be_inferred():
    stated = replace(SMALL, provenance=Provenance(is_standard_corpus=True, sites=OUR_SITES))
    header = header_of(reloaded(stated).to_bytes())
    assert header["provenance"] == {"is_standard_corpus": True, "is_adapted": False, "sites": [*OUR_SITES]}
    assert header["version"] == 3


@pytest.mark.parametrize("provenance", [SMALL.provenance, Provenance(sites=("Leeds, St James's",))])
def test_an_adapted_model_says_so_whatever_its_name_and_keeps_its_origin(provenance):
    sleeper = simulate_sleeper(2400, seed=1)
    base = replace(SMALL, provenance=provenance)
    own = train_subject_model([(sleeper.beat_times_s, sleeper.is_apnea())], base, name="mine")
    assert own.provenance == reloaded(own).provenance == replace(provenance, is_adapted=True)


def test_a_model_of_thousands_of_sites_can_still_be_read():
    model = replace(SMALL, provenance=Provenance(sites=tuple(f"clinic {n}" for n in range(9000))))
    assert reloaded(model).provenance == Provenance()
    assert reloaded(model).digest == model.digest


@pytest.mark.parametrize(
    "entry",
    [
        None,
        "standard",
        [],
        {},
        WELL_FORMED | {"is_adapted": "no"},
        WELL_FORMED | {"is_standard_corpus": 1},
        WELL_FORMED | {"sites": "Leeds"},
        WELL_FORMED | {"sites": [7]},
    ],
)
def test_a_malformed_provenance_is_reported_as_damage(entry):
    assert model_from_bytes(file_with(provenance=WELL_FORMED)).provenance.sites == ("Leeds",)
    with pytest.raises(InputError, match="is damaged"):
        model_from_bytes(file_with(provenance=entry))
