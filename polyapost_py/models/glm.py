"""Fit a generalised linear model by Newton's method, for many sets of weights at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..support.checks import Bools, Floats, Ints
from ..support.lazy import cached_property

FAMILIES = "gaussian", "binomial", "poisson"

_COLLINEAR = 1e-9
"""A combination of the columns counts as 0 if it is this small beside them."""

_NEARLY_DEPENDENT = 1e-4
"""A test inverts a covariance, which squares this ratio, and so would lose half its digits."""

_CONVERGED = 3e-5
"""The change in the linear predictor at which to stop. The next would be about its square."""

_SAFE_STEP = 3.0
"""A step that changes some linear predictor by more than this is halved until the fit improves."""

_MOST_HALVINGS = 40

_STEPS_AFRESH, _STEPS_FROM_FIT = 60, 12
"""Under separation each step adds about 1 to the linear predictor, and never ends. So a fit that
takes more steps than these has failed, even where a trace of weight would stop it at last."""

_MOST_PRODUCTS = 2**23
"""Rows times pairs of columns, up to which their products are kept for all the sets to share."""

_SAME_HESSIAN = 0.003
"""After a step this small the Hessian has changed too little to be worth finding again."""

_BLOCK_SIZE = 2**16


def mean_and_variance(family: str, predictor: Floats) -> tuple[Floats, Floats]:
    """The mean at each linear predictor, and its slope, which is the family's variance too."""
    if family == "gaussian":
        return predictor, np.ones_like(predictor)
    with np.errstate(over="ignore"):
        if family == "poisson":
            return (mean := np.exp(predictor)), mean
        mean = np.exp(-predictor)
    mean += 1
    np.reciprocal(mean, out=mean)
    return mean, mean - mean * mean


