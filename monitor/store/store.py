"""Everything that the commands ask of the store."""

import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

import numpy as np

from monitor.config import StoreSettings
from monitor.errors import InputError, StoreError
from monitor.events import SPO2, Block, FloatArray, Mark
from monitor.formats.recording import Recording
from monitor.limits import MAX_NOTE_LENGTH, MAX_TAG_LENGTH, MAX_TAGS
from monitor.model import Model, model_from_bytes
from monitor.night import Night
from monitor.night.additions import Addition
from monitor.night.calendar import night_date
from monitor.night.cautions import carried
from monitor.night.entry import Entry
from monitor.night.excerpt import Excerpt
from monitor.night.local_time import seconds_between
from monitor.night.rings import Ring
from monitor.remedies import Message, Remedy
from monitor.store import additions, marks, spans, writing
from monitor.store.contents import PARTED, Contents, on_one_timeline, pooled, shared_out
from monitor.store.database import (
    PAUSE_S,
    Connection,
    StoreUnavailableError,
    connect,
    connect_if_there,
    explained,
    storable,
    store_path,
    transaction,
)
from monitor.store.deduplicate import find_copy, merge_duplicate
from monitor.store.draft import Draft, NightInfo
from monitor.store.entries import read_entries, read_subject, read_trained
from monitor.store.joins import Part
from monitor.store.people import Person, drop_if_empty, hand_over, keep_subject
from monitor.store.reading import ecg_blocks, read_night, read_stretches
from monitor.store.records import record_tables
from monitor.store.replacing import NewNight, replace_nights
from monitor.store.statuses import LastHeard, dismiss, forget_subjects, read_statuses, undismiss
from monitor.store.stretches import SIDE
from monitor.store.taking_apart import read_contents, read_parts
from monitor.store.trimming import Summarize, trimmed_blocks, trimmed_night, write_trim

MAX_ID = 2**63 - 1


@contextmanager
def open_store(settings: StoreSettings, *, create: bool = True) -> Iterator["Store"]:
    """Open the store for the length of a `with` block.

    With `create=False`, a store that does not exist reads as empty, and nothing is made on disk.
    """
    path = store_path(settings)
    with closing(connect(path) if create else connect_if_there(path)) as db:
        yield Store(db, path, settings)


