import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest

from monitor.errors import InputError, MonitorError
from monitor.parallel import run_each


@pytest.mark.parametrize("workers", [1, 2])
def test_results_keep_their_order_and_one_failure_stops_nothing(workers):
    outcomes = list(run_each(int, ["1", "two", "3"], workers))
    assert (outcomes[0], outcomes[2]) == (("1", 1), ("3", 3))
    assert isinstance(outcomes[1][1], MonitorError)


def test_a_refusal_stays_an_input_error():
    from monitor.formats import open_recording

    assert [type(error) for _, error in run_each(open_recording, ["a.csv", "b.csv"], 2)] == [InputError] * 2


class Fatal:
    """Ends the process that unpickles it, as running out of memory would."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_killed_worker_costs_only_its_own_source():
    first, second, third = (outcome for _, outcome in run_each(str, [1, Fatal(), 3], 2))
    assert (first, third) == ("1", "3")
    assert "was killed" in str(second)


def test_workers_follow_the_current_folder_and_their_warnings_reach_the_caller(monkeypatch, caplog):
    for name in "first", "second":
        Path(name).mkdir()
        monkeypatch.chdir(name)
        assert [path for _, path in run_each(os.path.abspath, ["a", "b"], 2)] == [
            str(Path.cwd() / "a"),
            str(Path.cwd() / "b"),
        ]
    list(run_each(logging.getLogger("monitor.reader").warning, ["5 % lost", "odd"], 2))
    assert caplog.messages == ["5 % lost", "odd"]


def test_one_source_does_not_import_joblib():
    script = "import sys, monitor.parallel as p; print(*p.run_each(int, '1'), 'joblib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "('1', 1) False\n"
