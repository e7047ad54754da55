"""The feasible sets, which share the interface `FeasibleSet`."""
