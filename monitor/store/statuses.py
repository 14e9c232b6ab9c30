"""Store the status of each monitored device, for other processes to show. A status is not part of a night."""

import functools
import json
import time
from collections import deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from pathlib import Path

from monitor.encoding import printable
from monitor.events import (
    Closed,
    EarlyVerdict,
    Epoch,
    Json,
    Link,
    Mark,
    Opened,
    Spell,
    Status,
    Update,
    Vitals,
)
from monitor.events.values import rounded
from monitor.limits import DAY_S, MAX_GONE_DEVICES
from monitor.night.entry import Entry
from monitor.night.live_status import LiveStatus, OddRate
from monitor.night.record import LABEL_CODES
from monitor.night.worn import OFF_AFTER_S
from monitor.store.database import Connection, insert, storable
from monitor.store.draft import Draft
from monitor.store.entries import read_entries
from monitor.store.marks import read_marks
from monitor.store.recorder_lock import is_alive

# How long the row of a replay that died, or of a dismissed device that has gone, is kept. A live device stays
# until it is dismissed.
STOPPED_SHOWN_S = DAY_S

_encode = json.JSONEncoder(separators=(",", ":")).encode


_ABOUT = ("source", "subject", "good_unix_s", "was_heard", "began_unix_s", "is_home", "is_dismissed")
NEWS = (Opened, Status, EarlyVerdict, Epoch, Closed)  # The updates that change a device's row.


@dataclass
class LastHeard(LiveStatus):
    """A device's status as its monitor last stored it. The id of its open night is `opened.night_id`."""

    writer: str = field(default="", kw_only=True)
    is_running: bool = field(default=True, kw_only=True)  # Its monitor's process exists, though it may hang.
    heard_unix_s: float = field(default=0.0, kw_only=True)
    # For a device with no night open, the latest recording that the store has of its subject.
    last_night: Entry | None = field(default=None, kw_only=True)
    source: str = field(default="", kw_only=True)  # Empty unless the source is `Expected`.
    subject: str = field(default="", kw_only=True)
    # When it last had a heartbeat, or else when it first appeared.
    good_unix_s: float = field(default=0.0, kw_only=True)
    # Its signal was not lost at its last status before the link ended.
    was_heard: bool = field(default=False, kw_only=True)
    began_unix_s: float | None = field(default=None, kw_only=True)  # None while its monitor is starting.
    is_home: bool = field(default=False, kw_only=True)  # The only device of a live source, and no ward's bed.
    is_dismissed: bool = field(default=False, kw_only=True)  # The user has hidden it, until it returns.
    marks: tuple[Mark, ...] = field(default=(), kw_only=True)  # Those of the open night, in order of time.

    @property
    def is_followed(self) -> bool:
        """Whether a running monitor is still following the device."""
        return self.is_running and self.status.link.state != "ended"

    @property
    def is_recording(self) -> bool:
        """Whether a running monitor has a night open for the device."""
        return self.is_followed and self.opened is not None

    @property
    def has_left(self) -> bool:
        """Whether this is a ward's bed that has given no heartbeat for long enough to close a night."""
        return self._is_empty_bed and time.time() - self.good_unix_s > OFF_AFTER_S

    @property
    def can_be_dismissed(self) -> bool:
        """Whether no monitor follows the device, or it is a ward's bed that has no signal."""
        return not self.is_followed or self.has_left or (self._is_empty_bed and bool(self.trouble))

    @property
    def has_heartbeat(self) -> bool:
        """Whether the latest status shows a heart, even one too slow or too fast for a verdict."""
        return self.has_heart_fault or bool(self.status.vitals.heart_rate_bpm and not self.trouble)

    @property
    def has_wearer(self) -> bool:
        """Whether the latest status shows that someone is there, by a heartbeat or an oximeter's reading."""
        return self.has_heartbeat or self.status.spo2 is not None

    @property
    def _is_empty_bed(self) -> bool:
        return bool(self.subject) and not self.is_home and not (self.is_followed and self.has_wearer)


@dataclass(frozen=True)
class Expected:
    """A live source, whose devices stay on the page after they have gone, until the user dismisses them."""

    source: str
    subject_of: Callable[[str], str]
    many_devices: bool


