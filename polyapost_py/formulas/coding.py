"""Which effects a formula's terms span, here and in R.

An effect is a product of numbers and of factors' contrasts. With two factors, the term ``a:b``
spans four: 1, a, b and a:b. We give the model each effect once. R goes by a simpler rule,
which is the same wherever an interaction comes with its lower terms. Elsewhere R may take an effect
twice, and then drop a column, or may leave an effect out.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from itertools import product

Product = frozenset[str]
"""The variables of a term or of an effect. The intercept has none."""

Block = dict[str, bool]
"""Some of a term's columns: for each of their variables, whether it is a factor's contrasts."""


def _spanned(term: Collection[str], with_every_level: Collection[str]) -> list[Product]:
    """A factor that has a column for every level spans the constant, as well as its contrasts."""
    choices = ([key, None] if key in with_every_level else [key] for key in term)
    return [frozenset(filter(None, chosen)) for chosen in product(*choices)]


def effects(terms: Sequence[Product], factors: Collection[str]) -> set[Product]:
    return {effect for term in terms for effect in _spanned(term, factors)}


def _absorb(block: Block, blocks: list[Block]) -> bool:
    """A factor's contrasts, and an earlier block that lacks only them, make all its levels."""
    for lower in blocks:
        if len(lower) + 1 == len(block) and lower.items() < block.items():
            (factor,) = block.keys() - lower.keys()
            if block[factor]:
                block[factor] = False
                blocks.remove(lower)
                return True
    return False


def blocks_of(terms: Sequence[Sequence[str]], factors: Collection[str]) -> Iterator[list[Block]]:
    """For each term, the columns of those effects that no earlier term has."""
    taken: set[Product] = set()
    for term in terms:
        fresh = [effect for effect in _spanned(term, factors) if effect not in taken]
        taken.update(fresh)
        blocks: list[Block] = []
        for effect in sorted(fresh, key=len):
            block = {key: key in factors for key in term if key in effect}
            while _absorb(block, blocks):
                pass
            blocks.append(block)
        yield blocks


def effects_in_r(terms: Sequence[Product], factors: Sequence[str]) -> list[set[Product]]:
    """For each term, in R's order.

    A factor has contrasts if the rest of its term lies within an earlier term, and otherwise a
    column for every level. In a model with no intercept, the first factor has every level too.
    """
    found, lacks_constant = [], frozenset() not in terms
    for k, term in enumerate(terms):
        in_term = [factor for factor in factors if factor in term]
        earlier = [frozenset(), *terms[:k]]
        with_every_level = {f for f in in_term if not any(map((term - {f}).issubset, earlier))}
        if in_term and lacks_constant:
            with_every_level.add(in_term[0])
            lacks_constant = False
        found.append(set(_spanned(term, with_every_level)))
    return found


def repeated(effects_by_term: Sequence[set[Product]]) -> list[int]:
    """The places of the terms that have an effect which a later term has too."""
    last = {effect: k for k, spanned in enumerate(effects_by_term) for effect in spanned}
    return [k for k, spanned in enumerate(effects_by_term) if any(last[e] > k for e in spanned)]
