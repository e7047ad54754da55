"""Elastic-plastic torsion of a square bar, with the rows of its grid split over MPI ranks.

    mpiexec -n 2 python torsion_mpi.py --side 200

No rank ever holds more than its own rows and one row of each neighbour.
"""

import argparse
import time

import numpy as np
from mpi4py import MPI
from scipy.optimize import Bounds

import lrhb

TWIST = 10.0


class Bar:
    """This rank's rows. If there are more ranks than rows, the last ranks have none."""

    def __init__(self, side, comm):
        self.comm, self.spacing = comm, 1 / (side + 1)
        rows = np.array_split(np.arange(side), comm.size)[comm.rank]
        self.above = comm.rank - 1 if rows.size and rows[0] > 0 else MPI.PROC_NULL
        self.below = comm.rank + 1 if rows.size and rows[-1] < side - 1 else MPI.PROC_NULL
        to_edge = self.spacing * np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1))
        self.limit = np.minimum.outer(to_edge[rows], to_edge)
        self.framed = np.zeros((rows.size + 2, side + 2))  # the frame is the boundary, or a neighbour's row

    def energy_and_gradient(self, stress):
        """The whole bar's energy, and this rank's slice of its gradient."""
        framed, load = self.framed, TWIST * self.spacing**2
        framed[1:-1, 1:-1] = stress
        self.comm.Sendrecv(framed[1], self.above, recvbuf=framed[-1], source=self.below)
        self.comm.Sendrecv(framed[-2], self.below, recvbuf=framed[0], source=self.above)
        gradient = 4 * stress - load
        for neighbours in (framed[:-2, 1:-1], framed[2:, 1:-1], framed[1:-1, :-2], framed[1:-1, 2:]):
            gradient -= neighbours
        return self.comm.allreduce((np.vdot(stress, gradient) - load * stress.sum()) / 2), gradient


def main():
    parser = argparse.ArgumentParser(description="Torsion of a square bar on MPI ranks.")
    parser.add_argument("--side", type=int, default=200, help="of the grid, which has side^2 variables")
    parser.add_argument("--maxiter", type=int)
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD

    bar = Bar(arguments.side, comm)
    bounds = Bounds(-bar.limit, bar.limit)
    solver = lrhb.LRHB(np.zeros_like(bar.limit), bounds=bounds, comm=comm, maxiter=arguments.maxiter)
    in_solver, began = 0.0, time.perf_counter()
    while (request := solver.ask()) is not None:
        energy, gradient = bar.energy_and_gradient(request.x)
        told = time.perf_counter()
        solver.tell(f=energy, g=gradient)
        in_solver += time.perf_counter() - told
    in_all = time.perf_counter() - began

    result = solver.result()  # x is this rank's slice; fun and the counts are the same on all
    plastic = comm.allreduce(np.count_nonzero(result.active_mask))
    if comm.rank == 0:
        print(f"{result.message}\nenergy {result.fun:.12f} with {plastic} plastic points")
        solver_ms, all_ms = 1e3 * in_solver / result.nfev, 1e3 * in_all / result.nfev
        print(f"{result.nfev} evaluations of {all_ms:.3g} ms each, {solver_ms:.3g} ms of them in the solver")


if __name__ == "__main__":
    main()
