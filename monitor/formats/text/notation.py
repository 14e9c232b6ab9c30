"""Read dates, clock times and decimal marks, however they are spelt."""

import math
import re
import unicodedata
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from itertools import count
from statistics import mean

from monitor.formats.text.clock_grammar import Clock, find_clock
from monitor.limits import DAY_S, YEARS

ANONYMOUS_DATE = date(1985, 1, 1)  # What EDF files carry once their date has been removed.
UNIX_RANGE_S = (1e9, 4.2e9)  # 2001 to 2103: a count of seconds in this range is a Unix time.
SPREADSHEET_RANGE_DAYS = (36_000, 73_000)  # 1998 to 2099.
MIN_TELLING_TIMES = 20  # So many random hundredths are all below 60 only once in 27,000 tries.

_SPACE = re.compile(r"\s")
_NAMED_START = re.compile(
    r"(?<!\d)(?:((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)|(\d\d?)[.](\d\d?)[.](20\d\d))(?:[-_ T]+(?:at[_ ])?)?"
    r"(\d\d|(?<!\d)\d(?!\d))[-_.:h ]?(\d\d)(?:[-_.:m ]?(\d\d))?(?!\d)[_ ]?([ap]m(?![a-z]))?",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(?<!\d)(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})(?!\d)")
_WORDY_DATE = re.compile(r"(?=.*\d.*\d)(?=.*[a-z]{3})", re.IGNORECASE)
_EASTERN_DATE = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
# How each month begins in the main European languages, without accents.
_MONTHS = {
    **{"jan": "jan|ene|gen|sty", "feb": "fe[bv]|lut", "mar": "maa?r|mrz|mrt|maer", "apr": "a[pvb]r|kwi"},
    **{"may": "ma[yijg]|mei", "jun": "jui?n|giu|cze", "jul": "jui?l|lug|lip", "aug": "aug|aou|ago|sie"},
    **{"sep": "se[pt]|wrz", "oct": "o[cktu]t|paz", "nov": "nov|lis", "dec": "de[cz]|dic|des|gru"},
}

_DOTTED = re.compile(r"(?<![\d.:])(\d\d?)\.(\d\d)\.(\d\d)(?![\d:])")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def clock_in(text: str, has_dotted_seconds: bool = False) -> Clock | None:
    """Find the first clock time in `text`. `clock_grammar.find_clock` says how one may be written.

    `has_dotted_seconds` says that `23:05.10` is 23:05:10 even with no date beside it.
    """
    data = _SPACE.sub(" ", text).encode("ascii", "replace")  # One byte a character, so that positions agree.
    clock = find_clock(data, 0, len(data), has_dotted_seconds)
    return None if math.isnan(clock.seconds) else clock


def clock_seconds(text: str, has_dotted_seconds: bool = False) -> float | None:
    """Return the seconds since midnight of the first clock time in `text`, or None if it has none."""
    clock = clock_in(text, has_dotted_seconds)
    return clock.seconds if clock else None


def typed_seconds(text: str) -> float | None:
    """Return the seconds since midnight of a time that a user typed, such as `23:05` or `11:05:30 pm`.

    Return None unless the text is one time that starts with its hours, with no date or UTC offset.
    """
    text = text.strip()
    clock = clock_in(text)
    if (
        clock
        and (clock.start, clock.end) == (0, len(text))
        and clock.has_hours
        and math.isnan(clock.offset_s)
    ):
        return clock.seconds
    return None


def writes_dotted_seconds(cells: Sequence[str], is_dated: bool = False) -> bool:
    """Tell whether a column's times, such as `23:05.10`, are hours, minutes and seconds.

    With no date in its cell, such a time could also be minutes, seconds and hundredths. It is not if another
    column has the date (`is_dated`), or if the last part runs through a minute and never reaches 60.
    """
    in_doubt = [cell for cell in cells if (clock := clock_in(cell)) and not clock.has_hours]
    times_s = [clock.seconds for cell in in_doubt if (clock := clock_in(cell, has_dotted_seconds=True))]
    if len(in_doubt) <= len(cells) / 2 or len(times_s) < 0.95 * len(in_doubt):
        return False
    seconds = {time_s % 60 for time_s in times_s}
    runs_through_a_minute = len(seconds) >= 4 and max(seconds) - min(seconds) >= 40
    return is_dated or (len(times_s) >= MIN_TELLING_TIMES and runs_through_a_minute)


