from dataclasses import replace
from datetime import date
from pathlib import Path

from monitor.app import backups
from monitor.store.database import store_path
from tests.store.damage import contents, zero
from tests.store.nights import SETTINGS, ecg_recording, save, sql
from tests.web.conftest import said


def test_the_download_is_a_backup_behind_the_pages_guard(site):
    save(ecg_recording(60))
    assert 'href="/backup?ecg=no"' in site.text("/nights")
    for query, is_all in (("", True), ("?ecg=no", False)):
        Path("copy").write_bytes(site.ask(f"/backup{query}").body)
        assert contents(Path("copy"))[1]["verdicts"]
        assert (contents(Path("copy")) == contents(store_path(SETTINGS))) == is_all
    assert site.ask("/backup", {"Host": "another.example"}).status == 403


def test_the_page_says_what_a_salvage_lost_until_that_is_hidden_and_that_backups_fail(site):
    save(ecg_recording(60), "<b>Ann")
    backups.keep_up(SETTINGS, date(2026, 3, 15))
    zero(store_path(SETTINGS), sql("SELECT rootpage FROM sqlite_master WHERE name = 'summaries'")[0][0])
    assert "start the page again" in said(site.ask("/nights"))[0]
    backups.keep_up(replace(SETTINGS, backup_dir="unmounted"), date(2026, 3, 16))
    for page in ("/now", "/nights"):
        text = site.text(page)
        assert "Partly lost: night 1 (&lt;b&gt;Ann, 2026-03-14)." in text
        assert "nights-2026-03-15.sqlite" in text
        assert "Mount the disk" in text
    assert "Part of this night was lost" in site.text("/nights/1")
    assert b"Partly lost: " not in site.post("/backup/dismiss").body
    assert "Backups may still hold a copy" in said(site.post("/nights/1/delete", confirm="2026-03-14"))[1]
