"""The faults that can be injected into a simulated night. The same seed gives the same faults."""

import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

MISHAP_LENGTH_S = (2.0, 60.0)
MAX_OVERTAKEN = 2  # A reordered message arrives behind this many later ones at most.


class Spell(NamedTuple):
    start_s: float
    length_s: float


class Message(NamedTuple):
    time_s: float
    data: bytes | None  # None disconnects the device until its next message.


@dataclass(frozen=True)
class Faults:
    """The link's error rates, and the spells in which the device or its signal fails."""

    # Shares of the messages, from 0 to 1.
    loss: float = 0.0
    repeat: float = 0.0
    reorder: float = 0.0
    corrupt: float = 0.0

    lead_off: tuple[Spell, ...] = ()
    motion: tuple[Spell, ...] = ()
    restart: tuple[Spell, ...] = ()
    disconnect: tuple[Spell, ...] = ()

    def with_mishaps(self, per_hour: float, duration_s: float, rng: random.Random) -> "Faults":
        """Return these faults with random spells of all four kinds added, about `per_hour` in all."""

        def more() -> Iterator[Spell]:
            if not per_hour:
                return
            per_second = per_hour / 4 / 3600  # Each of the four kinds gets an equal share.
            time_s = rng.expovariate(per_second)
            while time_s < duration_s:
                yield Spell(time_s, rng.uniform(*MISHAP_LENGTH_S))
                time_s += rng.expovariate(per_second)

        return replace(
            self,
            lead_off=(*self.lead_off, *more()),
            motion=(*self.motion, *more()),
            restart=(*self.restart, *more()),
            disconnect=(*self.disconnect, *more()),
        )


def is_during(spells: tuple[Spell, ...], time_s: float) -> bool:
    return bool(spells) and any(0 < time_s - start_s <= length_s for start_s, length_s in spells)


def over_bad_link(messages: Iterable[Message], faults: Faults, rng: random.Random) -> Iterator[Message]:
    """Yield the messages as a bad link delivers them: some lost, damaged, repeated or reordered."""
    delayed: Message | None = None
    overtaken = 0
    for time_s, data in messages:
        if data is None or is_during(faults.disconnect, time_s):
            delayed = None
            yield Message(time_s, None)
            continue
        if rng.random() < faults.loss:
            continue
        if rng.random() < faults.corrupt:
            damaged = bytearray(data)
            damaged[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
            data = bytes(damaged)
        if delayed is None and rng.random() < faults.reorder:
            delayed, overtaken = Message(time_s, data), rng.randint(1, MAX_OVERTAKEN)
            continue
        yield Message(time_s, data)
        if rng.random() < faults.repeat:
            yield Message(time_s, data)
        if delayed:
            delayed, overtaken = delayed._replace(time_s=time_s), overtaken - 1
            if not overtaken:
                yield delayed
                delayed = None
    if delayed:
        yield delayed
