"""The screens that show the signal: the ECG viewer, and a bed's live screen. They only read the store."""

import asyncio
import json
from collections.abc import Callable, Mapping
from typing import TypeAlias
from urllib.parse import urlencode

from aiohttp import web

from monitor.app.nights import viewing
from monitor.app.service.bedside import RECENT_S, Bedside, latest_trace
from monitor.config import Settings
from monitor.encoding import printable
from monitor.errors import InputError
from monitor.store import open_store
from monitor.store.statuses import LastHeard
from monitor.views.signal import curves, strips, wording
from monitor.web import now
from monitor.web.pages import Pages, Reply

Query: TypeAlias = Mapping[str, str]


class SignalPages:
    def __init__(self, settings: Settings, pages: Pages, reply_to: Callable[[Query], Reply]) -> None:
        """`reply_to` returns the reply to the form, if any, that led to a request with this query."""
        self._reply_to = reply_to
        self._settings = settings
        self._pages = pages
        self._bedside = Bedside(settings.store)
        self._heard: list[LastHeard] = []

    def routes(self) -> list[web.RouteDef]:
        return [
            _get("/now/bed", self._bed),
            _get("/now/bed/state", self._bed_state),
            _get("/nights/{id:[0-9]{1,18}}/trace", self._trace, "application/json"),
            _get("/nights/{id:[0-9]{1,18}}/ecg", self._ecg),
        ]

    def _render(self, template: str, reply: Reply | None = None, **values: object) -> str:
        keep_days = self._settings.store.keep_ecg_days
        return self._pages.render(template, reply, words=wording, keep_days=keep_days, **values)

    def _ecg(self, query: Query) -> str:
        """Render the viewer at the moment that the query names."""
        night_id, typed = int(query["id"]), [query.get(name, "") for name in ("at", "span", "time")]
        with open_store(self._settings.store, create=False) as store:
            moment = viewing.look_at(store, self._settings.store, night_id, *typed)
        excerpt = moment.excerpt
        return self._render(
            "ecg.html",
            self._reply_to(query),
            moment=moment,
            timeline=curves.timeline_of(excerpt.entry, moment.outline),
            spans_s=viewing.SPANS_S,
            strips=strips.strips_of(excerpt, moment.start_s, moment.span_s),
            curves=[
                curves.heart_curve(excerpt),
                curves.breathing_curve(excerpt),
                *curves.oxygen_curves(excerpt),
            ],
        )

    def _bed(self, query: Query) -> str:
        """Render a bed's empty screen. Its script fills it, so that a cached copy shows nothing old."""
        identity = {name: query[name] for name in ("device", "subject") if name in query}
        if not identity:
            raise InputError("no bed is named. Choose one under Now.")
        return self._render("bed.html", self._reply_to(query), identity=urlencode(identity, errors="replace"))

    def _bed_state(self, query: Query) -> str:
        """Render all of a bed's screen but its moving trace."""
        with open_store(self._settings.store, create=False) as store:
            self._heard = devices = store.statuses(self._heard, with_dismissed=True)
            heard = _named(devices, query.get("device", ""), query.get("subject"))
            card = now.card_of(heard, devices)
            strap, night = self._bedside.look(store, heard, is_stopped=card.is_gone or now.hangs(heard))
        drawn: dict[str, object] = {}
        if night:
            recent = night.recent
            is_live = recent.entry.origin == "live"  # The card gives a replay's times from its start.
            timeline = curves.timeline_of(recent.entry, night.outline, has_clock=is_live)
            drawn = {
                "timeline": timeline,
                "context": timeline.stretch(recent.start_s, recent.start_s + RECENT_S),
                "curves": [curves.heart_curve(recent), *curves.oxygen_curves(recent)],
            }
        advice = wording.strap_advice(strap, heard)
        return self._render(
            "bed_state.html", None, card=card, strap=strap, advice=advice, night=night, **drawn
        )

    def _trace(self, query: Query) -> str:
        """Return a live night's end as JSON, with a strip of its last seconds unless that end is `known`."""
        try:
            known_s = float(query.get("known") or "nan")
        except ValueError:
            raise InputError("known is not a number of seconds. Leave it out.") from None
        with open_store(self._settings.store, create=False) as store:
            excerpt, end_s, age_s = latest_trace(store, int(query["id"]), known_s)
        html = None
        if excerpt:
            paper = strips.paper_for(excerpt, strips.STANDARD_MM_PER_S)
            strip = strips.strip_of(excerpt, paper, excerpt.start_s, excerpt.end_s)
            html = self._render("bed_trace.html", strip=strip, excerpt=excerpt)
        return json.dumps({"end_s": end_s, "age_s": round(age_s, 3), "html": html})


def _named(devices: list[LastHeard], device: str, subject: str | None) -> LastHeard:
    """Return the status of the device with this name, from the running monitor if two have had it."""
    found = [
        heard
        for heard in devices
        if printable(heard.device) == device and subject in (None, printable(heard.subject))
    ]
    if not found:
        name = (device or subject or "")[:80]
        raise InputError(f"no device {name!r} is being monitored. Choose one under Now.")
    return max(found, key=lambda heard: (heard.is_followed, heard.heard_unix_s))


def _get(path: str, render: Callable[[Query], str], content_type: str = "text/html") -> web.RouteDef:
    """Return a route that calls `render` on a thread, with the query and the variable parts of the path."""

    async def handle(request: web.Request) -> web.Response:
        text = await asyncio.to_thread(render, {**request.query, **request.match_info})
        return web.Response(body=text.encode(errors="replace"), content_type=content_type, charset="utf-8")

    return web.get(path, handle)
