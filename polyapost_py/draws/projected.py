"""The constrained posterior under hundreds or thousands of sparse rows, by independent proposals.

Draw gammas q, and find the rates ``lambda = A' theta`` for which ``z = q / lambda`` meets the rows.
By a change of variables, (z, theta) then has the density

    prod(z ** (alpha - 1)) * prod(lambda ** alpha) * exp(-theta @ b) * det(A diag(z / lambda) A').

Only the determinant ties z to theta. So aim instead at the same density with the centre c in
place of z in the determinant: under it z has exactly the posterior. The ratio of the two
determinants is nearly constant, and a Metropolis step on it corrects what is left.

With many tiny blocks, such as strata of two, that ratio varies too much. Then q is first scaled to
a fixed sum in each block, which leaves only the other rows' theta random. The exponential drops
out, and the product of the lambdas depends on z too, so it joins the ratio.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..design.history import effective_size
from ..facts.constraints import Constraint
from ..sampler.independent import gammas
from ..sampler.variates import Key
from ..statistics.definition import Evaluator
from ..support.checks import Floats, Ints
from ..support.lazy import cached_property
from ..support.notes import Note
from ..weighting.calibration.layout import Layout
from ..weighting.calibration.newton import LIKELIHOOD
from ..weighting.calibration.step import Calibrator, Solution, Targets
from .base import BlockDraws, Draws
from .chain import Components, ShiftedDirichlet

_WARM_UP = 40
"""Proposals before the first draw. They also serve as the pilot."""

_LEAST_EFFICIENCY = 0.5
"""The share of proposals that must in effect be used, for this sampler to be chosen."""

_FEW_EFFECTIVE = 0.05
"""The share of effective draws below which it warns, as the other samplers do."""


class Proposals(BlockDraws):
    """Enough for ``count`` draws, and the logarithm of each one's ratio."""

    def __init__(
        self,
        facts: Sequence[Constraint],
        size: float,
        dirichlet: ShiftedDirichlet,
        count: int,
        key: Key,
    ) -> None:
        super().__init__(count + _WARM_UP, dirichlet.base.size, costly=True)
        layout = Layout(facts, dirichlet.base.size, has_size=True)
        self._calibrator = calibrator = Calibrator(layout, dirichlet.base, dirichlet.fixed)
        self._targets, self._all_in_blocks = Targets(size), bool(layout.block.min() >= 0)
        self._components = Components(dirichlet, calibrator.cell[~dirichlet.fixed])
        self._key, self._alpha = key, self._components.alpha
        _, self._starts, self._block = np.unique(
            calibrator.block, return_index=True, return_inverse=True
        )
        start = np.full((1, self._alpha.size), -self._alpha.sum() / (size - dirichlet.base.sum()))
        centre = calibrator.solve(self._alpha[None], LIKELIHOOD, self._targets, start)
        self._rates, self._reference = 1 / centre.factors[0], self._alpha * centre.factors[0]
        self._feasible = centre.met[0] and self._reference.min() > 1e-8 * self._reference.mean()
        self._block_alphas = self._sums(self._alpha)
        self._block_masses = self._sums(self._reference)
        self._scaled = False
        self.mean_weights = self._components.mean_weights(self._reference)
        self.log_weights: dict[int, float] = {}

    def _sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, axis=-1)

    def scale_within_blocks(self) -> bool:
        """Change to the second form, if every cell is in a block. Its reference is a typical z."""
        if self._all_in_blocks:
            self._scaled, self.log_weights = True, {}
            masses, solution = self._propose(range(2**50, 2**50 + 1))
            self._reference = masses[0] if solution.met[0] else self._reference
        return self._scaled

    def _propose(self, numbers: range) -> tuple[Floats, Solution]:
        drawn = gammas((self._key[1], self._key[0]), numbers, self._alpha)
        if self._scaled:
            drawn *= (self._block_alphas / self._sums(drawn))[:, self._block]
        start = np.tile(self._rates, (len(drawn), 1))
        if self._all_in_blocks:  # Most of the miss is in the blocks' totals: start near them.
            growth = self._sums(drawn / self._rates) / self._block_masses - 1
            least = np.minimum.reduceat(self._rates, self._starts)
            shift = np.maximum(growth * self._block_alphas / self._block_masses, -0.9 * least)
            start += shift[:, self._block]
        found = self._calibrator.solve(
            drawn, LIKELIHOOD, self._targets, -start, with_determinant=True
        )
        return drawn * found.factors, found

    @np.errstate(divide="ignore", invalid="ignore")
    def block(self, numbers: range) -> Floats:
        if self._all_in_blocks and self._starts.size == self._alpha.size:
            missed = self._calibrator.outside(self._reference[None]).any()  # Every cell is fixed.
            self.log_weights.update(dict.fromkeys(numbers, -np.inf if missed else 0.0))
            masses = np.tile(self._reference, (len(numbers), 1))
            return self._components.weights(masses, self._key, numbers.start)
        masses, found = self._propose(numbers)
        rates = aimed = 1 / found.factors
        usable = found.met & ~self._calibrator.outside(masses).any(axis=1)
        ratios = np.zeros(len(numbers))
        if self._scaled:
            # The target's theta must give positive rates whatever z is.
            most = np.maximum.reduceat(rates, self._starts, 1)
            widths = most - np.minimum.reduceat(rates, self._starts, 1)
            usable &= (widths * self._block_masses < self._block_alphas).all(axis=1)
            shifts = (self._block_alphas - self._sums(self._reference * rates)) / self._block_masses
            aimed = np.where(usable[:, None], rates + shifts[:, self._block], rates)
            ratios = np.einsum("dc,c->d", np.log(aimed / rates), self._alpha)
        wanted = self._calibrator.solve(
            self._reference * aimed, LIKELIHOOD, self._targets, -aimed, with_determinant=True
        )
        ratios = ratios + wanted.log_determinants - found.log_determinants
        ratios = np.where(usable & wanted.met, ratios, -np.inf)
        self.log_weights.update(zip(numbers, ratios.tolist()))
        return self._components.weights(masses, self._key, numbers.start)

    def _pilot(self) -> bool:
        """Whether enough proposals would be accepted, by Kish's effective share of them."""
        made = zip(range(_WARM_UP), self.stream())
        log_weights = np.array([self.log_weights[number] for number, _ in made])
        if not np.isfinite(log_weights).any():
            return False
        weights = np.exp(log_weights - log_weights.max())
        return effective_size(weights) / _WARM_UP >= _LEAST_EFFICIENCY

    def tune(self) -> bool:
        """Find a form of the proposals that works here, and say whether there is one."""
        return self._feasible and (self._pilot() or (self.scale_within_blocks() and self._pilot()))


