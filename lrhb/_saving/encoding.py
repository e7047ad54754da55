"""Plain data to bytes and back. docs/checkpoint-format.md defines the layout."""

import json
import math
import os
import struct
import zlib
from typing import Any, BinaryIO, NoReturn

import numpy as np
from numpy.typing import NDArray

from lrhb._saving import migrations
from lrhb._saving.records import RowByRow
from lrhb._vectors.arrays import State

MAGIC = b"\x89LRHB\r\n\x1a"  # as in PNG, a transfer in text mode cannot leave this intact
PREFIX = struct.Struct("<8sIIQ")  # magic, version, length of the header, length of the arrays
CHECKSUM = struct.Struct("<I")
DTYPES = ("<f8", "<f4", "<i8", "<i4", "<i2", "|i1", "<u8", "<u4", "<u2", "|u1", "|b1")
NOT_FINITE = ("nan", "inf", "-inf")


def write(file: BinaryIO, document: State) -> None:
    arrays: list[NDArray[Any] | RowByRow] = []
    header = json.dumps(_encode(document, arrays), allow_nan=False, separators=(",", ":")).encode()
    size = sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays)
    front = PREFIX.pack(MAGIC, migrations.VERSION, len(header), size) + header
    file.write(front + CHECKSUM.pack(zlib.crc32(front)))
    checksum = 0
    for array in arrays:
        for piece in array.rows() if isinstance(array, RowByRow) else [array]:
            file.write(content := _bytes_of(piece.astype(piece.dtype.newbyteorder("<"), copy=False)))
            checksum = zlib.crc32(content, checksum)
    file.write(CHECKSUM.pack(checksum))


def _encode(value: Any, arrays: list[NDArray[Any] | RowByRow]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray | RowByRow) and (dtype := value.dtype.newbyteorder("<").str) in DTYPES:
        # The order is kept because the rounding of a matrix product depends on it.
        arrays.append(value)
        order = "F" if isinstance(value, np.ndarray) and value.flags.fnc else "C"
        return {"$array": dtype, "shape": list(value.shape), "order": order}
    if isinstance(value, dict) and all(isinstance(name, str) for name in value):
        return {name: _encode(entry, arrays) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(entry, arrays) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, int | float | str):
        return value
    raise TypeError(f"{value!r:.80} is not plain data, so a checkpoint cannot hold it")


def _bytes_of(array: NDArray[Any]) -> memoryview:
    """A view, if the array is contiguous."""
    return array.ravel("A").view(np.uint8).data


def read(file: BinaryIO) -> State:
    """The document, brought up to this release's version. A ValueError says what is wrong with the file."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    prefix = file.read(PREFIX.size)
    if not MAGIC.startswith(prefix[: len(MAGIC)]):
        if MAGIC[1:5] in prefix.replace(b"\0", b""):
            raise ValueError("it was changed as if it were text: copy checkpoints in binary mode")
        raise ValueError(f"it is not an lrhb checkpoint: it begins with {prefix[: len(MAGIC)]!r}")
    if len(prefix) < PREFIX.size:
        raise ValueError(f"it is truncated: it has only {size} bytes" if size else "it is empty")
    _, version, header_size, arrays_size = PREFIX.unpack(prefix)
    migrations.check_version(version)
    expected = PREFIX.size + header_size + arrays_size + 2 * CHECKSUM.size
    if size != expected:
        fault = "truncated" if size < expected else "damaged"
        raise ValueError(f"it is {fault}: it has {size} bytes and should have {expected}")
    header = file.read(header_size)
    _verify(file, zlib.crc32(prefix + header), "header")
    decoder = _Decoder(file, arrays_size)
    try:
        document = json.loads(header.decode(), object_hook=decoder.decode, parse_constant=_refuse)
        if not isinstance(document, dict) or decoder.unread:
            raise ValueError("it does not describe the arrays that follow")
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"its header is invalid: {error}") from None
    _verify(file, decoder.checksum, "arrays")
    return migrations.upgrade(document, version)


def _verify(file: BinaryIO, checksum: int, part: str) -> None:
    if file.read(CHECKSUM.size) != CHECKSUM.pack(checksum):
        raise ValueError(f"it is damaged: the checksum of its {part} does not match")


def _refuse(entry: Any) -> NoReturn:
    raise ValueError(f"{entry!r:.120} is no valid entry")


class _Decoder:
    """Reads each array when the header mentions it, and never allocates more than the file holds."""

    def __init__(self, file: Any, unread: int) -> None:
        self.file, self.unread, self.checksum = file, unread, 0

    def decode(self, entry: State) -> Any:
        if "$array" in entry:
            return self._array(entry)
        if "$float" in entry:
            return float(entry["$float"]) if entry["$float"] in NOT_FINITE else _refuse(entry)
        return entry

    def _array(self, entry: State) -> NDArray[Any]:
        dtype, shape, order = entry["$array"], entry.get("shape"), entry.get("order")
        if not (dtype in DTYPES and order in ("C", "F") and isinstance(shape, list) and len(shape) <= 64):
            _refuse(entry)
        if not all(type(length) is int and 0 <= length < 2**63 for length in shape):
            _refuse(entry)
        self.unread -= math.prod(shape) * np.dtype(dtype).itemsize
        if self.unread < 0:
            raise ValueError(f"an array of shape {tuple(shape)} does not fit in the file")
        array = np.zeros(shape, dtype, "F" if order == "F" else "C")
        self.file.readinto(content := _bytes_of(array))
        self.checksum = zlib.crc32(content, self.checksum)
        if array.dtype == bool:
            return array.view(np.uint8).astype(bool)
        return array.astype(array.dtype.newbyteorder("="), copy=False)
