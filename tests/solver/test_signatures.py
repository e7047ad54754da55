"""What `help`, an editor and a type checker show of the classes."""

import ast
import dataclasses
import importlib.metadata
import inspect
import math
import pydoc
from pathlib import Path

import pytest

import lrhb
from lrhb._solver import classes

every_class = pytest.mark.parametrize("kind", classes.CLASSES.values(), ids=classes.CLASSES)


def shown(kind):
    parameters = inspect.signature(kind).parameters.values()
    return {p.name: (p.annotation, p.default) for p in parameters if p.kind is p.KEYWORD_ONLY and p.name != "comm"}


@every_class
def test_the_signature_has_each_option_with_its_default(kind):
    defaults = dataclasses.asdict(classes.family_of(kind).options())
    assert {name: default for name, (_, default) in shown(kind).items()} == defaults
    assert kind([1.0], **defaults).ask().needs_f
    text = pydoc.render_doc(kind, renderer=pydoc.plaintext)
    assert "maxiter: int | float | None = None" in text.replace("'", "")  # Python 3.14 drops the quotes


@every_class
def test_the_stub_has_the_same_signature(kind):
    stub = ast.parse(Path(classes.__file__).with_suffix(".pyi").read_text("utf-8"))
    (arguments,) = (node.body[0].args for node in stub.body if getattr(node, "name", "") == kind.__name__)
    declared = {
        argument.arg: (ast.unparse(argument.annotation), eval(ast.unparse(default), {"math": math}))
        for argument, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    }
    assert [argument.arg for argument in arguments.args[1:] + arguments.kwonlyargs] == [
        *inspect.signature(kind).parameters
    ]
    declared.pop("comm", None)
    assert declared == shown(kind)
    assert arguments.kwarg is None


@every_class
def test_the_names_for_annotations(kind):
    solver = kind([1.0])
    assert isinstance(solver, lrhb.Solver)
    assert isinstance(solver.ask(), lrhb.Request)


def test_the_base_cannot_be_built():
    with pytest.raises(TypeError, match="only a base"):
        lrhb.Solver([1.0], None, {})


def test_the_version_is_that_of_the_distribution():
    assert lrhb.__version__ == importlib.metadata.version("lrhb")
