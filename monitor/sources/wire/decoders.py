"""Detect and decode the wire formats, in a stream of bytes or in separate messages."""

import re
from codecs import BOM_UTF8
from collections.abc import Callable
from typing import Protocol

import numpy as np

from monitor.limits import MAX_LINK_LINE_BYTES, MAX_MESSAGE_BYTES
from monitor.sources.wire.lines import LEARN_ROWS, Row, RowReader, read_row
from monitor.sources.wire.messages import (
    MAX_PACKET_BYTES,
    SYNC,
    bounded,
    read_json,
    read_packet,
    split_packets,
)
from monitor.timebase.chunk import Chunk

MIN_LIST_VALUES = 3  # Two numbers on a line are a value and its time.
PACKET_MEMORY_BYTES = 2 * MAX_PACKET_BYTES  # This soon after a packet, other bytes are damage and not text.
# Noise can hold a digit between two line ends. While the layout is being learnt, rows that are followed by
# this many bad lines are taken for such noise.
NOISE_LINES = 8
GARBAGE_BYTES = 200  # This much with nothing readable in it is more than a cut line.
# Data is garbage if more than this share is not ASCII text. Most wrong baud rates give about half or more.
GARBAGE_SHARE = 0.2

_UNKNOWN_FORMAT = "it is not numbers, JSON or packets"
_TEXT_BYTES = bytes(range(0x20, 0x7F)) + b"\t\r\n"
_SEPARATORS = re.compile(rb"[,;\s]+")
_PLAIN_NUMBERS = re.compile(rb"[-+.,;\s\deEnNaA]+")


class Decoder(Protocol):
    """Turns one device's bytes into chunks. No input makes it raise or use unbounded memory."""

    hint: str  # The likely cause, in plain words, for as long as nothing readable arrives.
    hopeless: bool  # The hint names a mistake that waiting cannot cure.

    @property
    def malformed(self) -> int:
        """A running count of the messages, lines and runs of bytes that could not be read."""

    def feed(self, data: bytes) -> list[Chunk]: ...

    def flush(self) -> list[Chunk]:
        """Stop waiting for more bytes, and return the chunks that can be decoded from those so far."""


class _Formats:
    """The base of the stream and message decoders, which reads packets and lines and counts failures."""

    def __init__(self) -> None:
        self.hint = ""
        self.hopeless = False
        self._rows = RowReader()
        self._unreadable = 0
        self._bad_lines = 0

    @property
    def malformed(self) -> int:
        return self._unreadable + self._rows.malformed

    def _refuse(self, cause: object) -> None:
        """Count one unreadable item, and set the hint to its cause."""
        self._unreadable += 1
        self.hint = f"cannot read what arrives: {cause}"

    def _read_each(self, read: Callable[[bytes], Chunk | list[Chunk]], messages: list[bytes]) -> list[Chunk]:
        """Decode each message with `read`, and count those for which it raises `ValueError`."""
        chunks: list[Chunk] = []
        for message in messages:
            try:
                found = read(message)
                chunks += found if isinstance(found, list) else [found]
            except ValueError as error:
                self._refuse(error)
        return chunks

    def _read_lines(self, lines: list[bytes]) -> list[Chunk]:
        """Decode lines of JSON or of numbers into chunks, and count the lines that are neither."""
        chunks: list[Chunk] = []
        rows: list[Row] = []
        for raw in lines:
            line = raw.removeprefix(BOM_UTF8).strip()
            if line.startswith((b"{", b"[")):
                chunks += self._read_each(read_json, [line])
            elif row := read_row(line):
                rows.append(row)
                self._bad_lines = 0
            elif line:
                self._refuse(_UNKNOWN_FORMAT)
                self._bad_lines += 1
                if self._bad_lines >= NOISE_LINES and self._rows.is_learning and len(rows) < LEARN_ROWS:
                    rows.clear()
                    self._rows.forget()
        return chunks + self._rows.feed(rows) if rows else chunks


