"""Test problems, and the `lrhb` command that compares solvers on them. See docs/comparing.md."""

from lrhb.benchmark._catalogue import load_problem
from lrhb.benchmark._models import deblur, torsion
from lrhb.benchmark._problem import Problem

__all__ = ["Problem", "deblur", "load_problem", "torsion"]
