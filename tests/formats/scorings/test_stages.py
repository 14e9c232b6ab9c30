"""Each file scores half an hour awake and an hour asleep, with 12 events in the sleep and one before it."""

from pathlib import Path

import edfio
import pytest

from monitor import read_scoring
from tests.evaluation.cohorts import APNEA, write_nsrr_xml
from tests.formats.made import at

ONSETS_S = [600, 1790, *range(2000, 4200, 200)]  # The second ends in sleep.


def nsrr(path):
    stages = [
        ("Wake|0", 0, 1800),
        ("Stage 2 sleep|2", 1800, 1800),
        ("REM sleep|5", 3600, 1800),
        ("Unscored|9", 5400, 90),
    ]
    write_nsrr_xml(path, 5490, [(APNEA, onset_s, 20) for onset_s in ONSETS_S], stages)


def profusion(path):
    events = "".join(
        f"<ScoredEvent><Name>Hypopnea</Name><Start>{s}</Start><Duration>20</Duration></ScoredEvent>"
        for s in ONSETS_S
    )
    stages = "".join(f"<SleepStage>{code}</SleepStage>" for code in "0" * 60 + "1235" * 30 + "9")
    path.write_text(
        f"<CMPStudyConfig><EpochLength>30</EpochLength><ScoredEvents>{events}</ScoredEvents>"
        f"<SleepStages>{stages}</SleepStages></CMPStudyConfig>"
    )


def philips(path):
    events = "".join(f'<Event Type="ObstructiveApnea" Start="{s}" Duration="20"/>' for s in ONSETS_S)
    stages = (
        '<Stage Type="Wake" Start="0"/><Stage Type="NonREM2" Start="1800"/><Stage Type="REM" Start="3600"/>'
    )
    path.write_text(
        "<PatientStudy><Acquisition><Sessions><Session><Duration>5400</Duration></Session></Sessions></Acquisition>"
        f"<ScoringData><Events>{events}</Events><StagingData><UserStaging><NeuroAdultAASMStaging>{stages}"
        "</NeuroAdultAASMStaging></UserStaging></StagingData></ScoringData></PatientStudy>"
    )


def edf(path):
    rows = [(0, 1800, "Sleep stage W"), (1800, 1800, "Sleep stage N2"), (3600, 1800, "Sleep stage R")]
    rows += [(onset_s, 20, "Hypopnea") for onset_s in ONSETS_S]
    edfio.Edf([], annotations=[edfio.EdfAnnotation(*row) for row in rows]).write(path)


def table(path):
    rows = ["0,1800,Wake", "1800,1800,SLEEP-S2", "3600,1800,REM", *(f"{s},20,Hypopnea" for s in ONSETS_S)]
    path.write_text("\n".join(["onset,duration,type", *rows]))


@pytest.mark.parametrize("write", [nsrr, profusion, philips, edf, table])
def test_the_ahi_counts_the_events_in_sleep_for_each_hour_of_it(write):
    write(Path("scoring"))
    assert read_scoring("scoring").ahi == 12
    assert read_scoring("scoring").align(None, 6000, offset_s=300).ahi == 12


@pytest.mark.parametrize(("stages", "ahi"), [([], 6.5), ([("Wake|0", 0, 7200)], None)])
def test_with_no_stages_it_is_for_each_scored_hour_and_with_no_sleep_there_is_none(stages, ahi):
    write_nsrr_xml(Path("n.xml"), 7200, [(APNEA, onset_s, 20) for onset_s in ONSETS_S], stages)
    assert read_scoring("n.xml").ahi == ahi


STAGES = ("W", "N2", "R"), ("Wake", "Stage2Sleep", "RapidEyeMovement"), ("SLEEP-S0", "SLEEP-S3", "SLEEP-REM")


