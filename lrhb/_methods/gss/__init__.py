"""Generating set search: no derivatives, under bounds and linear constraints."""

from lrhb._methods.gss.solver import GSS

__all__ = ["GSS"]
