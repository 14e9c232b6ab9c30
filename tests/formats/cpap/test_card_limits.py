import gzip
import zipfile

import pytest

from monitor.errors import InputError
from monitor.formats.cpap.card import read_card
from tests.formats.cpap.cards import NOON, edf_file, summary_file, zipped

EVENTS, SPELL = "20050101_120000_EVE.edf", "20050101_120000_PLD.edf"


def events_file(*records):
    return edf_file({"EDF Annotations": len(records[0]) // 2}, b"".join(records))


TOO_LARGE = {
    "7,500 days": lambda: {"STR.edf": summary_file(7501)},
    "over 7,500 days": lambda: {
        "a/STR.edf": summary_file(4000),
        "b/STR.edf": summary_file(4000, start=NOON.replace(2020)),
    },
    "4 MB in one": lambda: {"STR.edf": summary_file(600_000)},
    "over 4 MB": lambda: {f"{EVENTS}.gz": gzip.compress(events_file(*[bytes(1 << 20)] * 5))},
    "32 MB": lambda: {f"{number}/{EVENTS}": bytes(4 << 20) for number in range(9)},
    "events and spells": lambda: {"STR.edf": summary_file(100, spells=5001)},
    "500,000 events": lambda: {EVENTS: events_file(*[bytes(2)] * 500_001)},
    "over 500,000": lambda: {EVENTS: events_file(b"+0\x14" + b"a\x14" * 500_001 + b"\0")},
    "300 signals": lambda: {SPELL: edf_file(dict.fromkeys(range(301), 1), b"")},
}


@pytest.mark.parametrize("limit", TOO_LARGE)
def test_a_card_that_is_over_a_limit_is_refused_whole(limit):
    with pytest.raises(InputError, match=f"{limit}.*, which is the limit"):
        read_card(zipped(TOO_LARGE[limit]()))


def test_twenty_years_are_read():
    days = read_card(zipped({"STR.edf": summary_file(7500, spells=20)}))
    assert (len(days), str(days[-1].date), days[-1].usage_min) == (7500, "2025-07-14", 400)


def test_impossible_times_are_left_out():
    events = events_file(b"+60\x14Apnea\x14\0+%d\x14Apnea\x14\0\0" % 10**20)
    files = {"STR.edf": summary_file(3, usage_min=30_000), EVENTS: events}
    (day,) = read_card(zipped(files | {SPELL: edf_file({"Leak": 1}, bytes(120), record_s=60)}))
    assert (day.usage_min, day.events_s) == (60, (60,))


def test_a_zip_that_could_fill_the_memory_is_refused_before_it_is_unpacked():
    with pytest.raises(InputError, match="packed in an unusual way"):
        read_card(zipped({"STR.edf": summary_file(3)}, zipfile.ZIP_BZIP2))
    with pytest.raises(InputError, match="too many files"):
        read_card(zipped({f"{number:060000}": b"" for number in range(220)}))
