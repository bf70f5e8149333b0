"""The rows that a statistic is about, in each group of a table."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..design.crossing import Crossing, plain_columns
from ..design.design import Design
from ..design.domains import Condition, OneOf
from ..design.sample import Survey
from ..design.stages import Stage
from ..errors import InputError
from ..support.checks import Bools, Floats, Ints
from ..support.lazy import cached_property
from ..support.memory import require_memory
from ..support.notes import Note
from ..support.sorting import crossed, sort_by_group


class Groups(NamedTuple):
    """A table's groups: the columns, each row's group or -1, and each group's levels."""

    names: list[Hashable]
    codes: Ints
    keys: list[tuple[Any, ...]]
    in_table: bool
    """Whether a statistic with no rows gets a row of NaN, and is not an error."""
    shared: dict[Hashable, Any]
    """What several of the table's statistics have in common, such as one model's matrix."""
    unsampled: bool = False
    """Whether it has every combination of the declared levels, sampled or not."""

    @classmethod
    def by(cls, survey: Survey, names: Sequence[Hashable] = (), in_table: bool = False) -> Groups:
        """Each combination of these columns' levels that was sampled. With none, one group."""
        codes = np.zeros(survey.design.weights.size, dtype=np.int64)
        keys: list[tuple[Any, ...]] = [()]
        if names:
            labels = survey.columns.labels(Crossing(tuple(names)))
            codes, keys = labels.codes, labels.levels
        if not keys:
            raise InputError(f"by is {list(names)!r}, which is missing in all {codes.size} rows.")
        return cls(list(names), codes, keys, in_table or bool(names), {})

    def with_unsampled(self, survey: Survey) -> Groups:
        declared = [survey.columns.labels(name).declared for name in self.names]
        cause = f"A row for each of {math.prod(map(len, declared)):,} combinations of levels"
        require_memory(600 * math.prod(map(len, declared)), cause, "leave observed out")
        keys = list(itertools.product(*declared))
        place = {key: k for k, key in enumerate(keys)}
        codes = np.array([*(place[key] for key in self.keys), -1])[self.codes]
        return self._replace(codes=codes, keys=keys, unsampled=True)

    def together(self, survey: Survey) -> Groups:
        """One group of all the rows, for what the groups of this table share."""
        if not self.names:
            return self
        return self.once("together", lambda: Groups.by(survey, in_table=True))

    def once(self, key: Any, work: Callable[[], Any]) -> Any:
        """Work that several of the table's statistics need."""
        if key not in self.shared:
            self.shared[key] = work()
        return self.shared[key]

    def conditions(self, group: int) -> tuple[Condition, ...]:
        """The domain that is this group."""
        return tuple(OneOf(name, (level,)) for name, level in zip(self.names, self.keys[group]))

    def describe(self, label: str, group: int) -> str:
        """A statistic with this label, in one group."""
        where = " and ".join(map(str, self.conditions(group)))
        return f"{label} {'and' if ' where ' in label else 'where'} {where}" if where else label

    def union(self, survey: Survey) -> list[Condition]:
        """The domain that is all the groups together. A row whose level is missing is in none."""
        labels = {name: survey.columns.labels(name) for name in self.names}
        incomplete = (name for name in labels if (labels[name].codes < 0).any())
        return [OneOf(name, tuple(labels[name].levels)) for name in incomplete]


