"""The weighted finite population Bayesian bootstrap."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np
import pandas as pd

from ...design.sample import Sample, survey_of
from ...design.standard import standard_form
from ...draws.synthetic import SyntheticCounts
from ...errors import InputError, InputTypeError
from ...intervals.estimates import Estimates, moments
from ...intervals.skewness import with_skewness
from ...rstream.stream import Seed, generator
from ...sampler.independent import new_key
from ...statistics.definition import Estimand
from ...statistics.evaluation import Pieces, evaluate, in_order
from ...statistics.totals import WeightSets
from ...support import checks, dispatch
from ...support.checks import Floats, Ints
from ...support.memory import require_memory
from ...support.notes import Note, warn_of
from ...variances.contrasts import StageContrasts
from ...variances.replicated import undefined_notes
from ...variances.support import Support
from ...weighting.phase import Trouble, trouble_notes
from ..base import Estimator
from .imputation import Imputation, Imputed, Imputer, frame_with_gaps, stray_values
from .populations import completed, thinned, whole_units

_ROWS_PER_SAMPLED, _LEAST_ROWS = 5, 2000
"""How large a population the imputer is given, unless the user says."""

_NOTICEABLE = 0.05
"""The share of the variance from which a note says that simulation adds it."""


@np.errstate(divide="ignore", invalid="ignore")
def _simulation_notes(values: Floats) -> list[Note]:
    """How much of the variance is only simulation's, from (replicate, population, group)."""
    each = values.shape[1]
    if each == 1:
        return []
    noise = moments(values.var(axis=1, ddof=1))[1] / each
    shares = np.minimum(noise / moments(values.mean(axis=1))[2], 1)
    noticeable = np.flatnonzero(shares >= _NOTICEABLE).tolist()
    return [Note("simulation_noise", share=shares[g]).about([g]) for g in noticeable]