@dataclass
class _Followed:
    """What a recorder keeps in memory about one device, in order to write its row."""

    live: LastHeard
    draft: Draft | None = None
    was_good: bool = False
    was_silent: bool = False  # It fell silent, and has sent nothing since.
    # Since its row was last saved, it has shown a wearer or ended a silence. That undoes a dismissal.
    is_back: bool = False
    early: str | None = None  # The early verdicts as JSON, encoded once and written many times.

    def cells(self) -> tuple[float, str, str]:
        """Return the `heard_unix_s`, `state` and `early` columns of the device's row."""
        live, ring = self.live, self.live.status.oximeter
        state = {name: value for name, value in live.status.as_json().items() if value is not None} | {
            "judged": len(live.labels),
            "verdict_delay_s": live.opened.verdict_delay_s if live.opened else 0.0,
            "trouble_s": live.trouble_s,
            "has_oxygen": live.has_oxygen,
            "odd_rate": live.last_odd_rate,
            "needs_mending": live.status.link.needs_mending,
            **(
                {"oximeter_detail": ring.detail, "oximeter_needs_mending": ring.needs_mending} if ring else {}
            ),
            **{name: getattr(live, name) for name in _ABOUT},
        }
        self.early = self.early or _encode(
            [
                (one.start_s, one.duration_s, one.label, None, rounded(one.probability, 4), one.reason)
                for one in live.early
            ]
        )
        return live.heard_unix_s, _encode(state), self.early


class Statuses:
    """The rows that one recorder keeps in `statuses`. A device's row is rewritten for each new status."""

    def __init__(self, path: Path, writer: str) -> None:
        self._path = path
        self._writer = writer
        self._devices: dict[str, _Followed] = {}
        self._new: set[str] = set()
        self.unsaved: set[str] = set()
        self._expected: Expected | None = None
        self._began_unix_s: float | None = None

    def expect(self, expected: Expected) -> None:
        """Mark this recorder's devices as coming from a live source.

        A ward gets a row with no device name at once. That shows that it is starting, so that its beds do not
        look abandoned.
        """
        self._expected = expected
        if expected.many_devices:
            self._follow("", time.time())
            self.unsaved.add("")

    def take(self, device: str, news: Sequence[Update], heard_unix_s: float, draft: Draft | None) -> None:
        """Update a device's status from `news`, which are updates of the kinds in `NEWS`.

        `draft` is the night that is open after those updates, if any.
        """
        followed = self._devices.get(device) or self._follow(device, heard_unix_s)
        followed.live.take(news)
        followed.live.began_unix_s = self._began_unix_s = self._began_unix_s or heard_unix_s
        if followed.live.status.link.state != "ended":
            followed.live.was_heard = followed.live.has_heart_fault or not followed.live.trouble
            followed.is_back |= followed.live.has_wearer
            if followed.live.has_heartbeat:
                followed.live.good_unix_s, followed.was_good = heard_unix_s, True
        if followed.live.status.link.state == "silent":
            followed.was_silent = True
        elif followed.was_silent and followed.live.status.link.state in ("live", "lead-off"):
            followed.was_silent, followed.is_back = False, True
        followed.live.heard_unix_s, followed.draft = heard_unix_s, draft
        if not all(isinstance(update, Status) for update in news):
            followed.early = None
        self.unsaved.add(device)

    def end(self) -> None:
        """Mark the link of every device as ended, since the recorder is closing."""
        self.unsaved.update(self._devices)
        for live in (followed.live for followed in self._devices.values()):
            live.status = replace(live.status, link=replace(live.status.link, state="ended"))

    def write(self, db: Connection, night_ids: dict[Draft, int]) -> None:
        """Write the changed rows, and delete those of ended devices that are not expected back.

        Call this in the transaction that gave the drafts these `night_ids`, and call `saved` after the
        commit.
        """
        if self._new:
            self._take_over(db)
        self._read_dismissals(db)
        rows = []
        for device in self.unsaved:
            key = self._writer, storable(device)
            if self._stays(followed := self._devices[device]):
                night_id = followed.draft and night_ids.get(followed.draft, followed.draft.night_id)
                rows.append((*key, night_id, *followed.cells()))
            else:
                _forget(db, key)
        insert(db, "REPLACE INTO statuses", rows)

    def saved(self) -> None:
        """Note that the rows have been committed, and forget the devices whose links have ended."""
        for device in self.unsaved:
            self._devices[device].is_back = False
            if self._devices[device].live.status.link.state == "ended":
                del self._devices[device]
        self._new, self.unsaved = set(), set()

    def _follow(self, device: str, heard_unix_s: float) -> _Followed:
        """Start keeping a status for a new device."""
        live = LastHeard(device, heard_unix_s=heard_unix_s, good_unix_s=heard_unix_s)
        if expected := self._expected:
            live.source, live.is_home = storable(expected.source), not expected.many_devices
            live.subject = (
                storable(expected.subject_of(device)) if device or not expected.many_devices else ""
            )
        self._new.add(device)
        return self._devices.setdefault(device, _Followed(live))

    def _read_dismissals(self, db: Connection) -> None:
        """Learn which devices the user has dismissed, so that rewriting their rows keeps them hidden."""
        changed = [self._devices[device] for device in self.unsaved]
        stored: dict[str, int] = {}
        if not all(followed.is_back for followed in changed):
            query = """SELECT device, instr(state, '"is_dismissed":true') FROM statuses WHERE writer = ?"""
            stored = dict(db.execute(query, [self._writer]))
        for followed in changed:
            # A row is missing when its empty night has just been deleted.
            is_dismissed = stored.get(storable(followed.live.device), followed.live.is_dismissed)
            followed.live.is_dismissed = bool(is_dismissed) and not followed.is_back

    def _stays(self, followed: _Followed) -> bool:
        """Tell whether a device keeps its row: its link goes on, or needs mending, or it is expected back."""
        link = followed.live.status.link
        return link.state != "ended" or link.needs_mending or bool(followed.live.subject)

    def _take_over(self, db: Connection) -> None:
        """Delete the abandoned rows that the new devices replace, and any that are too old or too many.

        A new device with no heartbeat yet inherits the old row's time of the last heartbeat.
        """
        new = [self._devices[device] for device in self._new]
        by_device = {storable(one.live.device): one for one in new}
        by_subject = {one.live.subject: one for one in new if one.live.subject}
        is_alone = self._expected and not self._expected.many_devices
        for place, (key, heard_unix_s, state) in enumerate(_unfollowed(db, self._path)):
            heir = by_device.get(key[1]) or (by_subject.get(state.get("subject", "")) if is_alone else None)
            if heir and not heir.was_good:
                heir.live.good_unix_s = min(heir.live.good_unix_s, state.get("good_unix_s", heard_unix_s))
            if heir or _has_expired(state, heard_unix_s) or place >= MAX_GONE_DEVICES:
                _forget(db, key)


