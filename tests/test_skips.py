import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("is_ci", "has_recordings", "outcome"),
    [(True, True, "1 failed"), (True, False, "1 skipped"), (False, True, "1 skipped")],
)
def test_a_skip_fails_only_in_ci_with_the_recordings(tmp_path, is_ci, has_recordings, outcome):
    (tmp_path / "test_one.py").write_text("import pytest\ndef test_one(): pytest.skip('no broker')")
    environment = os.environ | {
        "CI": "true" if is_ci else "",
        "APNEA_MONITOR_RECORDINGS": str(tmp_path if has_recordings else tmp_path / "absent"),
        "PYTHONPATH": str(ROOT),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    command = [sys.executable, "-m", "pytest", "-q", "-p", "tests.conftest", "test_one.py"]
    printed = subprocess.run(command, env=environment, capture_output=True, text=True).stdout
    assert printed.splitlines()[-1].startswith(outcome)
