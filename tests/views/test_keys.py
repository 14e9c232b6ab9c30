from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.views.terminal.keys import LONGEST_PASTE, PASTE_PATIENCE, KeyParser, Pasted

TYPED = "\x1b[D\x1bOCé\x1b[1;5A\x1b[5~\x7f\x1b[200~quit\r\x1b[201~\r"


@given(st.sets(st.integers(1, len(TYPED) - 1)))
def test_keys_are_the_same_wherever_the_reads_cut_them(cuts):
    parser, edges = KeyParser(), [0, *sorted(cuts), len(TYPED)]
    keys = [key for first, end in pairwise(edges) for key in parser.feed(TYPED[first:end])]
    assert keys == ["left", "right", "é", "up", "page-up", "backspace", "quit\r", "enter"]
    assert [key for key in keys if isinstance(key, Pasted)] == ["quit\r"]


def test_escape_is_a_key_once_nothing_follows_it():
    parser = KeyParser()
    assert (parser.feed("\x1b"), parser.feed("")) == ([], ["escape"])


@pytest.mark.parametrize("length", [3, 2 * LONGEST_PASTE])
def test_a_paste_that_never_ends_gives_the_keyboard_back(length):
    parser = KeyParser()
    keys = parser.feed("\x1b[200~" + "x" * length)
    for _ in range(PASTE_PATIENCE):
        keys += parser.feed("")
    assert [*keys, *parser.feed("q")] == ["x" * min(length, LONGEST_PASTE), "q"]
