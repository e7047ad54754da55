"""A limited-memory BFGS model whose initial matrix is sigma B, for a preconditioner B."""

import math
from typing import Any

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from lrhb._parts.preconditioners import Preconditioner
from lrhb._parts.quasi_newton.reduced import conjugation_weights
from lrhb._saving.records import require
from lrhb._vectors.arrays import Array, Mask, State
from lrhb._vectors.blas_threads import one_blas_thread
from lrhb._vectors.parallel import summed

# sigma = (s'y / s'Bs)^(1 - w) (y'inv(B)y / s'y)^w. The usual w = 1 takes twice the evaluations where the Hessian is B
# plus a few large terms, as in inverse problems. With w = 0, crystals take a quarter more.
STIFF_WEIGHT = 0.25
NO_CURVATURE = 0.2  # multiplies sigma after a step with s'y <= 0
LEAST_COSINE = 1e-12  # between the s and y of a usable pair
LEAST_REST = 1e-8  # a restricted pair that keeps less of s'y has lost half its digits
FORCING = 0.1  # conjugate gradients end when the preconditioned residual is this share of the gradient's
MOST_CORRECTIONS = 30  # steps of conjugate gradients; most directions take under 5


class PreconditionedBFGS:
    """The rows of `s` and `y` are the pairs, the oldest first and with s'y = 1. `sy` is SY' and `sbs` is SBS'.

    If only solves with B are known, the step on the free variables F comes from the pairs restricted to F. That is
    wrong for a pair whose step moved a variable which is now held. With the matrix itself, conjugate gradients on the
    whole model correct that, and with it the use of older factors. On bounded meshes this halves the evaluations.

    `least` and `most` bound the curvatures that the steps have shown, relative to B.
    """

    def __init__(self, preconditioner: Preconditioner, n: int, memory: int, comm: Any) -> None:
        self.preconditioner, self.memory, self.comm = preconditioner, memory, comm
        self.free = np.ones(n, bool)
        self.sigma = math.nan
        self.forget()

    def forget(self) -> None:
        self.s = self.y = np.empty((0, self.free.size))
        self.sy = self.sbs = np.empty((0, 0))
        self.direction_products = np.zeros(1)  # SBd and d'Bd for the last direction d, if B is not a matrix
        self.least, self.most = math.inf, 0.0

    # The direction

    def direction(self, g: Array, free: Mask) -> Array:
        """The minimiser of the model over the free variables."""
        self.free, inverse = free, RestrictedInverse(self, free)
        d = inverse.apply(-g)
        if self.preconditioner.matrix is None:
            self.direction_products = inverse.products_with_b()
        elif inverse.cuts_steps or not self.preconditioner.is_exact_on(free):
            d = self._corrected(d, -g * free, inverse)
        return d

    def _corrected(self, z: Array, residual: Array, inverse: "RestrictedInverse") -> Array:
        """Flexible conjugate gradients, since B may be factorised again on the way. z is the first direction."""
        with one_blas_thread:
            lower = np.tril(self.sy, -1)
            root, failure = lapack.dpotrf(self.sigma * self.sbs + lower @ lower.T, lower=True)
            if failure:
                return z
            d, p, first = np.zeros(z.size), z, residual @ z
            for step in range(MOST_CORRECTIONS):
                image = self._times(p, lower, root) * self.free
                if not 0 < (curvature := p @ image) < math.inf:
                    return d if step else z
                length = residual @ p / curvature
                d, residual = d + length * p, residual - length * image
                z = inverse.apply(residual)
                if residual @ z <= FORCING**2 * first:
                    break
                p = z - (z @ image / curvature) * p
        return d

    def _times(self, v: Array, lower: Array, root: Array) -> Array:
        """The model's Hessian times v, in the compact form of Byrd, Nocedal and Schnabel (1994)."""
        matrix = self.preconditioner.matrix
        image: Array = self.sigma * (matrix @ v)
        if not len(self.s):
            return image
        of_y = self.y @ v
        a = cho_solve((root, True), self.s @ image + lower @ of_y, check_finite=False)
        return np.asarray(image - self.sigma * (matrix @ (a @ self.s)) - (lower.T @ a - of_y) @ self.y)

    # Learning

    def rescale(self, sigma: float) -> None:
        """The first direction was made with sigma = 1, and has been divided by this one."""
        self.sigma = sigma
        self.direction_products /= sigma * sigma

    def update(self, s: Array, y: Array, step: float) -> None:
        """s is the projection of `step` times the last direction. A step of zero means that it is another one."""
        matrix, count = self.preconditioner.matrix, len(self.s)
        with one_blas_thread:
            sums = summed(self.comm, np.r_[self.y @ s, self.s @ y, s @ y, s @ s, y @ y])
            ys, sy, (curvature, ss, yy) = sums[:count], sums[count:-3], sums[-3:]
            if not LEAST_COSINE < curvature / np.sqrt(ss) / np.sqrt(yy) < math.inf:
                self.sigma *= NO_CURVATURE if curvature <= 0 else 1
                self.least = 0.0
                return
            if matrix is not None:
                image = matrix @ s
                sbs = np.append(self.s @ image, s @ image)
            elif step > 0 and self.direction_products.size == count + 1:
                sbs = step * self.direction_products
                sbs[-1] *= step
            else:
                sbs = np.append(sy, curvature) / self.sigma
        stiff = summed(self.comm, np.einsum("i,i", y, self.preconditioner.solve(y, self.free))) / curvature
        soft = curvature / sbs[-1] if sbs[-1] > 0 else stiff
        stiff = max(stiff, soft)
        if 0 < soft <= stiff < math.inf:
            self.sigma = float(soft * (stiff / soft) ** STIFF_WEIGHT)
            self.least, self.most = min(self.least, float(soft)), max(self.most, float(stiff))
            self._append(s, y, np.append(ys, curvature), sy, sbs)

    def _append(self, s: Array, y: Array, row: Array, column: Array, sbs: Array) -> None:
        """`row` is (Ys, s'y), `column` is Sy and `sbs` is (SBs, s'Bs)."""
        products = np.block([[self.sy, column[:, None]], [row]])
        gram = np.block([[self.sbs, sbs[:-1, None]], [sbs]])
        mix_s, mix_y = np.eye(len(gram)), np.eye(len(gram))
        if len(self.s):
            along_s, along_y = conjugation_weights(row[-1], row[-2], column[-1], 1.0)
            mix_s[-1, -2], mix_y[-1, -2] = -along_s, -along_y
            s, y = s - along_s * self.s[-1], y - along_y * self.y[-1]
        with one_blas_thread:
            scale = 1 / np.sqrt(mix_s[-1] @ products @ mix_y[-1])
            mix_s[-1] *= scale
            mix_y[-1] *= scale
            kept = slice(int(len(gram) > self.memory), None)
            self.sy, self.sbs = mix_s[kept] @ products @ mix_y[kept].T, mix_s[kept] @ gram @ mix_s[kept].T
        # New arrays, so that a result's `hess_inv` can keep the old ones.
        self.s, self.y = np.vstack([self.s[kept], scale * s]), np.vstack([self.y[kept], scale * y])

    # Saving

    def get_state(self) -> State:
        return {
            "sigma": self.sigma, "S": self.s, "Y": self.y, "SY": self.sy, "SBS": self.sbs, "is_free": self.free,
            "least": self.least, "most": self.most, "direction_products": self.direction_products.tolist(),
        }  # fmt: skip

    def set_state(self, record: State) -> None:
        require(len(record["S"]) <= self.memory and not record["sigma"] <= 0, "the preconditioned pairs")
        self.s, self.y, self.sy, self.sbs, self.free = (
            record[name].copy() for name in ("S", "Y", "SY", "SBS", "is_free")
        )
        self.sigma, self.least, self.most = record["sigma"], record["least"], record["most"]
        self.direction_products = np.array(record["direction_products"], float)


