import csv
import json
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from monitor.model import load_model
from monitor.night.treatment import CpapDay
from monitor.store import open_store
from monitor.views.night_wording import night_finding
from monitor.views.wording import advice_if_treated
from tests.formats.scorings.test_cpap import BEDTIME, write_log
from tests.store.nights import SETTINGS, entries, made_up_night, save_series, sql


def write_card(days=3, minutes=240):
    """A spell from bedtime on each day, with as many events as the day's number."""
    for day in range(days):
        start = BEDTIME + timedelta(day)
        (folder := Path("card", "DATALOG", f"{start:%Y%m%d}")).mkdir(parents=True, exist_ok=True)
        events = [(600 * (number + 1), 20) for number in range(day + 1)]
        for log in write_log("EVE", start, events=events), write_log("PLD", start, minutes=minutes):
            log.replace(folder / log)
    return Path("card")


def imported(run, path):
    done = run("cpap", path, "--json")
    assert done.returncode == 0, done.stderr
    return {day["date"]: day for day in json.loads(done.stdout)}, done.stderr


def test_real_cards_give_the_expected_days(run, recordings):
    with (recordings / "cpap" / "expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    cards = {card: imported(run, recordings / "cpap" / card)[0] for card in {row["card"] for row in rows}}
    assert len(cards) == 2
    for row in rows:
        day = cards[row["card"]][row["night_of"]]
        assert day["usage_min"] == pytest.approx(float(row["usage_min"]), abs=6), row
        assert day["events"] == pytest.approx(int(row["events"]), abs=1), row


def test_importing_again_adds_only_what_is_new_and_no_serial_number(run, data_dir):
    imported(run, write_card(2))
    shutil.rmtree("card/DATALOG/20240301")
    assert ": 0 new." in imported(run, "card")[1]
    days, said = imported(run, shutil.make_archive("card", "zip", write_card(3)))
    assert ": 1 new." in said
    assert [(day["usage_min"], day["events"]) for day in days.values()] == [(240, 1), (240, 2), (240, 3)]
    assert len(sql("SELECT * FROM cpap_days")) == 3
    assert not any(b"23000000000" in file.read_bytes() for file in data_dir.iterdir() if file.is_file())


@pytest.mark.parametrize("kind", ["EVE", "PLD"])
@pytest.mark.parametrize("kept", [0, 0.02, 0.7, 0.98])
def test_a_cut_off_or_empty_file_loses_no_other_day(run, kind, kept):
    (file,) = write_card().glob(f"*/20240302/*{kind}.edf")
    file.write_bytes(file.read_bytes()[: round(kept * file.stat().st_size)])
    days, said = imported(run, "card")
    assert [(days[date]["usage_min"], days[date]["events"]) for date in ("2024-03-01", "2024-03-03")] == [
        (240, 1),
        (240, 3),
    ]
    assert file.name in said


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("P-Series/P1234/properties.txt", "Philips Respironics"),
        ("FPHCARE/ICON/SUM0001.FPH", "Fisher & Paykel"),
        ("config.pcfg", "Löwenstein"),
        ("DCIM/1.jpg", "not a ResMed card"),
    ],
)
def test_another_makers_card_is_refused_by_name(run, file, cause):
    Path("card", file).parent.mkdir(parents=True)
    Path("card", file).touch()
    for path in "card", shutil.make_archive("card", "zip", "card"):
        refused = run("cpap", path)
        assert refused.returncode == 2
        assert cause in refused.stderr


def test_a_night_with_the_mask_on_has_the_treatment_by_the_machines_corrected_clock(run):
    save_series([1])
    with open_store(SETTINGS) as store:
        for start in BEDTIME, BEDTIME + timedelta(1, hours=4.5):
            store.save_night(made_up_night(1, started_at=start), "default", load_model())
    imported(run, write_card(2))
    assert [entry.summary.treatments for entry in entries()] == [("CPAP",), (), ()]
    run("cpap", "--slow", 60)
    assert [entry.summary.mask_on_min for entry in entries()] == [240, 30, None]
    run("cpap", "--slow", 180)
    assert [entry.summary.treatments for entry in entries()] == [("CPAP",), ("CPAP",), ()]
    run("cpap", "--remove")
    assert not any(entry.summary.treatments for entry in entries())


def test_a_real_cards_days_are_listed_and_all_count_in_the_hours_of_use(run, recordings):
    assert json.loads(run("cpap", "--json").stdout) == []
    assert "Import its card" in run("cpap").stderr
    days, _ = imported(run, recordings / "cpap" / "airsense-10")
    assert json.loads(run("cpap", "--json").stdout) == list(days.values())
    listed = " ".join(run("cpap").stdout.split())
    assert "2023-09-05 13 min" in listed
    assert "used for 2.5 h a day, and for 4 h or more on 4 of 17 days" in listed
    assert len(json.loads(run("cpap", "--from", "2023-09-05", "--json").stdout)) == 2


