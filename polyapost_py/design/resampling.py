"""Make replicate weights from a design's strata and PSUs, as R's ``as.svrepdesign`` does.

A replicate multiplies each PSU's weights by one factor. Each method is a small class that gives a
replicate's factors when they are asked for, so the replicates need not all be in memory.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from ..errors import InputError, UnsupportedError
from ..r.seed import or_seeded_stream
from ..rstream.stream import RStream, Seed, root_seed
from ..support import checks
from ..support.checks import Floats, Ints
from ..support.lazy import cached_property
from ..support.memory import require_memory
from ..support.notes import Note, warn_of
from .design import Design, PsuFactors, ReplicateWeights, ResampledColumns
from .jackknife import Jackknife
from .labels import Labels
from .replicates import fay_factor
from .stages import Stage

_METHODS = "bootstrap", "subbootstrap", "jackknife", "brr", "fay"

_R_NAMES = {"jk1": "jackknife", "jkn": "jackknife"}

_NEARLY_ALL = 0.9

_USUAL_COUNT = 50
"""The number of bootstrap replicates that R makes, unless it is told."""

_KEPT_COUNTS = 2**24
"""A seeded bootstrap keeps this many of its PSUs' counts, at a byte each."""

Signs = NDArray[np.int8]

_SECOND_KIND = {28: 13, 36: 17}
"""The orders that Paley's second construction supplies, and the prime for each."""

_Resampling = tuple[Stage, PsuFactors, Floats]
"""The PSUs in the strata within which they are resampled, their factors, and the coefficients."""


def _psus_by_stratum(stage: Stage) -> dict[int, Ints]:
    """Each stratum's PSUs. Both come in the order in which the rows first show them, as in R."""
    psus = pd.unique(stage.unit)
    place, strata = pd.factorize(stage.stratum[psus])
    ends = np.cumsum(stage.sampled[strata])
    return dict(zip(strata.tolist(), np.split(psus[np.argsort(place, kind="stable")], ends[:-1])))


@dataclass(frozen=True, eq=False)
class _Bootstrap:
    """How a bootstrap resamples each stratum.

    Without ``sizes`` it draws PSUs with replacement. With them it follows Canty and Davison: copies
    of the sampled PSUs make up a population of that size, and are drawn without replacement.
    """

    stage: Stage
    drawn: Ints
    """How many PSUs are drawn from each stratum."""
    sizes: Ints | None

    @cached_property
    def per_time(self) -> Floats:
        """What each PSU's factor gains every time that it is drawn."""
        return (self.stage.sampled / self.drawn)[self.stage.stratum]


class _StoredBootstrap:
    """R draws all of one stratum's replicates before the next, so they must be kept."""

    def __init__(self, bootstrap: _Bootstrap, count: int, stream: RStream) -> None:
        stage, sizes, self._bootstrap = bootstrap.stage, bootstrap.sizes, bootstrap
        require_memory(count * stage.stratum.size, f"count = {count:,}", "ask for fewer")
        # A PSU's count is about Poisson with mean 1, so a byte holds it.
        self._times = np.empty((count, stage.stratum.size), dtype=np.uint8)
        for h, psus in _psus_by_stratum(stage).items():
            shuffled, n, drawn = stream.sample(psus), psus.size, int(bootstrap.drawn[h])
            for replicate in self._times:
                if sizes is None:
                    picks = stream.sample(n, drawn, replace=True) - 1
                else:
                    picks = (stream.sample(int(sizes[h]), drawn) - 1) % n
                replicate[shuffled] = np.bincount(picks, minlength=n)

    def __call__(self, replicate: int) -> Floats:
        return self._times[replicate] * self._bootstrap.per_time


class _SeededBootstrap:
    """Each replicate has its own seed. The first ones are kept, and the rest are drawn again."""

    def __init__(self, bootstrap: _Bootstrap, key: list[int]) -> None:
        stage, self._bootstrap, self._key = bootstrap.stage, bootstrap, key
        shuffled = np.random.default_rng(key).permutation(stage.stratum.size)
        self._psus = shuffled[np.argsort(stage.stratum[shuffled], kind="stable")]
        self._first = np.repeat(np.cumsum(stage.sampled) - stage.sampled, bootstrap.drawn)
        self._choices = np.repeat(stage.sampled, bootstrap.drawn)
        self._kept: dict[int, NDArray[np.uint8]] = {}

    def _times(self, replicate: int) -> NDArray[np.uint8]:
        rng, sizes = np.random.default_rng([*self._key, replicate + 1]), self._bootstrap.sizes
        if sizes is None:
            picks = (rng.random(self._choices.size) * self._choices).astype(np.int64)
        else:
            strata = zip(sizes, self._bootstrap.drawn)
            picks = np.concatenate([rng.choice(size, n, replace=False) % n for size, n in strata])
        times = np.bincount(self._psus.take(self._first + picks), minlength=self._psus.size)
        return times.astype(np.uint8)

    def __call__(self, replicate: int) -> Floats:
        if (times := self._kept.get(replicate)) is None:
            times = self._times(replicate)
            if replicate * times.size < _KEPT_COUNTS:
                self._kept[replicate] = times
        return times * self._bootstrap.per_time


