"""One progress bar through a protocol's many loops."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import TypeAlias, TypeVar

Item = TypeVar("Item")
Progress: TypeAlias = Callable[[int, int], None] | None


class Steps:
    """A counter that reports progress through several loops as one bar of `total` steps."""

    def __init__(self, progress: Progress, total: int) -> None:
        self._progress, self._total, self._done = progress, total, 0

    def over(self, items: Iterable[Item], cost: int = 1) -> Iterator[Item]:
        """Yield the items, and advance the bar by `cost` steps after each."""
        for item in items:
            yield item
            self._done += cost
            if self._progress:
                self._progress(min(self._done, self._total), self._total)


def counting(items: Collection[Item], progress: Progress) -> Iterator[Item]:
    """Yield the items, with a progress bar that spans this one loop."""
    return Steps(progress, len(items)).over(items)
