"""`serve --show-link`, beside a server that was started with flags."""

import http.client
from contextlib import closing
from urllib.parse import urlsplit

from monitor.config import StoreSettings
from monitor.web.access import access_for
from monitor.web.running import noted
from tests.sources.commands import Running

# This is 127.0.0.1 to the system. The page takes it for a name, and so asks for the token.
HOST = "127.1"


def status_of(link):
    parts = urlsplit(link)
    with closing(http.client.HTTPConnection(parts.hostname, parts.port, timeout=200)) as connection:
        connection.request("GET", f"/?{parts.query}")
        return connection.getresponse().status


def test_the_link_is_the_running_servers_and_its_token_is_in_one_private_file(run, tmp_path):
    folder = tmp_path / "elsewhere"
    with Running("apnea-monitor", "serve", "--host", HOST, "--port", 0, "--data-dir", folder) as server:
        address, token = server.first_line(), (folder / "serve-token").read_text().strip()
        for flags in [], ["--data-dir", folder], ["--host", HOST]:
            shown = run("serve", "--show-link", *flags)
            assert shown.stdout.splitlines()[-1] == f"{address}?token={token}"
            assert (str(folder) in shown.stderr) == (folder not in flags)
        assert (status_of(address), status_of(shown.stdout.splitlines()[-1])) == (401, 303)
        assert token not in run("serve", "--show-link", "--data-dir", tmp_path / "other").stdout

        files = [path for path in tmp_path.rglob("*") if path.is_file()]
        assert [path.name for path in files if token.encode() in path.read_bytes()] == ["serve-token"]
        assert [path for path in files if path.stat().st_mode & 0o077] == []
        assert token not in "".join(server.lines())

    shown = run("serve", "--show-link")  # The server was killed, and has left its notes behind.
    assert (shown.stdout, "no running server" in shown.stderr) == ("http://127.0.0.1:8765/\n", True)


def test_a_token_that_was_replaced_since_the_server_started_gives_no_link(run, data_dir):
    with noted(StoreSettings(), access_for(HOST, StoreSettings()), 8000):
        (data_dir / "serve-token").unlink()
        shown = run("serve", "--show-link")
    assert (shown.returncode, shown.stdout, "Restart that server" in shown.stderr) == (2, "", True)
