"""Figures that are given only on request: a table's further columns, and the weights' summary."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..design.history import effective_size
from ..intervals.estimates import Estimates
from ..statistics.definition import Estimand
from ..statistics.smooth import Count
from ..support import checks
from ..support.checks import Floats

EXTRAS = "n", "deff", "df", "p", "cv", "moe"


def read_extras(extras: str | Sequence[str]) -> list[str]:
    names = extras if isinstance(extras, Iterable) and not isinstance(extras, str) else [extras]
    return [checks.choice(name, "An entry of extras", EXTRAS) for name in names]


@np.errstate(divide="ignore", invalid="ignore")
def design_effects(estimand: Estimand, se: Floats, weights: Floats, fpc: bool) -> Floats:
    """Each variance over that of a simple random sample of as many rows from the same domain.

    That sample is drawn without replacement only if the design's own variance has a finite
    population correction. So the scale of the weights cannot matter when they are all we have.
    """
    scope, design = estimand.scope, estimand.scope.design
    if not estimand.definition.has_derivative:
        return np.full(scope.count, np.nan)
    n = scope.n
    linear, size = estimand.linearise(weights), scope.sums(weights)
    if linear.shared:  # It depends on other rows than the domain's.
        return np.full(scope.count, np.nan)
    influence = linear.influence
    centred = influence - scope.for_rows(scope.sums(weights * influence) / size)
    simple = size * scope.sums(weights * centred**2) / (n - 1)
    if isinstance(estimand.definition, Count):  # It varies only as the domain's share of all does.
        n, everyone = scope.everyone.n, weights.sum()
        simple, size = size * (everyone - size) / (n - 1) * (scope.n < n), everyone
    if fpc and design.as_drawn.stages[0].in_population is not None and design.has_scale:
        simple *= np.where(size > n * (1 + 1e-9), 1 - n / size, 1)
    return np.where(simple > 0, se**2 / simple, np.nan)


@np.errstate(divide="ignore", invalid="ignore")
def coefficient_of_variation(estimates: Estimates) -> Floats:
    return np.where(estimates.value != 0, estimates.se / np.abs(estimates.value), np.nan)


def margin_of_error(estimates: Estimates) -> Floats:
    """The distance to the farther limit, so that the estimate plus or minus it holds both."""
    return np.maximum(estimates.upper - estimates.value, estimates.value - estimates.lower)


def weight_summary(before: Floats, after: Floats) -> pd.Series:
    before, after = before[before > 0], after[before > 0]
    factors = np.quantile(after / after.sum() / (before / before.sum()), [0, 0.01, 0.5, 0.99, 1])
    names = "least factor", "1% factor", "median factor", "99% factor", "greatest factor"
    sizes = {
        "rows": before.size,
        "effective size before": effective_size(before),
        "effective size after": effective_size(after),
    }
    return pd.Series({**dict(zip(names, factors)), **sizes}, name="weights")
