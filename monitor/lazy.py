"""Names that a package loads on first use, so that a command starts without numba or the engine."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a module-level `__getattr__` for `package`, which imports each name when it is first used.

    `homes` maps each name to its module below `monitor`, as in `{"Store": "store.store"}`.
    """

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"monitor.{homes[name]}"), name)

    return load
