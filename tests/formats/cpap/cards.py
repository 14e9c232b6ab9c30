"""The files of a CPAP's card, with any header, also one that no library would write."""

import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np

NOON = datetime(2005, 1, 1, 12)


def edf_file(samples, data, start=NOON, record_s=0):
    """`samples` has each signal's number of them in a record."""
    count, records = len(samples), len(data) // (2 * sum(samples.values()))
    dated = f"Startdate {start:%d-%b}-{start.year:04} X X X"
    fields = [(0, 8), ("X", 80), (dated, 80), (f"{start:%d.%m.%y%H.%M.%S}", 16), (256 * count + 256, 52)]
    fields += [(records, 8), (record_s, 8), (count, 4), *((label, 16) for label in samples), ("", 88 * count)]
    fields += [(end, 8) for end in (-32768, 32767) * 2 for _ in samples]
    fields += [("", 80 * count), *((number, 8) for number in samples.values()), ("", 32 * count)]
    return "".join(str(value).ljust(width) for value, width in fields).encode() + data


def summary_file(days, spells=1, start=NOON, usage_min=400):
    record = np.array([usage_min, 2, *[600] * spells, *[1000] * spells], "<i2").tobytes()
    return edf_file(
        {"Duration": 1, "AHI": 1, "MaskOn": spells, "MaskOff": spells}, record * days, start, 86400
    )


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile("card.zip", "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return Path("card.zip")
