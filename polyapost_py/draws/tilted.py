"""Our extension to any design: perturb the weights as the design would, then tilt to the facts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from ..sampler.variates import Key
from ..statistics.definition import Estimand, Evaluated, Evaluator
from ..statistics.totals import WeightSets
from ..support.checks import Bools, Floats, Ints
from ..support.matrices import Matrix, from_entries
from ..support.notes import Note
from ..weighting.calibration.newton import LIKELIHOOD, LINEAR, RAKING, Link
from ..weighting.calibration.step import MAX_TILT_FACTOR, Calibration, Solution, Targets, beyond
from ..weighting.chain import Chain
from ..weighting.phase import TRIES, trouble_notes
from .base import BLOCK, BlockDraws
from .factored import (
    ByReplicates,
    ByStages,
    FactoredSets,
    Perturbation,
    ReweightedFactors,
    StageFactors,
    reweighted_deviations,
)

_POOL = 4096
"""How many values within the ranges are drawn, for the draws to take in turn."""

_SWEEPS = 30

_RIDGE = 1e-6
"""Added to the correlations' diagonal, so that ranges which repeat each other have a density."""

_PILOT = 1000
"""The draws that measure a range's spread."""

_RETRY_STREAM, _PILOT_STREAM = 2**40, 2**50
"""A draw depends only on its number. These set the numbers of retries and of the pilot apart."""

_MOST_IN_A_BLOCK = 250
"""Draws in a block: few enough for the cores to share the usual number evenly."""

_FEW_FAILURES = 0.01
"""The share of draws that may fail to meet the facts with a note, and no warning."""

_PRODUCT_ROWS = 16
"""The fewest draws for which a matrix product makes good use of one pass over the replicates."""


