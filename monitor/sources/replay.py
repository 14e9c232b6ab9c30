"""Play a recording as a paced stream, so that it takes the same path as a device."""

import asyncio
import math
from collections.abc import AsyncGenerator
from itertools import islice

from monitor.events import Delivery, Link
from monitor.formats.recording import Recording
from monitor.timebase.clock import SYSTEM_CLOCK, Clock
from monitor.timebase.spans import shortened, spans

TICK_S = 0.1  # Clock time between deliveries, like that between a device's packets.
# The most stream time in a delivery. It keeps the screen and keys responsive at full speed.
LONGEST_SPAN_S = 120.0
SPANS_PER_READ = 32  # The file is read on a thread, this far ahead.


async def replay(
    recording: Recording, speed: float, limit_s: float = math.inf, clock: Clock = SYSTEM_CLOCK
) -> AsyncGenerator[list[Delivery], None]:
    """Yield up to `limit_s` of the recording at `speed` times real time, or unpaced if that is infinite."""
    device = recording.name
    how_fast = "full speed" if math.isinf(speed) else f"{speed:g}×"
    yield [Delivery(device, Link("live", f"replay at {how_fast}"), clock.monotonic_s())]
    began_s = clock.monotonic_s()
    stream = shortened(spans(recording.blocks()), min(TICK_S * speed, LONGEST_SPAN_S), limit_s)
    while batch := await asyncio.to_thread(list, islice(stream, SPANS_PER_READ)):
        for span in batch:
            await clock.sleep(max(0.0, began_s + span.end_s / speed - clock.monotonic_s()))
            yield [Delivery(device, span.block, clock.monotonic_s())]
