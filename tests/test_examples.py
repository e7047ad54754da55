"""The examples of the manual, at small sizes."""

import os
import re
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import approx_fprime
from support.processes import EXAMPLES, output, python

import lrhb
from lrhb.benchmark import torsion
from lrhb.benchmark._solvers import is_available


def test_torsion_ends_side_by_side_with_scipy():
    text = output(python(EXAMPLES / "torsion.py", 40))
    assert re.search(r"converged +True +True", text)
    ours, theirs = map(float, re.search(r"energy +(\S+) +(\S+)", text).groups())
    assert ours == pytest.approx(theirs, rel=1e-3)


def test_the_plate_has_the_right_gradient_and_its_prior_saves_simulations():
    example = runpy.run_path(EXAMPLES / "conductivity.py")
    plate = example["Plate"](6)
    assert lrhb.check_gradient(plate.objective, np.sin(np.arange(49)) / 3, jac=True).ok
    (_, plain, _, with_prior, _) = list(example["simulations"]([6, 12]))[-1]
    assert with_prior < plain


def test_the_ten_bar_truss_reaches_one_of_its_two_published_minima():
    result = runpy.run_path(EXAMPLES / "truss.py")["design"]()
    assert result.success
    assert round(result.fun, 1) in (5060.9, 5076.7)


def test_the_topology_has_the_right_gradient_and_becomes_light_and_stiff():
    example = runpy.run_path(EXAMPLES / "topology.py")
    plate = example["Plate"](8)
    assert lrhb.check_gradient(plate.simulate, np.random.default_rng(0).uniform(0.5, 1, plate.shape), jac=True).ok
    result = example["design"](plate)
    assert result.fun < 0.6
    assert plate.simulate(result.x)[0] <= 2.0001 * plate.simulate(np.ones(plate.shape))[0]


def test_the_adjoint_gradient_of_the_rod_is_right():
    rod = runpy.run_path(EXAMPLES / "heat_control.py")["Rod"](4, 5)
    heating = np.random.default_rng(0).uniform(0, 3, 20)
    expected = approx_fprime(heating, lambda u: rod.cost_and_gradient(u.reshape(4, 5))[0])
    assert rod.cost_and_gradient(heating.reshape(4, 5))[1].ravel() == pytest.approx(expected, abs=1e-7)


def test_the_control_of_the_rod_is_killed_and_resumes_to_the_same_bits(tmp_path):
    def command(name):
        return python(EXAMPLES / "heat_control.py", tmp_path / name, "--steps", 100, "--cells", 30)

    with subprocess.Popen(command("killed"), stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
    assert lrhb.load(tmp_path / "killed").ask() is not None
    resumed, whole = output(command("killed")), output(command("whole"))
    assert resumed.startswith("resumed")
    assert "Converged" in whole
    assert resumed.splitlines()[-2:] == whole.splitlines()[-2:]


def test_the_batch_queue_fits_its_data(tmp_path):
    path, example = tmp_path / "fit.lrhb", runpy.run_path(EXAMPLES / "batch_queue.py")
    for _ in range(2):
        assert subprocess.run(python(EXAMPLES / "batch_queue.py", path)).returncode == example["MORE_TO_DO"]
    while example["job"](path):
        pass
    assert lrhb.load(path).result().x == pytest.approx([2, 0.7], abs=1e-5)


def test_torsion_over_ranks_has_the_serial_energy():
    problem = torsion(15**2)
    serial = lrhb.minimize(problem.fun, problem.x0, jac=True, bounds=problem.bounds)
    text = output(python(EXAMPLES / "torsion_mpi.py", "--side", 15, ranks=2))
    assert float(re.search(r"energy (\S+)", text)[1]) == pytest.approx(serial.fun, rel=1e-9)


def test_the_column_is_designed_without_buckling():
    example = runpy.run_path(EXAMPLES / "column_design.py")
    result, problem = example["result"], example["problem"] | {"x0": example["result"].x}
    assert result.success
    assert example["buckling_load"](result.x) == pytest.approx(example["SAFETY"])
    assert scipy.optimize.minimize(example["simulate"], method="SLSQP", **problem).fun >= result.fun - 1e-6


def test_the_portfolio_keeps_its_sectors_within_their_limits():
    text = output(python(EXAMPLES / "portfolio.py", 3000))
    weights = np.array(re.findall(r"^ +\d  (\S+)", text, re.MULTILINE), float)
    assert "Converged" in text
    assert (weights.min(), weights.max()) == (0.09, 0.11)
    assert weights.sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_the_fortran_objective_has_the_same_minimum_under_both_drivers(tmp_path):
    folders = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    if not (is_available("fortran-lbfgsb") and all(shutil.which(name, path=folders) for name in ("gfortran", "meson"))):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("it needs gfortran, L-BFGS-B and the extra `fortran`")
    text = output([EXAMPLES / "fortran" / "run.sh", tmp_path], env={**os.environ, "PATH": folders})
    assert text.count("Of 3 results: 3 same.") == 2
    assert text.count("Converged: ") == 2
    assert "radius 5.419 cm, height 10.839 cm" in text  # the cube root of 500 / pi, and twice that
    relinked, in_python = (
        (tmp_path / name).read_text().replace("D", "E").split() for name in ("relinked.txt", "new.txt")
    )
    assert relinked == in_python
