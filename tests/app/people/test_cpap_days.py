import csv
import json
import shutil
from datetime import timedelta
from pathlib import Path

import pytest

from monitor.model import load_model
from monitor.store import open_store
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
