from datetime import time

import edfio
import numpy as np
import pytest

from monitor.errors import InputError
from monitor.formats import find_scoring, read_scoring
from tests.formats.made import START, at, save
from tests.formats.recordings.test_edf import written
from tests.formats.recordings.test_wfdb_record import write_annotations

# The second event is after midnight, and the arousal is not an apnea.
EVENTS = [
    (5, 12, "Obstructive Apnea"),
    (1300, 20, "Hypopnea"),
    (1500, 6, "Arousal"),
    (7300, 75, "Central apnea"),
]
APNEAS_S = [[5, 17], [1300, 1320], [7300, 7375]]

FORMS = {
    "onsets and durations": (["onset,duration,type"], lambda t, d, name: f"{t},{d},{name}"),
    "no header": ([], lambda t, d, name: f"{name},{t},{d}"),
    "ends": (["Event\tStart\tEnd"], lambda t, d, name: f"{name}\t{t}\t{t + d}"),
    "ends with no header": ([], lambda t, d, name: f"{t} {t + d} {name}"),
    "a title and decimal commas": (["Night 3; bed 2", ";;", "BEGINN;DAUER;TYP"],
        lambda t, d, name: f"{t:,.1f};{d:.1f};{name}".translate(str.maketrans(".,", ",."))),
    "other units": (["start (min),duration (ms),label"], lambda t, d, name: f"{t / 60},{d * 1000},{name}"),
    "a yes or no column": (["start,length,apnea"], lambda t, d, name: f"{t},{d},{int('pnea' in name)}"),
    "clock times": (["Time,Duration,Event"],
        lambda t, d, name: f"{at(t):%H:%M:%S},{d // 60}:{d % 60:02},{name}"),
    "twelve-hour clock": (["Time,Event,Duration[s]"], lambda t, d, name: f"{at(t):%I:%M:%S %p},{name},{d}"),
    "a clock's ends": (["from,to,event"], lambda t, d, name: f"{at(t):%H:%M:%S},{at(t + d):%H:%M:%S},{name}"),
    "elapsed times": (["Elapsed time,Duration,Event"],
        lambda t, d, name: f"{t // 3600}:{t // 60 % 60:02}:{t % 60:02},{d},{name}"),
    "OSCAR": (["DateTime,Session,Event,Data/Duration"],
        lambda t, d, name:
            f"{at(t + d).isoformat()},1710719985,{name.replace('Central apnea', 'ClearAirway')},{d}.00"),
    "dates apart": (["Date,Start,Duration,Type"], lambda t, d, name: f"{at(t):%m/%d/%Y,%H:%M:%S},{d},{name}"),
    "one date for the night": (["Date,Start,Duration,Type"],
        lambda t, d, name: f"{START:%d.%m.%Y},{at(t):%H:%M:%S},{d},{name}"),
    "month names": (["start;duration;type"], lambda t, d, name: f"{at(t):%d %b %Y %H:%M:%S};{d};{name}"),
    "Unix times": (["start,end,type"],
        lambda t, d, name: f"{at(t).timestamp()},{at(t + d).timestamp()},{name}"),
    "a spreadsheet's days": (["start,duration,type"],
        lambda t, d, name: f"{45368 + (86385 + t) / 86400:.8f},{d},{name}"),
    "ranges": (["Signal ID: Flow", "Start Time: 17.03.2024 23:59:45", "Unit: s", ""],
        lambda t, d, name: f"{at(t):%H:%M:%S},000-{at(t + d):%H:%M:%S},000; {d};{name}"),
    "UCDDB": (["   Respiratory Event List", " Time       Type   PB/CS  Duration  Low    %Drop"],
        lambda t, d, name:
            f"{at(t):%H:%M:%S}  " + ("PB EVENT  PB" if d == 6 else "HYP-O") + f"   {d}   89.9  4.1 -"),
}  # fmt: skip


def aligned(path):
    scoring = read_scoring(path).align(START, 8000)
    assert scoring.warnings == ()
    return scoring.events_s


