"""Notice a sample that is too skewed for its size."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..statistics.definition import Estimand
from ..statistics.scope import Scope
from ..support.checks import Bools, Floats, Ints
from ..variances.contrasts import contrasts_of
from ..variances.linearised import Linearised
from .estimates import Estimates

_MOST_SKEWNESS = 0.2
"""Cochran's rule: a mean of n values with skewness g needs n above 25 g^2. That is a skewness of
the estimate itself, g / sqrt(n), below 0.2, which serves any design."""

_STANDARD_ERRORS = 2.4
"""Among a few units, normal data look skewed too. So a skewness must also be this many of its
standard errors, which normal data reach in about 3% of samples."""


def _beyond_chance(skewness: Floats, units: Ints) -> Bools:
    n = np.maximum(units, 3.0)
    by_chance = np.sqrt(6 * (n - 2) / ((n + 1) * (n + 3) * n))
    return np.abs(skewness) > np.maximum(_MOST_SKEWNESS, _STANDARD_ERRORS * by_chance)


@np.errstate(divide="ignore", invalid="ignore")
def _of_column(scope: Scope, values: Floats) -> Floats:
    """The skewness of each group's mean, were its rows a simple random sample of that shape."""
    weights = scope.design.weights
    size, terms = scope.sums(weights), weights * values
    deviations = values - scope.for_rows(scope.sums(terms) / size)
    np.multiply(weights, deviations, out=terms)  # In place, since fresh large arrays are slow.
    squares = scope.sums(np.multiply(terms, deviations, out=terms))
    cubes = scope.sums(np.multiply(terms, deviations, out=terms))
    return cubes / size / (squares / size) ** 1.5 / np.sqrt(scope.n)


def too_skewed(estimand: Estimand, skewness: Floats) -> Bools:
    """By the ``skewness`` of the units' effects, or by that of a column in which giants count.

    The columns matter too, since a sample that lacks the giants can have tame residuals.
    """
    scope, replicates = estimand.scope, estimand.scope.design.replicates
    units = scope.psus if replicates is None else np.minimum(scope.psus, len(replicates.columns))
    found = _beyond_chance(skewness, units)
    for part in estimand.parts:
        for values in part.magnitudes:
            found |= _beyond_chance(_of_column(part.scope, values), part.scope.n)
    return found


def with_skewness(
    estimands: Sequence[Estimand], found: Sequence[Estimates], fpc: bool, shares_too: bool = False
) -> list[Estimates]:
    """For a method that measures no skewness of its own: that of the linearised statistic.

    It is given to those that an outlier could move, and with ``shares_too`` to all smooth ones.
    """

    def is_checked(part: Estimand) -> bool:
        return part.smooth if shares_too else part.sensitive_to_outliers

    checked = [k for k, estimand in enumerate(estimands) if any(map(is_checked, estimand.parts))]
    found = list(found)
    if checked:
        design = estimands[0].scope.design
        variance = Linearised(contrasts_of(design, fpc), design.weights)
        for k, moments in zip(checked, variance.measure([estimands[k] for k in checked])):
            found[k] = found[k].replace(skewness=moments.skewness)
    return found
