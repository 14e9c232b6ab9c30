"""Every screen that a home user sees, as it is rendered."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from firmware_sim.sleeper import simulate_sleeper
from monitor.cli.main import COMMANDS
from monitor.cli.nights import command as nights
from monitor.events import Link, Status, Vitals
from monitor.model import load_model
from monitor.publishing.topics import Topics, discovery
from monitor.views.wording import model_words
from tests.evaluation.databases import write_apnea_ecg_record
from tests.live.streams import beat_blocks
from tests.store.nights import made_up_night, save_series
from tests.views.results import assert_plain, with_outcome, with_oxygen
from tests.views.test_dashboard import screen_after, shown

SLEEPER = simulate_sleeper(9000, seed=5)


@pytest.fixture
def said(run):
    def plainly(command, **how):
        result = run(*command.split())
        assert result.returncode == 0, result.stderr
        assert_plain(screen := result.stdout + result.stderr, **how)
        return screen

    return plainly


def test_help_is_plain(run):
    names = ["", *set(COMMANDS) - {"evaluate", "fit"}, *(f"nights {name}" for name in nights.commands)]
    for name in names:
        text = run(*name.split(), "--help").stdout
        assert_plain(text.replace("short-epoch", "").replace("|hrv|", "|"))  # A method's and a table's name.


def test_a_night_from_its_log_to_its_report_is_plain(said, tmp_path):
    write_apnea_ecg_record(tmp_path, "night", SLEEPER)
    intervals = [f"{1000 * rr_s:.0f}\n" for rr_s in np.diff(SLEEPER.beat_times_s)]
    Path("short.txt").write_text("".join(intervals[:900] + ["1000\n"] * 400))
    Path("ring.csv").write_text("Time,SpO2\n" + "".join(f"{s},{96 - s // 30 % 2 * 5}\n" for s in range(9000)))
    assert "with the standard model" in said("watch night --speed max --save")
    assert re.search(r"Unknown +\d+ min: fixed heart rate", said("analyze short.txt --save"))
    assert "oxygen falls an hour" in said("nights oximeter 1 ring.csv")
    for command in ("report 1 -o -", "report 2 -o -", "report --trend -o -", "export 1 -o n.hea"):
        said(command)
    said("nights", key_below=True)
    said("train --subject Zoë night")
    assert "Judged by    Zoë's own model" in said("analyze night --subject Zoë --oximeter ring.csv")
    said("train --subject Zoë --forget")


def test_nights_of_an_earlier_bundled_model_are_plain_and_keep_their_stored_name(said, run):
    earlier = replace(load_model(), trained_on="fewer nights")
    save_series([20, 30], model=earlier)
    save_series([25], first_day=2)
    assert "by the standard model" in said("nights", key_below=True)
    assert "2 versions of the standard model" in said("report --trend -o -")
    assert run("nights", "--json").stdout.count('"model": "rhythm population"') == 3
    assert "by another version of the standard model, now" in said("nights rescore 1")


@pytest.mark.parametrize("many_devices", [False, True])
def test_the_live_screens_are_plain_at_every_size(many_devices):
    screen = screen_after([Link("live"), *beat_blocks(600)], many_devices=many_devices)
    summary = with_oxygen(with_outcome(made_up_night(2.6), "unlikely"), 3)
    screen.publish("strap", [Status(600, Link("live"), Vitals(60.0), summary=summary, spo2=95.0)])
    for size in [(40, 10), (60, 14), (80, 24), (160, 50)]:
        assert_plain(shown(screen, *size))
    assert many_devices or "3 oxygen falls an hour" in shown(screen, 60, 14)


def test_home_assistants_names_are_plain():
    for _, sensor in discovery(Topics("apnea"), "strap", "Zoë", 30.0, frozenset()):
        assert_plain(sensor["name"])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("paper population", "the paper's model"),
        ("rhythm population, run at 7 x 30 s, delay 0", "the standard model, run at 7 x 30 s, delay 0"),
        ("rhythm population's own", "rhythm population's own model"),
        ("my fit", "my fit"),
    ],
)
def test_a_models_name_is_put_in_words(name, words):
    assert model_words(name) == words