@pytest.mark.parametrize("form", FORMS)
def test_event_lists_give_the_same_apneas(tmp_path, form):
    top, row = FORMS[form]
    path = save(
        tmp_path, top + [row(*event) for event in EVENTS] + ["\x1a"], encoding="utf-16", newline="\r\n"
    )
    assert aligned(path) == pytest.approx(np.array(APNEAS_S), abs=0.01)


def test_every_row_is_an_event_where_none_is_named(tmp_path):
    assert aligned(save(tmp_path, ["5,12", "1300,20", "7300,75"])).tolist() == APNEAS_S


def test_onsets_that_all_have_thousands_marks_are_not_decimals(tmp_path):
    path = save(tmp_path, ["onset;duration", "1.300;20", "1.900;15", "7.300;75"])
    assert aligned(path)[:, 0].tolist() == [1300, 1900, 7300]


def test_rows_of_labelled_minutes_cover_their_minutes(tmp_path):
    scoring = read_scoring(save(tmp_path, ["minute,label", "0,N", "1,A", "2,A", "3,N"]))
    assert scoring.labels(9, 30).tolist() == [0, 0, 1, 1, 1, 1, 0, 0, -1]


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        (["onset,duration"], "marks no apnea"),
        (["onset,duration,type", "0,30,", "24,40,", "30,30,", "90,30,"], "events overlap"),
        (["onset,type", "5,apnea", "70,apnea"], "no durations"),
        (["onset,duration,type", "5,12,apnea", "70,12,Atempause"], "'Atempause'"),
        (["onset,duration", "5,12", "#VALUE!,12", "70,12"], "1 event with no readable time"),
    ],
)
def test_what_was_left_out_or_assumed_is_said(tmp_path, lines, warning):
    assert warning in read_scoring(save(tmp_path, lines)).warnings[0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["Dear diary"], "holds no events"),
        (["1,2,3", "4,5,6"], "which columns"),
        (["onset,duration,type", "5,12,foo"], "which events"),
        (["onset,duration", "1.5,20", "2.5,20", "4.0,20"], "Give the units"),
        (["onset,duration", "90000,20000", "190000,20000", "9900000,20000"], "Give the units"),
        (["onset,duration", "5,20", "99999999999,20"], "60 days"),
        (["<PSGAnnotation><ScoredEvents>"], "not valid XML"),
        (["<html></html>"], "no ScoredEvents"),
    ],
)
def test_an_unclear_scoring_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read_scoring(save(tmp_path, lines))


def test_nsrr_xml_is_aligned_by_its_clock_and_found_beside_its_edf(tmp_path):
    events = [
        "<EventConcept>Recording Start Time</EventConcept><Start>0</Start><Duration>8000</Duration>"
        "<ClockTime>00.00.00 23.59.40</ClockTime>",
        *(
            f"<EventConcept>{name}|{name}</EventConcept><Start>{t + 5}</Start><Duration>{d}</Duration>"
            for t, d, name in EVENTS
        ),
    ]
    body = [f"<ScoredEvent>{event}</ScoredEvent>" for event in events]
    top = ['<?xml version="1.0" encoding="UTF-8"?>', "<PSGAnnotation><ScoredEvents>"]
    path = save(tmp_path, [*top, *body, "</ScoredEvents></PSGAnnotation>"], "night-nsrr.xml")
    assert aligned(path).tolist() == APNEAS_S
    assert find_scoring(written(tmp_path)).name == "night-nsrr.xml"


@pytest.mark.parametrize("resmed", [False, True])
def test_edf_annotations_and_a_cpaps_flags_at_each_events_end(tmp_path, resmed):
    annotations = [edfio.EdfAnnotation(t + d * resmed, d, name) for t, d, name in EVENTS]
    recording = edfio.Recording(startdate=START.date(), additional=["SRN=23000000000"] if resmed else [])
    edfio.Edf([], recording=recording, starttime=START.time(), annotations=annotations).write("EVE.edf")
    assert aligned(tmp_path / "EVE.edf").tolist() == APNEAS_S


