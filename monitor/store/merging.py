"""Merge a backup, or what was read of a damaged store, into the store."""

import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from monitor.night.cautions import DAMAGED, LOST_ECG
from monitor.store import schema, summaries
from monitor.store.copying import add_night_rows, add_row, copy_model, named_rows, need_room, night_rows
from monitor.store.database import PAUSE_S, Connection, explained, transaction
from monitor.store.losses import set_loss
from monitor.store.matching import NO_DATE, NO_SUBJECT, Stored, copies_of, identity, stored_nights
from monitor.store.people import drop_if_empty, keep_subject
from monitor.store.recorder_lock import is_alive, is_any_alive
from monitor.store.records import record_tables
from monitor.store.trimming import renew_trim
from monitor.store.writing import drop_unused_models, has_model

_TYPED = ("tags", "timed_notes", "treatment_exceptions")  # A night that is already there gains these rows.
_SLACK_S = 1.0  # Starts and lengths that differ by less are the same.
_CUT_OFF = "cut off"  # The `writer` of a night that was being recorded when its backup was made.


@dataclass
class Merged:
    """What a merge did. Nights are given by their ids in the store."""

    added: dict[int, int] = field(default_factory=dict)  # Each with the id that it has in the backup.
    mended: set[int] = field(default_factory=set)  # The backup's data replaced a shorter or damaged copy.
    gained_ecg: set[int] = field(default_factory=set)
    gained_notes: set[int] = field(default_factory=set)  # A note, tags, marks and the like.
    present: int = 0  # The backup's nights that the store already had.
    details: int = 0  # Models, treatments, CPAP days and facts that were added to subjects.
    renamed: dict[str, str] = field(default_factory=dict)  # A backup's subjects, and their names now.
    conflicts: list[str] = field(default_factory=list)  # A sentence for each thing that was left out.


