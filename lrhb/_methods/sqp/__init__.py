"""Sequential quadratic programming with a quasi-Newton model."""