def _is_prime(number: int) -> bool:
    return number > 1 and all(number % k for k in range(2, math.isqrt(number) + 1))


def _characters(prime: int) -> Signs:
    """For each remainder: 1 if it is a square, and -1 if not. 0 counts as a square."""
    signs = np.full(prime, -1, dtype=np.int8)
    signs[np.arange(prime) ** 2 % prime] = 1
    return signs


def _paley_first(prime: int) -> Signs:
    """Of order p + 1, for a prime p that leaves 3 when divided by 4."""
    places, matrix = np.arange(prime), np.ones((prime + 1, prime + 1), dtype=np.int8)
    matrix[1:, 1:] = -_characters(prime)[(places[:, None] + places) % prime]
    return matrix


def _paley_second(prime: int) -> Signs:
    """Of order 2 (p + 1), for a prime p that leaves 1 when divided by 4."""
    places, core = np.arange(prime), np.ones((prime + 1, prime + 1), dtype=np.int8)
    core[1:, 1:] = _characters(prime)[(places[:, None] - places) % prime]
    np.fill_diagonal(core, 0)
    matrix = np.kron(core, [[1, 1], [1, -1]]) + np.kron(np.eye(prime + 1), [[1, -1], [-1, -1]])
    return (matrix * matrix[0]).astype(np.int8)


