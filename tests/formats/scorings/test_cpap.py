from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
import pytest

from monitor.errors import InputError
from monitor.formats import read_scoring
from monitor.formats.scorings.scoring import Scoring

BEDTIME = datetime(2024, 3, 1, 23)


def write_log(kind, start, *, events=(), minutes=0):
    """One of a ResMed card's files. `events` are the onset and the length of each, in seconds."""
    path = Path(f"{start:%Y%m%d_%H%M%S}_{kind}.edf")
    notes = [edfio.EdfAnnotation(onset + length, length, "Obstructive Apnea") for onset, length in events]
    edfio.Edf(
        [edfio.EdfSignal(np.zeros(60 * minutes), 1, physical_range=(0, 30))] if minutes else [],
        recording=edfio.Recording(startdate=start.date(), additional=["SRN=23000000000"]),
        starttime=start.time(),
        annotations=None if minutes else [edfio.EdfAnnotation(0, 0, "Recording starts"), *notes],
    ).write(path)
    return path


def after(minutes):
    return BEDTIME + timedelta(minutes=minutes)


def test_a_nights_logs_are_read_together_and_score_only_the_spells_with_the_mask_on():
    logs = write_log("EVE", after(10), events=[(600, 20)]), write_log("EVE", after(200), events=[(60, 30)])
    for kind, start, minutes in ("PLD", 10, 30), ("SAD", 10, 30), ("PLD", 100, 20), ("BRP", 200, 40):
        write_log(kind, after(start), minutes=minutes)
    write_log("EVE", after(24 * 60), events=[(60, 30)])
    write_log("PLD", after(14 * 60), minutes=60)  # The next day's nap.
    for log in logs:
        scoring = read_scoring(log).align(BEDTIME, 20 * 3600)
        assert scoring.events_s.tolist() == [[1200, 1220], [12_060, 12_090]]
        assert (scoring.scored_s / 60).tolist() == [[10, 40], [100, 120], [200, 240]]
        assert (scoring.is_treated, scoring.warnings) == (True, ())


def test_a_log_that_was_copied_alone_vouches_only_for_its_events():
    scoring = read_scoring(write_log("EVE", BEDTIME, events=[(65, 20)]))
    assert scoring.align(BEDTIME, 150).labels(5, 30).tolist() == [-1, -1, 1, -1, -1]
    assert "only its events" in scoring.describe()


@pytest.mark.parametrize(("kind", "minutes"), [("CSL", 0), ("PLD", 5)])
def test_the_cards_other_files_are_refused_with_the_name_of_the_right_one(kind, minutes):
    events = write_log("EVE", BEDTIME)
    with pytest.raises(InputError, match=events.name):
        read_scoring(write_log(kind, BEDTIME, minutes=minutes))


def test_the_time_before_any_log_starts_is_not_scored():
    scoring = Scoring("lab.edf", np.array([[30.0, 50.0]]), after(1)).align(BEDTIME, 180)
    assert scoring.labels(6, 30).tolist() == [-1, -1, 0, 1, 0, 0]


@pytest.mark.parametrize("name", ["resmed/DATALOG/20240301/20240301_233000_EVE.edf", "oscar_details.csv"])
def test_a_card_and_oscars_export_of_it_give_the_same_night(recordings, name):
    scoring = read_scoring(recordings / "userfiles-3" / name).align(BEDTIME, 18_000)
    assert (len(scoring.events_s), scoring.is_treated, scoring.warnings) == (15, True, ())
    assert scoring.events_s[0].tolist() == [37 * 60 + 8, 37 * 60 + 40]
    # OSCAR's rows come two minutes apart, so each of its two sessions may end that much early.
    assert 210 - 4 * name.endswith("csv") <= (scoring.labels(300, 60) >= 0).sum() <= 210


@pytest.mark.parametrize(
    ("name", "minutes", "events"),
    [
        ("airsense-10/DATALOG/20230822/20230822_224916_EVE.edf", 208, 4),
        ("airsense-11/20250621_000707_EVE.edf", 388, 5),
    ],
)
def test_real_cards_give_their_use_and_their_events(recordings, name, minutes, events):
    scoring = read_scoring(recordings / "cpap" / name)
    assert (np.diff(scoring.scored_s).sum() / 60, len(scoring.events_s)) == (minutes, events)