class Store:
    """An open store of subjects and their nights. Each call is atomic, and safe beside a running recorder."""

    def __init__(self, db: Connection, path: Path, settings: StoreSettings) -> None:
        self.path = path
        self._db = db
        self._settings = settings

    def entries(self, subject: str | None = None) -> list[Entry]:
        """Return the entries of all nights, or of one subject's, oldest first."""
        with self._reading() as db:
            return read_subject(db, self.path, subject)

    def entry(self, night_id: int) -> Entry:
        with self._reading():
            return self._entry(night_id)

    def statuses(
        self, before: list[LastHeard] | None = None, *, with_dismissed: bool = False
    ) -> list[LastHeard]:
        """Return the status of each device that a monitor follows, or that has gone and is still expected.

        The call is quicker if `before` is what the last call returned. Devices that the user has dismissed
        are left out, unless `with_dismissed`.
        """
        with self._reading() as db:
            found = read_statuses(db, self.path, before or [])
        return [one for one in found if with_dismissed or not one.is_dismissed]

    def dismiss(self, devices: Collection[str] | None, subject: str | None = None) -> int:
        """Hide these devices until they return, or with None all that have gone or left. Return how many.

        Of the devices that a monitor is following, only a ward's bed that has no signal can be
        dismissed. `subject` tells apart devices that have no name.
        """
        with self._writing() as db:
            return dismiss(db, self.path, devices, subject)

    def undismiss(self, devices: Collection[str] | None, subject: str | None = None) -> int:
        """Undo `dismiss` for these devices, or for all if `devices` is None, and return how many are back."""
        with self._writing() as db:
            return undismiss(db, self.path, devices, subject)

    def load_night(self, night_id: int) -> Night:
        """Return a night as far as it has been saved, with any trim applied.

        Epochs with no verdict yet are `unknown`.
        """
        with self._reading() as db:
            entry = self._entry(night_id)
            return trimmed_night(read_night(db, entry.whole), entry)

    def load_recording(self, night_id: int, *, whole: bool = False) -> tuple[Night, Recording]:
        """Return a night, and a recording of its stored ECG, or of its beats if it has no ECG.

        Both are read at the same moment. With `whole`, any trim is ignored.
        """
        with self._reading() as db:
            entry = self._entry(night_id).whole if whole else self._entry(night_id)
            stored = read_night(db, entry.whole)
            chunks, journal = read_stretches(db, night_id, "ecg")
        night = trimmed_night(stored, entry)

        def ecg() -> Iterator[Block]:
            blocks = ecg_blocks(chunks, journal, stored)
            return trimmed_blocks(blocks, night, entry.trim_s) if entry.trim_s else blocks

        return night, Recording(
            name=f"night {night_id}",
            sample_rate_hz=night.sample_rate_hz if entry.has_ecg else None,
            duration_s=night.duration_s,
            started_at=night.started_at,
            blocks=ecg if entry.has_ecg else night.blocks,
            describe=lambda: f"the stored {'ECG' if entry.has_ecg else 'beats'} of {entry.date}",
            unit=entry.unit,
            cautions=carried(night.cautions),
        )

    def excerpt(self, entry: Entry, span_s: tuple[float, float], ecg_span_s: tuple[float, float]) -> Excerpt:
        """Return the part of a night in `span_s`, with the ECG of `ecg_span_s`, and read nothing else of it.

        Both are in seconds from the night's start as trimmed.
        """
        with self._reading() as db:
            return spans.read_excerpt(db, entry, span_s, ecg_span_s)

    def outline(self, night_id: int) -> spans.Outline:
        """Return a night's runs of equal verdicts, and how long ago it was saved."""
        with self._reading() as db:
            return spans.read_outline(db, self._entry(night_id))

    def progress(self, night_id: int) -> tuple[Entry, float | None]:
        """Return a live night's entry, and the Unix time at which its monitor had got that far, if known."""
        with self._reading() as db:
            return self._entry(night_id), spans.read_heard_unix_s(db, night_id)

    def model_of(self, entry: Entry) -> Model:
        """Return the model that judged a night."""
        data = self._blob("SELECT data FROM models WHERE digest = ?", entry.model_digest)
        return model_from_bytes(data or b"", f"the model of night {entry.id}")

    def heart_rates_bpm(self, entry: Entry) -> FloatArray:
        """Return the heart rate of each assessed epoch of a night, without reading the rest of the night."""
        with self._reading() as db:
            rows = db.execute(
                """SELECT heart_rate_bpm FROM verdicts
                    WHERE night = ? AND start_s >= ? AND start_s < ?
                    AND label != 'unknown' AND heart_rate_bpm""",
                [entry.id, *(entry.trim_s or (0.0, entry.summary.duration_s))],
            )
            return np.array(rows.fetchall(), float).ravel()

    def assessed_vitals(self, entry: Entry) -> FloatArray:
        """Return the heart rate, RMSSD and breathing rate of each assessed epoch, as rows with NaN for none.

        Only the part of the night that its result is about is read: what a trim keeps, or its rest period.
        """
        start_s, end_s = entry.trim_s or (0.0, entry.summary.duration_s)
        if rest := entry.summary.rest_period:
            start_s, end_s = start_s + rest.start_s, start_s + rest.end_s
        with self._reading() as db:
            rows = db.execute(
                """SELECT heart_rate_bpm, rmssd_ms, breathing_rate_bpm FROM verdicts
                    WHERE night = ? AND start_s >= ? AND start_s < ? AND label != 'unknown'""",
                [entry.id, start_s, end_s],
            )
            return np.array(rows.fetchall(), float).reshape(-1, 3)

    def channels(self, night_id: int) -> set[str]:
        """Return the names of a night's side channels, such as `spo2`."""
        with self._reading() as db:
            kinds = db.execute(
                "SELECT kind FROM chunks WHERE night = :id UNION SELECT kind FROM journal WHERE night = :id",
                {"id": night_id},
            )
            return {kind.removeprefix(SIDE) for (kind,) in kinds if kind.startswith(SIDE)}

    def save_night(self, night: Night, subject: str, model: Model, recording: Recording | None = None) -> int:
        """Import a night, and return its id. A recording that is saved again replaces its earlier copy."""
        draft = self.draft(subject, model, night.started_at, recording)
        for _ in draft.passing(recording.blocks() if recording else night.blocks()):
            pass
        return self.save_draft(draft, night)

    def draft(
        self, subject: str, model: Model, started_at: datetime | None, recording: Recording | None
    ) -> Draft:
        """Return a draft for importing a recording, to be saved with `save_draft`.

        The draft holds no lock while it reads and compresses, so that no recorder waits for it.
        """
        source, unit = (recording.name, recording.unit) if recording else ("", None)
        info = NightInfo(subject, started_at, "import", source, model, unit=unit)
        return Draft(info, keep_ecg=self._settings.keep_ecg_days > 0)

    def draft_like(self, entry: Entry, model: Model, started_at: datetime | None) -> Draft:
        """Return a draft for a night made from a stored one, with the same subject, source and device."""
        info = NightInfo(
            entry.subject,
            started_at,
            entry.origin,
            entry.source,
            model,
            entry.device,
            entry.unit,
            entry.simulated,
        )
        return Draft(info, keep_ecg=self._settings.keep_ecg_days > 0)

    def save_draft(
        self, draft: Draft, night: Night, *, apart: bool = False, summarize: Summarize | None = None
    ) -> int:
        """Save an import's draft with its analysed `night`, delete expired ECG, and return the night's id.

        With `apart`, the night is never joined with other recordings.

        `summarize` computes the summary of a trimmed night, and defaults to
        `monitor.night.trimming.trim_summary`. It is used when the import replaces a trimmed night.
        """
        draft.take_night(night)
        with self._writing() as db:
            (night_id,) = writing.write_drafts(db, [draft], self._settings, summarize=summarize)
            marks.write_marks(db, night_id, night.marks)
            db.execute("DELETE FROM marks WHERE night = ? AND mark = 'apart'", [night_id])
            if apart:
                db.execute("INSERT INTO marks VALUES (?, 'apart')", [night_id])
        while True:
            with self._writing() as db:
                if not writing.expire_oldest_ecg(db, self._settings):
                    return night_id

    def take_apart(self, night_id: int) -> Contents:
        """Return a night's recordings and all that was added to it, to be regrouped for `replace_nights`."""
        with self._reading():
            entry = self._idle_entry(night_id)
        stored = self.load_recording(night_id, whole=True)
        with self._reading() as db:
            return read_contents(db, entry, *stored)

    def replace_nights(self, nights: Sequence[NewNight], *, summarize: Summarize | None = None) -> list[int]:
        """Store regrouped nights in place of those that their contents came from, and return their ids."""
        with self._writing() as db:
            for entry, added in (source for one in nights for source in one.contents.sources):
                if (self._idle_entry(entry.id), additions.read_additions(db, entry.id)) != (entry, added):
                    raise StoreError(f"night {entry.id} changed in the meantime. Try again.")
            return replace_nights(db, nights, self._settings, summarize)

    def save_joined(
        self,
        parts: Iterable[Entry],
        draft: Draft,
        night: Night,
        trim_s: tuple[float, float] | None,
        *,
        summarize: Summarize | None = None,
    ) -> list[int]:
        """Replace the nights `parts` with the joined `night`, and return their ids in ascending order.

        The joined night takes the first of those ids, and is trimmed to `trim_s` if that is given.
        """
        night_ids = sorted(part.id for part in parts)
        joined = pooled(on_one_timeline(list(map(self.take_apart, night_ids)))).from_zero()
        trimmed = [replace(part, trim_s=None).within(*trim_s or (None, None)) for part in joined.parts]
        new = NewNight(replace(joined, parts=trimmed), draft, night, night_ids[0])
        self.replace_nights([new], summarize=summarize)
        return night_ids

    def save_parts(
        self,
        whole: Entry,
        parts: Sequence[tuple[Draft, Night]],
        were: Sequence[Part] = (),
        *,
        parted: Collection[Part] = (),
        summarize: Summarize | None = None,
    ) -> list[int]:
        """Replace the night `whole` with the `parts` that it was split into, and return their ids.

        The first part takes the night's id. If the split undoes a join, `were` gives what each part was
        before the join, and that is restored. The parts in `parted` are not joined again.
        """
        contents, groups = self.take_apart(whole.id), []
        for _, night in parts:
            zero, start = contents.started_at, night.started_at
            start_s = seconds_between(zero, start) if zero and start else 0.0
            groups.append(contents.parts_between((start_s, start_s + night.duration_s)))
        groups = [[part for part in contents.parts if part == was] for was in were] or groups
        nights = [
            NewNight((one.parted_from(whole.id) if one.parts[0] in parted else one).from_zero(), *judged)
            for one, judged in zip(shared_out(contents, groups), parts, strict=True)
        ]
        nights[0].night_id = whole.id
        return self.replace_nights(nights, summarize=summarize)

    def parts(self, night_id: int) -> list[Part]:
        """Return the recordings that a night was joined from, or an empty list if it was not joined."""
        with self._reading() as db:
            return read_parts(db, self._entry(night_id))

    def allow_join(self, night_id: int) -> None:
        """Let a night be joined again, after it was kept apart or split from another."""
        with self._writing() as db:
            db.execute("DELETE FROM marks WHERE night = ? AND mark IN ('apart', ?)", [night_id, PARTED])

    def oximeter_files(self, night_id: int) -> list[str]:
        with self._reading() as db:
            return additions.read_oximeter_files(db, night_id)

    def set_oximeter_files(self, night_id: int, names: Iterable[str]) -> None:
        with self._writing() as db:
            additions.write_oximeter_files(db, self._entry(night_id).id, names)

    def rings(self, night_id: int) -> list[Ring]:
        """Return the oximeter files that were added to a night, including those that are set aside."""
        with self._reading() as db:
            return additions.read_rings(db, night_id)

    def set_rings(self, night_id: int, rings: Sequence[Ring]) -> None:
        """Record that a night's SpO2 now comes from `rings` alone, and from none of its recordings."""
        with self._writing() as db:
            additions.write_rings(db, self._entry(night_id).id, rings)
            db.execute("DELETE FROM part_chunks WHERE night = ? AND kind = ?", [night_id, SIDE + SPO2])

    def additions(self, night_id: int) -> list[Addition]:
        """Return all that a person typed or added to a night."""
        with self._reading() as db:
            return additions.read_additions(db, self._entry(night_id).id)

    def copy_of(self, night_id: int, subject: str) -> int | None:
        """Return the id of the copy that `subject` has of a night's recording, or None if they have none."""
        with self._reading() as db:
            copy = find_copy(db, self.path, night_id, storable(subject))
        return copy and copy.night_id

    def set_start(self, night_id: int, started_at: datetime) -> None:
        """Correct the start of a night that began while the clock was wrong.

        Its date follows the new start, unless the user has set the date.
        """
        with self._writing() as db:
            keys = [self._idle_entry(night_id).id]
            (stated,) = db.execute("SELECT started_at FROM nights WHERE id = ?", keys).fetchone()
            before = datetime.fromisoformat(stated) if stated else started_at
            db.execute(
                """UPDATE nights SET started_at = ?, saved_unix_s = min(saved_unix_s + ?, ?),
                    date = iif((id, 'dated') IN (SELECT * FROM marks), date, ?) WHERE id = ?""",
                [
                    started_at.isoformat(),
                    seconds_between(before, started_at),
                    time.time(),
                    str(night_date(started_at, self._settings.night_starts_hour)),
                    night_id,
                ],
            )

    def replace_judgement(
        self, night_id: int, night: Night, model: Model, *, summarize: Summarize | None = None
    ) -> None:
        """Replace a stored night's beats, verdicts and side channels with those of `night`, keeping its ECG.

        `night` must be untrimmed.

        `summarize` computes the summary of a trimmed night, and defaults to
        `monitor.night.trimming.trim_summary`.
        """
        draft = Draft(NightInfo("", None, "import", "", model), keep_ecg=False, night_id=night_id)
        draft.take_night(night)
        draft.unsaved.clears_journal = False  # An interrupted night's journal holds the end of its ECG.
        with self._writing() as db:
            if abs(self._idle_entry(night_id).whole.summary.duration_s - night.duration_s) > 1:
                raise StoreError(f"night {night_id} grew while it was being scored. Try again.")
            for table in ("chunks", "journal"):
                db.execute(f"DELETE FROM {table} WHERE night = ? AND kind != 'ecg'", [night_id])
            for table in (*record_tables(), "checkpoints"):
                db.execute(f"DELETE FROM {table} WHERE night = ?", [night_id])
            writing.write_drafts(db, [draft], self._settings, summarize=summarize)
            writing.drop_unused_models(db)

    def measures(self, name: str) -> dict[int, float | None]:
        """Return the cached values of a figure that is slow to compute, by night id.

        A night that changes loses its cached figures.
        """
        with self._reading() as db:
            return dict(db.execute("SELECT night, value FROM measures WHERE name = ?", [name]))

    def save_measure(self, entry: Entry, name: str, value: float | None) -> None:
        """Cache a figure for a night, unless it is being recorded or has changed since `entry` was read."""
        with self._writing() as db:
            if entry.state != "recording" and self._entry(entry.id) == entry:
                db.execute("REPLACE INTO measures VALUES (?, ?, ?)", [entry.id, name, value])

    # Subjects

    def subjects(self) -> list[str]:
        with self._reading() as db:
            return [name for (name,) in db.execute("SELECT name FROM subjects ORDER BY name")]

    def person(self, subject: str) -> Person:
        """Return an object that reads and changes a subject's treatments, CPAP days and facts."""
        return Person(subject, self._reading, self._writing)

    def move_night(self, night_id: int, subject: str, *, is_parted: bool = False) -> int:
        """Move a night to another subject, and return its id.

        If that subject already has a copy of the recording, the two are merged under the copy's id. A night
        that was split from another may join others again, unless `is_parted`.
        """
        with self._writing() as db:
            before = self._idle_entry(night_id).subject
            db.execute("UPDATE nights SET subject = ? WHERE id = ?", [keep_subject(db, subject), night_id])
            db.execute("DELETE FROM marks WHERE night = ? AND mark = ?", [night_id, PARTED])
            if is_parted:
                db.execute("INSERT INTO marks VALUES (?, ?)", [night_id, PARTED])
            drop_if_empty(db, before)
            return merge_duplicate(db, self.path, night_id)

    def rename_subject(self, old: str, new: str) -> None:
        """Rename a subject. If a subject called `new` exists, the two are merged."""
        with self._writing() as db:
            for entry in read_entries(db, self.path, "subject = ? AND writer IS NOT NULL", storable(old)):
                self._idle_entry(entry.id)
            hand_over(db, old, new)
            writing.rename_models(db, storable(old), storable(new))
            writing.drop_unused_models(db)

    def trained_subjects(self) -> set[str]:
        """Return the names of the subjects who have their own model."""
        with self._reading() as db:
            return read_trained(db)

    def subject_model(self, subject: str) -> bytes | None:
        """Return the bytes of the subject's own model file, or None if they have none."""
        return self._blob(
            "SELECT data FROM subjects JOIN models ON digest = model WHERE subjects.name = ?", subject
        )

    def save_subject_model(self, subject: str, model: Model) -> None:
        with self._writing() as db:
            keys = [writing.keep_model(db, model), keep_subject(db, subject)]
            db.execute("UPDATE subjects SET model = ? WHERE name = ?", keys)
            writing.drop_unused_models(db)

    def forget_subject_model(self, subject: str) -> bool:
        """Put the subject back on the population model, and tell whether they had a model of their own."""
        with self._writing() as db:
            change = "UPDATE subjects SET model = NULL WHERE name = ? AND model IS NOT NULL"
            had_one = db.execute(change, [storable(subject)]).rowcount > 0
            writing.drop_unused_models(db)
        return had_one

    def subject_method(self, subject: str, method: str) -> bytes | None:
        """Return the subject's own parameters for one of the other published methods, or None."""
        return self._blob(
            "SELECT data FROM subject_methods WHERE subject = ? AND method = ?", subject, method
        )

    def save_subject_method(self, subject: str, method: str, data: bytes) -> None:
        with self._writing() as db:
            db.execute(
                "REPLACE INTO subject_methods VALUES (?, ?, ?)",
                [keep_subject(db, subject), method, data],
            )

    # Managing nights

    def set_note(self, night_id: int, note: str) -> None:
        if len(note) > MAX_NOTE_LENGTH:
            raise InputError(f"a note can have {MAX_NOTE_LENGTH:,} characters at most. Shorten it.")
        self._set(night_id, "note", storable(note))

    def set_excluded(self, night_id: int, excluded: bool) -> None:
        """Set whether a night is left out of the figures over several nights."""
        self._set(night_id, "excluded", excluded)

    def set_date(self, night_id: int, evening: date) -> None:
        """Set the date of the evening that a night belongs to, and mark it as chosen by the user."""
        with self._writing() as db:
            db.execute("UPDATE nights SET date = ? WHERE id = ?", [str(evening), self._entry(night_id).id])
            db.execute("REPLACE INTO marks VALUES (?, 'dated')", [night_id])

    def set_excepted(self, night_id: int, treatment: str, is_excepted: bool) -> None:
        """Record that a treatment was not used on a night that would otherwise have it, or undo that."""
        with self._writing() as db:
            keys = [self._entry(night_id).id, storable(treatment).casefold()]
            db.execute("DELETE FROM treatment_exceptions WHERE night = ? AND name = ?", keys)
            if is_excepted:
                db.execute("INSERT INTO treatment_exceptions VALUES (?, ?)", keys)

    def set_trim(
        self, night_id: int, trim_s: tuple[float, float] | None, *, summarize: Summarize | None = None
    ) -> None:
        """Show and count only the part of a night between these times, in seconds from its untrimmed start.

        A `trim_s` of None removes the trim.

        `summarize` computes the summary of a trimmed night, and defaults to
        `monitor.night.trimming.trim_summary`.
        """
        with self._writing() as db:
            write_trim(db, self._idle_entry(night_id), trim_s, summarize)

    def add_tags(self, night_id: int, tags: Iterable[str]) -> None:
        """Add tags to a night.

        A tag that any night already has keeps its letter case, so that "cpap" and "CPAP" are one tag.
        """
        with self._writing() as db:
            self._entry(night_id)
            known = {tag.casefold(): tag for (tag,) in db.execute("SELECT DISTINCT tag FROM tags")}
            for tag in (tag.strip() for tag in tags):
                if not (tag and tag.isprintable() and len(tag) <= MAX_TAG_LENGTH):
                    raise InputError(f"a tag needs 1 to {MAX_TAG_LENGTH} printable characters.")
                db.execute(
                    "REPLACE INTO tags VALUES (?, ?)", [night_id, known.setdefault(tag.casefold(), tag)]
                )
            if len(self._entry(night_id).tags) > MAX_TAGS:
                raise InputError(f"a night can have {MAX_TAGS} tags at most. Remove some first.")

    def remove_tags(self, night_id: int, tags: Iterable[str]) -> None:
        unwanted = {tag.strip().casefold() for tag in tags}
        with self._writing() as db:
            for tag in self._entry(night_id).tags:
                if tag.casefold() in unwanted:
                    db.execute("DELETE FROM tags WHERE night = ? AND tag = ?", [night_id, tag])

    def marks(self, night_id: int, *, hidden: bool = False) -> tuple[Mark, ...]:
        """Return a night's marks in order of time, in seconds from its start as trimmed.

        With `hidden`, those outside the trim or the recording are included, so a time can be negative.
        """
        with self._reading() as db:
            entry = self._entry(night_id)
            return marks.all_marks(db, entry) if hidden else entry.marks

    def add_mark(self, night_id: int, mark: Mark, *, is_now: bool = False) -> Mark:
        """Add a mark to a night, even one that is being recorded, and return it as it is stored.

        `is_now` says that it marks the present moment, so that a double tap adds only one.
        """
        with self._writing() as db:
            return marks.add_mark(db, self._entry(night_id), mark, is_now=is_now)

    def remove_mark(self, night_id: int, mark: Mark) -> Mark | None:
        """Remove one of a night's marks and return it, or return None if the night has no such mark."""
        with self._writing() as db:
            return marks.remove_mark(db, self._entry(night_id), mark)

    def delete_nights(self, night_ids: Iterable[int]) -> None:
        """Delete nights for good. Their bytes are overwritten, in the write-ahead log too."""
        subjects = self._delete(night_ids)
        self._scrub(subjects - set(self.subjects()))

    def delete_subject(self, subject: str) -> None:
        """Delete a subject for good, with all that is kept of them."""
        self._delete(entry.id for entry in self.entries(subject))
        with self._writing() as db:
            if db.execute("SELECT 1 FROM nights WHERE subject = ?", [storable(subject)]).fetchone():
                raise StoreError(
                    "a new night of this subject has just begun. Stop its monitor, and try again."
                )
            db.execute("DELETE FROM subjects WHERE name = ?", [storable(subject)])
            writing.drop_unused_models(db)
        self._scrub({storable(subject)})

    def _delete(self, night_ids: Iterable[int]) -> set[str]:
        """Delete these nights, each in its own transaction, and return the names of their subjects."""
        with self._reading():
            entries = [self._idle_entry(night_id) for night_id in dict.fromkeys(night_ids)]
        has_recorder = self._is_recording()
        for entry in entries:
            with self._writing() as db:
                db.execute("DELETE FROM nights WHERE id = ?", [self._idle_entry(entry.id).id])
                drop_if_empty(db, entry.subject)
                writing.drop_unused_models(db)
            if has_recorder:
                time.sleep(PAUSE_S)
        return {entry.subject for entry in entries}

    def _scrub(self, gone_subjects: set[str]) -> None:
        """Remove the traces of deleted data: the statuses of `gone_subjects`, free pages and the log."""
        with self._writing() as db:
            forget_subjects(db, self.path, gone_subjects)
        # Rewriting the file also gives its room back. It is left out where it would stall a recorder.
        if not self._is_recording():
            with suppress(StoreUnavailableError), explained(self.path):
                self._db.execute("VACUUM")
        with explained(self.path):
            busy, _, _ = self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        if busy:
            raise StoreError(
                f"deleted, but a copy stays in {self.path}-wal until other programs close the store."
            )

    def _is_recording(self) -> bool:
        with self._reading() as db:
            return any(
                entry.state == "recording" for entry in read_entries(db, self.path, "writer IS NOT NULL")
            )

    def _entry(self, night_id: int) -> Entry:
        found = read_entries(self._db, self.path, "id = ?", night_id) if 0 < night_id <= MAX_ID else []
        if not found:
            raise InputError(Message(f"there is no night {night_id}.", Remedy.LIST_NIGHTS))
        return found[0]

    def _idle_entry(self, night_id: int) -> Entry:
        """Return a night's entry, or raise `InputError` if the night is being recorded."""
        entry = self._entry(night_id)
        if entry.state == "recording":
            raise InputError(f"night {night_id} is being recorded. Stop its monitor first.")
        return entry

    def _set(self, night_id: int, column: str, value: object) -> None:
        with self._writing() as db:
            db.execute(f"UPDATE nights SET {column} = ? WHERE id = ?", [value, self._entry(night_id).id])

    def _blob(self, query: str, *keys: str) -> bytes | None:
        """Run a query for one blob, and return its bytes, or None if no row matches."""
        with self._reading() as db:
            found = db.execute(query, [storable(key) for key in keys]).fetchone()
        return bytes(found[0]) if found else None

    @contextmanager
    def _reading(self) -> Iterator[Connection]:
        with explained(self.path), transaction(self._db, write=False):
            yield self._db

    @contextmanager
    def _writing(self) -> Iterator[Connection]:
        with explained(self.path), transaction(self._db):
            yield self._db