class RestrictedInverse:
    """The inverse BFGS matrix of the pairs restricted to the free variables: the two-loop recursion, as matrices.

    It keeps what it needs, so it does not change with the model.
    """

    def __init__(self, model: PreconditionedBFGS, free: Mask) -> None:
        self.preconditioner, self.free, self.comm = model.preconditioner, free, model.comm
        self.s, self.y, self.sbs = model.s, model.y, model.sbs
        self.sigma = 1.0 if math.isnan(model.sigma) else model.sigma
        count, held = len(self.s), np.flatnonzero(~free)
        with one_blas_thread:
            cut = self.s[:, held]
            sums = summed(self.comm, np.append(cut @ self.y[:, held].T, np.count_nonzero(cut)))
        self.sy, self.cuts_steps = model.sy - sums[:-1].reshape(count, count), bool(sums[-1])
        self.kept = np.flatnonzero(self.sy.diagonal() > LEAST_REST)
        self.upper = np.triu(self.sy[np.ix_(self.kept, self.kept)])

    def _solve(self, v: Array, transposed: bool) -> Array:
        """With the upper triangle of SY'. The pairs that have lost their curvature get no weight."""
        weights = np.zeros(v.size)
        if self.kept.size:
            weights[self.kept] = solve_triangular(self.upper, v[self.kept], int(transposed), check_finite=False)  # type: ignore[call-overload]
        return weights

    def apply(self, v: Array) -> Array:
        v = v * self.free
        with one_blas_thread:
            sv = summed(self.comm, self.s @ v)
            a = self._solve(sv, False)
            q = v - a @ self.y
        z = self.preconditioner.solve(q, self.free) / self.sigma
        with one_blas_thread:
            sums = summed(self.comm, np.append(self.y @ z, q @ z))
            c = self._solve(self.sy.diagonal() * a - sums[:-1], True)
            self._last = c, (sv - self.sy @ a) / self.sigma, sums[-1] / self.sigma
            return np.asarray(z + (c @ self.s) * self.free)

    def products_with_b(self) -> Array:
        """SBd and d'Bd for the last result d = z + S'c, from Bz = q / sigma."""
        c, sbz, zbz = self._last
        with one_blas_thread:
            sbd = sbz + self.sbs @ c
            return np.append(sbd, zbz + c @ (sbz + sbd))
