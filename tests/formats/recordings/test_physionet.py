import hashlib
import json
import re
import ssl
import threading
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import trustme
from matplotlib import pyplot

from monitor.errors import InputError
from monitor.formats import find_scoring, open_recording
from monitor.formats.recordings import physionet
from tests.conftest import ROOT
from tests.evaluation.databases import write_databases, write_published_ucddb
from tests.formats.made import signal_of
from tests.formats.recordings.test_wfdb_record import ECG, write_annotations, write_record

SOURCE = "physionet:apnea-ecg/a01"


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        path, wanted = Path(self.translate_path(self.path)), self.headers.get("Range")
        self.server.asked.append((path.name, wanted))
        data = path.read_bytes() if path.is_file() else None
        first = int(wanted[6:-1]) if wanted and self.server.has_ranges else 0
        if data is None or 0 < len(data) <= first:
            self.send_error(404 if data is None else 416)
            return
        self.send_response(206 if first else 200)
        self.send_header("Content-Length", str(len(data) - first))
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(data[first:][:1000] if self.server.breaks_off else data[first:])

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A stand-in for PhysioNet on this machine, with one record."""
    folder = tmp_path / "site" / "apnea-ecg" / "1.0.0"
    folder.mkdir(parents=True)
    write_record(folder, "a01")
    write_annotations("a01", "apn", np.array([0]), ["A"], write_dir=str(folder))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "site")) as server:
        server.breaks_off, server.folder = False, folder
        server.has_ranges, server.asked = True, []
        monkeypatch.setenv("APNEA_MONITOR_PHYSIONET_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def go_offline(server):
    server.shutdown()
    server.server_close()


def cached_files(tmp_path):
    return sorted(path.name for path in (tmp_path / "cache").rglob("*") if path.is_file())


def test_the_manuals_example_goes_from_a_record_to_figures(tmp_path, capsys):
    [script] = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "api.md").read_text("utf-8"), re.DOTALL)
    exec(script, {})
    pyplot.close("all")
    assert capsys.readouterr().out.startswith("<Night of ")
    assert all(pyplot.imread(tmp_path / name).std() > 0 for name in ("a01.png", "a01-hrv.png"))


def test_a_record_is_downloaded_once_with_its_annotations(tmp_path, server):
    steps = []
    open_recording(SOURCE, progress=lambda done, total: steps.append((done, total)))
    size = sum((server.folder / f"a01.{ending}").stat().st_size for ending in ("dat", "qrs", "apn"))
    assert steps[-1] == (size, size)
    assert cached_files(tmp_path) == ["a01.apn", "a01.dat", "a01.hea", "a01.qrs"]
    go_offline(server)
    assert signal_of(open_recording(SOURCE)) == pytest.approx(ECG, abs=0.001)
    assert find_scoring(SOURCE).events_s.tolist() == [[0, 60]]


def test_being_offline_is_said_plainly(server):
    go_offline(server)
    with pytest.raises(InputError, match=f"cannot download {SOURCE}: .* If you are offline"):
        open_recording(SOURCE)


def test_a_broken_download_leaves_nothing_and_can_be_repeated(tmp_path, server):
    server.breaks_off = True
    with pytest.raises(InputError, match="connection broke"):
        open_recording(SOURCE)
    assert cached_files(tmp_path) == []
    server.breaks_off = False
    assert open_recording(SOURCE).sample_rate_hz == 250


@pytest.mark.parametrize("header", ["<html>Log in to this network</html>", "a01 1 100\n../a01.dat 16\n"])
def test_what_is_not_a_plain_header_is_not_kept(tmp_path, server, header):
    (server.folder / "a01.hea").write_text(header)
    with pytest.raises(InputError, match="WFDB header"):
        open_recording(SOURCE)
    assert cached_files(tmp_path) == []


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("physionet:apnea-ecg/z99", "has no record"),
        ("physionet:a01", "Write it as in"),
        ("physionet:apnea-ecg/../a01", "Write it as in"),
    ],
)
def test_a_wrong_name_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        open_recording(source)


@pytest.fixture
def ucddb(tmp_path):
    folder = tmp_path / "site" / "ucddb" / "1.0.0"
    write_published_ucddb(folder, {"ucddb002": 23}, minutes=6)
    return folder


def publish_checksums(folder, *more):
    lines = [f"{hashlib.sha256(path.read_bytes()).hexdigest()} {path.name}" for path in folder.iterdir()]
    (folder / "SHA256SUMS.txt").write_text("\n".join([*lines, *(f"{'0' * 64} {name}" for name in more)]))


def contents(folder):
    return {p.name: p.read_bytes() for p in folder.iterdir() if p.name not in ("SHA256SUMS.txt", ".finished")}


@pytest.mark.parametrize("record", ["ucddb002", "ucddb002.rec"])
def test_a_record_with_no_header_is_downloaded_with_its_scoring(ucddb, server, record):
    recording = open_recording(f"physionet:ucddb/{record}")
    assert (recording.sample_rate_hz, recording.duration_s) == (128, 360)
    go_offline(server)
    assert find_scoring(f"physionet:ucddb/{record}").name == "ucddb002_respevt.txt"


def test_what_is_not_an_edf_is_not_kept(tmp_path, ucddb):
    (ucddb / "ucddb002.rec").write_text("<html>Log in to this network</html>")
    with pytest.raises(InputError, match="whole EDF"):
        open_recording("physionet:ucddb/ucddb002")
    assert cached_files(tmp_path) == []


@pytest.mark.parametrize("has_checksums", [True, False])
def test_a_whole_database_is_downloaded_once_and_serves_its_records(ucddb, server, has_checksums):
    if has_checksums:
        publish_checksums(ucddb, "old/copy.rec")
    steps = []
    folder = physionet.local_database("physionet:ucddb", lambda done, total: steps.append(done / total))
    assert contents(folder) == contents(ucddb)
    assert steps[0] < steps[-1] == 1
    go_offline(server)
    assert physionet.local_database("physionet:ucddb/1.0.0/") == folder
    assert physionet.local_path("physionet:ucddb/ucddb002") == folder / "ucddb002.rec"


@pytest.mark.parametrize("has_ranges", [True, False])
def test_a_database_carries_on_from_where_it_broke_off(ucddb, server, has_ranges):
    (ucddb / "SubjectDetails.xls").unlink()
    (ucddb / "ucddb002_lifecard.edf").unlink()
    publish_checksums(ucddb)
    server.breaks_off, server.has_ranges = True, has_ranges
    with pytest.raises(InputError, match=r"broke during ucddb002\.rec.*is kept"):
        physionet.local_database("physionet:ucddb")
    server.breaks_off = False
    assert contents(physionet.local_database("physionet:ucddb")) == contents(ucddb)
    assert [wanted for name, wanted in server.asked if name == "ucddb002.rec"] == [None, "bytes=1000-"]


@pytest.mark.parametrize("held_bytes", [10, 1_000_000])
def test_a_damaged_part_is_fetched_afresh(tmp_path, ucddb, held_bytes):
    publish_checksums(ucddb)
    folder = tmp_path / "cache" / "databases" / "ucddb" / "1.0.0"
    folder.mkdir(parents=True)
    (folder / ".ucddb002.rec.part").write_bytes(b"x" * held_bytes)
    assert contents(physionet.local_database("physionet:ucddb")) == contents(ucddb)


def test_a_file_that_fails_its_checksum_is_not_kept(tmp_path, ucddb):
    publish_checksums(ucddb)
    (ucddb / "ucddb002_respevt.txt").write_text("changed")
    with pytest.raises(InputError, match=r"respevt\.txt .* checksum"):
        physionet.local_database("physionet:ucddb")
    assert not [name for name in cached_files(tmp_path) if "respevt" in name or name == ".finished"]


def test_a_listed_file_that_the_server_lacks_is_named_each_time(ucddb, caplog):
    publish_checksums(ucddb, "ucddb003.rec")
    for _ in range(2):
        physionet.local_database("physionet:ucddb")
    assert caplog.text.count("such as ucddb003.rec") == 2


@pytest.mark.parametrize("name", ["../a01", "/a01", "a/../../b", "C:\\a01", ".finished", "a?b", "a\x1b[2J"])
def test_a_name_that_could_leave_the_folder_is_never_fetched(ucddb, server, name):
    publish_checksums(ucddb, name)
    assert contents(physionet.local_database("physionet:ucddb")) == contents(ucddb)
    assert {file for file, _ in server.asked} == {path.name for path in ucddb.iterdir()}
    (server.folder / "RECORDS").write_text(f"a01\n{name}\n")
    server.asked.clear()
    with pytest.raises(InputError, match="which is no record"):
        physionet.local_database("physionet:apnea-ecg")
    assert [file for file, _ in server.asked] == ["RECORDS", "SHA256SUMS.txt"]


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_DOWNLOAD_FILES", "are allowed"), ("MAX_DOWNLOAD_BYTES", "GB")]
)
def test_too_large_a_database_is_refused(ucddb, monkeypatch, limit, message):
    monkeypatch.setattr(physionet, limit, 1)
    with pytest.raises(InputError, match=message):
        physionet.local_database("physionet:ucddb")


def test_analyze_takes_a_database_and_passes_over_what_is_no_recording(run, ucddb):
    (ucddb / "ucddb002_lifecard.edf").unlink()
    result = run("analyze", "physionet:ucddb", "--json")
    assert (result.returncode, Path(json.loads(result.stdout)["file"]).name) == (0, "ucddb002.rec")
    assert "has no database" in run("analyze", "physionet:nothing").stderr


def test_evaluate_fetches_test_labels_that_have_no_checksum_or_lie_elsewhere(run, tmp_path, server):
    (made := tmp_path / "made").mkdir()
    folder = write_databases(made) / "apnea-ecg"
    for path in [*folder.glob("x*.hea"), *folder.glob("x*.qrs"), *folder.glob("*.txt")]:
        path.rename(server.folder / path.name)
    (server.folder / "RECORDS").write_text("a01\nx01\nx02\n")
    publish_checksums(server.folder)
    (folder / "x01.apn").rename(server.folder / "x01.apn")
    (challenge := tmp_path / "site" / "challenge-2000" / "1.0.0").mkdir(parents=True)
    (challenge / "event-2-answers").write_text("x02\n 0 NNNAAAANNN\n")
    records = json.loads(run("evaluate", "physionet:apnea-ecg", "--json").stdout)["records"]
    assert [record["record"] for record in records] == ["x01", "x02"]
    assert records[1]["scored_apnea_min"] == 4


@pytest.fixture
def authority(server, monkeypatch, tmp_path):
    """The server speaks TLS, and Python finds no authority of the system's, as python.org's on macOS."""
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    accept = server.get_request
    server.get_request = lambda: (context.wrap_socket((pair := accept())[0], server_side=True), pair[1])
    monkeypatch.setenv("APNEA_MONITOR_PHYSIONET_URL", f"https://127.0.0.1:{server.server_port}")
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    return tmp_path / "authority.pem"


def test_a_python_with_no_authorities_uses_certifis(authority, monkeypatch):
    monkeypatch.setattr("certifi.where", lambda: str(authority))
    assert open_recording(SOURCE).name == "a01"


def test_an_untrusted_certificate_is_not_taken_for_being_offline(authority):
    with pytest.raises(InputError, match="certificate is not trusted") as refusal:
        open_recording(SOURCE)
    assert "offline" not in str(refusal.value)
