"""A night whose list has doubled beats: its outcome and cautions, however it reaches the store."""

from datetime import timedelta

import numpy as np
import pytest

from monitor import analyze, analyze_beats
from monitor.analysis.stored import rescore
from monitor.app import analyze_night
from monitor.config import Settings
from monitor.evaluation.protocols.doubled_beats import with_splits, with_t_waves
from monitor.events import Beats, Closed, Epoch
from monitor.model import load_model
from monitor.night import analyze_blocks
from monitor.night.outcome import why_no_outcome
from monitor.store import Recorder, open_store
from tests.live.streams import follow
from tests.night.test_cautions import codes, sleeper
from tests.store.nights import EVENING, SETTINGS, entries, load, recording_of

LISTED_S = with_t_waves(sleeper(0.5, 1), 0.15)


def blocks_of(start_s, end_s, step_s=20):
    """Return the beats between two times, counted from the first, as a strap would send them."""
    times_s = LISTED_S - start_s
    ends_s = np.arange(step_s, end_s - start_s + 1, step_s, dtype=float)
    return [
        Beats(times_s[(times_s > until_s - step_s) & (times_s <= until_s)], until_s) for until_s in ends_s
    ]


def assert_same(night, expected):
    assert codes(night) == ["doubled_beats"]
    assert (night.cautions, night.doubled_beats) == (expected.cautions, expected.doubled_beats)
    np.testing.assert_array_equal(night.heartbeats.times_s, expected.heartbeats.times_s)
    assert [epoch.label for epoch in night.epochs] == [epoch.label for epoch in expected.epochs]


@pytest.mark.parametrize(("share", "outcome"), [(0, "unlikely"), (0.5, "likely")])
def test_doubled_beats_leave_the_outcome_and_the_heart_rate_as_they_were(share, outcome):
    true, night = analyze_beats(sleeper(share)), analyze_beats(with_t_waves(sleeper(share), 0.12))
    assert (night.screening, codes(night)) == (outcome, ["doubled_beats"])
    assert "(12%) seem to have been counted twice" in night.cautions[0].text
    assert night.rhythm.mean_hr_bpm == pytest.approx(true.rhythm.mean_hr_bpm, abs=0.1)


def test_a_healthy_night_from_a_strap_that_counts_t_waves_is_unlikely(recordings):
    night = analyze(recordings / "userfiles-4/doubled-c01-0.1.txt")
    assert (night.screening, codes(night)) == ("unlikely", ["doubled_beats"])


def test_extra_beats_that_may_be_the_hearts_own_stay_and_withhold_the_outcome():
    true_s = sleeper(0)
    extra_s = true_s[:-1:12] + 0.6
    night = analyze_beats(np.sort(np.concatenate([true_s, extra_s])))
    assert night.beats > len(true_s) + 0.9 * len(extra_s)
    assert (night.screening, night.ahi, why_no_outcome(night)) == (None, None, "poor_timing")
    assert "extra_beats" in codes(night)


def test_a_list_that_could_be_only_partly_mended_has_no_outcome():
    night = analyze_beats(with_splits(sleeper(0.5, 3), 0.3))
    assert (night.screening, codes(night)[-2:]) == (None, ["extra_beats", "doubled_beats"])


def test_a_live_night_is_mended_as_its_file_is_and_stays_so_when_rescored(clock):
    clock("2026-06-01 23:10")
    with Recorder(SETTINGS) as recorder:
        follow(blocks_of(0, 1200), recorder, recorder=recorder, clock=clock)
    live = load()[0]
    from_file = analyze_blocks([Beats(LISTED_S[LISTED_S <= 1200], live.duration_s)], None)
    assert_same(live, from_file)
    with open_store(SETTINGS) as store:
        rescore(store, 1, load_model())
    assert_same(load()[0], from_file)


def test_a_resumed_night_keeps_its_doubled_beats_and_its_verdicts(clock):
    for at, start_s, end_s in ("23:10", 0, 1820), ("23:41", 1860, 2460):
        clock(f"2026-06-01 {at}")
        with Recorder(SETTINGS) as recorder:
            seen = follow(blocks_of(start_s, end_s), recorder, recorder=recorder, clock=clock)
    night, new = load()[0], seen.of(Epoch)
    given = sum(len(block.times_s) for block in blocks_of(0, 1820) + blocks_of(1860, 2460))
    assert len(entries()) == 1
    assert night.beats + len(night.doubled_beats) == given
    assert seen.of(Closed)[0].summary.cautions[0].text.startswith(f"{len(night.doubled_beats)} beats (")
    whole = analyze_blocks(night.blocks(), None)
    assert [epoch.label for epoch in new] == [epoch.label for epoch in whole.epochs[-len(new) :]]


def test_joined_recordings_keep_their_doubled_beats():
    given = 0
    for start_s in 0, 1260:
        blocks = blocks_of(start_s, start_s + 1200)
        given += sum(len(block.times_s) for block in blocks)
        recording = recording_of(
            *blocks, name=f"{start_s}.txt", started_at=EVENING + timedelta(seconds=start_s)
        )
        analyze_night(recording, Settings(store=SETTINGS), save=True)
    night = load()[0]
    assert (len(entries()), codes(night)) == (1, ["doubled_beats"])
    assert night.beats + len(night.doubled_beats) == given
    assert len(night.doubled_beats) == pytest.approx(0.15 * night.beats, rel=0.15)
