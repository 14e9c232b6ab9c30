"""Dates, clock times and decimal marks, however they are spelt."""

import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta

from monitor.limits import DAY_S

ANONYMOUS_DATE = date(1985, 1, 1)  # What EDF files carry once their date has been removed.
UNIX_RANGE_S = (1e9, 4.2e9)  # 2001 to 2103: a count of seconds in this range is a Unix time.
SPREADSHEET_RANGE_DAYS = (36_000, 73_000)  # 1998 to 2099.

_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,3}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?(?:\s*([ap])\.? ?m\b\.?)?", re.IGNORECASE
)
_TYPED_CLOCK = re.compile(r"\d+:[0-5]?\d(:[0-5]?\d([.:]\d+)?)? ?([ap]m)?", re.IGNORECASE)
_DOTTED_CLOCK = re.compile(r"(?<![\d.])(\d\d?)\.(\d\d)\.(\d\d)(?=([.,]\d+)?$)")
_MIXED_CLOCK = re.compile(r"(?<![\d:.])([01]?\d|2[0-3]):([0-5]\d)[.,]([0-5]\d)(?![\d:])")
_NAMED_START = re.compile(
    r"(?<!\d)(?:((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)|(\d\d?)[.](\d\d?)[.](20\d\d))(?:[-_ T]+(?:at[_ ])?)?"
    r"(\d\d|(?<!\d)\d(?!\d))[-_.:h ]?(\d\d)(?:[-_.:m ]?(\d\d))?(?!\d)[_ ]?([ap]m(?![a-z]))?",
    re.IGNORECASE,
)
_HALF_FIRST = re.compile(r"\b([AP]M) +(\d\d?:[\d:.]+)")  # As in East Asia.
_OFFSET = re.compile(r"\s*(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d:?\d\d)(?!\w)", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"(?<!\d)(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})(?!\d)")
_WORDY_DATE = re.compile(r"(?=.*\d.*\d)(?=.*[a-z]{3})", re.IGNORECASE)
_EASTERN_DATE = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
# How each month begins in the main European languages, without accents.
_MONTHS = {
    **{"jan": "jan|ene|gen|sty", "feb": "fe[bv]|lut", "mar": "maa?r|mrz|mrt|maer", "apr": "a[pvb]r|kwi"},
    **{"may": "ma[yijg]|mei", "jun": "jui?n|giu|cze", "jul": "jui?l|lug|lip", "aug": "aug|aou|ago|sie"},
    **{"sep": "se[pt]|wrz", "oct": "o[cktu]t|paz", "nov": "nov|lis", "dec": "de[cz]|dic|des|gru"},
}

_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def clock_seconds(text: str) -> float | None:
    """Seconds since midnight of the time in `text`. Two parts are h:mm, or m:ss if they have a fraction."""
    match = _CLOCK.search(_with_colons(text))
    if match is None:
        return None
    first, second, third, fraction, half = match.groups()
    hours, minutes, seconds = (0, first, second) if fraction and not third else (first, second, third or 0)
    hours = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    return hours * 3600 + int(minutes) * 60 + int(seconds) + float(f"0.{fraction or 0}")


def typed_seconds(text: str) -> float | None:
    """As `clock_seconds`, of a time that a user typed with nothing else, such as 23:05 or 11:05:30 pm."""
    return clock_seconds(text) if _TYPED_CLOCK.fullmatch(text.strip()) else None


def possible_dates(text: str) -> list[date]:
    """What the date in `text` may be. `01/02/2024` has two readings, day first and then month first."""
    text = _CLOCK.sub(" ", _with_colons(text[:100]), count=1)
    if match := _NUMERIC_DATE.search(_EASTERN_DATE.sub(r"\1-\2-\3", text)):
        first, second, third = int(match[1]), int(match[3]), int(match[4])
        year = third if len(match[4]) > 2 else third + (1900 if third >= 85 else 2000)
        orders = [(first, second, third)] if len(match[1]) == 4 else [(year, second, first)]
        if len(match[1]) < 4 and match[2] != ".":  # Nobody who writes dots puts the month first.
            orders.append((year, first, second))
        return list(dict.fromkeys(filter(None, (_valid_date(*order) for order in orders))))
    text = unaccented(text)
    return _wordy_date(text) or _wordy_date(_in_english(text)) if _WORDY_DATE.match(text) else []


def moments(text: str) -> list[datetime]:
    """What the date and time in `text` may be, with its UTC offset where it has one."""
    text = _with_colons(text)
    clock, seconds = _CLOCK.search(text), clock_seconds(text)
    if clock is None or seconds is None or seconds >= DAY_S:
        return []
    zone = None
    if offset := _OFFSET.match(text, clock.end()):
        text = text[: offset.start()] + text[offset.end() :]
        digits = offset[1].upper().lstrip("ZUTCGM")
        try:
            zone = datetime.strptime(digits, "%z").tzinfo if digits else UTC
        except ValueError:
            return []
    return [datetime.combine(day, time_of_day(seconds), zone) for day in possible_dates(text)]


