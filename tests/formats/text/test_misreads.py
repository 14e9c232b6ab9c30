"""Tables that could pass for something that they are not, or whose headers settle what they are."""

import json

import numpy as np
import pytest

from monitor.errors import InputError
from monitor.formats import open_recording, read_scoring
from monitor.formats.oximeters.spo2_files import open_oximetry
from tests.formats.made import BEATS_S, INTERVALS_MS, LENGTH_S, START, at, beats_of, samples, save

TOTAL = np.cumsum(np.random.default_rng(0).poisson(1.3, 6000))  # A running total, such as of effort.
NOISE = np.random.default_rng(1).normal(3, 0.2, 6000).round(3)


@pytest.mark.parametrize("name", ["ECGAmplitude", "ecg_noise", "EKG"])
@pytest.mark.parametrize("clock", [at, lambda s: f"{at(s):%H:%M:%S}", int, lambda s: 1000 * s, lambda _: ""])
def test_a_summary_with_a_row_a_second_is_not_an_ecg(tmp_path, name, clock):
    rows = (f"{clock(s)},{58 + s // 5 % 4},{NOISE[s]},{TOTAL[s]}" for s in range(900))
    with pytest.raises(InputError, match="heart rate only"):
        open_recording(save(tmp_path, [f"Time,HR,{name},Load", *rows]))


def test_a_running_total_gives_no_rate(tmp_path):
    rows = (f"{value:.3f},{total}" for (_, value), total in zip(samples(), TOTAL, strict=False))
    with pytest.raises(InputError, match="--rate"):
        open_recording(save(tmp_path, ["ECG,Load", *rows]))
    with pytest.raises(InputError, match="no times"):
        open_oximetry(save(tmp_path, ["SpO2,Load", *(f"{96 - s // 30 % 5},{TOTAL[s]}" for s in range(900))]))


def test_a_time_column_in_an_unknown_language_still_gives_the_rate(tmp_path):
    rows = (f"{1000 * time_s:.0f},{value:.3f}" for time_s, value in samples(200))
    assert open_recording(save(tmp_path, ["amser,ECG", *rows])).sample_rate_hz == 200


def logged(stamped_hz, in_rows):
    """An ECG at 130 Hz and 63 beats a minute, whose logger stamps it at another rate."""
    ecg = [(at(row / stamped_hz), value) for row, (_, value) in enumerate(samples(130))]
    if not in_rows:
        return ["time,ecg,hr", *(f"{stamp},{value:.3f},63" for stamp, value in ecg)]
    pulses = (f"{at(second)},Heart Rate,{62 + second % 3}" for second in range(LENGTH_S))
    return ["time,source,value", *(f"{stamp},ECG,{value:.3f}" for stamp, value in ecg), *pulses]


@pytest.mark.parametrize("in_rows", [True, False])
@pytest.mark.parametrize("stamped_hz", [60, 100, 200, 250, 500, 1000])
def test_a_clock_that_the_files_own_heart_rate_contradicts(tmp_path, stamped_hz, in_rows):
    path = save(tmp_path, logged(stamped_hz, in_rows))
    (warning,) = open_recording(path).warnings
    assert float(warning.split()[-1].rstrip(".")) == pytest.approx(130, rel=0.05)
    corrected = open_recording(path, rate_hz=130)
    assert (corrected.duration_s, corrected.started_at, corrected.warnings) == (LENGTH_S, START, ())


@pytest.mark.parametrize("in_rows", [True, False])
def test_a_true_clock_is_not_doubted(tmp_path, in_rows):
    assert open_recording(save(tmp_path, logged(130, in_rows))).warnings == ()


_LISTS = {"rr": INTERVALS_MS.tolist(), "t": BEATS_S.tolist()}
_OBJECTS = [{"onset": 10 * n, "rr": rr} for n, rr in enumerate(INTERVALS_MS.tolist())]


@pytest.mark.parametrize("read", [open_recording, open_oximetry, read_scoring])
@pytest.mark.parametrize(
    "text",
    [
        *(json.dumps(_LISTS), json.dumps(_LISTS, indent=2), json.dumps(_LISTS, indent="\t")[:-99]),
        *(json.dumps(_OBJECTS, indent=1), "\n".join(map(json.dumps, _OBJECTS))),
        json.dumps(list(_LISTS.values()), indent=0),
    ],
    ids=["one line", "indented", "cut", "objects", "lines", "lists"],
)
def test_json_is_refused_as_json(tmp_path, text, read):
    with pytest.raises(InputError, match="is JSON"):
        read(save(tmp_path, [text], encoding="utf-8-sig"))


@pytest.mark.parametrize(
    "lines", [[json.dumps(_LISTS["rr"], indent=1)], ['{"device": "H10"}', *map(str, INTERVALS_MS)]]
)
def test_a_plain_list_and_a_heading_in_json_are_read(tmp_path, lines):
    assert beats_of(open_recording(save(tmp_path, lines))) == pytest.approx(BEATS_S)


def physiozoo(kind):
    channel = f"    - type:   {kind}\n      name:   interval\n      unit:   index\n      enable: yes"
    return f"---\nFs: {{}}\nIntegration_level: electrocardiogram\n\nChannels:\n\n{channel}\n\n---\n"


@pytest.mark.parametrize("rate_hz", [128, 500, 1024])
@pytest.mark.parametrize(
    ("header", "lists_beats"),
    [
        (physiozoo("peak"), True),
        (physiozoo("interval"), False),
        ("# R peaks as sample indices\n# fs = {}", True),
        ("Sample rate: {} Hz\nsample_index", True),
        ("Sample rate: {} Hz\nR_peak_index", True),
        ("Fs: {}\nUnits: samples", True),
        ("Fs: {}\nUnits: samples", False),
        ("# RR intervals in samples at {} Hz", False),
    ],
)
def test_a_header_that_gives_the_rate_and_counts_in_samples(tmp_path, header, lists_beats, rate_hz):
    indices = np.rint(BEATS_S * rate_hz).astype(int)
    lines = [header.format(rate_hz), *map(str, indices if lists_beats else np.diff(indices))]
    assert beats_of(open_recording(save(tmp_path, lines))) == pytest.approx(indices / rate_hz)


def test_a_count_of_samples_in_a_header_does_not_change_the_unit(tmp_path):
    lines = ["Fs: 500", "Length in samples: 143000", "rr", *map(str, INTERVALS_MS)]
    assert beats_of(open_recording(save(tmp_path, lines))) == pytest.approx(BEATS_S)


@pytest.mark.parametrize("key", ["NAME", "DEVICE"])
def test_suuntos_start_wins_over_other_times_in_its_header(tmp_path, key):
    lines = ["[HEADER]", f"{key}=18.03.2024 7:10:00", "STARTTIME=17.03.2024 23:59.45", "[CUSTOM1]"]
    assert open_recording(save(tmp_path, [*lines, *map(str, INTERVALS_MS)], "a.sdf")).started_at == START


@pytest.mark.parametrize(
    ("line", "doubts"), [("Length=00:15:00.0", 1), ("DURATION=900", 1), ("Length=0:04:46", 0)]
)
def test_intervals_that_cover_less_than_their_header_states_are_doubted(tmp_path, line, doubts):
    assert len(open_recording(save(tmp_path, [line, "rr", *map(str, INTERVALS_MS)])).warnings) == doubts
