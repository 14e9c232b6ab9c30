import logging
import socket
import stat

import pytest

from monitor.web import access, pages
from tests.sources.commands import Running
from tests.store.nights import SETTINGS, entries, save_series

SIGNAL_PAGES = ["/now/bed", "/now/bed/state", "/nights/1/ecg", "/nights/1/trace"]
PAGES = [
    "/",
    "/now",
    "/now/cards",
    "/nights/1",
    "/nights/1/report",
    "/nights/1/export",
    "/trend",
    "/page.js",
    "/x",
    "/subject",
    *SIGNAL_PAGES,
    "/signal.js",
    "/signal.css",
]
NIGHT_CHANGES = (
    "tag",
    "exclude",
    "move",
    "split",
    "join",
    "rescore",
    "unoximeter",
    "delete",
    "mark",
    "unmark",
)
CHANGES = [f"/nights/1/{name}" for name in NIGHT_CHANGES]
CHANGES += ["/upload", "/now/dismiss", "/subject/rename", "/subject/add", "/subject/card"]


@pytest.fixture
def guarded(serve, monkeypatch):
    """As on a network's address, though it listens on loopback."""
    save_series([12])
    with monkeypatch.context() as patch:
        patch.setattr(access, "is_loopback", lambda host: False)
        return serve()


@pytest.mark.parametrize(
    ("host", "is_open"),
    [("127.0.0.1", True), ("127.0.0.2", True), ("::1", True), ("LocalHost", True)]
    + [(host, False) for host in ("0.0.0.0", "::", "192.0.2.7", "bedside", "localhost.example", "0")],
)
def test_any_address_but_loopback_has_a_token(host, is_open):
    assert (access.access_for(host, SETTINGS).token is None) == is_open


def test_the_token_is_kept_in_a_private_file_and_replaced_once_others_could_read_it(data_dir):
    first, file = access.access_for("0.0.0.0", SETTINGS), data_dir / "serve-token"
    assert len(first.token) == 32
    assert first.token not in repr(first)
    assert access.access_for("0.0.0.0", SETTINGS).token == first.token == file.read_text().strip()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    file.chmod(0o644)
    assert access.access_for("0.0.0.0", SETTINGS).token != first.token
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    file.write_text("")
    assert len(access.access_for("0.0.0.0", SETTINGS).token) == 32


def test_nothing_is_shown_or_changed_with_a_missing_or_wrong_token(guarded):
    wrong = ["", "?token=", "?token=wrong", "?token=%C3%AB%FF", f"?token={guarded.token[:-1]}"]
    assert {guarded.ask(page + query).status for page in PAGES for query in wrong} == {401}
    assert guarded.ask("/", {"Authorization": "Bearer wrong"}).status == 401
    assert guarded.post("/nights/1/tag", tag="x").status == guarded.upload({"a.csv": b"1"}).status == 401
    assert {guarded.post(path).status for path in CHANGES} == {401}
    assert entries()[0].tags == ()
    assert all(words in guarded.ask("/").body.decode() for words in ("--show-link", "width=device-width"))


def test_the_link_leaves_a_cookie_and_an_address_without_the_token(guarded):
    answer = guarded.ask(f"/now?token={guarded.token}")
    cookie, *flags = answer.headers["Set-Cookie"].split("; ")
    assert (answer.status, answer.headers["Location"]) == (303, "/now")
    assert {"HttpOnly", "SameSite=Lax"} <= set(flags)
    assert guarded.ask("/", {"Cookie": cookie}).status == 200
    assert guarded.ask("/", {"Cookie": cookie + "x"}).status == 401
    assert guarded.ask("/", {"Authorization": f"Bearer {guarded.token}"}).status == 200


def test_the_token_reaches_no_log_even_from_a_broken_request_or_a_fault(guarded, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    guarded.ask(f"/?token={guarded.token}")
    with socket.create_connection(("127.0.0.1", guarded.port)) as link:
        link.sendall(f"GET /?token={guarded.token} HTTP/broken\r\n\r\n".encode())
        assert b" 400 " in link.recv(100)
    monkeypatch.setattr(pages, "open_store", lambda *_, **__: {}[guarded.token])
    assert guarded.ask("/", {"Authorization": f"Bearer {guarded.token}"}).status == 500
    assert "KeyError" in caplog.text
    assert guarded.token not in caplog.text


def test_the_command_shows_the_token_on_a_terminal_or_when_asked_and_never_to_a_log(
    run, monkeypatch, data_dir
):
    shown = run("serve", "--host", "192.0.2.7", "--show-link")  # It does not listen.
    token = (data_dir / "serve-token").read_text().strip()
    assert shown.stdout.endswith(f"http://192.0.2.7:8765/?token={token}\n")
    assert shown.stdout.count("▀") > 50
    assert "network that you trust" in shown.stderr

    async def interrupted(_event):
        raise KeyboardInterrupt

    monkeypatch.setattr(access, "is_loopback", lambda host: False)
    monkeypatch.setattr("asyncio.Event.wait", interrupted)
    logged = run("serve", "--port", 0)
    assert (logged.returncode, "--show-link" in logged.stderr) == (0, True)
    assert token not in logged.stdout + logged.stderr
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    assert token in run("serve", "--port", 0).stdout


def test_a_port_that_is_taken_is_an_error_with_the_way_out(run, site):
    result = run("serve", "--port", site.port)
    assert (result.returncode, result.stdout) == (2, "")
    assert "already in use. Give another --host or --port." in result.stderr


def test_a_foreign_host_is_refused(site, guarded):
    bearer = {"Authorization": f"Bearer {guarded.token}"}
    for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example", "a@localhost", ""):
        assert site.ask("/", {"Host": host}).status == guarded.ask("/", {"Host": host} | bearer).status == 403
    assert {site.ask(page, {"Host": "other.example"}).status for page in PAGES} == {403}
    for host in ("localhost:9000", "[::1]:8765", "127.0.0.1"):
        assert site.ask("/", {"Host": host}).status == 200
    for host in ("192.0.2.7:8765", f"{socket.gethostname().partition('.')[0]}.local"):
        assert site.ask("/", {"Host": host}).status == 403
        assert guarded.ask("/", {"Host": host} | bearer).status == 200


def test_a_change_from_another_origin_is_refused(site):
    save_series([12])
    origins = ("http://other.example", "null", "http://127.0.0.1:1", site.url + ".other.example")
    for headers in [*({"Origin": origin} for origin in origins), {"Sec-Fetch-Site": "same-site"}]:
        for path in CHANGES:
            assert site.post(path, headers, tag="x").status == 403
    assert {site.ask(path).status for path in CHANGES} == {405}
    assert {site.post(page).status for page in SIGNAL_PAGES} == {405}
    assert (entries()[0].tags, entries()[0].excluded) == ((), False)
    assert site.post("/nights/1/tag", {"Origin": site.url}, tag="x").status == 200


def test_every_answer_has_a_strict_policy_and_is_not_cached(site):
    save_series([12])
    signal = [site.ask(f"{page}?device=a") for page in SIGNAL_PAGES]
    assert [answer.status for answer in signal] == [200, 400, 200, 200]
    for answer in (site.ask("/"), site.ask("/x"), site.ask("/", {"Host": "other.example"}), *signal):
        policy = answer.headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'")
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        assert answer.headers["Cache-Control"] == "no-store"


def test_ctrl_c_stops_a_server_that_a_script_started_in_the_background():
    with Running("sh", "-c", "trap '' INT; exec apnea-monitor serve --port 0") as running:
        assert running.first_line().startswith("http://127.0.0.1:")
        running.stop()
