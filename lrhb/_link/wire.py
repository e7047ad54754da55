"""The messages between a linked program and this process. cython_src/link/channel.h is the other end.

A linked program keeps its copy of that code, so messages may be extended but never changed.
"""

import os
import socket
import struct
import sys
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from lrhb._vectors.arrays import Array

MOST_FIELDS = 14
GREETING = b"\nlrhb is ready\n"
HEADER = struct.Struct(f"={4 + MOST_FIELDS}q")  # the code, a handle, and the sizes of a message, output and the fields

Operation = IntEnum(
    "Operation",
    "SETULB CREATE SET_NUMBER SET_TEXT SET_VECTOR SET_LINEAR SET_NONLINEAR ASK TELL RESULT SAVE LOAD DESTROY",
)


class Code(IntEnum):
    OK = 0
    BAD_ARGUMENT = 1
    FILE_ERROR = 2
    NO_SOLVER = 3
    FAILED = 4
    RESEND = 100


class Refusal(Exception):
    """A reply with the code and the message in `args`."""


def numbers(field: bytearray) -> Array | None:
    return np.frombuffer(field) if field else None


def path_from(name: bytearray, folder: bytearray) -> str:
    """The program may have changed its working directory since it started this process."""
    return os.path.join(os.fsdecode(bytes(folder)), os.fsdecode(bytes(name)))


class Channel:
    def __init__(self, connection: socket.socket) -> None:
        self.connection, self.reader = connection, connection.makefile("rb")

    def receive(self) -> tuple[int, int, list[bytearray]]:
        """The operation, the handle and the fields. Raises EOFError once the program has ended."""
        operation, handle, _, _, *sizes = HEADER.unpack(self._read(HEADER.size))
        return operation, handle, [self._read(size) for size in sizes]

    def _read(self, size: int) -> bytearray:
        field = bytearray(size)
        if size and self.reader.readinto(field) != size:
            raise EOFError
        return field

    def reply(self, code: int, message: str, output: str, fields: Sequence[Any]) -> None:
        """Each field is bytes, a contiguous array or None."""
        texts = (text.encode(errors="replace") for text in (message, output))
        parts = [memoryview(b"" if part is None or not len(part) else part).cast("B") for part in (*texts, *fields)]
        sizes = [len(part) for part in parts] + [0] * (MOST_FIELDS - len(fields))
        parts.insert(0, memoryview(HEADER.pack(code, 0, *sizes)))
        sent = 0
        if sys.platform != "win32":
            sent = self.connection.sendmsg(parts)
        for part in parts:
            if sent < len(part):
                self.connection.sendall(part[sent:])
            sent = max(sent - len(part), 0)
