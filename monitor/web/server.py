"""The web server and its routes. The event loop only hands requests on, to a thread or a worker process."""

import asyncio
import logging
import os
import secrets
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from datetime import date
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlencode

from aiohttp import web
from aiohttp.http import HttpProcessingError

from monitor.app import backups
from monitor.app.nights import arguments, exports
from monitor.config import Settings
from monitor.errors import InputError, MonitorError
from monitor.store import Store, open_store
from monitor.store.database import store_path
from monitor.store.people import known_name
from monitor.store.statuses import LastHeard
from monitor.views.backups import still_held_line
from monitor.web import forms, jobs, marks, now, uploads
from monitor.web.access import HEADERS, Access
from monitor.web.flashes import SCRATCH_PREFIX, Flash, error_flash
from monitor.web.pages import Pages, Reply
from monitor.web.signal_pages import SignalPages
from monitor.web.workers import Workers

SHARED_FOR_S = 0.4  # Screens that ask within this time get the same cards.
MAX_FLASHES = 100  # The most replies to forms that are kept until their page is loaded.
_ASSETS = {
    f"{name}.{ending}": content_type
    for name in ("page", "signal")
    for ending, content_type in (("css", "text/css"), ("js", "text/javascript"))
}

Result = TypeVar("Result")

_typed: ContextVar[Mapping[str, str]] = ContextVar("typed")  # The form fields of the current request.
_log = logging.getLogger(__name__)


class _Discreet(logging.LoggerAdapter[logging.Logger]):
    """A logger for aiohttp that gives only a fault's type, as its messages can quote a request's token."""

    def log(self, level: int, msg: object, *args: object, **details: Any) -> None:
        error = details.get("exc_info")
        if isinstance(error, Exception) and not isinstance(error, HttpProcessingError | ConnectionError):
            self.logger.warning(f"a request failed with {type(error).__name__}.")


@asynccontextmanager
async def serving(settings: Settings, access: Access, port: int) -> AsyncIterator[int]:
    """Serve the page until the block ends. Yields the port, which the system chooses if `port` is 0."""
    site = _Site(settings)
    app = web.Application(middlewares=[access.guard, site.explain])
    app.add_routes(site.routes())
    app.on_response_prepare.append(_add_headers)
    runner = web.AppRunner(
        app, access_log=None, logger=_Discreet(_log), shutdown_timeout=1, auto_decompress=False
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, access.host, port).start()
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", error)).rpartition(": ")[2]
            raise InputError(
                f"cannot listen on {access.host}, port {port}: {cause}. Give another --host or --port."
            ) from None
        yield runner.addresses[0][1]
    finally:
        site.close()
        await runner.cleanup()


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    for name, value in HEADERS.items():
        response.headers.setdefault(name, value)


def _html(page: str, status: int = 200, headers: Mapping[str, str] | None = None) -> web.Response:
    body = page.encode(errors="replace")
    return web.Response(body=body, status=status, headers=headers, content_type="text/html", charset="utf-8")


def _scratch(place: Path | None = None) -> "tempfile.TemporaryDirectory[str]":
    """Return a temporary folder, in `place` if that can be written. The system's own may be in memory."""
    place = place if place and os.access(place, os.W_OK) else None
    return tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=place, ignore_cleanup_errors=True)


async def _send_file(request: web.Request, path: Path) -> web.StreamResponse:
    response = web.StreamResponse(headers={"Content-Disposition": f'attachment; filename="{path.name}"'})
    with await asyncio.to_thread(path.open, "rb") as file:
        response.content_length = os.fstat(file.fileno()).st_size
        await response.prepare(request)
        while request.method == "GET" and (chunk := await asyncio.to_thread(file.read, 1 << 18)):
            await response.write(chunk)
    return response


