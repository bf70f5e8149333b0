"""Meeden's posterior, for when an auxiliary variable is known for every unit."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...design.column import Column
from ...design.sample import Sample, Survey
from ...draws.chain import chain_count
from ...errors import InputError
from ...intervals.cut import cut
from ...intervals.estimates import Estimates
from ...intervals.guarded import GUARDED, extra_shares
from ...intervals.percentile import equal_tails, percentile
from ...intervals.shortness import as_in_the_papers
from ...intervals.skewness import too_skewed, with_skewness
from ...intervals.spread import next_record
from ...rstream.stream import Seed, root_seed
from ...statistics.definition import Definition, Estimand
from ...statistics.smooth import Mean
from ...support import checks
from ...support.checks import Floats, Ints
from ...support.jit import kernel
from ...support.notes import notes_for
from ...support.progress import Progress
from ..bayes.posterior import Posterior, is_guarded

_BLOCK = 2**15
"""Units simulated at a time: few enough to stay in the processor's cache."""


@kernel
def _donors(uniforms: Floats, n: int) -> Ints:
    """For each row, the sampled units and then the one that each unsampled unit copies."""
    donors = np.empty((len(uniforms), n + uniforms.shape[1]), dtype=np.int64)
    for d in range(len(donors)):
        for j in range(donors.shape[1]):
            donors[d, j] = j if j < n else donors[d, int(uniforms[d, j - n] * j)]
    return donors


def split_auxiliary(survey: Survey, x: Hashable, population_x: ArrayLike) -> tuple[Floats, Floats]:
    """The x of the sampled units, in their order, and the x of all the others, sorted."""
    entries = pd.Series(checks.flat(checks.as_array(population_x, "population_x"), "population_x"))
    seen = survey.columns.numbers(x)
    everyone = np.sort(Column("population_x", entries).numbers)
    for name, values in ((f"Column {x!r}", seen), ("population_x", everyone)):
        if np.isnan(values).any():
            raise InputError(
                f"{name} has {np.isnan(values).sum()} missing values; x must be known."
            )
        if values.min(initial=1) <= 0:
            raise InputError(f"{name} holds {values.min():g}; x must be above 0 for every unit.")
    rule = "population_x must list every unit, the sampled ones included"
    design = survey.design
    size = round(design.best_stratum_sizes.sum()) if design.counts_units else everyone.size
    if everyone.size != size or size < seen.size:
        expected = (
            f"the population has {size:,} units" if size >= seen.size else "the sample has more"
        )
        raise InputError(f"population_x has {everyone.size:,} values, but {expected}; {rule}.")

    # Give each sampled value the first free slot that equals it, up to single precision.
    wanted, steps = np.sort(seen), np.arange(seen.size)
    slots = np.maximum.accumulate(np.searchsorted(everyone, wanted * (1 - 2e-7)) - steps) + steps
    unmatched = (slots >= size) | (everyone[np.minimum(slots, size - 1)] > wanted * (1 + 2e-7))
    if unmatched.any():
        raise InputError(
            f"The sample has {x!r} = {wanted[np.argmax(unmatched)]:.10g} more often than "
            f"population_x has; {rule}."
        )
    return seen, np.delete(everyone, slots)