class Glm:
    """A model on some rows. It works on orthonormal combinations of the columns.

    Where the columns are collinear, only combinations that are `estimable` mean anything.
    """

    def __init__(self, family: str, x: Floats, y: Floats, offset: Floats, weights: Floats) -> None:
        self.family, self._y, self._offset = family, y, offset
        weights = weights / weights.sum()  # Linear calibration can make some negative.
        self._lengths = np.sqrt(np.abs(weights) @ (x * x))
        self._lengths[self._lengths == 0] = 1
        triangle = np.linalg.qr(np.sqrt(np.abs(weights))[:, None] * x / self._lengths, mode="r")
        _, spreads, axes = np.linalg.svd(triangle)
        self.rank = int(np.count_nonzero(spreads > _COLLINEAR * spreads[0]))
        self._axes, self._unseen_axes = np.split(axes, [self.rank])
        self.to_columns = self._axes / spreads[: self.rank, None] / self._lengths
        """It takes coefficients on the orthonormal columns to those on the model's."""
        self._x = self.to_columns @ x.T
        guess = {"gaussian": y, "binomial": 2.2 * y - 1.1, "poisson": np.log(np.abs(y) + 0.1)}
        start = self._x @ (weights * (guess[family] - offset))
        (self._start,), self.diverging = self._newton(weights[None], start, _STEPS_AFRESH)

    def estimable(self, columns: Sequence[int], combinations: Floats | None = None) -> Bools:
        """Whether these rows can tell each of some coefficients, or each combination of them."""
        combinations = np.eye(len(columns)) if combinations is None else combinations
        scaled = combinations / self._lengths[columns]
        left = scaled @ self._unseen_axes[:, columns].T
        return np.linalg.norm(left, axis=-1) <= 1e-6 * np.linalg.norm(scaled, axis=-1)

    def estimable_among(self, columns: Sequence[int]) -> Floats:
        """Rows that span the estimable combinations of some of the coefficients."""
        chosen, left = np.eye(self._lengths.size)[columns], self._unseen_axes[:, columns].T
        spreads, axes = np.linalg.eigh(left @ left.T)
        return axes[:, spreads < 1e-12].T @ chosen * self._lengths

    def disentangled(self, combinations: Floats) -> Floats:
        """The combinations; or, if they are nearly dependent, uncorrelated ones with their span.

        Rounding would spoil a joint test of such coefficients, as of a year and its powers.
        """
        loadings = combinations @ self.to_columns.T
        lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
        axes, spreads, _ = np.linalg.svd(loadings / lengths, full_matrices=False)
        if spreads[-1] > _NEARLY_DEPENDENT * spreads[0]:
            return combinations
        return axes.T @ (combinations / lengths)

    def added_rank(self, columns: Sequence[int]) -> int:
        """How many of some columns are not combinations of earlier ones. R keeps just those."""

        def rank_before(end: int) -> int:
            return int(np.linalg.matrix_rank(self._axes[:, :end], 1e-6)) if end else 0

        starts = [k for k in columns if k - 1 not in columns]
        ends = [k + 1 for k in columns if k + 1 not in columns]
        return sum(map(rank_before, ends)) - sum(map(rank_before, starts))

    @cached_property
    def _products(self) -> tuple[Floats, Ints] | None:
        """Each pair of columns' products, and where each entry of a Hessian is among them."""
        first, second = np.triu_indices(self.rank)
        if first.size * self._y.size > _MOST_PRODUCTS:
            return None
        places = np.empty((self.rank, self.rank), dtype=np.int64)
        places[first, second] = places[second, first] = np.arange(first.size)
        return self._x[first] * self._x[second], places

    def _hessians(self, curvatures: Floats) -> Floats:
        if len(curvatures) == 1 or self._products is None:
            return np.array([(self._x * row) @ self._x.T for row in curvatures])
        products, places = self._products
        return (curvatures @ products.T)[:, places]

    @np.errstate(all="ignore")
    def _newton(self, weights: Floats, start: Floats, most: int) -> tuple[Floats, Bools]:
        found = np.tile(start, (len(weights), 1))
        predictor = (start @ self._x + self._offset)[None]
        active, largest = np.arange(len(weights)), np.full(1, np.inf)
        last_steps, diverging = np.zeros_like(found), np.zeros(self._lengths.size, dtype=bool)
        for _ in range(most):
            mean, variance = mean_and_variance(self.family, predictor)
            gradients = (weights * (self._y - mean)) @ self._x.T
            if not largest.max() <= _SAME_HESSIAN:
                inverses = _inverses(self._hessians(weights * variance))
            steps = np.einsum("sab,sb->sa", inverses, gradients)
            if self.family == "gaussian":  # One step is exact.
                return found + steps, diverging
            changes = steps @ self._x
            largest = np.maximum(changes.max(axis=1), -changes.min(axis=1))
            if (stuck := np.isnan(largest)).any():  # Some column's rows are all fitted exactly.
                diverging |= self._moving(last_steps[stuck])
            if (largest > _SAFE_STEP).any():
                shortening = self._shortening(weights, predictor, changes, largest > _SAFE_STEP)
                steps, changes = steps * shortening, changes * shortening
            last_steps = steps
            found[active] += steps
            changes += predictor
            predictor, going = changes, largest > _CONVERGED
            if not going.any():
                return found, diverging
            if not going.all():
                active, weights, predictor = active[going], weights[going], predictor[going]
                last_steps, inverses, largest = steps[going], inverses[going], largest[going]
        found[active] = np.nan
        return found, diverging | self._moving(last_steps)

    def _moving(self, steps: Floats) -> Bools:
        """The columns whose coefficients these steps change the most."""
        moves = np.abs(steps @ self.to_columns)
        return (moves > 0.3 * moves.max(axis=1, keepdims=True, initial=0)).any(axis=0)

    def _shortening(
        self, weights: Floats, predictor: Floats, changes: Floats, long: Bools
    ) -> Floats:
        """For each set, the share of its step that raises the likelihood."""

        def likelihood(linear: Floats) -> Floats:
            cumulant = np.exp(linear) if self.family == "poisson" else np.logaddexp(0, linear)
            return np.sum(weights * (self._y * linear - cumulant), axis=1)

        share, before = np.ones((len(weights), 1)), likelihood(predictor)
        for _ in range(_MOST_HALVINGS):
            long = long & ~(likelihood(predictor + share * changes) >= before)
            if not long.any():
                break
            share[long] /= 2
        return share

    def fit(self, weights: Floats) -> Floats:
        """For each row of weights, starting from the fit to the whole sample. NaN if it fails."""
        step = max(_BLOCK_SIZE // self._y.size, 4)
        pieces = [
            self._newton(weights[first : first + step], self._start, _STEPS_FROM_FIT)[0]
            for first in range(0, len(weights), step)
        ]
        return np.concatenate(pieces) @ self.to_columns

    def working_terms(self, weights: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The coefficients; and at them the orthonormal columns, variances and residuals."""
        (found,), _ = self._newton(weights[None], self._start, _STEPS_AFRESH)
        mean, variance = mean_and_variance(self.family, found @ self._x + self._offset)
        return found @ self.to_columns, self._x, variance, self._y - mean

    def linearise(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The coefficients; and each row's influence and pull on them, of shape (column, row)."""
        coefficients, x, variance, residuals = self.working_terms(weights)
        (inverse,) = _inverses(self._hessians((weights * variance)[None]))
        per_residual = self.to_columns.T @ inverse @ x
        return coefficients, per_residual * residuals, per_residual * np.sqrt(variance)


def _inverses(matrices: Floats) -> Floats:
    """The inverse of each; NaN where some column has no weight to go by."""
    try:
        inverses = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return matrices * np.nan
        return np.concatenate([_inverses(matrix[None]) for matrix in matrices])
    conditions = np.abs(matrices).max(axis=(1, 2)) * np.abs(inverses).max(axis=(1, 2))
    return np.where((conditions < 1e14)[:, None, None], inverses, np.nan)
