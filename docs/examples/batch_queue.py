"""A fit in which each simulation is a job of its own, and nothing runs between jobs.

    while python batch_queue.py fit.lrhb; [ $? = 3 ]; do :; done

Each job loads the solver, simulates once, tells and saves. It exits with 0 once the fit has ended, and with
MORE_TO_DO before: in a queue, that is when it submits its successor. A job that dies changes nothing, and the
next one is asked for the same point.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import lrhb

MORE_TO_DO = 3
TIMES = np.linspace(0, 4, 9)
MEASURED = 2.0 * np.exp(-0.7 * TIMES)


def simulate(parameters):
    """Stands for hours of work: the misfit of a decay, and its gradient."""
    amount, rate = parameters
    decay = np.exp(-rate * TIMES)
    miss = amount * decay - MEASURED
    return miss @ miss / 2, np.array([miss @ decay, -amount * miss @ (TIMES * decay)])


def job(checkpoint):
    solver = lrhb.load(checkpoint) if checkpoint.exists() else lrhb.LRHB([1.0, 1.0], bounds=[(0, 10), (0, 5)])

    if (request := solver.ask()) is not None:
        misfit, gradient = simulate(request.x)
        solver.tell(f=misfit, g=gradient)
        solver.save(checkpoint)

    result = solver.result()
    print(f"{result.status.name}: misfit {result.fun:.3e} at {result.x} after {result.nfev} simulations")
    return 0 if solver.ask() is None else MORE_TO_DO


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="One job of a fit.")
    parser.add_argument("checkpoint", type=Path)
    sys.exit(job(parser.parse_args().checkpoint))
