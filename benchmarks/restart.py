"""Time a ward's monitor as it restarts late at night, while its devices go on sending."""

import json
import math
import os
import sqlite3
import tempfile
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from benchmarks.harness import Result, main
from benchmarks.processes import MONITOR, SIMULATOR, memory_mb, running, warm_the_cache
from benchmarks.store import SMALL_CHUNK, copy_rows
from benchmarks.ward import DRAIN_S, RATE_HZ
from firmware_sim.sleeper import simulate_sleeper
from firmware_sim.synthesis import synthesize_ecg
from monitor.config import StoreSettings
from monitor.events import Samples
from monitor.store import Recorder
from monitor.store.database import store_path
from tests.broker import MOSQUITTO, Broker, wait_until
from tests.live.streams import follow

DEVICES = 500
NIGHT_S = 7 * 3600
DOWN_S = 60  # How long the monitor was down, as for a reboot.
SENDING_S = 60
# A beat is prompt if it is printed within this. The packet and the detector take up to a second.
PROMPT_S = 1.5
EDGE_S = 1.0  # The uncertainty in when the first and last packets arrived, as seen from outside.


def run(_recordings: Path) -> Iterator[Result]:
    case = f"A restart with {DEVICES} seven-hour nights to carry on"
    if MOSQUITTO is None:
        yield Result(case, "not run: install Mosquitto", "", False)
        return
    with tempfile.TemporaryDirectory() as name, Broker(Path(name)) as broker, ThreadPoolExecutor(1) as pool:
        folder, address, settings = Path(name), f"{broker.url}/ecg/+", StoreSettings(name)
        warm_the_cache(folder)
        began_s = _store_the_ward(settings)
        wearables = [
            *SIMULATOR,
            address,
            "--devices",
            DEVICES,
            "--minutes",
            SENDING_S / 60,
            "--rate",
            RATE_HZ,
        ]
        with running(wearables, folder) as simulator:
            with broker.listening(f"ecg/bed-{DEVICES}", "-F", "%t %l") as heard:
                wait_until(heard)
            launched_s, peak_mb = time.time(), 0.0
            with running([*MONITOR, "watch", address, "--json"], folder) as monitor:
                caught_up_s = pool.submit(_caught_up_s, monitor.stdout, began_s)
                broker.wait_for_subscriber("ecg/+")
                subscribed_s = time.time()
                while simulator.poll() is None:
                    time.sleep(0.1)
                    peak_mb = max(peak_mb, memory_mb(monitor))
                arrived_s = time.time() - subscribed_s
                time.sleep(DRAIN_S)
                monitor.terminate()
                took_s = caught_up_s.result() - launched_s
        whole = _whole_nights(settings, arrived_s)
    yield Result(
        case,
        f"caught up {took_s:.1f} s after its launch, {whole} nights with all that arrived, {peak_mb:.0f} MB",
        "15 s, all",
        took_s <= 15 and whole == DEVICES,
    )


def _store_the_ward(settings: StoreSettings) -> float:
    """Store a killed, unfinished night for each device, and return their start as Unix time.

    They are copies of one recorded night, with all its rows but little of its ECG, which no restart reads.
    """
    sleeper = simulate_sleeper(NIGHT_S)
    ecg = synthesize_ecg(sleeper.beat_times_s, RATE_HZ, NIGHT_S, breathing=sleeper.breathing)
    with Recorder(settings) as recorder:

        def minutes() -> Iterator[Samples]:
            for values in np.split(np.rint(500 * np.concatenate(list(ecg))), NIGHT_S // 60):
                yield Samples(values, RATE_HZ)
                recorder.flush()

        follow(minutes(), recorder, recorder=recorder)
    with closing(sqlite3.connect(store_path(settings))) as db, db:
        db.execute(f"UPDATE chunks SET data = {SMALL_CHUNK} WHERE kind = 'ecg'")
        for night in range(2, DEVICES + 1):
            copy_rows(db, "nights", "id", id=night)
            for table in ("summaries", "findings", "verdicts", "chunks", "checkpoints"):
                copy_rows(db, table, "night", night=night)
        db.execute("UPDATE nights SET subject = 'ecg/bed-' || id, device = 'ecg/bed-' || id, writer = 'dead'")
        db.execute("INSERT INTO subjects (name) SELECT subject FROM nights")
        began = datetime.fromtimestamp(time.time() - NIGHT_S - DOWN_S, UTC).astimezone()
        db.execute("UPDATE nights SET started_at = ?, date = ?", [began.isoformat(), str(began.date())])
    if hasattr(os, "posix_fadvise"):  # After a reboot, none of the store is in memory.
        with store_path(settings).open("rb") as file:
            os.fsync(file)
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return began.timestamp()


def _caught_up_s(lines: Iterable[str], began_s: float) -> float:
    """Return the Unix time at which every device's latest beat was first printed promptly, or infinity."""
    prompt: set[str] = set()
    caught_up_s = math.inf
    for line in lines:
        if caught_up_s < math.inf:
            continue  # Keep reading, or the monitor's output would back up.
        event = json.loads(line)
        if event["type"] != "beat":
            continue
        if 0 < time.time() - began_s - event["time_s"] < PROMPT_S:
            prompt.add(event["device"])
        else:
            prompt.discard(event["device"])
        if len(prompt) == DEVICES:
            caught_up_s = time.time()
    return caught_up_s


def _whole_nights(settings: StoreSettings, arrived_s: float) -> int:
    """Count the nights with every verdict, no gap but the restart, and all the ECG since subscribing."""
    with closing(sqlite3.connect(store_path(settings))) as db:
        (count,) = db.execute(
            """SELECT count(*) FROM summaries AS own WHERE night <= :devices
                AND (SELECT count(*) FROM verdicts WHERE night = own.night) * 30 >= duration_s - 0.001
                AND (SELECT count(*) FROM gaps WHERE night = own.night) = 1
                AND (SELECT sum(end_s - start_s) FROM chunks
                    WHERE night = own.night AND kind = 'ecg' AND start_s > :night_s) > :least_s""",
            {"devices": DEVICES, "night_s": NIGHT_S, "least_s": arrived_s - EDGE_S},
        ).fetchone()
    return int(count)


if __name__ == "__main__":
    main(run)
