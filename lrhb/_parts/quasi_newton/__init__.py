"""Quasi-Newton models of the Hessian."""
