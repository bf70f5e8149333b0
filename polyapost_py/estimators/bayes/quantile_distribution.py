"""Which of the exact posteriors of a quantile a sample and its facts allow."""

from __future__ import annotations

import numpy as np

from ...errors import InputError, UnsupportedError
from ...facts.knowledge import Knowledge
from ...statistics.quantiles import Quantile, QuantileEstimand
from ...support.checks import Floats
from . import exact_quantile

_REMEDY = "pass limit=True for the Dirichlet limit"

_MOST_ROUNDING = 0.05
"""Rounding the sizes may change the number of unseen units, and so the variance, by this share."""


def exact_cdf(quantile: QuantileEstimand, knowledge: Knowledge, limit: bool) -> Floats | None:
    """The posterior distribution function at the distinct values; None if it must be simulated."""
    design, y, p = knowledge.survey.design, quantile.y, quantile.definition.p
    sizes, simple = None if limit else design.stratum_sizes, design.simple_within_strata
    if sizes is not None:
        if np.abs(sizes - sizes.round()).sum() > _MOST_ROUNDING * (
            sizes.sum() - design.weights.size
        ):
            raise UnsupportedError("The exact posterior needs whole numbers for population.")
        sizes = sizes.round()
    if simple and not (knowledge.constraints or design.stratified or quantile.scope.dropped):
        return exact_quantile.unstratified(y, p, None if sizes is None else int(sizes[0]))
    if limit:
        return None
    if not simple:
        raise UnsupportedError(
            f"The exact posterior needs a simple or stratified sample; {_REMEDY}."
        )
    if sizes is None:
        raise InputError(f"The exact posterior needs Sample's population; or {_REMEDY}.")
    if quantile.scope.dropped:
        raise UnsupportedError(f"The exact posterior cannot honour missing values; {_REMEDY}.")
    strata = exact_quantile.Strata(design.stratum, sizes.astype(np.int64))
    names = {rows.name for rows in knowledge.constraints}
    if not names:
        return exact_quantile.stratified(y, p, strata)
    for fact in knowledge.ranges:
        if names == {str(fact)} and isinstance(fact.definition, Quantile):
            x = fact.definition.bind(knowledge.survey)
            if x.scope.rows.all():
                name, columns = fact.definition.numeric[0], knowledge.survey.columns
                outside = (
                    x.y < columns.column(name).cut_off(fact.low),
                    x.y > columns.column(name).cut_off(fact.high),
                )
                return exact_quantile.given_range(
                    y, p, strata, outside, fact.definition.p, str(fact)
                )
    raise UnsupportedError(
        "The exact posterior can honour one fact, about a quantile of the whole population; "
        f"{_REMEDY}."
    )
