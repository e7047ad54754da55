"""One file of a checkpoint, which is replaced by renaming a draft, so that a whole one always exists."""

import contextlib
import errno
import hashlib
import os
import re
import stat
import sys
import time
from collections.abc import Iterator
from typing import Any

from lrhb._saving import encoding, schema
from lrhb._vectors.arrays import State

STAMP = "[0-9a-f]{16}"
DRAFT_SUFFIX = 23  # characters that a stamp and ".draft" add to a name
LONGEST_NAME = 255  # bytes, where the file system does not say
MOST_RANKS = 2**20  # a file that claims more would have us look for that many others
# Windows replaces no file that is open, and a virus scanner opens each new one. These are seconds between attempts.
PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0) if sys.platform == "win32" else ()


def read_name(path: Any, argument: str) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"{argument}={path!r:.200}: must be the name of a file")
    name = os.fsdecode(path)
    if not os.path.basename(name) or "\0" in name:
        raise ValueError(f"{argument}={name!r}: must be the name of a file")
    return name


@contextlib.contextmanager
def loading(name: str) -> Iterator[None]:
    """Whatever a file's content makes go wrong becomes a ValueError that names the file."""
    try:
        yield
    except (OSError, ImportError):
        raise
    except MemoryError as error:
        raise ValueError(f"cannot load {name!r}: its sizes need more memory than there is") from error
    except Exception as error:
        cause = error if type(error) is ValueError else f"inconsistent state: {type(error).__name__}: {error}"
        raise ValueError(f"cannot load {name!r}: {cause}") from error


def new_stamp() -> str:
    return os.urandom(8).hex()


def draft_of(name: str, stamp: str) -> str:
    return f"{_stem_of_drafts(name)}.{stamp}.draft"


def _stem_of_drafts(name: str) -> str:
    """The file's own path, or a digest of its name where a draft's name would be too long for the file system."""
    folder, base = os.path.split(path := os.path.realpath(name))
    longest = LONGEST_NAME
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            longest = os.pathconf(folder, "PC_NAME_MAX")
    if not 0 < longest < len(os.fsencode(base)) + DRAFT_SUFFIX:
        return path
    return os.path.join(folder, hashlib.sha256(os.fsencode(base)).hexdigest()[:32])


def _check_regular(name: str) -> None:
    if os.path.isdir(name):
        raise IsADirectoryError(errno.EISDIR, "A checkpoint is a file, not a folder", name)
    if os.path.exists(name) and not os.path.isfile(name):
        raise OSError(errno.EINVAL, "A checkpoint must be a regular file", name)


def write_draft(name: str, stamp: str, document: State) -> None:
    target = os.path.realpath(name)
    _check_regular(target)
    try:
        with open(draft := draft_of(name, stamp), "xb") as file:
            _copy_access(target, draft)
            encoding.write(file, document)
            file.flush()
            _sync(file.fileno())
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror or error} while saving", target) from None


def _sync(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":  # where fsync leaves the data in the drive's cache
        import fcntl

        with contextlib.suppress(OSError):  # network file systems refuse
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def _copy_access(target: str, draft: str) -> None:
    """The group comes first, since a change of it may clear bits of the mode."""
    if sys.platform == "win32":  # its only mode is read-only, and such a draft could not be removed
        return
    with contextlib.suppress(OSError):  # there is no file yet, or this file system has no modes
        before = os.stat(target)
        with contextlib.suppress(OSError):  # this user is not in that group
            os.chown(draft, -1, before.st_gid)
        os.chmod(draft, stat.S_IMODE(before.st_mode))


def replace(draft: str, target: str) -> None:
    for pause in PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    os.replace(draft, target)


def publish(name: str, stamp: str) -> None:
    target = os.path.realpath(name)
    try:
        replace(draft_of(name, stamp), target)
    except FileNotFoundError:
        if not os.path.exists(target):  # or else a simultaneous save has superseded this one
            raise
    with contextlib.suppress(OSError):  # not every system can sync a folder
        folder = os.open(os.path.dirname(target), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def remove(name: str) -> None:
    with contextlib.suppress(OSError):
        os.remove(name)


def remove_drafts(name: str) -> None:
    """Those of saves that were killed."""
    folder, base = os.path.split(_stem_of_drafts(name))
    draft = re.compile(rf"{re.escape(base)}\.{STAMP}\.draft")
    with contextlib.suppress(OSError):
        for entry in os.listdir(folder):
            if draft.fullmatch(entry):
                remove(os.path.join(folder, entry))


def read_part(name: str, rank: int | None) -> State:
    """The document that this rank saved, or for None, one that was saved without MPI."""
    _check_regular(name)
    with open(name, "rb") as file, loading(name):
        document = encoding.read(file)
        schema.check_document(document)
        ranks = document["ranks"]
        if ranks is None and rank is not None:
            raise ValueError("it was saved without MPI: load it without comm=")
        if ranks is not None:
            saved = f"it was saved by rank {ranks['rank']} of {ranks['size']}"
            if rank is None:
                raise ValueError(f"{saved}: load the set with comm=")
            if ranks["rank"] != rank or not rank < ranks["size"] <= MOST_RANKS:
                raise ValueError(f"{saved}, and stands in the place of rank {rank}")
            if not re.fullmatch(STAMP, ranks["stamp"]):
                raise ValueError("its stamp is invalid")
        return document
