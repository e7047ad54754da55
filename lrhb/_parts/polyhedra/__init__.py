"""Polytopes and their faces: projections, quadratic programs and multipliers."""
