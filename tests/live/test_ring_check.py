import numpy as np
import pytest

from monitor.config import Settings
from monitor.evaluation.protocols.pulse_pairings import ring_pulse
from monitor.events import SPO2, Beats, Link
from monitor.formats import read_beat_annotations
from monitor.live import Plan
from monitor.live.bed import Bed
from monitor.model import load_model
from monitor.night.cautions import OTHER_RING, UNCHECKED_RING

SECONDS = 2400


@pytest.fixture
def beats(recordings):
    return lambda name: read_beat_annotations(recordings / "apnea-ecg" / name, "qrs")


def followed(times_s, pulse_bpm, **plan):
    """The last status of a strap and a ring, each of which sends every second."""
    bed = Bed(
        "strap", Plan("test", Settings(), lambda _: load_model(), oximeter=lambda: Link("live"), **plan)
    )
    for now_s in range(1, SECONDS + 1):
        block = Beats(times_s[slice(*times_s.searchsorted([now_s - 1, now_s]))], now_s)
        bed.take(block, now_s, bed.open_night(block, now_s) if bed.needs_night(block) else None)
        bed.take_reading(SPO2, 96 - 6 * (now_s % 60 < 15), now_s, pulse_bpm[now_s])
    return bed.close()[-2]


# The beats of c01 begin with twenty noisy minutes, which may cost a few readings.
@pytest.mark.parametrize(
    ("name", "minutes"), [("a03", pytest.approx(40, abs=0.02)), ("c01", pytest.approx(39, abs=1))]
)
def test_the_sleepers_own_ring_counts_and_leaves_no_caution(beats, name, minutes):
    status = followed(beats(name), ring_pulse(beats(name), 0))
    assert (status.summary.oxygen.measured_min, status.summary.cautions) == (minutes, ())


@pytest.mark.parametrize("finger", ["a partner's", "a partner's at the same rate", "stuck"])
def test_any_other_is_dropped_before_it_gives_an_index_and_the_night_says_so(beats, finger):
    own, other = (ring_pulse(beats(name), 0)[: SECONDS + 1] for name in ("a03", "a05"))
    level = np.median(own[:600])
    pulses = {"a partner's": other, "stuck": np.full(len(own), level)}
    status = followed(beats("a03"), pulses.get(finger, other - np.median(other[:600]) + level))
    assert (status.summary.oxygen.odi3, status.summary.cautions) == (None, (OTHER_RING,))
    assert (status.spo2, status.oximeter.state) == (None, "silent")


def test_a_ring_that_is_insisted_on_or_gives_no_pulse_counts_with_a_caution(beats):
    insisted = followed(beats("a03"), ring_pulse(beats("a05"), 0), insists_on_oximeter=True).summary
    unchecked = followed(beats("a03"), np.full(SECONDS + 1, np.nan)).summary
    assert (insisted.cautions, unchecked.cautions) == ((OTHER_RING,), (UNCHECKED_RING,))
    assert insisted.oxygen.odi4 == unchecked.oxygen.odi4 == pytest.approx(60, abs=2)
