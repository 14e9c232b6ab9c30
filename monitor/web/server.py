"""The pages and their forms. The event loop only passes requests on, to a thread or to a worker."""

import asyncio
import logging
import secrets
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import replace
from importlib.resources import files
from itertools import groupby
from pathlib import Path
from typing import Any

import jinja2
from aiohttp import web
from aiohttp.http import HttpProcessingError

from monitor import limits
from monitor.app import arguments, exports, nights, teachers, trends
from monitor.config import DEFAULT_SUBJECT, Settings
from monitor.errors import InputError, MonitorError
from monitor.events import DISCLAIMER
from monitor.formats.recording import counted
from monitor.night.assessment import coverage
from monitor.store import Entry, Store, open_store
from monitor.store.statuses import LastHeard
from monitor.views import text, wording
from monitor.views.changes import Change, change_line
from monitor.views.training import OFFER
from monitor.web import jobs, now, uploads
from monitor.web.access import HEADERS, Access

SHARED_FOR_S = 0.4  # Screens that ask within this time get the same cards.
MAX_FLASHES = 100  # Messages that wait for the page after a form.
_ASSETS = {"page.css": "text/css", "page.js": "text/javascript"}

_log = logging.getLogger(__name__)


class _Discreet(logging.LoggerAdapter[logging.Logger]):
    """For aiohttp, whose messages can quote a request, and so the token. Only a fault's kind is logged."""

    def log(self, level: int, msg: object, *args: object, **details: Any) -> None:
        error = details.get("exc_info")
        if isinstance(error, Exception) and not isinstance(error, HttpProcessingError | ConnectionError):
            self.logger.warning(f"a request failed with {type(error).__name__}.")


@asynccontextmanager
async def serving(settings: Settings, access: Access, port: int) -> AsyncIterator[int]:
    """Listen until the block ends. Yields the port, which the system chooses if it is 0."""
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


def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="apnea-monitor-", ignore_cleanup_errors=True)


