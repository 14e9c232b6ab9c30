import errno
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import time
from pathlib import Path

import edfio
import numpy as np
import pytest

from monitor import InputError, analyze, load_model
from monitor.evaluation import judging
from monitor.evaluation.datasets import databases, scored_files
from monitor.evaluation.datasets.cohort import Layout, read_cohort
from monitor.evaluation.datasets.folders import Folders
from monitor.evaluation.judging import Judged, pooled_row
from monitor.evaluation.metrics import compare_minutes
from monitor.hrv import FeatureSpec
from monitor.model import population
from monitor.model.examples import Examples
from monitor.model.provenance import Provenance
from monitor.training import cache, night_examples
from monitor.training.corpus import Corpus, site_folds
from tests.evaluation.cohorts import (
    APNEA,
    events_of,
    write_night,
    write_nsrr_xml,
    write_rewritten,
    write_simulated,
    write_table,
)
from tests.evaluation.databases import ecg_of, write_databases

MINUTES = 20


@pytest.fixture
def sleepers():
    return write_simulated(Path("study"), 6, MINUTES)


@pytest.fixture
def as_json(run):
    def result_of(*args):
        result = run(*args, "--json")
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    return result_of


def nights_in(*folders, tables=(), to_fit=False):
    return read_cohort(Folders(*map(Path, folders)), Layout(tuple(map(Path, tables))), to_fit=to_fit).nights


def test_a_folder_is_scored_and_its_bad_files_are_reported(sleepers, run, as_json):
    Path("study/edfs/study-200001.txt").write_bytes(b"%PDF-1.4")
    Path("study/annotations-events-nsrr/study-200002-nsrr.xml").write_text("<PSGAnnotation><Scored")
    Path("study/annotations-events-nsrr/study-200003-nsrr.xml").rename(
        "study/annotations-events-nsrr/lost-nsrr.xml"
    )
    result = as_json("evaluate", "cohort", "study")
    assert [(row["group"], row["nights"], row["minutes"]) for row in result["rows"]] == [
        ("all", 3, 3 * MINUTES)
    ]
    assert {one["record"]: one["scored_ahi"] for one in result["records"]} == {
        name: pytest.approx(len(sleepers[name].apneas_s) * 60 / MINUTES, abs=0.2)
        for name in list(sleepers)[3:]
    }
    reasons = {Path(one["file"]).name: one["reason"] for one in result["left_out"]}
    assert len(reasons) == 4
    assert "a PDF" in reasons["study-200001.txt"]
    assert "not valid XML" in reasons["study-200002.txt"]
    shown = run("evaluate", "cohort", "study")
    assert "Paired 3 recordings with a scoring, of 3 people at 1 site. Left out 4 files." in shown.stdout
    assert all(name in shown.stderr for name in reasons)


@pytest.mark.parametrize(
    ("scoring", "reason"),
    [
        ("onset,duration,type\n23:10:00,20,Hypopnea\n", "column called start"),
        ("onset,duration,type\n90000,20,Hypopnea\n", "scores no minute"),
        ("onset,duration\n" + "".join(f"{31 * n},31\n" for n in range(39)), "Give each row its type"),
    ],
    ids=["no clock", "another night", "all events"],
)
def test_a_scoring_that_cannot_be_believed_is_left_out(sleepers, scoring, reason):
    shutil.copy("study/edfs/study-200002.txt", "study/odd.txt")
    Path("study/odd_events.csv").write_text(scoring)
    assert (
        reason in read_cohort(Folders(Path("study")), Layout(), to_fit=True).left_out[Path("study/odd.txt")]
    )


def test_a_night_that_is_all_named_apneas_counts_with_a_warning(sleepers):
    minutes = [(APNEA, 60 * minute, 60) for minute in range(MINUTES)]
    write_night(Path("severe"), "n1", sleepers["study-200003"].beat_times_s, 60 * MINUTES, minutes)
    (night,) = nights_in("severe")
    assert night.labels(60).sum() == MINUTES
    assert "100%" in night.warnings[0]


