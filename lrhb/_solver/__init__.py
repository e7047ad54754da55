"""The public classes, and the path of each evaluation between the caller, the method and the termination test."""