def _has_expired(state: Json, heard_unix_s: float) -> bool:
    """Tell whether a row is too old to keep, as nobody expects its device back."""
    is_expected = state.get("subject") and not state.get("is_dismissed")
    return not is_expected and time.time() - heard_unix_s > STOPPED_SHOWN_S


def dismiss(db: Connection, path: Path, devices: Collection[str] | None, subject: str | None) -> int:
    """Hide those of these devices that can be dismissed, and return how many that was.

    None stands for all that have gone or left. A bed that has only just lost its signal must be named.
    """
    chosen = [
        one
        for one in _named(db, path, devices, subject)
        if not one.is_dismissed
        and one.can_be_dismissed
        and (devices is not None or one.has_left or not one.is_followed)
    ]
    return _set_dismissed(db, chosen, is_dismissed=True)


def undismiss(db: Connection, path: Path, devices: Collection[str] | None, subject: str | None) -> int:
    """Show these dismissed devices again, or all if `devices` is None, and return how many that was."""
    chosen = [one for one in _named(db, path, devices, subject) if one.is_dismissed]
    return _set_dismissed(db, chosen, is_dismissed=False)


def _named(
    db: Connection, path: Path, devices: Collection[str] | None, subject: str | None
) -> list[LastHeard]:
    """Return the statuses of these devices, without their nights. A `subject` narrows them to one wearer."""
    alive = functools.cache(functools.partial(is_alive, path))
    found = []
    for writer, device, state_text in db.execute("SELECT writer, device, state FROM statuses").fetchall():
        if devices is None or printable(device) in devices:
            state = json.loads(state_text)
            about = {name: state[name] for name in _ABOUT if name in state}
            found.append(LastHeard(device, _status(state), writer=writer, is_running=alive(writer), **about))
    return [one for one in found if subject in (None, printable(one.subject))]


def _set_dismissed(db: Connection, chosen: list[LastHeard], *, is_dismissed: bool) -> int:
    """Set `is_dismissed` in the rows of the `chosen` devices, and return their number."""
    row = "WHERE writer = ? AND device = ?"
    for one in chosen:
        (state_text,) = db.execute(f"SELECT state FROM statuses {row}", [one.writer, one.device]).fetchone()
        state = json.loads(state_text) | {"is_dismissed": is_dismissed}
        db.execute(f"UPDATE statuses SET state = ? {row}", [_encode(state), one.writer, one.device])
    return len(chosen)


def forget_subjects(db: Connection, path: Path, subjects: set[str]) -> None:
    """Delete the abandoned rows that could name these deleted subjects.

    That includes rows with neither a subject nor a night, since a device may be called after its wearer.
    """
    for key, _, state in _unfollowed(db, path):
        if state.get("subject") in subjects or not (state.get("subject") or state["has_night"]):
            _forget(db, key)


def _unfollowed(db: Connection, path: Path) -> list[tuple[tuple[str, str], float, Json]]:
    """Return the key, the time and the state of each row that no monitor updates any more, latest first."""
    alive = functools.cache(functools.partial(is_alive, path))
    rows = db.execute("SELECT writer, device, heard_unix_s, night, state FROM statuses ORDER BY 3 DESC")
    return [
        ((writer, device), heard_unix_s, json.loads(state) | {"has_night": bool(night)})
        for writer, device, heard_unix_s, night, state in rows
        if '"link":"ended"' in state or not alive(writer)
    ]


