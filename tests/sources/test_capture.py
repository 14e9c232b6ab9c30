"""`watch --capture`, and playing what it wrote."""

import gzip
import json
import stat
from pathlib import Path

import pytest

from monitor.sources.capture import Capture
from tests.sources.bedside import Bedside, stored_night
from tests.sources.bluez import Ring
from tests.store.killing import wearable


def lines(done, kind):
    assert done.returncode == 0, done.stderr
    return [record for record in map(json.loads, done.stdout.splitlines()) if record["type"] == kind]


def test_a_straps_night_with_a_ring_and_a_lost_link_plays_back_as_it_was(bluez, run):
    strap, _ = bluez.add(), bluez.add(Ring, spo2=93)
    with (
        Capture(Path("night.capture"), "ble", None, 1.0, bluez.clock) as capture,
        Bedside(bluez, oximeter="ble", capture=capture) as bedside,
    ):
        bedside.wait_for_more("ecg", 40)
        strap.in_range = False
        bedside.wait_for_words("no strap")
        strap.in_range = True
        bedside.wait_for_more("ecg", 40)
    night = stored_night(has_ecg=True)
    done = run("watch", "night.capture", "--speed", "max", "--json")
    played_s = [beat["time_s"] for beat in lines(done, "beat")]  # A last frame can come as the link closes.
    assert played_s[: night.beats - 2] == pytest.approx(night.heartbeats.times_s[:-2], abs=0.01)
    (summary,) = lines(done, "summary")
    assert summary["oxygen"]["median"] == night.oxygen.median == 93
    assert "reconnecting" in {status["link"] for status in lines(done, "status")}
    assert '"other"' in Path("night.capture").read_text()  # The strap's replies.


@pytest.fixture
def captured(run):
    with wearable("--speed", 20) as address:
        return run("watch", address, "--speed", 20, "--minutes", 1, "--json", "--capture", "board.capture")


def test_a_boards_capture_is_private_says_what_it_holds_and_gives_the_same_beats(run, captured):
    path = Path("board.capture")
    assert "health data" in captured.stderr
    assert "health data" in path.read_text().partition("\n")[0]
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    Path("cut.gz").write_bytes(gzip.compress(path.read_bytes()[:-30]))
    for name in (path, "cut.gz"):
        played = run("watch", name, "--speed", "max", "--json")
        assert [beat["time_s"] for beat in lines(played, "beat")][:50] == pytest.approx(
            [beat["time_s"] for beat in lines(captured, "beat")][:50], abs=0.01
        )


def test_mistakes_with_a_capture_are_refused_in_words(run, captured):
    text = Path("board.capture").read_text()
    Path("damaged").write_text(text.replace('"data"', "data", 1))
    Path("newer").write_text(text.replace('"version": 1', '"version": 2'))
    for command, words in [
        (("watch", "ble", "--capture", "board.capture"), "exists"),
        (("watch", "ble", "--capture", "absent/file"), "cannot write"),
        (("watch", "board.capture", "--capture", "other"), "this is a file"),
        (("watch", "socket://no-port", "--capture", "other"), "needs a host and a port"),
        (("analyze", "board.capture"), "Play it with"),
        (("watch", "damaged"), "line 3 of damaged is damaged"),
        (("watch", "newer"), "Upgrade"),
    ]:
        done = run(*command)
        assert (done.returncode, words in done.stderr) == (2, True), done.stderr
    assert (Path("board.capture").read_text(), Path("other").exists()) == (text, False)
