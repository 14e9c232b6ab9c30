"""How each monitored device is doing, for other processes to show. None of it is part of a night."""

import functools
import json
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from pathlib import Path

from monitor.events import Closed, EarlyVerdict, Epoch, Json, Link, Opened, Status, Update, Vitals
from monitor.events.values import rounded
from monitor.limits import DAY_S
from monitor.night.live_status import LiveStatus
from monitor.night.record import LABEL_CODES
from monitor.store.database import Connection, insert, storable
from monitor.store.draft import Draft
from monitor.store.entries import Entry, read_entries
from monitor.store.recorder_lock import is_alive

STOPPED_SHOWN_S = DAY_S  # For how long a dead monitor's devices stay, if no other takes them up.

_encode = json.JSONEncoder(separators=(",", ":")).encode


NEWS = (Opened, Status, EarlyVerdict, Epoch, Closed)  # The updates that change a device's row.


@dataclass
class LastHeard(LiveStatus):
    """A device's status as its monitor last stored it. Its `opened` has the `night_id`."""

    writer: str = field(default="", kw_only=True)
    is_running: bool = field(default=True, kw_only=True)  # Its process is, though it may hang.
    heard_unix_s: float = field(default=0.0, kw_only=True)
    last_night: Entry | None = field(default=None, kw_only=True)  # That has ended, while no other is open.


@dataclass
class _Followed:
    live: LastHeard
    draft: Draft | None = None
    last_draft: Draft | None = None
    early: str | None = None  # As JSON. It is encoded once, and written many times.

    def cells(self) -> tuple[float, str, str]:
        """When it was heard, its state, and its early verdicts."""
        live = self.live
        state = {name: value for name, value in live.status.as_json().items() if value is not None} | {
            "judged": len(live.labels),
            "verdict_delay_s": live.opened.verdict_delay_s if live.opened else 0.0,
            "trouble_s": live.trouble_s,
            "has_oxygen": live.has_oxygen,
            "last_night": self.last_draft.night_id if self.last_draft and live.ended else None,
        }
        self.early = self.early or _encode(
            [
                (one.start_s, one.duration_s, one.label, None, rounded(one.probability, 4), one.reason)
                for one in live.early
            ]
        )
        return live.heard_unix_s, _encode(state), self.early


class Statuses:
    """One recorder's rows. Each is written again whenever its device has a new status."""

    def __init__(self, path: Path, writer: str) -> None:
        self._path = path
        self._writer = writer
        self._devices: dict[str, _Followed] = {}
        self._new: set[str] = set()
        self.unsaved: set[str] = set()

    def take(self, device: str, news: Sequence[Update], heard_unix_s: float, draft: Draft | None) -> None:
        """`news` are updates of the kinds in `NEWS`, and `draft` is of the night that is open after them."""
        if device not in self._devices:
            self._devices[device] = _Followed(LastHeard(device))
            self._new.add(device)
        followed = self._devices[device]
        followed.live.take(news)
        followed.last_draft = followed.draft or followed.last_draft
        followed.live.heard_unix_s, followed.draft = heard_unix_s, draft
        if not all(isinstance(update, Status) for update in news):
            followed.early = None
        if followed.live.status.link.state == "ended":
            del self._devices[device]
        self.unsaved.add(device)

    def end(self) -> None:
        self.unsaved.update(self._devices)
        self._devices.clear()

    def write(self, db: Connection, night_ids: dict[Draft, int]) -> None:
        """Call it in the transaction that gave the drafts these ids, and then `saved`."""
        if self._new:
            forget_stopped(db, self._path, {storable(device) for device in self._new})
        rows = []
        for device in self.unsaved:
            key = self._writer, storable(device)
            if followed := self._devices.get(device):
                night_id = followed.draft and night_ids.get(followed.draft, followed.draft.night_id)
                rows.append((*key, night_id, *followed.cells()))
            else:
                db.execute("DELETE FROM statuses WHERE writer = ? AND device = ?", key)
        insert(db, "REPLACE INTO statuses", rows)

    def saved(self) -> None:
        self._new, self.unsaved = set(), set()


