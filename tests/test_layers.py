"""Imports point down the layers, nothing touches another object's private members, and one part ends runs."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

from lrhb._termination import exits

PACKAGE = Path(__file__).parent.parent / "lrhb"
SOURCES = sorted(path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".pyi", ".pyx", ".pxd"))
METHODS = sorted(path.parent.name for path in PACKAGE.glob("_methods/*/__init__.py"))

LOWEST = ("_vectors", "_saving.records")
EXITS = ("_termination.exits", "_termination.scipy_exits")
MAY_IMPORT = {
    "_vectors": (),
    "_saving": ("_vectors",),
    "_parts": LOWEST,
    "_budget": LOWEST,
    "_termination": (*LOWEST, "_parts", "_budget"),
    "_methods": (*LOWEST, "_parts"),
    **{f"_methods.{name}": (*LOWEST, "_parts", "_methods.method", "_methods.descent") for name in METHODS},
    "_solver": ("_vectors", "_saving", "_parts", "_budget", "_termination", "_methods"),
    "optimize": ("_front",),
    "_link": ("_vectors", "_parts", *EXITS, "_solver.solver", "_solver.classes", "_front"),
    "_front": (
        "_vectors", "_saving", "_parts", "_budget", *EXITS, "_termination.approximations",
        "_termination.noise_probe", "_termination.gradient_check", "_termination.exact_fit",
        "_solver.solver", "_solver.exchange", "_solver.classes", "_solver.batches", "_solver.snapshot",
    ),
}  # fmt: skip


def text(path):
    return path.read_text("utf-8")


def code(path):
    """Without strings and comments."""
    return re.sub(r'""".*?"""|(?<!f)"[^"\n]*"|#[^\n]*', "", text(path), flags=re.DOTALL)


def sources_in(layer):
    found = [path for path in SOURCES if path.is_relative_to(PACKAGE / layer.replace(".", "/"))]
    assert found
    return [path for path in found if layer != "_methods" or path.parent.name == "_methods"]


def imported(path):
    for module, names in re.findall(r"^\s*from lrhb\.([\w.]+) c?import (\([^)]*\)|.*)", text(path), re.MULTILINE):
        yield from (f"{module}.{name}" for name in re.findall(r"(?<!as )\b(?!as\b)\w+", names.split("#")[0]))


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_down(layer):
    allowed = (layer, *MAY_IMPORT[layer])
    found = [(path.name, name) for path in sources_in(layer) for name in imported(path)]
    assert [(file, name) for file, name in found if not name.startswith(allowed)] == []


def test_every_folder_is_a_layer():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders == {name.split(".")[0] for name in MAY_IMPORT} | {"benchmark"}


def foreign_private_members(path):
    """Those that are reached through anything but `self`, and that the module does not itself define."""
    source = code(path) + (code(twin) if (twin := path.with_suffix(".pxd")).exists() else "")
    own = set(re.findall(r"(?:def |self\.|^ +|cdef [\w ]+ )(_[a-z]\w*)", source, re.MULTILINE))
    reached = re.findall(r"(?<!\bself)(?<!super\(\))\.(_[a-z]\w*)", re.sub(r"(?m)^\s*(from|import) .*", "", source))
    by_name = re.findall(r"""(?:get|has|set)attr\((?!self,)[^,]+, "(_[a-z]\w*)""", text(path))
    return set(reached + by_name) - own - {"_replace", "_asdict", "_fields"}


def test_no_module_touches_the_private_members_of_another():
    of_other_libraries = {"_umath_linalg", "_name", "_exit"}
    found = {path.name: foreign_private_members(path) - of_other_libraries for path in SOURCES}
    assert {name: members for name, members in found.items() if members} == {}


def test_that_check_sees_such_a_touch(tmp_path):
    (path := tmp_path / "front.py").write_text('self._own = solver._machine.x + getattr(solver, "_busy") + twin._own')
    assert foreign_private_members(path) == {"_machine", "_busy"}


def test_only_the_termination_test_names_a_success():
    definitions = text(Path(exits.__file__)).split("# Successes")[1].split("# Failures")[0]
    successes = re.findall(r"^(?:def )?(\w+)(?= =|\()", definitions, re.MULTILINE)
    assert "AT_NONSMOOTH_POINT" in successes
    names = "|".join([*(rf"exits\.{name}" for name in successes), *(status.name for status in exits.SUCCESSES)])
    others = [path for path in SOURCES if not {"_termination", "benchmark"} & set(path.relative_to(PACKAGE).parts)]
    assert [path.name for path in others if re.search(rf"\b({names}|Exit\()\b", code(path))] == []


def test_no_method_or_part_asks_for_the_preset():
    paths = [path for path in SOURCES if path.relative_to(PACKAGE).parts[0] in ("_methods", "_parts")]
    assert [path.name for path in paths if re.search(r"\.preset\b", code(path))] == ["family.py"]  # which chooses


def test_the_parts_have_no_import_cycle():
    """Imports for annotations count too."""
    name_of = {path: ".".join(path.relative_to(PACKAGE).with_suffix("").parts) for path in sources_in("_parts")}
    graph = {name: set() for name in name_of.values()}
    for path, name in name_of.items():
        graph[name] |= {module for item in imported(path) for module in (item, item.rpartition(".")[0])} - {name}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= graph.keys()


def test_each_compiled_module_has_its_stub_beside_it():
    modules = [path for path in SOURCES if path.suffix == ".pyx"]
    assert modules
    assert [path.name for path in modules if not ast.parse(text(path.with_suffix(".pyi"))).body] == []
