"""The projected-search primal-dual interior method."""

from lrhb._methods.pdproj.solver import PDProj

__all__ = ["PDProj"]
