"""Intervals for a share that stay between 0 and 1, as R's ``svyciprop`` gives them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ..statistics.definition import Estimand
from ..support.checks import Bools, Floats
from ..support.notes import notes_for
from .estimates import Estimates, critical_value

SHARE_INTERVALS = "wald", "logit", "beta", "nchs"


def at_an_end(p: Floats) -> Bools:
    return (p <= 1e-12) | (p >= 1 - 1e-12)


@np.errstate(divide="ignore", invalid="ignore")
def nchs_size(p: Floats, se: Floats, n: Any, df: Any, level: float, of_unit: Floats) -> Floats:
    """The effective size. ``of_unit`` is the unit variance. No design beats a simple one."""
    size = of_unit / se**2 * (critical_value(level, n - 1.0) / critical_value(level, df)) ** 2
    return np.where(at_an_end(p), n, np.minimum(size, n))


def clopper_pearson(p: Floats, size: Floats, level: float) -> tuple[Floats, Floats]:
    tail, events = (1 - level) / 2, size * np.clip(p, 0, 1)
    lower = np.where(events <= 0, 0, special.betaincinv(events, size - events + 1, tail))
    upper = special.betaincinv(events + 1, size - events, 1 - tail)
    return lower, np.where(events >= size, 1, upper)


@np.errstate(divide="ignore", invalid="ignore")
def with_share_limits(
    kind: str, estimand: Estimand, estimates: Estimates, weights: Floats, level: float
) -> Estimates:
    """Korn and Graubard's size for a share of 0 or 1, which has no variance, is its rows."""
    p, se, n, t = estimates.value, estimates.se, estimand.n, critical_value(level, estimates.df)
    extreme = at_an_end(p) & ~estimand.scope.census
    size = np.where(extreme, n, p * (1 - p) / se**2) * (critical_value(level, n - 1.0) / t) ** 2
    if kind == "nchs":
        size = nchs_size(p, se, n, estimates.df, level, estimand.unit_variance(weights))
    lower, upper = clopper_pearson(p, size, level)
    if kind == "logit":
        half = t * se / (p * (1 - p))
        lower = np.where(extreme, lower, special.expit(special.logit(p) - half))
        upper = np.where(extreme, upper, special.expit(special.logit(p) + half))
    changed = estimates.where(extreme | (estimates.se > 1e-12), lower=lower, upper=upper)
    return changed.with_notes(notes_for(extreme, "extreme_share"))
