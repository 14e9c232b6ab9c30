"""A D-Bus daemon of the test's own."""

import contextlib
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

CONFIG = """<busconfig>
  <listen>unix:path={socket}</listen>
  <policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>
</busconfig>"""


@contextlib.contextmanager
def private_bus():
    """Yields its address."""
    if shutil.which("dbus-daemon") is None:
        pytest.skip("needs dbus-daemon")
    with tempfile.TemporaryDirectory() as folder:  # A socket's path must be short.
        config = Path(folder, "bus.conf")
        config.write_text(CONFIG.format(socket=Path(folder, "bus")))
        command = ["dbus-daemon", "--nofork", "--print-address", f"--config-file={config}"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as daemon:
            try:
                address = daemon.stdout.readline().strip()
                assert address, "dbus-daemon did not start"
                yield address
            finally:
                daemon.terminate()
