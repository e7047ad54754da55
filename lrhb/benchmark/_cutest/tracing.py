"""Turn an S2MPJ element or group function into C by running it on symbols."""

from __future__ import annotations

import builtins
import itertools
import types
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

ARGUMENTS = "const double *v, const double *p, int order, double *f, double *g, double *h"

_SAME_IN_C = ("exp", "cos", "sin", "tan", "log", "log10", "sqrt", "cosh", "sinh", "tanh", "sign")
_C_NAMES = {"arctan": "atan", "arccos": "acos", "arcsin": "asin", "absolute": "fabs", "arctan2": "atan2"}
_ARITHMETIC = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "truediv": "{} / {}",
    "pow": "pow({}, {})",
}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}


class _Path:
    """One straight run through a function; `choices` fixes its first branches."""

    def __init__(self, choices: list[bool]) -> None:
        self.choices, self.taken = choices, 0
        self.lines: list[str] = []

    def let(self, text: str) -> _Symbol:
        name = f"t{len(self.lines)}"
        self.lines.append(f"const double {name} = {text};")
        return _Symbol(self, name)

    def branch(self, condition: str) -> bool:
        if self.taken == len(self.choices):
            self.choices.append(True)
        choice = self.choices[self.taken]
        self.taken += 1
        self.lines.append(f"if ({'!' if choice else ''}({condition})) break;")
        return choice


def _c(value: Any) -> str:
    return value.name if isinstance(value, _Symbol) else f"({float(value)!r})"


class _Symbol:
    """A number that writes down what is done to it."""

    def __init__(self, path: _Path, name: str) -> None:
        self.path, self.name = path, name

    def __neg__(self) -> _Symbol:
        return self.path.let(f"-{self.name}")

    def __pos__(self) -> _Symbol:
        return self


def _arithmetic(template: str, swap: bool) -> Callable[[_Symbol, Any], Any]:
    def method(self: _Symbol, other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.ndim:
            return NotImplemented
        a, b = (other, self) if swap else (self, other)
        return self.path.let(template.format(_c(a), _c(b)))

    return method


for _name, _text in _ARITHMETIC.items():
    setattr(_Symbol, f"__{_name}__", _arithmetic(_text, False))
    setattr(_Symbol, f"__r{_name}__", _arithmetic(_text, True))
for _name, _op in _COMPARISONS.items():
    setattr(_Symbol, f"__{_name}__", lambda a, b, op=_op: a.path.branch(f"{a.name} {op} {_c(b)}"))


def _math(name: str) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        symbol = next((a for a in args if isinstance(a, _Symbol)), None)
        if symbol is None:
            return getattr(np, name)(*args)
        return symbol.path.let(f"{_C_NAMES.get(name, name)}({', '.join(map(_c, args))})")

    return call


_NUMPY = types.SimpleNamespace(
    zeros=lambda shape: np.full(shape, 0.0, dtype=object), **{f: _math(f) for f in (*_SAME_IN_C, *_C_NAMES)}
)


def to_c(problem: Any, name: str, arity: int, n_params: int, is_group: bool) -> str:
    """C for `name(v, p, order, f, g, h)`: value, gradient and dense Hessian at v."""
    function = getattr(problem, name)
    scope = dict(function.__globals__, np=_NUMPY, to_scalar=lambda v: np.ravel(v)[0])
    scope["__builtins__"] = dict(vars(builtins), __import__=lambda *a, **k: _NUMPY)
    traced = types.FunctionType(function.__code__, scope)
    blocks: list[str] = []
    choices: list[bool] = []
    while True:  # over all paths through the branches, depth first
        path = _Path(choices)
        v = np.array([[_Symbol(path, f"v[{i}]")] for i in range(arity)], dtype=object)
        params = [[_Symbol(path, f"p[{i}]") for i in range(n_params)]]
        with mock.patch.object(problem, "grpar" if is_group else "elpar", params, create=True):
            f, g, h = traced(problem, 3, v[0, 0] if is_group else v, 0)
        path.lines.append(f"*f = {_c(np.ravel(f)[0])};")
        path.lines += [f"g[{i}] = {_c(e)};" for i, e in enumerate(np.ravel(g))]
        path.lines += ["if (order > 1) {", *(f"h[{i}] = {_c(e)};" for i, e in enumerate(np.ravel(h))), "}"]
        blocks.append("do {\n" + "\n".join(path.lines) + "\nreturn;\n} while (0);")
        choices = list(itertools.dropwhile(lambda c: not c, reversed(choices)))[::-1]
        if not choices:
            break
        choices[-1] = False
    return f"static inline void {name}({ARGUMENTS}) {{\n" + "\n".join(blocks) + "\n*f = NAN;\n}\n"
