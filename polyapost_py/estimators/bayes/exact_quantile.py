"""Nelson and Meeden's exact posterior of a quantile.

The quantile is at most t when enough units of the population are at most t. In each stratum
that count is the sample's plus a beta-binomial, and the strata are convolved by FFT. What
comes out is the posterior distribution function at the distinct sampled values.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from ...errors import InfeasibleError, InputError, UnsupportedError
from ...facts.knowledge import Knowledge
from ...statistics.quantiles import Quantile, QuantileEstimand, rank
from ...support.checks import Bools, Floats, Ints
from ...support.memory import require_memory
from ...support.progress import Progress

_SIGMAS = 8.5
"""A count lies this many sub-Gaussian deviations from its mean, but for a chance below 1e-15."""

_REMEDY = "pass limit=True for the Dirichlet limit"

_MOST_CHANGE_IN_UNSEEN = 0.05
"""Rounding the sizes may change the number of unseen units, and so the variance, by this share."""


class Strata(NamedTuple):
    """Each sampled unit's stratum, and each stratum's size in the population."""

    of_unit: Ints
    sizes: Ints

    def tally(self, units: Any) -> Ints:
        return np.bincount(self.of_unit[units], minlength=self.sizes.size)

    @property
    def sampled(self) -> Ints:
        return self.tally(slice(None))

    @property
    def reach(self) -> int:
        """How far from its mean any count over the population can be."""
        unseen = self.sizes - self.sampled
        return math.ceil(_SIGMAS * math.sqrt(np.sum(unseen**2.0 / (self.sampled + 1) + unseen) / 4))

    def expected(self, units: Bools) -> float:
        """The mean number of unsampled units that copy one of these."""
        return float(np.sum((self.sizes - self.sampled) * self.tally(units) / self.sampled))


def _unstratified(y: Floats, p: float, size: int | None) -> Floats:
    """One stratum, in closed form; a ``size`` of None gives the limit.

    The population falls into runs, one for each sampled unit, at n - 1 of its N - 1 gaps.
    """
    runs = np.cumsum(np.unique(y, return_counts=True)[1])
    if size is None:
        return special.bdtr(runs - 1, y.size - 1, p)
    # SciPy's hypergeometric is slow and loses digits when the population is large.
    before, after = rank(p, size) - 1, size - rank(p, size)
    cuts = _normalised(_choices(before, y.size - 1) + _choices(after, y.size - 1)[::-1])
    return np.cumsum(cuts)[runs - 1]


def _choices(gaps: int, most: int) -> Floats:
    """The logarithm of the number of ways to choose 0, ..., ``most`` of the gaps."""
    k = np.arange(most)
    with np.errstate(divide="ignore"):
        return np.append(0, np.cumsum(np.log(np.maximum(gaps - k, 0) / (k + 1))))


def _ways(draws: int, balls: int) -> Floats:
    """The logarithm of the number of ways to share 0, ..., ``draws`` copies among ``balls``."""
    k = np.arange(draws + 1)
    if balls == 0:
        return np.where(k == 0, 0.0, -np.inf)
    return -special.betaln(k + 1, balls) - np.log(k + balls)


def _normalised(logs: Floats) -> Floats:
    """Probabilities along the last axis; all 0 where nothing is possible."""
    mass = np.exp(logs - np.maximum(logs.max(axis=-1, keepdims=True), 0))
    return mass / np.maximum(mass.sum(axis=-1, keepdims=True), 1e-300)


def _beta_binomial(draws: int, inside: int, outside: int) -> Floats:
    return _normalised(_ways(draws, inside) + _ways(draws, outside)[::-1])


def _beta_binomials(draws: int, inside: int, outside: int) -> Floats:
    """Row k is the beta-binomial for k draws, k = 0, ..., ``draws``."""
    rest = np.concatenate((np.full(draws, -np.inf), _ways(draws, outside)))
    shifted = np.lib.stride_tricks.sliding_window_view(rest, draws + 1)[:, ::-1]
    return _normalised(_ways(draws, inside) + shifted)


def _wrapped(array: Any, length: int, axis: int) -> Any:
    """Add up the entries whose indices agree modulo ``length``."""
    if array.shape[axis] <= length:
        return array
    array = np.moveaxis(array, axis, 0)
    total = array[:length].copy()
    for first in range(length, len(array), length):
        total[: len(array) - first] += array[first : first + length]
    return np.moveaxis(total, 0, axis)


class _Product:
    """The product of the strata's spectra, as a tree, so that changing one costs log(strata)."""

    def __init__(self, strata: int, spectrum: Callable[..., Any]) -> None:
        self._spectrum, self._keys = spectrum, [()] * strata
        self._nodes: list[Any] = [1.0] * (2 * strata)

    def at(self, keys: list[Any]) -> Any:
        stale = set()
        for h, key in enumerate(keys):
            if key != self._keys[h]:
                self._nodes[len(keys) + h] = self._spectrum(*key)
                stale |= {(len(keys) + h) >> up for up in range(1, (len(keys) + h).bit_length())}
        for node in sorted(stale, reverse=True):
            self._nodes[node] = self._nodes[2 * node] * self._nodes[2 * node + 1]
        self._keys = keys
        return self._nodes[1]


