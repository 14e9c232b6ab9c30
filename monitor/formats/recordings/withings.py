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


def is_withings(head: bytes) -> bool:
    """Tell whether a table has columns for a frequency and a signal, and a long list in one of its cells."""
    heading, _, rows = decode_head(head).strip().lower().partition("\n")
    has_list = re.search(r'["\[;\t](-?[\d.]+, ?){100}', rows)
    return bool(has_list) and {"frequency", "signal"} <= set(re.findall(r"\w+", heading))


def withings_signals(path: Path) -> Signals:
    """Return the ECG in the file's first row, with a warning if there are more."""
    heading, *lines = filter(str.strip, decode_text(read_whole(path)).split("\n"))
    separator = sniff_separator([heading], may_be_one_column=False)
    try:
        first = next(
            csv.DictReader(
                [heading.lower(), lines[0]], delimiter=separator, restval="", skipinitialspace=True
            )
        )
        rate_hz, listed = to_float(first["frequency"]), first["signal"]
    except (csv.Error, KeyError):
        raise InputError(
            f"{path} has a whole signal in one cell. Save it with one sample on each line."
        ) from None
    check_rate(str(path), rate_hz)
    values = np.array([to_float(value) for value in listed.strip("[], ").split(",")])
    started_at = next(iter(moments(first.get("date", ""))), None)
    doubt = f"{path} has {len(lines)} ECGs, and only the first is read. Save each in a file of its own."
    warnings = [doubt] if len(lines) > 1 else []
    return replace(lone_ecg(path, "Withings", values, "uV", rate_hz, warnings), started_at=started_at)
