"""Random uploads, notes, marks, rings, trims, moves, splits, joins and merges, on a real store."""

import json
import logging
import tempfile
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from firmware_sim.sleeper import simulate_sleeper
from monitor.app import analyze_night
from monitor.app.nights.exports import write_export
from monitor.app.nights.joining import join_again, join_halves, same_night
from monitor.app.nights.rescoring import set_oximeter
from monitor.app.nights.splitting import split_at, undo_join
from monitor.app.people.subjects import move_night, rename_subject
from monitor.channels.oxygen import night_readings
from monitor.config import Settings, StoreSettings
from monitor.errors import InputError
from monitor.evaluation.protocols.pulse_pairings import ring_pulse
from monitor.events import Beats, Mark
from monitor.model import load_model
from monitor.night.cautions import OXIMETER, has_caution
from monitor.store import open_store
from tests.formats.made import ring_file
from tests.store.nights import recording_of

BEDTIME = datetime(2024, 3, 18, 23)
NIGHT_S, FILE_S = 7200, 2100
STARTS_S = (0, 1500.4, 2407.3, 4800)  # The second file overlaps the first and the third.
SUBJECTS = ("Sam", "Alex")
SPO2_OF_HEART = (97, 93)  # So that a reading tells whose ring it came from.

hearts, picks, shares = st.sampled_from([0, 1]), st.integers(0, 11), st.sampled_from([0.2, 0.45, 0.7])


@cache
def beats_s(heart):
    """Only one has apnea. Two simulated apneas cycle so alike that they can pass for one heart."""
    return simulate_sleeper(NIGHT_S, heart, apnea_share=0.5 * heart).beat_times_s


def recording(heart, start_s):
    times_s = beats_s(heart)[slice(*beats_s(heart).searchsorted([start_s, start_s + FILE_S]))] - start_s
    started_at = BEDTIME + timedelta(seconds=start_s)
    return recording_of(Beats(times_s, FILE_S), name=f"{heart} at {start_s:.0f}.txt", started_at=started_at)


def ring(heart, name):
    pulse_bpm = ring_pulse(beats_s(heart), seed=0)[::4]
    return ring_file(name, BEDTIME, np.full(len(pulse_bpm), SPO2_OF_HEART[heart]), pulse_bpm)


def clock(entry, share):
    return f"{entry.whole.started_at + timedelta(seconds=share * entry.whole.summary.duration_s):%H:%M}"


