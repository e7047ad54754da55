"""`lrhb.jax`. These need the extra `jax`."""

import functools
import gc
import os
import weakref
from typing import Any, NamedTuple

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support.driving import METHODS
from support.processes import output, python

import lrhb

jax = pytest.importorskip("jax")
jnp, odeint = jax.numpy, pytest.importorskip("jax.experimental.ode").odeint
pytestmark = pytest.mark.extras

RNG = np.random.default_rng(0)
A, Y = RNG.normal(size=(30, 7)), RNG.normal(size=30)


class Layer(NamedTuple):
    weights: Any
    bias: Any


@pytest.fixture(autouse=True)
def _doubles():
    with jax.enable_x64(True):
        yield


def start(dtype=float):
    return {"layer": Layer(jnp.zeros((2, 2), dtype), jnp.zeros(2, dtype)), "scale": jnp.ones((), dtype)}


def flat(tree):
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def misfit(tree, a=A, y=Y):
    x = flat(tree)
    return jnp.sum((a.astype(x.dtype) @ x - y.astype(x.dtype)) ** 2)


BOUNDS = {"layer": Layer(-0.05, np.array([0.1, -1])), "scale": None}, {"layer": 0.2, "scale": None}
LOWER, UPPER = np.r_[[-0.05] * 4, 0.1, -1, -np.inf], np.r_[[0.2] * 6, np.inf]
EXACT = scipy.optimize.lsq_linear(A, Y, (LOWER, UPPER), "bvls", tol=1e-14)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_solves_for_a_tree(method):
    result = lrhb.jax.minimize(misfit, start(), (A, Y), BOUNDS, method=method)
    assert result.success
    assert "No Hessian" not in result.message
    assert jax.tree.map(jnp.shape, result.x) == jax.tree.map(jnp.shape, start())
    assert_allclose(flat(result.x), EXACT.x, atol=1e-5)
    assert flat(result.active_mask).tolist() == EXACT.active_mask.tolist()
    assert method == "gss" or np.allclose(flat(result.jac), flat(jax.grad(misfit)(result.x)))
    assert "Success" in repr(result)


@pytest.mark.parametrize("has_doubles", [False, True])
@pytest.mark.parametrize("method", ["lrhb", "cubic"])
def test_single_precision_is_kept_within_the_bounds(has_doubles, method):
    seen = []

    def watched(tree):
        jax.debug.callback(seen.append, flat(tree))
        return misfit(tree)

    with jax.enable_x64(has_doubles):
        result = lrhb.jax.minimize(watched, start(jnp.float32), bounds=BOUNDS, method=method)
    points = np.array(seen, float)
    assert result.success
    assert {leaf.dtype.name for leaf in jax.tree.leaves((result.x, result.jac))} == {"float32"}
    assert_allclose(flat(result.x), EXACT.x, atol=1e-3)
    assert ((points >= LOWER) & (points <= UPPER)).all()


def test_many_variables_use_products_with_the_hessian():
    def chain(x):
        return jnp.sum(jnp.diff(x) ** 2) + (x[0] - 1) ** 2 + jnp.sum((x - 1) ** 4)

    result = lrhb.jax.minimize(chain, jnp.zeros(300), bounds=(None, 2), method="pdproj")
    assert result.nhev >= 300
    assert_allclose(result.x, 1, atol=1e-4)


def test_leaves_without_a_gradient_and_of_other_kinds():
    def fun(p, label, power):
        assert label == "text"
        gap = p["act"](p["z"][p["index"]] - (1 - 3j)) ** power
        return gap + (p["number"] - 2) ** 2 + (p["half"].astype(float) - 0.5) ** 2

    x0 = {
        "z": jnp.ones(2, complex),
        "index": jnp.array(1),
        "act": abs,
        "number": 0,
        "half": jnp.bfloat16(0),
        "no": None,
    }
    result = lrhb.jax.minimize(fun, x0, ("text", 2), (-2, None))
    x = result.x
    assert (x["index"], x["act"], x["no"], x["half"].dtype, result.jac["index"]) == (1, abs, None, jnp.bfloat16, None)
    assert_allclose([*x["z"], x["number"], float(x["half"])], [1, 1 - 2j, 2, 0.5], atol=1e-2)


def test_python_control_flow_runs_without_compiling():
    result = lrhb.jax.minimize(lambda x: (x - 1) ** 2 if x > 0 else 1 - 2 * x, -3.0)
    assert result.x == pytest.approx(1)


def test_it_is_traced_once():
    traces = []
    assert lrhb.jax.minimize(lambda tree: traces.append(1) or misfit(tree), start()).nfev > len(traces) == 1


def test_callbacks_and_exceptions_hold_trees():
    def fail(intermediate_result):
        raise KeyError(intermediate_result.x["layer"].bias.shape)

    with pytest.raises(KeyError, match=r"\(2,\)") as caught:
        lrhb.jax.minimize(misfit, start(), callback=fail)
    best, iterates = caught.value.lrhb_result, []
    assert best.fun == pytest.approx(misfit(best.x))
    assert lrhb.jax.minimize(misfit, start(), callback=iterates.append).fun == pytest.approx(misfit(iterates[-1]))


