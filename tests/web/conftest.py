import asyncio
import http.client
import queue
import threading
from collections import namedtuple
from contextlib import ExitStack, closing, contextmanager
from html import unescape
from urllib.parse import urlencode

import pytest

from monitor.config import Settings
from monitor.web.access import access_for
from monitor.web.server import serving

Answer = namedtuple("Answer", "status headers body")
MULTIPART = {"Content-Type": "multipart/form-data; boundary=cut"}


def said(answer):
    """The messages at the top of a page."""
    block = answer.body.decode().partition('<div class="said"')[2].partition("</div>")[0]
    return [
        unescape(line.partition(">")[2].removesuffix("</p>")) for line in block.splitlines() if "</p>" in line
    ]


def form_of(files, **fields):
    parts = [(f'name="{name}"', text.encode()) for name, text in fields.items()]
    parts += [(f'name="file"; filename="{name}"', data) for name, data in files.items()]
    head = "--cut\r\nContent-Disposition: form-data; {}\r\n\r\n"
    return b"".join(head.format(what).encode() + data + b"\r\n" for what, data in parts) + b"--cut--\r\n"


class Site:
    def __init__(self, port, token):
        self.port, self.token, self.url = port, token, f"http://127.0.0.1:{port}"

    def ask(self, path, headers=None, body=None):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=200)) as link:
            link.request("GET" if body is None else "POST", path, body, headers or {})
            answer = link.getresponse()
            return Answer(answer.status, answer.headers, answer.read())

    def text(self, path):
        answer = self.ask(path)
        assert answer.status == 200, answer.body
        return answer.body.decode()

    def post(self, path, headers=None, **fields):
        kind = {"Content-Type": "application/x-www-form-urlencoded"}
        return self._followed(self.ask(path, kind | (headers or {}), urlencode(fields)))

    def upload(self, files, path="/upload", **fields):
        return self._followed(self.ask(path, MULTIPART, form_of(files, **fields)))

    def _followed(self, answer):
        return self.ask(answer.headers["Location"]) if answer.status == 303 else answer


@contextmanager
def _running():
    settings, started = Settings(), queue.Queue()
    access = access_for("127.0.0.1", settings.store)

    async def run():
        stop = asyncio.Event()
        async with serving(settings, access, 0) as port:
            started.put((port, asyncio.get_running_loop(), stop))
            await stop.wait()

    thread = threading.Thread(target=lambda: asyncio.run(run()), daemon=True)
    thread.start()
    port, loop, stop = started.get(timeout=100)
    try:
        yield Site(port, access.token)
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()


@pytest.fixture
def serve(data_dir):
    """Start a server on loopback, in this process."""
    with ExitStack() as stack:
        yield lambda: stack.enter_context(_running())


@pytest.fixture
def site(serve):
    return serve()
