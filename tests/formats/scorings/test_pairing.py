from pathlib import Path

import pytest

from monitor import InputError
from monitor.formats.scorings import pairing
from monitor.formats.scorings.pairing import pair_folder

EVENTS = "onset,duration,type\n30,20,hypopnea\n"


def paired(*names):
    for name in names:
        path, _, text = name.partition("=")
        Path("c", path).parent.mkdir(parents=True, exist_ok=True)
        Path("c", path).write_text(text or "812\n790\n")
    found = pair_folder(Path("c"))

    def below(path):
        return path.relative_to("c").as_posix()

    pairs = {below(recording): below(scoring) for recording, scoring in found.pairs.items()}
    return (
        pairs,
        sorted(map(below, found.unscored)),
        {below(path): why for path, why in found.left_out.items()},
    )


@pytest.mark.parametrize(
    ("recording", "scoring"),
    [
        (
            "polysomnography/edfs/shhs1/shhs1-200001.edf",
            "polysomnography/annotations-events-nsrr/shhs1/shhs1-200001-nsrr.xml",
        ),
        ("n1.edf", "n1-profusion.xml"),
        ("N1.EDF", "n1.edf.XML"),
        ("n1.edf.gz", "n1.rml"),
        ("n1_rr.txt", "n1.xml"),
        ("n1_beats.txt", "n1_respevt.txt"),
        ("night 1.5.csv", "night 1.5 events.csv"),
        ("n1.edf", "n1-annotations.edf"),
        ("signals/n1.csv", "scorings/n1.csv"),
        ("sub-1/eeg/sub-1_task-sleep_eeg.edf", "sub-1/eeg/sub-1_task-sleep_events.tsv"),
        ("scored/n1.edf", "scored/n1.xml"),
        ("p1/anything.edf", "p1/events.csv"),
    ],
)
def test_usual_names_and_layouts_are_paired(recording, scoring):
    assert paired(recording, scoring, "README.txt", ".hidden/n1.xml") == ({recording: scoring}, [], {})


def test_a_namesake_is_a_scoring_only_if_it_lists_events():
    pairs, unscored, _ = paired("n1.txt", f"n1.csv={EVENTS}", "n2.edf", "n2.csv")
    assert (pairs, unscored) == ({"n1.txt": "n1.csv"}, ["n2.csv", "n2.edf"])


def test_nsrrs_xml_is_taken_before_profusions_and_an_ecg_before_its_intervals():
    scoring = "annotations-events-nsrr/n1-nsrr.xml"
    pairs, _, left_out = paired(
        "edfs/n1.edf", "edfs/n1_rr.txt", scoring, "annotations-events-profusion/n1-profusion.xml"
    )
    assert pairs == {"edfs/n1.edf": scoring}
    assert list(left_out) == ["edfs/n1_rr.txt"]


def test_a_scoring_never_goes_to_a_namesake_at_another_site():
    pairs, unscored, left_out = paired(
        *("a/n1.edf", "a/n1.xml", "a/n2.xml", "b/n1.edf", "b/n2.edf"),
        *("c/edfs/m1.edf", "c/xml/m1.xml", "d/edfs/m1.edf", "d/xml/m1.xml", "e/edfs/m1.edf"),
        *("c/edfs/m2.edf", "d/xml/m2.xml"),
    )
    assert pairs == {"a/n1.edf": "a/n1.xml", "c/edfs/m1.edf": "c/xml/m1.xml", "d/edfs/m1.edf": "d/xml/m1.xml"}
    assert {"b/n1.edf", "b/n2.edf", "e/edfs/m1.edf", "c/edfs/m2.edf"} <= {*unscored, *left_out}
    assert {"a/n2.xml", "d/xml/m2.xml"} <= set(left_out)


def test_two_scorers_or_none_are_reported():
    pairs, unscored, left_out = paired("n1.edf", "ann/n1.xml", "bob/n1.xml", "n2.edf", "n3.xml")
    assert (pairs, unscored) == ({}, ["n2.edf"])
    assert "either of" in left_out["n1.edf"]
    assert left_out["n3.xml"] == "no recording has its name."


def test_linked_folders_are_followed_once():
    Path("disk").mkdir()
    Path("disk/n1.edf").touch()
    Path("c").mkdir()
    Path("c/edfs").symlink_to("../disk")
    Path("c/loop").symlink_to(".")
    assert paired("xml/n1.xml") == ({"edfs/n1.edf": "xml/n1.xml"}, [], {})


def test_too_many_files_are_refused(monkeypatch):
    monkeypatch.setattr(pairing, "MAX_COHORT_FILES", 2)
    with pytest.raises(InputError, match="own folder"):
        paired("n1.edf", "n2.edf", "n3.edf")