def test_a_table_gives_people_sites_ahis_and_starts(sleepers, as_json):
    Path("study/annotations-events-nsrr/study-200003-nsrr.xml").unlink()
    Path("study/edfs/study-200003_events.csv").write_text("onset,duration,type\n23:10:00,20,Hypopnea\n")
    Path("mine.csv").write_text(
        "Spring study\n\nFile name;Subject ID;Centre;AHI;Start\nstudy-200001.txt;Zoë;[b]Köln;3,5;\n"
        "edfs/study-200002.txt;ZOË;[b]köln;many;\n"
        "200003;Bob;Leeds;NA;23:00:00\nnobody;Eve;Leeds;9;\n",
        encoding="utf-8-sig",
    )
    result = as_json("evaluate", "cohort", "study", "--table", "mine.csv")
    assert {row["group"]: row["nights"] for row in result["rows"]} == {
        "all": 6,
        "[b]Köln": 2,
        "Leeds": 1,
        "study": 3,
    }
    first, second, third, *_ = result["records"]
    assert (first["person"], first["scored_ahi"], first["ahi_from"]) == ("Zoë", 3.5, "table")
    assert (second["person"], second["ahi_from"], "'many'" in second["warnings"][0]) == (
        "Zoë",
        "events and stages",
        True,
    )
    assert (third["person"], third["scored_apnea_min"], third["ahi_from"]) == ("Bob", 1, "events alone")


@pytest.mark.parametrize(
    ("table", "person"), [("person,night,file\nAnn,2,p7_2.txt\n", "Ann"), ("person,site\n2,Leeds\n", "p7_2")]
)
def test_the_number_of_a_night_is_taken_for_no_row_and_nsrrs_other_tables_stop_nothing(
    sleepers, table, person
):
    write_night(Path("more"), "p7_2", sleepers["study-200002"].beat_times_s, 60 * MINUTES, [])
    Path("more/nights.csv").write_text(table)
    Path("more/datasets").mkdir()
    Path("more/datasets/all.csv").write_text("nsrrid,ahi_a0h3,ahi_a0h4\n1,2,3\n")
    assert [night.subject for night in nights_in("more")] == [person]


def test_one_persons_visits_and_copies_stay_together_and_share_no_ahi(sleepers):
    for name, old in {
        "shhs1-200001": 1,
        "shhs2-200001": 2,
        "sub-7_ses-1": 3,
        "sub-7_ses-2": 4,
        "x": 5,
        "y": 5,
    }.items():
        write_night(
            Path("visits"), name, list(sleepers.values())[old].beat_times_s, 60 * MINUTES, [(APNEA, 100, 20)]
        )
    assert [night.subject for night in nights_in("visits")] == ["shhs-200001"] * 2 + ["sub-7"] * 2 + ["x"] * 2
    Path("visits/shhs.csv").write_text(
        "nsrrid,site,nsrr_ahi_hp3r_aasm15,nsrr_ahi_hp4u_aasm15\n200001,4,50,40\n"
    )
    assert [(night.subject, night.database, night.ahi) for night in nights_in("visits")[:2]] == [
        ("200001", "4", 3.0)
    ] * 2


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ("evaluate cohort empty", "Name each scoring"),
        ("fit empty --output m.model", "Name each scoring"),
        ("evaluate cohort study --table none.csv", "none.csv"),
        ("evaluate cohort study --table other.csv", "names none of the recordings"),
        ("evaluate cohort study --table two.csv", "several AHIs"),
        ("evaluate cohort study --table study/edfs/study-200001.txt", "not a table"),
        ("evaluate cohort study --hold-out sites", "needs two"),
        ("fit study --hold-out sites --output m.model", "needs two"),
        ("evaluate cohort study --report other.csv", "ends in .html"),
        ("evaluate subjects study --hold-out people", "does not apply"),
    ],
)
def test_mistakes_get_their_way_out(sleepers, run, args, words):
    Path("empty").mkdir()
    Path("other.csv").write_text("record,ahi\nnobody,3\n")
    Path("two.csv").write_text("record,ahi_3,ahi_4\nstudy-200001,3,4\n")
    result = run(*args.split())
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr


