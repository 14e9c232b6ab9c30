"""The slow work: reports, exports, uploads and training. It runs in other processes, at a low priority."""

import asyncio
import logging
import multiprocessing
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from monitor.app.analysis import Analyzed, Job, analyze_files
from monitor.app.background import background_of
from monitor.app.cpap import import_card
from monitor.app.exports import SUFFIXES, file_stem, write_export
from monitor.app.models import choose_model, population_model
from monitor.app.nights import set_oximeter, subject_entries
from monitor.app.trends import in_period, stable_shares
from monitor.config import Settings
from monitor.errors import InputError, MonitorError, UnconfirmedError
from monitor.formats import Recording, list_recordings, open_recording
from monitor.formats.wfdb_record import record_of
from monitor.limits import MAX_JOB_S, MAX_WAITING_JOBS
from monitor.store import open_store
from monitor.views.changes import change_line, saved_lines
from monitor.views.text import hours_and_minutes
from monitor.views.training import forgotten_line, trained_lines
from monitor.views.treatment import imported_line
from monitor.views.wording import brief
from monitor.web.access import report_policy
from monitor.web.uploads import Upload

if TYPE_CHECKING:
    from monitor.views.report.page import Inlined

Result = TypeVar("Result")

WORKERS = 2  # Uploads go one at a time, which leaves one for reports.
NICENESS = 10


class _Worker:
    """One process in a pool of its own, so that its end cuts off no other job."""

    def __init__(self) -> None:
        others = set(multiprocessing.active_children())
        self.pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare)
        self.pool.submit(int)  # The first job starts the process.
        self._processes = set(multiprocessing.active_children()) - others

    def end(self) -> None:
        """Kill the process, even in a job. That is safe, as a night is saved whole or not at all."""
        for process in self._processes:
            process.kill()
        self.pool.shutdown(wait=False, cancel_futures=True)


class Workers:
    """The processes that run jobs. Each starts when first needed, and is replaced if killed or stuck."""

    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(WORKERS)
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._waiting = 0
        self._is_closed = False

    async def run(self, job: Callable[..., Result], *args: object) -> Result:
        if self._waiting >= MAX_WAITING_JOBS:
            raise MonitorError(
                f"{MAX_WAITING_JOBS} reports or exports are being made. Try again in a moment."
            )
        self._waiting += 1
        try:
            async with self._turns:
                return await self._in_turn(job, *args)
        finally:
            self._waiting -= 1

    async def _in_turn(self, job: Callable[..., Result], *args: object) -> Result:
        if self._is_closed:
            raise MonitorError("the server is stopping. Try again once it is back.")
        self._busy.add(worker := self._idle.pop() if self._idle else _Worker())
        is_sound = False
        try:
            work = asyncio.wrap_future(worker.pool.submit(job, *args))
            if not (await asyncio.wait([work], timeout=MAX_JOB_S))[0]:
                work.cancel()
                raise MonitorError(
                    f"the work took over {hours_and_minutes(MAX_JOB_S)}, and was stopped. Try again, or run "
                    "apnea-monitor report, export or analyze --save, which have no limit."
                )
            is_sound = not isinstance(work.exception(), BrokenProcessPool)
            return work.result()
        except BrokenProcessPool:
            raise MonitorError("the work was cut off, perhaps for lack of memory. Try again.") from None
        finally:
            self._busy.remove(worker)
            if is_sound:
                self._idle.append(worker)
            else:
                worker.end()

    def close(self) -> None:
        self._is_closed = True
        for worker in (*self._idle, *self._busy):
            worker.end()


def _prepare() -> None:
    def end_with_server() -> None:
        if server := multiprocessing.parent_process():
            server.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    threading.Thread(target=end_with_server, daemon=True).start()


def night_report(settings: Settings, night_id: int, path: Path) -> tuple[str, str]:
    from monitor.views.report import write_night_report

    with open_store(settings.store, create=False) as store:
        entry = store.entry(night_id)
        night, recording = store.load_recording(night_id)
        background = background_of(store, [entry])
    page = write_night_report(
        path, night, subject=entry.subject, recording=recording, entry=entry, background=background
    )
    return _with_policy(path, page)


def trend_report(settings: Settings, subject: str | None, days: int | None, path: Path) -> tuple[str, str]:
    from monitor.views.report import write_trend_report

    with open_store(settings.store, create=False) as store:
        entries = in_period(subject_entries(store, settings, subject), days)
        page = write_trend_report(path, entries, stable_shares(store, entries), background_of(store, entries))
    return _with_policy(path, page)


def _with_policy(path: Path, page: "Inlined") -> tuple[str, str]:
    """A written report, and the policy that allows its script and its style."""
    return path.read_text(encoding="utf-8"), report_policy(page.script, page.style)


