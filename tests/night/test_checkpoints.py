from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor import EarlyVerdict, Epoch, InputError, Monitor, load_model
from monitor.events import SPO2, Beats, Checkpoint, Gap, SideSamples
from monitor.night import Heartbeats, NightRecord, analyze_blocks
from monitor.night.record import judge

DURATION_S, STEP_S = 3600, 10
LOST_S = range(1500, 1600)
TIMES_S = simulate_sleeper(DURATION_S, seed=2).beat_times_s
QUALITY = np.where(np.arange(len(TIMES_S)) % 41, 1.0, 0.2)
READINGS = (94 + 3 * np.sin(np.arange(2400) / 9)).round()  # The oximeter stops early.


def blocks(sides_from_s, from_s, to_s=DURATION_S):
    for start_s in range(int(sides_from_s) // STEP_S * STEP_S, to_s, STEP_S):
        end_s = start_s + STEP_S
        yield SideSamples(SPO2, 0.0, READINGS, 1.0).between(max(start_s, sides_from_s), end_s)
        if start_s >= from_s:
            own = slice(*TIMES_S.searchsorted([start_s, end_s]))
            yield Gap(STEP_S, "lead off") if start_s in LOST_S else Beats(TIMES_S[own], end_s, QUALITY[own])


def verdicts(monitor, stream, kind=Epoch):
    return [event for block in stream for event in monitor.feed(block) if isinstance(event, kind)]


@cache
def whole_night(recipe="rhythm"):
    return analyze_blocks(blocks(0, 0), None, load_model(recipe=recipe))


@pytest.mark.parametrize("recipe", ["rhythm", "paper"])
@pytest.mark.parametrize("at_s", [0, 100, 400, 1000, 1550, 1700, 2070, 3600])
def test_a_monitor_that_is_restored_gives_the_verdicts_of_an_unbroken_run(recipe, at_s):
    first, second = (Monitor(None, load_model(recipe=recipe), early=True) for _ in range(2))
    before, checkpoint = verdicts(first, blocks(0, 0, at_s)), first.checkpoint()
    second.restore(checkpoint)
    assert at_s - 600 < checkpoint.since_s <= second.time_s
    assert np.array_equal(second.checkpoint().values, checkpoint.values)
    after = verdicts(second, blocks(checkpoint.since_s, second.time_s))
    after += [event for event in second.finish() if isinstance(event, Epoch)]
    assert tuple(before + after) == whole_night(recipe).epochs


def test_epochs_that_await_their_verdict_get_their_early_one_again():
    first, second = Monitor(None, early=True), Monitor(None, early=True)
    pending = verdicts(first, blocks(0, 0, 1200), EarlyVerdict)[-7:]
    second.restore(first.checkpoint())
    again = verdicts(second, blocks(0, second.time_s, 1200), EarlyVerdict)
    assert [verdict.start_s for verdict in again] == list(range(990, 1200, 30))
    assert [verdict.score for verdict in again] == pytest.approx([one.score for one in pending], abs=0.15)


def test_a_checkpoint_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match="another model"):
        Monitor(None).restore(Monitor(None, load_model(recipe="paper")).checkpoint())
    begun = Monitor(None)
    begun.feed(Gap(1))
    with pytest.raises(InputError, match="has begun"):
        begun.restore(begun.checkpoint())
    with pytest.raises(InputError, match="damaged"):
        NightRecord(load_model()).carry_on(whole_night(), [], Checkpoint(0, np.zeros(3)))


@pytest.mark.parametrize("at_s", [0, 100, 900, 1550, 2200, 3600])
def test_a_record_carries_on_from_a_checkpoint_and_the_last_minutes(at_s):
    monitor, record, night = Monitor(None, labels=True), NightRecord(load_model()), whole_night()
    for block in blocks(0, 0, at_s):
        record.add(judge(monitor, block))
    checkpoint = record.checkpoint()
    assert checkpoint.since_s == max(at_s - 300, 0)

    tables = *night.heartbeats.tables(), night.heartbeats.label_rows()
    recent = (table[table[:, 0] >= checkpoint.since_s] for table in tables)
    runs = tuple(run.between(checkpoint.since_s, DURATION_S) for run in night.side_samples)
    stored = replace(night, heartbeats=Heartbeats.from_tables(*recent), side_samples=runs)
    record = NightRecord(load_model())
    record.carry_on(stored, night.epochs, checkpoint)
    assert night.oxygen.odi3 > 30
    assert record.summary() == night.summary
