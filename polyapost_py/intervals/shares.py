"""Intervals for a share that stay between 0 and 1, as R's ``svyciprop`` gives them."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..statistics.scope import Scope
from ..support.checks import Floats, Ints
from ..support.notes import notes_for
from .estimates import Estimates, critical_value

SHARE_INTERVALS = "wald", "logit", "beta", "nchs"


def clopper_pearson(events: Floats, n: Floats, level: float) -> tuple[Floats, Floats]:
    tail = (1 - level) / 2
    lower = np.where(events > 0, special.betaincinv(events, n - events + 1, tail), 0)
    return lower, np.where(events < n, special.betaincinv(events + 1, n - events, 1 - tail), 1)


@np.errstate(divide="ignore", invalid="ignore")
def nominal_or_effective_size(p: Floats, se: Floats, n: Floats | Ints) -> Floats:
    """The effective sample size, but at most the number of rows, which it is for 0 or 1."""
    return np.where((p > 1e-12) & (p < 1 - 1e-12), np.minimum(p * (1 - p) / se**2, n), n)


@np.errstate(divide="ignore", invalid="ignore")
def nchs_limits(
    p: Floats, se: Floats, n: Floats | Ints, df: Floats, level: float
) -> tuple[Floats, Floats]:
    """Korn and Graubard's limits as NCHS has them: a design never counts as better than simple.

    For a share of 0 the degrees of freedom play no part; and so, to mirror it, for a share of 1.
    """
    size = nominal_or_effective_size(p, se, n)
    adjusted = size * (critical_value(level, n - 1.0) / critical_value(level, df)) ** 2
    size = np.where((p > 1e-12) & (p < 1 - 1e-12), np.minimum(adjusted, n), n)
    lower, upper = clopper_pearson(size * np.clip(p, 0, 1), size, level)
    return np.where(np.isnan(size), np.nan, lower), np.where(np.isnan(size), np.nan, upper)


@np.errstate(divide="ignore", invalid="ignore")
def with_share_limits(
    kind: str, scope: Scope, estimates: Estimates, df: Floats, level: float
) -> Estimates:
    """Korn and Graubard's limits are Clopper and Pearson's, at an effective sample size.

    A share of 0 or 1 has no variance to go by, so there the rows themselves are that size.
    """
    p, t, n = estimates.value, critical_value(level, df), scope.n
    extreme = ((p <= 1e-12) | (p >= 1 - 1e-12)) & ~scope.census
    size = (
        np.where(extreme, n, p * (1 - p) / estimates.se**2)
        * (critical_value(level, n - 1) / t) ** 2
    )
    lower, upper = clopper_pearson(size * np.clip(p, 0, 1), size, level)
    if kind == "nchs":
        lower, upper = nchs_limits(p, estimates.se, n, df, level)
    if kind == "logit":
        half = t * estimates.se / (p * (1 - p))
        lower = np.where(extreme, lower, special.expit(special.logit(p) - half))
        upper = np.where(extreme, upper, special.expit(special.logit(p) + half))
    text = "The share is 0 or 1, so the limits are Korn and Graubard's for this many rows."
    changed = estimates.where(extreme | (estimates.se > 1e-12), lower=lower, upper=upper)
    return changed.with_notes(notes_for(extreme, text))
