"""The files that a ResMed CPAP machine writes for a night, named as in 20240301_233000_EVE.edf."""

import logging
import re
from collections.abc import Collection
from datetime import datetime, timedelta
from pathlib import Path

from monitor.errors import InputError
from monitor.formats.recordings.edf import EdfFile, read_edf
from monitor.night.calendar import night_date
from monitor.night.treatment import CPAP_DAY_STARTS_HOUR

EVENTS, CHEYNE_STOKES = "EVE", "CSL"
SPELLS = ("PLD", "BRP", "SAD", "SA2")  # Each spell with the mask on has its own files of these kinds.
_NAME = re.compile(r"(?:^|_)([A-Z]{2}[A-Z2])\.edf(?:\.gz)?$", re.IGNORECASE)


def is_resmed(edf: EdfFile) -> bool:
    return "SRN=" in edf.equipment


def kind_of(path: Path) -> str | None:
    """Return the kind of file that a ResMed name ends in, such as `EVE` or `PLD`, or None."""
    return found[1].upper() if (found := _NAME.search(path.name)) else None


def files_of_night(edf: EdfFile, kinds: Collection[str]) -> list[EdfFile]:
    """Return the files of these kinds that lie beside `edf` and are from the same day, noon to noon."""
    if edf.started_at is None:
        return []
    evening, files = night_date(edf.started_at, CPAP_DAY_STARTS_HOUR), []
    days = {f"{evening + timedelta(days):%Y%m%d}" for days in (0, 1)}
    for path in sorted(edf.path.parent.iterdir()):
        if kind_of(path) in kinds and path.name[:8] in days:
            try:
                other = read_edf(path)
            except InputError as error:
                logging.getLogger(__name__).warning(f"{error} It is left out.")
                continue
            if other.started_at and night_date(other.started_at, CPAP_DAY_STARTS_HOUR) == evening:
                files.append(other)
    return files


def mask_spells(edf: EdfFile) -> list[tuple[datetime, float]]:
    """Return the start, and the length in seconds, of each spell with the mask on in the night of `edf`."""
    lengths_s: dict[datetime, float] = {}
    for file in files_of_night(edf, SPELLS):
        if file.started_at and (length_s := file.whole_records * file.record_s):
            lengths_s[file.started_at] = max(length_s, lengths_s.get(file.started_at, 0.0))
    return sorted(lengths_s.items())
