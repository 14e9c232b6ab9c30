"""How the loops that run for each sample or beat are compiled.

numba renews a cached kernel only when its own file changes, so a kernel calls no stage of another file.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """Called from Python, and cached on disk. It divides by zero as numpy does, with no check."""
    return _compiler(cache=True, nogil=True, **options)


def stage(*, allocates: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """Called only from kernels, which spares it a wrapper and, unless it allocates, reference counts."""
    return _compiler(no_cpython_wrapper=True, _nrt=allocates, **options)


def do_without_blas() -> None:
    """Save the 16 MB of scipy.linalg, which numba loads just to see if it is there, and no kernel uses.

    It hides that module for a moment, so it is for a command to call before it starts any thread.
    """
    if "scipy.linalg" not in sys.modules:
        sys.modules["scipy.linalg"] = None  # type: ignore[assignment]
        try:
            with suppress(ImportError):
                import_module("numba.np.arraymath")
        finally:
            del sys.modules["scipy.linalg"]


def _compiler(**options: Any) -> Callable[[_Function], _Function]:
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, **options}
    return cast(Callable[[_Function], _Function], njit(**options))