def dotted_clocks(lines: Sequence[str]) -> set[int]:
    """Return which of the values such as `23.05.10` in each line are clock times, counting from zero.

    One such value could be a date. A column of them is times if they are more varied than the dates of a
    night, and either most can be no date or their last part, which would be the year, keeps changing.
    """
    columns: dict[int, list[tuple[int, ...]]] = defaultdict(list)
    for line in lines:
        for place, found in enumerate(_DOTTED.finditer(line)):
            columns[place].append(tuple(map(int, found.groups())))
    places = set()
    for place, values in columns.items():
        are_times = mean(hour < 24 and max(rest) < 60 for hour, *rest in values) > 0.9
        are_dates = mean(day >= 1 and 1 <= month <= 12 and year > 0 for day, month, year in values) > 0.5
        mostly_differ = len(set(values)) > min(2, len(values) / 2)
        if are_times and mostly_differ and (not are_dates or len({year for _, _, year in values}) > 2):
            places.add(place)
    return places


def with_colons(line: str, places: set[int]) -> str:
    """Put colons in those of a line's values, such as `23.05.10`, that `dotted_clocks` found to be times."""
    place = count()
    return _DOTTED.sub(lambda found: found[0].replace(".", ":") if next(place) in places else found[0], line)


def possible_dates(text: str) -> list[date]:
    """Return each reading of the date in `text`. `01/02/2024` has two: day first, and then month first."""
    text = text[:100]
    if clock := clock_in(text):
        text = f"{text[: clock.start]} {text[clock.end :]}"
    if match := _NUMERIC_DATE.search(_EASTERN_DATE.sub(r"\1-\2-\3", text)):
        first, second, third = int(match[1]), int(match[3]), int(match[4])
        year = third if len(match[4]) > 2 else third + (1900 if third >= 85 else 2000)
        orders = [(first, second, third)] if len(match[1]) == 4 else [(year, second, first)]
        if len(match[1]) < 4 and match[2] != ".":  # Nobody who writes dots puts the month first.
            orders.append((year, first, second))
        return list(dict.fromkeys(filter(None, (_valid_date(*order) for order in orders))))
    text = unaccented(text)
    if not _WORDY_DATE.match(text):
        return []
    return _wordy_date(text) or _wordy_date(_in_english(text))


def moments(text: str) -> list[datetime]:
    """Return each reading of the date and time in `text`, with its UTC offset where it has one."""
    clock = clock_in(text)
    if clock is None or clock.seconds >= DAY_S:
        return []
    zone = None if math.isnan(clock.offset_s) else timezone(timedelta(seconds=clock.offset_s))
    return [datetime.combine(day, time_of_day(clock.seconds), zone) for day in possible_dates(text)]


def start_in_name(name: str) -> datetime | None:
    """Read the date and time in a file's name, like `2026-12-18 23-00-00.txt` or `rr_20261218_2300.csv`."""
    if not (found := _NAMED_START.search(name)):
        return None
    day = "-".join(found.group(1, 2, 3) if found[1] else found.group(6, 5, 4))
    if max(int(found[8]), int(found[9] or 0)) > 59:
        return None
    return next(iter(moments(f"{day} {found[7]}:{found[8]}:{found[9] or 0} {found[10] or ''}")), None)


def time_of_day(seconds: float) -> time:
    """Return the time on a clock `seconds` after midnight. Whole days are dropped."""
    return datetime.fromtimestamp(seconds % DAY_S, UTC).time()


def seconds_of_day(moment: datetime | time) -> float:
    """Return the seconds from midnight to `moment`, by its own clock."""
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def seconds_to_clock(start: datetime | time, clock: datetime | time, near_s: float = 0.0) -> float:
    """Return the seconds from `start` to the time of day of `clock`, ignoring their dates.

    The day is chosen that brings the result nearest to `near_s`. From 23:00 to 01:00 is two hours, and from
    23:00 to 22:00 is minus one.
    """
    same_day_s = seconds_of_day(clock) - seconds_of_day(start)
    return same_day_s - DAY_S * math.floor((same_day_s - near_s) / DAY_S + 0.5)


