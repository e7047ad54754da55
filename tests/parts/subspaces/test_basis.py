"""The factors B = ZT and R'R = Z'HZ after random sequences of updates, against dense algebra."""

import functools

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds
from support.paths import vector

from lrhb._parts.point import Point
from lrhb._parts.quasi_newton.reduced import CholeskyFactor, SecantPairs
from lrhb._parts.searches.path import Path
from lrhb._parts.sets.box import Box
from lrhb._parts.subspaces.storage import ExplicitBasis, ImplicitBasis
from lrhb._vectors.space import Space

both_modes = pytest.mark.parametrize("mode", [ImplicitBasis, ExplicitBasis])


def projector(columns):
    z = scipy.linalg.orth(columns, rcond=1e-9) if columns.size else columns
    return z @ z.T


def bfgs(hessian, s, y):
    hs = hessian @ s
    return hessian - np.outer(hs, hs) / (s @ hs) + np.outer(y, y) / (s @ y)


class Walk:
    """Takes a basis through random working sets, with the gradients of a convex quadratic on the free set."""

    def __init__(self, mode, n, memory, seed, turnover, pairs=False):
        self.rng, self.n, self.turnover = np.random.default_rng(seed), n, turnover
        self.space = space = Space(n)
        box = Box(space, (n,), Bounds(np.zeros(n), np.full(n, np.inf)))
        self.curvature = SecantPairs(memory, space.isa, memory) if pairs else CholeskyFactor(memory, space.isa, False)
        self.basis = mode(box, memory, self.curvature)
        self.basis.clear(2.0)
        self.path, self.trial = Path(space, box.lower, box.upper, space.vector()), Point(space, box.lower)
        self.curvatures = self.rng.uniform(1, 5, n)
        self.free = self.rng.random(n) < 0.7
        self.point = self.previous = self.random_point()

    def random_point(self):
        self.free = self.free ^ (self.rng.random(self.n) < self.turnover)
        self.free[0] = True
        point = Point(self.space, np.empty(self.n))
        point.x[...] = self.free * self.rng.uniform(1, 9, self.n)
        point.g[...] = np.where(self.free, self.curvatures * (point.x - 5), self.rng.uniform(0.1, 1, self.n))
        return point

    def move(self, **scaling):
        self.previous, self.point = self.point, self.random_point()
        self.s, self.y = (
            self.free * (a - b) for a, b in [(self.point.x, self.previous.x), (self.point.g, self.previous.g)]
        )
        self.point.sy = self.point.sds = self.point.yhy = 50.0 * self.n
        self.basis.move(self.point, self.previous, **scaling)

    def finish_iteration(self):
        self.basis.offer_gradient(self.point)
        self.basis.update(self.point, self.previous)
        self.basis.drop_oldest()
        self.slope = self.basis.direction(self.point, self.path, self.trial)
        return self.path.direction.copy()

    def z(self):
        return self.basis.z() * self.free[:, None]

    def hessian(self):
        """(2.6), from the basis and R."""
        z, rank, stride = self.z(), self.basis.rank, self.basis.stride
        r = self.curvature.numbers.reshape(stride, stride)[:rank, :rank]
        assert not np.tril(r, -1).any()
        return z @ r.T @ r @ z.T + self.curvature.sigma * (np.eye(self.n) - z @ z.T)


def follow_dense_algebra(mode, n, memory, seed, turnover, iterations):
    """Dense B and H go through the same iterations, by their definitions."""
    walk = Walk(mode, n, memory, seed, turnover)
    basis, identity = walk.basis, np.eye(n)
    b, hessian = np.zeros((n, 0)), 2 * identity

    def restricted(matrix, columns):
        onto = projector(columns * walk.free[:, None])
        return onto @ matrix @ onto + 2 * (identity - onto)

    for _ in range(iterations):
        walk.move()
        g = walk.free * walk.point.g
        kept = []
        for column in b.T:  # rank loss takes the newer of dependent columns
            if np.linalg.matrix_rank(np.array([*kept, column]) * walk.free, tol=1e-7) > len(kept):
                kept.append(column)
        b = np.array(kept).reshape(-1, n).T
        hessian = restricted(hessian, b)
        assert_allclose(walk.hessian(), hessian, atol=1e-6)

        accepted = b.shape[1] < walk.free.sum()
        b = np.c_[b, walk.point.g / np.linalg.norm(g)] if accepted else b
        onto = projector(b * walk.free[:, None])
        if walk.s @ onto @ walk.y > 0:
            hessian = bfgs(hessian, onto @ walk.s, onto @ walk.y)
        b = b[:, -memory:]
        hessian = restricted(hessian, b)
        p = -np.linalg.solve(hessian, projector(b * walk.free[:, None]) @ g)
        if accepted:
            b[:, -1] = p / np.linalg.norm(p)

        assert_allclose(walk.finish_iteration(), p, atol=1e-6 * abs(p).max())
        assert walk.slope == pytest.approx(g @ p, rel=1e-6)
        assert_allclose(walk.trial.x, np.maximum(walk.point.x + walk.path.direction, 0), atol=1e-13)
        assert basis.rank == b.shape[1]
        assert not np.tril(basis.t(), -1).any()
        assert_allclose(walk.z().T @ walk.z(), np.eye(basis.rank), atol=1e-7)
        assert_allclose(basis.z() @ basis.t(), b, atol=1e-6)
        assert_allclose(walk.hessian(), hessian, atol=1e-6)


@both_modes
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(30, 60), st.integers(1, 9), st.integers(0, 99), st.sampled_from([0, 0.03, 0.3]))
def test_factors_follow_dense_algebra(mode, n, memory, seed, turnover):
    follow_dense_algebra(mode, n, memory, seed, turnover, 14)


