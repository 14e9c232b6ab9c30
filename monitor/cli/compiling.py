"""Tell the user when numba compiles, which takes many seconds on the first run."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from numba.core import event

COMPILING = "Compiling the signal code. This happens once, and nothing is lost meanwhile."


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