def test_raw_edf_nights_get_the_verdicts_of_analyze(sleepers):
    Path("raw/edfs").mkdir(parents=True)
    for name, sleeper in list(sleepers.items())[1:3]:
        signals = [edfio.EdfSignal(ecg_of(sleeper, 125, MINUTES), 125, label="ECG")]
        notes = [
            edfio.EdfAnnotation(onset_s, length_s, "Hypopnea") for _, onset_s, length_s in events_of(sleeper)
        ]
        is_inside = name.endswith("3")
        edfio.Edf(signals, starttime=time(23), annotations=notes if is_inside else None).write(
            f"raw/edfs/{name}.edf"
        )
        if not is_inside:
            write_nsrr_xml(
                Path(f"raw/annotations-events-nsrr/{name}-nsrr.xml"), 60 * MINUTES, events_of(sleeper)
            )
    nights = nights_in("raw")
    assert len(nights) == 2
    for night in nights:
        judged, alone = Judged.of(night, load_model()), analyze(night.file)
        assert [epoch.score for epoch in judged.epochs] == [epoch.score for epoch in alone.epochs]
        assert judged.minutes == compare_minutes(alone.epochs, night.labels(60))
        assert judged.minutes.true_apnea > 3


def test_a_second_run_does_only_what_changed(sleepers, as_json, monkeypatch):
    done = []
    for module, name in (scored_files, "find_heart"), (judging, "_judge"), (night_examples, "_measure"):
        work = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args, work=work: done.append(work.__name__) or work(*args))

    def work_of(*args):
        done.clear()
        return (
            as_json("evaluate", "cohort", "study", "--recipe", "paper", *args)["rows"],
            sorted(set(done)),
            len(done),
        )

    rows, _, count = work_of("--hold-out", "people")
    assert count == 3 * len(sleepers)
    assert work_of("--hold-out", "people") == (rows, [], 0)
    rows = work_of()[0]
    write_nsrr_xml(Path("study/annotations-events-nsrr/study-200001-nsrr.xml"), 1200, [(APNEA, 100, 200)])
    changed, *work = work_of()
    assert work == [["_judge"], 1]
    assert changed[0]["always_normal_pct"] < rows[0]["always_normal_pct"]


