"""Chen and Qin's empirical likelihood."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...design.sample import Sample
from ...errors import InfeasibleError
from ...facts.constraints import STRATA, from_sizes
from ...facts.polytope import weight_polytope
from ...intervals.estimates import Estimates
from ...polytope.centre import Barrier, barrier, find_centre
from ...statistics.definition import Estimand
from ...statistics.records import Fact
from ...support.notes import warn_of
from ..base import Estimator


class EmpiricalLikelihood(Estimator):
    """Any statistic, at the weights p that meet the facts and maximise ``sum(log(p))``.

    The arguments are those of `PolyaPosterior`. It has no interval. It follows section 5 of Lazar,
    Meeden and Nelson (2008).
    """

    _method = "empirical likelihood"
    _has_intervals = False

    def __init__(self, sample: Sample, known: Fact | Iterable[Fact] = ()) -> None:
        super().__init__(sample)
        self._refusals.require_plain_strata()
        knowledge = self._learn(known)
        if knowledge.size_loadings.size:
            raise self._refusals.of("a fact that is an estimate")
        self.known, design = knowledge.facts, self._survey.design
        size = knowledge.size or (design.weights.sum() if design.counts_units else 1.0)
        strata = from_sizes(STRATA, design.stratum, size * design.stratum_shares)
        rows = [strata, *knowledge.constraints] if design.stratified else knowledge.constraints
        if design.take_all.all():
            self._notes += knowledge.against_census()
            self._fitted = design.weights
            return
        self._fitted = design.weights * design.take_all  # Strata sampled whole are known.
        free = np.flatnonzero(~design.take_all)
        try:
            polytope = weight_polytope(rows, size, free, self._fitted)
        except InfeasibleError as error:
            raise knowledge.infeasible(error.conflict) from None
        z, units = polytope.centre, polytope.free.size
        if polytope.point(z).min() == 0:
            names = [str(fact) for fact in self.known]
            raise InfeasibleError(
                f"The facts ({'; '.join(names)}) leave some sampled units no weight, so the "
                "likelihood is 0. Widen or drop one.",
                names,
            )
        if polytope.dimension:
            # The centre keeps away from every wall too; let that fade to nothing.
            walls = barrier(polytope.low, polytope.high, np.ones(z.size))
            likelihood = np.arange(units), np.ones(units), np.zeros(units), np.ones(units)
            for strength in np.logspace(-1, -10, 10):
                pairs: Iterable[Any] = zip(
                    walls._replace(weight=strength * walls.weight), likelihood
                )
                terms = Barrier(*(np.concatenate(pair) for pair in pairs))
                z = find_centre(polytope.A, polytope.b, terms, z)[0]
        self._fitted[free] = (size - self._fitted.sum()) * polytope.point(z)

    @property
    def weights(self) -> pd.Series:
        """How many units of the population each row stands for; shares, if its size is unknown."""
        warn_of(self._shared_notes())
        return pd.Series(self._fitted, index=self._survey.columns.index, name="weight", copy=True)

    def _estimates(self, estimands: list[Estimand], level: float) -> list[Estimates]:
        return [Estimates.points(estimand.at(self._fitted)) for estimand in estimands]
