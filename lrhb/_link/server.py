"""The process that a linked program starts. It answers on its standard input, a socket, until the program ends."""

import contextlib
import io
import os
import socket
import sys
import warnings
from typing import Any

from scipy.optimize import OptimizeWarning

from lrhb._link.setulb import Setulb
from lrhb._link.solvers import Solvers
from lrhb._link.wire import GREETING, Channel, Code, Operation, Refusal

CODES = ((OSError, Code.FILE_ERROR), ((ValueError, TypeError, RuntimeError, OptimizeWarning), Code.BAD_ARGUMENT))


def main() -> None:
    """Linked programs call this by its name, so it must stay."""
    connection = socket.socket(fileno=0)
    os.dup2(1, 2)  # the null device; until now errors went to the program
    _close_inherited_files()
    warnings.simplefilter("ignore")
    warnings.simplefilter("error", OptimizeWarning)  # an unknown option
    with contextlib.suppress(EOFError, ConnectionError):
        connection.sendall(GREETING)
        _serve(Channel(connection))


def _close_inherited_files() -> None:
    """The program's pipes and locks must not outlive its own use of them. Python's own files are not inheritable."""
    for descriptor in map(int, os.listdir("/dev/fd") if os.path.isdir("/dev/fd") else ()):
        with contextlib.suppress(OSError):
            if descriptor > 2 and os.get_inheritable(descriptor):
                os.close(descriptor)


def _serve(channel: Channel) -> None:
    setulb, solvers = Setulb(), Solvers()
    while True:
        operation, handle, fields = channel.receive()
        sys.stdout = output = io.StringIO()
        code, message = Code.OK, ""
        reply: tuple[Any, ...] = ()
        try:
            reply = setulb.call(fields) if operation == Operation.SETULB else solvers.call(operation, handle, fields)
        except Refusal as refusal:
            code, message = refusal.args
        except Exception as error:
            code = next((code for kinds, code in CODES if isinstance(error, kinds)), Code.FAILED)
            message = str(error) if code != Code.FAILED else f"{type(error).__name__}: {error}"
        channel.reply(code, message, output.getvalue(), reply)