def test_a_full_disk_ends_the_run_and_leaves_no_night_out(sleepers, run, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    result = run("evaluate", "cohort", "study")
    assert (result.returncode, "Make room" in result.stderr, "left out" in result.stderr) == (1, True, False)


def test_a_script_with_no_main_guard_can_use_every_core():
    write_simulated(Path("study"), cache.LEAST_FOR_WORKERS, 10)
    Path("mine.py").write_text(
        "import monitor\nfrom sklearn.naive_bayes import GaussianNB\nprint('began')\n"
        "print(len(monitor.cross_validate('study', GaussianNB(), recipe='paper')))"
    )
    done = subprocess.run([sys.executable, "mine.py"], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["began", str(cache.LEAST_FOR_WORKERS)]


def test_a_cohort_is_fitted_with_ours_and_never_on_test_records(sleepers, as_json):
    Path("ours").mkdir()
    write_databases(Path("ours"))
    write_night(Path("ours/stray"), "n1", sleepers["study-200002"].beat_times_s, 1200, [])
    result = as_json(
        "fit", "ours", "study", "--recipe", "paper", "--output", "m.model", "--hold-out", "sites"
    )
    assert result["trained_on"] == "12 nights of 11 people from apnea-ecg, ucddb, slpdb, study"
    assert {row["group"]: row["nights"] for row in result["rows"]} == {
        "all": 12,
        "apnea-ecg": 4,
        "ucddb": 1,
        "slpdb": 1,
        "study": 6,
    }
    assert load_model("m.model").name == "paper model of apnea-ecg, ucddb, slpdb, study"
    assert load_model("m.model").provenance == Provenance(sites=("apnea-ecg", "ucddb", "slpdb", "study"))
    assert "In ours, only our databases were read" in result["notes"][0]
    scored = as_json("evaluate", "cohort", "ours/apnea-ecg", "--model", "m.model")
    assert scored["rows"][0]["nights"] == 6
    assert any("lean high" in note for note in scored["notes"])

    for path in [*Path("ours/apnea-ecg").glob("[ac]0*")]:
        path.unlink()
    with pytest.raises(InputError):
        nights_in("ours/apnea-ecg", to_fit=True)


def test_each_person_lies_in_one_fold_however_many_sites_they_slept_at(sleepers):
    nights = nights_in("study")
    nights = [replace(nights[n % 6], subject=f"p{n // 2}", database=f"site {n % 9}") for n in range(40)]
    for folds in site_folds(nights), Corpus(nights, FeatureSpec("paper")).folds():
        assert len(folds) == 6
        assert sorted(person for fold in folds for person in fold) == sorted(
            {night.subject for night in nights}
        )


def test_a_fit_takes_a_bounded_and_even_share_of_every_night(monkeypatch):
    monkeypatch.setattr(population, "MAX_EPOCHS", 300)
    sizes = [100, 200, 600]
    streams = [Examples(np.full((size, 1), night), np.arange(size) % 2) for night, size in enumerate(sizes)]
    taken = population.pool(iter(streams), sum(sizes)).features[:, 0]
    assert len(taken) == 300
    assert np.bincount(taken) == pytest.approx(np.array(sizes) / 3, abs=1)


def test_the_page_plots_each_night_and_keeps_names_as_text(browser, as_json):
    names = list(write_simulated(Path("study"), 4, 125))
    write_table(
        Path("study/nights.csv"),
        [(name, "<b>Ann</b>", "<script>", ahi) for name, ahi in zip(names, (1, 10, 40, 2), strict=True)],
    )
    result = as_json("evaluate", "cohort", "study")
    page, complaints = browser.new_page(viewport={"width": 390, "height": 800}), []
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(Path(result["report"]).resolve().as_uri())
    assert [path.get_attribute("d").count("M") for path in page.locator("path.nights").all()] == [4, 4]
    assert page.locator("path.curve").count() == 2
    errors = [one["ahi"] - one["scored_ahi"] for one in result["records"]]
    text = page.locator("main").text_content()
    assert f"are {np.mean(errors) - 1.96 * np.std(errors, ddof=1):+.1f} and" in text
    assert f"AUC {result['estimates'][0]['auc_ahi_15']:.3f}, over 2 nights" in text
    assert "<b>Ann</b>" in text
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert not complaints
    page.close()


def test_real_nights_in_another_form_keep_their_figures(recordings, as_json):
    nights = [*databases.learning_set(recordings)[::9], *databases.ucddb(recordings)[::9]]
    write_rewritten(Path("study"), nights, recordings)
    rows = as_json("evaluate", "cohort", "study")["rows"][1:]
    for row, database in zip(rows, ("apnea-ecg", "ucddb"), strict=True):
        own = pooled_row(
            "", [Judged.of(night, load_model()) for night in nights if night.database == database]
        )
        for name in "accuracy_pct", "sensitivity_pct", "specificity_pct":
            assert row[name] == pytest.approx(own[name], abs=0.5)
    Path("study/nights.csv").unlink()
    counted = [night.ahi for night in nights_in("study")[-3:]]
    assert counted == pytest.approx([night.ahi for night in nights[-3:]], abs=3)


def test_a_name_in_two_unicode_forms_is_one_person_one_site_and_one_record(sleepers):
    whole, parted = "Zo\u00eb", "Zoe\u0308"
    for name, sleeper in zip((f"{parted}1", "b", parted), sleepers.values(), strict=False):
        write_night(Path(parted), name, sleeper.beat_times_s, 60 * MINUTES, [(APNEA, 100, 20)])
    scoring = Path(parted, "annotations-events-nsrr", f"{parted}1-nsrr.xml")
    scoring.rename(scoring.with_name(f"{whole}1-nsrr.xml"))
    write_table(Path(parted, "nights.csv"), [(f"{whole}1", whole, whole, 7), ("b", parted, "", "")])
    nights = nights_in(parted)
    assert (len(nights), len({(night.subject, night.database) for night in nights})) == (3, 1)
    assert [night.ahi_from for night in nights].count("table") == 1


def test_a_fit_takes_from_an_evaluation_the_very_features_that_it_would_measure(run, monkeypatch):
    monkeypatch.setattr(cache, "SPARE_ROOM_BYTES", 0)
    write_simulated(Path("long"), 1, 40)
    assert run("evaluate", "cohort", "long").returncode == 0
    (kept,), (night,) = Path("cache/features").iterdir(), nights_in("long")
    measured = night_examples._measure(FeatureSpec(), night)
    np.testing.assert_equal(cache.read_cached(kept, *measured), list(measured.values()))
    assert Corpus([night], FeatureSpec()).examples.files[night].samefile(kept)
