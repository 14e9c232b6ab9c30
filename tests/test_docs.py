import doctest
import inspect
import json
import re

import pytest

import monitor
from tests.conftest import ROOT
from tests.evaluation.cohorts import write_simulated
from tests.sources.commands import Running

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_api_examples_run_as_written():
    failed, attempted = doctest.testfile(
        str(ROOT / "docs" / "api.md"), module_relative=False, encoding="utf-8"
    )
    assert attempted > 20
    assert not failed


def test_the_cohort_examples_run_as_written(tmp_path):
    page = ROOT / "docs" / "cohort.md"
    blocks = re.findall(r"```(?:sh|csv)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    commands, table, _on_a_cluster = blocks
    write_simulated(tmp_path / "study", 6, minutes=20)
    (tmp_path / "study" / "nights.csv").write_text(table)
    with Running("bash", "-ec", commands) as shell:
        assert shell.process.wait() == 0
        assert "1 of the nights have a row in nights.csv." in shell.lines()
        assert json.loads(shell.lines()[-1])["agreement"]["minutes"] == 20
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert not failed
    assert attempted < 15
    assert {"people.png", "study.model", "cohort-study.html"} <= {path.name for path in tmp_path.iterdir()}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_between_pages_leads_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


UNITS = {"_s": "second", "_hz": "hertz", "_min": "minute", "_bpm": "per minute", "_mg": "milli-g"}


def described(thing):
    """A function, or a class with each of its public methods."""
    methods = vars(thing).items() if inspect.isclass(thing) else ()
    return [thing, *(method for name, method in methods if inspect.isfunction(method) and name[0] != "_")]


@pytest.mark.parametrize("name", [name for name in monitor.__all__ if not name.endswith("Error")])
def test_help_gives_each_parameter_with_its_unit(name):
    for thing in described(getattr(monitor, name)):
        signature = inspect.signature(thing)
        assert "numpy._typing" not in str(signature)
        for parameter in signature.parameters.keys() - {"self"}:
            line = re.search(f".*`{parameter}`.*", thing.__doc__ or "")
            assert line, f"{thing.__qualname__} does not describe {parameter}"
            for suffix, unit in UNITS.items():
                assert not parameter.endswith(suffix) or unit in line[0], f"{parameter} has no unit"
