import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.events import Samples
from monitor.store.stretches import (
    chunk_rows,
    decode_ecg,
    decode_table,
    encode_ecg,
    encode_table,
    packed,
    signal_stretch,
)
from tests.store.nights import counts


@given(st.lists(st.one_of(st.integers(-(2**52), 2**52), st.integers(-9, 9), st.just(np.nan)), min_size=1))
def test_whole_numbers_and_missing_samples_come_back_exactly(values):
    np.testing.assert_array_equal(decode_ecg(encode_ecg(np.array(values, float))), values)


@given(st.lists(st.floats(), min_size=1))
def test_any_floats_keep_their_number_and_which_are_missing(values):
    values = np.array(values)
    assert np.array_equal(np.isnan(decode_ecg(encode_ecg(values))), ~np.isfinite(values))


@pytest.mark.parametrize(("step", "offset"), [(0.005, -5.12), (1 / 3, 0.1), (2.2e-8, 0.0), (0.001, 900.0)])
def test_a_converters_steps_survive_any_gain_and_cost_no_more_room(step, offset):
    values = offset + step * counts(60)
    data = encode_ecg(values)
    assert np.abs(decode_ecg(data) - values).max() < 1e-6 * step
    assert len(data) < 1.01 * len(encode_ecg(counts(60)))


def test_filtered_samples_stay_far_inside_the_noise_even_beside_a_spike():
    values = np.sin(np.arange(8000) / 7.1)
    values[100] = 1e9
    assert np.abs(decode_ecg(encode_ecg(values)) - values).max() <= 2 / 16_384


@given(st.lists(st.tuples(st.floats(), st.floats()), min_size=1))
def test_tables_are_lossless(rows):
    np.testing.assert_array_equal(decode_table(encode_table(np.array(rows)), 2), rows)


def test_a_wandering_rate_moves_no_sample_by_a_millisecond_and_still_packs_well():
    rates_hz = 255 + np.cumsum(np.random.default_rng(0).normal(0, 0.002, 240))
    starts_s = np.concatenate([[0], np.cumsum(64 / rates_hz)])
    pieces = [
        signal_stretch(at, Samples(np.zeros(64), rate)) for at, rate in zip(starts_s, rates_hz, strict=False)
    ]
    chunks = list(packed(pieces))
    times_s = np.concatenate([c.start_s + np.arange(len(chunk_rows(c))) / c.rate_hz for c in chunks])
    assert np.abs(times_s[::64] - starts_s[:-1]).max() < 0.001
    assert len(chunks) < 10
