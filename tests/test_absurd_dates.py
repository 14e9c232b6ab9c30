"""A date in the year 1 or 9999 is taken as unknown, or refused in words, wherever it comes in."""

import json
from datetime import datetime, time
from pathlib import Path

import pytest

from monitor.formats import open_recording
from monitor.formats.oximeters.spo2_files import open_oximetry
from tests.formats.cpap.cards import edf_file, summary_file, zipped
from tests.store.nights import counts, save_series

pytestmark = pytest.mark.parametrize("day", ["0001-01-01", "9999-12-31"])


def test_a_recording_with_one_has_no_date(day, run):
    start, ecg = datetime.fromisoformat(f"{day} 23:59"), counts(120).astype("<i2").tobytes()
    Path("a.edf").write_bytes(edf_file({"ECG": 130}, ecg, start, record_s=1))
    Path("b.dat").write_bytes(ecg)
    Path("b.hea").write_text(f"b 1 130 15600 23:59:00 {start:%d/%m}/{day[:4]}\nb.dat 16 200 12 0 0 0 0 ECG\n")
    rows = (f"{day}T23:59:{second:02}-12:00,{990 + second % 3 * 10}\n" for second in range(60))
    Path("c.csv").write_text("timestamp,rr_ms\n" + "".join(rows))
    Path("d.txt").write_text(f"# Start: {day} 23:59:00\n" + "990\n1010\n" * 60)
    assert [open_recording(name).started_at for name in ("a.edf", "b", "c.csv", "d.txt")] == [None] * 4
    assert run("watch", "a.edf", "--speed", "max", "--json").returncode == 0


def test_an_oximeters_table_keeps_its_time_of_day(day):
    rows = (f"{day.replace('-', ',')},23,59,{second},{95 + second % 3}\n" for second in range(60))
    Path("ring.csv").write_text("Year,Month,Day,Hour,Minute,Second,SpO2\n" + "".join(rows))
    in_two_digits = datetime(2001, 1, 1, 23, 59)
    assert open_oximetry("ring.csv").started_at == (in_two_digits if day < "1" else time(23, 59))


def test_a_capture_a_card_or_a_typed_date_is_refused(day, run):
    about = {"format": "apnea-monitor capture", "version": 1, "source": "ble", "rate_hz": None, "speed": "1"}
    Path("night.capture").write_text(json.dumps(about | {"started_at": f"{day}T23:59:59-12:00"}) + "\n")
    card = zipped({"STR.edf": summary_file(5, start=datetime.fromisoformat(day))})
    save_series([10])
    for command, words in [
        (("watch", "night.capture"), f"dated in the year {int(day[:4])}."),
        (("cpap", card), "STR.edf has no date"),
        (("analyze", "night.txt", "--start", f"{day} 23:59"), "is not one clear time"),
        (("nights", "date", 1, day), day),
        (("treatment", "add", "guard", "--from", day), day[:4]),
    ]:
        done = run(*command)
        assert (done.returncode, words in done.stderr) == (2, True), done.stderr
