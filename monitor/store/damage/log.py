"""Read SQLite's write-ahead log past any damage. SQLite itself drops all after a bad frame, and says nothing.

The format is described at https://sqlite.org/fileformat2.html#the_write_ahead_log.
"""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

PAGE_BYTES = 4096  # SQLite's default, which the store never changes.
_HEADER_BYTES = 32
_FRAME = np.dtype(
    [("page", ">u4"), ("commits", ">u4"), ("salt", ">u8"), ("sums", ">u4", 2), ("data", "V", PAGE_BYTES)]
)
_FRAMES_AT_ONCE = 1000
# A power cut can tear the last commit, and those of statuses, which are not synced and change few pages.
_TORN_COMMITS, _TORN_PAGES = 1, 4


class Log(NamedTuple):
    """The committed pages of a write-ahead log."""

    offsets: dict[int, int | None]  # Where each page's latest content is, or None if that is damaged.
    is_broken: bool  # Commits lie after a damaged frame.


class _Frame(NamedTuple):
    page: int
    commits: bool
    salt: int  # The same in all frames since the log last began again from its start.
    is_sound: bool


def log_path(store: Path) -> Path:
    return store.with_name(f"{store.name}-wal")


def read_log(store: Path) -> Log:
    """Read the log of the SQLite file `store`. A missing log is an empty one."""
    frames, salt = _read_frames(log_path(store))
    if salt is None:
        salt = next((frame.salt for frame in frames if frame.is_sound), None)
        frames[:1] = [frame._replace(is_sound=False, salt=0) for frame in frames[:1]]
    is_good = [frame.is_sound and frame.salt == salt for frame in frames]
    commits = [place for place, frame in enumerate(frames) if frame.commits and is_good[place]]
    first_bad = [*is_good, False].index(False)
    later_pages = {frame.page for frame in frames[first_bad : max(commits, default=0)] if frame.salt == salt}
    is_broken = sum(place > first_bad for place in commits) > _TORN_COMMITS and len(later_pages) > _TORN_PAGES
    end = max((place + 1 for place in commits if is_broken or place < first_bad), default=0)
    offsets: dict[int, int | None] = {}
    for place, frame in enumerate(frames[:end]):
        if frame.salt == salt:
            # A checksum goes on from that of the frame before, and so cannot be tested if that one is lost.
            is_usable = frame.is_sound or (place > 0 and frames[place - 1].salt != salt)
            data_at = _HEADER_BYTES + (place + 1) * _FRAME.itemsize - PAGE_BYTES
            offsets[frame.page] = data_at if is_usable else None
    return Log(offsets, is_broken)


def _read_frames(path: Path) -> tuple[list[_Frame], int | None]:
    """Return a log's frames as far as the disk gives them, and the salt of its header if that is sound."""
    frames: list[_Frame] = []
    salt = None
    with suppress(OSError), path.open("rb") as file:
        header = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")
        before = np.frombuffer(header[24:], ">u4").reshape(1, 2)
        words = np.frombuffer(header[:24], np.uint32).reshape(1, -1)
        if any(header) and (_checksums(words, np.zeros_like(before)) == before).all():
            salt = int.from_bytes(header[16:24])
        while len(data := file.read(_FRAMES_AT_ONCE * _FRAME.itemsize)) >= _FRAME.itemsize:
            batch = np.frombuffer(data, _FRAME, len(data) // _FRAME.itemsize)
            # The checksum leaves out the salt and itself.
            words = np.delete(batch.view(np.uint32).reshape(len(batch), -1), slice(2, 6), axis=1)
            sums = _checksums(words, np.concatenate([before, batch["sums"][:-1]]))
            is_sound = (sums == batch["sums"]).all(axis=1) & (batch["page"] > 0)
            columns = batch["page"], batch["commits"] > 0, batch["salt"], is_sound
            frames += map(_Frame, *(column.tolist() for column in columns))
            before = batch["sums"][-1:]
    return frames, salt


def _checksums(words: NDArray[np.uint32], starts: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """Return SQLite's pair of checksums for each row of `words`, going on from the same row of `starts`."""
    first, second = starts.T.astype(np.uint32)
    for column in range(0, words.shape[1], 2):
        first += words[:, column] + second
        second += words[:, column + 1] + first
    return np.column_stack([first, second])
