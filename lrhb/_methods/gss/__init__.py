"""Generating set search: no derivatives, under bounds and linear constraints."""
