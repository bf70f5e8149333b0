"""Margins as they are published: in any form, rounded, and as counts, shares or percentages."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ..design.crossing import one_or_crossed, plain_columns
from ..design.frames import as_pandas
from ..design.labels import listing
from ..design.sample import Survey
from ..errors import InfeasibleError, InputError, InputTypeError
from ..statistics.definition import Definition
from ..statistics.records import Fact, Margins
from ..support import checks
from ..support.checks import Floats
from ..support.notes import Note
from .constraints import Constraint
from .errors import summing_to_zero

SLIGHT = 0.01
"""The share by which two published totals may differ and still be taken as the same."""

_TOTALS = "total", "all", "sum"


def _tolerance(amounts: Floats) -> float:
    """The share by which the sum could be off through rounding to the digits that were given."""
    units = 10.0 ** np.arange(6, -8, -1)
    fits = (u for u in units if np.allclose(np.round(amounts / u) * u, amounts, rtol=1e-7, atol=0))
    rounding = next(fits, 0) * amounts.size / 2 / amounts.sum()
    # Round figures such as 0.5 and 0.4 may be exact, and rounding errors mostly cancel.
    return max(SLIGHT, min(rounding, SLIGHT * math.sqrt(amounts.size))) + 1e-9


def reconciled(first: Constraint, second: Constraint) -> Constraint | None:
    """The second of two complete margins, rescaled where they differ slightly on a common total.

    Sex by age and sex by region have the sexes' totals in common: those are the sets of levels that
    the sampled rows link. None if there is nothing slight to mend.
    """
    if first.bottom is None or second.bottom is None or (first.bottom != second.bottom).any():
        return None
    links = sparse.csr_array(first.tops @ second.tops.T)
    count, part = csgraph.connected_components(sparse.bmat([[None, links], [links.T, None]]))
    of_first, of_second = np.split(part, [first.low.size])
    sums = np.bincount(of_second, second.low, count)
    ratios = np.bincount(of_first, first.low, count) / np.maximum(sums, 1e-300)
    if not 1e-12 < np.abs(ratios[of_second] - 1).max() <= SLIGHT:
        return None
    values = second.low * ratios[of_second]
    return second._replace(low=values, high=values)


class MarginTable:
    """One `margins` fact, matched with the sample's levels."""

    def __init__(self, survey: Survey, fact: Margins) -> None:
        self.fact, self.labels = fact, survey.columns.labels(fact.column)
        self.scope = Definition(str(fact), categorical=(fact.column,)).scope(survey)
        self.notes = [n.inside("about_fact", fact=fact, category="") for n in self.scope.notes]
        rows = self.scope.rows & survey.design.counted
        self.among = self.scope.rows | ~survey.design.counted
        """The rows of which it gives shares. A nonrespondent's level does not matter."""
        sampled = np.bincount(self.labels.codes[rows], minlength=len(self.labels.levels)) > 0
        listed: dict[int, float] = {}
        places, unsampled = np.full(len(fact.amounts), -1), []
        for entry, (level, amount) in enumerate(fact.amounts.items()):
            k = self.labels.find(level)
            if k is not None and sampled[k]:
                listed[k], places[entry] = listed.get(k, 0) + amount, k
            elif amount > 0:
                unsampled.append(level)
        if unsampled:
            seen = listing(self.labels.levels[k] for k in np.flatnonzero(sampled))
            raise InfeasibleError(
                f"{fact} has {listing(unsampled)}, but the sample has only {seen}. Merge the "
                "unsampled levels with others.",
                [str(fact)],
            )
        self.levels, self.amounts = np.array(list(listed)), np.array(list(listed.values()))
        self._entries = places == self.levels[:, None]
        self.errors: Floats | None = None
        """The standard error of each of the fact's entries, if they are estimates."""
        if fact.errors is not None:
            self.errors = np.array([fact.errors[level] for level in fact.amounts]) * (places >= 0)
        unlisted = np.setdiff1d(np.flatnonzero(sampled), self.levels)
        self.total, self.complete = float(self.amounts.sum()), not unlisted.size
        self._unlisted = listing(self.labels.levels[k] for k in unlisted)
        self._whole = self._what_they_divide()
        self.states_size = self.complete and self._whole is None

    def _near(self, whole: float) -> bool:
        return abs(self.total / whole - 1) <= _tolerance(self.amounts)

    def _what_they_divide(self) -> float | None:
        """1 for shares, 100 for percentages, and None for counts."""
        design = self.scope.design
        if not self.complete:
            return 1 if self.amounts.max() < 1 or self.total <= 1 + 1e-6 else None
        if self.total < 2:
            return 1
        if design.population_size is not None:
            return 100 if self._near(100) and not self._near(design.population_size) else None
        if design.has_scale and 0.5 < design.weights.sum() / self.total < 2:
            return None
        # Without a size to go by, a sum near 100 may be percentages with a slip in them.
        return 100 if 90 <= self.total <= 110 else None

    def shares(self, size: float | None) -> Floats | None:
        """The listed levels' shares, given N if it is known. None if they are just counts."""
        whole = self._whole or size
        if not self.complete:
            has_scale = size or self.scope.design.has_scale
            if self._whole is None and (self.scope.dropped or not has_scale):
                raise InputError(
                    f"{self.fact} counts only some levels, and the sample also has "
                    f"{self._unlisted}. Give all of them, or give shares; or make those missing "
                    "with missing_codes."
                )
            if whole is not None and self.total >= whole:
                rest = f", with some left for the sampled levels not listed: {self._unlisted}"
                raise self._mismatch(whole, rest)
            return None if whole is None else self.amounts / whole
        assert whole is not None
        if self._whole is None and self.scope.dropped and self.total <= whole:
            self.notes.append(Note("margin_among_known", fact=self.fact))
        elif not self._near(whole):
            raise self._mismatch(whole)
        elif not math.isclose(self.total, whole, rel_tol=1e-9):
            self.notes.append(
                Note("margin_rescaled", fact=self.fact, total=self.total, whole=whole)
            )
        if self._whole == 100:
            self.notes.append(Note("margin_in_percent", fact=self.fact))
        return self.amounts / self.total

    def loadings(self, values: Floats, states_size: bool) -> Floats:
        """How the ``values`` that the listed levels must have move with the entries' errors.

        If their sum is what states N, they are independent. Otherwise shares must keep their sum.
        """
        assert self.errors is not None
        errors = self.errors * values.sum() / self.total
        if states_size:
            return (self._entries - values[:, None]) * errors
        if not self.complete:
            return self._entries * errors
        loadings = summing_to_zero(errors)
        if not np.allclose(np.linalg.norm(loadings, axis=1), errors, rtol=0.1, atol=0):
            self.notes.append(Note("margin_errors_moved", fact=self.fact))
        return self._entries @ loadings

    def _mismatch(self, whole: float, rest: str = "") -> InputError:
        return InputError(
            f"{self.fact} adds up to {self.total:.10g}; it must make {whole:.10g}{rest}."
        )


