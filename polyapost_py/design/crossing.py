"""Several columns read as one, whose levels are the combinations that occur."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, InputTypeError
from ..support.sorting import crossed
from .labels import Labels


@dataclass(frozen=True, eq=False)
class CrossedLabels(Labels):
    """A level is a tuple, and each entry may be spelt as its own column allows."""

    parts: Sequence[Labels] = ()

    def _spellings(self, label: Any) -> Any:
        if not isinstance(label, tuple) or len(label) != len(self.parts):
            raise InputError(
                f"A level of {self.name!r} is a tuple of {len(self.parts)}, not {label!r}."
            )
        places = [part.find(entry) for part, entry in zip(self.parts, label)]
        if None not in places:
            yield tuple(part.levels[k or 0] for part, k in zip(self.parts, places))

    def allows(self, label: Any) -> bool:
        return self.find(label) is not None or all(map(Labels.allows, self.parts, label))


@dataclass(frozen=True, repr=False)
class Crossing:
    """Stands for a list of columns wherever one column's name may."""

    columns: tuple[Hashable, ...]

    def __repr__(self) -> str:
        return f"[{', '.join(map(str, self.columns))}]"

    def labels(self, parts: Sequence[Labels]) -> Labels:
        codes = parts[0].codes
        levels: list[tuple[Any, ...]] = [(level,) for level in parts[0].levels]
        for part in parts[1:]:
            known = (codes >= 0) & (part.codes >= 0)
            pairs, earlier, later = crossed(codes[known], part.codes[known])
            codes = np.full(known.size, -1)
            codes[known] = pairs
            levels = [(*levels[i], part.levels[k]) for i, k in zip(earlier, later)]
        return CrossedLabels(self, codes, levels, levels, parts)


def one_or_crossed(columns: Any) -> Hashable:
    """A column's name as it is, or a list of them as their crossing."""
    if not isinstance(columns, list):
        return columns
    if not columns or not all(isinstance(name, Hashable) for name in columns):
        raise InputTypeError(f"Give a column's name or a list of names, not {columns!r}.")
    return columns[0] if len(columns) == 1 else Crossing(tuple(columns))


def plain_columns(name: Hashable) -> tuple[Hashable, ...]:
    return name.columns if isinstance(name, Crossing) else (name,)
