"""The normal random-effects model, for one effect a stratum (a mean) or two (a line).

``effects`` is (stratum, k), and ``errors`` holds their sampling covariances, (stratum, k, k).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...support.checks import Floats


class Prediction(NamedTuple):
    """The posterior mean and variance of a combination of the effects, and each one's mean."""

    value: float
    variance: float
    effects: Floats


def _pool(effects: Floats, errors: Floats, between: Floats) -> tuple[Floats, Floats, Floats]:
    """Each stratum's precision, the covariance of the common mean, and the residuals from it."""
    precision: Floats = np.linalg.inv(errors + between).astype(np.float64, copy=False)
    covariance = np.linalg.inv(precision.sum(axis=0))
    return precision, covariance, effects - covariance @ np.einsum("jab,jb->a", precision, effects)


def between_one(effects: Floats, errors: Floats) -> Floats:
    """The variance between strata, from Carter and Rolph's equation; 0 if it has no root."""
    means, variances = effects[:, 0], errors[:, 0, 0]

    def surplus(between: float) -> float:
        precision = 1 / (variances + between)
        return precision @ (means - precision @ means / precision.sum()) ** 2 - (means.size - 1)

    if surplus(0) <= 0:
        return np.zeros((1, 1))
    most = means.var(ddof=1) * (1 + 1e-9)
    return np.array([[optimize.brentq(surplus, 0, most, xtol=1e-14 * most)]])


def between_two(effects: Floats, errors: Floats) -> Floats:
    """The covariance between strata, by restricted maximum likelihood."""
    unit = np.sqrt(effects.var(axis=0) + errors.mean(axis=0).diagonal())

    def matrix(root: Floats) -> Floats:
        lower = unit[:, None] * np.array([[root[0], 0], [root[1], root[2]]])
        return lower @ lower.T

    def deviance(root: Floats) -> float:
        precision, covariance, residuals = _pool(effects, errors, matrix(root))
        fit = np.einsum("ja,jab,jb->", residuals, precision, residuals)
        return fit - np.linalg.slogdet(precision)[1].sum() - np.linalg.slogdet(covariance)[1]

    return matrix(optimize.minimize(deviance, [0.7, 0, 0.7], method="BFGS").x)


def predict(
    effects: Floats, errors: Floats, between: Floats | None, loadings: Floats, fractions: Floats
) -> Prediction:
    """The posterior of ``sum(loadings * the strata's finite-population effects)``.

    The sampled part of each stratum is known, and the rest is shrunk. A ``between`` of None
    stands for infinity, the fixed model; 0 gives the null model.
    """
    unseen = (1 - fractions)[:, None] * loadings
    variance = float(np.einsum("ja,jab,jb->", unseen, errors, loadings))
    if between is None:
        return Prediction(float(np.sum(loadings * effects)), variance, effects)
    precision, covariance, residuals = _pool(effects, errors, between)
    exposed = np.einsum("ja,jab->jb", unseen, errors)
    pull = np.einsum("ja,jab->jb", exposed, precision)
    shared = pull.sum(axis=0)
    variance += shared @ covariance @ shared - np.sum(pull * exposed)
    shrunk = effects - np.einsum("j,jab,jbc,jc->ja", 1 - fractions, errors, precision, residuals)
    return Prediction(float(np.sum(loadings * shrunk)), max(variance, 0.0), shrunk)
