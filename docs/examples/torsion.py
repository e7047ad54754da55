"""Elastic-plastic torsion of a square bar, solved by lrhb and then by SciPy's L-BFGS-B.

    python torsion.py [points along a side, 500 by default]

The stress potential u minimises the integral of |grad u|^2 / 2 - 10 u. The bar yields where |u| reaches
the distance to the boundary, so there is a pair of bounds at each grid point.
"""

import sys
import time

import numpy as np
import scipy.optimize
from tqdm import tqdm

import lrhb

side = int(sys.argv[1]) if len(sys.argv) > 1 else 500
spacing = 1 / (side + 1)
load = 10 * spacing**2
to_edge = spacing * np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1))
distance = np.minimum.outer(to_edge, to_edge).ravel()


def energy(x):
    """The value and the gradient, by the five-point stencil."""
    u = x.reshape(side, side)
    stress = 4 * u
    stress[1:] -= u[:-1]
    stress[:-1] -= u[1:]
    stress[:, 1:] -= u[:, :-1]
    stress[:, :-1] -= u[:, 1:]
    return x @ stress.ravel() / 2 - load * x.sum(), stress.ravel() - load


def solve(name, minimize):
    """Both solvers get the same call, and stop when the residual is a twentieth of the load."""
    in_objective = 0.0

    def timed_energy(x):
        nonlocal in_objective
        before = time.perf_counter()
        answer = energy(x)
        in_objective += time.perf_counter() - before
        return answer

    with tqdm(desc=f"{name:9}", unit=" iterations") as bar:

        def show(intermediate_result):
            bar.set_postfix_str(f"f={intermediate_result.fun:.9f}", refresh=False)
            bar.update()

        start = time.perf_counter()
        result = minimize(
            timed_energy,
            np.zeros(side * side),
            jac=True,
            bounds=scipy.optimize.Bounds(-distance, distance),
            callback=show,
            options={"gtol": load / 20, "ftol": 0},
        )
        seconds = time.perf_counter() - start
    column = {
        "": name,
        "converged": str(result.success),
        "energy": f"{result.fun:.7f}",
        "yielded points": f"{np.count_nonzero(abs(result.x) == distance):,}",
        "evaluations": str(result.nfev),
        "seconds in the solver": f"{seconds - in_objective:.2f}",
        "seconds in all": f"{seconds:.2f}",
    }
    return column, seconds


print(f"Torsion with {side * side:,} variables")
ours, our_seconds = solve("lrhb", lrhb.minimize)
theirs, their_seconds = solve("L-BFGS-B", scipy.optimize.minimize)
print()
for row in ours:
    print(f"{row:22}{ours[row]:>14}{theirs[row]:>14}")
print(f"\nL-BFGS-B took {their_seconds / our_seconds:.1f} times as long.")
