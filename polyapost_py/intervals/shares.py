"""Intervals for a share that stay between 0 and 1, as R's ``svyciprop`` gives them."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..statistics.scope import Scope
from ..support.checks import Bools, Floats, Ints
from ..support.notes import notes_for
from .estimates import Estimates, critical_value

SHARE_INTERVALS = "wald", "logit", "beta", "nchs"


def at_an_end(p: Floats) -> Bools:
    return (p <= 1e-12) | (p >= 1 - 1e-12)


@np.errstate(divide="ignore", invalid="ignore")
def effective_size(p: Floats, se: Floats, n: Floats | Ints, df: Floats, level: float) -> Floats:
    """Korn and Graubard's. A share of 0 or 1 has no variance to go by, and takes its rows."""
    size = np.where(at_an_end(p), n, p * (1 - p) / se**2)
    return size * (critical_value(level, n - 1.0) / critical_value(level, df)) ** 2


def clopper_pearson(p: Floats, size: Floats, level: float) -> tuple[Floats, Floats]:
    tail, events = (1 - level) / 2, size * np.clip(p, 0, 1)
    lower = np.where(events <= 0, 0, special.betaincinv(events, size - events + 1, tail))
    upper = special.betaincinv(events + 1, size - events, 1 - tail)
    return lower, np.where(events >= size, 1, upper)


@np.errstate(divide="ignore", invalid="ignore")
def with_share_limits(
    kind: str, scope: Scope, estimates: Estimates, df: Floats, level: float
) -> Estimates:
    """For NCHS, a design never counts as better than a simple one."""
    p, n = estimates.value, scope.n
    extreme, size = at_an_end(p) & ~scope.census, effective_size(p, estimates.se, n, df, level)
    if kind == "nchs":
        size = np.where(extreme, n, np.minimum(size, n))
    lower, upper = clopper_pearson(p, size, level)
    if kind == "logit":
        half = critical_value(level, df) * estimates.se / (p * (1 - p))
        lower = np.where(extreme, lower, special.expit(special.logit(p) - half))
        upper = np.where(extreme, upper, special.expit(special.logit(p) + half))
    changed = estimates.where(extreme | (estimates.se > 1e-12), lower=lower, upper=upper)
    return changed.with_notes(notes_for(extreme, "extreme_share"))