def start_in_name(name: str) -> datetime | None:
    """The date and time in a file's name, as in `2026-12-18 23-00-00.txt` or `rr_20261218_2300.csv`."""
    if not (found := _NAMED_START.search(name)):
        return None
    day = "-".join(found.group(1, 2, 3) if found[1] else found.group(6, 5, 4))
    if max(int(found[8]), int(found[9] or 0)) > 59:
        return None
    return next(iter(moments(f"{day} {found[7]}:{found[8]}:{found[9] or 0} {found[10] or ''}")), None)


def time_of_day(seconds: float) -> time:
    return datetime.fromtimestamp(seconds % DAY_S, UTC).time()


def seconds_of_day(moment: datetime | time) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def seconds_to_clock(start: datetime | time, clock: datetime | time, near_s: float = 0.0) -> float:
    """From `start` to the time of day of `clock`, on the day that brings the answer nearest to `near_s`."""
    same_day_s = seconds_of_day(clock) - seconds_of_day(start)
    return same_day_s - DAY_S * math.floor((same_day_s - near_s) / DAY_S + 0.5)


def from_unix(seconds: float) -> datetime | None:
    """The local time, if `seconds` can be a Unix time."""
    low, high = UNIX_RANGE_S
    return datetime.fromtimestamp(seconds, UTC).astimezone() if low <= seconds <= high else None


def from_spreadsheet(days: float) -> datetime | None:
    """The time, if `days` can be a spreadsheet's count of them."""
    low, high = SPREADSHEET_RANGE_DAYS
    return datetime(1899, 12, 30) + timedelta(seconds=round(days * DAY_S, 1)) if low <= days <= high else None


def unaccented(text: str) -> str:
    """Also with plain forms of such signs as ₂."""
    bare = "".join(sign for sign in unicodedata.normalize("NFKD", text) if not unicodedata.combining(sign))
    return unicodedata.normalize("NFC", bare)


def _in_english(text: str) -> str:
    """The numbers and the month of a date such as `mar. 21 de marzo de 2024`, where a weekday comes first."""
    words = re.findall(r"[a-z]+", text.lower())
    months = [month for word in words for month, start in _MONTHS.items() if re.match(start, word)]
    return " ".join(months[-1:] + re.findall(r"\d+", text)) if months else ""


def _with_colons(text: str) -> str:
    """Some countries and programs write 23.05.10 or 23:05.10 for a time. It is one only beside a date."""
    text = _HALF_FIRST.sub(r"\2 \1", text)
    if (mixed := _MIXED_CLOCK.search(text)) and _has_date(text[: mixed.start()] + text[mixed.end() :]):
        return f"{text[: mixed.start()]}{':'.join(mixed.groups())}{text[mixed.end() :]}"
    before, _, last = text.strip().rpartition(" ")
    if ":" in text or not _NUMERIC_DATE.search(before):
        return text
    return before + " " + _DOTTED_CLOCK.sub(r"\1:\2:\3", last)


def _has_date(text: str) -> bool:
    return bool(_NUMERIC_DATE.search(text) or (_WORDY_DATE.match(text) and re.search(r"\d{4}", text)))


def _valid_date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day) if year >= 1900 else None
    except ValueError:
        return None


def _wordy_date(text: str) -> list[date]:
    from dateutil import parser

    # Whatever the text leaves out comes from the default, so only a whole date reads the same with both.
    try:
        with warnings.catch_warnings(action="ignore"):
            found = {parser.parse(text, default=datetime(2000 + n, n, n)).date() for n in (1, 3)}
    except (ValueError, OverflowError):
        return []
    return list(found) if len(found) == 1 else []


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of a column of numbers, or None where it shows neither a point nor a comma."""
    votes: Counter[str] = Counter()
    undecided: list[str] = []  # Such as 1,114, which is a thousand or so to some and just over one to others.
    plain: list[int] = []
    for cell in cells:
        cell = cell.lstrip("+-")
        marks = re.findall(r"[.,]", cell)
        if not marks:
            plain += [len(cell)] if cell else []
        elif _GROUPED.fullmatch(cell):
            undecided.append(cell)
        else:
            repeated = len(marks) > 1 and marks[-1] == marks[-2]
            votes[_other(marks[-1]) if repeated else marks[-1]] += 1
    if votes.total() > 0.02 * len(undecided):
        return votes.most_common(1)[0][0]
    if not undecided:
        return None
    mark = Counter(cell[-4] for cell in undecided).most_common(1)[0][0]
    # Whole numbers that run up to 999 and then go on as 1,000 are grouped. Decimals are seldom whole.
    is_grouping = plain.count(3) > 0 and max(plain) == 3 and min(map(len, undecided)) == len("1,000")
    return _other(mark) if is_grouping else mark


def to_float(cell: str) -> float:
    """With either decimal mark. NaN for what is no number, or too large to be a time."""
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e20 else math.nan


def _other(mark: str) -> str:
    return "," if mark == "." else "."