class Mending(RuleBasedStateMachine):
    """Each rule makes a step, undoes it, checks that the exports are as before, and makes it again."""

    def __init__(self):
        super().__init__()
        self.settings = Settings(store=StoreSettings(tempfile.mkdtemp(dir=".")))
        self.opened = open_store(self.settings.store)
        self.store, self.model = self.opened.__enter__(), load_model()
        self.typed, self.numbers = set(), count()

    def teardown(self):
        self.opened.__exit__(None, None, None)

    def night(self, pick):
        entries = self.store.entries()
        return entries[pick % len(entries)]

    def new_text(self, kind):
        self.typed.add(text := f"{kind}{next(self.numbers)}")
        return text

    def exports(self):
        """Every night's JSON export, to three decimals, without its id or the order of its note's phrases."""
        found = []
        for entry in self.store.entries():
            write_export(self.store, entry, "json", None, path := Path("night.json"))
            night = json.loads(path.read_text(), parse_float=lambda text: round(float(text) + 1e-7, 3))
            found.append(night | {"id": 0, "note": sorted(night["note"].split("; "))})
        return sorted(found, key=lambda night: (night["subject"], night["started_at"], night["source"]))

    def undoable(self, step, undo):
        before = self.exports()
        try:
            done = step()
        except InputError:
            assert self.exports() == before
            return None
        if undo(done) is not NotImplemented:
            after = self.exports()
            assert len(after) == len(before)
            for was, now in zip(before, after, strict=True):
                assert now == was, [name for name in now if now[name] != was[name]]
            step()
        return done

    def found(self, entry):
        """The night that now holds an entry's first recording, whatever its id has become."""
        return next(
            one
            for one in self.store.entries(entry.subject)
            if (one.source, one.whole.started_at) == (entry.source, entry.whole.started_at)
        ).id

    def take_out(self, night_id, name):
        return undo_join(self.store, self.settings.store, night_id, self.model, name)[-1]

    def save(self, subject, heart, start_s):
        return analyze_night(recording(heart, start_s), replace(self.settings, subject=subject), save=True)[1]

    @initialize(files=st.lists(st.tuples(hearts, st.sampled_from(STARTS_S)), min_size=2, max_size=3))
    def begin(self, files):
        for file in files:
            self.save("Sam", *file)

    @rule(subject=st.sampled_from(SUBJECTS), heart=hearts, start_s=st.sampled_from(STARTS_S))
    def upload(self, subject, heart, start_s):
        name, before = recording(heart, start_s).name, self.store.entries(subject)

        def undo(night_id):
            if any(name in entry.source for entry in before):
                return NotImplemented  # A file that was there already.
            if len(self.store.entries(subject)) < len(before):
                return NotImplemented  # It bridged two nights.
            is_joined = self.store.parts(night_id)
            return self.store.delete_nights([self.take_out(night_id, name) if is_joined else night_id])

        self.undoable(lambda: self.save(subject, heart, start_s), undo)

    @rule(pick=picks, share=shares)
    def note_tag_and_mark(self, pick, share):
        entry = self.night(pick)
        self.store.set_note(entry.id, "; ".join(filter(None, [entry.note, self.new_text("note")])))
        self.store.add_tags(entry.id, [self.new_text("tag")])
        self.store.add_mark(entry.id, Mark(round(share * entry.summary.duration_s), self.new_text("mark")))

    @rule(pick=picks)
    def exclude(self, pick):
        self.store.set_excluded(self.night(pick).id, True)

    @rule(pick=picks, heart=hearts)
    def add_ring(self, pick, heart):
        night_id = self.night(pick).id
        if not self.store.rings(night_id):
            name = self.new_text("ring")
            self.undoable(
                lambda: set_oximeter(self.store, night_id, self.model, ring(heart, name)),
                lambda _: set_oximeter(self.store, night_id, self.model, None),
            )
            if not self.store.rings(night_id):  # It was refused.
                self.typed.remove(name)

    @rule(pick=picks, share=shares, is_start=st.booleans())
    def trim(self, pick, share, is_start):
        entry = self.night(pick).whole
        part = (parts := self.store.take_apart(entry.id).parts)[pick % len(parts)]
        time_s = part.start_s + share * part.duration_s
        self.store.set_trim(entry.id, (time_s, entry.summary.duration_s) if is_start else (0, time_s))

    @rule(pick=picks)
    def move(self, pick):
        entry = self.night(pick)
        (other,) = set(SUBJECTS) - {entry.subject}
        theirs, is_one_file = self.store.entries(other), not self.store.parts(entry.id)

        own = [one.whole for one in self.store.entries(entry.subject) if one.id != entry.id]

        def undo(night_id):
            if same_night(entry.whole, own, self.settings.store.resume_within_h):
                return NotImplemented  # It would join on its return, as it could have before.
            if len(self.store.entries(other)) <= len(theirs):
                is_copy = any(entry.source in one.source for one in theirs)
                if is_copy or not is_one_file or len(self.store.entries(other)) < len(theirs):
                    return NotImplemented  # That takes several steps.
                night_id = self.take_out(night_id, entry.source)
            return move_night(self.store, self.settings, night_id, entry.subject)

        self.undoable(lambda: move_night(self.store, self.settings, self.found(entry), other), undo)

    @rule(pick=picks, number=picks)
    def take_a_file_out(self, pick, number):
        entry = self.night(pick)
        if parts := self.store.parts(entry.id):
            which = str(1 + number % len(parts))
            self.undoable(
                lambda: undo_join(self.store, self.settings.store, entry.id, self.model, which), self.rejoin
            )

    @rule(pick=picks)
    def split_into_files(self, pick):
        night_id = self.night(pick).id
        self.undoable(lambda: undo_join(self.store, self.settings.store, night_id, self.model), self.rejoin)

    @rule(pick=picks, share=shares)
    def cut(self, pick, share):
        entry = self.night(pick)
        self.undoable(lambda: split_at(self.store, entry.id, self.model, clock(entry, share)), self.rejoin)

    def rejoin(self, night_ids):
        night_id, *others = night_ids
        for other in others:
            night_id = join_halves(self.store, self.settings.store, night_id, other, self.model)

    @rule(pick=picks, other=picks)
    def join_two(self, pick, other):
        first, second = self.night(pick), self.night(other)
        is_new = not self.store.parts(second.id) and second.source not in first.source
        self.undoable(
            lambda: join_halves(
                self.store, self.settings.store, self.found(first), self.found(second), self.model
            ),
            lambda night_id: self.take_out(night_id, second.source) if is_new else NotImplemented,
        )

    @rule(pick=picks)
    def join_to_the_rest(self, pick):
        join_again(self.store, self.settings.store, self.night(pick).id, self.model)

    @rule(order=st.permutations(SUBJECTS))
    def merge(self, order):
        if order[0] in self.store.subjects():
            rename_subject(self.store, self.settings, *order, merge=True)

    @invariant()
    def nothing_typed_is_lost(self):
        kept = {one.text for entry in self.store.entries() for one in self.store.additions(entry.id)}
        assert self.typed <= kept

    @invariant()
    def no_heartbeat_has_another_persons_oxygen_without_a_caution(self):
        for entry in self.store.entries():
            night = self.store.load_recording(entry.id, whole=True)[0]
            spo2, parts = (
                night_readings(night.side_samples, night.duration_s),
                self.store.take_apart(entry.id).parts,
            )
            for part in parts:
                others = spo2[int(part.start_s) + 1 : int(part.end_s)] == SPO2_OF_HEART[1 - int(part.name[0])]
                # Under half an hour can be too short to tell.
                assert not others.any() or (others.sum() < 1800 and has_caution(night, OXIMETER))


@pytest.mark.usefixtures("one_core")
def test_nothing_typed_is_lost_no_ring_is_kept_unchecked_and_each_step_can_be_undone(caplog):
    caplog.set_level(logging.ERROR)
    run_state_machine_as_test(Mending, settings=settings(max_examples=12, stateful_step_count=12))
