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


@pytest.mark.parametrize(
    ("table", "told"),
    [
        (
            "nsrrid,visitnumber,nsrr_ahi_hp3u,nsrr_ahi_hp3r_aasm15\n200001,1,1,5\n200001,2,1,9\n200002,1,1,7",
            {"shhs1-200001": ("200001", 5), "shhs2-200001": ("200001", 9), "shhs2-200002": ("200002", None)},
        ),
        ("mesaid,examnumber,ahi_a0h3,ahi_a0h3a\n1,5,1,4", {"mesa-sleep-0001": ("mesa-1", 4)}),
        ("nsrrid,mesaid,ahi\n1234,1234,4", {"mesa-sleep-1234": ("mesa-1234", 4), "sof-visit-8-01234": None}),
        ("sofid,visitnumber,ahi\n7853,8,4", {"sof-visit-8-07853": ("sof-7853", 4)}),
        ("nsrrid,visit,ahi\nAA0001,1,4\nAA0001,2,6", {"mros-visit2-aa0001": ("AA0001", 6)}),
        ("wsc_id,wsc_vst,ahi\n10119,1,4\n10119,2,6", {"wsc-visit2-10119-nsrr": ("wsc-10119", 6)}),
        (
            "nsrrid,vnum,ahi\n300001,3,4\n300001,10,6",
            {"chat-baseline-300001": ("300001", 4), "chat-followup-300001": ("300001", 6)},
        ),
        (
            "nsrrid,visitnumber,ahi\n900001,0,4\n900001,9,6",
            {"abc-baseline-900001": ("900001", 4), "abc-month09-900001": ("900001", 6)},
        ),
        ("nsrrid,visit,ahi\n1600001,1,4", {"homepap-lab-full-1600001": ("1600001", 4)}),
        ("subject_code,ahi\nBOGN00001,4", {"BOGN00001": ("BOGN00001", 4)}),
        ("filename_id,ahi\n10_22339,4", {"10_22339": (None, 4)}),
        ("participant_id,session,ahi\nsub-7,ses-1,4\nsub-7,ses-2,6", {"sub-7_ses-02": ("sub-7", 6)}),
    ],
)
def test_nsrrs_tables_give_each_visit_its_own_row(table, told):
    Path("table.csv").write_text(table)
    files = [Path(f"{name}.edf") for name in told]
    for file in files:
        file.touch()
    facts = read_facts([Path("table.csv")], {file: file for file in files})
    assert {file.stem: (one := facts.get(file)) and (one.person, one.ahi) for file in files} == told
