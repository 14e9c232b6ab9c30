"""Control who may open the page, and set the security headers that limit what a browser does with it."""

import base64
import hashlib
import hmac
import ipaddress
import os
import re
import secrets
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil
from aiohttp import web

from monitor.config import StoreSettings
from monitor.errors import InputError
from monitor.formats.files import staged
from monitor.store.database import store_path

TOKEN_FILE = "serve-token"
COOKIE_S = 400 * 86_400  # The cookie's lifetime, which is the longest that browsers allow.
_EVERY_ADDRESS = ("0.0.0.0", "::")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d{1,5})?")
_SEALED = "default-src 'none'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
HEADERS = {
    "Content-Security-Policy": (
        f"{_SEALED}; script-src 'self'; style-src 'self'; connect-src 'self'; form-action 'self'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # With "no-referrer", a form's Origin would be null.
    "X-Content-Type-Options": "nosniff",
}


def report_policy(script: str, style: str) -> str:
    """Return a Content-Security-Policy that allows this inline script and style, and no other code."""
    script, style = (
        base64.b64encode(hashlib.sha256(code.encode()).digest()).decode() for code in (script, style)
    )
    return f"{_SEALED}; script-src 'sha256-{script}'; style-src 'sha256-{style}'; form-action 'none'"


def is_loopback(host: str) -> bool:
    """Tell whether `host` is this computer: a loopback address, or "localhost". No other name is trusted."""
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """Parse `host` as an IP address, or return None if it is a name."""
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


_WAY_IN = (
    "On the computer that keeps the nights, run <code>apnea-monitor serve --show-link</code>. "
    "Then scan its code, or open its link."
)


@dataclass(frozen=True)
class Access:
    """The address that the page is served on, and the token that visitors need unless it is loopback."""

    host: str  # The address that the server listens on.
    token: str | None = field(repr=False)

    def addresses(self, port: int) -> list[str]:
        """Return the URLs at which the page can be reached, without the token."""
        hosts = (_own_addresses() or ["localhost"]) if self.host in _EVERY_ADDRESS else [self.host]
        hosts = [f"[{host}]" if ":" in host else host for host in hosts]  # IPv6 needs brackets in a URL.
        return [f"http://{host}:{port}/" for host in hosts]

    @web.middleware
    async def guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        """Refuse a request with a foreign Host header, a change from another site, or no valid token.

        The token may come in the link, as a bearer token or in a cookie. One in the link is moved to a
        cookie.
        """
        host = request.headers.get("Host", "").lower()
        if not self._is_ours(host):
            raise web.HTTPForbidden(**_refusal("This page is not served under that name.", _WAY_IN))
        if request.method not in ("GET", "HEAD") and not _is_same_origin(request, host):
            raise web.HTTPForbidden(
                **_refusal(
                    "That change came from another site, and was refused.",
                    "Open the page itself, and try there.",
                )
            )
        if self.token is None:
            return await handler(request)
        # Browsers share cookies between ports, so the name tells two servers on one computer apart.
        cookie = f"apnea-monitor-{hashlib.sha256(host.encode()).hexdigest()[:8]}"
        in_link = request.query.get("token") if request.method == "GET" else None
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        given = in_link or bearer or request.cookies.get(cookie, "")
        if not hmac.compare_digest(given.encode(errors="replace"), self.token.encode()):
            raise web.HTTPUnauthorized(
                **_refusal("This page needs its token.", _WAY_IN),
                headers={"WWW-Authenticate": "Bearer"},
            )
        if not in_link:
            return await handler(request)
        # The token leaves the address bar, so that no bookmark or screenshot has it.
        place = request.rel_url.without_query_params("token").raw_path_qs.lstrip("/\\")
        onward = web.Response(status=303, headers={"Location": f"/{place}"})
        onward.set_cookie(cookie, self.token, max_age=COOKIE_S, httponly=True, samesite="Lax")
        return onward

    def _is_ours(self, host: str) -> bool:
        """Tell whether a Host header names this server.

        This guards against DNS rebinding: any site can point its own name at this computer, and would then
        pass for the same origin.
        """
        if not (match := _HOST.fullmatch(host)):
            return False
        name, own = match[1] or match[2], socket.gethostname().lower()
        if self.token is None or is_loopback(name):
            return is_loopback(name)
        return bool(_address(name)) or name in (self.host.lower(), own, f"{own.partition('.')[0]}.local")


def _refusal(cause: str, way_out: str) -> dict[str, Any]:
    """Return the arguments for an HTTP error's body: a bare page that a phone can read.

    A refused visitor can load nothing more, so the page does not use even the style sheet.
    """
    head = (
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
    )
    text = (
        f'<!doctype html><html lang="en">{head}<title>apnea-monitor</title><h1>{cause}</h1><p>{way_out}</p>'
    )
    return {"text": text, "content_type": "text/html"}


def _is_same_origin(request: web.Request, host: str) -> bool:
    """Tell whether a request came from this page itself, by its Origin and Sec-Fetch-Site headers.

    Browsers send at least one of them. A program that sends neither acts for no site, and passes.
    """
    origin = request.headers.get("Origin", f"http://{host}").lower()
    fetch_site = request.headers.get("Sec-Fetch-Site", "none")
    return origin == f"http://{host}" and fetch_site in ("same-origin", "none")


def access_for(host: str, settings: StoreSettings) -> Access:
    """Return the access rules for listening on `host`. Any host but loopback needs the store's token."""
    return Access(host, None if is_loopback(host) else _token(store_path(settings).with_name(TOKEN_FILE)))


def _token(path: Path) -> str:
    """Return the token in the file `path`, creating a new one if need be.

    A file that is damaged, or that other users could read, is replaced.
    """
    try:
        with suppress(FileNotFoundError):
            token = path.read_text(encoding="latin-1").strip()
            is_private = os.name == "nt" or not path.stat().st_mode & 0o077
            if is_private and re.fullmatch(r"[A-Za-z0-9_-]{32,}", token):
                return token
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {path}: {error.strerror}. Give another --data-dir.") from None
    token = secrets.token_urlsafe(24)
    with staged(path) as draft:
        draft.write_text(token + "\n", encoding="ascii")
    return token


def _own_addresses() -> list[str]:
    """Return this computer's IPv4 addresses on its networks, with those of a home network first."""
    up = {name for name, card in psutil.net_if_stats().items() if card.isup}
    found = [
        one.address
        for name, addresses in psutil.net_if_addrs().items()
        for one in addresses
        if name in up and one.family == socket.AF_INET and not is_loopback(one.address)
    ]
    return sorted(found, key=lambda address: not address.startswith(("192.168.", "10.")))