def _from_frame(frame: pd.DataFrame, columns: tuple[Hashable, ...], name: str) -> pd.Series:
    """Its levels are in columns or in the index, and its amounts in the one other column."""
    if set(columns) == {frame.index.name, frame.columns.name}:  # As from pandas.crosstab.
        return frame.stack()
    if not set(columns) <= set(frame.columns) and any(frame.index.names):
        frame = frame.reset_index()
    others = [column for column in frame.columns if column not in columns]
    if len(others) != 1 or len(frame.columns) != len(columns) + 1:
        raise InputError(
            f"{name} needs a frame with {listing(columns)} and one column of amounts; this has "
            f"{listing(frame.columns)}."
        )
    return frame.set_index(list(columns))[others[0]]


def _by_level(table: Any, columns: tuple[Hashable, ...], name: str) -> dict[Any, float]:
    if not isinstance(table, (Mapping, pd.Series)):
        try:
            table = _from_frame(as_pandas(table), columns, name)
        except InputTypeError:
            table = {}
    if not len(table):
        raise InputTypeError(f"{name} needs a mapping from level to count or share, or a frame.")
    if isinstance(table, pd.Series) and len(columns) > 1 and set(table.index.names) == set(columns):
        table = table.reorder_levels(list(columns))
    clean = {level: checks.scalar(value, f"{name}[{level!r}]") for level, value in table.items()}
    if len(clean) < len(table):
        raise InputError(f"{name} lists a level twice; add its amounts up.")
    return clean


def _without_totals(amounts: dict[Any, float], name: str) -> dict[Any, float]:
    """A row such as "Total" is left out, if it is the sum of the rows that it covers."""

    def is_total(part: Any) -> bool:
        return isinstance(part, str) and part.strip().casefold() in _TOTALS

    parts = {level: level if isinstance(level, tuple) else (level,) for level in amounts}
    kept = {level: amounts[level] for level in amounts if not any(map(is_total, parts[level]))}
    for level, stated in amounts.items():
        if level not in kept:
            covered = sum(
                value
                for other, value in kept.items()
                if all(is_total(a) or a == b for a, b in zip(parts[level], parts[other]))
            )
            if abs(covered - stated) > 2 * SLIGHT * abs(stated):
                if any(is_total(p) and p.strip().casefold() != "total" for p in parts[level]):
                    return amounts  # It is a level of that name.
                raise InputError(
                    f"{name} has {stated:.10g} for {level!r}, but its rows add up to "
                    f"{covered:.10g}."
                )
    return kept if len(kept) > 1 else amounts


def margins(column: Hashable | list[Hashable], amounts: Any, *, se: Any = None) -> Fact:
    """The fact that a categorical column's levels have these counts, shares or percentages.

    Parameters
    ----------
    column : column name, or a list of them
        A list crosses the columns, and a level is then a tuple.
    amounts : mapping, pandas.Series or DataFrame
        From level to amount. Levels that are not listed share whatever is left. A frame, from
        pandas or Polars, has the levels under the columns' own names, and one column of amounts.
        A row "Total" is checked against the rest, and left out.
    se : as ``amounts``, optional
        Their standard errors, if they are estimates from another survey. For the errors'
        correlations too, use `Estimator.facts`.

    Notes
    -----
    If every sampled level is listed, amounts that add up to about 1 are shares, to about 100
    percentages, and otherwise counts, which then also state the population's size. A sum that is
    off by rounding, or by 1% or less, is rescaled, with a note. So are margins that share a column
    and differ on it by as little. If only some levels are listed, amounts below 1 are shares and
    the rest are counts, never percentages.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> pp.margins("stype", {"E": 4421, "H": 755, "M": 1018})
    margins(stype)
    """
    crossed = one_or_crossed(column)
    columns, name = plain_columns(crossed), f"margins({crossed})"
    clean = _without_totals(_by_level(amounts, columns, name), name)
    if min(clean.values()) < 0 or max(clean.values()) == 0:
        raise InputError(f"{name} needs amounts that are 0 or more, and not all 0.")
    if se is None:
        return Margins(crossed, clean)
    errors = _by_level(se, columns, f"The se of {name}")
    if absent := [level for level in clean if not errors.get(level, -1) >= 0]:
        raise InputError(f"The se of {name} needs a value of 0 or more for {listing(absent)}.")
    errors = {level: errors[level] for level in clean}
    return Margins(crossed, clean, errors if any(errors.values()) else None)