@dataclass(frozen=True, eq=False)
class Scope:
    """A domain, less the rows dropped as missing. It serves all of a table's groups at once."""

    survey: Survey
    groups: Groups
    rows: Bools
    """Whether each row is in the scope."""
    notes: tuple[Note, ...] = ()
    """What had to be said of the rows: which were dropped, and which values are doubtful."""
    empty: Mapping[int, str] = field(default_factory=dict)
    """Why there is no estimate, for each group on which no row bears."""
    dropped: bool = False
    missing: Bools | bool = False
    """The rows of the domain that were left out because a column of the statistic is missing."""
    unplaced: Bools | bool = False
    """The rows that were left out because it is not known whether they are in the domain."""
    domain: Sequence[Condition] = ()
    df_counts_missing: bool = False
    """Whether the ``missing`` rows still count towards `df`, as for R's models on replicates."""

    @property
    def design(self) -> Design:
        return self.survey.design

    @property
    def count(self) -> int:
        """The number of groups."""
        return len(self.groups.keys)

    @cached_property
    def everyone(self) -> Scope:
        """All the rows, in one group."""
        return Scope(self.survey, self.groups.together(self.survey), np.ones_like(self.rows))

    @cached_property
    def has_all(self) -> bool:
        return bool(self.rows.all())

    def sums(self, values: Any) -> Floats:
        """Each group's sum of a value that every row has."""
        if self.count == 1 and isinstance(values, np.ndarray) and values.ndim:
            inside = values if self.has_all else values[self.rows]
            return np.add.reduce(inside, dtype=float, keepdims=True)
        sums = np.bincount(self._bins, np.broadcast_to(values, self.rows.shape), self.count + 1)
        return np.asarray(sums[1:], dtype=np.float64)

    @cached_property
    def _bins(self) -> Ints:
        return self.codes + 1

    def for_rows(self, values: Floats | Bools) -> Any:
        """From a value for each group to one for each row. Outside the scope it means nothing."""
        return values[0] if self.count == 1 else values.take(self.groups.codes)

    @cached_property
    def codes(self) -> Ints:
        """Each row's group, or -1 outside the scope."""
        return self.groups.codes if self.has_all else np.where(self.rows, self.groups.codes, -1)

    def numbers(self, name: Hashable) -> Floats:
        """A column, with 0 outside the scope."""
        return self.inside(self.survey.columns.numbers(name))

    def inside(self, values: Any) -> Floats:
        """A value for each row, with 0 outside the scope. Do not write to it."""
        if self.has_all and np.shape(values) == self.rows.shape:
            return np.asarray(values, dtype=np.float64)
        return np.where(self.rows, values, 0.0)

    def ordered(self, name: Hashable) -> tuple[Ints, Ints]:
        """The rows, by group and then in order of a column; and where each group starts."""
        return sort_by_group(self.survey.columns.column(name).order, self.codes, self.count)

    @cached_property
    def _counted(self) -> Ints | slice:
        """Its rows with a positive weight."""
        counted = self.rows & self.design.counted
        return slice(None) if counted.all() else np.flatnonzero(counted)

    @cached_property
    def n(self) -> Ints:
        """How many rows with a positive weight each group has."""
        group = self.groups.codes[self._counted]
        return np.array([group.size]) if self.count == 1 else np.bincount(group, None, self.count)

    def _distinct(self, labels: Ints) -> Ints:
        """How many different labels each group's rows have."""
        if self.count == 1:
            return np.array([np.count_nonzero(np.bincount(labels[self._counted]))])
        _, group, _ = crossed(self.groups.codes[self._counted], labels[self._counted])
        return np.bincount(group, minlength=self.count)

    def units(self, stage: Stage) -> Ints:
        """How many of a stage's units each group has rows in."""
        return self.n if stage.name is None else self._distinct(stage.unit)

    @cached_property
    def psus(self) -> Ints:
        return self.units(self.survey.psus)

    @cached_property
    def strata(self) -> Ints:
        return self._distinct(self.design.stratum) if self.design.stratified else np.sign(self.n)

    @cached_property
    def all_certain(self) -> Bools:
        """For each group, whether all its rows were sure to be sampled."""
        if not self.design.take_all.any():
            return self.n == 0
        return self.sums(self.design.weights * ~self.design.take_all) == 0

    @cached_property
    def census(self) -> Bools:
        """And whether no other stratum could hold more of it, whatever the unsampled units are."""
        design, found = self.design.unweighted or self.design, self.all_certain.copy()
        known = {*plain_columns(design.strata.name), *(stage.name for stage in design.stages)}
        for g in np.flatnonzero(found & (self.n > 0)).tolist():
            conditions = *self.domain, *self.groups.conditions(g)
            masks = [c.select(self.survey.columns).met for c in conditions if c.column in known]
            could_hold = np.logical_and.reduce([self.design.counted, *masks])
            found[g] = self.design.take_all[could_hold].all()
        return found

    @cached_property
    def df(self) -> Floats:
        """Each group's degrees of freedom, as R's survey counts them: its PSUs less its strata."""
        if self.df_counts_missing:
            return Scope(self.survey, self.groups, self.rows | self.missing).df
        replicates = self.design.replicates
        if replicates is None:
            return 1.0 * (self.units(self.design.stages[0]) - self.strata)
        counted = np.arange(self.rows.size)[self._counted]
        order, start = sort_by_group(counted, self.groups.codes, self.count)
        each = np.split(order, start[1:-1])
        return np.array([max(replicates.degrees_of_freedom(rows), 0) for rows in each], dtype=float)
