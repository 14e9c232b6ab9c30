import gzip
import json

import numpy as np
import pytest

from monitor.errors import InputError
from monitor.formats import open_recording
from tests.formats.made import LENGTH_S, R_WAVES_S, START, at, r_waves_of, samples, save, signal_of

UNIX_S = START.timestamp()
OPENSIGNALS = {
    "00:00": {
        "sensor": ["EDA", "ECG"],
        "label": ["A1", "A2"],
        "column": ["nSeq", "I1", "A1", "A2"],
        "sampling rate": 100,
        "date": "2024-3-17",
        "time": "23:59:45.0",
    }
}


def comma(text):
    return text.replace(".", ",")


def adc(mv):
    return round(512 + 200 * mv)


def iso(t):
    return at(t).isoformat(timespec="milliseconds")


# Name: rate, whether the file says when it began, the lines above the data, and a row from (index, s, mV).
APPS = {
    "Polar Sensor Logger": (130, True, ["Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"],
        lambda i, t, v: f"{iso(t)};{674467726216804212 + round(t * 1e9)};{t * 1000:.3f};{v * 1000:.0f}"),
    "ECGLogger": (130, True, ["time,ecg,hr,rr,marker"],
        lambda i, t, v: f"{round((UNIX_S + t) * 1e9)},{v:.3f}" + (",63,950" if i % 123 == 5 else "")),
    "Movesense": (200, True, ["    ECG    17.03.2423.59.45200", "Timestamp,Sample"],
        lambda i, t, v: f"{UNIX_S + t:.6f},{v * 2600:.0f}"),
    "Apple Watch": (512, True,
        ["Name,A B", 'Date of Birth,"1 Jan 1990"', "Recorded Date,2024-03-17 23:59:45 +0100",
         "Software Version,1.90", "Sample Rate,512 hertz", "", "Lead,Lead I", "Unit,µV", ""],
        lambda i, t, v: f"{v * 1000:.3f}"),
    "Apple Watch in German": (511.68, True,
        ["Aufzeichnungsdatum,2024-03-17 23:59:45 +0100", "Messrate,511,68 Hertz", "Einheit,µV", ""],
        lambda i, t, v: comma(f"{v * 1000:.3f}")),
    "OpenSignals": (100, True,
        ["# OpenSignals Text File Format", f"# {json.dumps(OPENSIGNALS)}", "# EndOfHeader"],
        lambda i, t, v: f"{i % 16}\t0\t{300 + i % 7}\t{adc(v)}\t"),
    "OpenBCI": (250, True,
        ["%OpenBCI Raw EXG Data", "%Number of channels = 3", "%Sample Rate = 250 Hz",
         "Sample Index, EXG Channel 0, EXG Channel 1, EXG Channel 2, Accel Channel 0, Other, Timestamp, "
         "Timestamp (Formatted)"],
        lambda i, t, v: f"{i % 256}.0, -187500.02, {i * 7919 % 101}.5, {v * 1000 + 9000:.2f}, 0.04, 192.0, "
        f"{UNIX_S + i // 10 / 25:.9E}, {iso(i // 10 / 25).replace('T', ' ')}"),
    "OpenBCI with no header": (250, False, ["%OpenBCI Raw EEG Data", "%Sample Rate = 250.0 Hz"],
        lambda i, t, v: f"{i % 256}, 0.00, {v * 1000:.2f}, 0.000, {at(t):%H:%M:%S.%f}"[:-3]),
    "Shimmer": (256, True,
        ['"sep=\t"', "S_Timestamp_Unix_CAL\tS_Accel_LN_X_CAL\tS_ECG_EMG_Status1_CAL\tS_ECG_RESP_24BIT_CAL\t"
         "S_ECGtoHR_LL_RA_CAL\tS_ECG_LL-RA_24BIT_CAL\t", "ms\tm/(s^2)\tno_units\tmV\tBPM\tmV\t"],
        lambda i, t, v: f"{(UNIX_S + t) * 1000:.15E}\t9.{i % 9}\t{128 + i % 2}\t{i % 50}\t6{i % 3}\t{v}\t"),
    "PhysioNet elapsed time": (360, False, ["'Elapsed time','MLII','V5'", "'hh:mm:ss.mmm','mV','mV'"],
        lambda i, t, v: f"'{int(t // 60)}:{t % 60:06.3f}',{v:.3f},0.000"),
    "PhysioNet time and date": (250, True, ["'Time and date','ECG'", "'hh:mm:ss.mmm dd/mm/yyyy','mV'"],
        lambda i, t, v: f"'[{iso(t)[11:]} {at(t):%d/%m/%Y}]',{v:.3f}"),
    "PhysioNet sample interval": (100, False, ["'sample interval','ECG'", "'0.01 sec','mV'"],
        lambda i, t, v: f"{i},{v:.3f}"),
    "rdsamp": (360, False, ["   Elapsed time\t   MLII", "      (seconds)\t   (mV)"],
        lambda i, t, v: f"{t:15.3f}\t{v:7.3f}"),
    "value and millis": (95, False, ["rst:0x1 (POWERON_RESET),boot:0x13", "ready"],
        lambda i, t, v: f"{adc(v)},{2530 + round(t * 1000)}"),
    "micros and value": (200, False, [], lambda i, t, v: f"{round(t * 1e6) + 1_500_000_000} {adc(v)}"),
    "serial monitor": (100, False, [], lambda i, t, v: f"{iso(i // 4 / 25)[11:]} -> {adc(v)}"),
    "serial monitor with labels": (100, False, [],
        lambda i, t, v: f"{iso(t)[11:]} -> BPM:6{i % 4},ECG:{adc(v)}"),
    "serial plotter": (100, False, [], lambda i, t, v: f"ms:{i * 10} ECG: {adc(v)}"),
    "date and time apart": (130, True, ["Date Time ECG"],
        lambda i, t, v: f"{iso(t).replace('T', ' ')} {v:.3f}"),
    "twelve-hour clock": (130, True, ["Time,EKG"],
        lambda i, t, v: f"{at(t):%m/%d/%Y %I:%M:%S.%f %p},{v:.3f}"),
    "month names": (130, True, ["Time,ECG"], lambda i, t, v: f'"{at(t):%b %d, %Y %H:%M:%S.%f}",{v:.3f}'),
    "a spreadsheet's days": (130, True, ["Time,ECG"],
        lambda i, t, v: f"{45368 + (86385 + t) / 86400:.10f},{v:.3f}"),
    "dotted times": (130, True, ["Aika;EKG"],
        lambda i, t, v: f"{at(t):%d.%m.%Y %H.%M.%S,%f};{comma(f'{v:.3f}')}"),
    "semicolons and decimal commas": (130, False, ["Zeit (s);EKG (mV)"],
        lambda i, t, v: comma(f"{t:.4f};{v:.3f}")),
    "spaces and decimal commas": (130, False, [], lambda i, t, v: comma(f"{t:.4f} {v:.3f}")),
    "every cell in quotes": (130, False, ['"time","ecg"'], lambda i, t, v: f'"{t:.4f}","{v:.3f}"'),
    "every line in quotes": (130, False, ['"time,ecg"'], lambda i, t, v: f'"{t:.4f},{v:.3f}"'),
    "thousands marks": (130, False, ["time_ms\tecg_uV"], lambda i, t, v: f"{t * 1000:,.0f}\t{v * 1000:,.0f}"),
    "typographic minus": (130, False, ["t,ECG"], lambda i, t, v: f"{t:.4f},{v:.3f}".replace("-", "−")),
    "a data frame's index": (130, False, [",time,signal"], lambda i, t, v: f"{i},{t},{v}"),
    "titles in capitals": (130, False, ["NIGHT 3, BED 2", ",", "TIME,ECG"],
        lambda i, t, v: f"{t:.4f},{v:.3f}"),
    "Portuguese": (130, False, ["tempo_arduino_ms,valor_ADC"], lambda i, t, v: f"{t * 1000:.0f},{adc(v)}"),
    "a time called as something else": (130, False, ["temp,EKG"], lambda i, t, v: f"{t:.4f},{v:.3f}"),
    "a stamp on each packet": (130, True, ["time,ecg"],
        lambda i, t, v: ("" if i % 73 else f"{(UNIX_S + t) * 1000:.0f}") + f",{v:.3f}"),
    "a clock each second, last": (130, True, ["ecg,time"],
        lambda i, t, v: f"{v:.3f}" + ("" if i % 130 else f",{iso(t)}")),
    "a stamp every 10 s": (130, False, ["s,ecg"], lambda i, t, v: ("" if i % 1300 else f"{t}") + f",{v:.3f}"),
    "date and time on their own lines": (130, True, ["Date: 17.03.2024", "Time: 23:59:45", "Fs: 130"],
        lambda i, t, v: f"{v:.3f}"),
    "ECG among unnamed axes": (130, False, [],
        lambda i, t, v: f"{t:.4f},{np.sin(t):.3f},{v:.3f},{i * 7919 % 101}"),
}  # fmt: skip


