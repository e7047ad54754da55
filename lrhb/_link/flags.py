"""`lrhb flags`: a copy of the library that knows this Python, with the header and the Fortran module beside it."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from importlib import resources
from pathlib import Path

PLACEHOLDER, ROOM = b"@LRHB_COMMAND@", 16384  # as in cython_src/link/channel.c
# -E keeps another Python's variables from misleading this one, so PYTHONPATH is passed as it is now.
BOOT = "import os, sys; sys.path[:0] = sys.argv[1].split(os.pathsep)[1:]; from lrhb._link.server import main; main()"


class LinkError(Exception):
    """Why there are no flags."""


def flags(cache: Path, compiler: str | None = None) -> list[str]:
    """The module `lrhb` is compiled by this Fortran compiler; by default by $FC or gfortran, if there is one."""
    package = resources.files("lrhb._link")
    if not (package / "liblrhb.a").is_file():
        raise LinkError("this installation has no library for C and Fortran, which is not built on Windows")
    files = {name: (package / name).read_bytes() for name in ("liblrhb.a", "lrhb.h", "lrhb.f90")}
    files["liblrhb.a"] = _with_command(files["liblrhb.a"])
    command, version = _fortran(compiler)
    name = "link-" + hashlib.sha256(b"".join([*files.values(), repr(command).encode(), version])).hexdigest()[:16]
    try:
        folder = _prepared(cache, name, files, command)
    except OSError:  # a home that is read-only, as on some compute nodes
        folder = _prepared(Path(tempfile.mkdtemp(prefix="lrhb-")), name, files, command)
    return [f"-I{folder}", f"-L{folder}", *["-llrhb_fortran"] * bool(command), "-llrhb", "-pthread"]


def _with_command(library: bytes) -> bytes:
    paths = [os.path.abspath(path) for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path]
    words = sys.executable, "-E", "-P", "-c", BOOT, os.pathsep.join(["-", *paths])
    command = b"".join(os.fsencode(word) + b"\0" for word in words) + b"\0"
    if len(command) > ROOM:
        raise LinkError(f"PYTHONPATH and the path of Python take {len(command)} bytes, but must fit in {ROOM}")
    return library.replace(PLACEHOLDER.ljust(len(command), b"\0"), command)


def _fortran(given: str | None) -> tuple[list[str], bytes]:
    """The command and its version, on which the format of a module depends. Both are empty if there is none."""
    command = shlex.split(given or os.environ.get("FC") or "gfortran")
    if command and shutil.which(command[0]):
        return command, subprocess.run([*command, "--version"], capture_output=True, check=False).stdout
    if given:
        raise LinkError(f"--fc {given}: no such compiler was found")
    return [], b""


def _prepared(cache: Path, name: str, files: dict[str, bytes], compiler: list[str]) -> Path:
    """The folder appears whole, since a parallel build asks many times at once."""
    if any(character.isspace() for character in str(cache)):
        raise OSError("a shell would split the flags")
    if (folder := cache / name).is_dir():
        return folder
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as parent:
        (draft := Path(parent, name)).mkdir()
        for file, content in files.items():
            (draft / file).write_bytes(content)
        if compiler:
            _run([*compiler, "-c", "-fPIC", "lrhb.f90"], draft)
            _run([os.environ.get("AR", "ar"), "rcs", "liblrhb_fortran.a", "lrhb.o"], draft)
        try:
            draft.rename(folder)
        except OSError:
            if not folder.is_dir():
                raise
    return folder


def _run(command: list[str], folder: Path) -> None:
    try:
        subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        reason = getattr(error, "stderr", None) or error
        raise LinkError(f"the Fortran module could not be built by `{shlex.join(command)}`: {reason}") from None
