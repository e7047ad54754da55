"""Imports point down the layers, and no method imports another."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def imports(folder):
    for path in sorted((ROOT / folder).rglob("*")):
        if path.suffix in (".py", ".pyi", ".pyx", ".pxd"):
            for module in re.findall(r"^\s*(?:from|c?import) (lrhb[\w.]*)", path.read_text("utf-8"), re.MULTILINE):
                yield path.name, module


def assert_imports_only(folder, *allowed):
    found = list(imports(folder))
    assert found
    assert [(name, module) for name, module in found if not module.startswith(allowed)] == []


@pytest.mark.parametrize("folder", ["cython_src", "lrhb/_core"])
def test_parts_import_only_parts(folder):
    assert_imports_only(folder, "lrhb._core")


@pytest.mark.parametrize("method", sorted(path.parent.name for path in ROOT.glob("lrhb/_methods/*/__init__.py")))
def test_a_method_imports_only_parts_and_itself(method):
    assert_imports_only(f"lrhb/_methods/{method}", "lrhb._core", f"lrhb._methods.{method}")
