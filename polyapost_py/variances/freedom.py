"""The one rule for the posteriors' degrees of freedom. R's rule is `Scope.df`."""

from __future__ import annotations

import numpy as np

from ..design.design import Design
from ..design.stages import Stage
from ..statistics.formula import Estimand
from ..statistics.scope import Scope
from ..support.checks import Floats
from ..support.matrices import by_group
from ..support.sorting import crossed
from .contrasts import Contrasts


def _of_domain(scope: Scope, design: Design, contrasts: Contrasts) -> Floats:
    """Satterthwaite's, were each PSU's variance to grow with its weight in the domain.

    It is never more than the domain's PSUs less 1, nor less than 1.
    """
    df = contrasts.satterthwaite(by_group(design.weights, scope.codes, scope.count))
    most = scope.units(design.stages[0]) - 1 if design.replicates is None else scope.df
    return np.fmin(np.maximum(np.minimum(df, most), 1), np.inf)  # NaN where nothing varies.


@np.errstate(divide="ignore", invalid="ignore")
def _share_in_filled_strata(scope: Scope, stage: Stage) -> Floats:
    """Of each group's PSUs, the share whose stratum has the group in every PSU."""
    rows = np.flatnonzero(scope.rows & scope.design.counted)
    _, group, psu = crossed(scope.codes[rows], stage.unit[rows])
    pair, _, stratum = crossed(group, stage.stratum[psu])
    filled = (np.bincount(pair) == stage.sampled[stratum])[pair]
    return np.bincount(group, filled, scope.count) / np.bincount(group, minlength=scope.count)


@np.errstate(divide="ignore", invalid="ignore")
def _of_total(total: Estimand, design: Design, contrasts: Contrasts) -> Floats:
    """A domain that fills its strata has their degrees of freedom.

    One that chance scattered has the whole design's, since its total is 0 in the other PSUs, and
    those zeros are data too.
    """
    scope = total.scope
    contributing = Scope(scope.survey, scope.groups, total.as_ratio()[0] != 0)
    own = _of_domain(contributing, design, contrasts)
    if contributing.n.min() == scope.rows.size:
        return own
    filled = np.nan_to_num(_share_in_filled_strata(contributing, design.stages[0]))
    if design.replicates is not None:  # Hidden strata: a PSU or two are taken to be chance.
        filled = 1.0 * (contributing.df > 1)
    return 1 / (filled / own + (1 - filled) / _of_domain(scope.everyone, design, contrasts))


def degrees_of_freedom(estimand: Estimand, design: Design, contrasts: Contrasts) -> Floats:
    """Of a statistic's several domains, the one with the fewest decides."""
    if estimand.adds_totals:
        each = [_of_total(part, design, contrasts) for part in estimand.parts]
    else:
        each = [_of_domain(scope, design, contrasts) for scope in estimand.domains]
    found = np.full(estimand.scope.count, np.inf)
    for df in each:
        found = np.fmin(found, df)
    return found
