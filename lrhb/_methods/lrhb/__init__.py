"""The limited-memory reduced-Hessian method."""

from lrhb._methods.lrhb.solver import LRHB

__all__ = ["LRHB"]
