"""Read a ResMed CPAP's card, or a zip of it, as a list of days.

Nothing that identifies the machine is kept.
"""

import logging
import re
import shutil
import tempfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path, PurePosixPath

import numpy as np

from monitor.errors import InputError
from monitor.formats.cpap import resmed
from monitor.formats.recordings.edf import EdfFile, read_edf
from monitor.formats.scorings.event_names import is_apnea
from monitor.limits import DAY_S, MAX_CARD_BYTES, MAX_CARD_FILES
from monitor.night.calendar import night_date
from monitor.night.treatment import CPAP_DAY_STARTS_HOUR, CpapDay, Spell

SUMMARY = "STR.edf"
# The summary rounds each spell up. If the detailed files fall further short than this, some are missing.
SAME_USAGE_MIN = 10
# Other makers' cards are recognised by these patterns in their paths.
OTHER_MAKERS = {
    "Philips Respironics": r"(^|/)p-series/",
    "Fisher & Paykel": r"(^|/)fphcare/|\.fph$",
    "Löwenstein or Weinmann": r"(^|/)(config\.ps?cfg|therapy\.pdat|wm_data\.tdf)$",
    "DeVilbiss": r"(^|/)(sl/set1|dv6/set\.bin)$",
    "BMC or 3B Luna": r"\.usr$",
    "Resvent": r"(^|/)therapy/(config|record)/",
    "Yuwell": r"\.bys$",
}

_log = logging.getLogger(__name__)


@dataclass
class _Detail:
    """One day's mask-on spells and event times from the card's detailed files, in seconds from noon."""

    spells_s: list[Spell] = field(default_factory=list)
    events_s: set[float] | None = None


def read_card(path: Path) -> list[CpapDay]:
    """Return every day on the card that is in the folder or zip at `path`.

    A file that cannot be read is left out with a warning.
    """
    if path.is_dir():
        found = _at_most_a_card(path, (one for one in path.rglob("*") if one.is_file()))
        names = [one.relative_to(path).as_posix() for one in found]
        return _days(path, [path / name for name in _wanted(path, names)])
    if not path.exists():
        raise InputError(f"there is no folder {path}. Give the one that the card opens as.")
    try:
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory(prefix="apnea-monitor-") as folder:
            return _days(path, _unpacked(path, archive, Path(folder)))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError):
        raise InputError(
            f"{path} is not a folder, or a whole zip with no password. Give all of the card, as either."
        ) from None


def _at_most_a_card(path: Path, files: Iterable[Path]) -> list[Path]:
    """Return the files as a list, or refuse them if there are more than a card can have."""
    if len(found := list(islice(files, MAX_CARD_FILES + 1))) > MAX_CARD_FILES:
        raise InputError(f"{path} has over {MAX_CARD_FILES:,} files. Give only the card's.")
    return found


def _wanted(path: Path, names: list[str]) -> list[str]:
    """Return the names of the files to read: the summary, the event files and those of mask-on spells.

    A large flow file (BRP) is wanted only if no PLD file covers the same spell. A card that has none of these
    files is refused, and its maker is named if that can be told.
    """
    own = {name: PurePosixPath(name) for name in sorted(names) if not re.search(r"(^|/)(\.|__MACOSX)", name)}
    kinds = {name: resmed.kind_of(Path(file.name)) for name, file in own.items()}
    told = {own[name].name[:15] for name, kind in kinds.items() if kind == "PLD"}
    wanted = [
        name
        for name, kind in kinds.items()
        if _is_summary(own[name].name)
        or (kind in (resmed.EVENTS, *resmed.SPELLS) and not (kind == "BRP" and own[name].name[:15] in told))
    ]
    if wanted:
        return wanted
    for maker, pattern in OTHER_MAKERS.items():
        if any(re.search(pattern, f"{path.name}/{name}".lower()) for name in names):
            raise InputError(
                f"{path} is the card of a {maker} machine, and only ResMed's can be read. OSCAR can show it. "
                "Here, add CPAP as a treatment with its dates."
            )
    raise InputError(f"{path} is not a ResMed card: it has no {SUMMARY} or DATALOG. Give all of the card.")


def _is_summary(name: str) -> bool:
    return name.lower().removesuffix(".gz") == SUMMARY.lower()


def _unpacked(path: Path, archive: zipfile.ZipFile, folder: Path) -> list[Path]:
    """Unpack the wanted files of a zip into `folder`, and return their paths.

    Each gets a subfolder of its own and keeps only the end of its name, so that none can land elsewhere.
    """
    _at_most_a_card(path, map(Path, archive.namelist()))
    members = {one.filename.replace("\\", "/"): one for one in archive.infolist() if not one.is_dir()}
    wanted = _wanted(path, list(members))
    if sum(members[name].file_size for name in wanted) > MAX_CARD_BYTES:
        raise InputError(f"{path} unpacks to over {MAX_CARD_BYTES >> 30} GB. Zip only the card.")
    files = []
    for number, name in enumerate(wanted):
        (folder / str(number)).mkdir()
        files.append(folder / str(number) / re.sub(r"[^\w.-]", "_", PurePosixPath(name).name[-40:]))
        with archive.open(members[name]) as packed, files[-1].open("wb") as file:
            shutil.copyfileobj(packed, file)
    return files


