"""Run one function over many recordings, on every core."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, nullcontext
from types import ModuleType
from typing import TypeVar

from monitor.errors import MonitorError

Source = TypeVar("Source")
Result = TypeVar("Result")

MAX_WORKERS = 61  # The most that Windows allows.


def run_batch(
    work: Callable[[Source], Result],
    sources: Sequence[Source],
    workers: int | None = None,
    *,
    needs_main: bool = True,
) -> Iterator[tuple[Source, Result | MonitorError]]:
    """Run `work` on each source, and yield the sources in order, each with its result or its error.

    An error in one source does not stop the others. `work` and its results must be picklable. With one source
    or one worker, the work runs in this process. Each worker imports the main script again unless
    `needs_main` is false, which is safe for a script with no `__main__` guard.
    """
    workers = min(workers or _cores(), len(sources), MAX_WORKERS)
    if workers <= 1:
        yield from ((source, _attempt(work, source)) for source in sources)
        return
    done = 0
    while done < len(sources):
        for outcome in _in_pool(work, sources[done:], workers, needs_main):
            yield sources[done], outcome
            done += 1
        if done < len(sources):
            # A worker was killed, and any running source may be the cause. So try the next source on its own.
            source = sources[done]
            alone = list(_in_pool(work, [source], 1, needs_main))
            failure = MonitorError(f"the process reading {source} was killed. It may have run out of memory.")
            yield source, alone[0] if alone else failure
            done += 1


def _in_pool(
    work: Callable[[Source], Result], sources: Sequence[Source], workers: int, needs_main: bool
) -> Iterator[Result | MonitorError]:
    """Yield each source's result or error from a process pool, in order. Stop early if a worker dies."""
    others = set(multiprocessing.active_children())
    # Forking is unsafe once there are threads, and a progress bar has one.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _prepare_worker)
    try:
        with nullcontext() if needs_main else _main_hidden():  # Workers start as work is submitted.
            futures = [pool.submit(_attempt, work, source) for source in sources][::-1]
        while futures:
            yield futures.pop().result()
    except BrokenProcessPool:
        return
    except BaseException:  # Ctrl-C, or the caller has stopped listening: do not wait for long files.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Replace `__main__` with an empty module, so that workers started meanwhile do not import the script."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _prepare_worker() -> None:
    """Make a new worker ignore Ctrl-C, and do its linear algebra on one thread by default."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C for all.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # Each core already has a worker.
        os.environ.setdefault(name, "1")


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


def _cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
