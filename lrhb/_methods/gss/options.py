"""The options of generating set search."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from lrhb._parts.inputs import EPSILON
from lrhb._parts.options import FLAG, Options, Rule, number, option

XTOL = 1e-6  # f is then within about 1e-12 of its change over a unit step
JUMPS = Rule(
    "True, False or 'cautious'",
    "bool | Literal['cautious'] | None",
    lambda value: value if isinstance(value, str) and value == "cautious" else FLAG.read(value),
)


@dataclass(eq=False, frozen=True)
class GSSOptions(Options):
    """What generating set search adds.

    Attributes
    ----------
    initial_step
        The first step size, in scaled variables.
    xtol
        Stop when the step size falls below this. By default that is 1e-6, or less while f still curves
        noticeably over a step.
    model
        Fit a quadratic to the known values, try its minimiser, and try the directions in the order of its slopes.
    jump_to_face
        Try the nearest point that lies on all nearby constraints (section 5.1 of the paper). "cautious" tries it only
        after a poll has failed.
    face_first
        Search along those constraints before leaving them (5.2).
    stop_at_vertex
        Stop after four iterations without a decrease at a vertex, if f rises along every edge (5.3).
    """

    PAPER: ClassVar[Mapping[str, Any]] = {"initial_step": 2.0, "xtol": 1e-5, "model": False}

    initial_step: float = option(0.2, number(0, 1e30, strict=True))
    xtol: float | None = option(None, number(0))
    model: bool = option(True, FLAG)
    jump_to_face: bool | str = option(True, JUMPS)
    face_first: bool = option(True, FLAG)
    stop_at_vertex: bool = option(True, FLAG)

    @property
    def least_step(self) -> float:
        return max(XTOL if self.xtol is None else self.xtol, EPSILON)
