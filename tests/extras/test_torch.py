"""`lrhb.torch`. These need the extra `torch`."""

import copy
import io

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import lrhb

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.extras
RUNNING = lrhb.Status.RUNNING


class Fit:
    """Least squares in a matrix and a vector."""

    def __init__(self, dtype=torch.float64):
        rng = np.random.default_rng(0)
        self.a, self.y = rng.normal(size=(40, 8)) * np.logspace(0, 1, 8), rng.normal(size=40)
        self.w, self.b = (torch.zeros(shape, dtype=dtype, requires_grad=True) for shape in ((3, 2), (2,)))
        self.params, self.seen = [self.w, self.b], []

    def flat(self):
        return torch.cat([self.w.reshape(-1), self.b])

    def x(self):
        return self.flat().detach().double().numpy()

    def loss(self):
        x = self.flat()
        return ((torch.tensor(self.a, dtype=x.dtype) @ x - torch.tensor(self.y, dtype=x.dtype)) ** 2).sum()

    def __call__(self):
        self.seen.append(self.x())
        (loss := self.loss()).backward()
        return loss


def finish(optimizer, closure):
    while optimizer.result().status == RUNNING:
        optimizer.step(closure)
    return optimizer.result()


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-5), (torch.float32, 2e-3)])
def test_groups_have_their_own_bounds_which_hold_exactly(dtype, tolerance):
    fit = Fit(dtype)
    groups = [{"params": [fit.w]}, {"params": [fit.b], "bounds": (np.array([0.1, -0.3]), None)}]
    result = finish(lrhb.torch.LRHB(groups, bounds=(-0.01, 0.03)), fit)
    lower, upper = np.r_[[-0.01] * 6, 0.1, -0.3], np.r_[[0.03] * 6, np.inf, np.inf]
    exact = scipy.optimize.lsq_linear(fit.a, fit.y, (lower, upper), "bvls", tol=1e-14)
    assert result.success
    assert_allclose(fit.x(), exact.x, atol=tolerance)
    assert result.active_mask.tolist() == exact.active_mask.tolist()
    assert ((lower <= fit.seen) & (fit.seen <= upper)).all()
    assert (result.x.tolist(), result.fun, result.nfev) == (fit.x().tolist(), fit.loss().item(), len(fit.seen))
    assert (fit.w.dtype, fit.w.shape) == (dtype, (3, 2))


def test_each_step_is_one_iteration_of_the_solver_and_rests_at_its_iterate():
    fit, twin, iterates = Fit(), Fit(), []

    def pair(x):
        twin.w, twin.b = (torch.tensor(part, requires_grad=True) for part in (x[:6], x[6:]))
        return twin().item(), torch.cat([twin.w.grad, twin.b.grad]).numpy()

    lrhb.minimize(pair, np.zeros(8), jac=True, callback=iterates.append)
    optimizer = lrhb.torch.LRHB(fit.params)
    for nit, iterate in enumerate(iterates, 1):
        loss = optimizer.step(fit)
        assert (optimizer.result().nit, fit.x().tolist()) == (nit, iterate.tolist())
        assert loss == fit.loss()
        assert torch.equal(fit.b.grad, torch.autograd.grad(fit.loss(), fit.b)[0])
    result = finish(optimizer, fit)
    assert optimizer.step(fit) == result.fun
    assert fit.x().tolist() == result.x.tolist()


