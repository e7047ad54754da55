"""Verifying a claim of convergence by measuring the curvature of f. docs/methods/verification.md has the outline."""
