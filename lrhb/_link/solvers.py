"""What the functions of lrhb.h do."""

import secrets
import struct
import sys
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from lrhb._front.checkpoints import load
from lrhb._link.wire import Code, Operation, Refusal, numbers, path_from
from lrhb._parts.inputs import BoundArrays
from lrhb._parts.options import rules_of
from lrhb._solver.classes import CLASSES, family_of
from lrhb._solver.solver import Driver, Solver
from lrhb._vectors.arrays import Array

METHODS = ("lrhb", "bopt", "gss", "sqp")
NEEDS_F, NEEDS_G = 1, 2
HUGE = sys.float_info.max
MESSAGE_SIZE = 512
SUMMARY = struct.Struct(f"=3d3q2i{MESSAGE_SIZE}s")  # lrhb_summary

Reply = tuple[Any, ...]


class Held:
    """A solver, and until its first `tell` the `arguments` from which it can be built again with one more."""

    def __init__(self, solver: Solver, arguments: dict[str, Any] | None = None) -> None:
        self.handle, self.arguments = secrets.randbits(62), arguments
        self._take(solver)

    def _take(self, solver: Solver) -> None:
        driver = Driver(solver)
        self.solver, self.family, self.n = solver, driver.family, driver.box.space.n
        self.rows = len(driver.feasible.linear.matrix)
        self.m = np.size(getattr(driver.feasible, "low", ()))

    def sizes(self) -> Reply:
        return (struct.pack("=4q", self.handle, self.n, self.rows, self.m),)

    def change(self, name: str, value: Any) -> Reply:
        if self.arguments is None:
            raise RuntimeError(f"{name} cannot be set once the run has begun: set it before the first tell")
        self._take(type(self.solver)(**{**self.arguments, name: value}))
        self.arguments[name] = value
        return self.sizes()

    def set_option(self, name: str, value: Any) -> Reply:
        if name not in (known := sorted(rules_of(self.family.options).keys() - {"progress", "history"})):
            raise ValueError(f"{self.family.name.lower()} has no option {name!r}: its options are {', '.join(known)}")
        return self.change(name, value)

    def set_linear(self, a: Array, lower: bytearray, upper: bytearray) -> Reply:
        if not self.family.takes_constraints:
            raise ValueError(f"{self.family.name.lower()} takes only bounds: use 'sqp' or 'gss' for linear constraints")
        matrix = a.reshape(-1, self.n)
        return self.change("constraints", LinearConstraint(matrix, *_sides(lower, upper, len(matrix))))

    def set_nonlinear(self, m: int, lower: bytearray, upper: bytearray) -> Reply:
        if not self.family.is_told_constraints:
            raise ValueError(f"{self.family.name.lower()} takes no nonlinear constraints: use 'sqp'")
        return self.change("c_bounds", _sides(lower, upper, m))

    def ask(self) -> Reply:
        if (request := self.solver.ask()) is None:
            return (struct.pack("=i", 0),)
        return struct.pack("=i", NEEDS_F * request.needs_f + NEEDS_G * request.needs_g), request.x.ravel()

    def tell(self, f: Array | None, g: Array | None, c: Array | None, jc: Array | None) -> Reply:
        g = g if self.family.uses_gradient else None
        self.solver.tell(f if f is None else float(f[0]), g, None, c, jc if jc is None else jc.reshape(self.m, self.n))
        self.arguments = None
        return ()

    def result(self) -> Reply:
        result = self.solver.result()
        message = result["message"].encode()[: MESSAGE_SIZE - 1]
        counts = (int(result[name]) for name in ("nit", "nfev", "njev", "status", "success"))
        summary = SUMMARY.pack(result["fun"], result["optimality"], result.get("constr_violation", 0), *counts, message)
        return summary, result["x"].ravel(), result["jac"].ravel(), result.get("constraint_multipliers")


class Solvers:
    def __init__(self) -> None:
        self.held: dict[int, Held] = {}

    def call(self, operation: int, handle: int, fields: list[bytearray]) -> Reply:
        if operation in (Operation.CREATE, Operation.LOAD):
            new = _create(*fields[:4]) if operation == Operation.CREATE else _load(path_from(*fields[:2]))
            self.held[new.handle] = new
            return new.sizes()
        if operation == Operation.DESTROY:
            self.held.pop(handle, None)
            return ()
        if (held := self.held.get(handle)) is None:
            raise Refusal(Code.NO_SOLVER, "this solver was made in another process, or in one that has ended: load it")
        match operation:
            case Operation.ASK:
                return held.ask()
            case Operation.TELL:
                return held.tell(*map(numbers, fields[:4]))
            case Operation.RESULT:
                return held.result()
            case Operation.SET_NUMBER:
                return held.set_option(_text(fields[0]), struct.unpack("=d", fields[1])[0])
            case Operation.SET_TEXT:
                return held.set_option(_text(fields[0]), _text(fields[1]))
            case Operation.SET_VECTOR:
                return held.set_option(_text(fields[0]), numbers(fields[1]))
            case Operation.SET_LINEAR:
                return held.set_linear(np.frombuffer(fields[0]), fields[1], fields[2])
            case Operation.SET_NONLINEAR:
                return held.set_nonlinear(struct.unpack("=q", fields[0])[0], fields[1], fields[2])
            case Operation.SAVE:
                held.solver.save(path_from(*fields[:2]))
                return ()
        raise Refusal(Code.FAILED, "the program was linked against a later lrhb than the one installed: link it again")


def _text(field: bytearray) -> str:
    return field.decode(errors="replace")


def _sides(lower: bytearray, upper: bytearray, count: int) -> tuple[Array, Array]:
    """The largest double stands for infinity, which a program that traps overflows cannot easily write."""
    low, high = (
        np.frombuffer(side) if side else np.full(count, none) for side, none in ((lower, -HUGE), (upper, HUGE))
    )
    return np.where(low == -HUGE, -np.inf, low), np.where(high == HUGE, np.inf, high)


def _create(method: bytearray, x0: bytearray, lower: bytearray, upper: bytearray) -> Held:
    if (name := _text(method).lower()) not in METHODS:
        raise ValueError(f"method={_text(method)!r}: must be one of {', '.join(map(repr, METHODS))}")
    start = np.frombuffer(x0)
    arguments: dict[str, Any] = {"x0": start, "bounds": BoundArrays(*_sides(lower, upper, start.size))}
    return Held(CLASSES[name](**arguments), arguments)


def _load(path: str) -> Held:
    solver = load(path)
    if (name := family_of(type(solver)).name.lower()) not in METHODS:
        raise ValueError(f"{path!r} holds a run of {name}, but this interface takes {', '.join(METHODS)}")
    if not getattr(Driver(solver).feasible, "is_sized", True) and Driver(solver).feasible.has_nonlinear:
        raise ValueError(f"{path!r} does not say how many constraints there are: save it after its first tell")
    return Held(solver)
