from dataclasses import replace

import numpy as np
import pytest

from monitor import analyze
from monitor.events import Gap, Link, Samples, Status
from monitor.hrv.assessability import TOO_SLOW
from monitor.night.excerpt import Excerpt
from monitor.night.live_status import LiveStatus
from monitor.night.strap_check import check_strap
from tests.store.nights import RATE_HZ, counts, judged, recording_of


def checked(night, epoch, still_s=1.0, **changes):
    """Check the strap as it was at the end of one of a night's epochs."""
    end_s, beats = epoch.start_s + epoch.duration_s, night.heartbeats
    so_far = beats.times_s < end_s
    beats = replace(beats, times_s=beats.times_s[so_far], quality=beats.quality[so_far])
    recent = Excerpt(None, epoch.start_s, end_s, (), beats, (), tuple(night.gaps), ())
    status = replace(Status(end_s, Link("live"), epoch.vitals), **changes)
    return check_strap(LiveStatus("strap", status), recent, still_s)


def test_each_fault_of_a_strap_is_told_apart():
    ecg = counts(400)[:19_500].copy()
    ecg[15_600:] += np.random.default_rng(0).normal(0, 500, 3900)
    night = judged(recording_of(Samples(ecg[:9100], RATE_HZ), Gap(5.0, "lost"), Samples(ecg[9750:], RATE_HZ)))
    assert [checked(night, epoch) for epoch in night.epochs[1:3]] == ["good", "patchy"]
    assert checked(night, night.epochs[4]) == "noisy"
    for changes, strap in [
        ({"still_s": None}, "checking"),
        ({"still_s": 7.0}, "late"),
        ({"lag_s": 20.0}, "late"),
        ({"link": Link("reconnecting")}, "unreached"),
        ({"link": Link("lead-off")}, "no contact"),
        ({"fault": "flat line"}, "no contact"),
        ({"fault": TOO_SLOW}, "heart"),
    ]:
        assert checked(night, night.epochs[1], **changes) == strap


@pytest.mark.parametrize("record", ["208", "232"])
def test_the_strap_is_seldom_blamed_for_wide_beats_or_pauses(recordings, record):
    night = analyze(recordings / "mitdb" / record)
    assert np.mean([checked(night, epoch) == "good" for epoch in night.epochs]) > 0.85


def test_electrode_motion_as_strong_as_the_ecg_is_never_good_enough(recordings):
    night = analyze(recordings / "nstdb" / "118e00")
    # The database adds the noise after five minutes, for two minutes in every four.
    noisy = [epoch for epoch in night.epochs[10:60] if (epoch.start_s - 300) % 240 < 120]
    assert {checked(night, epoch) for epoch in noisy} == {"noisy"}
    assert {checked(night, epoch) for epoch in night.epochs[1:9]} == {"good"}