def _standard_normals(low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    """Standard normals between limits, by inversion in whichever tail keeps the digits."""
    sign = np.where(low > -high, -1, 1)
    low, high = np.sort([sign * low, sign * high], axis=0)
    top, u = special.log_ndtr(high), rng.random(low.size)
    drawn = special.ndtri_exp(top + np.log(u + (1 - u) * np.exp(special.log_ndtr(low) - top)))
    return sign * np.clip(drawn, low, high)


@np.errstate(divide="ignore", invalid="ignore")
def _truncated_normal(
    pilot: Floats, low: Floats, high: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """``count`` independent rows, with the mean and covariance of ``pilot`` before the cut.

    Each is the end of a Gibbs chain. Moves along the axes suit a narrow box, and moves along the
    principal directions suit strong correlation, so a sweep has both.
    """
    mean, sd = pilot.mean(axis=0), np.maximum(pilot.std(axis=0), 1e-300)
    scaled, low, high = ((part - mean) / sd for part in (pilot, low, high))
    correlation = scaled.T @ scaled / len(pilot) + _RIDGE * np.eye(sd.size)
    precision, state = np.linalg.inv(correlation), np.tile(np.clip(0, low, high), (count, 1))
    directions = [*np.eye(sd.size), *np.linalg.eigh(correlation)[1].T]
    for direction in directions[:1] if sd.size == 1 else directions * _SWEEPS:
        moving, gradient = np.abs(direction) > 1e-12, precision @ direction
        unit = 1 / np.sqrt(direction @ gradient)
        best = -(state @ gradient) * unit**2
        ends = [(limit - state)[:, moving] / direction[moving] for limit in (low, high)]
        first, last = np.minimum(*ends).max(axis=1), np.maximum(*ends).min(axis=1)
        step = best + unit * _standard_normals((first - best) / unit, (last - best) / unit, rng)
        state = np.clip(state + np.outer(step, direction), low, high)
    # Ranges that repeat each other, as shares that add up to 1 do, must do so exactly.
    spreads, axes = np.linalg.eigh(correlation)
    spanned = axes[:, spreads > 1.01 * _RIDGE]
    state = state @ spanned @ spanned.T
    inside = ((state >= low - 1e-9) & (state <= high + 1e-9)).all(axis=1)
    return mean + sd * np.resize(state[inside] if inside.any() else state, state.shape)


class RangeTargets:
    """Values within the ranges, for the draws that miss them: normal, and cut to the ranges.

    They are fitted to a ``pilot`` of the ranges' values in free draws, and those draws' ``sizes``.
    Draws that are shrunk towards the calibrated weights must meet ranges that are shrunk too.
    """

    def __init__(
        self, calibration: Calibration, shrinkage: float, pilot: Floats, sizes: Floats, key: Key
    ) -> None:
        layout, middle = calibration.layout, calibration.range_values(calibration.weights)
        self._low, self._high = (
            middle + shrinkage * (limit[layout.ranges] - middle)
            for limit in (layout.low, layout.high)
        )
        binding = self.outside(pilot).any(axis=0)
        self._pool = np.full((_POOL, binding.size), np.nan)
        if binding.any():
            limits, rng = (self._low[binding], self._high[binding]), np.random.default_rng(key)
            self._pool[:, binding] = _truncated_normal(pilot[:, binding], *limits, _POOL, rng)
        # A range for a total says something of an uncertain N, which moves with it by regression.
        self._totals = binding & layout.is_total[layout.ranges]
        centred = pilot[:, self._totals] - pilot[:, self._totals].mean(axis=0)
        self._size_slopes = np.linalg.lstsq(centred, sizes - sizes.mean(), rcond=None)[0]

    def outside(self, values: Floats) -> Bools:
        return beyond(values, self._low, self._high)

    def retargeted(self, targets: Targets, values: Floats, which: Ints, first: int) -> Targets:
        """New targets for some of a block of draws, whose first has the number ``first``."""
        pinned = self._pool[(first % (_POOL - 3) + which) % _POOL]
        sizes = np.broadcast_to(targets.sizes, len(values))[which]
        growth = (pinned - values[which])[:, self._totals] @ self._size_slopes
        errors = None if targets.errors is None else targets.errors[which]
        return Targets(sizes + growth, errors, pinned)


class TiltedDraws(BlockDraws):
    """Each draw is calibrated to its own draw of the facts.

    A block holds each draw's factors for the design, and then those for the cells.
    """

    exact = False

    def __init__(self, calibration: Calibration, fpc: bool, count: int, key: Key) -> None:
        self.calibration, self._key = calibration, key
        design, knowledge = calibration.design, calibration.knowledge
        self._centre = centre = calibration.weights  # Every draw then starts near its answer.
        cell = calibration.calibrator.cell if calibration.active else np.zeros_like(design.stratum)
        self._perturbation: Perturbation
        self._reweighted: ReweightedFactors | None = None
        if design.replicates is not None:
            self._perturbation = ByReplicates(reweighted_deviations(design), centre, cell)
            source, code = "replicate weights", "replicate_posterior"
        else:
            stages = StageFactors(design, fpc)
            if design.weighting is not None:
                self._reweighted = ReweightedFactors(stages, Chain.of(design))
            self._perturbation = ByStages(self._reweighted or stages, centre, cell)
            source, code = "a weighted design", "weighted_posterior"
        self._shrinkage = self._perturbation.shrinkage
        self._shape = self._perturbation.width, int(cell.max()) + 1
        costly = calibration.active or design.weighting is not None
        super().__init__(count, sum(self._shape), costly=costly, most=_MOST_IN_A_BLOCK)
        self._failures: dict[int, Counter[str]] = {}
        if calibration.layout.low.size:
            self._masses = self._totals(np.ones(centre.size))
            untilted = np.divide(design.weights, centre, out=np.zeros(cell.size), where=centre > 0)
            self._sums = self._totals(untilted).sum(axis=1)
            """What each factor multiplies, in the sum of the design's own weights."""
        self._ranges = self._from_pilot() if calibration.layout.ranges.size else None
        if knowledge.constraints and not self._keeps:
            self.centre_is_mean, self.centre = False, self._rough_centre()
        self.method = f"the Polya posterior for {source} (our extension)"
        if knowledge.constraints:
            self.notes += calibration.notes
        tilted = ", tilted to the facts" if knowledge.constraints else ""
        self.notes.append(Note(code, tilted=tilted))

    def _totals(self, values: Floats) -> Matrix:
        """Of shape (factor, cell): a draw's factors times this are its totals of the values."""
        sums = self._perturbation.summed(values, np.zeros(values.size, np.int64), 1) @ np.ones(1)
        return from_entries(sums, *self._perturbation.pairs, self._shape)

    def _tilt(self, masses: Floats, targets: Targets) -> Solution:
        """The factors on draws of the centre's masses. Where the link fails, a draw is raked."""
        calibrator = self.calibration.calibrator
        if self.calibration.link == RAKING:
            return calibrator.solve(masses, RAKING, targets)
        # Two such tilts do not make one, so this one replaces the centre's, and starts from it.
        centre = self.calibration.cell_factors[None]
        found = calibrator.solve(masses / centre, LIKELIHOOD, targets, -1 / centre)
        found = found._replace(factors=found.factors / centre)
        if (failed := ~found.met).any():
            for array, raked in zip(found, calibrator.solve(masses, RAKING, targets)):
                array[failed] = raked[failed]
        return found

    def _free(self, numbers: range) -> tuple[Floats, Floats, Targets, Solution]:
        """Draws that meet all but the ranges: their factors, masses, targets and solution."""
        calibration, calibrator = self.calibration, self.calibration.calibrator
        factors, errors = self._perturbation.draw(self._key, numbers), None
        masses = (factors @ self._masses)[:, : calibrator.cells]
        if calibration.errors:
            rng = np.random.default_rng([*self._key, 3, numbers.start])
            errors = self._shrinkage * rng.standard_normal((len(numbers), calibration.errors))
        targets = calibration.targets(factors @ self._sums, errors)
        return factors, masses, targets, self._tilt(masses, targets)

    def _from_pilot(self) -> RangeTargets:
        calibration, values, sizes = self.calibration, [], []
        for first in range(_PILOT_STREAM, _PILOT_STREAM + _PILOT, self._step):
            _, masses, targets, solution = self._free(range(first, first + self._step))
            tilted = (masses * solution.factors)[solution.met]
            values.append(calibration.calibrator.range_values(tilted))
            sizes.append(np.broadcast_to(targets.sizes, len(masses))[solution.met])
        pilot = np.concatenate(values), np.concatenate(sizes)
        return RangeTargets(calibration, self._shrinkage, *pilot, self._key)

    def _attempt(self, numbers: range, failures: Counter[str]) -> tuple[Floats, Bools]:
        """Draws, and which of them meet the facts. It counts what stood in the way of the rest."""
        calibrator, layout = self.calibration.calibrator, self.calibration.layout
        factors, masses, targets, (of_cells, met, culprits, _) = self._free(numbers)
        if self._ranges is not None:
            values = calibrator.range_values(masses * of_cells)
            again = np.flatnonzero(met & self._ranges.outside(values).any(axis=1))
            if again.size:
                targets = self._ranges.retargeted(targets, values, again, numbers.start)
                moved = self._tilt(masses[again], targets)
                of_cells[again[moved.met]] = moved.factors[moved.met]
            outside = self._ranges.outside(calibrator.range_values(masses * of_cells))
            culprits = np.where(met, layout.ranges[outside.argmax(axis=1)], culprits)
            met &= ~outside.any(axis=1)
        strained = ~met | (of_cells.max(axis=1, initial=0) > MAX_TILT_FACTOR)
        failures.update(layout.names[k] for k in culprits[strained])
        return np.hstack((factors, of_cells, np.ones((len(numbers), 1)))), met

    def block(self, numbers: range) -> Floats:
        if not self.calibration.active:
            return self._perturbation.draw(self._key, numbers)
        failures: Counter[str] = Counter()
        block, met = self._attempt(numbers, failures)
        self._failures[numbers.start] = failures.copy()
        for attempt in range(1, TRIES + 1):
            if met.all():
                return block
            failed, first = np.flatnonzero(~met), numbers.start + attempt * _RETRY_STREAM
            others, fine = self._attempt(range(first, first + max(failed.size, 4)), failures)
            replaced = failed[: fine.sum()]
            block[replaced], met[replaced] = others[fine][: replaced.size], True
        name = failures.most_common(1)[0][0]
        raise self.calibration.knowledge.infeasible([name], "Hardly any draw of the weights meets")

    def weight_sets(self, block: Floats, by_row: bool = True) -> Iterator[WeightSets]:
        perturbation, width = self._perturbation, self._perturbation.width
        if perturbation.compact and not by_row:
            step = max(4 * BLOCK // perturbation.pairs[0].size, 1)
        else:
            least = _PRODUCT_ROWS if isinstance(perturbation, ByReplicates) else 1
            step = max(BLOCK // self._centre.size, least)
        for first in range(0, len(block), step):
            piece = block[first : first + step]
            of_cells = piece[:, width:] if self.calibration.active else None
            yield FactoredSets(perturbation, piece[:, :width], of_cells)

    def _report(self) -> None:
        """Note, once, how many draws could not meet the facts."""
        drawn, notes = range(self.count), []
        if self._reweighted is not None:
            troubles = [trouble for k, trouble in self._reweighted.troubles.items() if k in drawn]
            notes += trouble_notes(troubles, self.count, "draws")
        if failures := sum((seen for k, seen in self._failures.items() if k in drawn), Counter()):
            failed, fact = failures.total(), failures.most_common(1)[0][0]
            fields = {"failed": failed, "count": self.count, "fact": fact}
            few = failed <= _FEW_FAILURES * self.count
            notes.append(Note("facts_seldom_unmet" if few else "facts_often_unmet", **fields))
        self.notes += [note for note in notes if note not in self.notes]

    def apply(self, evaluate: Evaluator, threaded: bool = True, by_row: bool = True) -> Floats:
        results = super().apply(evaluate, threaded, by_row)
        self._report()
        return results

    def values(self, estimands: Sequence[Estimand]) -> list[Floats]:
        if self._shrinkage != 1:
            enlarged = [each.enlarged(self._centre, 1 / self._shrinkage) for each in estimands]
            estimands = [Evaluated(e, how, e.from_totals) for e, how in zip(estimands, enlarged)]
        return super().values(estimands)

    def _rough_centre(self) -> Floats:
        """Where the calibrated weights miss a range, they are tilted to its nearer end."""
        if self._ranges is None:
            return self._centre
        layout, values = self.calibration.layout, self.calibration.range_values(self._centre)
        nearest = np.clip(values, layout.low[layout.ranges], layout.high[layout.ranges])
        pinned = np.where(nearest == values, np.nan, nearest)[None]
        weights, solution = self.calibration.adjust(self._centre, pinned=pinned)
        return weights if solution.met[0] else self._centre

    def mean(self) -> Floats:
        if not (self.calibration.active and self.calibration.knowledge.constraints):
            return self._centre.copy()
        weights = self._full_size(super().mean())[0]
        self._report()
        return weights

    def stream(self) -> Iterator[Floats]:
        if self.calibration.knowledge.constraints or self._reweighted:
            self.apply(lambda _: np.empty(0), by_row=False)  # For the notes to count failures.
        for shrunken in super().stream():
            weights, meets_facts = self._full_size(shrunken)
            if meets_facts:
                yield weights

    def _full_size(self, shrunken: Floats) -> tuple[Floats, bool]:
        """Enlarging keeps linear facts true. A ratio is then brought back to its own value."""
        if self._shrinkage == 1:
            return shrunken, True
        weights = self._centre + (shrunken - self._centre) / self._shrinkage
        if self._ranges is None:
            return weights, True
        middle, values = map(self.calibration.range_values, (self._centre, shrunken))
        pinned = middle + (values - middle) / self._shrinkage
        return self._moved(weights, Link(LINEAR), weights, pinned)

    def _moved(
        self, weights: Floats, link: Link, like: Floats, pinned: Floats
    ) -> tuple[Floats, bool]:
        """``weights``, made to meet the facts as ``like`` does, with the ranges at ``pinned``."""
        calibrator = self.calibration.calibrator
        masses, wanted = calibrator.masses(np.array([weights, like]))[:, None]
        targets = calibrator.targets_met_by(wanted)._replace(pinned=pinned[None])
        solution = calibrator.solve(masses, link, targets)
        met = solution.met[0] and not calibrator.outside(masses * solution.factors).any()
        return (calibrator.applied(weights, solution.factors[0]), True) if met else (weights, False)

    def without_negatives(self, weights: Floats) -> Floats:
        if weights.min() >= 0:
            return weights
        clipped = np.maximum(weights, 1e-6 * self._centre)
        clipped *= weights.sum() / clipped.sum()
        if not self.calibration.active:
            return clipped
        return self._moved(clipped, RAKING, weights, self.calibration.range_values(weights))[0]
