import ctypes
import os
import shutil
import subprocess
import sys

import pytest

from lrhb._link.flags import flags


def require(*programs):
    if sys.platform == "win32" or not all(map(shutil.which, programs)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"it needs {' and '.join(programs)}")


@pytest.fixture(scope="session")
def link_flags(tmp_path_factory):
    require("cc")
    return flags(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def library(link_flags, tmp_path_factory):
    """The library, made into a shared one so that Python can call it as a program would."""
    folder = tmp_path_factory.mktemp("shared")
    (folder / "all.c").write_text("void setulb_(), lrhb_create(); void *wanted[] = {setulb_, lrhb_create};")
    subprocess.run(["cc", "-shared", "-fPIC", "all.c", *link_flags, "-o", "all.so"], cwd=folder, check=True)
    loaded = ctypes.CDLL(str(folder / "all.so"))
    loaded.lrhb_error.restype = ctypes.c_char_p
    return loaded


@pytest.fixture
def program(link_flags, tmp_path):
    """Builds a source text, and gives a function that runs it without any environment."""

    def build(source, *options, compiler="cc", libraries=link_flags):
        require(compiler)
        name = "main.f90" if compiler == "gfortran" else "main.c"
        (tmp_path / name).write_text(source)
        subprocess.run([compiler, name, *options, *libraries, "-o", "main"], cwd=tmp_path, check=True)

        def run(*launcher, **environment):
            command = [*launcher, tmp_path / "main"]
            return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=50)

        return run

    return build
