"""A carer at a real terminal, with a device on a real socket."""

import re
from contextlib import ExitStack

from monitor.views.terminal.lines import big_type
from tests.cli.terminal import Terminal
from tests.store.killing import wearable
from tests.store.nights import entries

FROZEN = big_type("FROZEN", doubled=False)[0]


def test_a_carer_looks_back_and_marks_while_the_night_is_recorded_until_the_link_fails():
    with ExitStack() as device:
        address = device.enter_context(wearable("--speed", "30"))
        with Terminal("watch", address, "--speed", 30) as terminal:
            terminal.wait_until(lambda: re.search(r"elapsed 0:(0[1-9]|[1-5])", terminal.text))
            terminal.type("?")
            terminal.wait_for("mark this moment")
            terminal.type(" \x1b[H\x1b[C\x1b[C\x1b[C\x1b[D")  # Freeze, Home, right three times, and left.
            terminal.type("m\x1b[200~q [b]é\r\x1b[201~quiet!\x7f\r")
            terminal.wait_for("♦q [b]é quiet")
            terminal.wait_for("2 min ago")
            assert FROZEN in terminal.text
            assert re.search("[⠁-⣿]{20}", terminal.text.partition("ECG, 5 s up to")[2])
            device.close()
            terminal.wait_for("Live again. No signal")
            assert FROZEN not in terminal.text
            terminal.type("q")
            terminal.wait_until(lambda: b"Saved as night 1" in terminal.raw)
            assert terminal.process.wait(60) == 0
            assert terminal.is_restored
            assert terminal.raw.rfind(b"\x1b[?2004l") > terminal.raw.rfind(b"\x1b[?2004h") >= 0
    (entry,) = entries()
    assert [(mark.time_s, mark.text) for mark in entry.marks] == [(15, "q [b]é quiet")]
    assert entry.summary.duration_s > 100
