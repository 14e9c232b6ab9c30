"""Files that are chosen together: recordings with their rings, and zips."""

import shutil
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np

from firmware_sim.sleeper import simulate_sleeper
from monitor.config import Settings
from monitor.errors import InputError
from monitor.evaluation.protocols.pulse_pairings import ring_pulse
from monitor.store import open_store
from monitor.web import jobs
from monitor.web.flashes import SCRATCH_PREFIX, error_flash
from monitor.web.uploads import Upload
from tests.app.models.test_own_model import write_beats
from tests.app.people.test_cpap_days import write_card
from tests.formats.cpap.cards import summary_file, zipped
from tests.formats.made import ring_file
from tests.formats.scorings.test_cpap import BEDTIME
from tests.store.nights import SETTINGS, entries, sql
from tests.web.conftest import said


def night_files(day, is_dated=True):
    """A night's recording and its ring's file, by their names."""
    sleeper, start = simulate_sleeper(2400, seed=day), BEDTIME + timedelta(day)
    recording = write_beats(
        f"{start:%Y-%m-%d %H-%M-%S}.txt" if is_dated else f"rr{day}.txt", sleeper.beat_times_s
    )
    pulse_bpm = ring_pulse(sleeper.beat_times_s, 0)[::4]
    ring = ring_file(f"ring{day}", start, sleeper.spo2(4.0 * np.arange(len(pulse_bpm))), pulse_bpm)
    return {name: Path(name).read_bytes() for name in (recording, ring.name)}


def rings():
    with open_store(SETTINGS) as store:
        return {entry.source: store.oximeter_files(entry.id) for entry in store.entries()}


def uploaded(files, job=lambda upload: jobs.save_upload(Settings(), upload, {})):
    """Run an upload's job in this process, since a worker takes seconds to start. Returns what it said."""
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX) as folder:
        upload = Upload(Path(folder), {Path(folder, name): name for name in files})
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
        try:
            flashes = job(upload)[0]
        except InputError as error:
            flashes = [error_flash(error)]
    words = "\n".join(flash.text for flash in flashes)
    assert SCRATCH_PREFIX not in words
    return words


def test_each_ring_finds_its_night_in_any_order_and_inside_zips(site):
    first, second, third, stray = map(night_files, range(4))
    inside = {f"export/{name}": data for name, data in second.items()} | {"__MACOSX/._ring1": b"1"}
    files = {
        "a.zip": zipped(inside).read_bytes(),
        "b.ZIP": zipped({"../../ring2": third.pop("ring2")}).read_bytes(),
    }
    answer = site.upload(dict(reversed(first.items())) | files | third | {"ring3": stray["ring3"]})
    assert rings() == {f"2024-03-0{day + 1} 23-00-00.txt": [f"ring{day}"] for day in range(3)}
    (warning,) = [line for line in said(answer) if line.startswith(("warning", "error"))]
    assert warning.startswith("warning: ring3 fits no night of this upload")


def test_nights_with_no_date_are_told_apart_by_the_rings_pulse():
    uploaded(night_files(0, is_dated=False) | night_files(1, is_dated=False))
    assert rings() == {"rr0.txt": ["ring0"], "rr1.txt": ["ring1"]}


def test_someone_elses_ring_is_left_out_and_a_nights_readings_are_not_replaced():
    own, other = night_files(0, is_dated=False), night_files(1)["ring1"]
    with_other = {"rr0.txt": own["rr0.txt"], "other": other}
    assert "does not follow the heartbeat" in uploaded(with_other)
    assert rings() == {"rr0.txt": []}
    uploaded(own)
    assert "already has oxygen readings, so it did not take other" in uploaded(with_other)
    assert rings() == {"rr0.txt": ["ring0"]}


def test_analyze_takes_a_rings_file_beside_one_recording(run, one_core):
    recording, ring = night_files(0)
    expected = run("analyze", recording, "--oximeter", ring, "--json").stdout
    assert run("analyze", ring, recording, "--json").stdout == expected
    assert run("analyze", recording, ring, "--save").returncode == 0
    assert rings() == {recording: [ring]}


def test_several_cards_are_each_imported_and_a_bad_one_is_named():
    def add_card(upload):
        return jobs.add_card(Settings(), upload)

    newer = Path(shutil.make_archive("newer", "zip", write_card())).read_bytes()
    older = zipped({"STR.edf": summary_file(5)}).read_bytes()
    words = uploaded({"a.zip": older, "cut.zip": older[:99], "b.zip": newer}, add_card)
    assert [line.split(" for ")[0].split(" a whole")[0] for line in words.splitlines()] == [
        "a.zip: The card has 5 days",
        "error: cut.zip is not",
        "b.zip: The card has 3 days",
    ]
    assert len(sql("SELECT * FROM cpap_days")) == 8
    assert uploaded({"a.jpg": b"1", "b.jpg": b"1"}, add_card).startswith(
        "error: the upload is not a ResMed card"
    )
    assert "a.zip is a CPAP's card" in uploaded({"a.zip": older})


def test_a_zip_has_the_limits_and_checks_of_an_upload():
    for inside, words in [
        ({f"{number}.txt": b"" for number in range(1001)}, "1,000 files at most"),
        ({"a.hea": b"a 1 100 1000\n../other.dat 16\n"}, "whose files lie beside it"),
        ({"in/a.txt": b""}, "error: a.txt is empty"),
        ({}, "a.zip is empty"),
    ]:
        assert words in uploaded({"a.zip": zipped(inside).read_bytes()})
    assert entries() == []