def test_a_linear_constraint_follows_the_leaves():
    result = lrhb.jax.minimize(
        lambda p: p["a"] ** 2 + p["b"] ** 2, {"b": 0.0, "a": 0.0}, constraints=LinearConstraint([1, 2], 5)
    )
    assert_allclose([result.x["a"], result.x["b"]], [1, 2], atol=1e-6)


@pytest.mark.parametrize("kind", ["object", "dict"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_constraints_are_differentiated_too(kind, dtype):
    traces = []

    def length(p, offset=0):
        traces.append(1)
        return p["a"] ** 2 + p["b"] @ p["b"] - offset

    ball = NonlinearConstraint(length, 0, 1) if kind == "object" else {"type": "eq", "fun": length, "args": [1]}
    x0 = {"a": jnp.array(0.3, dtype), "b": jnp.array([0.1, 0.2], dtype)}
    result = lrhb.jax.minimize(lambda p: 3 * p["a"] - 4 * p["b"][0] + 12 * p["b"][1], x0, constraints=ball)
    assert result.success
    assert_allclose(flat(result.x), np.array([-3, 4, -12]) / 13, atol=1e-5 if dtype == "float64" else 2e-3)
    assert len(traces) == 2  # for its values, and for its Jacobian


def test_leaves_stay_on_their_device():
    program = """if True:
        import jax, lrhb.jax
        x0 = jax.device_put(jax.numpy.zeros(2), jax.devices()[1])
        result = lrhb.jax.minimize(lambda x, c: ((x - c) ** 2).sum(), x0, x0 + 1)
        print(result.success, result.x.devices() == x0.devices())"""
    environment = {**os.environ, "XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    assert output(python("-c", program), env=environment).split() == ["True", "True"]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"bounds": ({"layer": 0}, None)}, "must be a prefix"),
        ({"x0": np.zeros(2), "bounds": [(0, 1), (0, 1)]}, r"tuple \(lower, upper\)"),
        ({"x0": np.zeros(2), "bounds": ((0, 1), (0, 1))}, "must be a prefix"),
        ({"bounds": (np.zeros(3), None)}, r"lower bound of x0\['layer'\].weights has shape \(3,\)"),
        ({"bounds": (1, 0)}, r"include \(1.0, 0.0\)"),
        ({"x0": np.zeros(3, int)}, "floating-point"),
        ({"fun": flat}, "single real number"),
        ({"fun": None}, "fun=None"),
    ],
)
def test_bad_input(arguments, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        lrhb.jax.minimize(**{"fun": misfit, "x0": start(), **arguments})


def test_it_refuses_to_be_traced():
    with pytest.raises(TypeError, match="inside jit"):
        jax.jit(lambda x: lrhb.jax.minimize(jnp.square, x).x)(1.0)


# Compiling once


@pytest.fixture
def compilations():
    found = []

    def listen(event, *_, **__):
        found.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield found
    jax.monitoring.unregister_event_duration_listener(listen)


def distance(x, centre):
    return jnp.sum((x - centre) ** 2)


@pytest.mark.parametrize("method", ["lrhb", "cubic"])
def test_a_second_call_is_not_traced(method):
    traces = []

    def counted(x, centre):
        traces.append(1)
        return distance(x, centre)

    lrhb.jax.minimize(counted, jnp.zeros(2), jnp.ones(2), method=method)
    first = len(traces)
    assert_allclose(lrhb.jax.minimize(counted, jnp.ones(2), jnp.array([2.0, 3]), method=method).x, [2, 3])
    assert len(traces) == first
    assert_allclose(lrhb.jax.minimize(counted, jnp.zeros(3), jnp.ones(3), method=method).x, 1)


def test_new_numpy_data_and_new_lambdas_are_not_compiled(compilations):
    def fit(centre):
        by_args = lrhb.jax.minimize(distance, np.zeros(4), (centre,))
        captured = lrhb.jax.minimize(lambda x: distance(x, centre), np.zeros(4))
        assert_allclose([by_args.x, captured.x], [centre, centre], atol=1e-8)

    fit(np.arange(4.0))
    assert compilations
    compilations.clear()
    fit(np.arange(4.0) ** 2)
    assert not compilations


CENTRE = 1.0


class Model:
    offset = 0.0

    def __init__(self):
        self.centre = np.ones(2)

    def loss(self, x):
        return distance(x, self.centre + self.offset + settings["shift"]) + 0 * helper()


def helper():
    return CENTRE


settings = {"shift": 0.0}


def test_whatever_the_function_reads_may_change_between_calls(monkeypatch):
    model, scale = Model(), jnp.ones(())

    def loss(x):
        return model.loss(x / scale / helper())

    def solution():
        return float(lrhb.jax.minimize(loss, jnp.zeros(2)).x[0])

    assert solution() == pytest.approx(1)
    model.centre[0] = 2
    assert solution() == pytest.approx(2)
    monkeypatch.setattr(Model, "offset", 1.0)
    assert solution() == pytest.approx(3)
    monkeypatch.setitem(settings, "shift", 1.0)
    assert solution() == pytest.approx(4)
    monkeypatch.setitem(globals(), "CENTRE", 2.0)
    assert solution() == pytest.approx(8)
    scale = jnp.array(2.0)
    assert solution() == pytest.approx(16)


def test_a_function_that_draws_numbers_is_traced_again():
    rng = np.random.default_rng(0)

    def loss(x):
        return distance(x, rng.random(2))

    found = [lrhb.jax.minimize(loss, jnp.zeros(2)).x for _ in range(2)]
    assert_allclose(found, np.random.default_rng(0).random((2, 2)), atol=1e-8)


def test_the_function_and_its_data_are_not_kept():
    data = np.ones(2)
    loss = functools.partial(distance, centre=data)
    lrhb.jax.minimize(loss, jnp.zeros(2))
    kept = weakref.ref(loss)
    del loss
    gc.collect()
    assert kept() is None


# What JAX's users pass


def test_numpy_args_keep_their_precision():
    stamps = 1.7e9 + np.arange(2.0)
    with jax.enable_x64(False):
        result = lrhb.jax.minimize(lambda x, t: distance(x, t - t[0]), jnp.full(2, 3.0), (stamps,))
    assert_allclose(result.x, [0, 1], atol=1e-5)


def test_numpy_args_become_jax_arrays_for_a_function_that_needs_them():
    assert_allclose(lrhb.jax.minimize(lambda x, c: distance(x, c.at[0].set(5)), jnp.zeros(2), np.ones(2)).x, [5, 1])


def test_a_function_without_a_hessian():
    def decayed(p):
        end = odeint(lambda y, t, k: -k * y, jnp.ones(()), jnp.array([0.0, 1.0]), p[0])[-1]
        return (end - 0.2) ** 2 + (p[1] - 1) ** 2

    result = lrhb.jax.minimize(decayed, jnp.ones(2), constraints=LinearConstraint([[1, 1]], 0, 5))
    assert_allclose(result.x, [np.log(5), 1], atol=1e-4)


def test_a_constraint_with_constants_in_single_precision():
    with jax.enable_x64(False):
        kernel = jnp.ones((1, 1, 2))
        total = NonlinearConstraint(lambda x: jax.lax.conv(x[None, None], kernel, (1,), "VALID").sum(), -1, 1)
        result = lrhb.jax.minimize(distance, jnp.zeros(2), 2.0, constraints=total)
    assert result.success
    assert_allclose(result.x, 0.5, atol=1e-3)


def test_a_bfloat16_leaf_from_the_host_is_a_variable():
    x0 = jax.device_get(jnp.zeros(2, jnp.bfloat16))
    assert lrhb.jax.minimize(distance, x0, 2.0, bounds=(x0, None)).x.tolist() == [2, 2]


# argmin


def fitted(y, bounds=BOUNDS):
    return flat(lrhb.jax.argmin(misfit, start(), (A, y), bounds))


def test_argmin_has_the_derivative_of_the_free_variables():
    expected, free = np.zeros((7, 30)), EXACT.active_mask == 0
    expected[free] = np.linalg.pinv(A[:, free])
    assert_allclose(fitted(Y), EXACT.x, atol=1e-7)
    assert_allclose(jax.jit(jax.jacrev(fitted))(Y), expected, atol=1e-9)
    assert_allclose(jax.jacfwd(fitted)(Y), expected, atol=1e-9)


def test_argmin_under_vmap():
    data = np.random.default_rng(1).normal(size=(4, 30))
    expected = [scipy.optimize.lsq_linear(A, y, (LOWER, UPPER), "bvls", tol=1e-14).x for y in data]
    assert_allclose(jax.jit(jax.vmap(fitted))(data), expected, atol=1e-6)


def test_argmin_follows_traced_bounds_and_captured_values():
    def second(bound, weight):
        x = lrhb.jax.argmin(
            lambda x: x[0] ** 2 + (x[1] - weight * x[0]) ** 2, jnp.ones(2), bounds=(bound * jnp.eye(2)[0], None)
        )
        return x[1]

    assert_allclose(jax.jit(jax.grad(second, (0, 1)))(2.0, 3.0), [3, 2])


def test_argmin_of_many_variables_and_its_second_derivative():
    def total(c):
        return lrhb.jax.argmin(lambda x, c: jnp.sum(jnp.exp(x) - c * x), jnp.zeros(600), (c,), rtol=1e-14).mean()

    assert jax.grad(jax.grad(total))(2.0) == pytest.approx(-1 / 4, rel=1e-5)  # of log c


def test_argmin_warns_of_a_failure():
    with pytest.warns(RuntimeWarning, match="Unbounded"):
        assert np.isnan(lrhb.jax.argmin(lambda x: -x, 0.0))
    with pytest.raises(ValueError, match="maxcor=0"):
        lrhb.jax.argmin(jnp.square, 1.0, maxcor=0)