def save_with_card(*nights, mask_from_h=11):
    """Save a night from 23:00 on each day from 1 March, with its AHI and the card's minutes of use.

    A night with None for its minutes is missing from the card.
    """
    days = []
    with open_store(SETTINGS) as store:
        for offset, (ahi, minutes) in enumerate(nights):
            start = datetime(2026, 3, 1 + offset, 23)
            outcome = {
                "screening": "likely" if ahi >= 15 else "unlikely",
                "chance_ahi_15": min(ahi / 30, 0.9),
            }
            store.save_night(made_up_night(ahi, started_at=start, **outcome), "default", load_model())
            if minutes is not None:
                spells_s = ((3600 * mask_from_h, 3600 * mask_from_h + 60 * minutes),) if minutes else ()
                days.append(CpapDay(start.date(), minutes, None, spells_s, None))
        store.person("default").change_cpap_days(lambda _: days)


@pytest.mark.parametrize("has_period", [False, True])
@pytest.mark.parametrize(
    ("minutes", "treatments", "headline", "advice"),
    [
        (13, (), ", with CPAP hardly worn (13 min)", "only 13 min, so this counts as sleep without CPAP"),
        (240, ("CPAP",), " with CPAP, mask on for only 4 h 00 min", "try to wear it all night"),
        (450, ("CPAP",), " with CPAP", "CPAP may not be doing enough"),
    ],
)
def test_a_mask_hardly_worn_is_told_from_one_that_is_not_working(
    run, has_period, minutes, treatments, headline, advice
):
    save_with_card((40, minutes))
    if has_period:
        run("treatment", "add", "CPAP", "--from", "2026-03-01")
    night = entries()[0].summary
    finding = night_finding(night)
    assert (night.treatments, night.mask_on_min) == (treatments, minutes)
    assert finding.headline == f"Sleep apnea is likely{headline}"
    assert advice in finding.advice
    assert ("says nothing against CPAP" in finding.advice) == (minutes < 450)
    assert ("may not be doing enough" in finding.advice) == (minutes == 450)
    assert ("hardly worn (13 min)" in run("nights").stdout) == (minutes == 13)
    assert finding.headline in run("report", "1", "-o", "-").stdout


def test_the_card_overrules_a_period_only_on_the_days_that_it_knows(run):
    save_with_card((2, 450), (40, 0), (40, None), (2, 450), (2, 0), (2, None))
    assert "hardly worn on 2 other nights" in run("treatment", "add", "APAP", "--from", "2026-03-01").stderr
    assert [bool(entry.summary.treatments) for entry in entries()] == [True, False, False, True, True, True]
    assert night_finding(entries()[1].summary).headline == "Sleep apnea is likely, with CPAP not worn"
    assert "already counts as without it" in run("treatment", "except", "APAP", "2").stderr


def test_hours_of_use_that_miss_the_night_do_not_make_it_untreated(run):
    save_with_card((2, 420), (2, 420), mask_from_h=0)  # The machine's clock is half a day out.
    run("treatment", "add", "CPAP", "--from", "2026-03-01")
    assert [entry.summary.treatments for entry in entries()] == [("CPAP",), ("CPAP",)]


def test_nights_hardly_worn_count_neither_in_cpaps_effect_nor_in_its_result(run):
    save_with_card(*[(45, None)] * 3, (2, 450), (45, 13), (2, 450), (45, 0), (20, 240), (2, 450))
    run("treatment", "add", "CPAP", "--from", "2026-03-04")
    (effect,) = json.loads(run("treatment", "--json").stdout)
    assert (effect["effect"], effect["nights"], effect["with"]["ahi"]) == ("lower", 4, 6.5)
    assert (effect["hardly_worn_nights"], effect["partly_worn_nights"]) == (2, 1)
    assert "with it on throughout, your AHI was about 2." in " ".join(run("treatment").stdout.split())
    result = json.loads(run("report", "--trend", "--json").stdout)
    assert (result["treatments"], result["nights"], result["ahi"]) == (["CPAP"], 4, 6.5)


def test_a_cpap_that_was_only_ever_hardly_worn_says_so(run):
    save_with_card((45, 13), (45, 25))
    assert run("treatment").stdout.startswith("CPAP: hardly worn")


@pytest.mark.parametrize(("ahi_when_worn", "is_blamed"), [(2, False), (30, True)])
def test_several_nights_blame_cpap_only_for_those_on_which_it_was_worn(ahi_when_worn, is_blamed):
    save_with_card((30, 200), (30, 280), (ahi_when_worn, 450))
    advice = advice_if_treated("", "likely", ["CPAP"], [entry.summary for entry in entries()])
    assert advice.startswith("On 2 of these 3 nights, the CPAP's mask was on for only 4 h 00 min on average.")
    assert ("may not be doing enough" in advice) == is_blamed
