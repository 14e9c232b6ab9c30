import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from monitor.app import cluster
from monitor.cli.compiling import COMPILING
from monitor.errors import MonitorError
from monitor.parallel import run_each
from monitor.training.cache import LEAST_FOR_WORKERS
from tests.evaluation.cohorts import write_simulated


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """A real scheduler's address, and its two worker processes, which have their own folder and cache."""
    distributed, elsewhere = pytest.importorskip("distributed"), tmp_path_factory.mktemp("elsewhere")
    with ExitStack() as stack:
        local = distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        )
        stack.enter_context(local)
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0", f"--local-directory={elsewhere}"]
        own = {**os.environ, "APNEA_MONITOR_CACHE": "own", "APNEA_MONITOR_DATA": "own"}
        workers = {}
        for name in "ann", "bob":
            worker = subprocess.Popen([*command, f"--name={name}"], cwd=elsewhere, env=own)
            workers[name] = stack.enter_context(worker)
            stack.callback(worker.kill)
        local.wait_for_workers(2, timeout=120)
        yield local, workers


def test_a_cohort_gives_the_same_figures_on_a_cluster_also_when_a_worker_is_killed(
    dask, run, one_core, monkeypatch
):
    from distributed import SchedulerPlugin

    local, workers = dask
    write_simulated(Path("study"), LEAST_FOR_WORKERS, 10)
    Path("study/edfs/study-200003.txt").write_text(
        "RR (ms)\n" + "1000\n" * 300 + "lost\n" * 60 + "990\n" * 300
    )
    Path("study/edfs/empty.txt").touch()
    monkeypatch.setenv("APNEA_MONITOR_CACHE", "cache")

    def results(*flags):
        shutil.rmtree("cache", ignore_errors=True)
        commands = ("analyze", "study/edfs"), ("evaluate", "cohort", "study")
        done = [run(*command, "--json", *flags) for command in commands]
        return [(one.returncode, one.stdout, one.stderr.replace(f"{COMPILING}\n", "")) for one in done]

    class Killer(SchedulerPlugin):
        """Kills the worker that is given the fourth night to judge, once `analyze` and the beats are done."""

        given, killed = 0, None

        def transition(self, key, start, finish, *_, **__):
            self.given += finish == "processing"
            if self.given == (LEAST_FOR_WORKERS + 1) + LEAST_FOR_WORKERS + 4 and not self.killed:
                self.killed = workers[local.scheduler.tasks[key].processing_on.name]
                self.killed.kill()

    here = results()
    assert [code for code, *_ in here] == [2, 0]
    assert "no readable number" in here[0][2]
    local.scheduler.add_plugin(killer := Killer())
    assert results("--scheduler", local.scheduler_address) == here
    assert killer.killed.wait() != 0


@pytest.mark.parametrize(
    ("fault", "words"),
    [({"code": "old"}, "another version"), ({"zone": (1, 1)}, "time zone"), ({"folder": "/gone"}, "shares")],
)
def test_a_worker_that_would_give_other_results_ends_the_run(dask, monkeypatch, fault, words):
    with cluster.on_cluster(dask[0].scheduler_address):
        runner = cluster.cluster.get()
        monkeypatch.setattr(runner, "_origin", runner._origin._replace(**fault))
        with pytest.raises(MonitorError, match=words):
            list(run_each(str, [1, 2]))


def test_a_scheduler_that_cannot_be_used_gets_a_clear_error(run, monkeypatch):
    pytest.importorskip("distributed")
    Path("night.txt").touch()
    monkeypatch.setattr(cluster, "CONNECT_S", 0.1)

    def error(address, *flags):
        result = run("analyze", "night.txt", "--scheduler", address, *flags)
        assert result.returncode
        return result.stderr

    with socket.create_server(("127.0.0.1", 0)) as silent:
        place = f"127.0.0.1:{silent.getsockname()[1]}"
        assert "no Dask scheduler answers" in error(place)
        assert "Leave out --scheduler or --save" in error(place, "--save")
        refusal = error(f"tcp://ann:secret@{place}")
        assert "takes no login" in refusal
        assert "secret" not in refusal
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "pip install '.[cluster]'" in error(place)
