"""False beats in a list are taken out, and the heart's own beats are not."""

import numpy as np
import pytest

from monitor import Monitor
from monitor.evaluation.datasets.databases import apnea_ecg
from monitor.evaluation.protocols.doubled_beats import with_splits, with_t_waves
from monitor.events import Beat, Beats, DoubledBeat, Epoch, Gap
from monitor.hrv.doubled_beats import DoubledBeatFilter
from tests.hrv.rhythms import sinus

TRUE_S = sinus(900)
DOUBLED_S = with_t_waves(TRUE_S, 0.15)
RNG = np.random.default_rng(0)


def sifted(times_s, quality=1.0):
    doubles = DoubledBeatFilter()
    kept_s, _ = doubles.feed(times_s, np.full(len(times_s), quality), times_s[-1])
    return np.concatenate([kept_s, doubles.interrupt()[0]])


def events_of(blocks, labels=True):
    monitor = Monitor(None, labels=labels)
    return [event for block in blocks for event in monitor.feed(block)] + monitor.finish()


def times_of(events, kind):
    return [event.time_s for event in events if isinstance(event, kind)]


@pytest.mark.parametrize("add", [with_t_waves, with_splits])
@pytest.mark.parametrize("share", [0.05, 0.2])
def test_false_beats_are_taken_out_and_true_ones_stay(add, share):
    true_s = sinus(7200)
    listed_s = add(true_s, share)
    kept_s = sifted(listed_s)
    assert np.isin(true_s, kept_s).mean() > 0.999
    assert (~np.isin(kept_s, true_s)).sum() < 0.15 * (len(listed_s) - len(true_s))


RHYTHMS = {
    "early beats": [1.0, 1.0, 1.0, 1.0, 0.45, 1.55] * 100,
    "early atrial beats": [1.0, 1.0, 1.0, 1.0, 0.5, 1.1] * 100,
    "bigeminy": [0.45, 1.2] * 300,
    "couplets": [0.9, 0.9, 0.9, 0.45, 0.4, 1.3] * 100,
    "fibrillation": RNG.uniform(0.35, 1.1, 3000),
    "fast fibrillation": RNG.uniform(0.3, 0.6, 3000),
    "sudden tachycardia": [1.0] * 20 + [0.5] * 600,
    "lost beats": ([0.7] * 50 + [1.4] * 3) * 10,
}


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_the_hearts_own_rhythm_passes_unchanged(rhythm):
    times_s = np.cumsum([1.0] * 20 + list(RHYTHMS[rhythm]))
    np.testing.assert_array_equal(sifted(times_s), times_s)


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_the_hearts_own_rhythm_prevails_within_a_minute_of_doubled_beats(rhythm):
    own_s = DOUBLED_S[-1] + np.cumsum([1.0] * 5 + list(RHYTHMS[rhythm]))
    lost_s = np.setdiff1d(own_s, sifted(np.concatenate([DOUBLED_S, own_s])))
    assert (lost_s < own_s[0] + 60).all()


def test_real_early_beats_bigeminy_and_fibrillation_stay(recordings):
    wfdb = pytest.importorskip("wfdb")
    beats = lost = 0
    for name in ("106", "119", "200", "201", "203", "207", "208", "209", "210", "221", "222", "232", "233"):
        notes = wfdb.rdann(str(recordings / "mitdb" / name), "atr")
        times_s = notes.sample[np.isin(notes.symbol, list("NLRAaJSVFejE"))] / notes.fs
        beats, lost = beats + len(times_s), lost + len(times_s) - len(sifted(times_s))
    assert beats > 30_000
    assert lost <= 3


def test_the_t_waves_in_a_real_list_are_taken_out(recordings):
    """The program that found b02's beats counted many of its T waves, a quarter of a second late."""
    (night,) = apnea_ecg(recordings, lambda name: name == "b02")
    before, after = ((np.diff(one) < 0.3).sum() for one in (night.beat_times_s, sifted(night.beat_times_s)))
    assert before > 500
    assert after < before / 5


def test_beats_that_were_graded_or_labelled_from_an_ecg_all_stay():
    np.testing.assert_array_equal(sifted(DOUBLED_S, quality=0.9), DOUBLED_S)
    labelled = Beats(DOUBLED_S, 900.0, label_codes=np.zeros((3, len(DOUBLED_S))))
    assert times_of(events_of([labelled]), Beat) == DOUBLED_S.tolist()


def test_the_events_are_the_same_beat_by_beat_as_in_one_block():
    whole = events_of([Beats(DOUBLED_S, DOUBLED_S[-1])])
    single = events_of(Beats(np.array([time_s]), time_s) for time_s in DOUBLED_S)
    kinds = (Beat, DoubledBeat, Epoch)
    assert [one for one in single if isinstance(one, kinds)] == [
        one for one in whole if isinstance(one, kinds)
    ]
    assert sorted(times_of(whole, Beat | DoubledBeat)) == DOUBLED_S.tolist()
    assert len(times_of(whole, DoubledBeat)) > 100


@pytest.mark.parametrize("then", [[], [Gap(5.0)], [Beats(np.empty(0), 910.0)]], ids=["end", "gap", "silence"])
def test_a_beat_that_waits_to_be_decided_is_not_lost(then):
    times_s = np.append(DOUBLED_S, DOUBLED_S[-1] + [1.0, 1.3])
    monitor = Monitor(None)
    assert times_of(monitor.feed_beats(times_s), Beat)[-1] == times_s[-2]
    assert times_of(monitor.feed(then[0]) if then else monitor.finish(), Beat) == [times_s[-1]]


def test_a_monitor_without_labels_mends_but_gives_no_new_kind_of_event():
    events = events_of([Beats(DOUBLED_S, 900.0)], labels=False)
    assert {type(event) for event in events} == {Beat, Epoch}
    assert len(times_of(events, Beat)) < len(TRUE_S) + 10
