"""The limited-memory reduced-Hessian method."""
