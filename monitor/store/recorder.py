"""Save every device's night as it happens, on a thread of its own."""

import math
import sqlite3
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Self, TypeVar

from monitor.config import StoreSettings
from monitor.errors import MonitorError
from monitor.events import Closed, Opened, Samples, Span, Status, Update
from monitor.limits import MAX_BACKLOG_BYTES
from monitor.model import Model
from monitor.night import Night
from monitor.night.calendar import SHORTEST_NIGHT, goes_on, night_date
from monitor.night.entry import Entry, Origin
from monitor.night.recent import ClockReading, NightOpened, RecentNight
from monitor.store.damage.rescuer import Rescuer
from monitor.store.database import (
    Connection,
    DamagedError,
    StoreUnavailableError,
    connect,
    explained,
    is_set_aside,
    storable,
    store_path,
    transaction,
)
from monitor.store.draft import Draft, NightInfo
from monitor.store.entries import read_entries
from monitor.store.people import read_treatments
from monitor.store.reading import ClaimedNight, read_night, read_recent
from monitor.store.recorder_lock import WriterLock
from monitor.store.statuses import NEWS, Expected, Statuses
from monitor.store.trimming import Summarize
from monitor.store.writing import expire_oldest_ecg, resume_after_salvage, write_drafts

# The seconds between commits, keyed by the most open nights to which each applies. A commit writes 30 kB
# however little it adds, which wears out a bedside's memory card and holds up a large ward. A crash must
# still cost under 5 s.
COMMIT_EVERY_S = {4: 3.0, 300: 1.0, math.inf: 2.0}
PACKING_BUDGET_S = 0.4  # Compression may not hold a commit back for longer.
WAKE_AT_SAMPLES = 250_000  # A fast replay is saved in steps of about this size.
WRITE_TIMEOUT_MS = 1000  # After this a locked store is a warning, and the data waits in memory.
EXPIRE_EVERY_S = 3600.0
_RECENT = "subject = ? AND origin = 'live' AND date >= ?"

Read = TypeVar("Read", bound=Night)


