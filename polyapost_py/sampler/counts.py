"""The Polya urn's totals, drawn without running the urn."""

from __future__ import annotations

import numpy as np

from ..support.checks import Floats, Ints
from .independent import multinomials, new_key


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


def urn_counts(weights: Floats, k: int, size: int, rng: np.random.Generator) -> Ints:
    """``size`` rows of counts for positive weights: a multinomial on a Dirichlet draw."""
    return multinomials(new_key(rng), 0, dirichlet(weights, size, rng), k)
