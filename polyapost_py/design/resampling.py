"""Make replicate weights from a design's strata and PSUs, as R's ``as.svrepdesign`` does.

A replicate multiplies each PSU's weights by one factor. Each method is a small class that gives a
replicate's factors when they are asked for, so the replicates need not all be in memory.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from ..errors import InputError, UnsupportedError
from ..r.seed import or_seeded_stream
from ..rstream.stream import RStream, Seed, root_seed
from ..support import checks
from ..support.checks import Floats, Ints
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


def _counts_as_in_r(
    stage: Stage, drawn: Ints, sizes: Ints | None, count: int, stream: RStream
) -> NDArray[np.uint8]:
    """R draws all of one stratum's replicates before the next, so they must be kept."""
    require_memory(count * stage.stratum.size, f"count = {count:,}", "ask for fewer")
    # A PSU's count is about Poisson with mean 1, so a byte holds it.
    counts = np.empty((count, stage.stratum.size), dtype=np.uint8)
    for h, psus in _psus_by_stratum(stage).items():
        shuffled, n = stream.sample(psus), psus.size
        for replicate in counts:
            if sizes is None:
                picks = stream.sample(n, int(drawn[h]), replace=True) - 1
            else:
                picks = (stream.sample(int(sizes[h]), int(drawn[h])) - 1) % n
            replicate[shuffled] = np.bincount(picks, minlength=n)
    return counts


class _SeededCounts:
    """Each replicate has its own seed. The first ones are kept, and the rest are drawn again."""

    def __init__(self, stage: Stage, drawn: Ints, sizes: Ints | None, key: list[int]) -> None:
        self._drawn, self._sizes, self._key = drawn, sizes, key
        shuffled = np.random.default_rng(key).permutation(stage.stratum.size)
        self._psus = shuffled[np.argsort(stage.stratum[shuffled], kind="stable")]
        self._first = np.repeat(np.cumsum(stage.sampled) - stage.sampled, drawn)
        self._choices = np.repeat(stage.sampled, drawn)
        self._kept: dict[int, NDArray[np.uint8]] = {}

    def __getitem__(self, replicate: int) -> NDArray[Any]:
        if replicate in self._kept:
            return self._kept[replicate]
        rng = np.random.default_rng([*self._key, replicate + 1])
        if self._sizes is None:
            picks = (rng.random(self._choices.size) * self._choices).astype(np.int64)
        else:
            strata = zip(self._sizes, self._drawn)
            picks = np.concatenate([rng.choice(size, n, replace=False) % n for size, n in strata])
        counts = np.bincount(self._psus.take(self._first + picks), minlength=self._psus.size)
        if replicate * counts.size < _KEPT_COUNTS:
            self._kept[replicate] = counts.astype(np.uint8)
        return counts


@dataclass(frozen=True, eq=False)
class _Bootstrap:
    counts: NDArray[np.uint8] | _SeededCounts
    """For each replicate, how many times each PSU is drawn."""
    per_time: Floats
    """What each PSU's factor gains every time."""

    def __call__(self, replicate: int) -> Floats:
        return self.counts[replicate] * self.per_time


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
        return linalg.hadamard(order, dtype=np.int8)
    seed = _paley_second(_SECOND_KIND[size]) if size in _SECOND_KIND else _paley_first(size - 1)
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
    """Without ``sizes`` it draws PSUs with replacement. With them it follows Canty and Davison:
    copies of the sampled PSUs make up a population of that size, and are drawn without it."""
    stage, n, sizes = design.stages[0], design.psus_sampled, None
    if method == "subbootstrap":
        stage = dataclasses.replace(stage, in_population=None)
        drawn, scale = np.maximum(n - 1, 1), 1.0
    else:
        if stage.unrounded is not None:  # R cuts the fraction off a size, however near 1 it is.
            sizes = np.maximum(stage.unrounded.astype(np.int64), n)
        typical = 1 / np.mean(1 / n[n > 1])  # Drawing n of n gives (n - 1)/n of the variance.
        drawn, scale = n, typical / (typical - 1)
    if isinstance(rng, RStream):
        if (n == 1).any():
            warn_of([Note("replicates_one_psu", where=design.describe(n == 1))])
        counts: Any = _counts_as_in_r(stage, drawn, sizes, count, rng)
    else:
        counts = _SeededCounts(stage, drawn, sizes, root_seed(rng))
    factors = _Bootstrap(counts, (n / drawn)[stage.stratum])
    return stage, factors, np.full(count, scale / (count - 1))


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
    if not (fraction := design.fractions.max()):
        return
    if method in ("subbootstrap", "brr", "fay"):
        warn_of([Note("replicates_without_fpc", method=repr(method), fraction=fraction)])
    elif any(stage.fractions.min() < 1 for stage in design.stages[1:]):
        warn_of([Note("replicates_first_stage", method=repr(method), fraction=fraction)])


def warn_of_missed_nonresponse(design: Design) -> None:
    """R's finite population correction takes off the error from nonresponse too."""
    columns = design.replicates and design.replicates.columns
    if design.weighting is None or not isinstance(columns, ResampledColumns):
        return
    stage, base = columns.stage, design.base_weights
    stratum, silent = stage.stratum[stage.unit], design.weighting.response_factors == 0
    whole, lost = np.bincount(stratum, base), np.bincount(stratum, base * silent)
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
