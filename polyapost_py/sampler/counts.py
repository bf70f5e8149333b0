"""The shares that a Polya urn tends to, drawn without running the urn."""

from __future__ import annotations

import numpy as np

from ..support.checks import Floats


def dirichlet(weights: Floats, size: int, rng: np.random.Generator) -> Floats:
    """``size`` rows from the Dirichlet distribution, for positive weights however small."""
    shape = size, weights.size
    if (weights == 1).all():
        mass = rng.standard_exponential(shape)
    elif weights.max() >= 1:
        mass = rng.standard_gamma(weights, shape)
    else:
        # Gamma(w) is Gamma(w + 1) * exp(-Exponential / w). Every gamma in a row may underflow,
        # and every logarithm overflow, so compare the logarithms times the largest weight.
        top = weights.max()
        with np.errstate(over="ignore"):
            key = top * np.log(rng.standard_gamma(weights + 1, shape))
            key -= rng.standard_exponential(shape) * (top / weights)
            mass = np.exp((key - key.max(axis=1, keepdims=True)) / top)
    mass /= mass.sum(axis=1, keepdims=True)
    return mass