class ProjectedDraws(Draws):
    """A statistic is worked out on every proposal, and the chain then picks among the results."""

    centre_is_mean = False

    def __init__(self, proposals: Proposals, key: Key) -> None:
        super().__init__(proposals.count - _WARM_UP)
        self.proposals, self._key = proposals, key
        self.centre = proposals.mean_weights

    def _states(self) -> Iterator[int]:
        """The proposal at which the chain stands after each one, which must have been made."""
        rng, log_weights, state = np.random.default_rng(self._key), self.proposals.log_weights, 0
        for number in itertools.count():
            if log_weights[number] + rng.exponential() > log_weights[state]:
                state = number
            yield state

    @cached_property
    def _chosen(self) -> Ints:
        chosen = np.fromiter(self._states(), np.int64, self.count + _WARM_UP)[_WARM_UP:]
        share = self.count / np.sum(np.bincount(chosen) ** 2.0)
        if share < _FEW_EFFECTIVE:
            self.notes.append(Note("poor_mixing", draws=1 / share))
        return chosen

    def apply(self, evaluate: Evaluator, threaded: bool = True, by_row: bool = True) -> Floats:
        return self.proposals.apply(evaluate, threaded)[self._chosen]

    def stream(self) -> Iterator[Floats]:
        current: Floats = np.empty(0)
        for number, (weights, state) in enumerate(zip(self.proposals.stream(), self._states())):
            current = weights if state == number else current
            if number >= _WARM_UP:
                yield current
