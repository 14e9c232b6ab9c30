import numpy as np
import pytest

from monitor.errors import InputError
from monitor.events import Gap
from monitor.formats import open_recording
from monitor.formats.text import table
from tests.formats.made import LENGTH_S, R_WAVES_S, ecg_mv, r_waves_of, samples, save, signal_of

YEAR_S = 365 * 86400


def opened(folder, rows):
    return open_recording(save(folder, ["time (s),ecg", *(f"{t:.4f},{v:.3f}" for t, v in rows)]))


def with_times(change):
    return [(change(index, time_s), value) for index, (time_s, value) in enumerate(samples())]


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda i, t: i // 73 * 73 / 130, id="one stamp a packet"),
        pytest.param(lambda i, t: int(t), id="whole seconds"),
        pytest.param(lambda i, t: i // 73 * 73 / 130 + i % 73 / 5000, id="stamped in bursts"),
        pytest.param(lambda i, t: t + (i * 7919 % 31) / 1000, id="jitter"),
        pytest.param(lambda i, t: t + 9 * YEAR_S * (i == 2000), id="a stray years ahead"),
        pytest.param(lambda i, t: t + 3600 * (i == 2000), id="a stray an hour ahead"),
        pytest.param(lambda i, t: t + 1e9 * (i != 0), id="a stray first row"),
        pytest.param(lambda i, t: t + 3600 * (i == 5199), id="a stray last row"),
        pytest.param(lambda i, t: t + 500 * (i < 2500), id="a clock that resets"),
        pytest.param(lambda i, t: t + 20 * YEAR_S * (i > 2500), id="a clock that is set"),
    ],
)
def test_faulty_timestamps_leave_the_intervals_as_they_were(tmp_path, change):
    recording = opened(tmp_path, with_times(change))
    assert np.diff(r_waves_of(recording)) == pytest.approx(np.diff(R_WAVES_S), abs=0.016)
    assert recording.duration_s == pytest.approx(LENGTH_S, abs=0.1)


def test_uneven_sampling_is_put_on_an_even_grid(tmp_path):
    steps_s = np.linspace(0.007, 0.013, 4000) * np.random.default_rng(0).uniform(0.7, 1.3, 4000)
    times_s = np.cumsum(steps_s) - steps_s[0]
    recording = opened(tmp_path, zip(times_s, ecg_mv(times_s), strict=True))
    assert r_waves_of(recording) == pytest.approx(R_WAVES_S, abs=0.02)


def test_a_repeated_packet_and_a_repeated_row_are_read_once(tmp_path):
    rows = samples()
    recording = opened(tmp_path, rows[:1000] + rows[927:3000] + rows[2999:])
    assert r_waves_of(recording) == pytest.approx(R_WAVES_S, abs=0.005)


@pytest.mark.parametrize("frame", [5, 73, 400])
@pytest.mark.parametrize("chunk_bytes", [3001, 1 << 20])
def test_swapped_frames_are_put_back_in_order(tmp_path, monkeypatch, frame, chunk_bytes):
    monkeypatch.setattr(table, "CHUNK_BYTES", chunk_bytes)
    rows = samples()
    middle, end = 2000 + frame, 2000 + 2 * frame
    recording = opened(tmp_path, rows[:2000] + rows[middle:end] + rows[2000:middle] + rows[end:])
    assert signal_of(recording) == pytest.approx([value for _, value in rows], abs=0.001)
    assert "1 frame put back in order, no start time" in recording.describe()


def test_a_boards_wrapped_clock_is_no_jump(tmp_path):
    rows = [f"{(50_000 + 10 * n) % 2**16},{value:.3f}" for n, (_, value) in enumerate(samples(100))]
    recording = open_recording(save(tmp_path, ["millis,ecg", *rows]))
    assert r_waves_of(recording) == pytest.approx(R_WAVES_S, abs=0.006)
    assert "jump" not in recording.describe()


def test_a_dropout_stays_a_gap(tmp_path):
    recording = opened(tmp_path, with_times(lambda i, t: t + 7200 * (t >= 20)))
    assert [block.duration_s for block in recording.blocks() if isinstance(block, Gap)] == pytest.approx(
        [7200]
    )
    assert "1 gap of 2.0 h" in recording.describe()


def test_a_clock_jump_is_reported(tmp_path):
    assert (
        "1 clock jump closed up"
        in opened(tmp_path, with_times(lambda i, t: t + YEAR_S * (t > 20))).describe()
    )


def test_gaps_cannot_add_up_to_years(tmp_path):
    with pytest.raises(InputError, match="over 60 days"):
        opened(tmp_path, with_times(lambda i, t: t + 86400 * (i // 20)))


def test_a_long_file_is_read_in_blocks_with_the_same_result(tmp_path, monkeypatch):
    rows = with_times(lambda i, t: t + 5 * (t > 30) + YEAR_S * (i == 3000))
    whole = signal_of(opened(tmp_path, rows))
    monkeypatch.setattr(table, "CHUNK_BYTES", 3001)
    monkeypatch.setattr(table, "SURVEY_ROWS", 1500)
    recording = opened(tmp_path, rows)
    assert recording.duration_s is None
    assert len(list(recording.blocks())) > 10
    assert signal_of(recording) == pytest.approx(whole, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("heading", [[], ["time,ecg"]])
@pytest.mark.parametrize("given_hz", [50, 70, 200, 1000])
def test_timestamps_with_no_unit_correct_a_wrong_rate(tmp_path, heading, given_hz):
    rows = [f"{10 * n},{value:.3f}" for n, (_, value) in enumerate(samples(100))]
    recording = open_recording(save(tmp_path, heading + rows), rate_hz=given_hz)
    assert r_waves_of(recording) == pytest.approx(R_WAVES_S, abs=0.006)
    (warning,) = recording.warnings
    assert f"100 rows a second, against {given_hz} Hz as given. It is read at 100 Hz" in warning


def test_a_count_of_ticks_does_not_overrule_a_rate_that_the_heart_bears_out(tmp_path):
    rows = [f"{2 * n},{value:.3f}" for n, (_, value) in enumerate(samples(130))]
    recording = open_recording(save(tmp_path, rows), rate_hz=130)
    assert r_waves_of(recording) == pytest.approx(R_WAVES_S, abs=0.006)


def test_a_given_rate_does_not_hide_that_a_file_is_sampled_too_slowly(tmp_path):
    path = save(tmp_path, ["time (s),ecg", *(f"{t:.4f},{v:.3f}" for t, v in samples(45))])
    with pytest.raises(InputError, match="sampled at 45 Hz"):
        open_recording(path, rate_hz=100)