def seconds_between(first: datetime, second: datetime) -> float:
    """Return the seconds from one moment to another, by their own clocks unless both have UTC offsets."""
    if not (first.tzinfo and second.tzinfo):
        first, second = first.replace(tzinfo=None), second.replace(tzinfo=None)
    return (second - first).total_seconds()


def from_unix(seconds: float) -> datetime | None:
    """Convert a Unix time to local time. Return None if `seconds` is not between 2001 and 2103."""
    low, high = UNIX_RANGE_S
    return datetime.fromtimestamp(seconds, UTC).astimezone() if low <= seconds <= high else None


def from_spreadsheet(days: float) -> datetime | None:
    """Convert a spreadsheet's count of days to a time. Return None if it is not between 1998 and 2099."""
    low, high = SPREADSHEET_RANGE_DAYS
    return datetime(1899, 12, 30) + timedelta(seconds=round(days * DAY_S, 1)) if low <= days <= high else None


def unaccented(text: str) -> str:
    """Remove the accents from `text`, and replace signs such as ₂ with their plain forms."""
    bare = "".join(sign for sign in unicodedata.normalize("NFKD", text) if not unicodedata.combining(sign))
    return unicodedata.normalize("NFC", bare)


def _in_english(text: str) -> str:
    """Reduce a date such as `mar. 21 de marzo de 2024` to its month in English and its numbers.

    The last word that begins like a month is taken, since a weekday, which comes first, may do so too.
    """
    words = re.findall(r"[a-z]+", text.lower())
    months = [month for word in words for month, start in _MONTHS.items() if re.match(start, word)]
    return " ".join(months[-1:] + re.findall(r"\d+", text)) if months else ""


def _valid_date(year: int, month: int, day: int) -> date | None:
    """Return this date, or None if it does not exist or is before 1900 or absurdly late."""
    try:
        return date(year, month, day) if 1900 <= year < YEARS.stop else None
    except ValueError:
        return None


def _wordy_date(text: str) -> list[date]:
    """Read a date with an English month name, as a list of one, or of none if it is incomplete."""
    from dateutil import parser

    # Whatever the text leaves out comes from the default, so only a whole date reads the same with both.
    try:
        with warnings.catch_warnings(action="ignore"):
            found = {parser.parse(text, default=datetime(2000 + n, n, n)).date() for n in (1, 3)}
    except (ValueError, OverflowError):
        return []
    return list(found) if len(found) == 1 and min(found).year in YEARS else []


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of a column of numbers, or None if it shows neither a point nor a comma."""
    votes: Counter[str] = Counter()
    undecided: list[str] = []  # Cells such as 1,114, whose mark may group thousands or start a fraction.
    plain: list[int] = []  # The lengths of the numbers that have no mark.
    for cell in cells:
        cell = cell.lstrip("+-")
        marks = re.findall(r"[.,]", cell)
        if not marks:
            if cell:
                plain.append(len(cell))
        elif _GROUPED.fullmatch(cell):
            undecided.append(cell)
        else:
            repeated = len(marks) > 1 and marks[-1] == marks[-2]
            votes[_other_mark(marks[-1]) if repeated else marks[-1]] += 1
    if votes.total() > 0.02 * len(undecided):
        return votes.most_common(1)[0][0]
    if not undecided:
        return None
    mark = Counter(cell[-4] for cell in undecided).most_common(1)[0][0]
    # Whole numbers that run up to 999 and then go on as 1,000 are grouped. Decimals are seldom whole.
    is_grouping = plain.count(3) > 0 and max(plain) == 3 and min(map(len, undecided)) == len("1,000")
    return _other_mark(mark) if is_grouping else mark


def to_float(cell: str) -> float:
    """Read a number with either decimal mark. Return NaN if it is no number, or too large to be a time."""
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e20 else math.nan


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."
