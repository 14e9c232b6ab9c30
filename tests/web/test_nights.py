import io
import multiprocessing
import re
import tempfile
import zipfile
from dataclasses import replace
from multiprocessing.context import SpawnProcess
from pathlib import Path

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import load_model
from monitor.web import uploads
from tests.app.models.test_own_model import has_own_model, save_two_nights, write_beats
from tests.store.nights import HOSTILE, beats_recording, ecg_recording, entries, save, save_series
from tests.views.results import assert_plain
from tests.web.conftest import MULTIPART, form_of, said


def intervals(seed=0):
    return "\n".join(
        ["RR (ms)", *(f"{1000 * rr:.0f}" for rr in np.diff(simulate_sleeper(900, seed).beat_times_s))]
    ).encode()


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def test_looking_at_an_empty_store_makes_none(site, data_dir):
    assert "No nights are stored yet" in site.text("/")
    assert "Nothing is being recorded" in site.text("/now/cards")
    assert said(site.ask("/nights/7"))[0].startswith("error: there is no night 7.")
    assert not data_dir.exists()


def test_users_text_stays_text(site):
    for number, words in enumerate(HOSTILE, 1):
        save_series([12], subject=words, tag=words)
        page = site.post(f"/nights/{number}/note", note=f"</textarea>{words}").body.decode()
        assert page.count("</textarea>") == 1
    assert [tag.partition(">")[0] for tag in page.split("<script")[1:]] == [
        ' src="/page.js" defer',
        ' src="/signal.js" defer',
    ]
    page = site.text("/")
    assert page.count("<script") == 1
    assert "<bdi>&lt;script&gt;alert(1)&lt;/script&gt;</bdi> <small>1 night" in page
    assert "{{ 7*7 }}" in page
    assert len(re.findall(r'href="/nights/\d"', page)) == len(HOSTILE)


def test_each_change_says_what_its_command_says(site, run):
    save(beats_recording())
    for change, fields, command in [
        ("tag", {"tag": "CPAP"}, ["tag", 1, "CPAP"]),
        ("tag", {"tag": " "}, ["tag", 1, " "]),
        ("untag", {"tag": "cpap"}, ["untag", 1, "cpap"]),
        ("note", {"note": "a cold"}, ["note", 1, "a cold"]),
        ("note", {"note": "x" * 10_001}, ["note", 1, "x" * 10_001]),
        ("trim", {"from": "23:05", "to": "23:15"}, ["trim", 1, "--from", "23:05", "--to", "23:15"]),
        ("trim", {"from": "late"}, ["trim", 1, "--from", "late"]),
        ("date", {"date": "2026-03-14"}, ["date", 1, "2026-03-14"]),
        ("date", {"date": "Tuesday"}, ["date", 1, "Tuesday"]),
        ("untrim", {}, ["trim", 1, "--undo"]),
        ("exclude", {}, ["exclude", 1]),
        ("include", {}, ["include", 1]),
    ]:
        answer, changed = site.post(f"/nights/1/{change}", **fields), entries()
        result = run("nights", *command)
        assert said(answer) == result.stderr.splitlines()
        assert (answer.status, changed) == (400 if result.returncode else 200, entries())


def test_a_night_with_no_date_is_marked_until_its_page_gives_it_one(site, run):
    save(beats_recording(started_at=None))
    assert all("undated" in shown for shown in (site.text("/"), run("nights").stdout))
    assert 'action="/nights/1/date"' in site.text("/nights/1")
    site.post("/nights/1/date", date="2026-03-10")
    assert ("undated" in site.text("/"), "10 Mar 2026" in site.text("/")) == (False, True)


def test_the_pages_use_plain_words(site):
    save_series([20, None])
    for path in ("/", "/nights/1", "/nights/2", "/now"):
        assert_plain(site.text(path))
    assert_plain(site.post("/nights/1/untrim").body.decode())


def test_exports_are_the_commands_own_and_a_record_comes_back_in(site, run):
    save(ecg_recording())
    for query, flags in [
        ("format=csv&table=beats", ["--table", "beats"]),
        ("format=csv&table=hrv", ["--table", "hrv"]),
        ("format=edf", ["--format", "edf"]),
    ]:
        answer, file = site.ask(f"/nights/1/export?{query}"), Path(run("export", 1, *flags).stdout.strip())
        assert answer.body == file.read_bytes()
        assert answer.headers["Content-Disposition"] == f'attachment; filename="{file.name}"'
    assert "has no channel besides" in said(site.ask("/nights/1/export?table=channels"))[0]
    assert site.ask("/nights/1/export?format=../x").status == 404

    archive = zipfile.ZipFile(io.BytesIO(site.ask("/nights/1/export?format=wfdb").body))
    answer = site.upload({name: archive.read(name) for name in archive.namelist()}, subject="copy")
    assert said(answer)[-2] == "Saved night-1-2026-03-14 as night 2 of copy."
    assert entries()[1].summary.beats == entries()[0].summary.beats

    children = multiprocessing.active_children()  # Another test may have left joblib's workers.
    next(one for one in children if isinstance(one, SpawnProcess)).kill()  # As for lack of memory.
    while (answer := site.ask("/nights/1/export")).status != 200:
        assert "cut off" in said(answer)[0]


