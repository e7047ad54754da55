"""Finding points that satisfy the nonlinear constraints, without calling the objective."""
