"""The Polya posterior, for any design and any facts."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import pandas as pd

from ...design.recovery import recovered
from ...design.sample import Sample
from ...design.standard import standard_form
from ...draws.base import Draws
from ...draws.chain import chain_count
from ...draws.choice import calibration_of, posterior_draws
from ...errors import InputError
from ...intervals.estimates import Estimates
from ...intervals.guarded import GUARDED, widened
from ...intervals.percentile import Middle, percentile
from ...intervals.shortness import as_in_the_papers
from ...intervals.skewness import with_skewness
from ...intervals.spread import Rules, Spreads, every_rule, kept_by_posterior
from ...rstream.stream import Seed, generator
from ...sampler.independent import new_key
from ...statistics.definition import Estimand, Evaluated
from ...statistics.first_order import Tangent, needs_tangent
from ...statistics.quantiles import Quantile, probability
from ...statistics.records import Fact
from ...statistics.scope import Scope
from ...statistics.smooth import Mean
from ...support import checks
from ...support.checks import Floats
from ...support.lazy import cached_property
from ...support.memory import refusing_excess, require_memory
from ...support.notes import Note, notes_for, warn_of
from ...variances.protocol import Variance
from ...variances.support import Support
from ..design_based.regression import weight_summary
from .exact_quantile import exact_cdf
from .populations import completed, whole_units
from .posterior import Posterior, is_guarded

_LEAST_SPREAD = 0.85
"""The share of the design's standard error below which the draws' own spread gets a warning."""


def _draws_of(source: Draws, estimand: Estimand) -> Floats:
    return source.values([estimand])[0]


def _stand_in(estimand: Estimand, centre: Floats, applies: Rules) -> Estimand:
    """What is worked out in each draw, to find the statistic's error."""
    if needs_tangent(estimand) and applies("a ratio's tangent"):
        return Tangent(estimand, centre)
    replaced = []

    def replace(part: Estimand, _: Estimand) -> Estimand:
        stand_in = part.stand_in(centre)
        if isinstance(stand_in, Evaluated) and not applies("one step of Newton's"):
            stand_in = Tangent(part, centre)
        replaced.append(stand_in is not part)
        return stand_in

    changed = estimand.replacing(replace, estimand)
    return changed if any(replaced) else estimand


