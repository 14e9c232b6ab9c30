"""Tune the garbage collector for a process that monitors devices."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# The garbage collector's threshold in a ward: much of what a full ward holds from one commit to the next.
WARD_COLLECT_AT_OBJECTS = 50_000


@contextmanager
def sparing_collector(*, is_ward: bool) -> Iterator[None]:
    """Make garbage collection cheaper inside the block, and for a ward also rarer.

    With its defaults, the collector takes a seventh of a full ward's time, in long stalls.
    """
    usual = gc.get_threshold()
    gc.freeze()  # The objects that exist by now are long-lived, so the collector can skip them.
    if is_ward and usual[0]:
        gc.set_threshold(max(usual[0], WARD_COLLECT_AT_OBJECTS))
    try:
        yield
    finally:
        gc.set_threshold(*usual)
        gc.unfreeze()