def test_an_edfs_own_notes_are_a_scoring_only_if_they_mark_apnea(tmp_path):
    assert find_scoring(written(tmp_path, annotations=[edfio.EdfAnnotation(0, None, "Lights off")])) is None
    scoring = find_scoring(written(tmp_path, annotations=[edfio.EdfAnnotation(31, 15, "Hypopnea")]))
    assert scoring.labels(8, 30).tolist() == [0, 1, 0, 0, 0, 0, 0, -1]


def test_an_apn_label_covers_its_whole_minute(tmp_path):
    write_annotations(
        "r", "apn", np.array([0, 6000, 12000]), ["N", "A", "N"], fs=100, write_dir=str(tmp_path)
    )
    assert read_scoring("r.apn").labels(7, 30).tolist() == [0, 0, 1, 1, 0, 0, -1]


def test_st_notes_mark_their_epochs(tmp_path):
    notes = ["W", "2 OA L", "2 LA", "R CAA"]
    write_annotations("r", "st", np.array([1, 7500, 15000, 30000]), ['"'] * 4, aux_note=notes, fs=250)
    assert read_scoring("r.st").labels(5, 30).tolist() == [0, 1, 0, -1, 1]


def test_real_scorings_match_their_published_counts(recordings):
    assert (find_scoring(recordings / "apnea-ecg" / "a01").labels(500, 60) == 1).sum() == 470
    scoring = read_scoring(recordings / "ucddb" / "ucddb002_respevt.txt").align(time(0, 11, 4), 6.2 * 3600)
    assert scoring.events_s[0].tolist() == [18 * 60 + 9, 18 * 60 + 25]


def rows_of(heading, *types):
    return [heading, *(f"{100 * (row + 1)},20,{name}" for row, name in enumerate(types))]


def counted_rows(path):
    return [round(onset_s / 100) for onset_s, _ in read_scoring(path).events_s]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (rows_of("onset,duration,Esemény", "N2", "Micro-éveil", "REM"), []),
        (rows_of("onset,duration,Esemény", "N2", "A. Centrale", "REM"), [2]),
        (rows_of("Kezdet,Hossz,Esemény", "N2", "A. Centrale", "REM"), [2]),
        (rows_of("Alkuaika,Kesto,Tapahtuma", "Kuorsaus", "Hypopnea"), [2]),
        (rows_of("onset,duration,group,what", "OSA,Arousal", "OSA,Hypopnea", "OSA,Snore"), [2]),
        (rows_of("onset,duration,patient,event", "OSA,Arousal", "OSA,Snore"), []),
        (rows_of("onset,duration,a,b,c", "N2,Hypopnea,", "R,Hypopnea,apnea?", "N1,Hypopnea,"), [1, 2, 3]),
        (rows_of("onset,duration,stage,scorer", "N2,JB", "REM,AK"), [1, 2]),
        (rows_of("onset,duration,event number", "1", "2", "3"), [1, 2, 3]),
        (rows_of("onset,duration,apnée,hypopnée", "oui,non", "non,non", "non,oui"), [1, 3]),
    ],
)  # fmt: skip
def test_the_type_column_is_found_by_its_content(tmp_path, lines, expected):
    assert counted_rows(save(tmp_path, lines)) == expected


@pytest.mark.parametrize(
    "lines", [rows_of("onset,duration,Esemény", "foo", "bar"), rows_of("onset,duration,type", *"3373")]
)
def test_types_that_mean_nothing_to_us_are_not_all_counted(tmp_path, lines):
    with pytest.raises(InputError, match="which events"):
        read_scoring(save(tmp_path, lines))


