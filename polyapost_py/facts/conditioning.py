"""Combine estimated facts with the other facts that say the same thing.

A census may give a share that is also the sum of some cells from a reference survey. No weights
can meet both unless the survey's errors are just what closes the gap. So the errors are conditioned
on that, which is generalised least squares: the estimates move, and lose part of their error.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..errors import InfeasibleError
from ..support.checks import Bools, Floats
from ..support.matrices import dense, stacked
from ..support.notes import Note
from .constraints import Constraint
from .errors import ErrorSpace

_DEPENDENT = 1e-13
"""The squared length below which a combination of rows of length 1 counts as 0."""

_NEGLIGIBLE = 1e-7
"""The share of the largest error, or coefficient, below which another counts as 0."""

_DOUBTFUL, _IMPOSSIBLE = 1e-3, 1e-6
"""The chances of so large a disagreement at which to warn, and to refuse."""


class Conditioned(NamedTuple):
    """The independent errors, given that the facts agree: their mean, and what they cannot do."""

    mean: Floats
    fixed: Floats
    """Orthonormal rows: the combinations of the errors that no longer vary."""
    note: Note

    def loadings(self, before: Floats) -> Floats:
        after = before - before @ self.fixed.T @ self.fixed
        left, whole = (np.linalg.norm(rows, axis=-1, keepdims=True) for rows in (after, before))
        return np.where(left > _NEGLIGIBLE * whole, after, 0.0)

    def applied(self, fact: Constraint) -> Constraint:
        if fact.loadings is None:
            return fact
        values = fact.low + fact.loadings @ self.mean
        return fact._replace(low=values, high=values, loadings=self.loadings(fact.loadings))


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
) -> Conditioned | None:
    """None if no estimated fact repeats others, on the ``counted`` units."""
    sets: dict[bytes | None, list[Constraint]] = {}
    for fact in (fact for fact in facts if fact.exact):
        sets.setdefault(None if fact.bottom is None else fact.bottom.tobytes(), []).append(fact)
    groups = [group for group in sets.values() if any(f.loadings is not None for f in group)]
    found = [_gaps(group, counted, errors.count) for group in groups]
    if not any(values.size for values, _, _ in found):
        return None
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
    return Conditioned(-misses @ directions[kept], directions[kept], note)
