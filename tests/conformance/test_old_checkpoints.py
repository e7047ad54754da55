"""The files that each version of the format wrote still open. As a script, it writes those of this version."""

import dataclasses
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize
from scipy.sparse import csr_array
from support.driving import METHODS, drive, new_solver
from support.problems import rosenbrock

import lrhb
from lrhb._core.migrations import VERSION

FOLDER = Path(__file__).parent.parent / "checkpoints"
PROBLEM, TELLS = rosenbrock(3, upper=0.8), 6
SPARSE = dataclasses.replace(PROBLEM, h=lambda x: csr_array(PROBLEM.h(x)))
ROW = LinearConstraint([[1, 1, 1]], ub=1)
SAMPLES = {
    **{method: (method, PROBLEM, {"history": True}) for method in METHODS},
    "lrhb-compact": ("lrhb", PROBLEM, {"storage": "compact", "maxcor": 2}),
    "lrhb-paper": ("lrhb", PROBLEM, {"storage": "implicit", "preset": "paper"}),
    "pdproj-sparse": ("pdproj", SPARSE, {}),
    "cubic-rows": ("cubic", PROBLEM, {"constraints": ROW}),
    "gss-rows": ("gss", PROBLEM, {"constraints": ROW}),
}


def minimiser(constraints=()):
    settings = {"jac": PROBLEM.g, "bounds": PROBLEM.bounds, "constraints": constraints, "tol": 1e-12}
    return minimize(PROBLEM.f, PROBLEM.x0, method="SLSQP", **settings).x


def by_differences(path, **options):
    return lrhb.minimize(PROBLEM.f, PROBLEM.x0, bounds=PROBLEM.bounds, checkpoint=path, options=options)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*/*.lrhb")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_sample_opens_whole_and_its_run_finishes(path, tmp_path):
    solver = lrhb.load(path)
    saved = solver.result()
    assert saved.status == lrhb.Status.RUNNING
    assert saved.nfev > 1
    assert saved.fun == pytest.approx(PROBLEM.f(saved.x), rel=1e-12)
    if path.stem == "minimize":
        result, options = by_differences(shutil.copy(path, tmp_path)), {}
    else:
        _, problem, options = SAMPLES[path.stem]
        drive(solver, problem)
        result = solver.result()
    assert result.success
    assert ("history" in result) == ("history" in options)
    assert_allclose(result.x, minimiser(options.get("constraints", ())), atol=1e-4)


def test_this_version_has_its_samples():
    assert {path.stem for path in (FOLDER / f"v{VERSION}").iterdir()} == {*SAMPLES, "minimize"}


if __name__ == "__main__":
    (folder := FOLDER / f"v{VERSION}").mkdir(parents=True)
    for name, (method, problem, options) in SAMPLES.items():
        drive(solver := new_solver(method, problem, **options), problem, TELLS)
        solver.save(folder / f"{name}.lrhb")
    by_differences(folder / "minimize.lrhb", maxiter=4)
