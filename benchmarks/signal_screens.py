"""The `serve` benchmark's cases for a bed's live trace and for the ECG viewer."""

import math
import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from playwright.sync_api import Page

from benchmarks.harness import Result
from benchmarks.processes import MONITOR, running
from firmware_sim.sleeper import simulate_sleeper
from firmware_sim.synthesis import synthesize_ecg
from monitor.app.nights.viewing import SPANS_S
from monitor.config import StoreSettings
from monitor.events import FloatArray, Samples
from monitor.formats import Recording
from monitor.model import load_model
from monitor.night import analyze_blocks
from monitor.store import open_store

LIVE_HZ, PACKET, FOLLOWED_S = 250, 50, 90  # A packet's samples make a fifth of a second.
STORED_HZ, NIGHT_S, REPEATED_S = 1000, 36_000, 1200
VISITS = 10  # At each zoom.
# A script that notes, ten times a second, the time and the second of the night at the trace's right edge.
NOTE_THE_EDGE = """() => {
  window.edges = [];
  setInterval(() => {
    const strip = document.querySelector("#live:not([hidden]) .strip");
    const box = strip?.viewBox.baseVal;
    const edgeS = strip ? Number(strip.dataset.startS) + (box.x + box.width) / 25 : -Infinity;
    edges.push([Date.now() / 1000, edgeS]);
  }, 100);
}"""


def live_trace(page: Page, folder: Path) -> Result:
    """Measure how old the newest visible sample is, counted from when the device took it."""
    ecg = _microvolts(FOLLOWED_S + 120, LIVE_HZ)
    with socket.create_server(("127.0.0.1", 0)) as device, ThreadPoolExecutor(1) as pool:
        device.settimeout(120)
        began = pool.submit(_play, device, ecg)
        address = f"socket://127.0.0.1:{device.getsockname()[1]}"
        with running([*MONITOR, "watch", address, "--rate", LIVE_HZ, "--subject", "live", "--plain"], folder):
            page.goto("/now")
            page.get_by_role("link", name="live", exact=True).click(timeout=120_000)
            page.locator("#live .strip").wait_for(timeout=120_000)
            page.evaluate(NOTE_THE_EDGE)
            page.wait_for_timeout(1000 * FOLLOWED_S)
            edges = np.array(page.evaluate("edges"))
    with open_store(StoreSettings(str(folder))) as store:
        (entry,) = store.entries("live")
        first = store.excerpt(entry, (0, 1), (0, 1)).ecg[0]
    # The night need not begin with the device's first sample.
    (skipped,) = np.flatnonzero((sliding_window_view(ecg, PACKET) == first.values[:PACKET]).all(axis=1))
    lags_s = edges[:, 0] - (began.result() + skipped / LIVE_HZ - first.start_s + edges[:, 1])
    measured = f"a median {np.median(lags_s):.1f} s, and {lags_s.max():.1f} s at most, in {len(lags_s)} looks"
    return Result("The live trace behind its device", measured, "under 4 s", bool(lags_s.max() < 4))


def any_moment(page: Page, folder: Path) -> Result:
    """Time opening the viewer, until it is painted, at random moments of a long night and at every zoom."""
    block = Samples(_microvolts(REPEATED_S, STORED_HZ), STORED_HZ)
    blocks = [block] * (NIGHT_S // REPEATED_S)
    recording = Recording("long", STORED_HZ, NIGHT_S, None, lambda: iter(blocks), lambda: "long", "uV")
    with open_store(StoreSettings(str(folder))) as store:
        night_id = store.save_night(analyze_blocks(blocks, STORED_HZ), "long", load_model(), recording)
    moments, took_s = random.Random(0), []
    for span_s in SPANS_S * VISITS:
        began_s = time.perf_counter()
        page.goto(f"/nights/{night_id}/ecg?at={moments.randrange(NIGHT_S)}&span={span_s}")
        page.evaluate("new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)))")
        took_s.append(time.perf_counter() - began_s)
        if not page.locator(".ecg").count():
            took_s[-1] = math.inf
    measured = (
        f"a median {np.median(took_s):.2f} s, and {max(took_s):.2f} s at most, "
        f"in {len(took_s)} visits at zooms from 10 s to 5 min"
    )
    return Result("Opening any moment of 10 hours at 1 kHz", measured, "under 0.5 s", max(took_s) < 0.5)


def _microvolts(duration_s: int, rate_hz: int) -> FloatArray:
    sleeper = simulate_sleeper(duration_s, 0)
    blocks = synthesize_ecg(sleeper.beat_times_s, rate_hz, duration_s, breathing=sleeper.breathing)
    return np.rint(1000 * np.concatenate(list(blocks)))


def _play(device: socket.socket, ecg: FloatArray) -> float:
    """Send an ECG in real time until the monitor hangs up, and return the Unix time of its first sample."""
    link, _ = device.accept()
    began_unix_s = time.time()
    with link, suppress(ConnectionError):
        for end in range(PACKET, len(ecg), PACKET):
            time.sleep(max(0.0, began_unix_s + end / LIVE_HZ - time.time()))
            link.sendall("".join(f"{value:.0f}\n" for value in ecg[end - PACKET : end]).encode())
    return began_unix_s
