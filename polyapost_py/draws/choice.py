"""Choose the construction that a design and its facts call for. The two simplest are here."""

from __future__ import annotations

import numpy as np

from ..design.design import Design
from ..errors import InfeasibleError
from ..facts.constraints import STRATA, Constraint, emptied, from_sizes
from ..facts.knowledge import Knowledge
from ..facts.polytope import weight_polytope
from ..sampler.independent import Partition, dirichlets, equal_urns
from ..sampler.variates import Key
from ..support.checks import Floats, Ints
from ..support.notes import Note
from ..weighting.calibration.newton import LIKELIHOOD, RAKING
from ..weighting.calibration.step import Calibration
from . import base
from .base import BlockDraws, Draws
from .chain import ChainDraws, Components, ShiftedDirichlet
from .projected import ProjectedDraws, Proposals
from .tilted import TiltedDraws

_MANY_ROWS = 64
"""From this many rows, independent proposals are quicker than the chains if they are accepted."""

_MOST_DENSE_WORK = 2e10
"""Rows squared times components: beyond this the chains' set-up alone would take minutes."""

_WORTH_MERGING = 4
"""Rows to a component at which merging pays for the slower moves of an alpha other than 1."""

_CONSTRAINED = "the constrained Polya posterior"


class UrnDraws(BlockDraws):
    """An urn in each stratum, run until it has its size; or if not ``finite``, its limit."""

    def __init__(self, stratum: Ints, sizes: Floats, finite: bool, count: int, key: Key) -> None:
        super().__init__(count, stratum.size)
        self._stratum, self._strata, self._key = stratum, Partition.of(stratum), key
        self._sizes, self._finite = sizes, finite
        self.method = "the Polya posterior" if finite else "the Bayesian bootstrap"

    def block(self, numbers: range) -> Floats:
        if not self._finite:
            ones = np.ones(self._sizes.size)
            return dirichlets(self._key, numbers, self._strata, ones, 0 * ones, self._sizes)
        # Past a size N that is not whole, the urn's spread is shrunk to a variance in N (N - n).
        sizes, whole, n = self._sizes, np.ceil(self._sizes), np.bincount(self._stratum)
        counts = equal_urns(self._key, numbers, self._strata, whole)
        if (whole == sizes).all():
            return counts
        shrink = np.sqrt(sizes * (sizes - n) / (whole * np.maximum(whole - n, 1)))
        return counts * shrink[self._stratum] + ((sizes - whole * shrink) / n)[self._stratum]

    def mean(self) -> Floats:
        return (self._sizes / np.bincount(self._stratum))[self._stratum]


class FixedDraws(BlockDraws):
    """The same weights every time: a census, or facts that leave no freedom."""

    def __init__(self, weights: Floats, count: int) -> None:
        super().__init__(count, weights.size)
        self._weights = weights

    def block(self, numbers: range) -> Floats:
        return np.tile(self._weights, (len(numbers), 1))

    def mean(self) -> Floats:
        return self._weights.copy()


class _TooLargeError(Exception):
    """Neither exact sampler can do this problem."""


def _constrained(
    facts: list[Constraint], sizes: Floats, dirichlet: ShiftedDirichlet, count: int, key: Key
) -> Draws:
    """If no such population meets the facts, it raises `InfeasibleError` with bare names."""
    size, rows, finite = sizes.sum(), sum(part.low.size for part in facts), dirichlet.base.any()
    if rows >= _MANY_ROWS:
        proposals = Proposals(facts, size, dirichlet, count, key)
        if proposals.tune():
            return ProjectedDraws(proposals, key)
    most = min(dirichlet.base.size / _WORTH_MERGING, base.KEPT / count)
    components = Components.merging(dirichlet, facts, most)
    if rows**2 * components.alpha.size > _MOST_DENSE_WORK:
        raise _TooLargeError
    polytope = weight_polytope(facts, size, components.example, dirichlet.base)
    total, centre = size - dirichlet.base.sum(), polytope.point(polytope.centre)
    weights = components.mean_weights(total * centre)
    if names := emptied(facts, weights):
        raise InfeasibleError("", names)
    if finite and weights.min() < 1 - 1e-9:  # A base is below 1, so this has yet to be shown.
        weight_polytope(facts, size, components.example, np.ones(weights.size))
    draws: Draws = FixedDraws(weights, count)
    if free := polytope.dimension or components.merged:
        draws = ChainDraws(polytope, components, total, count, key)
    excluded = np.count_nonzero(weights == dirichlet.base) - np.count_nonzero(dirichlet.fixed)
    if excluded or not free:
        draws.at_edge = True
        draws.notes.append(Note("facts_at_edge", excluded=excluded))
    return draws


