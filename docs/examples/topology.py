"""Topology optimisation: the least material for a cantilever plate that must be stiff enough.

    python topology.py [ROWS]

Each square element has a density between 0 and 1. The stiffness of an element is the cube of its smoothed density,
which makes grey elements poor value (the SIMP model).
"""

import itertools
import sys

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import NonlinearConstraint
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

import lrhb

POISSON, VOID = 0.3, 1e-6  # an empty element keeps this share of the stiffness
CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])


def element_stiffness():
    """Of a bilinear square in plane stress, by Gauss's rule."""
    material = np.array([[1, POISSON, 0], [POISSON, 1, 0], [0, 0, (1 - POISSON) / 2]]) / (1 - POISSON**2)
    stiffness = np.zeros((8, 8))
    for point in itertools.product([-(3**-0.5), 3**-0.5], repeat=2):
        by_x, by_y = (CORNERS * (1 + CORNERS * point)[:, ::-1] / 4).T
        strain = np.array([np.c_[by_x, 0 * by_x], np.c_[0 * by_y, by_y], np.c_[by_y, by_x]]).reshape(3, 8)
        stiffness += strain.T @ material @ strain
    return stiffness


class Plate:
    """It is twice as long as high, held on the left, and pulled down in the middle of the right edge."""

    def __init__(self, rows):
        self.shape, self.element, self.last = (2 * rows, rows), element_stiffness(), None
        nodes = np.arange((2 * rows + 1) * (rows + 1)).reshape(-1, rows + 1)
        corners = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=-1)
        self.unknowns = (2 * corners[..., None] + [0, 1]).reshape(-1, 8)
        self.load, self.held = np.zeros(2 * nodes.size), 2 * (rows + 1)
        self.load[2 * nodes[-1, rows // 2] + 1] = -1

    def smooth(self, field):
        return gaussian_filter(field, self.shape[1] / 30)

    def simulate(self, design):
        """The compliance and its gradient. The last result is kept, since both come from one solve."""
        if self.last is None or not np.array_equal(self.last[0], design):
            density, unknowns, held = self.smooth(design).ravel(), self.unknowns, self.held
            entries = np.outer(VOID + density**3, self.element).ravel()
            stiffness = coo_array((entries, (unknowns.repeat(8, 1).ravel(), np.tile(unknowns, 8).ravel()))).tocsc()
            u = np.append(np.zeros(held), spsolve(stiffness[held:, held:], self.load[held:]))
            energies = (u[unknowns] @ self.element * u[unknowns]).sum(axis=1)
            self.last = design.copy(), self.load @ u, self.smooth((-3 * density**2 * energies).reshape(self.shape))
        return self.last[1:]


def design(plate, maxfun=100):
    solid = np.ones(plate.shape)
    most = 2 * plate.simulate(solid)[0]
    stiff = NonlinearConstraint(lambda x: plate.simulate(x)[0], -np.inf, most, jac=lambda x: plate.simulate(x)[1])
    return lrhb.minimize(
        lambda x: (x.mean(), solid / x.size),
        0.9 * solid,
        method="sqp",
        jac=True,
        bounds=(0, 1),
        constraints=stiff,
        options={"maxfun": maxfun, "history": True},
    )


if __name__ == "__main__":
    result = design(Plate(int(sys.argv[1]) if sys.argv[1:] else 40))
    print(result.message)
    print(f"{result.fun:.1%} of the material gives half the stiffness, after {result.nfev} simulations")
