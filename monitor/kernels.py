"""How the loops that run for each sample or beat are compiled.

numba renews a cached kernel only when its own file changes, so a kernel calls no stage of another file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """Called from Python, and cached on disk. It divides by zero as numpy does, with no check."""
    return _compiler(cache=True, nogil=True, **options)


def stage(*, allocates: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """Called only from kernels, which spares it a wrapper and, unless it allocates, reference counts."""
    return _compiler(no_cpython_wrapper=True, _nrt=allocates, **options)


def _compiler(**options: Any) -> Callable[[_Function], _Function]:
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, **options}
    return cast(Callable[[_Function], _Function], njit(**options))
