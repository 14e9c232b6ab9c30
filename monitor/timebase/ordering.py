"""Put counted chunks in order, drop repeats, and tell a loss from a restart."""

from collections import deque

from monitor.timebase.chunk import COUNTER_RANGE, Chunk

WAIT_CHUNKS = 3  # For a missing chunk we wait as long as this many last, within these bounds.
MIN_WAIT_S = 0.8
MAX_WAIT_S = 3.0
MAX_WAITING = 64
STRAY_AFTER_S = 5.0  # A chunk that the stream has not reached by now had a wrong counter.
REMEMBERED_CHUNKS = 128  # Well above the 20 that a broker repeats after a reconnection.
RESTART_CHUNKS = 3  # New chunks with old counters, in sequence, before we believe in a restart.
RESTART_PAUSE_S = 2.0
SHORT_COUNTER_RANGE = 2**16


class Ordering:
    def __init__(self) -> None:
        self.discarded = 0  # Chunks that came too late, or whose counter was wrong.
        self._next: int | None = None
        self._boot = 0
        self._old_boot: int | None = None
        self._since_boot = 0
        self._waiting: dict[int, Chunk] = {}
        self._behind: list[Chunk] = []
        self._seen: dict[int, int] = {}  # The hash of the content, by counter.
        self._holes: deque[tuple[int, int]] = deque(maxlen=REMEMBERED_CHUNKS)  # Counter and length.
        self._progress_s = 0.0

    def add(self, chunk: Chunk) -> list[Chunk]:
        """The chunks that are now in order, with `skipped` and `restarted` set."""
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
        if ahead == 0 or (
            ahead == -SHORT_COUNTER_RANGE and self._next >= SHORT_COUNTER_RANGE > chunk.counter > 0
        ):
            return self._release(chunk)
        if ahead < 0:
            return self._add_behind(chunk)
        self._waiting.setdefault(chunk.counter, chunk)
        return self._skip() if len(self._waiting) > MAX_WAITING else self.expire(chunk.arrived_s)

    def expire(self, now_s: float) -> list[Chunk]:
        """Stop waiting for what is overdue."""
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
        assert self._next is not None
        return (counter - self._next + COUNTER_RANGE // 2) % COUNTER_RANGE - COUNTER_RANGE // 2

    def _release(self, first: Chunk) -> list[Chunk]:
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
        """A repeat, a latecomer, or the first sign that a device with no boot number has restarted."""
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
        self._behind = []
        chunks = self.expire(float("inf"))
        self._seen.clear()
        self._holes.clear()
        self._boot = run[0].boot
        run[0].restarted = True
        chunks += self._release(run[0])
        return chunks + [ordered for chunk in run[1:] for ordered in self.add(chunk)]


def _wait_s(chunk: Chunk) -> float:
    return min(max(WAIT_CHUNKS * _length_s(chunk), MIN_WAIT_S), MAX_WAIT_S)


def _length_s(chunk: Chunk) -> float:
    if chunk.is_rr:
        return float(chunk.values.sum())
    return len(chunk.values) / chunk.rate_hz if chunk.rate_hz else 0.0
