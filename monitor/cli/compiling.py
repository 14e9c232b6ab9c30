"""Start numba for a command, and tell the user when it compiles, which takes many seconds the first time."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np
from numba.core import event

from monitor.hrv import clean_intervals

COMPILING = "Compiling the signal code. This happens once, and nothing is lost meanwhile."
# These are optional to numba, which takes a sixth of a second to import them. No kernel uses them.
UNUSED_EXTRAS = ("scipy.linalg.cython_blas", "cffi")


class _Announcer(event.Listener):
    def __init__(self, announce: Callable[[str], object]) -> None:
        self._announce = announce
        self._has_spoken = False

    def on_start(self, event: object) -> None:
        if not self._has_spoken:
            self._has_spoken = True
            self._announce(COMPILING)

    def on_end(self, event: object) -> None:
        pass


def announcing_compilation(announce: Callable[[str], object]) -> AbstractContextManager[object]:
    """Return a context that calls `announce` with a notice the first time that numba compiles in it.

    Loading a kernel from the cache does not count.
    """
    listening: AbstractContextManager[object] = event.install_listener("numba:compile", _Announcer(announce))
    return listening


def start_numba() -> None:
    """Load a first kernel as if the packages in `UNUSED_EXTRAS` were not installed. They work again after."""
    hidden = [name for name in UNUSED_EXTRAS if name not in sys.modules]
    for name in hidden:
        sys.modules[name] = None  # type: ignore[assignment]  # Python then refuses to import it.
    try:
        clean_intervals(np.empty(0))
    finally:
        for name in hidden:
            del sys.modules[name]
