"""What is kept of a subject besides nights and models: treatments, a CPAP's days, and facts for a doctor."""

import json
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, closing, suppress
from datetime import date, datetime

from monitor.config import StoreSettings
from monitor.errors import MonitorError
from monitor.night.calendar import night_date
from monitor.night.treatment import CpapDay, Period, treatments_of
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
            *(date.fromisoformat(day), usage_min, ahi),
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
    """Those of a night that is not stored, by the subject's periods."""
    return treatments_of(night_date(started_at, settings.night_starts_hour), read_periods(db, subject))


def treatments_at(settings: StoreSettings, subject: str, started_at: datetime) -> tuple[str, ...]:
    """As `read_treatments`. A store that cannot be read has none."""
    path = store_path(settings)
    with suppress(MonitorError), closing(connect_if_there(path)) as db, explained(path):
        return read_treatments(db, settings, subject, started_at)
    return ()


def known_name(settings: StoreSettings, name: str) -> str:
    """The stored subject whom a typed name means, whatever its case and spaces. Else it is a new name."""
    path, names = store_path(settings), []
    with suppress(MonitorError), closing(connect_if_there(path)) as db, explained(path):
        names = [known for (known,) in db.execute("SELECT name FROM subjects ORDER BY rowid")]
    alike = (known for known in names if _folded(known) == _folded(name))
    return name if name in names else next(alike, " ".join(name.split()))


def _folded(name: str) -> list[str]:
    return unicodedata.normalize("NFKC", name).casefold().split()


def hand_over(db: Connection, old: str, new: str) -> None:
    """Give all that is `old`'s to `new`, who keeps their own wherever both have one."""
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
    name = storable(subject)
    db.execute("INSERT OR IGNORE INTO subjects (name) VALUES (?)", [name])
    return name


def drop_if_empty(db: Connection, subject: str) -> None:
    """Forget the name of a subject of whom nothing else is kept."""
    holders = " UNION ".join(f"SELECT subject FROM {table}" for table in _HOLDERS)
    db.execute(
        f"DELETE FROM subjects WHERE name = ? AND model IS NULL AND name NOT IN ({holders})", [subject]
    )


class Person:
    """One subject's rows, from `Store.person`. Each call is whole or not at all."""

    def __init__(self, subject: str, reading: Transaction, writing: Transaction) -> None:
        self.name = storable(subject)
        self._reading, self._writing = reading, writing

    def periods(self) -> list[Period]:
        with self._reading() as db:
            return read_periods(db, self.name)

    def change_periods(self, change: Callable[[list[Period]], Iterable[Period]]) -> None:
        """Replace them with what `change` makes of them."""
        with self._writing() as db:
            periods = change(read_periods(db, self.name))
            rows = [(one.name, str(one.first), one.last and str(one.last)) for one in periods]
            self._replace(db, "treatments", rows)

    def cpap_days(self) -> dict[date, CpapDay]:
        with self._reading() as db:
            return read_cpap_days(db, self.name)

    def change_cpap_days(self, change: Callable[[dict[date, CpapDay]], Iterable[CpapDay]]) -> None:
        """As `change_periods`."""
        with self._writing() as db:
            rows = [
                (
                    *(str(day.date), day.usage_min, day.machine_ahi, json.dumps(day.spells_s)),
                    *(None if day.events_s is None else json.dumps(day.events_s), day.slow_s),
                )
                for day in change(read_cpap_days(db, self.name))
            ]
            self._replace(db, "cpap_days", rows)

    def facts(self) -> dict[str, str]:
        with self._reading() as db:
            return self._read_facts(db)

    def set_facts(self, changes: Mapping[str, str]) -> None:
        """An empty value removes its fact."""
        with self._writing() as db:
            facts = self._read_facts(db) | dict(changes)
            self._replace(
                db, "subject_facts", [(name, storable(value)) for name, value in facts.items() if value]
            )

    def _read_facts(self, db: Connection) -> dict[str, str]:
        return dict(db.execute("SELECT name, value FROM subject_facts WHERE subject = ?", [self.name]))

    def _replace(self, db: Connection, table: str, rows: Iterable[tuple[object, ...]]) -> None:
        db.execute(f"DELETE FROM {table} WHERE subject = ?", [keep_subject(db, self.name)])
        insert(db, f"INSERT INTO {table}", [(self.name, *row) for row in rows])
        drop_if_empty(db, self.name)