def named(form, stages, event="Hypopnea", others=()):
    """Write the night as NSRR's XML and as EDF+, with each name set in `form`, and return both scorings."""
    rows = [
        (name, 1800 * place + second, 30)
        for place, name in enumerate(stages)
        for second in range(0, 1800, 30)
    ]
    rows += [(event, onset_s, 20) for onset_s in ONSETS_S]
    rows = [(form.format(name), *times_s) for name, *times_s in [*rows, *others]]
    write_nsrr_xml(Path("a.xml"), 5400, rows, [])
    edfio.Edf([], annotations=[edfio.EdfAnnotation(*row[1:], row[0]) for row in rows]).write("a.edf")
    return read_scoring("a.xml"), read_scoring("a.edf")


@pytest.mark.parametrize("stages", STAGES)
@pytest.mark.parametrize(
    "form",
    [
        "SRO:{}",
        "{}@@End-tidal CO2",
        "sdo::{}@@C3-M2",
        "{} (auto)",
        "Analysis1_{}",
        "PSG/{} [EEG]",
        "Lab|{}|3",
        "{}|Code",
    ],
)
def test_a_prefix_or_a_suffix_hides_no_stage_and_no_event(form, stages):
    others = [
        ("Arousal (OA)", 2100, 20),
        ("NoApnea", 2300, 20),
        ("Kein: Apnoe", 2500, 20),
        ("MA arousal", 2700, 5),
        ("Arousal in N2", 60, 30),
        ("Arousal in REM", 90, 30),
    ]
    for scoring in named(form, stages, "OA", others):
        assert (scoring.ahi, scoring.warnings) == (12, ())


def test_rows_that_only_mention_a_stage_are_not_sleep():
    others = [
        ("Spindle N2", 0, 1),
        ("Spindle N3", 900, 0.5),
        ("REM density", 30, 600),
        ("Snore@@Apnea", 2100, 9),
    ]
    assert [scoring.ahi for scoring in named("{}", STAGES[0], others=others)] == [12, 12]


@pytest.mark.parametrize("name", ["Paradoxal", "Stage IV", "S1 Wake"])
def test_stages_that_are_not_understood_are_named_in_a_warning(name):
    for scoring in named("{}", ("W", "N2", name)):
        assert f"60 epochs of unknown kind, such as '{name}'" in scoring.warnings[0]


@pytest.mark.parametrize(
    ("by_user", "ahi"),
    [("", 12), ('<Stage Type="NotScored" Start="0"/>', 12), ('<Stage Type="REM" Start="0"/>', 8.7)],
)
def test_philips_machine_staging_counts_where_there_is_no_other(by_user, ahi):
    philips(path := Path("a.rml"))
    text = path.read_text().replace("UserStaging", "MachineStaging")
    path.write_text(text.replace("<StagingData>", f"<StagingData><UserStaging>{by_user}</UserStaging>"))
    assert read_scoring(path).ahi == ahi


REMLOGIC = [("SLEEP-S0", 0, 1800), ("SLEEP-S2", 1800, 3600), *(("APNEA-MIXED", s, 20) for s in ONSETS_S)]


def remlogic_xml():
    events = "".join(
        f"<Event><Type>{name}</Type><StartTime>{at(onset_s).isoformat()}.000000</StartTime>"
        f"<StopTime>{at(onset_s + length_s).isoformat()}.000000</StopTime></Event>"
        for name, onset_s, length_s in REMLOGIC[::-1]
    )
    return f"<EventExport><Events>{events}</Events></EventExport>"


def remlogic_text(clock):
    rows = [f"{at(onset_s):{clock}}\t{name}\t{length_s}" for name, onset_s, length_s in REMLOGIC]
    heading = "Time [hh:mm:ss]\tEvent\tDuration[s]"
    return "\n".join(["RemLogic Event Export", "Recording Date:\t17/03/2024", "", heading, *rows])


@pytest.mark.parametrize(
    "text",
    [remlogic_xml(), *map(remlogic_text, ["%H.%M.%S", "%I.%M.%S %p", "%H.%M.%S.000", "%d.%m.%y %H.%M.%S"])],
    ids=["XML", "points", "PM", "fraction", "dated"],
)
def test_remlogics_exports(text):
    Path("scoring").write_text(text)
    scoring = read_scoring("scoring").align(at(-100), 6000)
    assert (scoring.ahi, (scoring.events_s[:, 0] - 100).tolist(), scoring.warnings) == (12, ONSETS_S, ())