class StreamDecoder(_Formats):
    """Decodes a serial port's bytes, in which a packet or a line can be cut anywhere.

    `garbage_hint` is the hint to give when only noise arrives.
    """

    def __init__(self, garbage_hint: str = "only garbage arrives") -> None:
        super().__init__()
        self._garbage_hint = garbage_hint
        self._packet_tail = b""
        self._line_tail = b""
        self._since_packet = PACKET_MEMORY_BYTES
        self._in_damage = False
        self._fruitless_bytes = 0
        self._binary_bytes = 0

    def feed(self, data: bytes) -> list[Chunk]:
        buffer = self._packet_tail + data
        packets, strays, self._packet_tail = split_packets(buffer)
        if packets:
            self._since_packet, self._line_tail = 0, b""
        if self._since_packet < PACKET_MEMORY_BYTES:
            # One run of damage counts once, however many reads it spans.
            self._unreadable += len(strays[1:] if self._in_damage else strays)
            if packets or strays:
                self._in_damage = not (packets and buffer.endswith(packets[-1] + self._packet_tail))
            if not packets:
                self._since_packet += sum(map(len, strays))
            chunks = self._read_each(read_packet, packets)
        else:
            chunks = self._read_text(b"".join(strays))
        self._judge(data, fruitful=bool(chunks or packets))
        return chunks

    def flush(self) -> list[Chunk]:
        return [] if self._is_garbage() else self._rows.flush()

    def _read_text(self, text: bytes) -> list[Chunk]:
        """Decode the lines that `text` completes, and keep an unfinished line for the next call."""
        *lines, self._line_tail = (self._line_tail + text).replace(b"\r", b"\n").split(b"\n")
        if len(self._line_tail) > MAX_LINK_LINE_BYTES:
            self._line_tail = b"?"  # Spoils the rest of the line, which is then counted.
        if len(self._line_tail) > GARBAGE_BYTES:
            self.hint = self.hint or "cannot read what arrives: it has no line ends"
        return self._read_lines(lines)

    def _judge(self, data: bytes, fruitful: bool) -> None:
        """Update `hint` and `hopeless` after a read, which was `fruitful` if anything in it was decoded."""
        if fruitful:
            self._fruitless_bytes = self._binary_bytes = 0
            self.hint = ""
        else:
            self._fruitless_bytes += len(data)
            self._binary_bytes += len(data.translate(None, _TEXT_BYTES))
        self.hopeless = self._is_garbage()
        if self.hopeless:
            self.hint = self._garbage_hint

    def _is_garbage(self) -> bool:
        """Tell whether the bytes since the last readable data look like those of a wrong baud rate."""
        settled_bytes = self._fruitless_bytes - len(self._packet_tail)
        if settled_bytes < GARBAGE_BYTES:
            return False
        # Read at half its baud rate, text comes out as other letters with no line ends.
        line = self._line_tail
        is_endless = (
            len(line) >= GARBAGE_BYTES and line[0] not in b"{[" and not _PLAIN_NUMBERS.fullmatch(line)
        )
        return is_endless or self._binary_bytes > GARBAGE_SHARE * self._fruitless_bytes


class MessageDecoder(_Formats):
    """Decodes MQTT messages, each of which arrives whole."""

    def feed(self, data: bytes) -> list[Chunk]:
        chunks = self._read(data)
        if chunks:
            self.hint = ""
        return chunks

    def flush(self) -> list[Chunk]:
        return self._rows.flush()

    def _read(self, data: bytes) -> list[Chunk]:
        """Decode a message as binary packets, JSON, a list of samples on one line, or lines of numbers."""
        if len(data) > MAX_MESSAGE_BYTES:
            self._refuse(f"a message is over {MAX_MESSAGE_BYTES:,} bytes")
            return []
        if SYNC in data:
            packets, strays, tail = split_packets(data)
            if strays or tail:
                self._refuse("a packet is damaged")
            return self._read_each(read_packet, packets)
        text = data.removeprefix(BOM_UTF8).strip()
        lines = text.splitlines()
        is_json_lines = len(lines) > 1 and lines[0].rstrip().endswith((b"}", b"]"))
        if text.startswith((b"{", b"[")) and not is_json_lines:
            return self._read_each(read_json, [text])
        if len(lines) == 1 and _PLAIN_NUMBERS.fullmatch(text) and len(_words(text)) >= MIN_LIST_VALUES:
            return self._rows.flush() + self._read_each(_read_list, [text])
        before = self._unreadable
        chunks = self._read_lines(lines)
        self._unreadable = min(self._unreadable, before + 1)
        return chunks


def _words(text: bytes) -> list[bytes]:
    return _SEPARATORS.split(text.rstrip(b",;"))


def _read_list(text: bytes) -> Chunk:
    """Read numbers that are separated by commas, semicolons or spaces as a chunk of samples."""
    try:
        return Chunk(bounded(np.array([float(word) for word in _words(text)])))
    except ValueError:
        raise ValueError(_UNKNOWN_FORMAT) from None
