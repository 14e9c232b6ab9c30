import numpy as np
import pytest

from monitor.events import Beats, Gap, Samples
from monitor.methods import delineation
from monitor.methods.series import ecg_sections
from tests.methods.nights import drawn_ecg, reader

BEATS_S = np.arange(1.0, 700)


@pytest.mark.parametrize(("t_wave", "t_peak_s"), [(0.3, 0.26), (-0.3, 0.26), (0.2, 0.36)])
def test_waves_are_found_where_they_were_drawn(t_wave, t_peak_s):
    ecg = drawn_ecg(BEATS_S[:20], t_wave=t_wave, t_peak_s=t_peak_s)
    waves = delineation.delineate(ecg, (BEATS_S[:20] * 250).astype(int) + 5)
    assert waves.peak / 250 == pytest.approx(BEATS_S[:20])
    assert waves.onset / 250 == pytest.approx(BEATS_S[:20] - 0.04, abs=0.012)
    assert waves.t_end / 250 == pytest.approx(BEATS_S[:20] + t_peak_s + 0.08, abs=0.02)


@pytest.mark.parametrize(("rate_hz", "sign"), [(250, 1), (250, -1), (1000, 1)])
def test_areas_are_those_of_the_triangles_on_any_baseline(rate_hz, sign):
    ecg = sign * drawn_ecg(BEATS_S, rate_hz) + 3
    r_area, qrst_area, rr_area = delineation.beat_areas(reader(ecg, rate_hz), BEATS_S)
    assert r_area == pytest.approx(0.04, rel=0.03)
    assert qrst_area == pytest.approx(0.04 + 0.3 * 0.08, rel=0.03)
    assert rr_area[1:] == pytest.approx(0.04 + 0.3 * 0.08, rel=0.03)
    assert np.isnan(rr_area[0])


def test_beats_keep_their_time_across_a_gap_and_a_stretch_with_no_ecg():
    ecg = drawn_ecg(BEATS_S[:59])
    blocks = [Samples(ecg, 250), Gap(40), Beats(np.arange(101.0, 120), 120), Samples(2 * ecg, 250)]
    r_area = delineation.beat_areas(lambda: iter(blocks), np.array([30.0, 110, 150]))[0]
    assert r_area == pytest.approx([0.04, np.nan, 0.08], rel=0.03, nan_ok=True)


@pytest.mark.parametrize("block", [977, 10**7])
def test_each_moment_belongs_to_one_section_of_bounded_size(block):
    sections = list(ecg_sections(reader(drawn_ecg(BEATS_S), block=block)()))
    assert (sum(section.owns(np.arange(0, 700, 0.25)) for section in sections) == 1).all()
    assert max(len(section.values) for section in sections) < 310 * 250
