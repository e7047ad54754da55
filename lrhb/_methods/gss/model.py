"""A quadratic model of f, refitted to the cached values near the iterate."""

import numpy as np
from scipy.linalg import lapack

from lrhb._core.arrays import Array
from lrhb._core.state import require
from lrhb._methods.gss.projection import lengths
from lrhb._methods.gss.tune import T


class Model:
    """`f(x + s) - f(x)` is about `gradient @ s + s @ hessian @ s / 2`, in the coordinates of the region.

    Each fit is the least change that explains the nearest values, as in Powell's methods. The change is
    measured in the metric of the Hessian itself, so stiff directions do not spoil flat ones.
    """

    _fields = ("gradient", "hessian", "curvatures", "axes")

    def __init__(self, dimension: int) -> None:
        self.gradient, self.hessian = np.zeros(dimension), np.zeros((dimension, dimension))
        self.curvatures, self.axes = np.zeros(dimension), np.eye(dimension)  # an eigenvector is a row
        full = dimension * (dimension + 3) // 2
        self.sample_size = int(min(full * T("full", 1.0) + T("extra", 0), max(T("cap", 100), T("mult", 3) * dimension)))

    def change(self, step: Array) -> float:
        return float(step @ (self.gradient + 0.5 * (self.hessian @ step)))

    def move(self, step: Array) -> None:
        gradient = self.gradient + self.hessian @ step
        self.gradient = gradient if np.isfinite(gradient).all() else np.zeros(step.size)

    def set_hessian(self, hessian: Array) -> None:
        """Takes the symmetric part. Anything out of range makes the model forget its curvature."""
        hessian = hessian + hessian.T if np.abs(hessian).max(initial=0) < 1e290 else np.zeros_like(hessian)
        self.hessian = np.ascontiguousarray(hessian / 2)
        self.curvatures, self.axes = eigenpairs(self.hessian)

    def fit(self, steps: Array, changes: Array, step_size: float, noise: float) -> None:
        """Take in the changes of f over these steps from the iterate; an infinite one is ignored."""
        distances = lengths(steps)
        usable = np.flatnonzero(np.isfinite(changes) & (distances > 1e-4 * step_size))
        chosen = usable[np.argsort(distances[usable], kind="stable")[: self.sample_size]]
        if chosen.size == 0:
            return
        # Each equation is divided by its distance, so that it speaks of a slope along a unit vector.
        distances = distances[chosen]
        directions = steps[chosen] / distances[:, None]
        bends = 0.5 * distances * np.einsum("ij,ij->i", directions @ self.hessian, directions)
        misfits = changes[chosen] / distances - directions @ self.gradient - bends

        near = max(step_size, distances[0])
        images = (directions @ self.axes.T) * self._metric()
        reach = distances / near
        products = images @ images.T
        spread = products * np.sqrt(reach / 2)
        spread *= np.sqrt(reach / 2)[:, None]
        kernel = spread * spread
        doubt = kernel.diagonal() * (T("nu", 1e-3) * (reach / (reach[-1] if T("rel",1) else 1 / near)) ** T("pw", 1)) ** 2
        freedom = (T("gamma", 10) * max(1, reach[min(len(reach) - 1, int(T("gi", 1) * self.gradient.size))])) ** 2
        kernel += freedom * products
        kernel.flat[:: len(kernel) + 1] = kernel.diagonal() * (1 + T("jit", 1e-13)) + doubt
        _, weights, failed = lapack.dposv(kernel.T, np.array([misfits, bends]).T, lower=True, overwrite_a=True)
        if failed:
            return
        shrink = 0.0
        if T("self", 1) and bends @ weights[:, 1] > 0:
            shrink = float(np.clip((bends @ weights[:, 0]) / (bends @ weights[:, 1]), -T("self", 1), 0))
        weights = weights[:, 0] - shrink * weights[:, 1]
        duals = (images * self._metric()) @ self.axes
        gradient = self.gradient + freedom * (weights @ duals)
        self.gradient = gradient if np.isfinite(gradient).all() else np.zeros(gradient.size)
        self.set_hessian((1 + shrink) * self.hessian + (duals.T * (weights * reach / (2 * near))) @ duals)

    def _metric(self) -> Array:
        sizes = np.abs(self.curvatures)
        largest = sizes.max()
        if largest == 0:
            return np.ones(sizes.size)
        sizes = sizes / largest
        return (sizes + T("mu", 1) * np.sort(sizes)[sizes.size // 2] + T("floor", 1e-6)) ** T("mp", 0.5)

    def _check_state(self) -> None:
        require(all(np.isfinite(getattr(self, name)).all() for name in self._fields), "the model")


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues in rising order, and eigenvectors as rows."""
    values, vectors, failed = lapack.dsyevd(matrix)
    if failed or not matrix.size:
        return np.zeros(len(matrix)), np.eye(len(matrix))
    return values, np.ascontiguousarray(vectors.T)
