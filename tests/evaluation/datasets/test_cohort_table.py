from pathlib import Path

import pytest

from monitor.errors import InputError
from monitor.evaluation.datasets.cohort_table import Facts, read_facts

HEADINGS, NIGHT = "record,person,site,ahi\n", Path("night.edf")
TOO_LARGE = {
    "100,000 rows": [HEADINGS + "a,b,c,1\n" * 100_001],
    "over 100,000 rows": [HEADINGS + "\n" * 60_000] * 2,
    "10,000 columns": ["x," * 10_000 + HEADINGS],
    "250,000 characters": [HEADINGS + "ab," * 90_000],
    "in one row": [HEADINGS + '"a\n",' * 60_000],
}


def facts_from(*texts, encoding="utf-8"):
    tables = [Path(f"{number}.csv") for number in range(len(texts))]
    for table, text in zip(tables, texts, strict=True):
        table.write_bytes(text.encode(encoding))
    return read_facts(tables, {NIGHT: NIGHT})


@pytest.mark.parametrize("limit", TOO_LARGE)
def test_tables_that_are_over_a_limit_are_refused(limit):
    with pytest.raises(InputError, match=f"{limit}.*, which is the limit"):
        facts_from(*TOO_LARGE[limit])


@pytest.mark.parametrize(("encoding", "rows"), [("utf-8-sig", 0), ("utf-16", 0), ("cp1252", 99_999)])
def test_the_last_row_of_a_table_is_read_in_any_encoding(encoding, rows):
    text = '"record",person,site,ahi\r' + "a,b,c,1\r\n" * rows + "night.edf,Søren,Leeds,2.5"
    assert facts_from(text, encoding=encoding) == {NIGHT: Facts("Søren", "Leeds", 2.5)}
