"""Measure the check, the backups and a salvage on a store of three months of nights with their ECG."""

import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

from benchmarks.harness import Result, main
from benchmarks.store import copy_rows, night_size, real_ecg
from monitor.config import StoreSettings
from monitor.store import list_entries, schema
from monitor.store.database import store_path

NIGHTS = 90
MOST_MB, MOST_DAILY_MB = 150, 30  # A night's own writes leave 31 MB of their limit.
# Run in a process of its own, which prints the megabytes of its peak memory and of its writes.
_MEASURED = """
import datetime, pathlib, resource, sys
from monitor.app import backups
from monitor.config import StoreSettings
settings = StoreSettings(sys.argv[1])
backups.{}
peak_kb = pathlib.Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
print(int(peak_kb) / 1e3, resource.getrusage(resource.RUSAGE_SELF).ru_oublock * 512 / 1e6)
"""


def run(recordings: Path) -> Iterator[Result]:
    if sys.platform != "linux":
        return
    with tempfile.TemporaryDirectory() as folder:
        settings = StoreSettings(folder, keep_backups=3)
        path = store_path(settings)
        night_size("real ECG", real_ecg(recordings), settings)
        _add_nights(path, range(2, NIGHTS + 1))
        size = f"{NIGHTS} nights in {path.stat().st_size / 1e6:.0f} MB"
        yield _measure(f"Checking {size}", "salvage(settings)", folder)
        yield _measure("A backup with the ECG", "back_up(settings, pathlib.Path(sys.argv[1], 'all'))", folder)
        for day in range(1, 5):
            _add_nights(path, [NIGHTS + day])
            call = f"keep_up(settings, datetime.date(2030, 1, {day}))"
            result = _measure(f"Daily backup {day}", call, folder, MOST_DAILY_MB if day == 4 else None)
            if day in (1, 4):
                yield result
        with path.open("r+b") as file:
            file.write(bytes(4096))
        yield _measure("A salvage after the first page is zeroed", "salvage(settings)", folder)
        whole = sum(not entry.summary.cautions for entry in list_entries(settings))
        yield Result("Nights that it carried over whole", str(whole), str(NIGHTS + 4), whole == NIGHTS + 4)


def _add_nights(path: Path, night_ids: range | list[int]) -> None:
    with closing(sqlite3.connect(path)) as db, db:
        for night in night_ids:
            evening = date(2026, 1, 1) + timedelta(night)
            dates = {"date": f"'{evening}'", "started_at": f"'{evening}T23:00:00'"}
            copy_rows(
                db, "nights", "id", id=night, writer="NULL", saved_unix_s=f"saved_unix_s + {night}", **dates
            )
            for table in schema.tables_of("night"):
                copy_rows(db, table, "night", night=night)


def _measure(case: str, call: str, folder: str, most_written_mb: float | None = None) -> Result:
    start_s = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", _MEASURED.format(call), folder], text=True)
    peak_mb, written_mb = map(float, output.split())
    return Result(
        case,
        f"{time.perf_counter() - start_s:.1f} s, {peak_mb:.0f} MB of memory, {written_mb:.1f} MB written",
        f"{MOST_MB} MB of memory" + (f", {most_written_mb} MB written" if most_written_mb else ""),
        peak_mb < MOST_MB and written_mb <= (most_written_mb or written_mb),
    )


if __name__ == "__main__":
    main(run)