def test_a_failed_search_or_an_exception_leaves_no_trial_point():
    fit, twin = Fit(), Fit()
    optimizer = lrhb.torch.LRHB(fit.params)
    optimizer.step(fit)
    before = fit.x()
    with pytest.raises(ZeroDivisionError):
        optimizer.step(lambda: 1 / 0)
    assert fit.x().tolist() == before.tolist()
    assert finish(optimizer, fit).x.tolist() == finish(lrhb.torch.LRHB(twin.params), twin).x.tolist()

    walled = Fit()
    result = finish(lrhb.torch.LRHB(walled.params), lambda: torch.tensor(np.nan) if walled.x().any() else walled())
    assert not result.success
    assert not walled.x().any()


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("steps", [0, 3])
def test_state_dict_resumes_to_the_same_bits(dtype, steps):
    fit, resumed, file = Fit(dtype), Fit(dtype), io.BytesIO()
    optimizer = lrhb.torch.LRHB(fit.params, bounds=(np.float64(-0.01), None), maxcor=4)
    for _ in range(steps):
        optimizer.step(fit)
    torch.save(optimizer.state_dict(), file)
    file.seek(0)
    loaded = lrhb.torch.LRHB(resumed.params)
    loaded.load_state_dict(torch.load(file, weights_only=True))
    copied, its_optimizer = copy.deepcopy((fit, optimizer))
    ends = [finish(*run) for run in ((optimizer, fit), (loaded, resumed), (its_optimizer, copied))]
    assert len({(end.x.tobytes(), end.nfev) for end in ends}) == 1
    assert fit.x().tolist() == resumed.x().tolist() == copied.x().tolist()


