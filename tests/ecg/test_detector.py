import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.ecg import MAX_LATENCY_S, MAX_RATE_HZ, MIN_RATE_HZ, BeatDetector, detect_beats
from monitor.errors import InputError
from tests.ecg.signals import RATE_HZ, assert_beats, draw, during, noise, rhythm

BEATS_S = rhythm(30)
ECG = draw(BEATS_S, 30)


def troubled_ecg(rate_hz):
    """Return an ECG that needs every rule of the detector: search-back, a gap, noise and learning afresh."""
    beats_s = rhythm(70)
    ecg = draw(beats_s, 70, rate_hz, R=(0, 0.011, np.where(np.arange(len(beats_s)) % 7 == 6, 0.15, 1)))
    ecg[during(15, 19, rate_hz)] = np.nan
    ecg[during(25, 35, rate_hz)] += 0.25 * noise(70, rate_hz, seed=1)[during(25, 35, rate_hz)]
    ecg[during(50, 70, rate_hz)] *= 0.05
    ecg[::997] = np.nan
    return ecg


TROUBLED = {rate_hz: troubled_ecg(rate_hz) for rate_hz in (50, 130.1, 360, 1000)}


@pytest.mark.parametrize("rate_hz", [81, 100, 125, 130.146, 256, 360, 513.625, 1000, 2048, MAX_RATE_HZ])
def test_every_beat_is_timed_between_samples_at_any_rate(rate_hz):
    found_s = detect_beats(draw(BEATS_S, 30, rate_hz), rate_hz)
    assert_beats(found_s, BEATS_S)
    assert np.std(found_s - BEATS_S) < 0.0005


def test_the_lowest_rate_still_finds_every_beat():
    assert_beats(detect_beats(draw(BEATS_S, 30, MIN_RATE_HZ), MIN_RATE_HZ), BEATS_S, within_s=0.01)


@pytest.mark.parametrize("bpm", [30, 40, 90, 150, 200])
@pytest.mark.parametrize("first_s", [0.1, 0.7])
def test_slow_and_fast_hearts_are_followed_from_their_first_beat(bpm, first_s):
    beats_s = rhythm(30, bpm, first_s)
    ecg = draw(beats_s, 30, T=(0.27 * (60 / bpm) ** 0.5, 0.04, 0.25))
    found_s = detect_beats(ecg, RATE_HZ)
    # At 30 a minute the first beat is too old to report by the time that the second confirms it.
    assert_beats(found_s, beats_s[1:] if bpm == 30 else beats_s)


def test_two_beats_are_enough():
    assert_beats(detect_beats(ECG[during(0, 1.7)], RATE_HZ), BEATS_S[:2])


@pytest.mark.parametrize(
    ("gain", "offset"), [(1e-9, 0), (1e-3, 1.65), (200, 512), (1e3, -(2**23)), (1e12, 0)]
)
def test_unit_and_offset_do_not_matter(gain, offset):
    assert_beats(detect_beats(ECG * gain + offset, RATE_HZ), detect_beats(ECG, RATE_HZ), within_s=1e-5)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        lambda counts: counts.astype(np.uint16),
        lambda counts: counts.astype(">f4"),
        lambda counts: counts[:, None],
        lambda counts: np.column_stack([counts, counts])[:, 1],
        lambda counts: np.frombuffer(counts.tobytes()),
        lambda counts: [None, *counts[1:]],
        lambda counts: np.ma.masked_greater(np.where(np.arange(len(counts)) == 250, 9e9, counts), 1e9),
    ],
)
def test_any_sequence_of_numbers_is_taken(convert):
    assert_beats(detect_beats(convert(np.rint(ECG * 200 + 512)), RATE_HZ), BEATS_S)


@pytest.mark.parametrize("ecg", [[], [1.0], np.zeros(10), np.full(5000, np.nan), np.full(5000, np.inf)])
def test_nothing_in_gives_nothing_out(ecg):
    assert detect_beats(ecg, RATE_HZ).shape == (0,)


@pytest.mark.parametrize("rate_hz", [0, -250, 49, 1e6, np.nan, np.inf, None, "fast"])
def test_a_bad_rate_is_refused(rate_hz):
    with pytest.raises(InputError, match="sample rate"):
        BeatDetector(rate_hz)


@pytest.mark.parametrize("block", [np.zeros((9, 2)), 1.0, None, "ecg", ["a"], [1j], [[1], [1, 2]], {"a": 1}])
def test_a_bad_block_is_refused_and_changes_nothing(block):
    detector = BeatDetector(RATE_HZ)
    before_s = detector.feed(ECG[:3000])
    with pytest.raises(InputError, match="ECG samples"):
        detector.feed(block)
    assert_beats(np.concatenate([before_s, detector.feed(ECG[3000:]), detector.finish()]), BEATS_S)


@given(st.sampled_from(sorted(TROUBLED)), st.lists(st.integers(0, 5000), max_size=8), st.integers(20, 900))
def test_block_size_never_changes_a_beat(rate_hz, sizes, last_size):
    ecg, detector = TROUBLED[rate_hz], BeatDetector(rate_hz)
    blocks = np.split(ecg, np.cumsum(np.resize([*sizes, last_size], 3000)))
    found_s = np.concatenate([*map(detector.feed, blocks), detector.finish()])
    assert len(found_s) > 55
    assert np.array_equal(found_s, detect_beats(ecg, rate_hz))


@pytest.mark.parametrize("rate_hz", [50, 360])
def test_sample_by_sample_beats_come_in_order_and_on_time(rate_hz):
    ecg, detector = TROUBLED[rate_hz], BeatDetector(rate_hz)
    reports = [
        (beat_s, (i + 1) / rate_hz) for i in range(len(ecg)) for beat_s in detector.feed(ecg[i : i + 1])
    ]
    found_s, reported_s = np.transpose(reports)
    assert np.array_equal([*found_s, *detector.finish()], detect_beats(ecg, rate_hz))
    assert np.diff(found_s).min() >= 0.2
    assert np.median(reported_s - found_s) < 0.5
    assert 1 < (reported_s - found_s).max() <= MAX_LATENCY_S


def test_a_faint_rhythm_is_found_on_time_whatever_the_blocks():
    ecg, detector = ECG + 0.35 * noise(30, seed=1), BeatDetector(RATE_HZ)
    reports = [(beat_s, i + 1) for i in range(len(ecg)) for beat_s in detector.feed(ecg[i : i + 1])]
    found_s, samples = np.transpose(reports)
    assert len(found_s) > 20
    assert np.array_equal([*found_s, *detector.finish()], detect_beats(ecg, RATE_HZ))
    assert (samples / RATE_HZ - found_s).max() <= MAX_LATENCY_S


@given(st.lists(st.tuples(st.integers(0, 10 * RATE_HZ), st.integers(1, 30), st.floats()), max_size=8))
def test_no_values_at_all_can_blind_it_for_long(damage):
    ecg = ECG.copy()
    for first, count, value in damage:
        ecg[first : first + count] = value
    found_s = detect_beats(ecg, RATE_HZ)
    assert_beats(found_s[found_s > 15], BEATS_S[BEATS_S > 15])
