"""Send the work on many files to a Dask cluster whose machines share those files.

This uses Dask's own client. joblib's backend for Dask waits for ever on a task that keeps killing workers.
"""

import asyncio
import logging
import os
import pickle
import re
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, chdir, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from monitor.errors import InputError, MonitorError
from monitor.formats.recordings.physionet import cache_folder
from monitor.parallel import Reply, Task, cluster
from monitor.training.cache import code_digest

CONNECT_S = 10.0
PATIENCE_S = 5.0  # After so long without a reply, we check that the cluster still has workers.
TASKS_PER_THREAD = 4  # Each task holds a model of some megabytes, so only a few are sent ahead.

_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-f:]+\]):\d{1,5}", re.ASCII | re.IGNORECASE)
_ONE_AT_A_TIME = threading.Lock()  # A worker's threads share its current folder, environment and logger.
_log = logging.getLogger(__name__)


class _Origin(NamedTuple):
    """What a worker needs to give the result that the user's own machine would."""

    folder: Path
    variables: dict[str, str]
    code: str
    zone: tuple[int, int]


@contextmanager
def on_cluster(address: str) -> Iterator[None]:
    """Send the work of `run_each` inside the block to the scheduler at `address`."""
    with _connected(address) as client:
        runner = _Cluster(client, address)
        token = cluster.set(runner)
        try:
            yield
        finally:
            cluster.reset(token)
    if not runner.was_used:
        _log.info("This work was all done here, and none was sent to the cluster.")


def _connected(address: str) -> Any:
    """Return a Dask client of the scheduler at `address`."""
    if not _ADDRESS.fullmatch(address):  # It is not repeated, since it may hold a password.
        raise InputError(
            "the scheduler's address must look like tcp://HOST:8786 or tls://HOST:8786. It takes no login."
        )
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a cluster needs Dask. In this program's folder, run: pip install '.[cluster]'"
        ) from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # It logs a lost link as tracebacks.
    try:
        asyncio.run(asyncio.wait_for(_greet(address), CONNECT_S))
        return Client(address, timeout=CONNECT_S, set_as_default=False)
    except Exception as error:  # A server of another kind can cause almost any.
        raise MonitorError(
            f"no Dask scheduler answers at {address} ({str(error) or 'timed out'}). Check that it is "
            "running, and that this is its own port and not its dashboard's."
        ) from None


async def _greet(address: str) -> None:
    """Connect once and hang up. A client would wait for ever on a server that accepts and stays silent."""
    from distributed import Security
    from distributed.comm.core import connect

    await (await connect(address, **Security().get_connection_args("client"))).close()


class _Cluster:
    """A `Runner` that uses a Dask client. Dask gives the tasks of a lost worker to the others."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address, self.was_used = client, address, False
        variables = {"APNEA_MONITOR_CACHE": str(cache_folder())}
        if mirror := os.environ.get("APNEA_MONITOR_PHYSIONET_URL"):
            variables["APNEA_MONITOR_PHYSIONET_URL"] = mirror
        self._origin = _Origin(Path.cwd(), variables, code_digest(), (time.timezone, time.altzone))

    def __call__(self, tasks: Sequence[Task]) -> Iterator[Reply | None]:
        self.was_used, unsent = True, iter(tasks)
        sent: deque[Any] = deque()
        try:
            for _ in tasks:
                room = TASKS_PER_THREAD * max(self._threads(), 1) - len(sent)
                for task in islice(unsent, max(room, 0)):
                    # As bytes, a task is not opened until its worker has been checked.
                    sent.append(self._client.submit(_run, self._origin, pickle.dumps(task), pure=False))
                yield self._reply(sent.popleft())
        except MonitorError:
            raise
        except (Exception, CancelledError) as error:
            raise MonitorError(
                f"the cluster at {self._address} failed ({type(error).__name__}: {error}). Check that it is "
                "running, with this version of apnea-monitor on the scheduler and on every worker."
            ) from None

    def _threads(self) -> int:
        return sum(self._client.nthreads().values())

    def _reply(self, future: Any) -> Reply | None:
        """Wait for a task's reply. Return None if Dask gave it up, because it killed several workers."""
        from distributed import KilledWorker

        has_warned = False
        while True:
            try:
                with suppress(TimeoutError):
                    reply: Reply = future.result(PATIENCE_S)
                    return reply
            except KilledWorker:
                return None
            if not (has_warned or self._threads()):
                _log.warning(f"the cluster at {self._address} has no workers. Waiting for one to join.")
                has_warned = True


def _run(origin: _Origin, task: bytes) -> Reply:
    """Run a pickled task on a worker, in the user's current folder and with their cache."""
    if origin.code != code_digest():
        raise MonitorError("a worker has another version of apnea-monitor. Install this one on every worker.")
    if origin.zone != (time.timezone, time.altzone):
        raise MonitorError("a worker is in another time zone. Start the workers with TZ set to this one.")
    with _ONE_AT_A_TIME, ExitStack() as stack:
        try:
            stack.enter_context(chdir(origin.folder))
        except OSError:
            raise MonitorError(
                f"a worker cannot open {origin.folder}. Run this in a folder that the cluster shares."
            ) from None
        os.environ.pop("APNEA_MONITOR_PHYSIONET_URL", None)
        os.environ.update(origin.variables)
        reply: Reply = pickle.loads(task)()
        return reply
