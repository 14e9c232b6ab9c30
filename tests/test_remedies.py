import ast
import pickle
import re

import pytest

from monitor import InputError
from monitor.remedies import Message, Remedy
from monitor.web.remedies import ON_THE_PAGE
from tests.conftest import ROOT

FLAG = re.compile(r"(^|[ (`])--[a-z]")


def test_an_error_keeps_its_cause_and_remedy_on_the_way_from_a_worker():
    sent = InputError(Message("{a}.csv has no timestamps.", Remedy.GIVE_RATE, "130"))
    error = pickle.loads(pickle.dumps(sent))
    assert str(error) == "{a}.csv has no timestamps. Give its sample rate, as in --rate 130."
    assert Message.of(error).worded(ON_THE_PAGE) == (
        '{a}.csv has no timestamps. Give its sample rate under "Sample rate", as in 130.'
    )


def test_a_users_text_that_looks_like_a_flag_is_left_alone():
    assert Message.of(InputError("no tag --rate 5.")).worded(ON_THE_PAGE) == "no tag --rate 5."


@pytest.mark.parametrize("remedy", Remedy)
def test_the_page_words_each_remedy_without_a_flag_and_with_its_detail(remedy):
    assert not FLAG.search(ON_THE_PAGE[remedy])
    assert ON_THE_PAGE[remedy].count("{}") == remedy.value.count("{}")


def test_code_that_the_page_calls_names_no_flag_itself():
    shared = ["analysis", "app/nights", "app/people", "formats", "night", "person", "store"]
    found = []
    for path in (path for folder in shared for path in (ROOT / "monitor" / folder).rglob("*.py")):
        if path.parent.name == "scorings":  # Only commands take a scoring.
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        found += [
            f"{path.name}:{node.lineno}"
            for node in nodes
            if isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and node not in docstrings
            and FLAG.search(node.value)
            and "CREATE TABLE" not in node.value
        ]
    assert found == []