def test_a_foreign_or_damaged_state_dict_is_refused():
    fit = Fit()
    optimizer = lrhb.torch.LRHB(fit.params)
    damaged = optimizer.state_dict()
    damaged["lrhb"]["checkpoint"][100] ^= 1
    for state, complaint in [
        (torch.optim.Adam(fit.params).state_dict(), "must come from"),
        (lrhb.torch.LRHB([fit.b, fit.w]).state_dict(), r"is for .*\(2,\)"),
        (damaged, "cannot load"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            optimizer.load_state_dict(state)


def test_frozen_unused_sparse_complex_and_strided_parameters():
    frozen, unused = torch.ones(2), torch.ones(2, requires_grad=True)
    table = torch.nn.Embedding(4, 1, sparse=True, dtype=torch.float64)
    z = torch.zeros(2, dtype=torch.complex128, requires_grad=True)
    strided = torch.zeros(2, 3, dtype=torch.float64).t().requires_grad_()
    target, untouched = torch.arange(6.0).reshape(3, 2), table.weight[0].item()

    def closure():
        loss = ((table(torch.tensor([1, 3])) - frozen.sum()) ** 2).sum() + ((z - (1 - 9j)).abs() ** 2).sum()
        (loss := loss + ((strided - target) ** 2).sum()).backward()
        return loss

    assert finish(lrhb.torch.LRHB([frozen, unused, table.weight, z, strided], bounds=(-5, 9)), closure).success
    assert frozen.tolist() == unused.tolist() == [1, 1]
    assert unused.grad is None
    assert_allclose(table.weight.detach()[[0, 1, 3], 0], [untouched, 2, 2], atol=1e-4)
    assert_allclose(z.detach(), 1 - 5j, atol=1e-4)
    assert_allclose(strided.detach(), target, atol=1e-4)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision(dtype):
    x = torch.zeros(3, dtype=dtype, requires_grad=True)

    def closure():
        (loss := ((x.float() - torch.tensor([-1, 0.25, 2])) ** 2).sum()).backward()
        return loss

    finish(lrhb.torch.LRHB([x], bounds=(1e-50, 0.7)), closure)
    assert 0 < x[0].item() < x[2].item() <= 0.7
    assert_allclose(x.detach().float(), [0, 0.25, 0.7], atol=0.01)


def test_changes_between_steps_are_followed():
    fit = Fit()
    optimizer = lrhb.torch.LRHB([fit.w])
    with torch.no_grad():
        fit.w += 1
    optimizer.step(fit)
    assert fit.seen[0][0] == 1
    optimizer.param_groups[0]["bounds"] = (0, None)
    optimizer.step(fit)
    assert fit.w.min() >= 0
    optimizer.add_param_group({"params": [fit.b], "bounds": (0, None)})
    optimizer.step(fit)
    finish(optimizer, fit)
    assert_allclose(fit.x(), scipy.optimize.nnls(fit.a, fit.y)[0], atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"bounds": 3}, "bounds=3"),
        ({"bounds": [(0, 1), (0, 1)]}, r"must be \(lower, upper\)"),
        ({"bounds": ("a", None)}, "each side"),
        ({"bounds": (1, 0)}, r"parameter 0 of group 0 include \(1.0, 0.0\)"),
        ({"bounds": (torch.zeros(3, 2), None)}, r"lower bound of parameter 1 of group 0 has shape \(3, 2\)"),
        ({"maxcor": 0}, "maxcor=0"),
        ({"params": [torch.ones(2)]}, "nothing to optimise"),
    ],
)
def test_bad_arguments(arguments, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        lrhb.torch.LRHB(**{"params": Fit().params, **arguments})


def test_bad_closures():
    fit = Fit()
    for closure, complaint in [(None, "closure=None"), (lambda: None, "returned None"), (fit.loss, "backward")]:
        with pytest.raises((TypeError, RuntimeError), match=complaint):
            lrhb.torch.LRHB(fit.params).step(closure)


# As users of torch.optim.LBFGS and of Lightning drive it


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("options", [{}, {"maxiter": 3}])
def test_after_the_end_a_step_calls_the_closure_once_and_changes_nothing(dtype, options):
    fit = Fit(dtype)
    optimizer = lrhb.torch.LRHB(fit.params, **options)
    result, calls = finish(optimizer, fit), len(fit.seen)
    for _ in range(3):
        optimizer.step(fit)
    assert len(fit.seen) == calls + 3
    assert (fit.x() == result.x).all()
    assert (optimizer.result().status, optimizer.result().nfev) == (result.status, result.nfev)


@pytest.mark.parametrize("change", ["weights", "data", "bounds"])
def test_a_change_after_the_end_starts_the_run_again(change):
    fit = Fit()
    optimizer = lrhb.torch.LRHB(fit.params, max_iter=1000)
    optimizer.step(fit)
    if change == "weights":
        fit.w.data += 1
    elif change == "data":
        fit.y = fit.y + 5
    else:
        optimizer.param_groups[0]["bounds"] = (0, None)
    exact = scipy.optimize.lsq_linear(fit.a, fit.y, (0 if change == "bounds" else -np.inf, np.inf), "bvls")
    assert optimizer.step(fit).item() == pytest.approx(2 * exact.cost) == fit.loss().item()
    assert optimizer.result().success


def test_the_arguments_of_lbfgs():
    fit, twin = Fit(), Fit()
    ported = {"lr": 0.5, "history_size": 2, "line_search_fn": "strong_wolfe", "tolerance_grad": 1e-3}
    optimizer = lrhb.torch.LRHB(fit.params, max_iter=5, **ported)
    optimizer.step(fit)
    assert optimizer.result().nit == 5
    assert (finish(optimizer, fit).x == finish(lrhb.torch.LRHB(twin.params, maxcor=4, gtol=1e-3), twin).x).all()
    assert torch.optim.lr_scheduler.StepLR(optimizer, 1).get_last_lr() == [0.5]
    with pytest.raises(TypeError, match="history_size and maxcor"):
        lrhb.torch.LRHB(fit.params, history_size=2, maxcor=4)
    with pytest.raises(ValueError, match="max_iter=0"):
        lrhb.torch.LRHB(fit.params, max_iter=0)


def test_max_eval_ends_a_step():
    fit = Fit()
    optimizer = lrhb.torch.LRHB(fit.params, max_iter=100, max_eval=4)
    optimizer.step(fit)
    assert 1 <= optimizer.result().nit <= 3 < len(fit.seen)


def test_a_state_without_the_newer_settings_loads():
    fit = Fit()
    optimizer = lrhb.torch.LRHB(fit.params)
    state = optimizer.state_dict()
    state["param_groups"] = [{name: group[name] for name in ("params", "bounds")} for group in state["param_groups"]]
    optimizer.load_state_dict(state)
    assert finish(optimizer, fit).success
    assert optimizer.param_groups[0]["lr"] == 1
