"""Size the bars of the classic ten-bar truss, in a loop that the program keeps.

    python truss.py

One solve of the structure gives the stresses and the deflections, so SQP asks for them together with the weight.
"""

import numpy as np

import lrhb

JOINTS = 360.0 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])  # inches; the last two are on the wall
BARS = np.array([(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)])
LOAD = np.array([0, 0, 0, -100, 0, 0, 0, -100])  # kips, on the two free joints at the bottom
MODULUS, DENSITY = 1e4, 0.1  # ksi, and pounds a cubic inch
LIMITS = np.append(np.full(10, 25.0), np.full(8, 2.0))  # on the stresses and on the displacements

SPANS = JOINTS[BARS[:, 1]] - JOINTS[BARS[:, 0]]
LENGTHS = np.linalg.norm(SPANS, axis=1)
INCIDENCE = np.eye(6)[BARS[:, 1]] - np.eye(6)[BARS[:, 0]]
STRETCH = (INCIDENCE[:, :4, None] * SPANS[:, None]).reshape(10, 8) / LENGTHS[:, None]  # of each bar, by displacement
TO_STRESS = MODULUS / LENGTHS[:, None] * STRETCH


def simulate(areas):
    """The stresses and displacements, and their derivatives by the areas."""
    stiffness = STRETCH.T @ (areas[:, None] * TO_STRESS)
    displacements = np.linalg.solve(stiffness, LOAD)
    stresses = TO_STRESS @ displacements
    rates = np.linalg.solve(stiffness, -STRETCH.T * stresses)
    return np.append(stresses, displacements), np.vstack([TO_STRESS @ rates, rates])


def design():
    solver = lrhb.SQP(np.full(10, 10.0), bounds=(0.1, None), c_bounds=(-LIMITS, LIMITS), history=True)
    while (request := solver.ask()) is not None:
        responses, jacobian = simulate(request.x)
        solver.tell(f=DENSITY * LENGTHS @ request.x, g=DENSITY * LENGTHS, c=responses, jc=jacobian)
    return solver.result()


if __name__ == "__main__":
    result = design()
    print(result.message)
    print(f"{result.fun:.2f} pounds after {result.nfev} simulations; areas {result.x.round(2)}")