class _Site:
    """The request handlers, and the state that they share."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._workers = Workers()
        self._changing_nights = asyncio.Lock()  # Uploads and other slow changes take turns.
        self._backing_up = asyncio.Lock()  # So that the disk holds only one download at a time.
        self._replies: dict[str, Reply] = {}
        # The cards have their own thread, so that changes which wait for the store's lock cannot delay them.
        self._cards_thread = ThreadPoolExecutor(1)
        self._heard: list[LastHeard] = []
        self._cards, self._cards_until_s = "", 0.0
        self._assets = {name: (files(__package__) / "templates" / name).read_bytes() for name in _ASSETS}
        self._pages = Pages(settings)

    def routes(self) -> list[web.RouteDef]:
        night = r"/nights/{id:[0-9]{1,18}}"
        return [
            web.get("/", self._front),
            web.get("/nights", self._page),
            web.get("/now", self._now),
            web.get("/now/cards", self._now_cards),
            web.get("/now/mornings", self._now_mornings),
            web.post("/now/dismiss", self._dismiss),
            web.get("/trend", self._trend),
            web.post("/upload", self._upload),
            web.get("/backup", self._backup),
            web.post("/backup/dismiss", self._dismiss_salvage),
            web.post("/model/{change:train|forget|rescore}", self._change_model),
            web.get(night, self._page),
            web.get(night + "/report", self._report),
            web.get(night + "/export", self._export),
            web.post(night + "/oximeter", self._upload),
            web.post(f"{night}/{{change:{forms.NIGHT_CHANGES}}}", self._change),
            web.post(night + "/{change:move|split|join|rescore|unoximeter}", self._mend),
            web.post(night + "/{change:mark|unmark}", self._mark),
            web.post(night + "/delete", self._delete),
            web.post("/subject/rename", self._rename),
            web.get("/subject", self._page),
            web.post("/subject/card", self._upload),
            web.post(f"/subject/{{change:{forms.SUBJECT_CHANGES}}}", self._change_subject),
            web.get(r"/{asset:(page|signal)\.(css|js)}", self._asset),
            *SignalPages(self._settings, self._pages, self._reply_to).routes(),
        ]

    def close(self) -> None:
        self._workers.close()
        self._cards_thread.shutdown(wait=False)

    @web.middleware
    async def explain(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        """Turn an expected error from a handler into a page that explains it, with a fitting HTTP status."""
        _typed.set({})
        cause: object
        try:
            return await handler(request)
        except web.HTTPNotFound:
            status, cause = 404, "there is no such page."
        except web.HTTPRequestEntityTooLarge:
            status, cause = 413, "that is too much text. Shorten it."
        except uploads.TooLargeError as error:
            status, cause = 413, error
        except InputError as error:
            status, cause = 400, error
        except MonitorError as error:
            status, cause = 503, error
        except OSError as error:
            status, cause = 503, f"the server's disk failed: {error.strerror}. Free some room, and try again."
        return await self._refusal(request, Reply([error_flash(cause)]), status)

    async def _refusal(self, request: web.Request, reply: Reply, status: int) -> web.Response:
        """Respond to a failed request with the errors in `reply`.

        After a POST, they appear on the form's own page with what was typed, so that it can be tried again. A
        browser is redirected to that page, where Back and reload work. Any other client gets `status`.
        """
        if request.method == "POST":
            reply = replace(reply, form=request.path.rpartition("/")[2], typed=_typed.get())
            path, page = self._home_of(request)
            path = marks.screen_of(reply.typed) or path
            with suppress(MonitorError):
                html = await asyncio.to_thread(page, reply)
                return self._redirect(path, reply) if _is_browser(request) else _html(html, status)
        return _html(self._pages.render("base.html", reply), status)

    def _home_of(self, request: web.Request) -> tuple[str, Callable[[Reply], str]]:
        """Return the path of the page that a request belongs to, and the function that renders that page."""
        if night_id := request.match_info.get("id"):
            return f"/nights/{night_id}", partial(self._pages.night, int(night_id))
        if request.path.startswith(("/subject", "/model")):
            name = _typed.get().get("subject") or request.query.get("name", self._settings.subject)
            return _subject_path(name), partial(self._pages.subject, name)
        return "/", self._pages.nights

    def _redirect(self, path: str, reply: Reply | Sequence[Flash]) -> web.Response:
        """Redirect to the page at `path`, which will show `reply`.

        The reply stays on the server and the link holds only a key to it, so a link cannot forge a message.
        """
        key = secrets.token_hex(6)
        self._replies[key] = reply if isinstance(reply, Reply) else Reply(reply)
        if len(self._replies) > MAX_FLASHES:
            del self._replies[next(iter(self._replies))]
        return web.Response(
            status=303, headers={"Location": f"{path}{'&' if '?' in path else '?'}said={key}"}
        )

    async def _front(self, request: web.Request) -> web.Response:
        """Serve the list of nights, but send a browser that has just arrived to Now during a recording.

        A program always gets the list, and so does a browser that comes for the reply to a form.
        """
        if _is_browser(request) and "said" not in request.query:
            devices = await self._in_store(lambda store: store.statuses(self._heard))
            if any(heard.is_recording for heard in devices):
                return web.Response(status=303, headers={"Location": "/now"})
        return await self._page(request)

    async def _page(self, request: web.Request) -> web.Response:
        """Serve the front page, or a night's or a subject's, with the reply to the form that led there."""
        return _html(await asyncio.to_thread(self._home_of(request)[1], self._reply_to(request.query)))

    def _reply_to(self, query: Mapping[str, str]) -> Reply:
        """Return the reply to the form that led to a request with this query.

        A message of success is shown once. A refused form stays filled in, however often the page is loaded.
        """
        key = query.get("said", "")
        reply = self._replies.get(key, Reply())
        if not reply.form:
            self._replies.pop(key, None)
        return reply

    async def _in_store(self, change: Callable[[Store], Result], *, create: bool = False) -> Result:
        """Open the store on a thread, call `change` with it, and return the result."""

        def run() -> Result:
            with open_store(self._settings.store, create=create) as store:
                return change(store)

        return await asyncio.to_thread(run)

    async def _asset(self, request: web.Request) -> web.Response:
        name = request.match_info["asset"]
        return web.Response(body=self._assets[name], content_type=_ASSETS[name], charset="utf-8")

    # The Now page

    async def _now(self, _request: web.Request) -> web.Response:
        """Serve the empty Now page. Its script fetches the cards, so a cached copy shows no old verdict."""
        return _html(await asyncio.to_thread(self._pages.now))

    async def _now_cards(self, _request: web.Request) -> web.Response:
        return _html(
            await asyncio.get_running_loop().run_in_executor(self._cards_thread, self._current_cards)
        )

    async def _now_mornings(self, _request: web.Request) -> web.Response:
        """Serve the morning screens, which cost far more than the cards and are asked for less often."""
        return _html(await asyncio.to_thread(self._pages.mornings, self._heard))

    def _current_cards(self) -> str:
        """Return the HTML of the devices' cards, reading the store at most once in `SHARED_FOR_S`."""
        began_s = time.monotonic()
        if began_s >= self._cards_until_s:
            with open_store(self._settings.store, create=False) as store:
                self._heard = store.statuses(self._heard, with_dismissed=True)
            cards = now.cards_of(self._heard)
            self._cards = self._pages.render(
                "cards.html",
                cards=cards,
                census=Counter(card.condition for card in cards if not card.is_broker),
                dismissed=now.dismissed_cards_of(self._heard),
            )
            self._cards_until_s = began_s + SHARED_FOR_S
        return self._cards

    async def _dismiss(self, request: web.Request) -> web.Response:
        """Hide the card of a device that has gone, or of all such devices. With `undo`, show it again."""
        form = await _form(request)
        change = Store.undismiss if form.get("undo") else Store.dismiss
        devices, subject = (
            (None, None) if form.get("all") else ([form.get("device", "")], form.get("subject"))
        )
        await self._in_store(lambda store: change(store, devices, subject))
        self._cards_until_s = 0.0
        return web.Response(status=303, headers={"Location": "/now"})

    # Nights and subjects

    async def _change(self, request: web.Request) -> web.Response:
        """Handle a quick change to a night, such as a tag or a trim."""
        night_id, change = int(request.match_info["id"]), request.match_info["change"]
        form = await _form(request)
        noted = [] if change == "note" else await self._keep_note(request, form)
        said = await self._in_store(lambda store: forms.change_night(store, night_id, change, form))
        return self._redirect(f"/nights/{night_id}", [Flash(said), *noted])

    async def _mark(self, request: web.Request) -> web.Response:
        """Add or remove a mark, and go back to the screen that the form was on."""
        night_id, change = int(request.match_info["id"]), request.match_info["change"]
        form = await _form(request)
        noted = await self._keep_note(request, form)
        said = await self._in_store(lambda store: marks.change_marks(store, night_id, change, form))
        return self._redirect(marks.screen_of(form) or f"/nights/{night_id}", [Flash(said), *noted])

    async def _keep_note(self, request: web.Request, form: forms.Form) -> list[Flash]:
        """Save an edited note that came along with another of a night's forms, and return any message."""
        said = await self._in_store(lambda store: forms.keep_note(store, int(request.match_info["id"]), form))
        return list(map(Flash, said))

    async def _mend(self, request: web.Request) -> web.Response:
        """Handle a change to a night that needs a worker, such as a split or a rescore."""
        night_id, change = int(request.match_info["id"]), request.match_info["change"]
        form = await _form(request)
        noted = await self._keep_note(request, form)
        async with self._changing_nights:
            flashes, night_id = await self._workers.run(
                jobs.mend_night, self._settings, night_id, change, form
            )
        return self._redirect(f"/nights/{night_id}", [*flashes, *noted])

    async def _delete(self, request: web.Request) -> web.Response:
        night_id, form = int(request.match_info["id"]), await _form(request)
        async with self._changing_nights:
            said = await self._in_store(lambda store: forms.delete_night(store, night_id, form))
        folders = await asyncio.to_thread(backups.folders_with_copies, self._settings.store)
        return self._redirect("/", [Flash(said), Flash(still_held_line(folders))])

    async def _rename(self, request: web.Request) -> web.Response:
        old, form = self._named(request), await _form(request)
        async with self._changing_nights:
            flashes, new = await self._workers.run(jobs.rename, self._settings, old, form)
        return self._redirect(_subject_path(new), flashes)

    async def _change_subject(self, request: web.Request) -> web.Response:
        name, change, form = self._named(request), request.match_info["change"], await _form(request)
        said = await self._in_store(
            lambda store: forms.change_subject(store, name, change, form), create=True
        )
        return self._redirect(_subject_path(name), [Flash(said)])

    def _named(self, request: web.Request) -> str:
        """Return the subject that the request's query names, or else the one in the settings."""
        return arguments.parse_subject(request.query.get("name", self._settings.subject))

    async def _change_model(self, request: web.Request) -> web.Response:
        """Train a subject's own model, go back to the standard one, or judge their nights again."""
        form = await _form(request)
        settings = replace(self._settings, subject=arguments.parse_subject(form.get("subject", "")))
        change, path = request.match_info["change"], _subject_path(settings.subject)
        async with self._changing_nights:
            if change != "train":
                job = jobs.forget_model if change == "forget" else jobs.rescore_nights
                return self._redirect(path, await self._workers.run(job, settings))
            flashes, waits = await self._workers.run(jobs.train_model, settings, bool(form.get("confirm")))
        if not waits:
            return self._redirect(path, flashes)
        return await self._refusal(request, Reply(flashes, unconfirmed=settings.subject), 400)

    async def _report(self, request: web.Request) -> web.Response:
        return await self._made_report(request, jobs.night_report, int(request.match_info["id"]))

    async def _trend(self, request: web.Request) -> web.Response:
        days = request.query.get("days")
        if days is not None and not (days.isdecimal() and len(days) < 6 and int(days)):
            raise InputError(f"{days!r} is not a number of days. Give one such as 30.")
        return await self._made_report(
            request, jobs.trend_report, request.query.get("subject"), days and int(days)
        )

    async def _made_report(
        self, request: web.Request, job: Callable[..., jobs.Report], *which: object
    ) -> web.Response:
        """Have a worker make a report with `job`, and respond with it.

        The report links back to the page, unless the query has `download`. Then it is a file that stands
        alone.
        """
        links = {"← Nights": "/nights", "Download": str(request.rel_url.update_query(download="yes"))}
        is_download = "download" in request.query
        with _scratch() as folder:
            report = await self._workers.run(
                job, self._settings, *which, {} if is_download else links, Path(folder)
            )
        disposition = f'{"attachment" if is_download else "inline"}; filename="{report.name}"'
        return _html(
            report.html,
            headers={"Content-Security-Policy": report.policy, "Content-Disposition": disposition},
        )

    async def _export(self, request: web.Request) -> web.StreamResponse:
        night_id, format_name = int(request.match_info["id"]), request.query.get("format", "csv")
        table = request.query.get("table")
        if format_name not in exports.SUFFIXES or table not in (None, *exports.TABLES):
            raise web.HTTPNotFound
        with _scratch() as folder:
            path = await self._workers.run(
                jobs.export, self._settings, night_id, format_name, table, Path(folder)
            )
            return await _send_file(request, path)

    async def _backup(self, request: web.Request) -> web.StreamResponse:
        """Respond with a new backup, which has the ECG unless the query has `ecg=no`."""
        back_up = partial(backups.back_up, ecg=request.query.get("ecg") != "no")
        async with self._backing_up:
            with _scratch(store_path(self._settings.store).parent) as folder:
                file = Path(folder) / f"apnea-monitor-{date.today()}.sqlite"
                await self._workers.run(back_up, self._settings.store, file)
                return await _send_file(request, file)

    async def _dismiss_salvage(self, _request: web.Request) -> web.Response:
        await asyncio.to_thread(backups.dismiss_news, self._settings.store)
        return self._redirect("/", [])

    async def _upload(self, request: web.Request) -> web.Response:
        """Receive uploaded files into a scratch folder, process them, and show the result."""
        uploads.check_announced(request)
        async with self._changing_nights:
            with _scratch() as folder:
                upload = uploads.Upload(Path(folder))
                _typed.set(upload.fields)
                await uploads.receive(request, upload)
                flashes, path = await self._take_upload(request, upload)
        return self._redirect(path, flashes) if path else await self._refusal(request, Reply(flashes), 400)

    async def _take_upload(
        self, request: web.Request, upload: uploads.Upload
    ) -> tuple[list[Flash], str | None]:
        """Have a worker process an upload as a CPAP card, a night's oximeter files, or recordings.

        Returns the messages to show, and the path of the next page, or None if the files were refused.
        """
        run, settings = self._workers.run, self._settings
        if request.path == "/subject/card":
            name = self._named(request)
            flashes, is_read = await run(jobs.add_card, replace(settings, subject=name), upload)
            return flashes, _subject_path(name) if is_read else None
        if "id" in request.match_info:
            noted = await self._keep_note(request, upload.fields)
            flashes, night_id = await run(jobs.add_oximeter, settings, upload, int(request.match_info["id"]))
            flashes += noted
        else:
            typed = arguments.parse_subject(upload.fields.get("subject") or settings.subject)
            subject = await asyncio.to_thread(known_name, settings.store, typed)
            reading = forms.reading(upload.fields)
            flashes, night_id = await run(
                jobs.save_upload, replace(settings, subject=subject), upload, reading
            )
        return flashes, f"/nights/{night_id}" if night_id else None


def _is_browser(request: web.Request) -> bool:
    return "text/html" in request.headers.get("Accept", "")


def _subject_path(name: str) -> str:
    return f"/subject?{urlencode({'name': name}, errors='replace')}"


async def _form(request: web.Request) -> dict[str, str]:
    """Read a posted form's text fields, and remember them so that a refusal can show them again."""
    try:
        form = {name: value for name, value in (await request.post()).items() if isinstance(value, str)}
    except (ValueError, LookupError):
        raise InputError("the form did not arrive whole. Send it again.") from None
    _typed.set(form)
    return form