def _forget(db: Connection, key: tuple[str, str]) -> None:
    db.execute("DELETE FROM statuses WHERE writer = ? AND device = ?", key)


def read_statuses(db: Connection, path: Path, before: list[LastHeard]) -> list[LastHeard]:
    """Return the stored status of each device, including those that have gone or were dismissed.

    `before` is the last call's result, whose verdicts need not be read again.
    """
    known = {(one.writer, one.opened.night_id): one for one in before if one.opened}
    alive = functools.cache(functools.partial(is_alive, path))
    rows = db.execute(
        """SELECT statuses.writer, statuses.device, night, heard_unix_s, state, early,
                source, subject, started_at, epoch_s, origin, simulated
            FROM statuses LEFT JOIN nights ON night = id"""
    ).fetchall()
    marks = read_marks(db, "id IN (SELECT night FROM statuses)")
    found = []
    for writer, device, night_id, heard_unix_s, state_text, early_text, *night in rows:
        state = json.loads(state_text)
        if _has_expired(state, heard_unix_s):
            continue
        earlier = known.get((writer, night_id))
        labels, final = (bytes(earlier.labels), earlier.final) if earlier else (b"", None)
        opened = None
        if night_id:
            source, subject, began, epoch_s, origin, simulated = night
            opened = Opened(
                source,
                subject,
                datetime.fromisoformat(began),
                "",
                epoch_s,
                state["verdict_delay_s"],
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
                device,
                _status(state),
                opened,
                state["time_s"],
                bytearray(labels),
                final,
                early,
                state["trouble_s"],
                state["has_oxygen"],
                last_odd_rate=OddRate(*state["odd_rate"]) if state.get("odd_rate") else None,
                writer=writer,
                is_running=alive(writer),
                heard_unix_s=heard_unix_s,
                marks=tuple(marks.get(night_id, ())),
                **{name: state[name] for name in _ABOUT if name in state},
            )
        )
    _add_last_nights(db, path, [one for one in found if one.subject and not one.opened])
    return _without_replaced(found)


def _add_last_nights(db: Connection, path: Path, beds: list[LastHeard]) -> None:
    """Give each bed the latest recording of its subject, so that a night that is moved leaves the bed."""
    if not beds:
        return
    latest = """id IN (SELECT (
        SELECT id FROM nights WHERE subject = names.value ORDER BY date DESC, started_at DESC, id DESC LIMIT 1
    ) FROM json_each(?) AS names)"""
    entries = read_entries(db, path, latest, _encode([bed.subject for bed in beds]))
    by_subject = {entry.subject: entry for entry in entries if entry.state != "recording"}
    for bed in beds:
        bed.last_night = by_subject.get(bed.subject)


def _without_replaced(found: list[LastHeard]) -> list[LastHeard]:
    """Leave out each device that has gone and has been replaced by another.

    The replacement is followed or was heard later, and has the same name, the same night, or the same wearer
    and source.
    """
    kept, taken = [], set[object]()
    for one in sorted(found, key=lambda one: (one.is_followed, one.heard_unix_s), reverse=True):
        night_id, wearer = one.opened and one.opened.night_id, one.subject and (one.source, one.subject)
        names = list(filter(None, [one.device or (one.source, one.subject), night_id, wearer]))
        if one.is_followed or taken.isdisjoint(names):
            kept.append(one)
        taken.update(names)
    return kept


def _finals(db: Connection, night_id: int, wanted: range, epoch_s: float) -> tuple[bytes, Epoch | None]:
    """Return the label codes of the epochs numbered `wanted`, and the last stored verdict among them.

    An epoch that was lost to a full disk is unknown.
    """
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
    """Rebuild a `Status` from the JSON in a row's `state` column."""
    counts = {name: state[name] for name in ("reconnects", "lost", "dropped", "malformed")}
    ring = {name: state[key] for name in ("detail", "needs_mending") if (key := f"oximeter_{name}") in state}
    return Status(
        state["time_s"],
        Link(
            state["link"],
            state["detail"],
            **counts,
            battery_pct=state.get("battery_pct"),
            needs_mending=state.get("needs_mending", False),
        ),
        Vitals(**{part.name: state[part.name] for part in fields(Vitals) if part.name in state}),
        state["lag_s"],
        state.get("warning"),
        state.get("fault"),
        spo2=state.get("spo2"),
        oximeter=Link(state["oximeter"], **ring) if "oximeter" in state else None,
        pause=Spell(**state["pause"]) if "pause" in state else None,
    )