def export(settings: Settings, night_id: int, format_name: str, table: str | None, folder: Path) -> Path:
    """A format of several files comes as a zip archive."""
    with open_store(settings.store, create=False) as store:
        entry = store.entry(night_id)
        stem, (suffix, *others) = file_stem(entry, table), SUFFIXES[format_name]
        (written := folder / "export").mkdir()
        write_export(store, entry, format_name, table, written / (stem + suffix))
    return (
        Path(shutil.make_archive(str(folder / stem), "zip", written)) if others else written / (stem + suffix)
    )


def save_upload(settings: Settings, upload: Upload, reading: dict[str, Any]) -> tuple[list[str], int | None]:
    """As `analyze --save`. Returns what that says, and the last night that was saved."""

    def opened(source: str) -> Recording:
        recording = open_recording(Path(source), **reading)
        flashes.extend(f"warning: {warning}" for warning in recording.warnings)
        return replace(recording, name=upload.as_named(recording.name))

    def tell(outcome: Analyzed | MonitorError) -> None:
        if isinstance(outcome, MonitorError):
            flashes.append(f"error: {outcome}")
        else:
            flashes.extend([outcome.description, f"{outcome.name}: {brief(outcome.night)}."])

    with _listening(upload) as flashes:
        job = Job(opened, settings, choose_model(settings, settings.subject), save=True)
        paths = list(upload.names) if len(upload.names) == 1 else list_recordings(upload.folder)
        if not paths:
            raise InputError("none of those files looks like a recording. Send one alone, to learn why.")
        saved, joined = analyze_files(job, list(map(str, paths)), tell, workers=1)
        flashes += saved_lines(saved, joined, settings.subject)
    last = saved[-1][1] if saved else None
    return flashes, joined[last].id if last in joined else last


def add_oximeter(settings: Settings, upload: Upload, night_id: int) -> tuple[list[str], int | None]:
    """As `nights oximeter`. Returns what that says, and the night if it took the file."""
    with _listening(upload) as flashes, open_store(settings.store, create=False) as store:
        entry = store.entry(night_id)
        paths = list(dict.fromkeys(record_of(path) or path for path in upload.names))
        with _reading(paths[0], flashes):
            model, insist = choose_model(settings, entry.subject), bool(upload.fields.get("confirm"))
            set_oximeter(store, night_id, model, paths, insist=insist)
            flashes.append(change_line("with SpO2", entry, store.entry(night_id)))
            return flashes, night_id
    return flashes, None


def add_card(settings: Settings, upload: Upload) -> tuple[list[str], bool]:
    """As `cpap`. Returns what that says, and whether it was read."""
    with _listening(upload) as flashes, open_store(settings.store) as store:
        first, *others = upload.names
        with _reading(first, flashes):
            card = upload.folder if others or first.suffix.lower() == ".edf" else first
            flashes.append(imported_line(settings.subject, import_card(store.person(settings.subject), card)))
            return flashes, True
    return flashes, False


def train_model(settings: Settings, is_confirmed: bool) -> tuple[list[str], bool]:
    """As `train --from-oximeter`. Returns what that says, and whether the model waits to be confirmed."""
    from monitor.app.training import train_subject_from_oximeter

    with _listening() as flashes:
        try:
            base = population_model(settings)
            trained = train_subject_from_oximeter(base, settings, confirm=lambda _: is_confirmed)
        except UnconfirmedError as error:
            flashes.append(f"error: {error}")
            return flashes, True
        flashes += trained_lines(trained, "with the button below")
    return flashes, False


def forget_model(settings: Settings) -> list[str]:
    """As `train --forget`."""
    from monitor.app.installing import back_to_standard

    with _listening() as flashes:
        flashes.append(
            forgotten_line(settings.subject, back_to_standard(settings, population_model(settings)))
        )
    return flashes


@contextmanager
def _reading(path: Path, flashes: list[str]) -> Iterator[None]:
    """Turn a failure to read the file into a message."""
    try:
        yield
    except UnconfirmedError as error:
        flashes.append(f'error: {error} To go ahead anyway, choose it again and tick "Use it even so".')
    except MonitorError as error:
        flashes.append(f"error: {error}")
    except Exception as error:
        flashes.append(f"error: {path} could not be analysed: {type(error).__name__}: {error}")


@contextmanager
def _listening(upload: Upload | None = None) -> Iterator[list[str]]:
    """Gather what a command would print, with each file under the name that it came with."""
    flashes: list[str] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            flashes.append("warning: " * (record.levelno >= logging.WARNING) + record.getMessage())

    logger, listener = logging.getLogger("monitor"), Listener()
    logger.setLevel(logging.INFO)
    logger.addHandler(listener)
    try:
        yield flashes
    finally:
        logger.removeHandler(listener)
        flashes[:] = map(upload.as_named, flashes) if upload else flashes