def _days(path: Path, files: list[Path]) -> list[CpapDay]:
    """Read the card's files, and combine its summary and detailed files into days, in order of date."""
    summaries: dict[date, CpapDay] = {}
    details: dict[date, _Detail] = defaultdict(_Detail)
    for file in files:
        try:
            edf = read_edf(file)
            if edf.started_at is None:
                raise InputError(f"{file} has no date.")
            if edf.whole_records < edf.promised_records:
                _log.warning(f"{file.name} is cut short. What it holds is read.")
            if _is_summary(file.name):
                summaries |= {day.date: day for day in _summary_days(edf, edf.started_at.date())}
            else:
                _add_detail(details, edf, edf.started_at)
        except InputError as error:
            _log.warning(f"{str(error).replace(str(file), file.name)} It is left out.")
    days = (_day(day, summaries.get(day), details[day]) for day in sorted({*summaries, *details}))
    if found := [day for day in days if day]:
        return found
    raise InputError(f"{path} holds no day with the mask on that can be read. Copy the card again.")


def _add_detail(details: dict[date, _Detail], edf: EdfFile, started_at: datetime) -> None:
    """Add one detailed file's breathing events, or its mask-on spell, to its day in `details`."""
    day = night_date(started_at, CPAP_DAY_STARTS_HOUR)
    start_s = (started_at - datetime.combine(day, time(CPAP_DAY_STARTS_HOUR))).total_seconds()
    if resmed.kind_of(edf.path) == resmed.EVENTS:
        ends_s = {start_s + event.onset_s for event in edf.annotations() if is_apnea(event.text)}
        details[day].events_s = ends_s | (details[day].events_s or set())
    elif length_s := edf.whole_records * edf.record_s:
        details[day].spells_s.append((start_s, start_s + min(length_s, DAY_S)))


def _summary_days(edf: EdfFile, first: date) -> Iterator[CpapDay]:
    """Yield the days of the summary file, which has one data record for each day from `first` on."""
    if not edf.whole_records:
        return
    records = np.concatenate(list(edf.records()))
    signals = {signal.label.replace(" ", "").lower(): signal for signal in edf.signals}

    def values(*labels: str) -> list[list[float]]:
        """Return each day's values of the first of these signals that the file has.

        The later labels are those of ResMed's S9.
        """
        if not (signal := next((signals[label] for label in labels if label in signals), None)):
            raise InputError(f"{edf.path} has no {labels[0]}, so it is not a summary that can be read.")
        return list(edf.values(records, signal).reshape(len(records), -1).tolist())

    columns = values("duration", "maskdur"), values("ahi"), values("maskon"), values("maskoff")
    for offset, ((usage_min, *_), (ahi, *_), ons, offs) in enumerate(zip(*columns, strict=True)):
        if usage_min > 0 or offset < len(records) - 1:  # An unused last day may still be to come.
            spells_s = _merged(
                (60 * on, 60 * off) for on, off in zip(ons, offs, strict=True) if 0 <= on < off
            )
            is_used = usage_min > 0 and ahi >= 0
            yield CpapDay(
                first + timedelta(offset),
                max(round(usage_min), 0),
                round(ahi, 1) if is_used else None,
                spells_s,
                None,
            )


def _merged(spells_s: Iterable[Spell]) -> tuple[Spell, ...]:
    """Sort the spells, merge those that overlap, and round them to whole seconds.

    Each spell has several files, whose ends can differ.
    """
    merged: list[Spell] = []
    for start_s, end_s in sorted(spells_s):
        if merged and start_s <= merged[-1][1]:
            start_s, earlier_end_s = merged.pop()
            end_s = max(earlier_end_s, end_s)
        merged.append((round(start_s), round(end_s)))
    return tuple(merged)


def _day(day: date, summary: CpapDay | None, detail: _Detail) -> CpapDay | None:
    """Combine a day's summary and its detailed files, or return None if neither says anything.

    The spells come from the detailed files, unless the summary shows that some are missing. The AHI comes
    from the summary if that covers the day's usage, and otherwise from the count of events.
    """
    spells_s = _merged(detail.spells_s)
    usage_min = round(sum(end_s - start_s for start_s, end_s in spells_s) / 60, 1)
    events_s = None if detail.events_s is None else tuple(sorted(detail.events_s))
    slack_min = SAME_USAGE_MIN if spells_s else 0
    if summary and summary.usage_min > usage_min + slack_min:
        spells_s, usage_min = summary.spells_s, summary.usage_min
    if not (summary or usage_min):
        return None
    ahi = round(60 * len(events_s) / usage_min, 1) if events_s is not None and usage_min else None
    if summary and summary.machine_ahi is not None and summary.usage_min + SAME_USAGE_MIN >= usage_min:
        ahi = summary.machine_ahi
    return CpapDay(day, usage_min, ahi, spells_s, events_s)
