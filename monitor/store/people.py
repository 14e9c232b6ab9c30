"""Store a subject's treatment periods, CPAP days and facts for a doctor, and look up their name."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, closing, suppress
from datetime import date, datetime

from monitor.config import StoreSettings
from monitor.encoding import folded
from monitor.errors import MonitorError
from monitor.night.calendar import night_date
from monitor.night.treatment import CpapDay, Period, treatments_of
from monitor.person.profile import SleepStudy, sleep_study_of
from monitor.store.database import Connection, connect_if_there, explained, insert, storable, store_path

_HOLDERS = ("nights", "subject_methods", "treatments", "cpap_days", "subject_facts")
Transaction = Callable[[], AbstractContextManager[Connection]]


def read_periods(db: Connection, subject: str) -> list[Period]:
    rows = db.execute(
        "SELECT name, first, last FROM treatments WHERE subject = ? ORDER BY first, name", [storable(subject)]
    )
    return [
        Period(name, date.fromisoformat(first), last and date.fromisoformat(last))
        for name, first, last in rows
    ]


def read_cpap_days(db: Connection, subject: str) -> dict[date, CpapDay]:
    rows = db.execute("SELECT * FROM cpap_days WHERE subject = ? ORDER BY date", [storable(subject)])
    days = (
        CpapDay(
            date.fromisoformat(day),
            usage_min,
            ahi,
            tuple((start_s, end_s) for start_s, end_s in json.loads(spells)),
            events and tuple(json.loads(events)),
            slow_s,
        )
        for _, day, usage_min, ahi, spells, events, slow_s in rows
    )
    return {day.date: day for day in days}


def read_treatments(
    db: Connection, settings: StoreSettings, subject: str, started_at: datetime
) -> tuple[str, ...]:
    """Return the treatments that the subject's periods give to a night that starts at `started_at`.

    This is for a night that is not in the store.
    """
    return treatments_of(night_date(started_at, settings.night_starts_hour), read_periods(db, subject))


def treatments_at(settings: StoreSettings, subject: str, started_at: datetime) -> tuple[str, ...]:
    """Open the store, and return the subject's treatments for a night that starts at `started_at`.

    There are none if the store cannot be read.
    """
    path = store_path(settings)
    with suppress(MonitorError), closing(connect_if_there(path)) as db, explained(path):
        return read_treatments(db, settings, subject, started_at)
    return ()


def list_sleep_studies(settings: StoreSettings) -> dict[str, SleepStudy]:
    """Return the sleep study of each subject who has entered one, without loading the engine."""
    path = store_path(settings)
    facts: dict[str, dict[str, str]] = defaultdict(dict)
    with closing(connect_if_there(path)) as db, explained(path):
        for subject, name, value in db.execute("SELECT subject, name, value FROM subject_facts"):
            facts[subject][name] = value
    return {subject: study for subject, own in facts.items() if (study := sleep_study_of(own))}


def known_name(settings: StoreSettings, name: str) -> str:
    """Return the stored subject's name that matches a typed name, ignoring letter case and spacing.

    If none matches, return the typed name with its spacing tidied.
    """
    path, names = store_path(settings), []
    with suppress(MonitorError), closing(connect_if_there(path)) as db, explained(path):
        names = [known for (known,) in db.execute("SELECT name FROM subjects ORDER BY rowid")]
    alike = (known for known in names if folded(known) == folded(name))
    return name if name in names else next(alike, " ".join(name.split()))


def hand_over(db: Connection, old: str, new: str) -> None:
    """Move everything of subject `old` to subject `new`, and delete `old`.

    Where both have the same thing, such as a model or a CPAP day, that of `new` is kept.
    """
    keys = {"old": storable(old), "new": keep_subject(db, new)}
    for table in _HOLDERS:
        db.execute(f"UPDATE OR IGNORE {table} SET subject = :new WHERE subject = :old", keys)
    db.execute(
        """UPDATE subjects SET model = coalesce(model, (SELECT model FROM subjects WHERE name = :old))
            WHERE name = :new""",
        keys,
    )
    db.execute("DELETE FROM subjects WHERE name = :old", keys)


def keep_subject(db: Connection, subject: str) -> str:
    """Add the subject if they are new, and return their name as it is stored."""
    name = storable(subject)
    db.execute("INSERT OR IGNORE INTO subjects (name) VALUES (?)", [name])
    return name


def drop_if_empty(db: Connection, subject: str) -> None:
    """Delete a subject if nothing but their name is stored."""
    holders = " UNION ".join(f"SELECT subject FROM {table}" for table in _HOLDERS)
    db.execute(
        f"DELETE FROM subjects WHERE name = ? AND model IS NULL AND name NOT IN ({holders})", [subject]
    )


class Person:
    """One subject's treatment periods, CPAP days and facts, from `Store.person`. Each call is atomic."""

    def __init__(self, subject: str, reading: Transaction, writing: Transaction) -> None:
        self.name = storable(subject)
        self._reading, self._writing = reading, writing

    def periods(self) -> list[Period]:
        with self._reading() as db:
            return read_periods(db, self.name)

    def change_periods(
        self, change: Callable[[list[Period]], Iterable[Period]], *, drop_exceptions: bool = False
    ) -> None:
        """Replace the subject's treatment periods with what `change` returns for the current ones.

        With `drop_exceptions`, a night that thereby leaves a treatment's dates loses its exception from it.
        """
        with self._writing() as db:
            before = read_periods(db, self.name)
            after = list(change(list(before)))
            self._replace(
                db, "treatments", [(one.name, str(one.first), one.last and str(one.last)) for one in after]
            )
            if drop_exceptions:
                self._drop_exceptions(db, before, after)

    def _drop_exceptions(self, db: Connection, before: list[Period], after: list[Period]) -> None:
        """Delete each exception whose night lay in a period of its treatment, and now lies in none."""
        rows = db.execute(
            "SELECT night, name, date FROM treatment_exceptions JOIN nights ON night = id WHERE subject = ?",
            [self.name],
        ).fetchall()
        for night_id, name, evening in rows:
            was_held, is_held = (
                any(one.name.casefold() == name and one.holds(date.fromisoformat(evening)) for one in periods)
                for periods in (before, after)
            )
            if was_held and not is_held:
                db.execute("DELETE FROM treatment_exceptions WHERE night = ? AND name = ?", [night_id, name])

    def cpap_days(self) -> dict[date, CpapDay]:
        with self._reading() as db:
            return read_cpap_days(db, self.name)

    def change_cpap_days(self, change: Callable[[dict[date, CpapDay]], Iterable[CpapDay]]) -> None:
        """Replace the subject's CPAP days with what `change` returns for the current ones."""
        with self._writing() as db:
            rows = [
                (
                    str(day.date),
                    day.usage_min,
                    day.machine_ahi,
                    json.dumps(day.spells_s),
                    None if day.events_s is None else json.dumps(day.events_s),
                    day.slow_s,
                )
                for day in change(read_cpap_days(db, self.name))
            ]
            self._replace(db, "cpap_days", rows)

    def methods(self) -> set[str]:
        """Return the names of the other published methods for which the subject has parameters."""
        with self._reading() as db:
            rows = db.execute("SELECT method FROM subject_methods WHERE subject = ?", [self.name])
            return {method for (method,) in rows}

    def facts(self) -> dict[str, str]:
        with self._reading() as db:
            return self._read_facts(db)

    def set_facts(self, changes: Mapping[str, str]) -> None:
        """Add or change these facts about the subject. An empty value removes its fact."""
        with self._writing() as db:
            facts = self._read_facts(db) | dict(changes)
            self._replace(
                db, "subject_facts", [(name, storable(value)) for name, value in facts.items() if value]
            )

    def _read_facts(self, db: Connection) -> dict[str, str]:
        return dict(db.execute("SELECT name, value FROM subject_facts WHERE subject = ?", [self.name]))

    def _replace(self, db: Connection, table: str, rows: Iterable[tuple[object, ...]]) -> None:
        """Replace the subject's rows in `table`. The `rows` lack the first column, which is the subject."""
        db.execute(f"DELETE FROM {table} WHERE subject = ?", [keep_subject(db, self.name)])
        insert(db, f"INSERT INTO {table}", [(self.name, *row) for row in rows])
        drop_if_empty(db, self.name)