def test_uploads_are_saved_joined_and_refused_in_the_commands_words(site, run, tmp_path):
    def command(*args):
        return run(*args, "--data-dir", "other").stderr.splitlines()

    oximeter = "Time,SpO2\n" + "".join(
        f"2026-03-14 23:{s // 60:02}:{s % 60:02},{95 + s // 20 % 2}\n" for s in range(900)
    )
    files = {"first part.csv": intervals(), "second.csv": intervals(1), "ring.csv": oximeter.encode()}
    files |= {"scan.csv": b"%PDF-1.7", "empty.csv": b"", "noise.edf": bytes(range(256))}
    for name, data in files.items():
        Path(name).write_bytes(data)

    for name, start in (("first part.csv", "2026-03-14 23:00"), ("second.csv", "2026-03-14 23:30")):
        lines = said(site.upload({name: files[name]}, start=start))
        if name == "first part.csv":  # The command prints the result on stdout.
            assert lines.pop() == "Night 1 of default, 2026-03-14: 15 min, no outcome."
        assert lines == command("analyze", name, "--save", "--start", start)
    assert lines[-1].startswith("Night 1 joins first part.csv + second.csv")
    answer = site.upload({"ring.csv": files["ring.csv"]}, "/nights/1/oximeter")
    assert said(answer) == command("nights", "oximeter", 1, "ring.csv")
    assert "table=channels" in answer.body.decode()

    for name in ("scan.csv", "empty.csv", "noise.edf"):
        answer = site.upload({name: files[name]})
        assert (answer.status, said(answer)) == (400, command("analyze", name, "--save"))
    answer = site.upload({"scan.csv": files["scan.csv"]}, "/nights/1/oximeter")
    assert (answer.status, said(answer)) == (400, command("nights", "oximeter", 1, "scan.csv"))
    assert len(entries()) == 1

    # A name is a label. The file that it seems to name is neither read nor written.
    (elsewhere := tmp_path / "elsewhere.csv").write_bytes(b"untouched")
    names = ["../../elsewhere.csv", "physionet:apnea-ecg/a01", "<script>.csv", ".."]
    for seed, name in enumerate(names, 2):
        assert said(site.upload({name: intervals(seed)}))[-2].startswith(f"Saved {name} as night")
    assert {entry.source for entry in entries()} > set(names)
    assert elsewhere.read_bytes() == b"untouched"
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize("line", ["../other.dat 16", "/other.dat 16", "sub\\other.dat 16", "a::b 16"])
def test_a_header_that_names_a_file_elsewhere_is_refused(site, line):
    answer = site.upload({"a.hea": f"a 1 100 1000\n{line}\n".encode()})
    assert (answer.status, "whose files lie beside it" in said(answer)[0]) == (400, True)


def test_an_oversized_or_broken_upload_is_refused_and_leaves_nothing(site, monkeypatch, scratch):
    announced = site.ask("/upload", MULTIPART | {"Content-Length": "1000000001"}, b"")
    assert (announced.status, said(announced)) == (413, [f"error: {uploads.TOO_LARGE}"])
    assert "1 GB at most" in uploads.TOO_LARGE
    assert site.upload({f"{number}.csv": b"1" for number in range(101)}).status == 413
    for body in (b"", b"no form", form_of({"a.csv": b"1" * 999})[:-20], form_of({}, subject="x")):
        assert site.ask("/upload", MULTIPART, body).status == 400
    assert site.post("/upload", file="a.csv").status == 400
    for field in ({"rate": "fast"}, {"kind": "x"}, {"subject": "x" * 101}, {"start": "x" * 1001}):
        assert site.upload({"a.csv": b"1"}, **field).status == 400
    monkeypatch.setattr(uploads, "MAX_UPLOAD_BYTES", 1000)
    assert site.ask("/upload", MULTIPART, iter([form_of({"a.csv": b"1" * 1001})])).status == 413  # In chunks.
    assert (entries(), list(scratch.iterdir())) == ([], [])


def test_a_model_that_erases_stored_apnea_waits_for_a_second_button(site, run):
    ring, standard = save_two_nights(run), load_model()
    replace(standard, machines=(replace(standard.machines[0], bias=9.0),)).save("eager.model")
    run("nights", "oximeter", 1, ring)
    write_beats("quiet.txt", simulate_sleeper(3600, 7, apnea_share=0).beat_times_s)
    run("analyze", "quiet.txt", "--save", "--subject", "Zoë", "--model", "eager.model")
    refusal = site.post("/model/train", subject="Zoë")
    assert (refusal.status, "may hide apnea" in said(refusal)[-1], has_own_model()) == (400, True, False)
    assert b"Install the new one anyway" in refusal.body
    assert (site.post("/model/train", subject="Zoë", confirm="yes").status, has_own_model()) == (200, True)
    assert site.post("/model/train", subject="nobody").status == 400


def test_an_upload_is_refused_with_the_pages_fields_and_no_flags(site):
    samples = b"\n".join(b"%d" % (900 * (n % 100 == 0) + n % 7) for n in range(5000))
    assert said(site.upload({"a.csv": samples})) == [
        'error: a.csv has one column of samples and no timestamps. Give its sample rate under "Sample rate", '
        "as in 130."
    ]
    assert said(site.upload({"a.csv": samples}, start="--rate 5")) == [
        'error: --rate 5 is not one clear time. Under "Start", write it as in 2024-03-01 23:05 or 23:05:30.'
    ]
    assert said(site.ask("/nights/7")) == ["error: there is no night 7. Choose one under Nights."]