class _Counter:
    """Counts of unsampled units, known modulo ``length``, which is enough to place them."""

    def __init__(self, strata: Strata, dimensions: int) -> None:
        self.strata, self.unseen = strata, strata.sizes - strata.sampled
        self.length = fft.next_fast_len(min(2 * strata.reach + 3, self.unseen.sum() + 1), real=True)
        width = self.length + self.unseen.max()
        require_memory(
            8.0 * (2 * strata.sizes.size + 6) * float(width) ** dimensions,
            f"The exact posterior for a population of {strata.sizes.sum():,}",
            "pass limit=True, which is close at this size",
        )

    def at_least(self, units: Bools, needed: int) -> Floats:
        """For each residue, 1 if with it these units and their copies number ``needed`` or more."""
        first = round(self.strata.expected(units)) - self.length // 2
        first = max(min(first, self.unseen.sum() + 1 - self.length), 0)
        copies = first + (np.arange(self.length) - first) % self.length
        return 1.0 * (copies + units.sum() >= needed)

    def tails(self, sets: Iterable[Bools], count: int, needed: int) -> Floats:
        """For each of ``count`` sets of sampled units, the chance of ``needed`` or more."""
        strata, length, reach = self.strata, self.length, self.strata.reach
        sampled = strata.sampled
        product = _Product(
            sampled.size, lambda *key: fft.rfft(_wrapped(_beta_binomial(*key), length, 0), length)
        )
        out = np.empty(count)
        with Progress(count, "values") as progress:
            for k, units in enumerate(sets):
                surplus = strata.expected(units) + units.sum() - needed
                if abs(surplus) > reach:
                    out[k] = surplus > 0
                else:
                    inside = strata.tally(units)
                    spectrum = product.at(list(zip(self.unseen, inside, sampled - inside)))
                    out[k] = np.sum(fft.irfft(spectrum, length) * self.at_least(units, needed))
                progress.advance(1)
        return out

    def joint_spectrum(self, draws: int, *cells: int) -> Any:
        """The transform of two counts in a stratum: units on one side of x, and units with low y.

        ``cells`` counts the sampled units on that side with low and with high y, then the others.
        """
        side = _beta_binomial(draws, cells[0] + cells[1], cells[2] + cells[3])
        on, off = (
            fft.rfft(_wrapped(_beta_binomials(draws, *pair), self.length, 1), self.length)
            for pair in (cells[:2], cells[2:])
        )
        return fft.fft(_wrapped(side[:, None] * on * off[::-1], self.length, 0), self.length, 0)


def _stratified(y: Floats, p: float, strata: Strata) -> Floats:
    """Several strata, with nothing else known."""
    values = np.unique(y)
    needed = rank(p, int(strata.sizes.sum()))
    below = _Counter(strata, 1).tails((y <= t for t in values), values.size, needed)
    return below / below[-1]


def _given_range(
    y: Floats, p: float, strata: Strata, outside: tuple[Bools, Bools], share: float, fact: str
) -> Floats:
    """Given that the ``share``-quantile of x is in a range; ``outside`` marks x below and above.

    The fact fails if too many units are below the range or too many above. Both cannot happen,
    so each is taken off the unconditional chance, and two counts at a time are enough.
    """
    size, counter = int(strata.sizes.sum()), _Counter(strata, 2)
    too_many = (
        math.floor(size * share * (1 + 1e-15)) + 1,
        size - math.ceil(size * share * (1 - 1e-15)) + 1,
    )
    fails = [counter.tails([side], 1, limit)[0] for side, limit in zip(outside, too_many)]
    if 1 - sum(fails) < 1e-8:
        raise InfeasibleError(
            f"Hardly any population of {size:,} whole units made from the sample meets {fact}. "
            "Widen it to take in a sampled value, or pass limit=True.",
            [fact],
        )
    values, free = np.unique(y), _stratified(y, p, strata)
    joint = free.copy()
    doubtful = np.flatnonzero((free > 1e-14) & (free < 1 - 1e-14))
    with Progress(2 * doubtful.size, "values") as progress:
        for side, limit, chance in zip(outside, too_many, fails):
            joint[free >= 1 - 1e-14] -= chance
            product = _Product(strata.sizes.size, counter.joint_spectrum)
            violated = fft.ifft(counter.at_least(side, limit))
            for k in doubtful if chance > 1e-15 else ():
                low = y <= values[k]
                cells = (strata.tally(a & b) for a in (side, ~side) for b in (low, ~low))
                spectrum = product.at(list(zip(counter.unseen, *cells)))
                counts = fft.irfft(violated @ spectrum, counter.length)
                joint[k] -= np.sum(counts * counter.at_least(low, rank(p, size)))
                progress.advance(1)
    return joint / joint[-1]


def exact_cdf(quantile: QuantileEstimand, knowledge: Knowledge, limit: bool) -> Floats | None:
    """The posterior distribution function at the distinct values; None if it must be simulated."""
    design, y, p = knowledge.survey.design, quantile.y, quantile.definition.p
    sizes, simple = None if limit else design.stratum_sizes, design.simple_within_strata
    if sizes is not None:
        unseen = sizes.sum() - design.weights.size
        if np.abs(sizes - sizes.round()).sum() > _MOST_CHANGE_IN_UNSEEN * unseen:
            raise UnsupportedError("The exact posterior needs whole numbers for population.")
        sizes = sizes.round()
    if simple and not (knowledge.constraints or design.stratified or quantile.scope.dropped):
        return _unstratified(y, p, None if sizes is None else int(sizes[0]))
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
    strata = Strata(design.stratum, sizes.astype(np.int64))
    names = {rows.name for rows in knowledge.constraints}
    if not names:
        return _stratified(y, p, strata)
    for fact in knowledge.ranges:
        if names == {str(fact)} and isinstance(fact.definition, Quantile):
            x = fact.definition.bind(knowledge.survey)
            if x.scope.rows.all():
                column = knowledge.survey.columns.column(fact.definition.numeric[0])
                outside = x.y < column.cut_off(fact.low), x.y > column.cut_off(fact.high)
                return _given_range(y, p, strata, outside, fact.definition.p, str(fact))
    raise UnsupportedError(
        "The exact posterior can honour one fact, about a quantile of the whole population; "
        f"{_REMEDY}."
    )
