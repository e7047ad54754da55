"""Optimisation under bounds and linear constraints."""
