"""Cubic regularisation, for bounds and for linear and nonlinear constraints."""