class Recorder:
    """A sink that saves nights and device statuses.

    `publish` only queues, so storing never blocks the live loop.

    While the disk is full, data waits in memory and `warning` says so. Past a limit the waiting ECG is
    dropped, and only then beats and verdicts.

    `summarize` computes the summary of a trimmed night, and defaults to
    `monitor.night.trimming.trim_summary`. It is used when a replay replaces a trimmed night.

    With `rescue`, the store is checked on another thread, and a damaged one is set aside and salvaged while
    the recording goes on. Without it, a damaged store is refused.
    """

    def __init__(
        self, settings: StoreSettings, *, summarize: Summarize | None = None, rescue: bool = True
    ) -> None:
        self._settings = settings
        self._summarize = summarize  # None stands for `trim_summary`.
        self._path = store_path(settings)
        self._writer = WriterLock(self._path)
        self._rescuer = Rescuer(self._path) if rescue else None
        self._db: Connection | None = None
        self._has_new_store = False  # The store was replaced, and the open nights have yet to follow.
        self._lookups: Connection | None = None  # For `claim`, which runs on another thread.
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._wake = threading.Event()
        self._saving = threading.Lock()
        self._stopping = False
        self._inbox: deque[tuple[str, list[Update] | Draft, float]] = deque()
        self._statuses = Statuses(self._path, self._writer.name)
        self._queued_samples = 0
        self._any_closed = False
        self._troubled: set[str] = set()
        self._remembered: Model | None = None
        # The ids of claimed nights. On a full disk, the store may not show the claim yet.
        self._claimed: set[int | None] = set()
        self._drafts: list[Draft] = []
        self._draft_of: dict[str, Draft] = {}
        # Each live night's first clock reading since the last `take_readings`, by share and night id.
        self._readings: dict[int, dict[int, ClockReading]] = defaultdict(dict)
        self.share_of: Callable[[str], int] = lambda _: 0  # Which of a ward's workers has a device.
        self._latest_of: dict[str, int] = {}  # The id of each device's latest live night.
        self._expire_at_s = 0.0
        self._problem: str | None = None
        self._loss: str | None = None
        self.saved_ids: list[int] = []  # The ids of the nights that have ended and are fully saved.
        # Called after a commit with the subject of each night that has ended and is fully saved, and with
        # None if another connection has written to the store. It must return at once.
        self.on_change: Callable[[str | None], None] | None = None
        self._data_version: int | None = None

    def __enter__(self) -> Self:
        try:
            self._connection()
        except StoreUnavailableError as error:
            self._problem = f"Not saving: {error}"
        except DamagedError:
            if not self._rescuer:
                raise
        if self._rescuer:
            self._rescuer.start()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._wake.set()
        self._thread.join()
        for db in filter(None, (self._lookups, self._db)):
            db.close()
        self._writer.close()

    @property
    def warning(self) -> str | None:
        """A message on why nights are not being saved, or on what was lost, or None if all is well.

        It can still be read after the recorder has closed.
        """
        return self._problem or self._loss or (self._rescuer.warning if self._rescuer else None)

    @property
    def has_backlog(self) -> bool:
        """Whether a night waits in memory because saving fails."""
        return bool(self._problem and self._drafts)

    def expect(self, source: str, subject_of: Callable[[str], str], *, many_devices: bool) -> None:
        """Declare the devices of `source` live, so that the page keeps showing any that goes missing.

        `subject_of` gives the subject for a device's name.
        """
        with self._saving:
            self._statuses.expect(Expected(source, subject_of, many_devices))
        self._wake.set()

    def publish(self, device: str, updates: list[Update]) -> None:
        """Queue a device's updates for the next commit, and return at once."""
        if not self._thread.is_alive():
            return
        # Taken on the live loop's thread, so that the page can tell if that hangs.
        heard_unix_s = time.time()
        first, is_news = 0, False
        for place, update in enumerate(updates):
            if isinstance(update, Span):
                if isinstance(update.block, Samples):
                    self._queued_samples += len(update.block.values)
            elif isinstance(update, Opened) and not (isinstance(update, NightOpened) and update.is_reopened):
                draft = self._draft_for(device, update)
                self._inbox.extend(
                    [(device, updates[first:place], heard_unix_s), (device, draft, heard_unix_s)]
                )
                first = place
            elif isinstance(update, Closed):
                self._any_closed = True
            elif isinstance(update, Status) and len(self._drafts) <= min(COMMIT_EVERY_S):
                # With few devices, commits are far apart, so trouble that begins or ends is saved at once.
                is_news = bool(update.trouble) != (device in self._troubled)
                if update.trouble:
                    self._troubled.add(device)
                else:
                    self._troubled.discard(device)
        self._inbox.append((device, updates[first:], heard_unix_s))
        if is_news or self._queued_samples > WAKE_AT_SAMPLES:
            self._wake.set()

    def claim(self, subject: str, device: str, now: datetime, model: Model | None) -> RecentNight | None:
        """Claim and return the subject's live night, if it stopped recently and no one is writing it.

        One model must judge a whole night, so only a night that `model` judged is claimed. A `model` of None
        accepts any. This waits for the disk, for a time that hardly grows with the night's length, so the
        live loop calls it from a thread.
        """
        self._wait_for_check()
        self._save_closed()
        with suppress(MonitorError), explained(self._path):
            db = self._lookup_connection()
            if not (entry := self._resumable(db, subject, device, now, model)):
                return None
            # On a full disk the claim fails, and the first commit that succeeds makes it instead.
            with suppress(StoreUnavailableError), explained(self._path), transaction(db):
                if entry := self._resumable(db, subject, device, now, model):
                    db.execute("UPDATE nights SET writer = ? WHERE id = ?", [self._writer.name, entry.id])
            if entry:
                self._claimed.add(entry.id)
                try:
                    return read_recent(db, entry)
                except MonitorError:
                    self._release(entry.id)
        return None

    def reopen(self, device: str) -> bool:
        """Reopen the device's last night if its end still waits to be saved, and tell whether it did.

        The store cannot give such a night back, so the live loop resumes it from its own memory.
        """
        self._save_closed()
        with self._saving:
            if waiting := [draft for draft in self._drafts if draft.info.device == device]:
                waiting[-1].closed, self._draft_of[device] = False, waiting[-1]
        return bool(waiting)

    def _save_closed(self) -> None:
        if self._any_closed:
            self._any_closed = False
            self.flush()

    def treatments(self, subject: str, started_at: datetime) -> tuple[str, ...]:
        """Return the subject's treatments for a night that begins at `started_at`.

        This waits for the disk.
        """
        with suppress(MonitorError), explained(self._path):
            return read_treatments(self._lookup_connection(), self._settings, subject, started_at)
        return ()

    def may_resume(self, subject: str, now: datetime) -> bool:
        """Tell quickly whether the store may hold a night for `claim`. It needs no open recorder."""
        with suppress(MonitorError), explained(self._path):
            query = f"SELECT 1 FROM nights WHERE {_RECENT}"
            return bool(self._lookup_connection().execute(query, self._recent_keys(subject, now)).fetchone())
        return False

    def _recent_keys(self, subject: str, now: datetime) -> tuple[str, str]:
        return storable(subject), str(night_date(now, self._settings.night_starts_hour) - timedelta(1))

    def release(self, night: RecentNight) -> None:
        """Give back a claimed night that cannot be resumed. This recorder does not claim it again."""
        self._release(night.night_id)

    def flush(self) -> None:
        """Save all that has been published, and wait for it. `warning` tells if that failed."""
        self._save(packing_budget_s=math.inf)

    def night_id(self, device: str) -> int | None:
        """Return the id of a device's open night, or None if it has none or no commit has stored it yet."""
        draft = self._draft_of.get(device)
        return draft.night_id if draft else None

    def take_readings(self, devices: list[str] | None, share: int = 0) -> dict[int, ClockReading]:
        """Save everything, and return the clock readings noted since the last call, by night id.

        Each is the reading from when this recorder opened that live night. If `devices` is given, only the
        latest night of each of those devices is included.
        """
        self.flush()
        with self._saving:
            readings = self._readings.pop(share, {})
            latest = {self._latest_of.get(device) for device in devices or ()}
        return {night: one for night, one in readings.items() if devices is None or night in latest}

    def keep_readings(self, readings: dict[int, ClockReading], share: int = 0) -> None:
        """Note the clock readings of nights that have just been redated, for the next `take_readings`."""
        with self._saving:
            self._readings[share] = readings | self._readings[share]

    # The interface of release 0.1.0, for programs that make their own `Opened`.

    def remember(self, model: Model) -> None:
        """Set the model for nights that begin with a plain `Opened`, which gives only the model's name."""
        self._remembered = model

    def resume(self, subject: str, device: str, now: datetime) -> tuple[int, Night] | None:
        """Claim a night that the remembered model judged, and return its id and the whole night, or None."""
        night = self.claim(subject, device, now, self._remembered)
        return (night.night_id, self._read(night.night_id, read_night)) if night else None

    def resume_recent(self, subject: str, device: str, now: datetime) -> tuple[int, Night] | None:
        """Claim a night that the remembered model judged, and return its id and its recent part, or None."""
        night = self.claim(subject, device, now, self._remembered)
        return (night.night_id, night) if night else None

    def _read(self, night_id: int, read: Callable[[Connection, Entry], Read]) -> Read:
        with explained(self._path):
            db = self._lookup_connection()
            return read(db, *read_entries(db, self._path, "id = ?", night_id))

    def _release(self, night_id: int) -> None:
        with suppress(MonitorError), explained(self._path):
            change = "UPDATE nights SET writer = NULL WHERE id = ? AND writer = ?"
            self._lookup_connection().execute(change, [night_id, self._writer.name])

    def _lookup_connection(self) -> Connection:
        if self._lookups and is_set_aside(self._lookups):
            self._lookups = None  # It is closed once no thread uses it.
        if self._lookups is None:
            self._lookups = connect(self._path)
            self._lookups.execute("PRAGMA synchronous = NORMAL")  # A claim ends with its process anyway.
        return self._lookups

    def _resumable(
        self, db: Connection, subject: str, device: str, now: datetime, model: Model | None
    ) -> Entry | None:
        """Return the subject's live night that could be resumed at `now`, or None.

        A night from the same device is preferred, and then the one that ended last.
        """
        today = night_date(now, self._settings.night_starts_hour)
        within_h = self._settings.resume_within_h
        within = timedelta(hours=within_h)
        if not self.may_resume(subject, now):  # Far quicker than `read_entries`.
            return None
        found = []
        for entry in read_entries(db, self._path, _RECENT, *self._recent_keys(subject, now)):
            free = entry.state != "recording" and entry.id not in self._claimed and not entry.trim_s
            same_model = model is None or entry.model_digest == model.digest
            if free and same_model and within and (started_at := entry.started_at):
                ended_at = started_at + timedelta(seconds=entry.summary.duration_s)
                same_night = entry.date == today or now - started_at < SHORTEST_NIGHT
                # A computer with no battery clock can start a little in the past.
                is_near = now >= started_at - within and goes_on(
                    started_at, entry.summary.duration_s, (now - ended_at).total_seconds(), within_h
                )
                if same_night and is_near:
                    found.append((entry.device == storable(device), ended_at, entry))
        return max(found, key=lambda match: match[:2])[2] if found else None

    def _draft_for(self, device: str, opened: Opened) -> Draft:
        """Return a draft for the night that `opened` begins or resumes."""
        if isinstance(opened, NightOpened):
            model, summary, stored = opened.judged_by, opened.summary, opened.resumed
        elif self._remembered and self._remembered.name == opened.model:
            model, summary, stored = self._remembered, None, None
        else:
            raise ValueError(f"remember the model {opened.model!r} before opening a night with it")
        if not isinstance(stored, ClaimedNight):
            stored = None if opened.night_id is None else self._read(opened.night_id, read_recent)
        origin: Origin = "live" if opened.live else "replay"
        info = NightInfo(
            opened.subject,
            opened.started_at,
            origin,
            opened.source,
            model,
            device,
            unit=opened.unit if isinstance(opened, NightOpened) else None,
            simulated=opened.simulated,
        )
        draft = Draft(info, keep_ecg=self._settings.keep_ecg_days > 0, night_id=opened.night_id)
        draft.reading = opened.reading if isinstance(opened, NightOpened) and opened.live else None
        draft.open(summary, stored, opened.earlier_epochs)
        return draft

    def _run(self) -> None:
        """Commit at intervals until the recorder closes. This is the body of the recorder's thread."""
        try:
            due_s = time.monotonic()
            while not self._stopping:
                self._wake.wait(max(0.0, due_s - time.monotonic()))
                self._wake.clear()
                nights = len(self._drafts)
                due_s = time.monotonic() + next(s for most, s in COMMIT_EVERY_S.items() if nights <= most)
                self._save(PACKING_BUDGET_S)
            self.flush()
            if self._rescuer and self._rescuer.finish():
                self.flush()
        except Exception as error:
            # Monitoring goes on, and must not look as if it were being saved.
            self._problem = f"Saving has stopped: {error!r}. Restart the monitor."
            self._inbox.clear()

    def _save(self, packing_budget_s: float) -> None:
        """Take in the queued updates, pack overdue drafts for up to `packing_budget_s`, and commit."""
        self._wait_for_check()
        with self._saving:
            self._take_inbox()
            deadline_s = time.monotonic() + packing_budget_s
            for draft in sorted(self._drafts, key=lambda draft: -draft.overdue_s):
                if draft.overdue_s < 0 or time.monotonic() > deadline_s:
                    break
                draft.pack()
            try:
                with explained(self._path):
                    self._commit()
            except (MonitorError, sqlite3.IntegrityError, ValueError) as error:  # Damage can cause each.
                news = None
                if self._rescuer and not isinstance(error, StoreUnavailableError):
                    news = self._rescuer.suspect(is_damage=isinstance(error, DamagedError))
                self._problem = f"Not saving: {news or error}"
                self._limit_backlog()

    def _wait_for_check(self) -> None:
        if self._rescuer:
            self._rescuer.wait_briefly()

    def _take_inbox(self) -> None:
        """Hand all queued updates to their devices' drafts and statuses."""
        self._queued_samples = 0
        arrived: dict[str, list[Update]] = defaultdict(list)
        heard_unix_s: dict[str, float] = {}
        for _ in range(len(self._inbox)):
            device, item, heard_unix_s[device] = self._inbox.popleft()
            if isinstance(item, Draft):
                self._take(device, arrived.pop(device, []), heard_unix_s[device])
                self._draft_of[device] = item
                self._drafts.append(item)
            else:
                arrived[device] += item
        for device, updates in arrived.items():
            self._take(device, updates, heard_unix_s[device])
        if self._stopping:
            self._statuses.end()

    def _take(self, device: str, updates: list[Update], heard_unix_s: float) -> None:
        """Hand one device's updates to its open draft and to its status."""
        draft = self._draft_of.get(device)
        if draft and not all(isinstance(update, Status) for update in updates):
            draft.take(updates)
            if draft.closed:
                del self._draft_of[device]
        if news := [update for update in updates if isinstance(update, NEWS)]:
            self._statuses.take(device, news, heard_unix_s, self._draft_of.get(device))

    def _commit(self) -> None:
        """Write the changed drafts and statuses in one transaction, and delete expired ECG if that is due."""
        db = self._connection()
        if self._has_new_store:
            with transaction(db):
                for draft in filter(lambda draft: draft.night_id, self._drafts):
                    resume_after_salvage(db, draft, self._settings)
            self._has_new_store = False
        if changed := [draft for draft in self._drafts if draft.changed]:
            with transaction(db):
                night_ids = write_drafts(db, changed, self._settings, self._writer.name, self._summarize)
                self._statuses.write(db, dict(zip(changed, night_ids, strict=True)))
            self._statuses.saved()
            for draft, night_id in zip(changed, night_ids, strict=True):
                if draft.newly_opened and draft.reading:
                    self._readings[self.share_of(draft.info.device)].setdefault(night_id, draft.reading)
                    self._latest_of[draft.info.device] = night_id
                draft.saved(night_id)
                if draft.finished and draft.summary().duration_s:  # An empty night is not kept.
                    self.saved_ids.append(night_id)
                if draft.finished and self.on_change:
                    self.on_change(draft.info.subject)
            self._claimed -= {draft.night_id for draft in changed}
            self._drafts = [draft for draft in self._drafts if not draft.finished]
            self._problem = None
        elif self._statuses.unsaved:
            self._commit_statuses(db)
        if time.monotonic() >= self._expire_at_s:
            with suppress(StoreUnavailableError), explained(self._path), transaction(db):
                if not expire_oldest_ecg(db, self._settings):
                    self._expire_at_s = time.monotonic() + EXPIRE_EVERY_S
        self._notice_other_writers(db)

    def _notice_other_writers(self, db: Connection) -> None:
        """Call `on_change` if another connection has committed since the last look. This reads no table."""
        if self.on_change:
            with suppress(sqlite3.Error):  # A failure to look is no failure to save.
                (version,) = db.execute("PRAGMA data_version").fetchone()
                if version != self._data_version:
                    self._data_version = version
                    self.on_change(None)

    def _commit_statuses(self, db: Connection) -> None:
        """Commit only the statuses, without syncing the disk.

        They need not outlive a power cut, and a sync each second all day would wear out a memory card.
        """
        db.execute("PRAGMA synchronous = NORMAL")
        try:
            with suppress(StoreUnavailableError), explained(self._path):
                with transaction(db):
                    self._statuses.write(db, {})
                self._statuses.saved()
        finally:
            db.execute("PRAGMA synchronous = FULL")

    def _connection(self) -> Connection:
        if self._db and is_set_aside(self._db):
            self._db.close()
            self._db, self._lookups, self._has_new_store = None, None, True
        if self._db is None:
            self._db, self._problem = connect(self._path), None
            self._db.execute(f"PRAGMA busy_timeout = {WRITE_TIMEOUT_MS}")
        with explained(self._path):
            self._writer.hold()
        return self._db

    def _limit_backlog(self) -> None:
        """Drop unsaved data once it exceeds `MAX_BACKLOG_BYTES`: first the ECG, and the rest if need be."""
        if self._backlog_bytes() <= MAX_BACKLOG_BYTES:
            return
        for draft in self._drafts:
            draft.drop_unsaved_ecg()
        self._loss = self._loss or "Some ECG was lost while saving failed. Beats and verdicts were kept."
        if self._backlog_bytes() > MAX_BACKLOG_BYTES / 2:
            for draft in self._drafts:
                draft.drop_unsaved()
            self._loss = "Part of a night was lost while saving failed."

    def _backlog_bytes(self) -> int:
        return sum(draft.unsaved.size_bytes() for draft in self._drafts)
