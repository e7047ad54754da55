"""The options of SQP."""

from dataclasses import dataclass

from lrhb._parts.options import GradientOptions


@dataclass(eq=False, frozen=True)
class SQPOptions(GradientOptions):
    """It adds none. `gtol` applies to the gradient of the Lagrangian, at a feasible point."""
