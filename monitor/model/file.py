"""The model file: a zip of one JSON header and raw arrays. Nothing in it is ever executed."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from monitor.errors import InputError
from monitor.events import Json
from monitor.limits import MAX_MODEL_BYTES
from monitor.model.svm import Matrix, Svm

FORMAT = "apnea-monitor model"
# Version 2 added the screening scales, and version 3 the joint scales. A feature that changes gets a new
# recipe name, and not a new version.
FORMAT_VERSION = 3
HEADER = "model.json"
OXYGEN = "oxygen"  # Names the oxygen part, where there is one, in the header and among the arrays.
ARRAYS = ("mean", "scale", "projection", "landmarks", "weights")
MAX_HEADER_BYTES = 2**16
MAX_MACHINES = 16
# The limit on any number in a file: far above what fitting gives, and far below overflow.
MAX_MAGNITUDE = 1e6

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(KeyError, TypeError, ValueError, OverflowError),
)


class _NewerFormatError(Exception):
    pass


@dataclass(frozen=True)
class Unpacked:
    """An open model file."""

    header: Json
    archive: zipfile.ZipFile

    def machines(self, n_features: int) -> tuple[Svm, ...]:
        """Read the SVMs that score the heart's features."""
        entries = self.header["machines"]
        if not 1 <= len(entries) <= MAX_MACHINES:
            raise ValueError
        return tuple(_read_svm(self.archive, index, entry, n_features) for index, entry in enumerate(entries))

    def oxygen(self, n_features: int) -> Svm:
        """Read the oxygen part's SVM."""
        return _read_svm(self.archive, OXYGEN, self.header[OXYGEN], n_features)


@contextmanager
def unpack(data: bytes, origin: str) -> Iterator[Unpacked]:
    """Open a model file's bytes for reading in a `with` block.

    `origin` names the file in errors. A missing or mistyped value that the caller meets inside the block is
    reported as a damaged file.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if max(len(data), sum(member.file_size for member in archive.infolist())) > MAX_MODEL_BYTES:
                raise InputError(f"it holds over {MAX_MODEL_BYTES // 2**20} MB")
            header = json.loads(_read_member(archive, HEADER, MAX_HEADER_BYTES))
            if header["format"] != FORMAT:
                raise ValueError
            if number(header["version"], low=1) > FORMAT_VERSION:
                raise _NewerFormatError(header["version"])
            yield Unpacked(header, archive)
    except _NewerFormatError as error:
        raise InputError(
            f"{origin} has model format {error}, and this version reads up to {FORMAT_VERSION}. "
            "Upgrade apnea-monitor."
        ) from None
    except _DAMAGE as error:
        detail = f" ({str(error).rstrip('.')})" if isinstance(error, InputError) else ""
        raise InputError(
            f"{origin} is damaged, or is not a model file{detail}. Copy it again, or train a new one."
        ) from None


def pack(
    fields: Json, machines: Sequence[Svm], version: int = FORMAT_VERSION, oxygen: Svm | None = None
) -> bytes:
    """Return the bytes of a model file with these header fields and SVMs."""

    def entry(svm: Svm) -> Json:
        return {"bias": svm.bias, "dimensions": len(svm.projection), "landmarks": len(svm.landmarks)}

    header = {"format": FORMAT, "version": version, **fields, "machines": [entry(svm) for svm in machines]}
    folders: dict[int | str, Svm] = dict(enumerate(machines))
    if oxygen:
        header[OXYGEN], folders[OXYGEN] = entry(oxygen), oxygen
    members = {HEADER: json.dumps(header, indent=1).encode()}
    for folder, svm in folders.items():
        members |= {f"{folder}/{name}.f32": getattr(svm, name).astype("<f4").tobytes() for name in ARRAYS}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            # No date, compression or platform, so equal models are equal files.
            member = zipfile.ZipInfo(name)
            member.create_system = 0
            archive.writestr(member, content)
    return packed.getvalue()


def _read_svm(archive: zipfile.ZipFile, folder: int | str, entry: Json, n_features: int) -> Svm:
    """Read one SVM's arrays from `folder` of the archive, checking their shapes and values."""

    def read(name: str, *shape: int) -> Matrix:
        content = _read_member(archive, f"{folder}/{name}.f32", 4 * math.prod(shape))
        array = np.frombuffer(content, "<f4").reshape(shape).astype(np.float32)
        if not (np.abs(array) <= MAX_MAGNITUDE).all():
            raise ValueError
        return array

    dimensions, landmarks = (int(number(entry[name], low=1)) for name in ("dimensions", "landmarks"))
    svm = Svm(
        read("mean", n_features),
        read("scale", n_features),
        read("projection", dimensions, n_features),
        read("landmarks", landmarks, dimensions),
        read("weights", landmarks),
        number(entry["bias"]),
    )
    if not (svm.scale > 0).all():
        raise ValueError
    return svm


def _read_member(archive: zipfile.ZipFile, name: str, max_bytes: int) -> bytes:
    """Return the content of one file in the zip, without unpacking more than it claims to hold.

    Raise `ValueError` if it claims over `max_bytes`, or is neither stored nor deflated.
    """
    member = archive.getinfo(name)
    if member.file_size > max_bytes or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def number(value: object, low: float = -MAX_MAGNITUDE) -> float:
    """Return a header's value as a float. Raise `ValueError` unless it is from `low` to `MAX_MAGNITUDE`."""
    if not isinstance(value, int | float) or not low <= value <= MAX_MAGNITUDE:
        raise ValueError
    return float(value)