class SyntheticPopulations(Estimator):
    """Synthetic populations from a weighted, stratified, clustered sample.

    This is the weighted finite population Bayesian bootstrap, which most callers of `wtpolyap` are
    after. It uses no facts; `PolyaPosterior` does. :doc:`/docs/estimators` gives its steps.

    Parameters
    ----------
    sample : Sample
        With weights or a population size, and at least two clusters in each stratum that was not
        sampled whole.
    replicates : int
        L, the number of bootstrap replicates: 500, or with ``impute`` 100.
    per_replicate : int
        B, the number of populations for each: 20, or with ``impute`` 5.
    rng : int, numpy.random.Generator or RStream, optional
        The source of randomness.
    impute : callable, optional
        ``impute(rows, rng)`` gets a population as a DataFrame, whose rows need no weights, and
        returns it with its missing values filled in at random. It may change nothing else, and
        must fill every column that a statistic uses. It is also called once on the sample itself,
        to count each statistic's rows and to check them for skewness.
    imputations : int
        How often each population is imputed.
    population_rows : int, optional
        A larger population is thinned to this many rows, by `populations` and for the imputer.
        Without ``impute`` the default is not to thin, and `estimate` never needs to. With it the
        default is five times the sample's rows, and at least 2,000.
    executor : concurrent.futures.Executor, optional
        Where to run the imputer, as in `study`. The results do not depend on it. It must stay
        open until the first question has been answered.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> sample = pp.Sample(pp.datasets.schools("cluster"), clusters="dnum", weights="pw")
    >>> round(pp.SyntheticPopulations(sample, rng=1).estimate(pp.mean("api00")).se, -1)
    20.0
    """

    _method = "synthetic populations"
    _resamples_psus = _honours_steps = True

    def __init__(
        self,
        sample: Sample,
        replicates: int | None = None,
        per_replicate: int | None = None,
        rng: Seed = None,
        *,
        impute: Imputer | None = None,
        imputations: int = 1,
        population_rows: int | None = None,
        executor: Executor | None = None,
    ) -> None:
        super().__init__(sample)
        if replicates is None:
            replicates = 500 if impute is None else 100
        if per_replicate is None:
            per_replicate = 20 if impute is None else 5
        self._replicates = checks.count(replicates, "replicates", 2)
        self._each = checks.count(per_replicate, "per_replicate")
        cause = f"per_replicate = {self._each:,} with replicates = {self._replicates:,}"
        require_memory(32 * (self._each * len(sample) + self._replicates), cause, "use fewer")
        self._refusals.require_weights_to_resample()
        design = self._survey.design
        if design.replicates is not None:
            raise self._refusals.of("replicate weights")
        if not design.counts_units:
            raise InputError("SyntheticPopulations needs Sample's weights or population.")
        if not design.has_scale:
            raise InputError(
                f"The weights add up to {design.weights.sum():,.0f}, about as many as there are "
                "rows or fewer. They must count the units that each row stands for; rescale them "
                "to the population's size, or use PolyaPosterior."
            )
        for depth, stage in enumerate(design.random_stages):
            if stage.lonely.any():
                raise InputError(
                    f"Only one cluster was sampled in {design.describe_at(depth, stage.lonely)}, "
                    "so it cannot be resampled. If rows were filtered out, give Sample all of them "
                    "and use .where. Otherwise merge it, or use DesignBased(lonely=)."
                )
        self._design = standard_form(design)
        self._counts = SyntheticCounts(self._design, self._each, new_key(generator(rng)))
        self._executor, self._imputation = dispatch.checked(executor), None
        self._imputed: list[list[Imputed]] = []
        """Each replicate's completed populations, from the first question on. Copies share it."""
        self._troubles: list[Trouble | None] = [None] * self._replicates
        """What went wrong in each replicate's weighting steps. Every question finds the same."""
        self._most_rows = None
        if population_rows is not None:
            self._most_rows = checks.count(population_rows, "population_rows", 2)
        if impute is not None:
            self._imputation = self._plan(impute, imputations)
            self._survey = self._imputation.completed_sample(self._survey)
        elif (imputations, executor) != (1, None):
            raise InputError("imputations and executor go with impute; give it too.")

    def _shared_notes(self) -> list[Note]:
        of_imputed = (populations[0].trouble for populations in self._imputed)
        troubles = [*self._troubles, *of_imputed]
        return self._notes + trouble_notes(troubles, self._replicates, "replicates")

    def _plan(self, impute: Imputer, imputations: int) -> Imputation:
        if not callable(impute):
            raise InputTypeError(f"impute is {impute!r}; give a function of (rows, rng).")
        imputations = checks.count(imputations, "imputations")
        rows = self._most_rows or max(_ROWS_PER_SAMPLED * len(self.sample), _LEAST_ROWS)
        frame = frame_with_gaps(self._survey.columns)
        each = min(rows, self._design.weights.sum()) * (4 + 16 * frame.isna().mean().sum())
        count = self._replicates * self._each * imputations
        require_memory(count * each, f"Keeping {count:,} imputations", "ask for fewer, or smaller")
        self._method = "synthetic populations, imputed"
        codes = self._survey.columns.codes
        return Imputation(frame, codes, self._counts, impute, imputations, rows)

    def _of_imputed(self, imputation: Imputation, estimands: list[Estimand]) -> Floats:
        """An array of (statistic, replicate, population, group), averaged over the imputations."""
        for estimand in estimands:
            if estimand.definition.uses_strata:
                raise self._refusals.of(f"{estimand.definition} with impute", "pp.regression")
        if not self._imputed:
            self._imputed[:] = dispatch.run_all(imputation, self._replicates, self._executor)

        def values(number: int) -> Floats:
            return np.array([imputation.values(made, estimands) for made in self._imputed[number]])

        found = in_order(values, self._replicates, False, "replicates")
        shape = self._replicates, self._each, imputation.imputations, len(estimands), -1
        return np.reshape(found, shape).mean(axis=2).transpose(2, 0, 1, 3)

    def _estimates(self, estimands: list[Estimand], level: float) -> list[Estimates]:
        groups = estimands[0].scope.count
        cause = f"{self._replicates:,} replicates of {len(estimands) * groups:,} statistics"
        require_memory(48 * self._replicates * len(estimands) * groups, cause, "ask for fewer")
        if self._imputation is None:
            means = self._of_counts(estimands)
            found = [self._combine(*pair, level) for pair in zip(estimands, means)]
        else:
            found, observed = [], survey_of(self.sample).columns
            for estimand, values in zip(estimands, self._of_imputed(self._imputation, estimands)):
                strays = stray_values(estimand, observed, [*itertools.chain(*self._imputed)])
                combined = self._combine(estimand, values.mean(axis=1), level)
                found.append(combined.with_notes([*_simulation_notes(values), *strays]))
        return with_skewness(estimands, found, self._fpc)

    def _of_counts(self, estimands: list[Estimand]) -> list[Floats]:
        """Each statistic's mean over each replicate's populations, in each group."""

        def populations(number: int) -> WeightSets:
            weights = self._counts.resampled(number)
            counts, self._troubles[number] = self._counts.completed(weights, number, self._each)
            return WeightSets(counts)

        size = self._each * len(self.sample)
        source = Pieces(populations, self._replicates, size, "replicates", averaged=True)
        return evaluate(source, estimands)

    @np.errstate(divide="ignore", invalid="ignore")
    def _combine(self, estimand: Estimand, means: Floats, level: float) -> Estimates:
        kept, value, variance = moments(means)
        notes = undefined_notes(estimand, len(means) - kept, len(means), "replicates")
        support = Support(estimand, self._design.weights, self._fpc)
        design_df = support.degrees_of_freedom(self._design, StageContrasts(self._design))
        df = np.minimum(kept - 1, design_df)
        se = np.sqrt((1 + 1 / kept) * variance)
        estimates = Estimates.around(value, se, level, df)
        if estimand.definition.involves_threshold:  # A row's copies all tie, which biases the mean.
            plain = Estimates.around(estimand.at(self._design.weights), se, level, df)
            estimates = estimates.reaching(plain.lower, plain.upper) if self._imputation else plain
        estimates = estimates.within(*estimand.definition.possible({}))
        return estimates.replace(draws=means).with_notes(notes)

    def populations(self, count: int = 1) -> Iterator[pd.DataFrame]:
        """Yield synthetic populations, one from each replicate: sampled rows, each repeated.

        As in the paper, each has as many units as the sample's weights add up to. If that size is
        only an estimate, their totals vary too little: for a total use `estimate`. A population
        larger than ``population_rows`` is thinned to that many, which keeps its means and
        quantiles but not its totals. With ``impute`` each is completed.
        """
        design, rng = self._design, np.random.default_rng(self._counts.key)
        size = round(design.best_stratum_sizes.sum())
        rows = min(size, self._most_rows or size)
        warn_of(self._notes)
        if self._imputation is not None:
            return map(self._imputation.first_of, range(checks.count(count, "count")))

        def repeats() -> Iterator[Ints]:
            for number in itertools.count():
                weights = self._counts.resized(self._counts.resampled(number))
                if not weights.any():  # Only clusters of weight 0 were drawn.
                    continue
                (counts,), trouble = self._counts.completed(weights, number, 1)
                warn_of(trouble_notes([trouble], 1, "populations"))
                yield (
                    thinned(counts, rows, rng) if rows < size else whole_units(counts, design, rng)
                )

        remedy = "give a smaller population_rows, or use estimate"
        return completed(self.sample.data, rows, repeats(), count, remedy)
