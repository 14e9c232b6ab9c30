"""Export nights as CSV tables and as JSON."""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, fields
from pathlib import Path

from monitor.encoding import printable
from monitor.events import POSITIONS, FloatArray, Json, Oxygen, Samples, Summary
from monitor.formats.recording import Recording
from monitor.night import Night
from monitor.night.local_time import moment_after
from monitor.night.parts import EPOCHS, SHAPES, named_parts
from monitor.timebase.spans import spans

Rows = Iterator[Sequence[object]]  # The header, and then the rows.

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: Path, table: Rows) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([_cell(value) for value in row] for row in table)


def write_json(path: Path, night: Night, about: Json) -> None:
    """Write the night as `analyze --json` gives it, plus `about`, its other parts and its side channels."""
    whole = {**about, **night.as_json()}
    whole |= {
        part.name: list(map(asdict, getattr(night, part.name))) for part in named_parts() if part != EPOCHS
    }
    whole["heartbeats"] = _beat_columns(night)
    whole["channels"] = [{**asdict(run), "values": _numbers(run.values)} for run in night.side_samples]
    path.write_text(json.dumps(whole, allow_nan=False) + "\n", encoding="utf-8")


def epochs_table(night: Night) -> Rows:
    """Return a table with a row for each epoch: its verdict, its vitals and its clock time."""
    rows = ({**epoch.as_json(), "time": _clock(night, epoch.start_s)} for epoch in night.epochs)
    return _records(_with_last(row, "lowest_spo2", "position", "movement_mg", "surges") for row in rows)


def marks_table(night: Night) -> Rows:
    """Yield a header and then a row for each mark, with its time in seconds and by the clock."""
    yield "time_s", "time", "text"
    for mark in night.marks:
        yield round(mark.time_s, 3), _clock(night, mark.time_s), mark.text


def beats_table(night: Night) -> Rows:
    """Yield a header and then a row for each beat, with its time, quality, shape and label."""
    columns = _beat_columns(night)
    yield list(columns)
    yield from zip(*columns.values(), strict=True)


def ecg_table(recording: Recording) -> Rows:
    """Yield a header and then a row for each ECG sample, at its true time.

    Gaps have no rows, and a missing sample has no value.
    """
    yield "time_s", "ecg"
    for span in spans(recording.blocks()):
        if isinstance(block := span.block, Samples):
            for index, value in enumerate(_numbers(block.values)):
                yield round(span.start_s + index / block.sample_rate_hz, 6), value and float(f"{value:.12g}")


def channels_table(night: Night) -> Rows:
    """Yield a header and then a row for each sample of every side channel, by channel and time."""
    yield "channel", "time_s", "value"
    for run in night.side_samples:
        for time_s, value in zip(run.times_s.tolist(), _numbers(run.values), strict=True):
            yield run.channel, round(time_s, 6), value


def nights_table(nights: Iterable[tuple[Json, Json]]) -> Rows:
    """Return a table with a row for each night's summary, with nested fields spread over columns.

    Each summary comes with further columns, which only the heart's rhythm and the marks follow.
    """
    names = [part.name for part in fields(Summary)]
    # Columns that release 0.1.0 lacked go last, for programs that count them.
    newer = [*names[names.index("positions") + 1 : names.index("rhythm")], "nap"]
    spread = ("ahi_range", "oxygen", "positions", "rhythm", "marks")
    newer_oxygen = [f"oxygen_{part.name}" for part in fields(Oxygen) if part.default is None]

    def flat(night: Json) -> Json:
        low, high = night["ahi_range"] or (None, None)
        row = {name: night[name] for name in night if name not in (*spread, *newer)}
        row |= {"tags": ", ".join(night["tags"]), "ahi_low": low, "ahi_high": high}
        oxygen, times = night["oxygen"] or {}, {time["position"]: time for time in night["positions"]}
        row = {
            **_with_last(row, "screening", "chance_ahi_15"),
            **{f"oxygen_{part.name}": oxygen.get(part.name) for part in fields(Oxygen)},
            **{
                f"{position}_{name}": times.get(position, {}).get(name)
                for position in POSITIONS
                for name in ("total_min", "assessed_min", "apnea_min")
            },
            **{
                name: json.dumps(night[name]) if isinstance(night[name], list | dict) else night[name]
                for name in newer
            },
        }
        row = _with_last(row | {"treatments": ", ".join(night["treatments"])}, *newer_oxygen)
        return _with_last(row, "mask_on_min")

    return _records(
        _with_last(flat(night), "waking")
        | further
        | _rhythm_columns(night["rhythm"] or {})
        | {"marks": json.dumps(night["marks"], ensure_ascii=False)}
        for night, further in nights
    )


def _rhythm_columns(rhythm: Json) -> Json:
    """Spread a night's rhythm over columns. What the night could not have shown is None, and never zero."""
    is_read = bool(rhythm.get("labelled_beats") or rhythm.get("flutter"))
    read = rhythm if is_read else {}
    by_ecg = read if rhythm.get("from_ecg") else {}

    def lengths_s(name: str) -> list[float]:
        return [spell["duration_s"] for spell in rhythm[name]]

    columns = {
        "from_ecg": rhythm.get("from_ecg"),
        "mean_hr_bpm": rhythm.get("mean_hr_bpm"),
        "slowest_minute_bpm": (rhythm.get("slowest_minute") or {}).get("rate_bpm"),
        "fastest_minute_bpm": (rhythm.get("fastest_minute") or {}).get("rate_bpm"),
        "minutes_under_40": read.get("minutes_under_40"),
        "labelled_beats": rhythm.get("labelled_beats"),
        "early_beats": read.get("early_beats"),
        "early_runs": len(read["early_runs"]) if read else None,
        "wide_beats": by_ecg.get("wide_beats"),
        "wide_runs": len(by_ecg["wide_runs"]) if by_ecg else None,
        "pause_count": by_ecg.get("pause_count"),
        "longest_pause_s": max(lengths_s("pauses"), default=None) if by_ecg else None,
        "irregular_min": read.get("irregular_min"),
        "flutter_s": round(sum(lengths_s("flutter")), 2) if by_ecg else None,
    }
    return {f"rhythm_{name}": value for name, value in columns.items()}


def _clock(night: Night, time_s: float) -> str | None:
    start = night.started_at
    return moment_after(start, time_s).isoformat("T", "seconds") if start else None


def _with_last(row: Json, *names: str) -> Json:
    """Return the row with these columns moved to its end.

    Newer columns go last, so that programs which find a column by its position keep working.
    """
    return {name: row[name] for name in sorted(row, key=names.__contains__)}


def _records(records: Iterable[Json]) -> Rows:
    """Yield the first record's keys as a header, and then the values of each record."""
    for index, record in enumerate(records):
        if index == 0:
            yield list(record)
        yield list(record.values())


def _beat_columns(night: Night) -> dict[str, Sequence[object]]:
    beats = night.heartbeats
    measures = {name: _numbers(getattr(beats, name)) for name in ("quality", *SHAPES.columns[1:])}
    return {"time_s": _numbers(beats.times_s), **measures, "label": beats.labels.tolist()}


def _numbers(values: FloatArray) -> list[float | None]:
    """Return the values as a list, with None for each that is not finite."""
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _cell(value: object) -> object:
    """Return a value as it can safely be written to a CSV file.

    Text that a spreadsheet would run as a formula gets an apostrophe before it, which keeps it text.
    """
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
