import numpy as np
import pytest

from monitor.errors import InputError
from monitor.formats import open_recording
from tests.formats.made import BEATS_S, INTERVALS_MS, START, at, beats_of, save

ROWS = list(zip(BEATS_S[1:].tolist(), INTERVALS_MS.tolist(), strict=True))

# Name: the lines above the data, and a row from a beat's time in s and its interval in ms.
FORMS = {
    "Elite HRV": ([], lambda t, rr: f"{rr}"),
    "seconds": ([], lambda t, rr: f"{rr / 1000}"),
    "decimal commas": ([], lambda t, rr: f"{rr / 1000:.3f}".replace(".", ",")),
    "thousands commas": ([], lambda t, rr: f"{rr:,}"),
    "thousands points": (["RR"], lambda t, rr: f"{rr:,}".replace(",", ".")),
    "thousands spaces": ([], lambda t, rr: f"{rr:,}".replace(",", "\xa0")),
    "full-width digits": ([], lambda t, rr: str(rr).replace("9", "９")),
    "units in cells": ([], lambda t, rr: f"{rr} ms"),
    "a title": (["Heart rate variability of 17 March 2024", ""], lambda t, rr: f"{rr};"),
    "Kubios": ([], lambda t, rr: f"{t:.3f}\t{rr / 1000:.3f}"),
    "milliseconds beside their sum": ([], lambda t, rr: f"{t * 1000:.0f},{rr}"),
    "numbered": ([], lambda t, rr: f"{BEATS_S.tolist().index(t)},{rr}"),
    "Polar Sensor Logger": (["Phone timestamp;RR-interval [ms]"], lambda t, rr: f"{at(t).isoformat()};{rr}"),
    "a spreadsheet's days": (["Time,RR"], lambda t, rr: f"{45368 + (86385 + t) / 86400:.8f},{rr}"),
    "Polar Flow": (["duration,offline"], lambda t, rr: f"{rr},false"),
    "Polar hrm": (["[Params]", "Interval=238", "[HRZones]", "190", "170", "150", "130", "[HRData]"],
        lambda t, rr: f"{rr}"),
    "stamped to the second": (["timestamp, rr, since_start"],
        lambda t, rr: f"{int(at(t).timestamp()) * 1000}, {rr}, {int(t) * 1000}"),
    "OpenHRV": (["event,value,timestamp", f"PacerRate,6.0,{START.isoformat()}"],
        lambda t, rr: f"InterBeatInterval,{rr},{at(t).isoformat()}"
        + f"\nHeartRateVariability,{rr / 2},{at(t).isoformat()}" * (rr % 2)),
    "Kubios's results": (["HRV ANALYSIS RESULTS - 29-Aug-2019 10:20:24",
        *[" VLF (ms^2): , 12.7, 3377.5,"] * 20,
        "RR INTERVAL DATA and SPECTRUM ESTIMATES,", " , Time, RR interval, Frequency, PSD, Frequency, PSD,",
        " , (s), (s), (Hz), (ms^2/Hz), (Hz), (ms^2/Hz),"],
        lambda t, rr: f" , {t:.3f}, {rr / 1000:.3f},"
        + (f" {t / 99:.3f}, {rr * 7.1}," * 2 if t < 99 else " ," * 4)),
    "a report above an indented table": ([*["VLF:, 12.7, 3377.5"] * 20, ",Time,RR"],
        lambda t, rr: f",{t:.3f},{rr / 1000:.3f}"),
    "samples under a stated rate": (["Fs: 2000", "RR"], lambda t, rr: f"{2 * rr}"),
    "a title and a rate": (["# RR intervals from an ECG, Fs: 250 Hz"], lambda t, rr: f"{rr}"),
    "counted in samples": (["Fs: 2000", "RR (samples)"], lambda t, rr: f"{2 * rr}"),
    "beside a heart rate": (["Time,HR (bpm),IBI"], lambda t, rr: f"{at(t):%H:%M:%S},{60000 // rr},{rr}"),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_intervals_become_beats(tmp_path, form):
    top, row = FORMS[form]
    recording = open_recording(save(tmp_path, top + [row(*pair) for pair in ROWS]))
    assert recording.sample_rate_hz is None
    assert beats_of(recording) == pytest.approx(BEATS_S)


@pytest.mark.parametrize(
    ("row", "first_s"),
    [
        (lambda t: f"{t + 0.4:.3f}", 0.4),
        (lambda t: f"{t + 0.4:.3f}".replace(".", ","), 0.4),
        (lambda t: f"{t * 1000 + 400:.0f}", 0.4),
        (lambda t: f"{t + 0.4:9.3f} {(t + 0.4) * 360:8.0f}     N    0    0    0", 0.4),
        (lambda t: f"{START.timestamp() + t:.3f}", 0),
        (lambda t: at(t).isoformat(timespec="milliseconds")[11:], 0),
    ],
)
def test_beat_times_are_read(tmp_path, row, first_s):
    recording = open_recording(save(tmp_path, [row(time_s) for time_s in BEATS_S]))
    assert beats_of(recording) == pytest.approx(BEATS_S + first_s, abs=0.002)


def test_beats_as_sample_numbers_ask_for_the_rate(tmp_path):
    path = save(tmp_path, [str(round(time_s * 360)) for time_s in BEATS_S])
    with pytest.raises(InputError, match="--rate"):
        open_recording(path)
    assert beats_of(open_recording(path, rate_hz=360)) == pytest.approx(BEATS_S, abs=0.002)


def test_a_stray_beat_time_is_dropped(tmp_path):
    lines = [f"{time_s:.3f}" for time_s in BEATS_S]
    lines.insert(100, "99999999.5")
    assert beats_of(open_recording(save(tmp_path, lines))) == pytest.approx(BEATS_S)


def test_garbled_lines_and_a_total_add_no_time(tmp_path):
    lines = [str(rr) for rr in INTERVALS_MS]
    lines[50:52] = [lines[50] + lines[51], "", "error", "0"]
    recording = open_recording(save(tmp_path, [*lines, str(INTERVALS_MS.sum())]))
    assert beats_of(recording) == pytest.approx(BEATS_S)


def test_a_dropout_in_stamped_intervals_keeps_its_time(tmp_path):
    lines = [f"{at(t).isoformat()};{rr}" for t, rr in ROWS if not 100 < t < 200]
    recording = open_recording(save(tmp_path, ["Phone timestamp;RR-interval [ms]", *lines]))
    assert beats_of(recording)[-50:] == pytest.approx(BEATS_S[-50:], abs=0.01)
    assert "1 gap" in recording.describe()


@pytest.mark.parametrize(
    ("top", "row", "message"),
    [
        (["time;HR [bpm]"], lambda i, rr: f"{at(i).isoformat()};{60000 // rr}", "heart rate only"),
        (["Pulse"], lambda i, rr: f"{60000 // rr}", "heart rate only"),
        ([], lambda i, rr: f"{60000 // rr}", "heart rate only"),
        ([], lambda i, rr: f"{i * 1000},{60000 // rr}", "heart rate only"),
        (["time,RR"], lambda i, rr: f"{at(i).isoformat()},{rr // 60}", "does not hold RR intervals"),
        (["time,RR"], lambda i, rr: f"{at(i).isoformat()},{rr - 250}", "does not list every beat"),
        (["time,RR"], lambda i, rr: f"{at(i).isoformat()},{rr}", "does not list every beat"),
        (["time_s,value"], lambda i, rr: f"{i * 30},{rr / 1100:.3f}", "does not look like"),
        (["interval"], lambda i, rr: f"{300 + i**3 % 251 * 9}", "no ECG column"),
        (["[Params]", "Interval=5", "[HRData]"], lambda i, rr: f"{60000 // rr}\t{rr}", "heart rate only"),
        (["Fs: 360"], lambda i, rr: f"{rr * 0.36:.0f}", "--kind intervals or --kind ecg"),
        ([], lambda i, rr: f"{512 + i * 7919 % 13}", "--kind intervals"),
        ([], lambda i, rr: f"{i // 60 % 4}", "--rate"),
        (["time"], lambda i, rr: f"{i + i * 7919 % 60 / 1000}", "no ECG column"),
    ],
)
def test_what_only_resembles_intervals_is_refused(tmp_path, top, row, message):
    with pytest.raises(InputError, match=message):
        open_recording(save(tmp_path, top + [row(*pair) for pair in enumerate(INTERVALS_MS.tolist())]))


def test_real_ecg_as_converter_counts_is_not_taken_for_intervals(tmp_path, recordings):
    for record in ("100", "114", "203", "207", "217"):
        counts = 1024 + 200 * next(open_recording(recordings / "mitdb" / record).blocks()).values[:6000]
        with pytest.raises(InputError, match="--rate"):
            open_recording(save(tmp_path, [f"{count:.0f}" for count in counts]))


def test_the_kind_flag_settles_a_bare_column(tmp_path):
    recording = open_recording(save(tmp_path, ["500"] * 100), kind="intervals")
    assert beats_of(recording) == pytest.approx(np.arange(101) / 2)


def test_beats_as_sample_numbers_use_the_rate_above_them(tmp_path):
    path = save(tmp_path, ["Fs: 500", *(str(round(time_s * 500)) for time_s in BEATS_S)])
    assert beats_of(open_recording(path)) == pytest.approx(BEATS_S, abs=0.002)


@pytest.mark.parametrize("artefacts", [0, 100])
def test_bare_intervals_from_exercise_are_read(tmp_path, artefacts):
    rng = np.random.default_rng(0)
    level = np.interp(np.arange(3000), [0, 400, 900, 2600, 3000], [900, 880, 450, 350, 600])
    intervals = np.round(level + rng.normal(0, 40 * (level / 900) ** 3))
    intervals[rng.integers(3000, size=artefacts)] *= 2
    recording = open_recording(save(tmp_path, [f"{rr:.0f}" for rr in intervals]))
    assert np.diff(beats_of(recording)) == pytest.approx(intervals / 1000)


@pytest.mark.parametrize(
    ("top", "start"),
    [
        (["[Params]", "Date=20240317", "StartTime=23:59:45.0", "Interval=238", "[HRData]"], START),
        (["# RR intervals of a ride, in ms"], None),
    ],
)
def test_intervals_that_the_file_announces_need_not_vary(tmp_path, top, start):
    recording = open_recording(save(tmp_path, [*top, *["400", "401"] * 50]))
    assert (recording.duration_s, recording.started_at) == (pytest.approx(40.05), start)
