"""How the loops that run for each sample or beat are compiled.

numba renews a cached kernel only when its own file changes, so a kernel calls no stage of another file.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])
_LEAN = {"error_model": "numpy", "no_cfunc_wrapper": True}


def cached(**options: Any) -> Callable[[_Function], _Function]:
    """Compiled without the GIL, and cached on disk if any folder can be written."""

    def decorate(function: _Function) -> _Function:
        try:
            return cast(_Function, njit(cache=True, nogil=True, **options)(function))
        except RuntimeError:
            _warn_of_no_cache()
            return cast(_Function, njit(nogil=True, **options)(function))

    return decorate


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """Called from Python, and `cached`. It divides by zero as numpy does, with no check."""
    return cached(**_LEAN | options)


def stage(*, allocates: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """Called only from kernels, which spares it a wrapper and, unless it allocates, reference counts."""
    options = {"no_cpython_wrapper": True, "_nrt": allocates, **_LEAN, **options}
    return cast(Callable[[_Function], _Function], njit(**options))


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "no folder can keep the compiled signal code, so every start compiles it again, which is slow. "
        "Set NUMBA_CACHE_DIR to a folder that you can write."
    )
