"""Judge a subject's recordings, and keep them if asked."""

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial

from monitor.analysis import analyze_recording
from monitor.analysis.stored import rescore, stable_shares
from monitor.app.models.choosing import choose_model, own_data
from monitor.app.nights.agreement import Agreement, Reference
from monitor.app.nights.rescoring import use_rings
from monitor.config import Settings
from monitor.engine import warm_up
from monitor.errors import InputError, MonitorError
from monitor.formats import Recording
from monitor.model import Model
from monitor.night import Night, analyze_blocks
from monitor.parallel import run_each
from monitor.remedies import Message, Remedy
from monitor.store import Entry, open_store
from monitor.store.people import treatments_at

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Analyzed:
    """The result of analysing one recording."""

    source: str
    name: str
    description: str  # What was read from the file.
    night: Night
    night_id: int | None  # The id that it was saved under, before any join. None if it was not saved.
    agreement: Agreement | None = None


@dataclass(frozen=True)
class Job:
    """The steps to run on each of a subject's files. Its functions must be picklable, to reach workers."""

    open: Callable[[str], Recording]
    settings: Settings
    model: Model
    save: bool = False
    join: bool = True
    method: str | None = None
    then: Callable[[Night, Recording], object] | None = None  # Called on each night, as to write a report.
    reference: Reference | None = None

    def run(self, source: str, parameters: bytes | None) -> Analyzed:
        """Open and judge one recording. Save it, and compare it with its scoring, if the job says so.

        `parameters` are the subject's own for `method`. Only `save` and `then` open the store, so a job
        without them can run on another machine.
        """
        recording, night_id = self.open(source), None
        scoring = self.reference and self.reference.scoring_for(source, recording)
        if self.save:
            night, night_id = save_recording(recording, self.settings, self.model, apart=not self.join)
        else:
            night = analyze_recording(recording, self.model)
        if self.method:
            from monitor.app.models.methods import judge_with_method

            night = judge_with_method(self.method, night, recording, parameters)
        if self.then:
            self.then(_with_treatments(night, night_id, self.settings), recording)
        agreement = self.reference.compare(scoring, night, recording) if self.reference and scoring else None
        return Analyzed(source, recording.name, recording.describe(), night, night_id, agreement)


def _with_treatments(night: Night, night_id: int | None, settings: Settings) -> Night:
    """Return the night with the treatments of its stored copy, or else with those due at its start."""
    if night_id is None:
        due = treatments_at(settings.store, settings.subject, night.started_at) if night.started_at else ()
        return replace(night, treatments=due)
    with open_store(settings.store) as store:
        stored = store.entry(night_id).summary
    return replace(night, treatments=stored.treatments, mask_on_min=stored.mask_on_min)


def analyze_files(
    job: Job,
    sources: Sequence[str],
    report: Callable[[Analyzed | MonitorError], object],
    workers: int | None = None,
) -> tuple[list[tuple[str, int]], dict[int, Entry]]:
    """Run `job` on each source, pass each result or error to `report`, then join the files of each night.

    Returns the name and night id of each recording that was saved, and the result of `join_saved` for them.
    """
    if len(sources) > 1 and workers != 1:
        warm_up(job.model)  # Or else every worker would compile for itself.
    saved = []
    settings, method, parameters = job.settings, job.method, None
    if method:
        parameters = own_data(settings, lambda store: store.subject_method(settings.subject, method))
    for _, outcome in run_each(partial(job.run, parameters=parameters), sources, workers):
        if isinstance(outcome, Analyzed):
            outcome = replace(outcome, night=_with_treatments(outcome.night, outcome.night_id, settings))
        report(outcome)
        if isinstance(outcome, Analyzed) and outcome.night_id:
            saved.append((outcome.name, outcome.night_id))
    # Joining waits until now, since the parts of one night may have been in different workers.
    return saved, join_saved([night_id for _, night_id in saved], job.settings, job.model) if saved else {}


def analyze_night(
    recording: Recording,
    settings: Settings,
    model: Model | None = None,
    *,
    save: bool = False,
    join: bool = True,
) -> tuple[Night, int | None]:
    """Judge a recording of `settings.subject`, by default with the model that `choose_model` gives them.

    Returns the recording's night and, with `save`, its id in the store. There it joins their other recordings
    of that night, unless `join` is false. The file is read once.
    """
    model = model or choose_model(settings, settings.subject)
    if not save:
        return analyze_recording(recording, model), None
    from monitor.app.nights.joining import join_night

    night, night_id = save_recording(recording, settings, model, apart=not join)
    with open_store(settings.store) as store:
        return night, join_night(store, settings.store, night_id, model)[0]


def save_recording(
    recording: Recording, settings: Settings, model: Model, *, apart: bool
) -> tuple[Night, int]:
    """Judge a recording and store it as a night, without joining it to others. Returns the night and its id.

    With `apart`, the night is marked so that it is not joined later either.
    """
    start = recording.started_at
    # A start less than a day ahead may only be in another time zone.
    if start and start > datetime.now(start.tzinfo) + timedelta(1):
        raise InputError(
            Message(
                f"{recording.name} starts on {start:%Y-%m-%d}, which is in the future.", Remedy.GIVE_START
            )
        )
    with open_store(settings.store) as store:
        draft = store.draft(settings.subject, model, recording.started_at, recording)
        blocks = draft.passing(recording.blocks())
        night = analyze_blocks(
            blocks, recording.sample_rate_hz, model, recording.started_at, recording.cautions
        )
        night_id = store.save_draft(draft, night, apart=apart)
        if store.entry(night_id).whole.summary.duration_s < night.duration_s - 1:
            _log.warning(f"night {night_id} was cut from {recording.name}, and stays as it is.")
        elif rings := not recording.rings and store.rings(night_id):
            use_rings(store, night_id, model, rings)
        else:
            if store.channels(night_id) - {run.channel for run in night.side_samples}:
                rescore(store, night_id, model)  # Its earlier copy had a channel that this file lacks.
            if recording.oximeter_files:
                store.set_rings(night_id, recording.rings)
                store.set_oximeter_files(night_id, recording.oximeter_files)
        stable_shares(store, [store.entry(night_id)])
    return night, night_id


def standing_apart(results: Sequence[Analyzed], joined: Collection[int], settings: Settings) -> list[Entry]:
    """Return the stored nights that differ from their freshly analysed files, because of an earlier change.

    Saving a recording again keeps the trim, oximeter or exclusion of its stored copy. Nights whose ids are in
    `joined` are not considered.
    """
    alone = {one.night_id: one.night for one in results if one.night_id and one.night_id not in joined}
    with open_store(settings.store, create=False) as store:
        entries = list(map(store.entry, alone))
    return [
        entry
        for entry in entries
        if entry.trim_s or entry.excluded or bool(entry.summary.oxygen) != bool(alone[entry.id].oxygen)
    ]


def join_saved(night_ids: Sequence[int], settings: Settings, model: Model) -> dict[int, Entry]:
    """Join each of these stored nights with the subject's other recordings of the same night.

    Returns a map from each id that took part in a join to the entry of the joined night.
    """
    from monitor.app.nights.joining import join_night  # It is slow to import, and only saving needs it.

    joined: dict[int, int] = {}
    with open_store(settings.store) as store:
        for night_id in reversed(night_ids):
            if night_id in joined:
                continue
            ids = join_night(store, settings.store, night_id, model)
            if len(ids) > 1:
                joined |= dict.fromkeys(ids, ids[0])
        return {part: store.entry(whole) for part, whole in joined.items()}