class _Site:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._workers = jobs.Workers()
        self._uploading = asyncio.Lock()
        self._flashes: dict[str, Sequence[str]] = {}
        self._follower = ThreadPoolExecutor(
            1
        )  # Its own, so that no change which waits for a lock holds it up.
        self._heard: list[LastHeard] = []
        self._cards, self._cards_until_s = "", 0.0
        self._assets = {name: (files(__package__) / "templates" / name).read_bytes() for name in _ASSETS}
        self._templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
        )
        self._templates.filters.update(
            counted=counted,
            coverage=coverage,
            day=text.day_words,
            duration=text.hours_and_minutes,
            printable=text.printable,
            teachers=teachers.with_matched_oximeter,
        )
        self._templates.globals.update(
            arguments=arguments,
            disclaimer=DISCLAIMER,
            limits=limits,
            offer=OFFER,
            too_large=uploads.TOO_LARGE,
            wording=wording,
        )

    def routes(self) -> list[web.RouteDef]:
        night = r"/nights/{id:[0-9]{1,18}}"
        return [
            web.get("/", self._nights),
            web.get("/now", self._now),
            web.get("/now/cards", self._now_cards),
            web.get("/trend", self._trend),
            web.post("/upload", self._upload),
            web.post("/model/{change:train|forget}", self._change_model),
            web.get(night, self._night),
            web.get(night + "/report", self._report),
            web.get(night + "/export", self._export),
            web.post(night + "/oximeter", self._upload),
            web.post(night + "/{change:tag|untag|note|date|trim|untrim|exclude|include}", self._change),
            web.get(r"/{asset:page\.(css|js)}", self._asset),
        ]

    def close(self) -> None:
        self._workers.close()
        self._follower.shutdown(wait=False)

    @web.middleware
    async def explain(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            return await handler(request)
        except web.HTTPNotFound:
            status, cause = 404, "there is no such page."
        except web.HTTPRequestEntityTooLarge:
            status, cause = 413, "that is too much text. Shorten it."
        except MonitorError as error:
            refused = 413 if isinstance(error, uploads.TooLargeError) else 400
            status, cause = refused if isinstance(error, InputError) else 503, str(error)
        except OSError as error:
            status, cause = 503, f"the server's disk failed: {error.strerror}. Free some room, and try again."
        return await self._refusal(request, [f"error: {cause}"], status)

    async def _refusal(self, request: web.Request, flashes: Sequence[str], status: int) -> web.Response:
        """Show the errors above the form that was sent, so that it can be tried again."""
        try:
            if request.method == "POST" and "id" in request.match_info:
                return _html(
                    await asyncio.to_thread(self._night_page, int(request.match_info["id"]), flashes), status
                )
            if request.method == "POST":
                page = asyncio.to_thread(self._nights_page, flashes, is_uploading=request.path == "/upload")
                return _html(await page, status)
        except MonitorError:
            pass
        return _html(self._render("base.html", flashes=flashes), status)

    def _render(self, template: str, **values: object) -> str:
        return self._templates.get_template(template).render(values)

    def _see(self, path: str, flashes: Sequence[str]) -> web.Response:
        """Redirect to a page. The link holds only a key to the flash messages, so it cannot forge one."""
        self._flashes[key := secrets.token_hex(6)] = flashes
        if len(self._flashes) > MAX_FLASHES:
            del self._flashes[next(iter(self._flashes))]
        return web.Response(status=303, headers={"Location": f"{path}?said={key}"})

    async def _asset(self, request: web.Request) -> web.Response:
        name = request.match_info["asset"]
        return web.Response(body=self._assets[name], content_type=_ASSETS[name], charset="utf-8")

    # Now

    async def _now(self, _request: web.Request) -> web.Response:
        """The frame of Now. Its script fetches the cards, so a cached copy cannot show an old verdict."""
        return _html(self._render("now.html", flashes=()))

    async def _now_cards(self, _request: web.Request) -> web.Response:
        return _html(await asyncio.get_running_loop().run_in_executor(self._follower, self._current_cards))

    def _current_cards(self) -> str:
        if (began_s := time.monotonic()) >= self._cards_until_s:
            with open_store(self._settings.store, create=False) as store:
                self._heard = store.statuses(self._heard)
            cards = now.cards_of(self._heard)
            self._cards = self._render(
                "cards.html", cards=cards, census=Counter(card.condition for card in cards)
            )
            self._cards_until_s = began_s + SHARED_FOR_S
        return self._cards

    # Nights

    async def _nights(self, request: web.Request) -> web.Response:
        flashes = self._flashes.pop(request.query.get("said", ""), ())
        return _html(await asyncio.to_thread(self._nights_page, flashes, is_uploading=False))

    def _nights_page(
        self, flashes: Sequence[str], *, is_uploading: bool = True, unconfirmed: str | None = None
    ) -> str:
        """`unconfirmed` is a subject whose new model waits for their word."""
        with open_store(self._settings.store, create=False) as store:
            entries = sorted(store.entries(), key=lambda entry: entry.subject)
            trained = store.trained_subjects()
        subjects = {name: list(own) for name, own in groupby(entries, lambda entry: entry.subject)}
        shown = {name: trends.trend_nights(own) for name, own in subjects.items()}
        is_only = (
            len(subjects) == 1 and self._settings.subject == DEFAULT_SUBJECT and not entries[0].simulated
        )
        return self._render(
            "nights.html",
            flashes=flashes,
            subjects=subjects,
            shown=shown,
            trained=trained,
            is_uploading=is_uploading,
            unconfirmed=unconfirmed,
            usual_subject=entries[0].subject if is_only else self._settings.subject,
        )

    async def _night(self, request: web.Request) -> web.Response:
        flashes = self._flashes.pop(request.query.get("said", ""), ())
        return _html(await asyncio.to_thread(self._night_page, int(request.match_info["id"]), flashes))

    def _night_page(self, night_id: int, flashes: Sequence[str]) -> str:
        with open_store(self._settings.store, create=False) as store:
            entry, channels = store.entry(night_id), store.channels(night_id)
            is_trained = entry.subject in store.trained_subjects()
        lacking = {"ecg": not entry.has_ecg, "channels": not channels}
        return self._render(
            "night.html",
            flashes=flashes,
            entry=entry,
            is_trained=is_trained,
            ends=[
                nights.clock_in(entry.whole, time_s)
                for time_s in entry.trim_s or (0, entry.summary.duration_s)
            ],
            formats=[name for name in exports.SUFFIXES if name != "csv"],
            tables=[name for name in exports.SHOWN_TABLES if not lacking.get(name)],
            omissions=exports.omissions(entry, channels, "wfdb"),
        )

    async def _change(self, request: web.Request) -> web.Response:
        night_id, form = int(request.match_info["id"]), await _form(request)

        def change() -> str:
            with open_store(self._settings.store, create=False) as store:
                entry = store.entry(night_id)
                changed = _apply(store, entry, request.match_info["change"], form)
                return change_line(changed, entry, store.entry(night_id))

        return self._see(f"/nights/{night_id}", [await asyncio.to_thread(change)])

    async def _change_model(self, request: web.Request) -> web.Response:
        form = await _form(request)
        settings = replace(self._settings, subject=arguments.parse_subject(form.get("subject", "")))
        async with self._uploading:  # Both change nights, so they take turns.
            if request.match_info["change"] == "forget":
                return self._see("/", await self._workers.run(jobs.forget_model, settings))
            flashes, waits = await self._workers.run(jobs.train_model, settings, bool(form.get("confirm")))
        if not waits:
            return self._see("/", flashes)
        page = asyncio.to_thread(self._nights_page, flashes, is_uploading=False, unconfirmed=settings.subject)
        return _html(await page, 400)

    async def _report(self, request: web.Request) -> web.Response:
        return await self._made_report(jobs.night_report, int(request.match_info["id"]))

    async def _trend(self, request: web.Request) -> web.Response:
        days = request.query.get("days")
        if days is not None and not (days.isdecimal() and len(days) < 6 and int(days)):
            raise InputError(f"{days!r} is not a number of days. Give one such as 30.")
        return await self._made_report(jobs.trend_report, request.query.get("subject"), days and int(days))

    async def _made_report(self, job: Callable[..., tuple[str, str]], *which: object) -> web.Response:
        with _scratch() as folder:
            page, policy = await self._workers.run(job, self._settings, *which, Path(folder, "report.html"))
        return _html(page, headers={"Content-Security-Policy": policy})

    async def _export(self, request: web.Request) -> web.StreamResponse:
        night_id, format_name = int(request.match_info["id"]), request.query.get("format", "csv")
        table = request.query.get("table")
        if format_name not in exports.SUFFIXES or table not in (None, *exports.TABLES):
            raise web.HTTPNotFound
        with _scratch() as folder:
            path = await self._workers.run(
                jobs.export, self._settings, night_id, format_name, table, Path(folder)
            )
            response = web.StreamResponse(
                headers={"Content-Disposition": f'attachment; filename="{path.name}"'}
            )
            response.content_length = path.stat().st_size
            with path.open("rb") as file:
                await response.prepare(request)
                while request.method == "GET" and (chunk := await asyncio.to_thread(file.read, 1 << 18)):
                    await response.write(chunk)
        return response

    async def _upload(self, request: web.Request) -> web.Response:
        uploads.check_announced(request)
        async with self._uploading:
            with _scratch() as folder:
                upload = await uploads.receive(request, Path(folder))
                if "id" in request.match_info:
                    work = self._workers.run(
                        jobs.add_oximeter, self._settings, upload, int(request.match_info["id"])
                    )
                else:
                    subject = arguments.parse_subject(upload.fields.get("subject") or self._settings.subject)
                    settings = replace(self._settings, subject=subject)
                    work = self._workers.run(jobs.save_upload, settings, upload, _reading(upload.fields))
                flashes, night_id = await work
        if night_id:
            return self._see(f"/nights/{night_id}", flashes)
        return await self._refusal(request, flashes, 400)


async def _form(request: web.Request) -> dict[str, str]:
    try:
        return {name: value for name, value in (await request.post()).items() if isinstance(value, str)}
    except (ValueError, LookupError):
        raise InputError("the form did not arrive whole. Send it again.") from None


def _apply(store: Store, entry: Entry, change: str, form: Mapping[str, str]) -> Change:
    match change:
        case "tag" | "untag":
            (store.add_tags if change == "tag" else store.remove_tags)(entry.id, [form.get("tag", "")])
            return "tags"
        case "note":
            store.set_note(entry.id, form.get("note", "").replace("\r\n", "\n"))
            return "note"
        case "date":
            store.set_date(entry.id, nights.parse_date(form.get("date", "")))
            return "date"
        case "exclude" | "include":
            store.set_excluded(entry.id, change == "exclude")
            return "excluded"
        case "untrim":
            store.set_trim(entry.id, None)
        case _:
            nights.trim(store, entry.id, form.get("from", "").strip(), form.get("to", "").strip())
    return "trim"


def _reading(form: Mapping[str, str]) -> dict[str, Any]:
    """The keywords of `open_recording`, from the fields that are named after the flags."""
    for name, choices in (("kind", arguments.KINDS), ("time-unit", arguments.TIME_UNITS)):
        if form.get(name, "") not in ("", *choices):
            raise InputError(f"--{name} is one of {', '.join(choices)}.")
    return {
        "rate_hz": arguments.parse_rate(form["rate"]) if form.get("rate") else None,
        "started_at": arguments.parse_start(form["start"]) if form.get("start") else None,
        "channel": form.get("channel") or None,
        "kind": form.get("kind") or None,
        "time_unit": form.get("time-unit") or None,
    }
