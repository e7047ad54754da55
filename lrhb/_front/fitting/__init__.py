"""Nonlinear least squares and curve fitting, with SciPy's signatures, on the cubic method."""
