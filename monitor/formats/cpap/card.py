"""Read a ResMed CPAP's card, or a zip of it, as a list of days.

Nothing that identifies the machine is kept.
"""

import logging
import re
import shutil
import tempfile
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from monitor.errors import InputError
from monitor.formats.cpap import resmed
from monitor.formats.recordings.edf import EdfFile, Signal, read_edf
from monitor.formats.scorings.event_names import is_apnea
from monitor.formats.zips import is_hidden, open_zip
from monitor.limits import (
    DAY_S,
    MAX_CARD_BYTES,
    MAX_CARD_DAYS,
    MAX_CARD_EVENTS,
    MAX_CARD_FILES,
    MAX_CARD_LOG_BYTES,
    MAX_CARD_LOGS_BYTES,
    MAX_COLUMNS,
)
from monitor.night.calendar import night_date
from monitor.night.treatment import CPAP_DAY_STARTS_HOUR, CpapDay, Spell

SUMMARY = "STR.edf"
# The summary rounds each spell up. If the detailed files fall further short than this, some are missing.
SAME_USAGE_MIN = 10
LATEST_S = 2 * DAY_S  # A time further than this from its day's noon comes from a damaged file.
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


class _Limit(NamedTuple):
    most: int
    words: str


_FILES = _Limit(MAX_CARD_FILES, f"{MAX_CARD_FILES:,} files")
_BYTES = _Limit(MAX_CARD_BYTES, f"{MAX_CARD_BYTES >> 30} GB of data")
_LOG_BYTES = _Limit(MAX_CARD_LOG_BYTES, f"{MAX_CARD_LOG_BYTES >> 20} MB in one summary or file of events")
_LOGS_BYTES = _Limit(MAX_CARD_LOGS_BYTES, f"{MAX_CARD_LOGS_BYTES >> 20} MB of summaries and events")
_SIGNALS = _Limit(MAX_COLUMNS, f"{MAX_COLUMNS} signals in one file")
_DAYS = _Limit(MAX_CARD_DAYS, f"{MAX_CARD_DAYS:,} days")
_EVENTS = _Limit(MAX_CARD_EVENTS, f"{MAX_CARD_EVENTS:,} events and spells with the mask on")


class _TooLargeError(InputError):
    """A card is over a limit. Unlike a fault in one of its files, this refuses the whole card."""


class _Tally:
    """Counts what a card holds, and raises `_TooLargeError` as soon as that is over a limit."""

    def __init__(self, card: Path) -> None:
        self._card = card
        self._totals: Counter[_Limit] = Counter()

    def check(self, limit: _Limit, amount: int) -> None:
        if amount > limit.most:
            raise _TooLargeError(
                f"{self._card} holds over {limit.words}, which is the limit. Give one card's own files."
            )

    def add(self, limit: _Limit, amount: int) -> None:
        self._totals[limit] += amount
        self.check(limit, self._totals[limit])

    def add_file(self, file: Path, size: int) -> None:
        """Count a file's bytes. Summaries and events have lower limits, since they are read into memory."""
        if resmed.kind_of(file) not in resmed.SPELLS:
            self.check(_LOG_BYTES, size)
            self.add(_LOGS_BYTES, size)
        self.add(_BYTES, size)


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
        found = islice((one for one in path.rglob("*") if one.is_file()), MAX_CARD_FILES + 1)
        names = [one.relative_to(path).as_posix() for one in found]
        return _days(path, [path / name for name in _wanted(path, names)])
    if not path.exists():
        raise InputError(f"there is no folder {path}. Give the one that the card opens as.")
    with open_zip(path) as (archive, members), tempfile.TemporaryDirectory(prefix="apnea-monitor-") as folder:
        return _days(path, _unpacked(path, archive, members, Path(folder)))


def _wanted(path: Path, names: list[str]) -> list[str]:
    """Return the names of the files to read: the summary, the event files and those of mask-on spells.

    A large flow file (BRP) is wanted only if no PLD file covers the same spell. A card that has none of these
    files is refused, and its maker is named if that can be told.
    """
    _Tally(path).check(_FILES, len(names))
    own = {name: PurePosixPath(name) for name in sorted(names) if not is_hidden(name)}
    kinds = {name: resmed.kind_of(Path(file.name)) for name, file in own.items()}
    told = {own[name].name[:15] for name, kind in kinds.items() if kind == "PLD"}
    wanted = [
        name
        for name, kind in kinds.items()
        if _is_summary(own[name].name)
        or (kind in (resmed.EVENTS, *resmed.SPELLS) and not (kind == "BRP" and own[name].name[:15] in told))
    ]
    _Tally(path).check(_DAYS, len({own[name].name[:8] for name in wanted if kinds[name]}))  # As in 20240301_.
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