def table(rows=None):
    return ["time,ECG (µV)", *(f"{t:.4f},{v * 1000:.0f}" for t, v in rows or samples())]


@pytest.mark.parametrize("app", APPS)
def test_an_apps_file_opens_with_no_flags(tmp_path, app):
    rate_hz, has_start, top, row = APPS[app]
    recording = open_recording(
        save(tmp_path, top + [row(i, *pair) for i, pair in enumerate(samples(rate_hz))])
    )
    assert recording.sample_rate_hz == pytest.approx(rate_hz, rel=0.002)
    assert recording.duration_s == pytest.approx(LENGTH_S, abs=0.05)
    assert r_waves_of(recording) == pytest.approx(R_WAVES_S, abs=0.012)
    assert (recording.started_at and recording.started_at.replace(tzinfo=None)) == (
        START if has_start else None
    )
    assert recording.warnings == ()


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encoding_and_line_ending_change_nothing(tmp_path, encoding, newline):
    recording = open_recording(save(tmp_path, table(), encoding=encoding, newline=newline))
    assert signal_of(recording).tolist() == [round(v * 1000) for _, v in samples()]
    assert recording.unit == "uV"


def test_a_gzipped_file_is_unpacked_and_a_cut_one_refused(tmp_path):
    packed = gzip.compress(save(tmp_path, table()).read_bytes())
    (tmp_path / "night.csv.gz").write_bytes(packed)
    assert r_waves_of(open_recording("night.csv.gz")) == pytest.approx(R_WAVES_S, abs=0.005)
    (tmp_path / "night.csv.gz").write_bytes(packed[:-200])
    with pytest.raises(InputError, match="cut short"):
        open_recording("night.csv.gz")


