"""Find the conductivity of a plate from a few temperatures, on finer and finer meshes.

    python conductivity.py [CELLS ...]

The unknown is m = log(conductivity) at each node of a mesh that is graded towards the centre. The objective is the
misfit of the sensors plus an H1 prior, whose matrix is the preconditioner.
"""

import sys

import numpy as np
import scipy.sparse as sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import splu

import lrhb

NOISE, LIMIT = 0.003, 0.4


class Plate:
    """Finite volumes for -div(exp(m) grad u) + u = heat, with insulated sides."""

    def __init__(self, cells):
        t = np.linspace(-1, 1, cells + 1)
        self.axis = t * (0.1 + 0.9 * t**2)
        gaps = np.diff(self.axis)
        widths = (np.r_[gaps, 0] + np.r_[0, gaps]) / 2
        step, same = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(cells, cells + 1)), sparse.eye_array(t.size)
        self.edges = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)]).tocsr()
        self.openings = np.r_[np.kron(1 / gaps, widths), np.kron(widths, 1 / gaps)]
        self.mass = np.kron(widths, widths)
        self.nodes = np.stack(np.meshgrid(self.axis, self.axis, indexing="ij"), -1).reshape(-1, 2)
        self.prior = 3 * self.stiffness(self.openings) + 5 * sparse.diags_array(self.mass)
        self.heaters, self.sensors = self.patches([-0.6, 0.6]), self.patches(np.linspace(-0.7, 0.7, 5))
        truth = self.bump([-0.3, 0.1], 0.35) - self.bump([0.4, -0.3], 0.35)
        self.data = self.sensors.T @ self.simulate(truth)[2]
        self.data += NOISE * np.random.default_rng(0).standard_normal(self.data.shape)

    def bump(self, centre, width):
        return np.exp(-(((self.nodes - centre) / width) ** 2).sum(axis=1))

    def patches(self, places):
        weights = np.array([self.mass * self.bump([x, y], 0.2) for x in places for y in places]).T
        return weights / weights.sum(axis=0)

    def stiffness(self, conductances):
        return self.edges.T @ sparse.diags_array(conductances) @ self.edges

    def simulate(self, m):
        conductances = self.openings * np.exp(abs(self.edges) @ m / 2)
        factors = splu((self.stiffness(conductances) + sparse.diags_array(self.mass)).tocsc(), "MMD_AT_PLUS_A")
        return conductances, factors, factors.solve(self.heaters)

    def objective(self, m):
        """With its gradient, by the adjoint method."""
        conductances, factors, u = self.simulate(m)
        misfit = (self.sensors.T @ u - self.data) / NOISE
        adjoint = factors.solve(self.sensors @ misfit / NOISE)
        flows = conductances * ((self.edges @ u) * (self.edges @ adjoint)).sum(axis=1)
        return (np.sum(misfit**2) + m @ self.prior @ m) / 2, self.prior @ m - abs(self.edges).T @ flows / 2

    def fit(self, start=None, **options):
        start = np.zeros(self.mass.size) if start is None else start
        return lrhb.minimize(self.objective, start, jac=True, bounds=(-LIMIT, LIMIT), options=options)

    def interpolate(self, coarse, m):
        return RegularGridInterpolator((coarse.axis, coarse.axis), m.reshape(coarse.axis.size, -1))(self.nodes)


def simulations(sizes):
    """For each mesh: the variables, and the simulations of four ways to solve."""
    coarse = None
    for cells in sizes:
        plate = Plate(cells)
        start = None if coarse is None else plate.interpolate(*coarse)
        results = [
            plate.fit(),
            plate.fit(preconditioner=plate.mass),
            plate.fit(preconditioner=plate.prior),
            plate.fit(start, preconditioner=plate.prior, max_step=0.2),
        ]
        assert all(result.success and abs(result.fun / results[2].fun - 1) < 1e-5 for result in results)
        coarse = plate, results[-1].x
        yield plate.mass.size, *(result.nfev for result in results)


WAYS = ("none", "mass matrix", "prior", "prior, from the coarser mesh")

if __name__ == "__main__":
    sizes = [int(cells) for cells in sys.argv[1:]] or [16, 32, 64]
    print("variables", *WAYS, sep=" | ")
    for row in simulations(sizes):
        print(*(f"{count:{len(name)}}" for count, name in zip(row, ("variables", *WAYS), strict=True)), sep=" | ")
    plate = Plate(sizes[-1])
    plate.fit(preconditioner=plate.prior, iprint=0)
