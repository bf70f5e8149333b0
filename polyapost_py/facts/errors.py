"""The errors of facts that are themselves estimates, as loadings on independent normal errors.

A census may give a share that is also the sum of some cells from a reference survey. No weights
can meet both unless the survey's errors are just what closes the gap. So the errors are conditioned
on that, which is generalised least squares: the estimates move, and lose part of their error.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import special

from ..errors import InfeasibleError, InputError
from ..statistics.records import Fact, Margins, Range
from ..support.checks import Bools, Floats, Ints
from ..support.matrices import dense, stacked
from ..support.notes import Note
from .constraints import Constraint

_DEPENDENT = 1e-13
"""The squared length below which a combination of rows of length 1 counts as 0."""

_NEGLIGIBLE = 1e-7
"""The share of the largest error, or coefficient, below which another counts as 0."""

_DOUBTFUL, _IMPOSSIBLE = 1e-3, 1e-6
"""The chances of so large a disagreement at which to warn, and to refuse."""


def _fewest_loadings(loadings: Floats) -> Floats:
    """Loadings on as few errors as give these facts the same covariance."""
    errors = np.linalg.norm(loadings, axis=1)
    directions = loadings / errors[:, None]
    spreads, axes = np.linalg.eigh(directions @ directions.T)
    kept = spreads > 1e-11
    return errors[:, None] * axes[:, kept] * np.sqrt(spreads[kept])


def summing_to_zero(errors: Floats) -> Floats:
    """Loadings for shares that add up to 1, with these errors as nearly as that allows.

    They are independent errors, less each one's part of their sum, as a multinomial's are.
    """
    wanted = errors**2
    variances = wanted
    for _ in range(200):
        variances = wanted / np.maximum(1 - variances / variances.sum(), 1e-3)
    shares = variances / variances.sum()
    return (np.eye(errors.size) - shares[:, None]) * np.sqrt(variances)


class ErrorSpace:
    """All the independent errors behind some facts. Facts from one survey share theirs."""

    def __init__(self, facts: Sequence[Fact]) -> None:
        by_source: dict[Hashable, list[Range]] = {}
        for fact in facts:
            if isinstance(fact, Range) and fact.error is not None:
                by_source.setdefault(fact.error.source, []).append(fact)
        self._loadings: dict[int, tuple[int, Floats]] = {}
        """For each fact's id: its first error, and its loadings from there on."""
        widths: list[int] = []
        dfs: list[float] = []
        for group in by_source.values():
            errors = [fact.error for fact in group if fact.error is not None]
            if len({(error.method, len(error.loadings)) for error in errors}) > 1:
                raise InputError(
                    f"{group[0]} and {group[-1]} come from one sample by different estimators, so "
                    "it is not known how their errors go together. Take them all from one "
                    "estimator."
                )
            loadings = _fewest_loadings(np.array([error.loadings for error in errors]))
            self._loadings |= {id(fact): (sum(widths), row) for fact, row in zip(group, loadings)}
            widths.append(loadings.shape[1])
            dfs.append(min(error.df for error in errors))
        for fact in facts:
            if isinstance(fact, Margins) and fact.errors is not None:
                self._loadings[id(fact)] = sum(widths), np.empty(0)
                widths.append(len(fact.amounts))
                dfs.append(np.inf)
        self.count = sum(widths)
        self._source: Ints = np.repeat(np.arange(len(widths)), widths)
        self.df: Floats = np.array(dfs)
        """The degrees of freedom behind each source's errors."""

    def placed(self, fact: Fact, loadings: Floats | None = None) -> Floats:
        """A fact's own loadings, or these along the last axis, as loadings on all the errors."""
        first, stored = self._loadings.get(id(fact), (0, np.empty(0)))
        loadings = stored if loadings is None else loadings
        whole = np.zeros((*loadings.shape[:-1], self.count))
        whole[..., first : first + loadings.shape[-1]] = loadings
        return whole

    def squares_per_df(self, effects: Floats) -> Floats:
        """The sources' terms in Satterthwaite's sum, from effects of shape (group, error)."""
        variances = effects**2 @ (self._source[:, None] == np.arange(self.df.size))
        return np.sum(variances**2 / self.df, axis=1)


