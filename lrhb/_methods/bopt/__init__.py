"""BOPT: conjugate gradients on the free variables, with a line search that needs no gradient."""
