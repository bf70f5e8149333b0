"""Which effects a formula's terms span, here and in R, and the columns that code its factors.

An effect is a product of numbers and of factors' contrasts. With two factors, the term ``a:b``
spans four: 1, a, b and a:b. We give the model each effect once. R goes by a simpler rule,
which is the same wherever an interaction comes with its lower terms. Elsewhere R may take an effect
twice, and then drop a column, or may leave an effect out.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..design.labels import as_text, listing
from ..errors import InputError, SizeError
from ..support.memory import require_memory
from ..support.notes import Note

MOST_COEFFICIENTS = 2000

Product = frozenset[str]
"""The variables of a term or of an effect. The intercept has none."""

Block = dict[str, bool]
"""Some of a term's columns: for each of their variables, whether it is a factor's contrasts."""


def _spanned(term: Collection[str], with_every_level: Collection[str]) -> list[Product]:
    """A factor that has a column for every level spans the constant, as well as its contrasts."""
    choices = ([key, None] if key in with_every_level else [key] for key in term)
    return [frozenset(filter(None, chosen)) for chosen in product(*choices)]


def effects(terms: Sequence[Collection[str]], factors: Collection[str]) -> set[Product]:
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


def _effects_in_r(terms: Sequence[Product], factors: Sequence[str]) -> list[set[Product]]:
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


def against_r(
    text: str, terms: Sequence[Sequence[str]], factors: Sequence[str], labels: Mapping[str, str]
) -> list[Note]:
    """Refuse a model that is not R's. Note each term that has an effect which R takes again."""

    def label(term: Collection[str]) -> str:
        return ":".join(labels[key] for key in labels if key in term) or "Intercept"

    in_r = _effects_in_r([frozenset(term) for term in terms], factors)
    if left_out := effects(terms, factors).difference(*in_r):
        raise InputError(
            f"In {text!r} an interaction lacks its lower terms, and R would fit it "
            f"without {listing(sorted(map(label, left_out)))}. Add each as a term."
        )
    last = {effect: k for k, spanned in enumerate(in_r) for effect in spanned}
    repeated = (k for k, spanned in enumerate(in_r) if any(last[e] > k for e in spanned))
    return [Note("interaction_coding", term=label(terms[k])) for k in repeated]


class Positional(NamedTuple):
    """Such as ``contr.treatment(6)``, whose argument R reads as the levels, or as their count."""

    contrasts: Any
    argument: Any


class Coding(NamedTuple):
    suffixes: list[str]
    by_level: Any
    """An array with a row for each of the factor's columns."""

    def levels(self, levels: list[Any]) -> tuple[list[str], str]:
        """What each column stands for; and the reference level, if each stands for one level."""
        texts, marks = [as_text(level) for level in levels], self.by_level != 0
        if (marks.sum(axis=1) != 1).any() or (self.by_level[marks] != 1).any():
            return self.suffixes, ""
        unmarked = [text for text, marked in zip(texts, marks.any(axis=0)) if not marked]
        return [texts[k] for k in marks.argmax(axis=1)], " or ".join(unmarked)


def code(levels: list[Any], contrasts: Any, reduced: bool) -> Coding:
    """A ``reduced`` factor has only its contrasts: by default, each level against the first."""
    if contrasts is None:
        prefix, skipped = ("T.", 1) if reduced else ("", 0)
        suffixes = [f"[{prefix}{level}]" for level in levels[skipped:]]
        return Coding(suffixes, np.eye(len(levels), dtype=bool)[skipped:])
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts

    if isinstance(contrasts, Positional):
        found = code(levels, contrasts.contrasts, reduced)
        count = len(contrasts.argument) if np.ndim(contrasts.argument) else contrasts.argument
        in_r = code(levels, type(contrasts.contrasts), reduced)
        if count == len(levels) and not np.allclose(found.by_level, in_r.by_level):
            raise InputError(
                f"R reads {contrasts.argument} as the levels or their count, and formulaic does "
                "not. Leave it out, or name it, as in contr.treatment(base = 2)."
            )
        return found
    contrasts = contrasts() if isinstance(contrasts, type) else contrasts
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
        if contrasts.contrasts.ndim != 2:
            raise InputError("C takes contrasts such as contr.sum, or a matrix of them.")
    matrix, pattern = contrasts.get_coding_matrix(levels, reduced), contrasts.get_factor_format
    names = contrasts.get_coding_column_names(levels, reduced)
    suffixes = [pattern(levels, reduced).format(name="", field=name) for name in names]
    return Coding(suffixes, matrix.to_numpy(float).T)


def require_room(what: str, coefficients: int, rows: int) -> None:
    """Refuse what is too large, before it is built."""
    cause = f"{what}, with {coefficients:,} coefficients or more,"
    if coefficients > MOST_COEFFICIENTS:
        raise SizeError(
            f"{cause} is beyond the limit of {MOST_COEFFICIENTS:,}. Merge levels or drop "
            "interactions, and check that no factor is an identifier."
        )
    require_memory(48 * coefficients * rows, cause, "fit fewer terms")