def _given(fact: Constraint, mean: Floats, fixed: Floats) -> Constraint:
    """The fact once the errors have this ``mean``, and cannot vary along the rows ``fixed``."""
    if (before := fact.loadings) is None:
        return fact
    values, after = fact.low + before @ mean, before - before @ fixed.T @ fixed
    left, whole = (np.linalg.norm(rows, axis=1, keepdims=True) for rows in (after, before))
    loadings = np.where(left > _NEGLIGIBLE * whole, after, 0.0)
    return fact._replace(low=values, high=values, loadings=loadings)


def _gaps(facts: list[Constraint], counted: Bools, errors: int) -> tuple[Floats, Floats, list[str]]:
    """Combinations of facts with one divisor that must be 0, unless the errors cancel in them.

    Returns their values, their loadings, and the facts' names.
    """
    bottom = facts[0].bottom
    if bottom is not None:  # The divisor over itself is 1.
        facts = [*facts, Constraint("", bottom[None], bottom, np.ones(1), np.ones(1))]
    tops = stacked([fact.tops for fact in facts])[:, np.flatnonzero(counted)]
    products = dense(tops @ tops.T)
    lengths = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    cosines = products / np.outer(lengths, lengths)
    # A row that is the same for all sampled units shows what the sample lacks, and repeats no fact.
    used = products.diagonal() > 0
    if bottom is not None:
        used[:-1] &= np.abs(cosines[-1, :-1]) < 1 - _DEPENDENT
    values = np.concatenate([fact.low for fact in facts]) / lengths
    each = [np.zeros((f.low.size, errors)) if f.loadings is None else f.loadings for f in facts]
    loadings = (np.vstack(each) / lengths[:, None])[used]
    spreads, axes = np.linalg.eigh(cosines[np.ix_(used, used)])
    vanishing = axes[:, spreads < _DEPENDENT * spreads.max(initial=0)].T
    mixing, sizes, directions = np.linalg.svd(vanishing @ loadings, full_matrices=False)
    uncertain = sizes > _NEGLIGIBLE * np.abs(loadings).max(initial=0)
    combinations = mixing[:, uncertain].T @ vanishing
    involved = np.abs(combinations).max(axis=0, initial=0) > _NEGLIGIBLE
    names = np.repeat([fact.name for fact in facts], [fact.low.size for fact in facts])
    gaps = combinations @ values[used] / sizes[uncertain]
    return gaps, directions[uncertain], names[used][involved].tolist()


def conditioned(
    facts: Sequence[Constraint], counted: Bools, errors: ErrorSpace
) -> tuple[list[Constraint], list[Note]]:
    """The facts, moved to agree where an estimated one repeats others on the ``counted`` units."""
    sets: dict[bytes | None, list[Constraint]] = {}
    for fact in (fact for fact in facts if fact.exact):
        sets.setdefault(None if fact.bottom is None else fact.bottom.tobytes(), []).append(fact)
    groups = [group for group in sets.values() if any(f.loadings is not None for f in group)]
    found = [_gaps(group, counted, errors.count) for group in groups]
    if not any(values.size for values, _, _ in found):
        return list(facts), []
    values, loadings, involved = zip(*found)
    mixing, sizes, directions = np.linalg.svd(np.vstack(loadings), full_matrices=False)
    kept = sizes > _NEGLIGIBLE
    misses = np.concatenate(values) @ mixing[:, kept] / sizes[kept]
    squares, count, df = misses @ misses, misses.size, errors.df.min()
    if df == np.inf:
        chance = special.chdtrc(count, squares)
    else:
        chance = special.fdtrc(count, df, squares / count)
    names = list(dict.fromkeys(name for group in involved for name in group if name))
    listed = "; ".join(names)
    distance = np.sqrt(squares)
    if chance < _IMPOSSIBLE:
        raise InfeasibleError(
            f"In this sample some facts say the same thing: {listed}. They disagree by "
            f"{distance:.3g} standard errors, so they cannot hold together. Correct or drop a "
            "fact.",
            names,
        )
    note = Note("facts_reconciled", facts=listed)
    if chance < _DOUBTFUL:
        note = Note("facts_disagree", facts=listed, distance=distance)
    return [_given(fact, -misses @ directions[kept], directions[kept]) for fact in facts], [note]
