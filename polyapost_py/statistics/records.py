"""What is known about a population, as plain records. ``facts/`` turns them into constraints."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..support.notes import Note
from .definition import Definition


class Fact:
    """Something known about the population.

    Make one with `Statistic.equals` and its kin, with `margins` or `within`, or from another survey
    with `Estimator.facts`.
    """

    if not TYPE_CHECKING:  # Type checkers should still refuse any name that a fact lacks.

        def __getattr__(self, name: str) -> Any:
            if name != "where":
                raise AttributeError(f"A fact has no {name!r}.")
            raise AttributeError(
                "A fact has no 'where'. For a domain, narrow the statistic first, as in "
                'pp.share("awards", "Yes").where("stype", "E").equals(0.75), or give margins of '
                "the two columns crossed."
            )


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """An estimate's error: these multiples of the independent normal errors of a ``source``."""

    source: Hashable
    loadings: Any
    df: float = math.inf
    """The degrees of freedom with which that error is known."""
    method: Hashable = None
    """Loadings from one source mean the same only if they are by one method."""

    @property
    def se(self) -> float:
        return float(np.linalg.norm(self.loadings))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Uncertainty):
            return NotImplemented
        return self.source == other.source and np.array_equal(self.loadings, other.loadings)

    def __hash__(self) -> int:
        return hash(self.source)


@dataclass(frozen=True, repr=False)
class Range(Fact):
    """A statistic lies from ``low`` to ``high``, or has been estimated to equal both."""

    definition: Definition
    low: float
    high: float
    wording: str = ""
    error: Uncertainty | None = None
    notes: tuple[Note, ...] = ()
    """The warnings that it came with, if it is another survey's estimate."""

    def __repr__(self) -> str:
        if self.wording:
            return self.wording
        if self.error is not None:
            return f"{self.definition} = {self.low:.6g} (se {self.error.se:.3g})"
        if self.low == self.high:
            return f"{self.definition} = {self.low:.10g}"
        if self.high == math.inf:
            return f"{self.definition} >= {self.low:.10g}"
        if self.low == -math.inf:
            return f"{self.definition} <= {self.high:.10g}"
        return f"{self.low:.10g} <= {self.definition} <= {self.high:.10g}"


@dataclass(frozen=True, repr=False)
class Margins(Fact):
    """A column's levels have these counts, shares or percentages."""

    column: Hashable
    amounts: dict[Any, float]
    errors: dict[Any, float] | None = None
    """The standard error of each amount, if they are estimates."""

    def __repr__(self) -> str:
        return f"margins({self.column})"


@dataclass(frozen=True, repr=False)
class Within(Fact):
    """Every unit's value lies from ``low`` to ``high``."""

    column: Hashable
    low: float
    high: float

    def __repr__(self) -> str:
        return f"within({self.column}, {self.low:.10g}, {self.high:.10g})"
