"""The `minimize` and `fmin_slsqp` of `lrhb.optimize`, which take and return what SciPy's do."""
