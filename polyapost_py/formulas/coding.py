"""Which effects a formula's terms span, here and in R.

An effect is a product of numbers and of factors' contrasts. With two factors, the term ``a:b``
spans four: 1, a, b and a:b. Formulaic gives the model each effect once. R goes by a simpler rule,
which is the same wherever an interaction comes with its lower terms. Elsewhere R may take an effect
twice, and then drop a column, or may leave an effect out.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import combinations

Product = frozenset[str]
"""The variables of a term or of an effect. The intercept has none."""


def _spanned(term: Product, with_every_level: Collection[str]) -> set[Product]:
    """A factor that has a column for every level spans the constant, as well as its contrasts."""
    sizes = range(len(with_every_level) + 1)
    return {term - set(own) for size in sizes for own in combinations(with_every_level, size)}


def effects(terms: Sequence[Product], factors: Collection[str]) -> set[Product]:
    return {own for term in terms for own in _spanned(term, term.intersection(factors))}


def effects_in_r(terms: Sequence[Product], factors: Sequence[str]) -> list[set[Product]]:
    """For each term, in R's order.

    A factor has contrasts if the rest of its term lies within an earlier term, and otherwise a
    column for every level. In a model with no intercept, the first factor has every level too.
    """
    found, lacks_constant = [], frozenset() not in terms
    for k, term in enumerate(terms):
        own = [factor for factor in factors if factor in term]
        earlier = [frozenset(), *terms[:k]]
        with_every_level = {f for f in own if not any(map((term - {f}).issubset, earlier))}
        if own and lacks_constant:
            with_every_level.add(own[0])
            lacks_constant = False
        found.append(_spanned(term, with_every_level))
    return found


def repeated(effects_by_term: Sequence[set[Product]]) -> list[int]:
    """The places of the terms that have an effect which a later term has too."""
    last = {effect: k for k, own in enumerate(effects_by_term) for effect in own}
    return [k for k, own in enumerate(effects_by_term) if any(last[effect] > k for effect in own)]
