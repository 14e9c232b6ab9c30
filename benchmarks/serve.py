"""Measure the web page in Chromium: 1,000 nights, 100 devices, the signal's screens and an idle server."""

import json
import math
import tempfile
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import psutil
from playwright.sync_api import Page, sync_playwright

from benchmarks.harness import Result, main
from benchmarks.processes import MONITOR, SIMULATOR, cpu_s, memory_mb, running, warm_the_cache
from benchmarks.signal_screens import any_moment, live_trace
from benchmarks.store import NIGHTS, copy_first_night
from monitor.config import StoreSettings
from monitor.store import list_entries
from monitor.store.rotation import list_backups
from tests.broker import MOSQUITTO, Broker, wait_until
from tests.conftest import CHROMIUM, OFFLINE, QUIET

DEVICES = 100
MINUTES = 8
SPEED = 2.9  # Verdicts then come at every phase of the one-second timers.
IDLE_S = 30
# A script that notes when each provisional verdict first appears on the page, by device and start.
NOTE_WHEN_SHOWN = """() => {
  window.shownS = {};
  new MutationObserver(() => {
    for (const card of document.querySelectorAll("article")) {
      const start = card.textContent.match(/provisional: [a-z ]+ at (\\S+)/)?.[1];
      if (start) window.shownS[`${card.dataset.device} ${start}`] ??= Date.now() / 1000;
    }
  }).observe(document.body, { childList: true, characterData: true, subtree: true });
}"""


def run(recordings: Path) -> Iterator[Result]:
    if not (MOSQUITTO and CHROMIUM):
        yield Result("The page", "not run: install Mosquitto and Chromium", "", False)
        return
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        folder = Path(name)
        warm_the_cache(folder)
        with running([*MONITOR, "analyze", recordings / "apnea-ecg" / "a03", "--save"], folder) as saving:
            saving.communicate()
        copy_first_night(StoreSettings(name))
        with running([*MONITOR, "serve", "--port", 0], folder) as server:
            browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET + OFFLINE)
            page = browser.new_page(base_url=server.stdout.readline().strip())
            yield _list(page)
            wait_until(lambda: list_backups(StoreSettings(name)), 600)  # The server is idle only after that.
            yield _idle(page, server)
            yield live_trace(page, folder)
            yield any_moment(page, folder)
            yield _ward(page, server, folder)


def _list(page: Page) -> Result:
    """Time opening the page that lists a thousand nights."""
    took_s = []
    for _ in range(5):
        page.goto("about:blank")
        began_s = time.perf_counter()
        page.goto("/")
        rows = page.evaluate("document.body.offsetHeight && document.querySelectorAll('tbody tr').length")
        took_s.append(time.perf_counter() - began_s)
    measured = f"{min(took_s):.2f} to {max(took_s):.2f} s in 5 visits, the first among them"
    return Result(
        f"Opening the list of {rows:,} nights", measured, "under 1 s", rows == NIGHTS and max(took_s) < 1
    )


def _idle(page: Page, server: psutil.Process) -> Result:
    """Measure an idle server's CPU share and memory, with and without the Now page open."""
    page.goto("/nights/1/report")  # So that a worker has started.
    processes = [server, *server.children()]

    def share() -> float:
        before_s = sum(map(cpu_s, processes))
        time.sleep(IDLE_S)
        return (sum(map(cpu_s, processes)) - before_s) / IDLE_S

    alone = share()
    page.goto("/now")
    measured = (
        f"{alone:.2%} of a core, or {share():.2%} with Now open; "
        f"{memory_mb(server):.0f} MB, and {max(map(memory_mb, processes[1:])):.0f} MB for a worker"
    )
    return Result("An idle server", measured, "under 1 %", alone < 0.01)


def _ward(page: Page, server: psutil.Process, folder: Path) -> Result:
    """Measure the delay from `watch` printing each early verdict to the page showing it."""
    page.goto("/now")
    page.evaluate(NOTE_WHEN_SHOWN)
    with Broker(folder) as broker, ThreadPoolExecutor(1) as pool:
        address = f"{broker.url}/ecg/+"
        with running([*MONITOR, "watch", address, "--json", "--speed", SPEED], folder) as monitor:
            given = pool.submit(_given, monitor.stdout)
            broker.wait_for_subscriber("ecg/+")
            began_s, before_s = time.monotonic(), cpu_s(server)
            flags = ["--devices", DEVICES, "--minutes", MINUTES + 0.45, "--speed", SPEED]
            with running([*SIMULATOR, address, *flags], folder) as simulator:
                simulator.wait()
            share = (cpu_s(server) - before_s) / (time.monotonic() - began_s)
            shown_s = page.evaluate("window.shownS")
            monitor.terminate()
            verdicts = given.result()
    starts = {entry.device: entry.started_at for entry in list_entries(StoreSettings(str(folder)))}
    lags_s = sorted(
        shown_s.get(
            f"{device} {(starts[device] + timedelta(seconds=start_s)).astimezone():%H:%M:%S}", math.inf
        )
        - at_s
        for device, start_s, at_s in verdicts
    )
    return Result(
        f"Following {DEVICES} devices at 250 Hz",
        f"{len(lags_s):,} verdicts shown after a median {lags_s[len(lags_s) // 2]:.1f} s, "
        f"and {lags_s[-1]:.1f} s at most, on {share:.1%} of a core",
        "at most 3 s",
        lags_s[-1] <= 3,
    )


def _given(lines: Iterable[str]) -> list[tuple[str, float, float]]:
    """Return (device, start, time printed) for each assessed early verdict while the devices played."""
    verdicts = ((json.loads(line), time.time()) for line in lines if '"type": "early"' in line)
    return [
        (one["device"], one["start_s"], at_s)
        for one, at_s in verdicts
        if one["label"] != "unknown" and one["start_s"] < 60 * MINUTES
    ]


if __name__ == "__main__":
    main(run)