def _stratum_sizes(design: Design, knowledge: Knowledge) -> Floats:
    """The sizes to which the exact posterior holds the strata; shares, if N is not known."""
    if design.stratum_sizes is not None:
        return design.stratum_sizes
    size = knowledge.size or (design.weights.sum() if design.counts_units else 1.0)
    return size * design.stratum_shares


def _exact(design: Design, knowledge: Knowledge, limit: bool, count: int, key: Key) -> Draws:
    """The papers' posterior, for a simple or stratified sample."""
    sizes = _stratum_sizes(design, knowledge)
    finite = design.stratum_sizes is not None and not limit
    if not knowledge.constraints:
        return UrnDraws(design.stratum, sizes, finite, count, key)
    strata = [from_sizes(STRATA, design.stratum, sizes)] if design.stratified else []
    facts, notes = strata + knowledge.constraints, []
    if finite:
        try:
            urns = ShiftedDirichlet.of_urns(design.stratum, sizes)
            draws = _constrained(facts, sizes, urns, count, key)
            draws.method = f"{_CONSTRAINED}, with our finite population correction"
            return draws
        except InfeasibleError:
            notes.append(Note("only_the_limit"))
    try:
        draws = _constrained(facts, sizes, ShiftedDirichlet.limit(design.weights.size), count, key)
    except InfeasibleError as error:
        raise knowledge.infeasible(error.conflict) from None
    draws.method = _CONSTRAINED
    draws.notes += notes
    return draws


def _tilting(knowledge: Knowledge, design: Design, fpc: bool) -> Calibration:
    """Empirical likelihood for a simple or stratified sample, if it converges; otherwise raking.

    The exact posterior's mean weights are close to those of empirical likelihood. So the weights do
    not jump when such a sample comes here because a fact has gained a slight error.
    """
    given = knowledge, design, design.take_all & fpc
    if knowledge.constraints and knowledge.survey.design.simple_within_strata:
        calibration = Calibration(*given, LIKELIHOOD, design.stratum_sizes)
        if calibration.active and calibration.weights_if_feasible is not None:
            return calibration
    return Calibration(*given, RAKING, design.stratum_sizes)


def posterior_draws(
    knowledge: Knowledge, standard: Design, limit: bool, count: int, key: Key
) -> Draws:
    """Draws from the exact posterior where there is one, and otherwise from our extension.

    ``standard`` is the design in its standard form.
    """
    design = knowledge.survey.design
    if design.take_all.all() and not limit:
        census = FixedDraws(design.weights, count)
        census.method, census.notes = "the Polya posterior", knowledge.against_census()
        return census
    # The exact posterior holds N and the facts fixed, which would misuse what is only estimated.
    needs_size = any(constraint.needs_scale for constraint in knowledge.constraints)
    all_known = (knowledge.size or not needs_size) and not knowledge.size_loadings.size
    notes = []
    if design.simple_within_strata and all_known:
        try:
            return _exact(design, knowledge, limit, count, key)
        except _TooLargeError:
            notes.append(Note("too_large_for_sampler"))
        except InfeasibleError as error:
            if design.stratum_sizes is not None or STRATA not in error.conflict:
                raise
    try:
        draws = TiltedDraws(_tilting(knowledge, standard, not limit), not limit, count, key)
    except InfeasibleError:
        if limit or not standard.take_all.any():
            raise
        draws = TiltedDraws(_tilting(knowledge, design, False), False, count, key)
        notes.append(Note("only_the_limit"))
    draws.notes += notes
    return draws


def calibration_of(draws: Draws, knowledge: Knowledge, fpc: bool) -> Calibration:
    """The constraints that every one of these draws meets."""
    if isinstance(draws, TiltedDraws):
        return draws.calibration
    design = knowledge.survey.design
    sizes = _stratum_sizes(design, knowledge)
    return Calibration(knowledge, design, design.take_all & fpc, stratum_sizes=sizes)
