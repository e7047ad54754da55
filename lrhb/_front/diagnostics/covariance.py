"""`covariance`: the inverse of the Hessian on the active face."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, NoReturn

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from lrhb._front.arguments import read_jac
from lrhb._front.diagnostics import curvature, lengths
from lrhb._front.diagnostics.active_face import ActiveFace
from lrhb._front.diagnostics.curvature import USABLE, Estimate, Extrapolation, Source, blocks, fit_step
from lrhb._front.diagnostics.subject import Subject
from lrhb._parts import inputs
from lrhb._parts.options import warn
from lrhb._vectors.arrays import Array, Mask
from lrhb._vectors.space import pseudorandom

MOST_VARIABLES = 10_000  # the answer is dense, and takes 800 MB there
FIRST_STEP = 3e-3  # of x, a guess: truncation, of fourth order, is then about as small as rounding
MOST_GROWTH = 1e6  # times max(|x|, 1), or the step that f suggests: how far differences go in search of a curvature
# A tiny step over which a likelihood changes by next to nothing is that of a rounded zero, not of a small unit.
# Some terms of f may be lost in it, so a step for the size 1 is tried too.
TINY, NEGLIGIBLE = 1e-9, 1e-16
BALANCE = 10  # the ratio of the changes in f over two steps, beyond which the longer gains no accuracy in the inverse
# The rest are for the Hessian scaled to a unit diagonal.
WEAK = 1e-3  # an eigenvalue below this is measured again along its own vector, with a step of its own
ACCURATE, WELL_SEPARATED = 1e-7, 0.1  # so is one with a larger relative error than the first, if it is below the second
MOST_STRETCH = 1e3  # of that step, which then moves variables by about their size
SINGULAR = 1e-13  # an eigenvalue that the rounding of the entries alone can give
MARGIN = 3  # times its estimated error, for an eigenvalue to differ from zero
STEADY = 4  # a true curvature changes by less than this factor between x and the minimiser
INVOLVED = 1e-3  # a variable's share in a flat direction, above the error of that direction


class Spectrum(NamedTuple):
    """Of the Hessian between the steps, divided on both sides by the `roots` of its diagonal."""

    values: Array
    vectors: Array
    error: float
    roots: Array


def covariance(
    fun: Callable[..., Any],
    x: ArrayLike,
    jac: Callable[..., Any] | bool | str | None = None,
    hess: Callable[..., Any] | None = None,
    args: Any = (),
    bounds: Any = None,
    constraints: Any = (),
) -> Array:
    """The inverse of the Hessian of `fun` at the minimiser `x`, along the bounds and constraints that are active there.

    If f is minus a log-likelihood, this is the covariance of the estimate x.

    Parameters
    ----------
    x : array_like
        The minimiser, of at most 10,000 variables.
    fun, jac, args, bounds, constraints
        As in `minimize`. Differences, of `jac` if it is given, have steps fitted to each variable, and stay
        within the bounds and, unless a nonlinear one is active, the linear constraints.
    hess : callable, optional
        ``hess(x, *args)`` returns the Hessian: an array, a sparse matrix or a LinearOperator.

    Returns
    -------
    ndarray
        n by n, for the flattened x. A variable on a bound has a row and a column of zeros.

    Warns
    -----
    scipy.optimize.OptimizeWarning
        Names the variables that f does not identify. Their variances are infinite and their covariances NaN.

    Raises
    ------
    numpy.linalg.LinAlgError
        If f curves downwards at x, which is then no minimiser.

    Examples
    --------
    >>> import lrhb
    >>> import numpy as np
    >>> def minus_log_likelihood(x):
    ...     return (((x - [1, 5]) / [0.1, 2]) ** 2).sum() / 2
    >>> x = lrhb.minimize(minus_log_likelihood, [0, 0]).x
    >>> np.sqrt(np.diag(lrhb.covariance(minus_log_likelihood, x))).round(3)  # the standard errors
    array([0.1, 2. ])
    """
    jac = read_jac(jac)
    if hess is not None and (not callable(hess) or isinstance(hess, LinearOperator)):
        raise TypeError(f"hess={hess!r:.200}: must be a function of x, or None")
    subject = Subject(fun, x, None if isinstance(jac, str) else jac, args, bounds)
    if subject.x.size > MOST_VARIABLES:
        raise ValueError(f"x has {subject.x.size:,} variables: the covariance is dense, and takes {MOST_VARIABLES:,}")
    with np.errstate(all="ignore"):
        face = ActiveFace(subject, constraints)
        root, is_unidentified = Inverse(subject, face, hess).factor()
        matrix, unidentified = root @ root.T, np.flatnonzero(is_unidentified)
    if unidentified.size:
        varying = np.flatnonzero(root.any(axis=1) | is_unidentified)
        matrix[np.ix_(unidentified, varying)] = matrix[np.ix_(varying, unidentified)] = np.nan
        matrix[unidentified, unidentified] = np.inf
        warn(
            f"The Hessian is singular, as far as f and x are accurate. Not identified: {subject.names(unidentified)}. "
            "Their variances are infinite. Fix one of them by its bounds, or remove it from the model.",
            OptimizeWarning,
        )
    return matrix


class Inverse:
    """At most four matrices of the answer's size exist at a time: the steps, an estimate and its error, and the user's
    Hessian or the work of an extrapolation. So `steps` is changed in place.
    """

    def __init__(self, subject: Subject, face: ActiveFace, hess: Callable[..., Any] | None) -> None:
        self.subject, self.face, self.hess, self.x = subject, face, hess, face.x
        self._fit_axes()
        moves = abs(self.steps).max(axis=1, initial=0)
        # A step is FIRST_STEP of a unit where f is exact, and up to a whole one where it is noisy.
        if face.hold_near(np.clip(np.maximum(abs(self.x), 1), moves, moves / FIRST_STEP)):
            self._fit_axes()

    def factor(self) -> tuple[Array, Mask]:
        """R, and the variables with a share in a direction without curvature. For the others the inverse is RR'."""
        if self.steps.size == 0:
            return self.steps, self.is_unidentified
        spectrum = self._spectrum()
        # Each variable's change over the steps of unit curvature, against which its share in a direction is judged.
        self.scales = np.array([np.linalg.norm(row / spectrum.roots) for row in self.steps])
        values, error, stretches = self._rotate(spectrum)
        del spectrum
        if values[0] < max(WEAK, min(error / ACCURATE, WELL_SEPARATED)):
            self._refit(values, stretches)
            values, error, _ = self._rotate(self._spectrum())
        is_flat = abs(values) <= max(MARGIN * error, SINGULAR)
        for j in np.flatnonzero(is_flat):
            self.is_unidentified |= self._involved(self.steps[:, j])
        for j in np.flatnonzero(~is_flat & (values < 0)):
            names = self.subject.names(np.flatnonzero(self._involved(self.steps[:, j])))
            raise np.linalg.LinAlgError(f"f curves downwards along {names}: x must be a minimiser of f")
        self.steps *= np.where(is_flat, 0, values**-0.5)
        return self.steps, self.is_unidentified

    def _fit_axes(self) -> None:
        """Steps along the face. Directions in which no step shows a curvature are left out."""
        subject, face, sizes, room = self.subject, self.face, lengths.sizes_of(self.x), self.face.room()
        by_jac = subject.jac is not None
        formula = curvature.from_gradients(subject.gradient) if by_jac else curvature.from_values(subject.value)
        self.differences = Extrapolation(formula, self.x, room)
        self.source: Source = face.bent(self.differences if self.hess is None else curvature.Exact(self._hessian))
        self.values = Extrapolation(curvature.from_values(face.lagrangian()), self.x, room)
        self.noise: float | None = None
        self.steps, self.is_unidentified = face.directions(FIRST_STEP * sizes), np.zeros(self.x.size, bool)
        changes = np.zeros(self.steps.shape[1])
        for j, guess in enumerate(self.steps.T):
            step, estimate = self._fit_axis(guess)
            self.steps[:, j], changes[j] = step, abs(estimate.curvature) if estimate.doubt <= USABLE else 0
            self.is_unidentified |= (step != 0) & (changes[j] == 0)
        if self.noise and changes.any():
            # f may be quadratic in one variable at any distance, but its mixed derivatives are not constant there.
            most = max(BALANCE * changes[changes > 0].min(), self.noise / curvature.GOOD)
            self.steps *= np.sqrt(np.fmin(most / changes, 1))
        self.steps = self.steps[:, changes > 0]

    def _fit_axis(self, guess: Array) -> tuple[Array, Estimate]:
        is_exact = self.hess is not None and not self.face.is_nonlinear
        first, is_limited = (guess, False) if is_exact else self._first_step(guess)
        growth = 1 if is_limited else max(lengths.limits(self.x, first, MOST_GROWTH)[1], MOST_GROWTH)
        step, estimate = self._fit_step(first, growth)
        if abs(step).max() < TINY and abs(estimate.curvature) < NEGLIGIBLE:
            wide = fit_step(self.source, self.x, FIRST_STEP * step / abs(step).max(), 1)
            step, estimate = wide if wide[1].doubt < curvature.CONVINCING else (step, estimate)
        if np.isnan(estimate.curvature):
            self._refuse_not_finite(step)
        return step, estimate

    def _first_step(self, guess: Array) -> tuple[Array, bool]:
        if self.noise is None:
            shares = pseudorandom(self.steps.shape[1], 0.5)
            self.noise = self.face.noise_along(self.face.lagrangian(), self.steps @ shares)
        step, is_limited, self.noise = curvature.first_step(self.values, guess, self.noise)
        return step, is_limited

    def _fit_step(self, step: Array, most_growth: float) -> tuple[Array, Estimate]:
        is_from_values = self.hess is None and self.subject.jac is None
        return fit_step(self.source, self.x, step, most_growth, (self.noise or 0.0) * is_from_values)

    def _hessian(self, x: Array) -> Array:
        assert self.hess is not None
        h, n = self.subject.call(self.hess, x), x.size
        if hasattr(h, "matvec") or hasattr(h, "toarray"):
            h = h @ np.eye(h.shape[1])
        matrix = inputs.real_array("hess", h)
        if matrix.shape not in ((n, n), 2 * self.subject.shape) and not matrix.size == n == 1:
            raise ValueError(f"hess returned shape {matrix.shape}: it must be {(n, n)}")
        return matrix.reshape(n, n).copy()

    def _measure(self) -> Estimate:
        """Two steps that f allows may be too long together."""
        for _ in range(curvature.MOST_RUNGS // 4):
            estimate = self.source(self.x, self.steps)
            if (is_finite := np.isfinite(estimate.matrix)).all():
                return estimate
            del estimate
            self.steps /= 4
        self._refuse_not_finite(self.steps[:, ~(is_finite & is_finite.T).all(axis=0)].any(axis=1))

    def _spectrum(self) -> Spectrum:
        matrix, error = self._measure()[:2]
        roots = np.sqrt(abs(np.diag(matrix)))
        for scale in (roots, roots[:, None]):
            matrix /= scale
            error /= scale
        worst = math.sqrt(np.einsum("ij,ij->i", error, error).max())  # for entries that err independently
        del error
        # This driver needs no work matrix, and the transpose is in LAPACK's order already.
        values, vectors = scipy.linalg.eigh(matrix.T, overwrite_a=True, check_finite=False, driver="evr")
        return Spectrum(values, vectors, worst, roots)

    def _rotate(self, spectrum: Spectrum) -> tuple[Array, float, Array]:
        """Turn the steps into the eigenvectors, between which errors are not magnified.

        Returns their curvatures, the error of those, and the multiple of each that is as long as the steps were.
        """
        values, vectors, error, roots = spectrum
        vectors /= roots[:, None]
        for block in blocks(self.x.size):
            self.steps[block] = self.steps[block] @ vectors
        return values, error, 1 / np.maximum(vectors.max(axis=0), -vectors.min(axis=0))

    def _refuse_not_finite(self, step: Any) -> NoReturn:
        raise ValueError(
            f"f or its derivatives are NaN or infinite beside x, along {self.subject.names(np.flatnonzero(step))}: "
            "give bounds that describe where f is defined"
        )

    def _refit(self, values: Array, stretches: Array) -> None:
        """Give each eigenvector a step of its own. Those that are flat are left out."""
        is_kept = abs(values) >= WEAK
        minimiser = self._towards_minimiser(self.steps[:, j] * stretches[j] for j in np.flatnonzero(values >= WEAK))
        for j, unit in enumerate(self.steps.T):
            step, along = self._fit_step(unit * stretches[j], MOST_STRETCH)
            value = along.curvature * (abs(unit).max() / abs(step).max()) ** 2
            is_kept[j] = is_kept[j] or (
                along.doubt <= USABLE and abs(value) > SINGULAR and self._is_steady(step, along, minimiser)
            )
            if not is_kept[j]:
                self.is_unidentified |= self._involved(unit)
            self.steps[:, j] = step
        self.steps = self.steps[:, is_kept]

    def _towards_minimiser(self, steps: Iterable[Array]) -> Array:
        """After a Newton step along these conjugate directions, if that is feasible."""
        newton, slopes = np.zeros(self.x.size), self.face.bent(self.differences)
        for guess in steps:
            step = guess if self.hess is None else self._first_step(guess)[0]  # f has yet to give its length
            along = slopes(self.x, step[:, None])
            newton -= step * along.slopes[0] / along.curvature
        room = self.differences.room
        values = room.values(newton)
        return self.x + newton if (((room.low <= values) & (values <= room.high)) | room.is_equality).all() else self.x

    def _is_steady(self, step: Array, along: Estimate, minimiser: Array) -> bool:
        """Along a curved valley of minimisers, as when only a * b matters, the curvature is the error of x."""
        ratio = self.source(minimiser, step[:, None]).curvature / along.curvature
        return bool(np.isnan(ratio) or 1 / STEADY < ratio < STEADY)

    def _involved(self, direction: Array) -> Any:
        shares = np.nan_to_num(abs(direction) / self.scales)
        return shares > INVOLVED * shares.max()
