"""Who may see the page, and what a browser may do with it."""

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
COOKIE_S = 400 * 86_400  # The longest that browsers allow.
_EVERY_ADDRESS = ("0.0.0.0", "::")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d{1,5})?")
_SEALED = "default-src 'none'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
HEADERS = {
    "Content-Security-Policy": (
        f"{_SEALED}; script-src 'self'; style-src 'self'; connect-src 'self'; form-action 'self'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # With none at all, a form's Origin would be null.
    "X-Content-Type-Options": "nosniff",
}


def report_policy(script: str, style: str) -> str:
    """For a page that may use this script and this style, and nothing else."""
    script, style = (
        base64.b64encode(hashlib.sha256(code.encode()).digest()).decode() for code in (script, style)
    )
    return f"{_SEALED}; script-src 'sha256-{script}'; style-src 'sha256-{style}'; form-action 'none'"


def is_loopback(host: str) -> bool:
    """No name but localhost is trusted to stay on this computer."""
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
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
    host: str  # That the server listens on.
    token: str | None = field(repr=False)

    def addresses(self, port: int) -> list[str]:
        """Where to find the page, without the token."""
        hosts = (_own_addresses() or ["localhost"]) if self.host in _EVERY_ADDRESS else [self.host]
        return [f"http://{f'[{host}]' if ':' in host else host}:{port}/" for host in hosts]

    @web.middleware
    async def guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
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
        cookie = f"apnea-monitor-{hashlib.sha256(host.encode()).hexdigest()[:8]}"  # Cookies ignore the port.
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
        """Any site can point its own name at this computer, and would then pass for the same origin."""
        if not (match := _HOST.fullmatch(host)):
            return False
        name, own = match[1] or match[2], socket.gethostname().lower()
        if self.token is None or is_loopback(name):
            return is_loopback(name)
        return bool(_address(name)) or name in (self.host.lower(), own, f"{own.partition('.')[0]}.local")


def _refusal(cause: str, way_out: str) -> dict[str, Any]:
    """A page that a phone can read. It may load nothing, not even the style sheet."""
    head = (
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
    )
    text = (
        f'<!doctype html><html lang="en">{head}<title>apnea-monitor</title><h1>{cause}</h1><p>{way_out}</p>'
    )
    return {"text": text, "content_type": "text/html"}


def _is_same_origin(request: web.Request, host: str) -> bool:
    """Browsers send at least one of these. A program that sends neither acts for no site."""
    origin = request.headers.get("Origin", f"http://{host}").lower()
    return origin == f"http://{host}" and request.headers.get("Sec-Fetch-Site", "none") in (
        "same-origin",
        "none",
    )


def access_for(host: str, settings: StoreSettings) -> Access:
    return Access(host, None if is_loopback(host) else _token(store_path(settings).with_name(TOKEN_FILE)))


def _token(path: Path) -> str:
    """The kept one. A file that is damaged, or that others could read, is replaced."""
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
    """Those of a home network first."""
    up = {name for name, card in psutil.net_if_stats().items() if card.isup}
    found = [
        one.address
        for name, addresses in psutil.net_if_addrs().items()
        for one in addresses
        if name in up and one.family == socket.AF_INET and not is_loopback(one.address)
    ]
    return sorted(found, key=lambda address: not address.startswith(("192.168.", "10.")))