def test_apneas_are_known_in_european_languages_and_their_neighbours_are_not_taken_for_them(tmp_path):
    apneas = [
        "A. Obstructive", "A. Centrale", "A. Mixte", "H. obstructive", "APNEE",
        "Hypopnée sans désaturation", "Apnée non classée", "A. Obstruktiv", "Zentrale Apnoe",
        "A. Gemischt", "Obstr. A.", "ZA", "A. Obstructiva", "A. Mixta", "Hipopnea", "AO", "A. Ostruttiva",
        "Ipopnea", "Apneia mista", "A. Gemengd", "Hypopneu", "A. Blandad", "Apnø", "Bezdech centralny",
        "Spłycenie oddechu", "Άπνοια", "Υπόπνοια", "Гипопноэ", "Mx.A", "Hypopnea no arousal",
    ]  # fmt: skip
    others = [
        "Éveil", "Désat", "Ronflement", "Schnarchen", "Russamento", "Pas d'apnée", "Keine Apnoe",
        "Sin apnea", "Non-apnea", "Fin d'apnée", "Arousal (Apnea)", "Micro-éveil hypopnée",
        "Hypoventilation", "Hypercapnia", "Central EEG arousal", "MJ", "Dos",
    ]  # fmt: skip
    path = save(tmp_path, rows_of("onset,duration,type", *apneas, *others))
    assert {count.type for count in read_scoring(path).row_counts if count.is_counted} == set(apneas)


def test_units_on_a_line_of_their_own_are_used(tmp_path):
    lines = ["Début,Durée,Événement", "[min],[s],[]", "10,20,A. Mixte", "50,15,Hypopnée"]
    assert read_scoring(save(tmp_path, lines)).events_s.tolist() == [[600, 620], [3000, 3015]]


def test_every_format_says_what_was_counted_and_left_out(tmp_path):
    types = ["Hypopnea", "Arousal", "Hypopnea", "Apnea"]
    xml = [f"<ScoredEvent><Name>{name}</Name><Start>5</Start></ScoredEvent>" for name in types]
    for path in (
        save(tmp_path, rows_of("onset,duration,type", *types)),
        save(tmp_path, ["<ScoredEvents>", *xml, "</ScoredEvents>"], "night.xml"),
        written(tmp_path, annotations=[edfio.EdfAnnotation(t, 10, name) for t, name in enumerate(types)]),
    ):
        assert read_scoring(path).describe() == (
            f"{path.name}: counted as apnea or hypopnea, 3 rows (Hypopnea 2, Apnea 1). "
            "Left out, 1 row (Arousal 1)."
        )
    untyped = read_scoring(save(tmp_path, ["onset,duration", "5,12", "?,12", "70,12"])).describe()
    assert untyped.endswith("2 rows (no type given 2). Left out, 1 row (with no readable time 1).")


@pytest.mark.parametrize(
    ("every_s", "row", "until_s", "excess"),
    [
        (30, "30", 6000, 1.0),
        (30, "30", 5700, 0.95),  # Sleep stages with no names.
        (30, "12,Apnea", 6000, 1.0),
        (50, "48,Apnea", 5700, 0.912),
        (60, "35,Apnea", 5700, None),
        (60, "60", 5820, None),  # A severe night, scored by the minute.
        (30, "30,Apnea", 5820, None),
    ],
)
def test_a_scoring_that_is_nearly_all_events_is_told_from_a_severe_night(
    tmp_path, every_s, row, until_s, excess
):
    path = save(tmp_path, ["onset,duration,type", *(f"{at_s},{row}" for at_s in range(0, until_s, every_s))])
    assert read_scoring(path).align(None, 6000).excess() == pytest.approx(excess)


@pytest.mark.parametrize(("name", "events"), [("nox_no_apneas.csv", 0), ("nox_french.csv", 204)])
def test_real_noxturnal_exports_in_french(recordings, name, events):
    scoring = read_scoring(recordings / "userfiles-2" / name)
    assert len(scoring.events_s) == events
    assert not any("unknown" in warning for warning in scoring.warnings)


def test_the_most_severe_real_nights_are_not_in_excess(recordings):
    for name in ("a01", "x27"):
        scoring = find_scoring(recordings / "apnea-ecg" / name)
        assert scoring.align(None, scoring.scored_s.max()).excess() is None
    assert "487 rows (A 487)" in scoring.describe()
