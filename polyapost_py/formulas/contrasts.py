"""A factor's columns: what each is called, and what it holds at each level."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..design.labels import as_text
from ..errors import InputError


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
