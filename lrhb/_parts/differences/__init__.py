"""Finite differences of scalar and vector functions, within the feasible set."""