def _unpacked(
    path: Path, archive: zipfile.ZipFile, members: Mapping[str, zipfile.ZipInfo], folder: Path
) -> Iterator[Path]:
    """Unpack the wanted files of a zip into `folder` one at a time, and delete each once it has been read.

    Each keeps only the end of its name, so that none can land elsewhere.
    """
    wanted, promised = _wanted(path, list(members)), _Tally(path)
    for name in wanted:
        promised.add_file(Path(name), members[name].file_size)
    for name in wanted:
        file = folder / re.sub(r"[^\w.-]", "_", PurePosixPath(name).name[-40:])
        with archive.open(members[name]) as packed, file.open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)
        yield file
        file.unlink()


def _days(path: Path, files: Iterable[Path]) -> list[CpapDay]:
    """Read the card's files, and combine its summary and detailed files into days, in order of date."""
    summaries: dict[date, CpapDay] = {}
    details: dict[date, _Detail] = defaultdict(_Detail)
    tally = _Tally(path)
    for file in files:
        try:
            edf = read_edf(file)
            tally.add_file(file, edf.data_bytes)  # A gzipped file's size is known only now.
            tally.check(_SIGNALS, len(edf.signals))
            if edf.started_at is None:
                raise InputError(f"{file} has no date.")
            if edf.whole_records < edf.promised_records:
                _log.warning(f"{file.name} is cut short. What it holds is read.")
            if _is_summary(file.name):
                summaries |= {day.date: day for day in _summary_days(edf, edf.started_at.date(), tally)}
            else:
                _add_detail(details, edf, edf.started_at, tally)
            tally.check(_DAYS, max(len(summaries), len(details)))
        except _TooLargeError:
            raise
        except InputError as error:
            _log.warning(f"{str(error).replace(str(file), file.name)} It is left out.")
    tally.check(_DAYS, len({*summaries, *details}))
    days = (_day(day, summaries.get(day), details[day]) for day in sorted({*summaries, *details}))
    if found := [day for day in days if day]:
        return found
    raise InputError(f"{path} holds no day with the mask on that can be read. Copy the card again.")


def _add_detail(details: dict[date, _Detail], edf: EdfFile, started_at: datetime, tally: _Tally) -> None:
    """Add one detailed file's breathing events, or its mask-on spell, to its day in `details`."""
    day = night_date(started_at, CPAP_DAY_STARTS_HOUR)
    start_s = (started_at - datetime.combine(day, time(CPAP_DAY_STARTS_HOUR))).total_seconds()
    if resmed.kind_of(edf.path) == resmed.EVENTS:
        # The machine writes a record for each event, so the header tells how many to expect.
        expected = edf.whole_records * sum(signal.is_annotations for signal in edf.signals)
        tally.add(_EVENTS, expected)
        events = list(islice(edf.annotations(), MAX_CARD_EVENTS + 1))
        tally.add(_EVENTS, max(len(events) - expected, 0))
        apneas = set(filter(is_apnea, {event.text for event in events}))
        details[day].events_s = ends_s = details[day].events_s or set()
        ends_s |= {
            start_s + one.onset_s for one in events if one.text in apneas and abs(one.onset_s) < LATEST_S
        }
    elif length_s := edf.whole_records * edf.record_s:
        details[day].spells_s.append((start_s, start_s + min(length_s, DAY_S)))


def _summary_days(edf: EdfFile, first: date, tally: _Tally) -> Iterator[CpapDay]:
    """Yield the days of the summary file, which has one data record for each day from `first` on."""
    if not edf.whole_records:
        return
    signals = {signal.label.replace(" ", "").lower(): signal for signal in edf.signals if signal.samples}

    def named(*labels: str) -> Signal:
        """Return the first of these signals that the file has. The later labels are those of ResMed's S9."""
        if not (signal := next((signals[label] for label in labels if label in signals), None)):
            raise InputError(f"{edf.path} has no {labels[0]}, so it is not a summary that can be read.")
        return signal

    wanted = named("duration", "maskdur"), named("ahi"), named("maskon"), named("maskoff")
    tally.check(_DAYS, edf.whole_records)
    tally.add(_EVENTS, edf.whole_records * max(signal.samples for signal in wanted))
    records, latest_min = np.concatenate(list(edf.records())), LATEST_S / 60
    columns = (edf.values(records, signal).reshape(len(records), -1).tolist() for signal in wanted)
    for offset, ((usage_min, *_), (ahi, *_), ons, offs) in enumerate(zip(*columns, strict=True)):
        day = first + timedelta(offset)
        if not abs(usage_min) < latest_min:
            _log.warning(f"{edf.path.name} gives {day} an impossible length of use, so that day is left out.")
        elif usage_min > 0 or offset < len(records) - 1:  # An unused last day may still be to come.
            spells_s = _merged(
                (60 * on, 60 * off) for on, off in zip(ons, offs, strict=False) if 0 <= on < off < latest_min
            )
            is_used = usage_min > 0 and ahi >= 0
            yield CpapDay(day, max(round(usage_min), 0), round(ahi, 1) if is_used else None, spells_s, None)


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
