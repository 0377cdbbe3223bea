"""Records: a JSON header and named arrays, held together in one checksummed zarr chunk.

Chunks are encoded here and not through zarr, which never syncs and reads a missing chunk as its
fill value. The arrays' metadata describes the same encoding, so zarr can read them too.
"""

import contextlib
import io
import json
import os
import struct
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import Blosc
from zarr.codecs import BloscCodec, Crc32cCodec

from jdos_dask.store.files import Fence, bytes_of, patiently, write_atomically

Index = tuple[int, ...]
Record = tuple[dict[str, Any], dict[str, np.ndarray]]

_BLOSC = Blosc(cname="lz4", clevel=5, shuffle=Blosc.SHUFFLE, typesize=4)
# Blosc takes under 2 GiB at once, so a larger record is a series of frames.
_FRAME_BYTES = 2**31 - 2**20
_UNBOUNDED = 2**40
_COPIES = 2
_PARSE_RETRIES = 5


class DamagedRecord(Exception):
    """A record is missing, fails its checksum or is not the one that belongs in its place."""

    def __init__(self, shelf: str, index: Index, fault: str) -> None:
        super().__init__(shelf, index, fault)
        self.shelf, self.index, self.fault = shelf, index, fault

    def __str__(self) -> str:
        return f"run/{self.shelf}/{_chunk_name(self.index)} {self.fault}"


@dataclass(frozen=True)
class Shelf:
    """A zarr array with one record in each chunk."""

    path: Path
    run_hash: str | None
    """Stamped on every record and checked on reading; None accepts any."""
    dimensions: tuple[str, ...] = ()
    fence: Fence | None = None

    def describe(self) -> None:
        """Make the folder and the metadata that zarr needs, unless they are there and sound."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if json.loads((self.path / "zarr.json").read_bytes())["node_type"] == "array":
                return
        metadata: dict[str, Any] = {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*does not have a Zarr V3 specification")
            zarr.create_array(
                metadata,
                shape=(_UNBOUNDED,) * len(self._axes),
                chunks=(1,) * len(self._axes),
                dtype="variable_length_bytes",
                compressors=[BloscCodec(cname="lz4", shuffle="shuffle", typesize=4), Crc32cCodec()],
                chunk_key_encoding={"name": "default", "separator": "."},
                dimension_names=self._axes,
            )
        self.path.mkdir(exist_ok=True)
        self._put(self.path / "zarr.json", metadata["zarr.json"].to_bytes())

    def write(self, index: Index, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
        parts = encode({**header, "run_hash": self.run_hash, "index": index}, arrays)
        for path in reversed(self._paths(index)):  # the copy that is read first changes last
            self._put(path, *parts)

    def read(self, index: Index) -> Record:
        for path in self._paths(index):
            try:
                return self._read_copy(path, index)
            except DamagedRecord as error:
                damage = error
        raise damage

    def scrub(self, index: Index) -> list[DamagedRecord]:
        """Check a record without decoding it. Raises if it is lost; returns what was mended."""
        self._checked_bytes(self._paths(index)[0])
        return []

    def delete(self, index: Index) -> None:
        for path in self._paths(index):
            if self.fence is None:
                path.unlink(missing_ok=True)
            else:
                self.fence.delete(path)

    def indices(self) -> set[Index]:
        names = patiently(lambda: os.listdir(self.path), self.path)
        found = (_index_of(name) for name in names if name.startswith("c."))
        return {index for index in found if len(index) == len(self._axes)}

    def _put(self, path: Path, *parts: bytes) -> None:
        (write_atomically if self.fence is None else self.fence.write)(path, *parts)

    @property
    def _axes(self) -> tuple[str, ...]:
        return self.dimensions

    def _paths(self, index: Index) -> list[Path]:
        return [self.path / _chunk_name(index)]

    def _read_copy(self, path: Path, index: Index) -> Record:
        header, arrays = decode(self._checked_bytes(path))
        if header.pop("index") != list(index) or self.run_hash not in (None, header["run_hash"]):
            raise self._damage(path, "belongs to another run or place")
        return header, arrays

    def _checked_bytes(self, path: Path) -> bytes:
        if fault := chunk_fault(data := bytes_of(path)):
            raise self._damage(path, fault)
        return data or b""

    def _damage(self, path: Path, fault: str) -> DamagedRecord:
        return DamagedRecord(self.path.name, _index_of(path.name), fault)


class MirroredShelf(Shelf):
    """Holds each record twice, for records that would be dear or impossible to compute again."""

    def scrub(self, index: Index) -> list[DamagedRecord]:
        damaged = {}
        for path in self._paths(index):
            try:
                self._read_copy(path, index)
                sound = path
            except DamagedRecord as damage:
                damaged[path] = damage
        if len(damaged) == _COPIES:
            raise damaged[path]
        for path in damaged:
            self._put(path, self._checked_bytes(sound))
        return list(damaged.values())

    def indices(self) -> set[Index]:
        return {index[:-1] for index in super().indices()}

    @property
    def _axes(self) -> tuple[str, ...]:
        return (*self.dimensions, "copy")

    def _paths(self, index: Index) -> list[Path]:
        return [self.path / _chunk_name((*index, copy)) for copy in range(_COPIES)]


def _chunk_name(index: Index) -> str:
    return ".".join(["c", *map(str, index)])


def _index_of(name: str) -> Index:
    parts = name.split(".")[1:]
    return tuple(map(int, parts)) if all(part.isdecimal() for part in parts) else ()


def _checksum(data: bytes) -> bytes:
    return struct.pack("<I", google_crc32c.value(data))


def chunk_fault(data: bytes | None) -> str:
    """What is wrong with a chunk that ends in its CRC-32C, if anything."""
    if data is None:
        return "is missing"
    return "" if len(data) > 4 and _checksum(data[:-4]) == data[-4:] else "fails its checksum"


def encode(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> tuple[bytes, bytes]:
    archive = io.BytesIO()
    text = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    np.savez(archive, allow_pickle=False, _header=text, **arrays)
    # zarr's vlen-bytes codec: the number of items, then each one's length and content.
    prefix = struct.pack("<II", 1, archive.tell() % 2**32)
    payload = memoryview(prefix + archive.getbuffer())
    archive.close()
    starts = range(0, len(payload), _FRAME_BYTES)
    data = b"".join(_BLOSC.encode(payload[start : start + _FRAME_BYTES]) for start in starts)
    return data, _checksum(data)


def decode(data: bytes, without: tuple[str, ...] = ()) -> Record:
    """Arrays whose names begin like one of `without` are skipped."""
    frames, rest = [], memoryview(data)[:-4]
    while rest:
        (size,) = struct.unpack_from("<I", rest, 12)  # from Blosc's header
        frames.append(_BLOSC.decode(rest[:size]))
        rest = rest[size:]
    payload = io.BytesIO(b"".join(frames))  # which copies nothing if there is one
    del frames
    payload.seek(8)
    with np.load(payload, allow_pickle=False) as archive:
        arrays = {n: _member(archive, n) for n in archive if not n.startswith(without)}
    return json.loads(arrays.pop("_header").tobytes()), arrays


def _member(archive: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    """numpy parses a header with `ast`, which in some Pythons fails if two threads meet in it.

    See https://github.com/python/cpython/issues/106905.
    """
    for _ in range(_PARSE_RETRIES):
        with contextlib.suppress(SystemError):
            return archive[name]
    return archive[name]
