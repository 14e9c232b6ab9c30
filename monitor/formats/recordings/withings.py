"""Read the `signal.csv` of a Withings export, which has each ECG in one row, with its samples in one cell."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from monitor.encoding import decode_head, decode_text
from monitor.errors import InputError
from monitor.formats.files import read_whole
from monitor.formats.recordings.signals import Signals, lone_ecg
from monitor.formats.text.dialect import sniff_separator
from monitor.formats.text.notation import moments, to_float
from monitor.limits import check_rate

_LONG_LIST = re.compile(r'["\[;\t](-?[\d.]+, ?){100}')


def is_withings(head: bytes) -> bool:
    """Tell whether a table has columns for a frequency and a signal, and a long list in one of its cells."""
    text = decode_head(head)
    return bool(_heading(text) and _LONG_LIST.search(text))


def withings_signals(path: Path) -> Signals:
    """Return the ECG in the file's first row, with a warning if there are more."""
    text = decode_text(read_whole(path))
    heading, rows = _heading(text), list(filter(_LONG_LIST.search, text.split("\n")))
    separator = sniff_separator([heading], may_be_one_column=False)
    try:
        names, cells = csv.reader([heading, rows[0]], delimiter=separator, skipinitialspace=True)
        first = dict(zip(map(str.strip, names), cells, strict=False))
        rate_hz, listed = to_float(first["frequency"]), first["signal"]
    except (csv.Error, KeyError, ValueError):
        raise InputError(f"{path} has a whole signal in one cell. Save one sample on each line.") from None
    check_rate(str(path), rate_hz)
    values = np.array([to_float(value) for value in listed.strip("[], ").split(",")])
    doubt = f"{path} has {len(rows)} ECGs, and only the first is read. Save each in a file of its own."
    signals = lone_ecg(path, "Withings", values, "uV", rate_hz, [doubt] if len(rows) > 1 else [])
    starts = moments(first.get("date", ""))
    return replace(signals, started_at=starts[0]) if len(starts) == 1 else signals


def _heading(text: str) -> str:
    """Return the line that names a frequency and a signal, in lower case, or an empty string."""
    lines = (line for line in text[:4096].lower().split("\n") if not re.search(r"\d", line))
    return next((line for line in lines if {"frequency", "signal"} <= set(re.findall(r"\w+", line))), "")
