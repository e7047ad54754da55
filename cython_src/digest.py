"""Writes a module with a digest of the solvers' sources, by which a checkpoint knows the release that wrote it.

    digest.py ROOT MODULE.py DEPFILE

It is the same on every machine, whatever the line endings.
"""

import hashlib
import os
import sys
from pathlib import Path

from translate import escaped

PATTERNS = ("lrhb/**/*.py", "lrhb/**/*.pyx", "lrhb/**/*.pxd", "cython_src/*.c", "cython_src/*.h")


def sources_in(root: Path) -> list[str]:
    names = (path.relative_to(root).as_posix() for pattern in PATTERNS for path in root.glob(pattern))
    return sorted(name for name in names if not name.startswith("lrhb/benchmark/"))


def digest_of(root: Path) -> str:
    contents = [(name, (root / name).read_bytes().splitlines()) for name in sources_in(root)]
    return hashlib.sha256(repr(contents).encode()).hexdigest()[:32]


def main(root: str, module: str, depfile: str) -> None:
    draft = Path(f"{module}.{os.getpid()}")  # another process may be importing the module
    draft.write_text(f'DIGEST = "{digest_of(Path(root))}"\n', encoding="ascii")
    draft.replace(module)
    sources = " ".join(escaped(Path(root, name)) for name in sources_in(Path(root)))
    Path(depfile).write_text(f"{escaped(module)}: {sources}\n", encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
