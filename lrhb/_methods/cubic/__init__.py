"""Cubic regularisation with active sets, for bounds and linear constraints."""

from lrhb._methods.cubic.solver import Cubic

__all__ = ["Cubic"]
