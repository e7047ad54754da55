"""BOPT: conjugate gradients on the free variables, with a line search that needs no gradient."""

from lrhb._methods.bopt.solver import BOPT

__all__ = ["BOPT"]
