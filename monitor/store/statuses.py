"""How each monitored device is doing, for other processes to show. None of it is part of a night."""

import functools
import json
import time
from collections import deque
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from pathlib import Path

from monitor.events import Closed, EarlyVerdict, Epoch, Json, Link, Opened, Status, Vitals
from monitor.limits import DAY_S
from monitor.night.record import LABEL_CODES
from monitor.store.database import Connection, insert, storable
from monitor.store.draft import Draft
from monitor.store.recorder_lock import is_alive

MAX_EARLY = 64  # More than the longest delay holds.
STOPPED_SHOWN_S = DAY_S  # For how long a dead monitor's devices stay, if no other takes them up.

News = Status | EarlyVerdict | Draft | Opened | Closed
_encode = json.JSONEncoder(separators=(",", ":")).encode


@dataclass
class _Latest:
    status: Status = field(default_factory=lambda: Status(0.0, Link("connecting"), Vitals()))
    heard_unix_s: float = 0.0
    draft: Draft | None = None
    verdict_delay_s: float = 0.0
    # Each with its start. It is encoded once, and written many times.
    early: deque[tuple[float, str]] = field(default_factory=lambda: deque(maxlen=MAX_EARLY))
    trouble_s: float | None = None
    has_oxygen: bool = False

    def texts(self) -> tuple[str, str]:
        """Its state, and the early verdicts that nothing has replaced yet, as JSON."""
        judged = self.draft.record.latest if self.draft else None
        while self.early and judged and self.early[0][0] <= judged.start_s:
            self.early.popleft()
        state = {name: value for name, value in self.status.as_json().items() if value is not None} | {
            "judged": len(self.draft.record.labels) if self.draft else 0,
            "verdict_delay_s": self.verdict_delay_s,
            "trouble_s": self.trouble_s,
            "has_oxygen": self.has_oxygen,
        }
        return _encode(state), f"[{','.join(text for _, text in self.early)}]"


class Statuses:
    """One recorder's rows. Each is written again whenever its device has a new status."""

    def __init__(self, path: Path, writer: str) -> None:
        self._path = path
        self._writer = writer
        self._devices: dict[str, _Latest] = {}
        self._new: set[str] = set()
        self.unsaved: set[str] = set()

    def take(self, device: str, news: list[News], heard_unix_s: float) -> None:
        if device not in self._devices:
            self._devices[device] = _Latest()
            self._new.add(device)
        latest = self._devices[device]
        for item in news:
            if isinstance(item, Status):
                latest.status, latest.heard_unix_s = item, heard_unix_s
                latest.trouble_s = item.time_s if item.trouble else latest.trouble_s
                latest.has_oxygen |= item.spo2 is not None
            elif isinstance(item, EarlyVerdict):
                cells = (
                    item.start_s,
                    item.duration_s,
                    item.label,
                    None,
                    item.as_json()["probability"],
                    item.reason,
                )
                latest.early.append((item.start_s, _encode(cells)))
            elif isinstance(item, Opened):
                latest.verdict_delay_s = item.verdict_delay_s
            else:
                status = replace(latest.status, time_s=0.0, vitals=Vitals(), summary=None)
                draft = item if isinstance(item, Draft) else None
                latest = self._devices[device] = _Latest(status, heard_unix_s, draft)
        if latest.status.link.state == "ended":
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
            if not (latest := self._devices.get(device)):
                db.execute("DELETE FROM statuses WHERE writer = ? AND device = ?", key)
            elif not (latest.draft and latest.draft.closed):  # Or else the news of that is on its way.
                night_id = latest.draft and night_ids.get(latest.draft, latest.draft.night_id)
                rows.append((*key, night_id, latest.heard_unix_s, *latest.texts()))
        insert(db, "REPLACE INTO statuses", rows)

    def saved(self) -> None:
        self._new, self.unsaved = set(), set()


def forget_stopped(db: Connection, path: Path, devices: set[str] | None = None) -> None:
    """Of what dead monitors left, drop what is old, and these devices or else those with no night."""
    alive = functools.cache(functools.partial(is_alive, path))
    rows = db.execute("SELECT writer, device, night, heard_unix_s FROM statuses").fetchall()
    for writer, device, night_id, heard_unix_s in rows:
        is_meant = night_id is None if devices is None else device in devices
        if (is_meant or time.time() - heard_unix_s > STOPPED_SHOWN_S) and not alive(writer):
            db.execute("DELETE FROM statuses WHERE writer = ? AND device = ?", [writer, device])


@dataclass(frozen=True)
class LastHeard:
    """What a monitor last said of a device."""

    writer: str
    device: str
    is_running: bool  # Its process is, though it may hang.
    heard_unix_s: float
    status: Status
    opened: Opened | None  # With its `night_id`.
    labels: bytes  # The night's final verdicts, in `LABEL_CODES`,
    final: Epoch | None  # and the last of them.
    early: list[EarlyVerdict]
    trouble_s: float | None  # When the signal was last in trouble.
    has_oxygen: bool


def read_statuses(db: Connection, path: Path, before: list[LastHeard]) -> list[LastHeard]:
    """Verdicts that are in `before` are not read again."""
    known = {(one.writer, one.opened.night_id): one for one in before if one.opened}
    alive = functools.cache(functools.partial(is_alive, path))
    rows = db.execute(
        """SELECT statuses.writer, statuses.device, night, heard_unix_s, state, early,
                source, subject, started_at, epoch_s, origin, simulated
            FROM statuses LEFT JOIN nights ON night = id
            WHERE heard_unix_s > ? AND (night IS NULL OR nights.writer = statuses.writer)""",
        [time.time() - STOPPED_SHOWN_S],
    ).fetchall()
    found = []
    for writer, device, night_id, heard_unix_s, text, early_text, *night in rows:
        state, earlier = json.loads(text), known.get((writer, night_id))
        labels, final = (earlier.labels, earlier.final) if earlier else (b"", None)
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
        early = [EarlyVerdict(*cells) for cells in json.loads(early_text)]
        found.append(
            LastHeard(
                *(writer, device, alive(writer), heard_unix_s, _status(state), opened, labels, final, early),
                trouble_s=state["trouble_s"],
                has_oxygen=state["has_oxygen"],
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