class PolyaPosterior(Posterior):
    """The Polya posterior of a population, from any sample and any known facts.

    It simulates populations made of copies of the sampled units, and works every statistic out on
    the same ones. For a simple or stratified sample this is the posterior of Lazar, Meeden and
    Nelson (2008). For any other it is our extension, and a result's ``method`` says which was used.
    :doc:`/docs/posterior` describes both. For the standard answer, use `DesignBased`, or with facts
    `RegressionEstimator`.

    Parameters
    ----------
    sample : Sample
    known : Fact or sequence of Fact
        What is known about the population: exact values, ranges, orderings, `margins`, `within`.
    draws : int
        The number of populations to simulate.
    rng : int, numpy.random.Generator or RStream, optional
        Give one to repeat the draws. `set_seed` has no effect here.
    interval : {"posterior", "guarded"}
        The posterior interval is the middle of the draws, and in small or skewed samples is too
        short. The guarded interval also allows for a unit that the sample has not seen. **Use the
        guarded interval for reporting.** The estimate, its standard error and the draws are the
        same with both.
    limit : bool
        Leave out the finite population correction, as the papers do when there are facts.

    Attributes
    ----------
    known : tuple of Fact

    Raises
    ------
    InfeasibleError
        If no population made of the sampled units meets the facts. It names those at fault.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
    >>> known = [pp.mean("api99").equals(631.9)]
    >>> posterior = pp.PolyaPosterior(sample, known, interval="guarded", rng=1)
    >>> round(posterior.estimate(pp.mean("api00")).value, -1)
    660.0
    """

    _resamples_psus = _honours_steps = True
    _applies = staticmethod(every_rule)

    @refusing_excess()
    def __init__(
        self,
        sample: Sample,
        known: Fact | Iterable[Fact] = (),
        draws: int = 4000,
        rng: Seed = None,
        *,
        interval: str = "posterior",
        limit: bool = False,
    ) -> None:
        super().__init__(sample, draws)
        self._guarded = guarded = is_guarded(interval)
        self._refusals.require_weights_to_resample()
        self._fpc, design = not checks.flag(limit, "limit"), self._survey.design
        if not design.counts_units:  # The draws are then shares of the population.
            shares = dataclasses.replace(design, weights=design.weights / design.weights.sum())
            self._survey = self._survey.with_design(shares)
        self.known = self._learn(known, uses_limits=guarded).facts
        if design.stratified and not design.counts_units:
            self._notes.append(Note("strata_without_sizes", strata=repr(design.strata.name)))
        design = self._survey.design
        if design.replicates is not None and self._applies("recovered PSUs"):
            design = recovered(design)
        self._design, self._key = standard_form(design), new_key(generator(rng))
        self._source = source = posterior_draws(
            self._knowledge, self._design, limit, self._draws, self._key
        )
        if self._knowledge.constraints:
            moved = (phase.moved_by(source.centre) for phase in self._chain.phases)
            self._notes += [note for notes in moved for note in notes]
        if guarded:
            self._notes += self._narrow_draws()
        self._method = source.method + (GUARDED if guarded else "")

    def _narrow_draws(self) -> list[Note]:
        """A warning, if small strata leave the draws much less spread than the design has."""
        if not (self._source.exact and self._survey.design.stratified):
            return []
        design, everyone = self._survey.design, Mean("", ())
        estimand = Estimand(everyone, everyone.scope(self._survey))
        support = Support(estimand, design.weights, self._fpc)
        share = np.sqrt(support.share_kept(kept_by_posterior(design))[0])
        return [Note("narrow_draws", share=share)] if share < _LEAST_SPREAD else []

    @cached_property
    def _spreads(self) -> Spreads:
        """What the design says of a statistic's error."""
        calibration = calibration_of(self._source, self._knowledge, self._fpc)
        centre, exact = self._source.centre, self._source.exact
        return Spreads(calibration, centre, exact, self._fpc, self._visible, self._applies)

    def _design_variance(self) -> Variance | None:
        has_lonely = any(stage.lonely.any() for stage in self._survey.design.random_stages)
        return None if has_lonely else self._spreads.variance

    def _shared_notes(self) -> list[Note]:
        return self._notes + self._source.notes

    def _weights(self) -> Floats:
        return self._source.centre

    def _estimates(
        self, estimands: list[Estimand], level: float, point: str = "mean"
    ) -> list[Estimates]:
        self._require_room(estimands)
        as_in_papers = self._source.exact and not self._guarded
        middles = self._middles(estimands, level, point, as_in_papers)
        if as_in_papers:
            found = [
                as_in_the_papers(
                    estimand, m.estimates.replace(value=m.value), self._knowledge, self._fpc
                )
                for estimand, m in zip(estimands, middles)
            ]
            found = with_skewness(estimands, found, self._fpc, shares_too=True)
        else:
            spreads = self._spreads
            measured = spreads.measure(estimands, [middle.estimates.se**2 for middle in middles])
            found = [
                widened(estimand, middle, spread, spreads, self._guarded, level)
                for estimand, middle, spread in zip(estimands, middles, measured)
            ]
        return [
            figures.with_notes(self._lonely_units(estimand.scope)).replace(
                zero_width_expected=figures.zero_width_expected | self._source.at_edge
            )
            for estimand, figures in zip(estimands, found)
        ]

    def _middles(
        self, estimands: list[Estimand], level: float, point: str, as_in_papers: bool
    ) -> list[Middle]:
        """A quantile's estimate is the mean of its draws. Any other's is its value at the mean
        weights, since its draws need have no mean: a ratio's do not, if the divisor can be near 0.
        """
        source, guard, applies = self._source, self._guarded, self._applies
        stand_ins = [_stand_in(estimand, source.centre, applies) for estimand in estimands]
        tied = [
            guard and e.definition.involves_threshold and applies("a threshold's own draws")
            for e in estimands
        ]
        further = [
            estimand
            for estimand, stand_in, has_ties in zip(estimands, stand_ins, tied)
            if stand_in is not estimand and (as_in_papers or point == "median" or has_ties)
        ]
        draws = source.values([*stand_ins, *further])
        real_draws, found = dict(zip(further, draws[len(estimands) :])), []
        for estimand, stand_in, drawn, has_ties in zip(estimands, stand_ins, draws, tied):
            estimates = percentile(estimand, drawn, level, point)
            estimates = estimates.replace(chains=chain_count(len(drawn)))
            value, first_order, limits = estimates.value, isinstance(stand_in, Tangent), None
            keeps_mean = estimand.definition.involves_quantile and not first_order
            if point == "mean" and source.centre_is_mean and not keeps_mean:
                value = np.where(np.isfinite(value), estimand.at(source.centre), np.nan)
            if estimand in real_draws:
                real = percentile(estimand, real_draws[estimand], level, point)
                estimates = estimates.replace(all_draws=functools.partial(np.asarray, real.draws))
                limits = np.array([real.lower, real.upper]) if has_ties else None
                if point == "median":
                    value, estimates = real.value, estimates.replace(notes=real.notes)
                if as_in_papers:
                    estimates = estimates.replace(
                        lower=real.lower, upper=real.upper, notes=real.notes
                    )
            elif stand_in is not estimand:
                estimates = estimates.replace(
                    all_draws=functools.partial(_draws_of, source, estimand)
                )
            found.append(Middle(estimates, value, first_order, limits))
        return found

    def _lonely_units(self, scope: Scope) -> list[Note]:
        design, notes = self._survey.design, []
        for depth, stage in enumerate(design.random_stages):
            if stage.lonely.any():
                notes += notes_for(
                    (scope.sums(stage.lonely[stage.stratum[stage.unit]]) > 0) & (scope.psus > 1),
                    "lonely_unit",
                    where=design.describe_at(depth, stage.lonely),
                )
        return notes

    @refusing_excess()
    def mean_weights(self) -> pd.Series:
        """How many units of the population each sampled row stands for, on average.

        Without a population size or weights these are shares. They meet every known fact.
        """
        source = self._source
        weights = source.centre.copy() if source.centre_is_mean else source.mean()
        warn_of(self._shared_notes())
        return pd.Series(weights, index=self._survey.columns.index, name="weight")

    def weight_summary(self) -> pd.Series:
        """How far the facts moved the `mean_weights`, as `RegressionEstimator.weight_summary`."""
        return weight_summary(self._survey.design.weights, self.mean_weights().to_numpy())

    @refusing_excess()
    def replicate_weights(self, count: int) -> pd.DataFrame:
        """Draws of the weights, to take into other software.

        Work a statistic out with each column, and the results are draws from its posterior. For
        their variance, treat the columns as bootstrap replicates beside `mean_weights`.

        Parameters
        ----------
        count : int
            The number of draws.

        Returns
        -------
        pandas.DataFrame
            A column for each draw, under the sample's index. Each meets every fact. If the sample
            itself has replicate weights, some entries may be negative, and it then warns.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
        >>> pp.PolyaPosterior(sample, rng=1).replicate_weights(2).sum().tolist()
        [6194.0, 6194.0]
        """
        count, n = checks.count(count, "count"), len(self.sample)
        require_memory(8 * count * n, f"count = {count:,} on {n:,} rows", "ask for fewer")
        table = np.fromiter(self._source.stream(), np.dtype((float, n)), count)
        warn_of(self._shared_notes())
        warn_of([note for note in self._narrow_draws() if note not in self._notes])
        if table.min() < 0:
            warn_of([Note("negative_draws")])
        names = [f"draw{k + 1}" for k in range(count)]
        return pd.DataFrame(table.T, self._survey.columns.index, names, copy=False)

    def populations(self, count: int = 1) -> Iterator[pd.DataFrame]:
        """Yield completed populations: the sampled rows, each repeated, under their own index.

        The weights are rounded to whole units, so facts hold only to within that rounding. Where
        the population's size is not known, it varies from one to the next.
        """
        design = self._survey.design
        if not design.has_scale:
            raise InputError(
                "A completed population needs its size; pass Sample population, or weights that "
                "count units, or add the fact pp.count().equals(N)."
            )
        if self._design.replicates is not None:
            warn_of([Note("narrow_populations")])

        def repeats() -> Iterator[checks.Ints]:
            rng = np.random.default_rng([*self._key, 2])
            for number, weights in enumerate(self._source.stream()):
                if number == 0:
                    warn_of(self._shared_notes())
                yield whole_units(self._source.without_negatives(weights), design, rng)

        size = self._knowledge.size or design.weights.sum()
        return completed(self.sample.data, size, repeats(), count, "use estimate")

    @refusing_excess()
    def quantile_distribution(self, y: Hashable, p: float, *, limit: bool = False) -> pd.Series:
        """Nelson and Meeden's exact posterior of a quantile, with no simulation.

        It exists for a simple or stratified sample: with nothing known, and with one known range
        for a quantile of another column.
        The second costs about n N^2 operations, and so suits populations of a few thousand.
        Sizes are rounded, and refused if that changes the number of unsampled units by over 5%.

        Parameters
        ----------
        y : column name
        p : float
            Which quantile.
        limit : bool
            Give the Dirichlet limit, for a very large population, instead. It takes any facts.
            With strata or facts, in a domain, and for other designs, it is tabulated from draws.

        Returns
        -------
        pandas.Series
            The probability of each sampled value. ``attrs["exact"]`` is False if tabulated.
        """
        definition = self._asked(Quantile(f"quantile({y}, {p})", y, probability(p)))
        quantile = definition.bind(self._survey)
        if quantile.as_quantile() is None:
            raise self._refusals.of("this in a domain whose limit is a statistic", "estimate")
        values, limit = np.unique(quantile.ordered[2]), checks.flag(limit, "limit") or not self._fpc
        below = None if self._domain else exact_cdf(quantile, self._knowledge, limit)
        exact = below is not None
        if below is None:
            weights = self._source
            if self._fpc and self._survey.design.fractions.any():
                weights = posterior_draws(
                    self._knowledge, self._design, True, self._draws, self._key
                )
            draws = np.sort(weights.values([quantile])[0], axis=None)
            below = np.searchsorted(draws, values, "right") / draws.size
            warn_of(weights.notes)
        warn_of(self._knowledge.notes)
        chances = np.diff(np.maximum.accumulate(np.clip(below, 0, 1)), prepend=0)
        series = pd.Series(chances, index=pd.Index(values, name=y), name="probability")
        series.attrs["exact"] = exact
        return series
