"""Step 4 of Algorithm 2.1: the point at which the minimisers of the cubic model leave a face."""

import numpy as np

from lrhb._methods.cubic.secular import Step
from lrhb._methods.cubic.subproblem import Model
from lrhb._parts.hessians.dense import two_norm as norm
from lrhb._vectors.arrays import Array

TAU_SMALL = 1e-3  # of Remark 2.1
BISECTIONS = 60  # each keeps at most 0.6 of the interval, so rho is found to rounding
MIDDLE = (0.4, 0.6)  # of the interval: any rho in here will do
LONGEST_CHORD, SHORTEST_CHORD = 1e-6, 1e-12  # of the step, whatever the unit of x does to Remark 2.1


def boundary_step(model: Model, inside: Step, outside: Step) -> Array:
    """Bisect on rho between two minimisers, and cut the last chord at the boundary (Remark 2.1).

    In the hard case the minimisers lie on a line, so the same bisection covers it.
    """
    free = model.on_face(model.face, model.origin)
    for _ in range(BISECTIONS):
        length, width = norm(inside.s), inside.rho - outside.rho
        if norm(outside.s - inside.s) <= max(
            min(TAU_SMALL * length**3, LONGEST_CHORD * length), SHORTEST_CHORD * length
        ):
            break
        y, rho = free.cubic(*(outside.rho + share * width for share in MIDDLE))
        if not (outside.rho < rho < inside.rho and np.isfinite(y).all()):
            break
        middle = Step(model.face.expand(y), rho)
        inside, outside = (middle, outside) if model.is_interior(middle.s) else (inside, middle)
    return model.closure.advance(inside.s, outside.s - inside.s, 2.0)[0]
