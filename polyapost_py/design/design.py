"""How a sample was drawn, apart from what was measured on it."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..support.checks import Bools, Floats, Ints
from ..support.lazy import cached_property
from ..support.memory import require_memory
from .history import Weighting
from .jackknife import Jackknife
from .labels import Labels, listing
from .stages import Stage, with_nonresponse

_NO_SCALE = 1.01
"""Weights whose mean is no more than this were normalised, and do not count units."""


PsuFactors = Callable[[int], Floats]
"""Given a replicate's number, the factor on each PSU's weights."""


@dataclass(frozen=True, eq=False)
class ResampledColumns(Sequence[Floats]):
    """Replicate weights that are worked out from the PSUs' factors, one at a time."""

    weights: Floats
    stage: Stage
    """The PSUs, in the strata within which they are resampled."""
    factors: PsuFactors
    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, replicate: Any) -> Any:
        return self.weights * self.factors(range(self.size)[replicate])[self.stage.unit]


@dataclass(frozen=True, eq=False)
class ReplicateWeights:
    """A variance is ``sum(coefficients * (replicate estimate - centre) ** 2)``."""

    columns: Sequence[Floats]
    coefficients: Floats
    about_estimate: bool
    """Whether the centre is the full sample's estimate, rather than the replicates' mean."""
    stated_df: float | None
    random: bool
    """Whether the replicates were drawn at random, so that their variance has an error too."""
    source: Design | None = None
    """The design that they were made from, if they were made here."""

    @property
    def jackknife(self) -> Jackknife | None:
        factors = self.columns.factors if isinstance(self.columns, ResampledColumns) else None
        return factors if isinstance(factors, Jackknife) else None

    @cached_property
    def signature(self) -> Floats:
        """Over the weights, it is random, and the same for rows of one cluster."""
        if isinstance(self.columns, ResampledColumns) and self.jackknife:
            marks, left_out = np.zeros(self.columns.stage.stratum.size), self.jackknife.left_out
            marks[left_out] = np.random.default_rng(0).standard_normal(left_out.size)
            return self.columns.weights * marks[self.columns.stage.unit]
        mix, total = np.random.default_rng(0).standard_normal(len(self.columns)), np.zeros(1)
        for amount, column in zip(mix / np.linalg.norm(mix), self.columns):
            total = total + np.float64(amount) * column
        return total

    def degrees_of_freedom(self, rows: Ints) -> float:
        """For a domain of these rows: as stated, or as in R one less than the columns' rank."""
        count = len(self.columns)
        if self.stated_df is not None:
            return min(self.stated_df, rows.size - 1)
        if isinstance(self.columns, ResampledColumns):
            return min(count, self.columns.stage.dimension(rows)) - 1
        # A few rows usually show that the rank is full, and the rest need not be read.
        spread_out = rows[:: max(rows.size // (4 * count), 1)]
        rank = self._rank(spread_out)
        if rank < count and spread_out.size < rows.size:
            rank = self._rank(rows)
        return rank - 1

    def _rank(self, rows: Ints) -> int:
        """A column counts if the others leave more than 1e-5 of it unexplained."""
        products = np.zeros((len(self.columns),) * 2)
        for first in range(0, rows.size, 2**13):
            chosen = rows[first : first + 2**13]
            block = np.array([column[chosen] for column in self.columns], dtype=np.float64)
            products += block @ block.T
        lengths = np.sqrt(np.maximum(products.diagonal(), 1e-300))
        return int(lapack.dpstrf(products / np.outer(lengths, lengths), tol=1e-10)[2])


@dataclass(frozen=True, eq=False)
class Design:
    """Weights, strata, stages and replicates, and what they say of the population's size.

    A PSU is a primary sampling unit: a unit of the first stage.
    """

    weights: Floats
    strata: Labels
    stages: tuple[Stage, ...]
    counts_units: bool
    """False if neither weights nor a population were given, so that all weights are just 1."""
    replicates: ReplicateWeights | None = None
    """Those of the `base_weights`. For those of ``weights``, see `final_replicates`."""
    weighting: Weighting | None = None
    """The steps that made ``weights``, if there were any."""
    unweighted: Design | None = None
    """The design before those steps."""

    @property
    def base_weights(self) -> Floats:
        """The weights before any steps."""
        return self.weights if self.weighting is None else self.weighting.base

    @cached_property
    def final_replicates(self) -> Any:
        """A sequence of the replicates' weights, after any steps."""
        assert self.replicates is not None
        if self.weighting is None:
            return self.replicates.columns
        return self.weighting.repeated_in(self.replicates)

    def reweighted(self, weighting: Weighting) -> Design:
        """With these steps, in place of any that it has had."""
        before = self.unweighted or self
        drawn, factors = before, weighting.response_factors
        stages = before.stages
        if stages[0].in_population is not None and not factors.all():
            # Those known to be ineligible have neither responded nor failed to.
            asked = before.weights * (weighting.counted | (factors == 0))
            drawn = _with_certain_psus_together(before, asked, factors)
            stages = tuple(with_nonresponse(drawn.stages, asked, factors))
        replicates = before.replicates
        if replicates is not None and replicates.source is not None:
            source = replicates.source.reweighted(weighting)
            replicates = dataclasses.replace(replicates, source=source)
        counts_units = before.counts_units or weighting.has_scale
        known = counts_units, replicates, weighting, before
        return Design(weighting.weights, drawn.strata, stages, *known)

    @property
    def stratum(self) -> Ints:
        """Each row's stratum."""
        return self.strata.codes

    @cached_property
    def counted(self) -> Bools:
        """The rows that stand for somebody. The others may lack any value."""
        return self.weights > 0 if self.weighting is None else self.weighting.counted

    @property
    def psus_sampled(self) -> Ints:
        return self.stages[0].sampled

    @property
    def fractions(self) -> Floats:
        """The share of each stratum's PSUs that was sampled; 0 if that is not known."""
        return self.stages[0].fractions

    @property
    def random_stages(self) -> tuple[Stage, ...]:
        """The first stage, and the second if it adds to the variance: if fractions are known."""
        return self.stages[:2] if self.fractions.any() else self.stages[:1]

    @property
    def stratified(self) -> bool:
        return self.psus_sampled.size > 1

    @property
    def clustered(self) -> bool:
        return self.stages[0].name is not None

    @property
    def of_rows(self) -> bool:
        """Whether the rows themselves are known to be the PSUs."""
        return not self.clustered and self.replicates is None

    @property
    def stratum_sizes(self) -> Floats | None:
        """How many rows each stratum has in the population, if the weights must add up to that."""
        return None if self.clustered or self.weighting else self.stages[0].in_population

    @cached_property
    def population_size(self) -> float | None:
        """N, if it is known. Otherwise the sum of the weights only estimates it."""
        if self.weighting is not None:
            return self.weighting.size
        sizes = self.as_drawn.stratum_sizes
        return None if sizes is None else float(sizes.sum())

    @property
    def as_drawn(self) -> Design:
        """The design that its replicates were made from, if they were made here; or else itself."""
        source = self.replicates and self.replicates.source
        return source or self

    @cached_property
    def stratum_weights(self) -> Floats:
        return np.asarray(np.bincount(self.stratum, self.weights), dtype=np.float64)

    @property
    def best_stratum_sizes(self) -> Floats:
        """The strata's sizes: as stated, or else as the weights estimate them."""
        return self.stratum_weights if self.stratum_sizes is None else self.stratum_sizes

    @property
    def stratum_shares(self) -> Floats:
        return self.best_stratum_sizes / self.best_stratum_sizes.sum()

    @cached_property
    def has_scale(self) -> bool:
        """Whether the weights can be taken to count the population's units."""
        if self.weighting is not None:
            return self.weighting.has_scale
        most = _NO_SCALE * np.count_nonzero(self.counted)
        nearly_a_census = self.fractions.min() * _NO_SCALE >= 1
        return self.counts_units and bool(self.weights.sum() > most or nearly_a_census)

    @cached_property
    def equal_within_strata(self) -> bool:
        """Whether the rows of each stratum all have one positive weight."""
        even = (self.stratum_weights / np.bincount(self.stratum))[self.stratum]
        return bool(even.min() > 0 and np.abs(self.weights / even - 1).max() <= 1e-6)

    @property
    def simple_within_strata(self) -> bool:
        """Whether this is simple random sampling of rows, within the strata if there are any."""
        return self.of_rows and self.weighting is None and self.equal_within_strata

    @cached_property
    def take_all(self) -> Bools:
        """The rows that were sure to be sampled: at every stage, their stratum was taken whole."""
        certain = np.ones(self.weights.size, dtype=bool)
        for stage in self.stages:
            if stage.fractions.max() < 1:
                return np.zeros_like(certain)
            certain &= (stage.fractions == 1)[stage.stratum[stage.unit]]
        return certain if self.weighting is None else certain & self.weighting.untouched

    @cached_property
    def deviations(self) -> Floats:
        """Each replicate's relative change to each row's weight, times its coefficient's root.

        Single precision halves their size.
        """
        replicates, weights = self.replicates, self.base_weights
        assert replicates is not None
        used = np.flatnonzero(replicates.coefficients > 0).tolist()
        require_memory(4 * len(used) * weights.size, "Drawing from the replicates", "use fewer")
        centre = weights
        if not replicates.about_estimate:
            centre = sum((replicates.columns[r] for r in used), 0 * weights) / len(used)
        per_weight = np.divide(1, weights, out=np.zeros(weights.size), where=weights > 0)
        deviations = np.empty((len(used), weights.size), dtype=np.float32)
        for row, r in zip(deviations, used):
            row[:] = (
                (replicates.columns[r] - centre) * per_weight * np.sqrt(replicates.coefficients[r])
            )
        return deviations

    def scaled_to(self, size: float) -> Design:
        """The same design, with weights that add up to ``size``."""
        factor, replicates = size / self.weights.sum(), self.replicates
        if self.weighting is not None:
            return self.reweighted(self.weighting.scaled(factor))
        if replicates is not None:
            columns = replicates.columns
            if isinstance(columns, ResampledColumns):
                columns = dataclasses.replace(columns, weights=factor * columns.weights)
            else:
                columns = tuple(np.float64(factor) * column for column in columns)
            source = replicates.source and replicates.source.scaled_to(size)
            replicates = dataclasses.replace(replicates, columns=columns, source=source)
        return Design(factor * self.weights, self.strata, self.stages, True, replicates)

    def describe(self, which: Bools) -> str:
        """Name the strata picked out by a mask."""
        if self.strata.name is None:
            return "the sample"
        chosen = [self.strata.levels[h] for h in np.flatnonzero(which)]
        return f"stratum {listing(chosen)} of {self.strata.name!r}"

    def describe_at(self, depth: int, which: Bools) -> str:
        """As `describe`, for the strata of any stage. The first has a ``depth`` of 0."""
        if depth == 0:
            return self.describe(which)
        return f"{np.count_nonzero(which)} of the clusters in {self.stages[depth - 1].name!r}"


def _with_certain_psus_together(design: Design, asked: Floats, factors: Floats) -> Design:
    """PSUs that are each a stratum can show the error from their nonresponse only as one."""
    first, *later = design.stages
    alone = (first.sampled == 1) & (first.fractions == 1)
    if alone.sum() < 2 or not (alone[design.stratum] & (asked > 0) & (factors == 0)).any():
        return design
    assert first.in_population is not None
    renumbered = np.where(alone, np.count_nonzero(~alone), np.cumsum(~alone) - 1)
    levels = [*itertools.compress(design.strata.levels, ~alone), "taken for certain"]
    sizes = np.append(first.in_population[~alone], alone.sum())
    first = Stage(first.name, first.unit, renumbered[first.stratum], sizes)
    strata = Labels(design.strata.name, renumbered[design.stratum], levels, levels)
    return dataclasses.replace(design, strata=strata, stages=(first, *later))
