"""Share a ward's devices among worker processes.

The main process keeps the broker's connection, the store and every sink. A worker gets its devices' raw
messages, runs the same queues and live loop as a lone process does, and sends back the updates.
"""

import signal
from multiprocessing.connection import Connection


def run_worker(orders: Connection, reports: Connection) -> None:
    """Be a worker process. It leaves stop signals to the main process, even during its slow imports."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    from monitor.app.service.workers.worker import work

    work(orders, reports)
