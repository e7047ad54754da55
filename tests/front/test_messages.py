"""What a user is told after a common mistake."""

import re

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess

import lrhb
from lrhb import Status

X0 = np.array([1.0, 2.0, 3.0])


def square(x):
    return x @ x


def nan_in_last(x):
    return np.append(2 * x[:-1], np.nan)


@pytest.mark.parametrize("method", ["lrhb", "cubic", "gss", "sqp"])
@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda x: None, "fun returned None"),
        (lambda x: (x @ x, 2 * x), "pass jac=True"),
        (lambda x: x - 1, "least_squares"),
        (lambda x: "1", "must return a real number"),
    ],
)
def test_a_wrong_return_value_is_explained(method, fun, words):
    with pytest.raises((TypeError, ValueError), match=words):
        lrhb.minimize(fun, X0, method=method)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"fun": square, "jac": lambda x: None}, "jac returned None"),
        ({"fun": lambda x: (x @ x, None), "jac": True}, "gradient"),
        ({"fun": lambda x: (2 * x, x @ x), "jac": True}, r"the order is \(f, g\)"),
        ({"fun": square, "jac": True}, "leave jac out"),
        ({"fun": square, "bounds": (np.zeros(3), np.ones(3))}, r"Bounds\(lower, upper\)"),
    ],
)
def test_a_wrong_gradient_or_bounds_argument_is_explained(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        lrhb.minimize(x0=X0, **arguments)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"fun": lambda x: np.inf}, "f(x0) is inf"),
        ({"fun": lambda x: np.nan, "method": "gss"}, "f(x0) is nan"),
        ({"jac": nan_in_last}, "jac(x0)[2] is nan"),
        ({"jac": nan_in_last, "method": "bopt"}, "jac(x0)[2] is nan"),
        ({"jac": nan_in_last, "method": "sqp"}, "jac(x0)[2] is nan"),
        ({"fun": lambda x: x @ x if abs(x[1] - 2) < 5e-15 else np.nan}, "the derivative by x[1] cannot be estimated"),
        ({"jac": lambda x: 2 * x, "hess": lambda x: np.full((3, 3), np.nan), "method": "cubic"}, "the Hessian"),
        (
            {"method": "sqp", "constraints": NonlinearConstraint(lambda x: [x[0], np.nan], 0, 9)},
            "row 1 of constraints[0] is nan",
        ),
    ],
)
def test_a_bad_start_names_what_is_not_finite(arguments, words):
    result = lrhb.minimize(**{"fun": square, "x0": X0, **arguments})
    assert result.status == Status.BAD_START
    assert words in result.message


@pytest.mark.parametrize("arguments", [{}, {"tol": 1e-6}, {"method": "gss"}, {"method": "bopt"}], ids=str)
@pytest.mark.parametrize("fun", [lambda x: 1.0, lambda x: int(x @ x > 1e30)])
def test_a_flat_objective_is_called_a_plateau(fun, arguments):
    assert "plateau" in lrhb.minimize(fun, X0, **arguments).message
    assert "plateau" not in lrhb.minimize(square, np.zeros(3), **arguments).message
    assert "plateau" not in lrhb.minimize(np.sum, X0, bounds=np.c_[X0, X0 + 1], **arguments).message


@pytest.mark.parametrize("method", ["cubic", "gss", "sqp"])
def test_the_linear_constraints_that_conflict_are_named(method):
    def message(*constraints):
        return lrhb.minimize(square, X0, method=method, bounds=(0, 1), constraints=constraints).message

    loose = LinearConstraint([1, 0, 0], ub=5)
    assert ": constraints[1] cannot be met within" in message(loose, LinearConstraint([1, 1, 1], lb=5))
    opposed = LinearConstraint([[1, -1, 0], [-1, 1, 0]], lb=0.1)
    assert "row 0 of constraints[1] and row 1 of constraints[1] cannot be met together" in message(loose, opposed)


def test_an_ignored_hessian_names_a_method_that_uses_it():
    with pytest.warns(RuntimeWarning, match="hess is ignored: method 'lrhb'.*method='cubic'"):
        lrhb.minimize(rosen, X0, jac=rosen_der, hess=rosen_hess)


def test_no_error_advises_a_method_that_would_refuse():
    with pytest.raises(ValueError, match="takes only bounds") as caught:
        lrhb.minimize(square, X0, method="lrhb", constraints=NonlinearConstraint(square, 1, 2))
    for method in re.findall(r"'(\w+)'", str(caught.value))[1:]:
        assert lrhb.minimize(square, X0, method=method, constraints=NonlinearConstraint(square, 1, 2)).success


@pytest.mark.parametrize("method", [None, "L-BFGS-B", "SLSQP"])
@pytest.mark.parametrize("options", [{}, {"maxiter": 1}, {"maxfun": 2}, {"maxtime": 0}], ids=str)
def test_no_message_says_its_verdict_twice(method, options):
    message = lrhb.minimize(rosen, X0, jac=rosen_der, method=method, options=options).message.lower()
    assert max(message.count(stem) for stem in ("converge", "stop", "limit")) == 1


def test_a_printed_result_shows_the_names_of_its_fields():
    result = lrhb.minimize(rosen, X0, jac=rosen_der)
    assert re.search(r"success +True", str(result))
    assert f"nit={result.nit}, nfev={result.nfev}" in str(result)
