import asyncio
import multiprocessing
import os
import signal
import time

import pytest

from monitor.errors import MonitorError
from monitor.web.workers import Workers
from tests.broker import wait_until


def test_a_stuck_worker_is_ended_and_replaced_and_the_job_beside_it_goes_on(monkeypatch):
    monkeypatch.setattr("monitor.web.workers._prepare", int)  # So that no worker spends seconds on imports.

    async def run():
        workers = Workers()
        try:
            pids = await asyncio.gather(workers.run(os.getpid), workers.run(os.getpid))
            for pid in pids:
                os.kill(pid, signal.SIGSTOP)
            beside = asyncio.create_task(workers.run(os.getpid))
            await asyncio.sleep(0)
            with monkeypatch.context() as hurried:
                hurried.setattr("monitor.web.workers.MAX_JOB_S", 0.1)
                with pytest.raises(MonitorError, match=r"was stopped\. Try again"):
                    await workers.run(time.sleep, 0)
            await asyncio.to_thread(wait_until, lambda: len(alive(pids)) == 1)
            (spared,) = alive(pids)
            assert await workers.run(os.getpid) not in pids
            os.kill(spared, signal.SIGCONT)
            assert await beside == spared
        finally:
            workers.close()

    def alive(pids):
        return {child.pid for child in multiprocessing.active_children()} & set(pids)

    asyncio.run(run())
