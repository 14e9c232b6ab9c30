"""Decorators that compile the per-sample and per-beat loops with numba.

A kernel is a compiled function that Python calls, and a stage is one that only compiled code calls. numba
renews a cached kernel only when its own file changes, so a kernel calls no stage of another file.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])
_LEAN = {"error_model": "numpy", "no_cfunc_wrapper": True}


def cached(**options: Any) -> Callable[[_Function], _Function]:
    """Return a decorator that compiles a function with numba, to run without the GIL.

    The compiled code is cached on disk. If no folder can be written, a warning is logged instead.
    """

    def decorate(function: _Function) -> _Function:
        try:
            return cast(_Function, njit(cache=True, nogil=True, **options)(function))
        except RuntimeError:
            _warn_of_no_cache()
            return cast(_Function, njit(nogil=True, **options)(function))

    return decorate


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """Return a decorator that compiles and caches a function that is called from Python.

    Division by zero gives infinity or NaN, as in numpy, and does not raise.
    """
    return cached(**_LEAN | options)


def stage(*, allocates: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """Return a decorator that compiles a function that only kernels and other stages call.

    Such a function needs no Python wrapper, and no reference counting unless it `allocates` arrays.
    """
    options = {"no_cpython_wrapper": True, "_nrt": allocates, **_LEAN, **options}
    return cast(Callable[[_Function], _Function], njit(**options))


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "no folder can keep the compiled signal code, so every start compiles it again, which is slow. "
        "Set NUMBA_CACHE_DIR to a folder that you can write."
    )
