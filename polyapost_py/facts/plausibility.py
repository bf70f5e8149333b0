"""Notice a fact that is far from the sample, or that is less precise than the sample itself."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..design.design import Design
from ..support.checks import Bools, Floats
from ..support.matrices import dense
from ..support.notes import Note
from ..variances.contrasts import StageContrasts
from .constraints import Constraint

_FALSE_ALARMS = 1e-4

_WRONG_UNIT = 20
"""A factor that no sample's bias explains."""

_LESS_PRECISE = 1.1
"""The ratio of variances from which a fact counts as less precise than the sample."""

_FACTOR, _DEVIATIONS = 1.25, 0.5
"""A large sample differs significantly from any census. To be far, a fact must also be off by
this factor, or by this many of the units' standard deviations."""


def _sampling_variances(contrasts: StageContrasts, weights: Floats, rows: Constraint) -> Floats:
    """The variance of the sample's own estimate of each of a fact's values."""
    tops = contrasts.totals(rows.tops, weights)
    if rows.bottom is None:
        return contrasts.power_sums(tops)[0]
    bottom, ratios = contrasts.totals(rows.bottom[None], weights), rows.at(weights)[:, None]
    return contrasts.residual_variances(tops, bottom, ratios)[0] / rows.divisor(weights) ** 2


@np.errstate(divide="ignore", invalid="ignore")
def _replicated_variances(design: Design, rows: Constraint) -> Floats:
    """Like `_sampling_variances`, it takes the factors of any weighting steps as fixed."""
    replicates, base = design.replicates, design.base_weights
    assert replicates is not None
    factors = np.divide(design.weights, base, out=np.zeros(base.size), where=base > 0)
    values = np.array([rows.at(factors * column) for column in replicates.columns])
    return replicates.coefficients @ np.nan_to_num(values - np.nanmean(values, axis=0)) ** 2


class _Gap:
    """Between each of a fact's values and the sample's estimate of it."""

    @np.errstate(divide="ignore", invalid="ignore")
    def __init__(self, rows: Constraint, weights: Floats) -> None:
        estimate = rows.at(weights)
        stated = np.minimum(np.maximum(estimate, rows.low), rows.high)
        self.stated, self.estimate = stated + rows.origin, estimate + rows.origin
        self.size = np.abs(stated - estimate)
        self.material: Bools = np.zeros(stated.size, dtype=bool)
        """Whether it is large enough to matter, if it is not due to chance."""
        if rows.bottom is not None and not rows.disjoint:
            residuals = dense(rows.tops)[0] - estimate * rows.bottom
            spread = np.sqrt(weights @ residuals**2 * (weights @ (rows.bottom > 0)))
            self.material |= self.size > _DEVIATIONS * spread / rows.divisor(weights)
        if rows.positive:  # Errors are then relative, and few clusters cannot hide a wrong unit.
            logarithm = np.abs(np.log(self.stated / self.estimate))
            self.size = logarithm * self.estimate
            self.material |= logarithm > np.log(_FACTOR)


@np.errstate(divide="ignore", invalid="ignore")
def _doubt(
    design: Design, rows: Constraint, gap: _Gap, of_sample: Floats, unweighted: bool
) -> list[Note]:
    """``of_sample`` holds the variances of the sample's estimates."""
    of_fact = np.zeros_like(gap.size) if rows.loadings is None else np.sum(rows.loadings**2, axis=1)
    df = max((design.psus_sampled - 1).sum(), 1)
    critical = -special.stdtrit(df, _FALSE_ALARMS / 2 / of_sample.size)
    excess = gap.size / (np.sqrt(of_sample + of_fact) * critical)
    # A wrong unit, such as thousands, shows however few the clusters are.
    wrong_unit = rows.positive & (gap.size > np.log(_WRONG_UNIT) * gap.estimate)
    far = gap.material & ((excess > 1) | wrong_unit)
    if far.any():
        worst = np.argmax(np.where(far, excess, -1))
        stated, estimate = gap.stated[worst], gap.estimate[worst]
        fields = {"fact": rows.name, "stated": stated, "estimate": estimate}
        in_right_units = 1 / _WRONG_UNIT < abs(stated / estimate) < _WRONG_UNIT
        if unweighted and rows.loadings is not None and in_right_units:
            return [Note("unlike_reference", **fields)]
        return [Note("fact_far_unweighted" if unweighted else "fact_far", **fields)]
    if not (worse := (of_fact > _LESS_PRECISE * of_sample) & (of_sample > 1e-20 * of_fact)).any():
        return []
    fields = {"fact": rows.name, "ratio": np.sqrt(np.max(of_fact[worse] / of_sample[worse]))}
    return [Note("fact_imprecise_unweighted" if unweighted else "fact_imprecise", **fields)]


def doubts(design: Design, constraints: Sequence[Constraint], unweighted: bool) -> list[Note]:
    """An ``unweighted`` sample may well be far from estimated facts: that is why they are used."""
    design, contrasts, notes = design.as_drawn, None, []
    for rows in constraints:
        gap = _Gap(rows, design.weights)
        if rows.loadings is None and not gap.material.any():
            continue
        contrasts = contrasts or StageContrasts(design, fpc=False)
        variances = _sampling_variances(contrasts, design.weights, rows)
        found = _doubt(design, rows, gap, variances, unweighted)
        if found and design.replicates is not None:  # Only now are they worth reading.
            found = _doubt(design, rows, gap, _replicated_variances(design, rows), unweighted)
        notes += found
    return notes
