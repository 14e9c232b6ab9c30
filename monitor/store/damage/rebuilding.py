"""Rebuild a damaged store's nights in a scratch store, one at a time, and mark those that are not whole."""

import math
from pathlib import Path
from typing import Any

from monitor.model import load_model
from monitor.night.cautions import DAMAGED, LOST_ECG
from monitor.store import schema, summaries
from monitor.store.copying import add_row, night_rows
from monitor.store.damage.tables import Tables
from monitor.store.database import Connection
from monitor.store.entries import read_entries
from monitor.store.matching import NO_DATE, NO_SUBJECT
from monitor.store.people import keep_subject
from monitor.store.reading import read_night
from monitor.store.writing import keep_model
from monitor.timebase.spans import SAME_TIME_S

_CACHES = ("measures", "checkpoints")  # Nothing is lost with these.
_COUNTED = ("verdicts", "verdict_surges")  # A night's summary tells how many rows it has in these.
# Whether a night has all its rows in these can be told. In another table, a night may well have had none.
_ACCOUNTED = ("chunks", "journal", *_COUNTED, *summaries.TABLES, *_CACHES)
_UNJUDGED_S = 600  # At most so much of a night that has not ended is still waiting for its verdicts.
_LOST_MODEL = "lost"


class Rebuilder:
    """Fills the empty store `db` from `tables`: with all subjects, and then with a night at a time."""

    def __init__(self, tables: Tables, db: Connection, path: Path) -> None:
        self.tables, self.db, self._path = tables, db, path
        self.night_ids = sorted(tables.night_ids())
        # The tables that may have lost rows of which no one night can be warned.
        self.lost_tables = {
            table
            for table in ("nights", "subjects", *schema.tables_of("subject"), *schema.tables_of("night"))
            if table in tables.holes and table not in _ACCOUNTED
        }
        self._guessed: set[int] = set()  # The nights whose row of `nights` is lost.
        self._add_subjects()
        for night_id in self.night_ids:
            row = next(tables.rows("nights", night_id), None) or self._guessed_row(night_id)
            keep_subject(db, row["subject"])
            add_row(db, "models", {"digest": row["model"], "name": "a model that was lost", "data": b""})
            add_row(db, "nights", row)

    @property
    def last_id(self) -> int:
        """The highest id that the damaged store is known to have given to a night."""
        return max([0, *self.night_ids, *(row["seq"] for row in self.tables.rows("sqlite_sequence"))])

    def open_ids(self) -> set[int]:
        """Return the nights that a monitor may be recording, or may be about to resume."""
        written = {night for (night,) in self.db.execute("SELECT id FROM nights WHERE writer IS NOT NULL")}
        shown = {night for night in self._guessed if self.tables.count("statuses", night)}
        return written | shown | set(self.night_ids[-1:])

    def load(self, night_id: int) -> str | None:
        """Put a night's rows in the place of the last night's. Return the code of its loss, or None if whole.

        Raises `ValueError` if what is left of the night cannot be read as one.
        """
        db, tables, lacking = self.db, self.tables, set()
        for table in schema.tables_of("night"):
            db.execute(f"DELETE FROM {table}")
            found = sum(add_row(db, table, row) is not None for row in tables.rows(table, night_id))
            if table not in (*_CACHES, *_COUNTED) and tables.may_lack(table, night_id, found):
                lacking.add(table)
            if table in summaries.TABLES and table in tables.holes and not found:
                lacking.add(table)
        if self._add_missing_summary(night_id) or night_id in self._guessed or self._lacks_verdicts():
            lacking.add("nights")
        loss = None
        if lacking:
            loss = LOST_ECG if lacking == {"chunks"} and self._lacks_only_ecg(night_id) else DAMAGED
            add_row(db, "marks", {"night": night_id, "mark": loss})
            db.execute("DELETE FROM checkpoints")
        try:
            (entry,) = read_entries(db, self._path, "id = ?", night_id)
            if loss:
                read_night(db, entry.whole)
        except Exception as error:  # A value that is damaged within its row can cause any error.
            raise ValueError(f"night {night_id} cannot be read") from error
        return loss

    def _add_subjects(self) -> None:
        """Add the models, and the subjects with their details. A subject whose model is lost has none."""
        db, tables = self.db, self.tables
        for table in ("models", "subjects", *schema.tables_of("subject")):
            found = 0
            for row in tables.rows(table):
                found += add_row(db, table, row) is not None
                if "subject" in row:
                    keep_subject(db, row["subject"])
            if table != "models" and found < tables.count(table):
                self.lost_tables.add(table)
        keep_model(db, load_model())
        if db.execute(
            "UPDATE subjects SET model = NULL WHERE model NOT IN (SELECT digest FROM models)"
        ).rowcount:
            self.lost_tables.add("subjects")

    def _guessed_row(self, night_id: int) -> dict[str, Any]:
        """Stand in for a night's lost row, with the subject and date from an index, and exclude it."""
        self._guessed.add(night_id)
        indexed = next(self.tables.rows("nights_by_subject", night_id), {})
        verdict = next(self.tables.rows("verdicts", night_id), {})
        return {
            "id": night_id,
            "subject": indexed.get("subject", NO_SUBJECT),
            "date": indexed.get("date", NO_DATE),
            "saved_unix_s": self._path.stat().st_mtime + night_id / 1000,
            "origin": "import",
            "simulated": False,
            "source": "",
            "device": "",
            "model": _LOST_MODEL,
            "epoch_s": verdict.get("duration_s", load_model().epoch_s),
            "excluded": True,
        }

    def _add_missing_summary(self, night_id: int) -> bool:
        """Give a night whose summary is lost one with no result, and tell whether that was needed."""
        if night_rows(self.db, "summaries", night_id):
            return False
        duration_s, rate_hz = self.db.execute(
            """SELECT max(end_s), max(iif(kind = 'ecg', rate_hz, NULL)) FROM (
                SELECT kind, end_s, rate_hz FROM chunks UNION ALL SELECT kind, end_s, rate_hz FROM journal
                UNION ALL SELECT '', start_s + duration_s, NULL FROM verdicts)"""
        ).fetchone()
        row = dict.fromkeys(("beats", "assessed_min", "apnea_min", "episodes"), 0)
        add_row(
            self.db,
            "summaries",
            row | {"night": night_id, "duration_s": duration_s or 0, "sample_rate_hz": rate_hz},
        )
        self.db.execute("DELETE FROM findings")
        return True

    def _lacks_verdicts(self) -> bool:
        """Tell whether a night has fewer verdicts than its length calls for, or lacks the surges of any."""
        if not (self.tables.holes.keys() & _COUNTED or self.tables.has_broken_log):
            return False
        duration_s, epoch_s, writer, verdicts, lacks_surges = self.db.execute(
            """SELECT duration_s, epoch_s, writer, (SELECT count(*) FROM verdicts),
                    instr(other_fields, '"cvhr_index"') AND NOT instr(other_fields, '"cvhr_index": null')
                    AND (SELECT count(*) FROM verdict_surges)
                        < (SELECT count(*) FROM verdicts WHERE label != 'unknown')
                FROM nights JOIN summaries ON night = id LEFT JOIN summary_fields USING (night)"""
        ).fetchone()
        due = math.ceil((duration_s - (_UNJUDGED_S if writer else SAME_TIME_S)) / epoch_s)
        return bool(verdicts < due or lacks_surges)

    def _lacks_only_ecg(self, night_id: int) -> bool:
        """Tell whether the index of the chunks is sound, and shows that every lost one held ECG."""
        listed = sum(row["kind"] != "ecg" for row in self.tables.rows("chunks_by_night", night_id))
        kept = len(night_rows(self.db, "chunks", night_id, ecg=False))
        return "chunks_by_night" not in self.tables.holes and listed == kept