def test_empty_and_garbled_rows_are_skipped_and_counted(tmp_path):
    lines = table()
    lines[100:100] = ["", ",", "   "]
    lines[900], lines[2000], lines[3000] = "6.9\x7f!#x", "15.3,1215.4,17", lines[3000].split(",")[0] + ","
    recording = open_recording(save(tmp_path, [*lines, "Total,123456", "\0" * 500]))
    assert r_waves_of(recording) == pytest.approx(R_WAVES_S, abs=0.01)
    assert not np.isnan(signal_of(recording)).any()
    assert recording.describe() == (
        "night.csv: text, ECG from column 'ECG (µV)' at 130 Hz by column 'time', "
        "3 rows skipped, no start time"
    )


def test_a_bare_column_asks_for_its_rate(tmp_path):
    path = save(tmp_path, [str(adc(v) + 400) for _, v in samples(100)])
    with pytest.raises(InputError, match="--rate 130"):
        open_recording(path)
    assert signal_of(open_recording(path, rate_hz=100)).tolist() == [adc(v) + 400 for _, v in samples(100)]


def test_sample_numbers_are_not_taken_for_milliseconds(tmp_path):
    path = save(tmp_path, ["time,ecg", *(f"{i},{v:.3f}" for i, (_, v) in enumerate(samples()))])
    with pytest.raises(InputError, match="--rate"):
        open_recording(path)
    assert open_recording(path, rate_hz=130).duration_s == pytest.approx(LENGTH_S)
    assert open_recording(path, time_unit="ms").sample_rate_hz == 1000


def test_samples_along_one_line_are_read(tmp_path):
    path = save(tmp_path, [",".join(f"{v:.3f}" for _, v in samples())])
    assert r_waves_of(open_recording(path, rate_hz=130)) == pytest.approx(R_WAVES_S, abs=0.005)


