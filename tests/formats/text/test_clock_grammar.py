from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np
import pytest

from monitor.errors import InputError
from monitor.formats.oximeters.spo2_files import open_oximetry
from monitor.formats.scorings import read_scoring
from monitor.formats.text.notation import clock_seconds, moments
from tests.formats.text.test_scan import scanned

START = datetime(2024, 3, 21, 23, 45, 10)  # Half an hour from it passes midnight.
LATE_S = 23 * 3600 + 5 * 60 + 10


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("23:05", LATE_S - 10),
        ("23:05:10,25", LATE_S + 0.25),
        ("23:05:10:250", LATE_S + 0.25),
        ("11:05:10 p. m.", LATE_S),
        ("PM 11:05:10", LATE_S),
        ("12:00:30am", 30),
        ("23:05.10", 23 * 60 + 5.1),
        ("11:05.10 PM", LATE_S),
        ("01/03/2024 23:05.10", LATE_S),
        ("23:05.10 1 Mar 2024", LATE_S),
        ("1.3.2024 23.05.10", LATE_S),
        ("23.05.10", None),
        ("01/03/2024 23:05.75", None),
        ("10:75", None),
    ],
)
def test_a_time_reads_the_same_alone_and_in_a_table(text, seconds):
    assert clock_seconds(text) == pytest.approx(seconds)
    assert scanned(text.encode(), ":") == pytest.approx([seconds or np.inf])


@pytest.mark.parametrize("zone", ["+01", "+0100", " +01:00", " GMT+01:00"])
def test_a_utc_offset_reads_the_same_alone_and_in_a_table(zone):
    text, unix_s = f"2024-03-01 23:05:10{zone}", 1_709_330_710
    assert (
        [moment.timestamp() for moment in moments(text)] == scanned(text.encode(), ":").tolist() == [unix_s]
    )


def ring(stamps, header="Time,SpO2"):
    rows = (f"{stamp},{93 + row // 7 % 5}" for row, stamp in enumerate(stamps))
    Path("ring.csv").write_text("\n".join([header, *rows]))
    return open_oximetry("ring.csv")


def half_an_hour(style):
    return [format(START + timedelta(seconds=second), style) for second in range(0, 1800, 2)]


@pytest.mark.parametrize(
    ("header", "style", "start"),
    [
        ("Time,SpO2", "%Y-%m-%d %H:%M.%S", START),
        ("Time,SpO2", "%d %b %Y %H:%M.%S", START),
        ("Time,SpO2", "%m/%d/%Y %I:%M.%S %p", START),
        ("Date,Time,SpO2", "%Y-%m-%d,%H:%M.%S", START),
        ("Time,SpO2", "%H:%M.%S", time(23, 45, 10)),
    ],
)
def test_half_an_hour_with_a_point_before_the_seconds_lasts_half_an_hour(header, style, start):
    oximetry = ring(half_an_hour(style), header)
    assert (len(oximetry.spo2), oximetry.started_at, oximetry.warnings) == (1800, start, ())


@pytest.mark.parametrize("step_s", [0.04, 0.5, 1.0])
def test_minutes_and_seconds_keep_their_hundredths(step_s):
    times_s = np.arange(0, 300, step_s)
    assert len(ring(f"{time_s // 60:.0f}:{time_s % 60:05.2f}" for time_s in times_s).spo2) == 300


def test_a_dated_time_with_a_fraction_of_a_minute_is_refused():
    with pytest.raises(InputError, match="no times"):
        ring(f"2024-03-01 23:{tenth // 10:02}.{tenth % 10}" for tenth in range(300))


def test_a_scoring_may_put_a_point_before_the_seconds():
    onsets = [START + timedelta(seconds=97 * index) for index in range(30)]
    rows = (f"{onset:%H:%M.%S},{onset + timedelta(seconds=20):%H:%M.%S},Hypopnea" for onset in onsets)
    Path("events.csv").write_text("\n".join(["start,end,type", *rows]))
    events_s = read_scoring("events.csv").align(START, 3600).events_s
    assert events_s.tolist() == [[97 * index, 97 * index + 20] for index in range(30)]
