"""Write a stored night in another program's format."""

import math
from collections.abc import Iterator, Sequence, Set
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.errors import InputError
from monitor.limits import HRV_WINDOW_S
from monitor.remedies import Message, Remedy

if TYPE_CHECKING:
    from monitor.events import Json
    from monitor.formats import Scoring
    from monitor.night import Night
    from monitor.store import Entry, Store

# The suffixes of the files that each format writes. The first is that of the file that the user names.
SUFFIXES = {
    "csv": (".csv",),
    "json": (".json",),
    "edf": (".edf",),
    "wfdb": (".hea", ".dat", ".qrs", ".epo", ".apn", ".mrk"),
}
SHOWN_TABLES = ("verdicts", "beats", "ecg", "channels", "marks", "features", "hrv", "nights")
TABLES = ("epochs", *SHOWN_TABLES)  # "epochs" is another name for "verdicts", which help does not list.


def trend_stem(entries: "Sequence[Entry]") -> str:
    """Return the default file name, without a suffix, for a trend report on these nights."""
    return f"trend-{entries[0].date}-to-{entries[-1].date}"


def file_stem(entry: "Entry", table: str | None = None) -> str:
    """Return the default file name, without a suffix, for a night's report or export.

    The name holds no text that a user typed, since such text could be a path.
    """
    if table == "nights":
        return table
    return f"night-{entry.id}-{entry.date}" + (f"-{table}" if table else "")


def write_export(
    store: "Store",
    entry: "Entry",
    format_name: str,
    table: str | None,
    path: Path,
    reference: "Scoring | None" = None,
    window_s: float = HRV_WINDOW_S,
) -> None:
    """Write a stored night to `path` as CSV, JSON, EDF+ or WFDB. A format's further files go beside `path`.

    `table` says what a CSV has a row for. `reference` labels the table of features, and must already be
    aligned to the untrimmed night, as `aligned_to_stored` does. `window_s` is for the table of HRV.
    """
    from monitor.formats.export import tables
    from monitor.formats.files import staged

    if table and format_name != "csv":
        raise InputError(Message(f"{format_name} holds the whole night.", Remedy.LEAVE_OUT_TABLE))
    stored, recording = store.load_recording(entry.id)
    if table == "ecg" and not entry.has_ecg:
        raise InputError(Message(f"night {entry.id} has no stored ECG.", Remedy.EXPORT_BEATS))
    if table == "channels" and not stored.side_samples:
        raise InputError(
            Message(f"night {entry.id} has no channel besides its ECG or beats.", Remedy.CHOOSE_OTHER_TABLE)
        )
    with staged(path) as draft:
        match table or format_name:
            case "json":
                tables.write_json(draft, stored, entry.as_json())
            case "edf":
                from monitor.formats.export.edf import write_edf

                write_edf(draft, stored, recording, entry.subject)
            case "wfdb":
                from monitor.formats.export.wfdb_record import write_wfdb

                write_wfdb(draft, stored, recording)
            case "beats":
                tables.write_csv(draft, tables.beats_table(stored))
            case "ecg":
                tables.write_csv(draft, tables.ecg_table(recording))
            case "channels":
                tables.write_csv(draft, tables.channels_table(stored))
            case "marks":
                tables.write_csv(draft, tables.marks_table(stored))
            case "features":
                tables.write_csv(draft, _features_table(store, entry, reference))
            case "hrv":
                tables.write_csv(draft, _hrv_table(stored, window_s))
            case "nights":
                tables.write_csv(draft, tables.nights_table(_nights_with_readings(store, entry.subject)))
            case _:
                tables.write_csv(draft, tables.epochs_table(stored))


def aligned_to_stored(scoring: "Scoring", entry: "Entry", offset_s: float) -> "Scoring":
    """Align a scoring to the untrimmed timeline of a stored night, moved `offset_s` later."""
    from monitor.formats.scorings.reference import laid_over

    whole = entry.whole
    return laid_over(scoring, whole.started_at, whole.summary.duration_s, offset_s)


def _nights_with_readings(store: "Store", subject: str) -> Iterator[tuple["Json", "Json"]]:
    """Yield each of a subject's nights as JSON, with further columns that set it against their usual.

    Each measure is `higher`, `lower` or `within` the usual range, or None where it was not compared.
    """
    from monitor.app.people.results import vitals_of
    from monitor.person.counted import is_whole_night
    from monitor.person.history import nightly_readings

    nights = store.entries(subject)
    vitals = vitals_of(store, nights)
    readings = nightly_readings(nights, nights, vitals)
    for night in nights:
        columns: Json = vitals[night.id]._asdict()
        for reading in readings[night.id]:
            is_compared = is_whole_night(night) and reading.usual is not None and reading.value is not None
            place = reading.direction or "within"
            columns[f"{reading.measure.name}_against_usual"] = place if is_compared else None
        yield night.as_json(), columns


def _features_table(
    store: "Store", entry: "Entry", reference: "Scoring | None"
) -> Iterator[Sequence[object]]:
    """Yield a header, then a row of features for each epoch of a stored night.

    A trimmed night's features are measured on the untrimmed night, as they were for its verdicts.
    """
    import numpy as np

    from monitor.training.feature_table import feature_columns

    whole, _ = store.load_recording(entry.id, whole=True)
    columns = feature_columns(whole, store.model_of(entry).spec, reference)
    start_s, end_s = entry.trim_s or (0.0, math.inf)
    yield list(columns)
    for at_s, *cells in zip(*columns.values(), strict=True):
        if start_s <= at_s < end_s:
            filled = (None if isinstance(cell, np.floating) and np.isnan(cell) else cell for cell in cells)
            yield [at_s - start_s, *filled]


def _hrv_table(night: "Night", window_s: float) -> Iterator[Sequence[object]]:
    """Yield a header, then a row of standard HRV for each window. What could not be measured is empty."""
    from monitor.analysis.hrv_windows import COLUMNS, hrv_rows

    yield COLUMNS
    for row in hrv_rows(night, window_s):
        yield [None if math.isnan(cell) else round(cell, 4) for cell in row]


def omissions(entry: "Entry", channels: Set[str], format_name: str) -> list[str]:
    """Return notes on what an export in this format leaves out. `channels` are the night's side channels."""
    from monitor.events import SPO2

    notes = []
    if format_name in ("edf", "wfdb") and not entry.has_ecg:
        notes.append(f"Night {entry.id} has no stored ECG, so its EDF or WFDB has none either.")
    if format_name == "wfdb" and (left := channels - ({SPO2} if entry.has_ecg else set())):
        names = ", ".join(sorted(left))
        notes.append(f"WFDB leaves out these channels: {names}. EDF, JSON and a CSV of channels hold them.")
    return notes