def test_lead_off_marks_keep_their_time(tmp_path):
    lines = ["!" if 10 <= t < 20 else str(adc(v)) for t, v in samples(100)]
    values = signal_of(open_recording(save(tmp_path, lines), rate_hz=100))
    assert np.flatnonzero(np.isnan(values)).tolist() == list(range(1000, 2000))


def test_lines_with_another_label_are_not_samples(tmp_path):
    lines = [line for _, v in samples(100) for line in ("BPM:63", f"ECG:{adc(v)}")]
    values = signal_of(open_recording(save(tmp_path, lines), rate_hz=100))
    assert values.tolist() == [adc(v) for _, v in samples(100)]


def test_timestamps_overrule_the_flag_with_a_warning(tmp_path):
    recording = open_recording(save(tmp_path, ["time (s),ecg", *table()[1:]]), rate_hz=250)
    assert recording.sample_rate_hz == 130
    assert "--rate 250 is not used" in recording.warnings[0]


def test_a_rate_that_slow_timestamps_contradict_is_flagged(tmp_path):
    lines = ["time (s),ecg", *(f"{t * 16:.4f},{v:.3f}" for t, v in samples())]
    assert "8.125 rows a second" in open_recording(save(tmp_path, lines), rate_hz=130).warnings[0]


def test_a_date_with_two_readings_is_flagged(tmp_path):
    lines = [f"01/02/2024 10:00:{t:06.3f},{v:.3f}" for t, v in samples()]
    (warning,) = open_recording(save(tmp_path, ["time,ecg", *lines])).warnings
    assert '--start "2024-01-02 10:00:00"' in warning


@pytest.mark.parametrize("channel", ["chest", "CHEST", 3, "3"])
def test_a_column_is_picked_by_name_or_number(tmp_path, channel):
    lines = ["t,ecg,chest", *(f"{t:.4f},{t % 1:.2f},{v:.3f}" for t, v in samples())]
    recording = open_recording(save(tmp_path, lines), channel=channel)
    assert r_waves_of(recording) == pytest.approx(R_WAVES_S, abs=0.005)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        (
            "time,X [mg],Y [mg]",
            lambda t, v: f"{t:.4f},{v * 9:.1f},{t % 3:.1f}",
            "no ECG column.*2 X .mg., 3 Y",
        ),
        ("time,ppg", lambda t, v: f"{t:.4f},{v:.3f}", "no ECG column"),
        ("", lambda t, v: f"{t:.4f},{np.sin(6 * t):.3f},{np.cos(t):.3f},0.98", "no ECG column"),
        ("time,value", lambda t, v: f"{t:.4f},{np.sin(3 * t) ** 4:.3f}", "--kind ecg"),
        ("time (s),ecg", lambda t, v: f"{t * 13:.4f},{v:.3f}", "10 Hz"),
        ("time,ecg", lambda t, v: f"{99 - t:.4f},{v:.3f}", "backwards"),
        (
            "time,ecg",
            lambda t, v: f"{t:.4f},{v:.3f}" if v > 0 else f"{t:.4f},({-v:.3f})",
            "no readable number",
        ),
        ("time (ms)", lambda t, v: f"{t * 1000:.0f}", "no ECG column"),
    ],
)
def test_what_is_not_a_usable_ecg_is_refused(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        open_recording(save(tmp_path, [header, *(row(*pair) for pair in samples())]))


def test_a_column_that_only_the_flag_calls_an_ecg_gets_a_warning(tmp_path):
    path = save(tmp_path, [f"{np.sin(t):.3f}" for t, _ in samples()])
    assert "does not begin like an ECG" in open_recording(path, rate_hz=130).warnings[0]


def test_an_endless_line_is_refused(tmp_path):
    with pytest.raises(InputError, match="line of over 1 MB"):
        open_recording(save(tmp_path, [*table(), "1" * 3_000_000]))


@pytest.mark.parametrize("heading", ["ppg", "BVP", "p [mmHg]", "plethysmogram"])
def test_a_pulse_wave_gets_a_warning_even_if_it_passes_for_an_ecg(tmp_path, heading):
    path = save(tmp_path, [f"time (s),{heading}", *(f"{t:.4f},{v:.3f}" for t, v in samples())])
    (warning,) = open_recording(path, channel=2).warnings
    assert "is a pulse wave or a pressure" in warning