class Merger:
    """Merges the store `source` into `db`, which is open on `path`. Each night is one transaction.

    `lost_tables` may have lost rows to damage, so a night that has none in them takes those of `source`.
    """

    def __init__(
        self, source: Connection, db: Connection, path: Path, lost_tables: Collection[str] = ()
    ) -> None:
        self.merged = Merged()
        self._source, self._db, self._path, self._lost_tables = source, db, path, lost_tables
        self._known = {identity(night): night for night in stored_nights(source)}
        with explained(path):
            self._before = {night.id: night for night in stored_nights(db)}
        self._pause_at_s = 0.0

    def merge_all(self) -> Merged:
        """Merge every night and subject of the source."""
        nights = stored_nights(self._source)
        with explained(self._path):
            copies = {night.id: self._copies_of(night) for night in nights}
        self._follow_renames(nights, copies)
        # Nights that can keep their ids go first, so that no other is given one of those.
        for night in sorted(nights, key=lambda night: night.id in self._before):
            need_room(self._path)
            night.row["writer"] = night.row["writer"] and _CUT_OFF
            self._merge(night, copies[night.id], ecg=True)
        self.merge_subjects()
        return self.merged

    def merge_night(self, night_id: int, *, ecg: bool) -> None:
        """Merge one night of the source, with or without its ECG."""
        (night,) = stored_nights(self._source, "id = ?", night_id)
        self._merge(night, self._copies_of(night), ecg=ecg)

    def merge_subjects(self) -> None:
        """Give each subject the model, treatments and other details of the source that they lack."""
        for old, digest in self._source.execute("SELECT name, model FROM subjects ORDER BY rowid").fetchall():
            with self._writing() as db:
                name = keep_subject(db, self.merged.renamed.get(old, old))
                (own,) = db.execute("SELECT model FROM subjects WHERE name = ?", [name]).fetchone()
                if digest and not own:
                    copy_model(self._source, db, digest)
                    db.execute("UPDATE subjects SET model = ? WHERE name = ?", [digest, name])
                    self.merged.details += 1
                elif digest and digest != own:
                    self.merged.conflicts.append(f"{name} keeps their own model. The backup has another.")
                for table in schema.tables_of("subject"):
                    self._merge_details(table, old, name)
                drop_if_empty(db, name)

    def _merge_details(self, table: str, old: str, name: str) -> None:
        """Add the rows that the source has for the subject `old`, unless they contradict those of `name`."""
        query, refused = f"SELECT * FROM {table} WHERE subject = ?", []
        own = named_rows(self._db, query, name)
        for row in (row | {"subject": name} for row in named_rows(self._source, query, old)):
            if row in own:
                continue
            overlaps = table == "treatments" and any(
                row["name"].casefold() == one["name"].casefold()
                and max(row["first"], one["first"]) <= min(row["last"] or "9", one["last"] or "9")
                for one in own
            )
            if overlaps or add_row(self._db, table, row) is None:
                refused.append(list(row.values())[1:])
            else:
                self.merged.details += 1
        if refused:
            is_typed = table in ("treatments", "subject_facts")  # Any other row is named by its key alone.
            rows = "; ".join(" ".join(filter(None, row)) if is_typed else str(row[0]) for row in refused)
            what = schema.contents_of(table)
            self.merged.conflicts.append(f"{name} keeps their {what}, where the backup differs: {rows}.")

    def _copies_of(self, night: Stored) -> dict[int, float]:
        return copies_of(night, list(self._before.values()), self._known)

    def _follow_renames(self, nights: list[Stored], copies: dict[int, dict[int, float]]) -> None:
        """Note each subject whose name is not in the store, and most of whose nights are another's there."""
        names = {night.row["subject"] for night in self._before.values()}
        owners: dict[str, Counter[str]] = defaultdict(Counter)
        for night in nights:
            owner = next((self._before[copy].row["subject"] for copy in copies[night.id]), None)
            owners[night.row["subject"]][owner or night.row["subject"]] += 1
        for old, counts in owners.items():
            ((new, count),) = counts.most_common(1)
            if old not in names and new not in (old, NO_SUBJECT) and count > counts.total() / 2:
                self.merged.renamed[old] = new

    def _merge(self, night: Stored, copies: dict[int, float], *, ecg: bool) -> None:
        """Add a night, or else let its `copies` in the store gain what they lack."""
        with self._writing() as db:
            owns = [own for copy in copies for own in stored_nights(db, "id = ?", copy)]
            if not owns:
                self._add(night, ecg=ecg)
                return
            self.merged.present += 1
            own = owns[0]
            was_shortened = own.row["is_split"] and own.row["duration_s"] < night.row["duration_s"] - _SLACK_S
            if len(owns) == 1 and abs(copies[own.id]) < _SLACK_S and not was_shortened:
                self._complete(own, night, ecg=ecg)
            elif sum(one.row["beats"] for one in owns) < 0.9 * night.row["beats"]:
                ids = " ".join(str(one.id) for one in owns)
                self.merged.conflicts.append(
                    f"The store has only part of the backup's night of {night.row['date']}. For all of it, "
                    f"run apnea-monitor nights delete {ids}, and restore again."
                )

    def _add(self, night: Stored, *, ecg: bool) -> None:
        """Add a night, under its own id if that is free."""
        row = {column: night.row[column] for column in schema.tables()["nights"]}
        row["subject"] = self._subject_of(night)
        copy_model(self._source, self._db, row["model"])
        night_id = add_row(self._db, "nights", row) or add_row(self._db, "nights", row | {"id": None}) or 0
        for table in schema.tables_of("night"):
            add_night_rows(self._db, table, night_id, night_rows(self._source, table, night.id, ecg=ecg))
        self.merged.added[night_id] = night.id

    def _subject_of(self, night: Stored) -> str:
        """Return the name that a night's subject has in the store, adding them if they are new."""
        return keep_subject(self._db, self.merged.renamed.get(night.row["subject"], night.row["subject"]))

    def _complete(self, own: Stored, night: Stored, *, ecg: bool) -> None:
        """Give the store's night `own` what it lacks of `night`, which begins at the same moment."""
        db, longer_s = self._db, night.row["duration_s"] - own.row["duration_s"]
        if not has_model(db, own.row["model"]) and own.row["model"] == night.row["model"]:
            copy_model(self._source, db, night.row["model"])
        if not is_alive(self._path, own.row["writer"]):
            has_grown = longer_s > _SLACK_S and night.row["beats"] > own.row["beats"]
            is_mended = own.row["loss"] == DAMAGED and longer_s > -_SLACK_S
            if night.row["loss"] != DAMAGED and (has_grown or is_mended):
                self._replace_data(own, night, ecg=ecg)
            elif ecg and abs(longer_s) < _SLACK_S and _ecg_s(night) > _ecg_s(own) + _SLACK_S:
                self._replace_ecg(own, night)
        self._add_notes(own, night)

    def _replace_data(self, own: Stored, night: Stored, *, ecg: bool) -> None:
        """Replace what was recorded and judged of `own`. It keeps any signal that `night` lacks."""
        db, had_ecg_s = self._db, _ecg_s(own)
        for table in (*summaries.TABLES, *record_tables(), "measures", "checkpoints"):
            db.execute(f"DELETE FROM {table} WHERE night = ?", [own.id])
        kinds = "SELECT kind FROM chunks WHERE night = :id UNION SELECT kind FROM journal WHERE night = :id"
        for (kind,) in self._source.execute(kinds, {"id": night.id}).fetchall():
            for table in ("chunks", "journal") if ecg or kind != "ecg" else ():
                db.execute(f"DELETE FROM {table} WHERE night = ? AND kind = ?", [own.id, kind])
        for table in schema.tables_of("night"):
            if table in ("chunks", "journal") or not night_rows(db, table, own.id):
                add_night_rows(db, table, own.id, night_rows(self._source, table, night.id, ecg=ecg))
        row, columns = night.row | {"id": own.id}, ["model", "epoch_s", "writer", "unit", "fingerprint"]
        if own.row["loss"] and not own.row["started_at"]:  # Its row of `nights` may have been lost.
            columns += ["started_at", "saved_unix_s", "origin", "simulated", "source", "device", "excluded"]
        if (own.row["subject"], own.row["date"]) == (NO_SUBJECT, NO_DATE):
            columns += ["subject", "date"]
            row["subject"] = self._subject_of(night)
        copy_model(self._source, db, night.row["model"])
        changes = ", ".join(f"{column} = :{column}" for column in columns)
        db.execute(f"UPDATE nights SET {changes} WHERE id = :id", row)
        drop_if_empty(db, own.row["subject"])
        query = "SELECT total(end_s - start_s) FROM gaps WHERE night = ?"
        signal_s = night.row["duration_s"] - db.execute(query, [own.id]).fetchone()[0]
        lacks_ecg = own.row["loss"] and had_ecg_s and _ecg_s(own) < signal_s - _SLACK_S
        set_loss(db, own.id, LOST_ECG if lacks_ecg else night.row["loss"])
        if has_model(db, night.row["model"]):
            renew_trim(db, self._path, own.id, None)
        drop_unused_models(db)
        self.merged.mended.add(own.id)

    def _replace_ecg(self, own: Stored, night: Stored) -> None:
        for table in schema.ECG_TABLES:
            self._db.execute(f"DELETE FROM {table} WHERE night = ? AND kind = 'ecg'", [own.id])
            query = f"SELECT * FROM {table} WHERE night = ? AND kind = 'ecg'"
            add_night_rows(self._db, table, own.id, self._source.execute(query, [night.id]).fetchall())
        if own.row["loss"] != DAMAGED:
            set_loss(self._db, own.id, night.row["loss"] and LOST_ECG)
        self.merged.gained_ecg.add(own.id)

    def _add_notes(self, own: Stored, night: Stored) -> None:
        """Give `own` what a person typed about `night`, and any rows that it lost to damage."""
        emptied = [
            table
            for table in schema.tables_of("night")
            if table in self._lost_tables and not night_rows(self._db, table, own.id)
        ]
        added = sum(
            add_night_rows(self._db, table, own.id, night_rows(self._source, table, night.id))
            for table in dict.fromkeys([*_TYPED, *emptied])
        )
        if (note := night.row["note"]) and not own.row["note"]:
            added += self._db.execute("UPDATE nights SET note = ? WHERE id = ?", [note, own.id]).rowcount
        elif note not in own.row["note"]:
            self.merged.conflicts.append(f"Night {own.id} keeps its note. The backup's is: {note}")
        if added and own.id not in self.merged.mended:
            self.merged.gained_notes.add(own.id)

    @contextmanager
    def _writing(self) -> Iterator[Connection]:
        """Run the block as a transaction, and now and then give a recorder its turn."""
        with explained(self._path), transaction(self._db):
            yield self._db
        if time.monotonic() > self._pause_at_s:
            if self._pause_at_s and is_any_alive(self._path):
                time.sleep(PAUSE_S)
            self._pause_at_s = time.monotonic() + 4 * PAUSE_S


def _ecg_s(night: Stored) -> float:
    """Return how many seconds of raw ECG a night has."""
    query = "SELECT total(end_s - start_s) FROM {} WHERE night = ? AND kind = 'ecg'"
    return sum(
        night.db.execute(query.format(table), [night.id]).fetchone()[0] for table in ("chunks", "journal")
    )