def forget_stopped(db: Connection, path: Path, devices: set[str] | None = None) -> None:
    """Delete the rows of dead monitors that are old, or are for `devices`. None means those with no night."""
    alive = functools.cache(functools.partial(is_alive, path))
    rows = db.execute("SELECT writer, device, night, heard_unix_s FROM statuses").fetchall()
    for writer, device, night_id, heard_unix_s in rows:
        is_meant = night_id is None if devices is None else device in devices
        if (is_meant or time.time() - heard_unix_s > STOPPED_SHOWN_S) and not alive(writer):
            db.execute("DELETE FROM statuses WHERE writer = ? AND device = ?", [writer, device])


def read_statuses(db: Connection, path: Path, before: list[LastHeard]) -> list[LastHeard]:
    """Every followed device. `before` is the last call's result, whose verdicts need not be read again."""
    known = {(one.writer, one.opened.night_id): one for one in before if one.opened}
    alive = functools.cache(functools.partial(is_alive, path))
    rows = db.execute(
        """SELECT statuses.writer, statuses.device, night, heard_unix_s, state, early,
                source, subject, started_at, epoch_s, origin, simulated
            FROM statuses LEFT JOIN nights ON night = id
            WHERE heard_unix_s > ? AND (night IS NULL OR nights.writer = statuses.writer)""",
        [time.time() - STOPPED_SHOWN_S],
    ).fetchall()
    found, states = [], [json.loads(row[4]) for row in rows]
    ended = ",".join(str(int(state["last_night"])) for state in states if state.get("last_night"))
    last_nights = {entry.id: entry for entry in read_entries(db, path, f"id IN ({ended})")} if ended else {}
    for state, (writer, device, night_id, heard_unix_s, _, early_text, *night) in zip(
        states, rows, strict=True
    ):
        earlier = known.get((writer, night_id))
        labels, final = (bytes(earlier.labels), earlier.final) if earlier else (b"", None)
        opened = None
        if night_id:
            source, subject, began, epoch_s, origin, simulated = night
            opened = Opened(
                *(source, subject, datetime.fromisoformat(began), "", epoch_s, state["verdict_delay_s"]),
                live=origin == "live",
                simulated=bool(simulated),
                night_id=night_id,
            )
        if opened and state["judged"] > len(labels):
            new, final = _finals(db, night_id, range(len(labels), state["judged"]), opened.epoch_s)
            labels += new
        early = deque(EarlyVerdict(*cells) for cells in json.loads(early_text))
        found.append(
            LastHeard(
                *(device, _status(state), opened, state["time_s"], bytearray(labels), final, early),
                *(state["trouble_s"], state["has_oxygen"]),
                writer=writer,
                is_running=alive(writer),
                heard_unix_s=heard_unix_s,
                last_night=last_nights.get(state.get("last_night")),
            )
        )
    return found


def _finals(db: Connection, night_id: int, wanted: range, epoch_s: float) -> tuple[bytes, Epoch | None]:
    """The labels of these epochs, and the last of them. Any that a full disk lost is unknown."""
    among = "FROM verdicts WHERE night = ? AND start_s BETWEEN ? AND ?"
    keys = night_id, (wanted.start - 0.5) * epoch_s, (wanted.stop - 0.5) * epoch_s
    labels = bytearray([LABEL_CODES["unknown"]]) * len(wanted)
    for start_s, label in db.execute(f"SELECT start_s, label {among}", keys):
        labels[round(start_s / epoch_s) - wanted.start] = LABEL_CODES[label]
    last = db.execute(
        f"SELECT start_s, duration_s, label, score, probability, reason {among} ORDER BY start_s DESC", keys
    ).fetchone()
    return bytes(labels), last and Epoch(*last)


def _status(state: Json) -> Status:
    counts = {name: state[name] for name in ("reconnects", "lost", "dropped", "malformed")}
    return Status(
        state["time_s"],
        Link(state["link"], state["detail"], **counts, battery_pct=state.get("battery_pct")),
        Vitals(**{part.name: state[part.name] for part in fields(Vitals) if part.name in state}),
        *(state["lag_s"], state.get("warning"), state.get("fault")),
        spo2=state.get("spo2"),
        oximeter=Link(state["oximeter"]) if "oximeter" in state else None,
    )
