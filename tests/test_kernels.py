import subprocess
import sys

# numba tries each folder with a temporary file. Permissions would not stop root.
SCRIPT = """
import tempfile
def refuse(*_, **__): raise PermissionError
tempfile.TemporaryFile = refuse
import numpy as np
from monitor.formats.text.scan import _is_thousands
from monitor.engine import Monitor
print(_is_thousands(np.frombuffer(b",000", np.uint8), 0, 4))
"""


def test_kernels_compile_with_one_warning_where_no_folder_can_cache_them():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "True\n")
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1