class RatioPosterior(Posterior):
    """Meeden's (1995) Polya posterior of the ratios y/x, when x is known for every unit.

    Each unsampled unit draws a ratio from the urn, and its y is that ratio times its own x. The
    ratios must not drift with x: check with `plots.ratios`. A draw costs time in proportion to
    the population's size. If only some figures of x are known, use `PolyaPosterior`.

    Parameters
    ----------
    sample : Sample
        A simple random sample.
    x : column name
        The auxiliary variable, which must be positive.
    population_x : array_like
        x for every unit of the population, **the sampled units included**, in any order. Every
        sampled x must be found in it.
    draws, rng, interval
        As in `PolyaPosterior`. The guarded interval puts one more ratio in the urn, beyond the
        largest for one limit and beyond the smallest for the other.

    Notes
    -----
    With ``r = y / x`` for the n sampled units, the chances of the n ratios are Dirichlet with all
    parameters 1. The posterior mean of the total is ``sum(y) + mean(r) * sum(x of the others)``.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> sample, last_year = pp.Sample(pp.datasets.schools("srs")), pp.datasets.schools()["api99"]
    >>> posterior = pp.RatioPosterior(sample, "api99", last_year, draws=200, rng=1)
    >>> est = posterior.estimate(pp.median("api00"))
    >>> est.lower < pp.median("api00").of(pp.datasets.schools()) < est.upper
    True
    """

    _method = "the Polya posterior of ratios"

    def __init__(
        self,
        sample: Sample,
        x: Hashable,
        population_x: ArrayLike,
        draws: int = 4000,
        rng: Seed = None,
        *,
        interval: str = "posterior",
    ) -> None:
        super().__init__(sample, draws)
        self._refusals.require_simple()
        self._x_name, self._x = x, np.concatenate(split_auxiliary(self._survey, x, population_x))
        design = self._survey.design.scaled_to(self._x.size)
        stage = dataclasses.replace(design.stages[0], in_population=np.array([1.0 * self._x.size]))
        self._survey = self._survey.with_design(dataclasses.replace(design, stages=(stage,)))
        self._guarded = is_guarded(interval)
        self._method += GUARDED if self._guarded else ""
        self._seed = root_seed(rng)

    def _completed(self, names: set[Hashable], count: int) -> Iterator[dict[Hashable, Floats]]:
        """Blocks of populations, as a (population, unit) array for each column and for x."""
        rng, n = np.random.default_rng(self._seed), len(self.sample)
        step = max(1, _BLOCK // self._x.size)
        for first in range(0, count, step):
            donors = _donors(rng.random((min(step, count - first), self._x.size - n)), n)
            block = {self._x_name: np.broadcast_to(self._x, donors.shape)}
            for name in names - {self._x_name}:
                y = self._survey.columns.numbers(name)
                block[name] = (y / self._x[:n]).take(donors) * self._x
                block[name][:, :n] = y  # Dividing and multiplying could change the last digit.
            yield block

    def _estimates(
        self, estimands: list[Estimand], level: float, point: str = "mean"
    ) -> list[Estimates]:
        self._require_room(estimands)
        found, knowledge = [], self._knowledge
        for estimand, draws in zip(estimands, self._simulate(estimands)):
            figures = percentile(estimand, draws, level, point)
            figures = figures.replace(chains=chain_count(self._draws))
            if self._guarded:
                guarded = self._guard(estimand, figures, level)
                figures = cut(estimand, guarded, knowledge).replace(kept=None)
            else:
                figures = as_in_the_papers(estimand, figures, knowledge, True)
            found.append(figures)
        return found if self._guarded else with_skewness(estimands, found, True, shares_too=True)

    def _guard(self, estimand: Estimand, found: Estimates, level: float) -> Estimates:
        found = found.reaching(*equal_tails(*self._with_extra_ratio(estimand.definition), level))
        if not any(part.sensitive_to_outliers for part in estimand.parts):
            return found
        return found.with_notes(notes_for(too_skewed(estimand, np.zeros(1)), "unseen_ratio"))

    def _simulate(self, estimands: list[Estimand]) -> list[Floats]:
        definitions = [estimand.definition for estimand in estimands]
        for estimand in estimands:
            self._refusals.require_everyone(estimand)
            for part in (part.definition for part in estimand.parts):
                if not part.numeric or part.uses_strata:
                    instead = "PolyaPosterior, or give pp.statistic its columns"
                    raise self._refusals.of(f"{part}, as it fills in only named numbers", instead)
        found = []
        with Progress(self._draws, "draws") as progress:
            for block in self._completed({c for f in definitions for c in f.numeric}, self._draws):
                found.append(
                    [definition.on_populations(self._survey, block) for definition in definitions]
                )
                progress.advance(len(block[self._x_name]))
        return list(np.concatenate(found, axis=1)[:, :, None])

    def _extra_ratios(self, definition: Definition, name: Hashable) -> Floats:
        """The ratios beyond the sampled ones that would lower the statistic, and raise it."""
        n = len(self.sample)
        ratios = self._survey.columns.numbers(name) / self._x[:n]
        low, high = -next_record(-ratios[None], n)[0], next_record(ratios[None], n)[0]
        ends = np.array([low if ratios.min() < 0 else max(low, 0), high])
        (population,) = self._completed(set(definition.numeric), 1)
        pair = {column: np.repeat(values, 2, axis=0) for column, values in population.items()}
        pair[name][:, n::4] = np.outer(ends, self._x[n::4])
        with_low, with_high = definition.on_populations(self._survey, pair)
        return ends if with_low <= with_high else ends[::-1]

    def _with_extra_ratio(self, definition: Definition) -> tuple[Floats, Floats]:
        """The statistic's draws once some units copy an extra unit: low and high, in turn."""
        n, unseen = len(self.sample), self._x.size - len(self.sample)
        names = set(definition.numeric) - {self._x_name}
        extra = {name: self._extra_ratios(definition, name) for name in names}
        rng, found, first = np.random.default_rng([*self._seed, 1]), [], 0
        for block in self._completed(names, self._draws):
            count = len(block[self._x_name])
            copies = rng.binomial(unseen, extra_shares(first, count, np.array([n]))[:, 0])
            units = n + np.concatenate([rng.choice(unseen, k, replace=False) for k in copies])
            draws = np.repeat(np.arange(count), copies)
            for name in names:
                block[name][draws, units] = extra[name][(first + draws) % 2] * self._x[units]
            found.append(definition.on_populations(self._survey, block))
            first += count
        # Either unit can raise a spread, so each limit takes whichever moves it more.
        both = np.sort(np.concatenate(found)[: self._draws // 2 * 2].reshape(-1, 2), axis=0)
        return both.min(axis=1, keepdims=True), both.max(axis=1, keepdims=True)

    def populations(self, y: Hashable, count: int = 1) -> Iterator[pd.DataFrame]:
        """Yield completed populations of x and ``y``: the sampled units first, then the rest."""
        self._refusals.require_everyone(self._asked(Mean(f"{y}", (y,))).bind(self._survey))
        blocks = self._completed({y}, checks.count(count, "count"))
        return (pd.DataFrame(dict(zip(b, rows))) for b in blocks for rows in zip(*b.values()))