@both_modes
@pytest.mark.parametrize("seed", range(8))
def test_factors_survive_loss_of_rank(mode, seed):
    follow_dense_algebra(mode, 6, 6, seed, 0.3, 12)


@both_modes
@pytest.mark.usefixtures("isa")
def test_factors_over_two_row_blocks(mode):
    follow_dense_algebra(mode, 270, 5, 0, 0.4, 7)


@both_modes
def test_factors_over_long_row_blocks(mode):
    walk = Walk(mode, 131_101, 4, 0, 0.1)
    for _ in range(6):
        walk.move()
        p, z = walk.finish_iteration(), walk.z()
        rank, stride = walk.basis.rank, walk.basis.stride
        r = walk.curvature.numbers.reshape(stride, stride)[:rank, :rank]
        assert_allclose(z.T @ z, np.eye(rank), atol=1e-8)
        assert_allclose(p, -z @ np.linalg.solve(r.T @ r, z.T @ walk.point.g), atol=1e-8)


@both_modes
@pytest.mark.usefixtures("isa")
def test_rescaling_keeps_the_span_and_makes_z_orthonormal_in_the_diagonal(mode):
    walk = Walk(mode, 300, 10, 1, 0.05, pairs=True)
    diagonal = vector(walk.space, 1)
    for k in range(14):
        before, columns, metric = diagonal.copy(), walk.basis.z(), abs(walk.basis.metric)
        walk.move(diagonal=diagonal, rescale=k % 3 == 0)
        sy = walk.point.sy
        assert_allclose(diagonal, before - (before * walk.s) ** 2 / sy + walk.y**2 / sy)
        assert_allclose(abs(walk.basis.metric), diagonal if k % 3 == 0 else metric)
        assert_allclose(projector(walk.z()), projector(columns * walk.free[:, None]), atol=1e-8)
        walk.finish_iteration()
        z = walk.z()
        assert_allclose(z.T @ (walk.basis.metric[:, None] * z), np.eye(walk.basis.rank), atol=1e-8)


@pytest.mark.parametrize("pairs", [False, True])
@pytest.mark.parametrize("n", [40, 40_000])
def test_the_modes_agree(pairs, n):
    implicit, explicit = (Walk(mode, n, 6, 2, 0.1, pairs) for mode in (ImplicitBasis, ExplicitBasis))
    for _ in range(15):
        implicit.move()
        explicit.move()
        assert_allclose(implicit.finish_iteration(), explicit.finish_iteration(), atol=1e-8)


@both_modes
@pytest.mark.usefixtures("isa")
def test_pairs_give_the_bfgs_matrix_of_the_current_sigma(mode):
    walk = Walk(mode, 12, 12, 3, 0, pairs=True)
    walk.curvatures = np.geomspace(1, 30, 12)
    for _ in range(20):
        walk.move()
        walk.finish_iteration()
        rank, pairs = walk.basis.rank, walk.curvature
        steps, changes = pairs.numbers.reshape(2, 12, -1)[:, :, :rank]
        dense = pairs.sigma * np.eye(rank)
        for age in reversed(range(pairs.count)):
            dense = bfgs(dense, steps[(pairs.newest - age) % 12], changes[(pairs.newest - age) % 12])
        assert_allclose(pairs.inverse() @ dense, np.eye(rank), atol=1e-8)
    # The newest pair is (s, y), less what makes it conjugate to the one before.
    both, z = [pairs.newest, (pairs.newest - 1) % 12], walk.z()
    assert_allclose(projector(steps[both].T) @ z.T @ walk.s, z.T @ walk.s, atol=1e-8)
    assert_allclose(projector(changes[both].T) @ z.T @ walk.y, z.T @ walk.y, atol=1e-8)
    assert_allclose(steps[both] @ changes[both].T, np.eye(2), atol=1e-8)


@both_modes
def test_a_gradient_in_the_range_is_rejected(mode):
    walk = Walk(mode, 20, 5, 4, 0)
    for _ in range(3):
        walk.move()
        walk.finish_iteration()
    walk.point.g[walk.free] = (walk.z() @ [1.0, -2.0, 0.5])[walk.free]
    walk.basis.move(walk.point, walk.point)
    assert not walk.basis.offer_gradient(walk.point)
    assert walk.basis.rank == 3


def test_explicit_storage_reorthogonalises_a_gradient_that_is_nearly_in_the_range():
    walk = Walk(ExplicitBasis, 20, 5, 4, 0)
    for _ in range(3):
        walk.move()
        walk.finish_iteration()
    walk.point.g[walk.free] = (walk.z().sum(axis=1) + 1e-7 * walk.rng.normal(size=20))[walk.free]
    walk.basis.move(walk.point, walk.point)
    assert walk.basis.offer_gradient(walk.point)
    assert_allclose(walk.z().T @ walk.z(), np.eye(4), atol=1e-14)


@pytest.mark.parametrize("n", [40, 700])
@pytest.mark.parametrize("rescale", [False, True])
def test_short_doubles_follow_doubles_to_their_six_digits(n, rescale, isa):
    walks = [Walk(functools.partial(ImplicitBasis, is_short=short), n, 6, 1, 0.03, True) for short in (False, True)]
    diagonals = [walk.space.vector(1) for walk in walks]
    assert 2 * walks[1].basis.storage.nbytes == walks[0].basis.storage.nbytes
    for _ in range(15):
        for walk, diagonal in zip(walks, diagonals, strict=True):
            walk.move(diagonal=diagonal, rescale=rescale)
        whole, short = (walk.finish_iteration() for walk in walks)
        assert_allclose(short, whole, atol=1e-4 * abs(whole).max())
    assert_allclose(*(walk.basis.stored_columns() for walk in walks), atol=1e-4)
