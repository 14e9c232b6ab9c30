"""Run one function over many recordings: on every core with joblib, or on the cluster that is in use."""

import logging
import os
import signal
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from functools import partial
from logging.handlers import BufferingHandler
from typing import Any, NamedTuple, TypeAlias, TypeVar

from monitor.errors import MonitorError

Source = TypeVar("Source")
Result = TypeVar("Result")


class Reply(NamedTuple):
    """What a worker sends back for one source."""

    outcome: Any  # The result, or a `MonitorError`.
    logged: list[tuple[int, str]]  # The level and text of each note and warning.


Task: TypeAlias = Callable[[], Reply]
# It yields each task's reply in order, or None for a task that kills its workers.
Runner: TypeAlias = Callable[[Sequence[Task]], Iterable[Reply | None]]

cluster: ContextVar[Runner | None] = ContextVar("cluster", default=None)  # `app.cluster` sets it.
_log = logging.getLogger("monitor")


def run_each(
    work: Callable[[Source], Result],
    sources: Sequence[Source],
    workers: int | None = None,
) -> Iterator[tuple[Source, Result | MonitorError]]:
    """Run `work` on each source, and yield the sources in order, each with its result or its error.

    An error in one source does not stop the others. `work` and its results must be picklable, and what it
    logs is logged here. With one source or one worker, the work runs in this process.
    """
    runner = None if len(sources) < 2 or workers == 1 else cluster.get() or _processes(workers)
    if runner is None:
        yield from ((source, _attempt(work, source)) for source in sources)
        return
    replies = runner([partial(_reply, work, source) for source in sources])
    for source, reply in zip(sources, replies, strict=True):
        if reply is None:
            cause = f"the process reading {source} was killed. It may have run out of memory."
            reply = Reply(MonitorError(cause), [])
        for level, text in reply.logged:
            _log.log(level, text)
        yield source, reply.outcome


def _processes(workers: int | None) -> Runner | None:
    """Return a runner that uses processes on this machine, or None if it has one core."""
    from joblib import cpu_count

    workers = workers or cpu_count()
    return partial(_in_processes, workers) if workers > 1 else None


def _in_processes(workers: int, tasks: Sequence[Task]) -> Iterator[Reply | None]:
    """Yield each task's reply from joblib's workers, or None for a task that kills its worker."""
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    # joblib warns of the tasks that Ctrl-C cancels, and of a worker that it replaces to free memory.
    warnings.filterwarnings("ignore", r"\d+ tasks |A worker stopped", UserWarning, "joblib")
    pool = partial(
        Parallel,
        min(workers, len(tasks)),
        backend="loky",
        return_as="generator",
        batch_size=1,
        max_nbytes=None,  # Otherwise large arrays pass through temporary files.
        initializer=_prepare_worker,
        initargs=(os.getcwd(), dict(os.environ)),  # noqa: PTH109
    )
    done, is_suspect = 0, False
    while done < len(tasks):
        try:
            for reply in pool()(delayed(task)() for task in tasks[done : done + 1 if is_suspect else None]):
                yield reply
                done += 1
            is_suspect = False
        except TerminatedWorkerError:
            # Any running task may be the cause, so the next one is tried alone before it is blamed.
            if is_suspect:
                yield None
                done += 1
            is_suspect = not is_suspect


def _prepare_worker(*_surroundings: object) -> None:
    """Make a new worker ignore Ctrl-C, which its parent answers for all.

    joblib keeps its workers for as long as these arguments stay the same. They are the current folder and
    the environment, so that no worker goes on with old ones.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _reply(work: Callable[[Source], Result], source: Source) -> Reply:
    """Run `work` on a source in a worker, and keep what it logs for the process that asked."""
    kept = BufferingHandler(capacity=1 << 30)
    _log.setLevel(logging.INFO)
    _log.handlers, _log.propagate = [kept], False
    outcome = _attempt(work, source)
    return Reply(outcome, [(record.levelno, record.getMessage()) for record in kept.buffer])


def _attempt(work: Callable[[Source], Result], source: Source) -> Result | MonitorError:
    """Return `work(source)`, or the failure as a `MonitorError`. A broken pipe is still raised."""
    try:
        return work(source)
    except MonitorError as error:
        return error
    except BrokenPipeError:
        raise
    except Exception as error:  # A fault of ours on one file must not cost the others.
        return MonitorError(f"{source} could not be analysed: {type(error).__name__}: {error}")