def _seeds(order: int) -> list[int]:
    """The orders that we can construct, and double until they reach this one. Smallest first."""
    halvings = [order // 2**k for k in range(order.bit_length()) if order % 2**k == 0]
    return [
        size
        for size in reversed(halvings)
        if size == 1 or size in _SECOND_KIND or (size % 4 == 0 and _is_prime(size - 1))
    ]


def hadamard(rows: int) -> Signs:
    """A small Hadamard matrix with more than this many rows. The first row is all 1.

    Where there are several of one order, the choice is the one that R's survey makes.
    """
    least = 4 * (rows // 4 + 1)
    order = next(order for order in itertools.count(least, 4) if _seeds(order))
    size = _seeds(order)[0 if order == least else -1]
    if size == 1:
        seed = np.ones((1, 1), dtype=np.int8)
    elif size in _SECOND_KIND:
        seed = _paley_second(_SECOND_KIND[size])
    else:
        seed = _paley_first(size - 1)
    return np.kron(linalg.hadamard(order // size, dtype=np.int8), seed).astype(np.int8)


@dataclass(frozen=True, eq=False)
class _HalfSamples:
    """Each pair of PSUs follows one of the orthogonal rows of `hadamard`, with opposite signs."""

    matrix: Signs
    row: Ints
    change: Floats
    """What each PSU's factor gains where its row holds 1."""

    def __call__(self, replicate: int) -> Floats:
        return 1 + self.change * self.matrix[self.row, replicate]


def _bootstrap(design: Design, method: str, count: int, rng: Seed) -> _Resampling:
    stage, n = design.stages[0], design.psus_sampled
    if method == "subbootstrap":
        stage = dataclasses.replace(stage, in_population=None)
        plan, scale = _Bootstrap(stage, np.maximum(n - 1, 1), None), 1.0
    else:
        sizes = None
        if stage.unrounded is not None:  # R cuts the fraction off a size, however near 1 it is.
            sizes = np.maximum(stage.unrounded.astype(np.int64), n)
        typical = 1 / np.mean(1 / n[n > 1])  # Drawing n of n gives (n - 1)/n of the variance.
        plan, scale = _Bootstrap(stage, n, sizes), typical / (typical - 1)
    coefficients = np.full(count, scale / (count - 1))
    if not isinstance(rng, RStream):
        return stage, _SeededBootstrap(plan, root_seed(rng)), coefficients
    if (n == 1).any():
        warn_of([Note("replicates_one_psu", where=design.describe(n == 1))])
    return stage, _StoredBootstrap(plan, count, rng), coefficients


def _jackknife(design: Design) -> _Resampling:
    stage = design.stages[0]
    psus = np.concatenate(list(_psus_by_stratum(stage).values()))
    left_out = psus[stage.fractions[stage.stratum[psus]] < 1]
    per_stratum = (1 - stage.fractions) * (stage.sampled - 1) / stage.sampled
    return stage, Jackknife(stage, left_out), per_stratum[stage.stratum[left_out]]


def _half_samples(design: Design, rho: float) -> _Resampling:
    stage = design.stages[0]
    if (odd := stage.sampled % 2 == 1).any():
        raise UnsupportedError(
            f"Half-samples need an even number of PSUs in each stratum, and {design.describe(odd)} "
            'has an odd number. Use "jackknife" or "subbootstrap".'
        )

    def place(h: int) -> tuple[bool, str, str]:
        """As in R: strata that must be split into pairs come first, and labels sort as text."""
        label = str(design.strata.levels[h]).removesuffix(".0")
        return stage.sampled[h] == 2, label.casefold(), label.swapcase()

    by_stratum = _psus_by_stratum(stage)
    psus = np.concatenate([by_stratum[h] for h in sorted(by_stratum, key=place)])
    pairs = psus.size // 2
    require_memory(10 * pairs**2, f"Balancing {pairs:,} pairs of PSUs", 'use "subbootstrap"')
    row, change = np.empty(psus.size, dtype=np.int64), np.empty(psus.size)
    row[psus] = 1 + np.arange(psus.size) // 2
    change[psus] = np.tile([1 - rho, rho - 1], pairs)
    matrix = hadamard(pairs)
    coefficients = np.full(len(matrix), 1 / (len(matrix) * (1 - rho) ** 2))
    paired = Stage(stage.name, stage.unit, row - 1, None)
    return paired, _HalfSamples(matrix, row, change), coefficients


def _require_psus_to_resample(design: Design) -> None:
    if (lonely := design.stages[0].lonely).any():
        raise UnsupportedError(
            f"Only one PSU was sampled in {design.describe(lonely)}, so it cannot be resampled. If "
            "rows were filtered out, give Sample all of them and use .where. Otherwise merge it."
        )
    if design.fractions.min() == 1:
        raise UnsupportedError("Every PSU in the population was sampled, so none can be resampled.")


def _warn_of_what_is_left_out(design: Design, method: str) -> None:
    if not design.fractions.any():
        return
    if method in ("subbootstrap", "brr", "fay"):
        warn_of(
            [Note("replicates_without_fpc", method=repr(method), fraction=design.fractions.max())]
        )
    elif any(stage.fractions.min() < 1 for stage in design.stages[1:]):
        warn_of(
            [Note("replicates_first_stage", method=repr(method), fraction=design.fractions.max())]
        )


def warn_of_missed_nonresponse(design: Design) -> None:
    """R's finite population correction takes off the error from nonresponse too."""
    columns = design.replicates and design.replicates.columns
    if not isinstance(columns, ResampledColumns) or columns.stage.in_population is None:
        return
    if design.weighting is not None:
        stage, base = columns.stage, design.base_weights
        whole, lost = (
            np.bincount(stage.stratum[stage.unit], base * chosen)
            for chosen in (1, design.weighting.response_factors == 0)
        )
        kept = 1 - stage.fractions
        right = kept + stage.fractions * lost / np.maximum(whole, 1e-300)
        if (kept < _NEARLY_ALL * right).any():
            warn_of([Note("replicates_nonresponse")])


def with_replicates(
    design: Design, method: str, count: int | None, rho: float | None, mse: bool, rng: Seed
) -> Design:
    """The design with replicates in place of its strata and stages, which they remember."""
    if design.weighting is not None and design.unweighted is not None:
        made = with_replicates(design.unweighted, method, count, rho, mse, rng)
        return made.reweighted(design.weighting)
    if design.replicates is not None:
        if design.replicates.source is None:
            raise InputError(
                "This sample came with replicate weights, and has no strata or clusters to make "
                "others from."
            )
        design = design.replicates.source
    name = method.lower() if isinstance(method, str) else method
    method = checks.choice(_R_NAMES.get(str(name), name), "method", _METHODS)
    mse, rho = checks.flag(mse, "mse"), fay_factor(method, rho)
    random = method in ("bootstrap", "subbootstrap")
    if not random and (count is not None or rng is not None):
        raise InputError(
            f"count and rng go with the bootstraps. For {method!r} the design decides."
        )
    _require_psus_to_resample(design)
    if random:
        count = checks.count(_USUAL_COUNT if count is None else count, "count", 2)
        require_memory(256 * count, f"count = {count:,}", "ask for fewer")  # For their results.
        stage, factors, coefficients = _bootstrap(design, method, count, or_seeded_stream(rng))
    elif method == "jackknife":
        stage, factors, coefficients = _jackknife(design)
    else:
        stage, factors, coefficients = _half_samples(design, rho)
    _warn_of_what_is_left_out(design, method)
    columns = ResampledColumns(design.weights, stage, factors, coefficients.size)
    replicates = ReplicateWeights(columns, coefficients, mse, None, random, source=design)
    one_stratum = np.zeros(design.weights.size, dtype=np.int64)
    return dataclasses.replace(
        design,
        strata=Labels(None, one_stratum, [None], [None]),
        stages=(Stage(None, np.arange(one_stratum.size), one_stratum, None),),
        replicates=replicates,
    )
