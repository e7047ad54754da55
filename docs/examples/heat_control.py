"""Control of a reacting rod, by a simulation that owns the loop and survives being killed.

    python heat_control.py run.lrhb

Kill it at any time and give the same command again: it goes on from its last iteration, to the same bits.

The temperature follows y_t = DIFFUSION y_xx + y - y^3 + u on 0 < x < 1 and 0 < t < 1, and is zero at the ends
and at first. The heating u(t, x), between 0 and MOST_HEAT, is to make it track a travelling hot spot.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

import lrhb

DIFFUSION = 0.02
MOST_HEAT = 8.0
PRICE = 1e-3  # of heating, against missing the target


class Rod:
    """Diffusion is implicit and the reaction explicit: M y[k+1] = y[k] + dt (y[k] - y[k]^3 + u[k])."""

    def __init__(self, steps, cells):
        self.dt, self.dx = 1 / steps, 1 / (cells + 1)
        t, x = np.meshgrid(self.dt * np.arange(1, steps + 1), self.dx * np.arange(1, cells + 1), indexing="ij")
        self.target = np.exp(-(((x - 0.2 - 0.6 * t) / 0.1) ** 2))
        ratio = DIFFUSION * self.dt / self.dx**2
        self.factor = cholesky_banded([np.full(cells, -ratio), np.full(cells, 1 + 2 * ratio)])

    def diffuse(self, values):
        return cho_solve_banded((self.factor, False), values, check_finite=False)

    def cost_and_gradient(self, heating):
        """One sweep forwards for the temperature, and one backwards for its adjoint."""
        temperatures, y = np.empty_like(heating), np.zeros(heating.shape[1])
        for k, u in enumerate(heating):
            y = temperatures[k] = self.diffuse(y + self.dt * (y - y**3 + u))
        miss, area = temperatures - self.target, self.dt * self.dx
        gradient, adjoint = PRICE * heating, np.zeros_like(y)
        for k in reversed(range(len(heating))):
            adjoint = self.diffuse(miss[k] + adjoint * (1 + self.dt * (1 - 3 * temperatures[k] ** 2)))
            gradient[k] += self.dt * adjoint
        return area * (np.sum(miss**2) + PRICE * np.sum(heating**2)) / 2, area * gradient


def main():
    parser = argparse.ArgumentParser(description="Control of a reacting rod.")
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("--steps", type=int, default=1000, help="in time")
    parser.add_argument("--cells", type=int, default=400, help="along the rod")
    arguments = parser.parse_args()

    rod = Rod(arguments.steps, arguments.cells)
    if arguments.checkpoint.exists():
        solver = lrhb.load(arguments.checkpoint)
        print(f"resumed after iteration {solver.result().nit}")
    else:
        solver = lrhb.LRHB(np.zeros_like(rod.target), bounds=(0, MOST_HEAT))

    while (request := solver.ask()) is not None:
        cost, gradient = rod.cost_and_gradient(request.x)
        if solver.tell(f=cost, g=gradient):
            solver.save(arguments.checkpoint)
            print(f"cost {cost:.10f}", flush=True)

    result = solver.result()
    print(f"{result.message}\ncost {result.fun!r} after {result.nit} iterations and {result.nfev} simulations")


if __name__ == "__main__":
    main()
