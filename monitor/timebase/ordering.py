"""Put counted chunks in order, drop repeats, and tell a loss from a restart."""

from collections import deque

from monitor.timebase.chunk import COUNTER_RANGE, Chunk

WAIT_CHUNKS = 3  # A missing chunk is awaited for this many chunk lengths, within the next two bounds.
MIN_WAIT_S = 0.8
MAX_WAIT_S = 3.0
MAX_WAITING = 64
STRAY_AFTER_S = 5.0  # A waiting chunk that the stream has not reached in this time had a wrong counter.
REMEMBERED_CHUNKS = 128  # Well above the 20 that a broker repeats after a reconnection.
RESTART_CHUNKS = 3  # This many new chunks in a row with old counters show that the device restarted.
RESTART_PAUSE_S = 2.0
SHORT_COUNTER_RANGE = 2**16


class Ordering:
    """Sorts one device's chunks by their counters, waiting briefly for any that are missing."""

    def __init__(self) -> None:
        self.discarded = 0  # Chunks that came too late, or whose counter was wrong.
        self._next: int | None = None
        self._boot = 0
        self._old_boot: int | None = None
        self._since_boot = 0
        self._waiting: dict[int, Chunk] = {}
        self._behind: list[Chunk] = []
        self._seen: dict[int, int] = {}  # The hash of the content, by counter.
        # Each hole's counter and length.
        self._holes: deque[tuple[int, int]] = deque(maxlen=REMEMBERED_CHUNKS)
        self._progress_s = 0.0

    def add(self, chunk: Chunk) -> list[Chunk]:
        """Take a chunk, and return those that are now in order, with `skipped` and `restarted` set."""
        assert chunk.counter is not None
        if self._next is None:
            self._boot = chunk.boot
            return self._release(chunk)
        if chunk.boot != self._boot:
            if chunk.boot == self._old_boot and self._since_boot < RESTART_CHUNKS * 2:
                self._since_boot += 1
                self.discarded += 1
                return []
            self._old_boot, self._since_boot = self._boot, 0
            return self._restart([chunk])
        ahead = self._ahead(chunk.counter)
        wrapped_at_16_bits = (
            ahead == -SHORT_COUNTER_RANGE and self._next >= SHORT_COUNTER_RANGE > chunk.counter > 0
        )
        if ahead == 0 or wrapped_at_16_bits:
            return self._release(chunk)
        if ahead < 0:
            return self._add_behind(chunk)
        self._waiting.setdefault(chunk.counter, chunk)
        return self._skip() if len(self._waiting) > MAX_WAITING else self.expire(chunk.arrived_s)

    def expire(self, now_s: float) -> list[Chunk]:
        """Give up on missing chunks that are overdue, and return the chunks that waited behind them."""
        chunks = []
        while self._waiting:
            oldest = next(iter(self._waiting))
            since_s = self._waiting[oldest].arrived_s
            if self._progress_s - since_s > STRAY_AFTER_S:
                del self._waiting[oldest]
                self.discarded += 1
            elif now_s - max(since_s, self._progress_s) > _wait_s(self._waiting[oldest]):
                chunks += self._skip()
            else:
                break
        return chunks

    def _ahead(self, counter: int) -> int:
        """Return how far `counter` is past the one expected next, allowing for wrap-around."""
        assert self._next is not None
        return (counter - self._next + COUNTER_RANGE // 2) % COUNTER_RANGE - COUNTER_RANGE // 2

    def _release(self, first: Chunk) -> list[Chunk]:
        """Return `first` and the waiting chunks that follow on from it, and advance the expected counter."""
        chunks = []
        chunk: Chunk | None = first
        while chunk is not None:
            assert chunk.counter is not None
            chunks.append(chunk)
            self._seen[chunk.counter] = hash(chunk.values.tobytes())
            if len(self._seen) > REMEMBERED_CHUNKS:
                del self._seen[next(iter(self._seen))]
            self._next = (chunk.counter + len(chunk.values)) % COUNTER_RANGE
            chunk = self._waiting.pop(self._next, None)
        self._progress_s = max(self._progress_s, first.arrived_s)
        self._since_boot += 1
        if self._behind:
            self.discarded += len(self._behind)
            self._behind = []
        return chunks

    def _skip(self) -> list[Chunk]:
        """Jump over the hole before the earliest waiting chunk, and return the chunks that this frees."""
        assert self._next is not None
        counter = min(self._waiting, key=self._ahead)
        chunk, ahead = self._waiting.pop(counter), self._ahead(counter)
        if ahead < 0:
            self.discarded += 1
            return []
        chunk.skipped = ahead
        self._holes.append((self._next, ahead))
        return self._release(chunk)

    def _add_behind(self, chunk: Chunk) -> list[Chunk]:
        """Handle a chunk whose counter is behind the expected one, and return any chunks now in order.

        It is a repeat, a late arrival, a 16-bit counter that has wrapped, or a sign that a device with no
        boot number has restarted.
        """
        counter = chunk.counter
        assert counter is not None
        if counter == 0 and self._next == SHORT_COUNTER_RANGE:
            return self._release(chunk)
        if counter == 0 and chunk.arrived_s - self._progress_s > RESTART_PAUSE_S + _length_s(chunk):
            return self._restart([chunk])
        if self._seen.get(counter) == hash(chunk.values.tobytes()):
            return []
        if any((counter - start) % COUNTER_RANGE < length for start, length in self._holes):
            self.discarded += 1
            return []
        if all(earlier.counter != counter for earlier in self._behind):
            self._behind.append(chunk)
        if len(self._behind) < RESTART_CHUNKS:
            return []
        return self._restart(sorted(self._behind, key=lambda behind: behind.counter or 0))

    def _restart(self, run: list[Chunk]) -> list[Chunk]:
        """Begin a new count with `run`, and return the old count's waiting chunks followed by the new."""
        self._behind = []
        chunks = self.expire(float("inf"))
        self._seen.clear()
        self._holes.clear()
        self._boot = run[0].boot
        run[0].restarted = True
        chunks += self._release(run[0])
        return chunks + [ordered for chunk in run[1:] for ordered in self.add(chunk)]


def _wait_s(chunk: Chunk) -> float:
    """Return how long this chunk may wait for a missing one before it."""
    return min(max(WAIT_CHUNKS * _length_s(chunk), MIN_WAIT_S), MAX_WAIT_S)


def _length_s(chunk: Chunk) -> float:
    if chunk.is_rr:
        return float(chunk.values.sum())
    return len(chunk.values) / chunk.rate_hz if chunk.rate_hz else 0.0
