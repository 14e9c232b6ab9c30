from dataclasses import replace
from datetime import datetime, time

import numpy as np
import pandas
import pytest
from matplotlib import pyplot

import monitor
from firmware_sim.sleeper import simulate_sleeper
from monitor.events import Caution
from tests.store.nights import RATE_HZ, counts

BEATS_S = simulate_sleeper(600, 0).beat_times_s


@pytest.fixture(scope="module")
def ecg():
    return counts(300)  # Around 2048, which is also the size of an interval in milliseconds.


@pytest.fixture(scope="module")
def night(ecg):
    return monitor.analyze(np.append(ecg, np.full(round(60 * RATE_HZ), np.nan)), rate_hz=RATE_HZ)


def test_an_array_a_list_and_a_series_are_judged_as_their_file_is(ecg):
    np.savetxt("night.csv", ecg, fmt="%d")
    expected = monitor.analyze(path="night.csv", rate_hz=RATE_HZ)
    assert expected.assessed_min == 5
    for samples in ecg.astype(np.int16), ecg.tolist(), pandas.Series(ecg, index=-ecg), ecg[:, None]:
        assert monitor.analyze(samples, rate_hz=RATE_HZ).epochs == expected.epochs
    start = datetime(2026, 3, 14, 23)
    assert monitor.analyze(ecg, rate_hz=RATE_HZ, started_at=start).started_at == start


@pytest.mark.parametrize(
    ("samples", "keywords", "message"),
    [
        (np.zeros(999), {"rate_hz": None}, "needs its sample rate"),
        (np.zeros(999), {"rate_hz": 4}, "needs 50 to 20000 Hz"),
        (np.zeros((999, 2)), {}, r"shape \(999, 2\)"),
        ([[1, 2], [3]], {}, "must be numbers"),
        (["a.edf", "b.edf"], {}, "must be numbers"),
        ([], {}, "is empty"),
        (BEATS_S, {}, "looks like beat times.*analyze_beats"),
        (np.diff(BEATS_S), {"rate_hz": None}, "looks like RR intervals"),
        (1000 * np.diff(BEATS_S), {}, "looks like RR intervals"),
        (np.zeros(999), {"kind": "intervals"}, "analyze_beats"),
        (np.zeros(999), {"channel": 2}, "no channels"),
        (np.zeros(999), {"started_at": time(23)}, "as a datetime"),
    ],
)
def test_what_is_not_one_ecg_lead_is_refused(samples, keywords, message):
    with pytest.raises(monitor.InputError, match=message):
        monitor.analyze(samples, **{"rate_hz": 250, **keywords})


def test_an_epoch_and_the_frame_have_the_fields_of_the_json(night):
    frame = night.to_frame()
    for epoch, (_, row) in zip(night.epochs, frame.iterrows(), strict=True):
        fields = pytest.approx(epoch.as_json(), abs=0.051)
        assert {name: getattr(epoch, name) for name in epoch.as_json()} == fields
        assert {name: None if pandas.isna(cell) else cell for name, cell in row.items()} == fields
    assert frame.lowest_spo2.dtype == float


def test_the_repr_is_one_line_with_the_cautions(night):
    assert repr(
        replace(night, ahi=21.04, screening="likely", apnea_min=2, cautions=(Caution("file", "…"),))
    ) == ("<Night of 6 min, 5 assessed and 2 in apnea: screening='likely', ahi=21.0, cautions=['file']>")


def test_the_plot_shows_unknown_time_and_any_oxygen(night):
    nights = night, monitor.analyze_beats(BEATS_S, np.full(600, 96.0)), monitor.analyze_beats([])
    plain, with_oxygen, empty = (each.plot().axes for each in nights)
    pyplot.close("all")
    unknown = next(patch for patch in plain[0].patches if patch.get_label() == "unknown")
    assert unknown.get_data().values.tolist() == [0] * 10 + [1] * 2
    assert (len(plain), len(empty), np.nanmax(with_oxygen[3].lines[0].get_ydata())) == (3, 3, 96)
