"""A design problem in which one simulation gives both the objective and the constraints."""

import numpy as np

from lrhb._vectors.arrays import Array

BAY, STIFFNESS, MOST_STRESS = 360.0, 1e4, 25.0  # inches and ksi, as in the classic ten-bar truss


class Truss:
    """The lightest cantilever of `bays` braced squares, under limits on each stress and on the tip's deflection."""

    def __init__(self, bays: int) -> None:
        joints = np.array([complex(i, j) for i in range(bays + 1) for j in (0, 1)]) * BAY
        ends = np.array(
            [(2 * i + a, 2 * i + b) for i in range(bays) for a, b in ((0, 2), (1, 3), (2, 3), (0, 3), (1, 2))]
        )
        spans = joints[ends[:, 1]] - joints[ends[:, 0]]
        self.lengths = abs(spans)
        incidence = (np.eye(joints.size)[ends[:, 1]] - np.eye(joints.size)[ends[:, 0]])[:, 2:]  # two joints are fixed
        cosines = incidence * (spans / self.lengths)[:, None]
        self.elongations = np.hstack([cosines.real, cosines.imag])
        self.load = np.append(np.zeros(2 * bays), np.tile([-400 / bays**2, 0], bays))
        self.most_deflection = bays**2 / 2
        n = self.lengths.size
        self.x0, self.bounds = np.full(n, 30.0), (np.full(n, 0.1), np.full(n, 100.0))
        self.c_bounds = np.full(n + 1, -1.0), np.ones(n + 1)

    def objective(self, areas: Array) -> tuple[float, Array]:
        return float(self.lengths @ areas / STIFFNESS), self.lengths / STIFFNESS

    def constraints(self, areas: Array) -> tuple[Array, Array]:
        """The stresses and the deflection, relative to their limits, and their Jacobian."""
        to_stress = STIFFNESS / self.lengths[:, None] * self.elongations
        outputs = np.vstack([to_stress / MOST_STRESS, np.eye(self.load.size)[-2] / self.most_deflection])
        stiffness = self.elongations.T @ (areas[:, None] * to_stress)
        solved = np.linalg.solve(stiffness, np.column_stack([self.load, self.elongations.T]))
        return outputs @ solved[:, 0], -(outputs @ solved[:, 1:]) * (to_stress @ solved[:, 0])
