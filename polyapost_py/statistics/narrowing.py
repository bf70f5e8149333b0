"""Narrow a table's rows to a domain, and deal with missing values by the sample's rule."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence

import numpy as np

from ..design.domains import Compared, Condition, EmptyScopeError
from ..design.sample import Survey
from ..errors import InputError
from ..support.checks import Bools
from ..support.notes import Note, notes_for
from .scope import Groups, Scope


class _Narrowing:
    """A scope in the making. A row of weight 0 stands for nobody, so it may lack any value."""

    def __init__(self, survey: Survey, groups: Groups, label: str) -> None:
        self._survey, self._groups, self._label = survey, groups, label
        self._counted = survey.design.counted
        self.rows = groups.codes >= 0
        self.notes: list[Note] = []
        self.empty: dict[int, str] = {}
        self.missing: Bools | bool = False
        self.unplaced: Bools | bool = False
        self.dropped = False

    def count(self, rows: Bools | bool) -> list[int]:
        """How many of these rows each group still has."""
        kept = self.rows & self._counted
        if rows is not True:
            kept &= rows
        if len(self._groups.keys) == 1:
            return [int(np.count_nonzero(kept))]
        return np.bincount(self._groups.codes[kept], minlength=len(self._groups.keys)).tolist()

    def _allow_dropping(self, name: Hashable, count: int, among: int, label: str) -> Note:
        if not self._survey.drops_missing:
            raise InputError(
                f"Column {name!r} is missing in {count} of the {among} rows of {label}. "
                'Fill them in, or pass missing="drop" to Sample to describe only the other units.'
            )
        self.dropped = True
        return Note("left_out", column=repr(name), count=count, among=among)

    def drop_from_all(self, name: Hashable, absent: Bools, candidates: Bools | bool) -> None:
        """For a column that decides which group or domain a row is in."""
        if not absent.any():
            return
        counted = candidates & self._counted
        count, among = int(np.sum(absent & counted)), int(np.sum(counted))
        if count == among > 0:
            reason = f"Column {name!r} is missing in all {count} rows of {self._label}."
            self.empty = dict.fromkeys(range(len(self._groups.keys)), reason)
        elif count:
            self.notes.append(self._allow_dropping(name, count, among, self._label))
        self.rows = self.rows & ~absent

    def drop_by_group(self, name: Hashable, absent: Bools) -> None:
        """For a column that the statistic is worked out from."""
        if not absent.any():
            return
        counts, among = self.count(absent), self.count(True)
        for g in np.flatnonzero(counts).tolist():
            label = self._groups.describe(self._label, g)
            if counts[g] == among[g]:
                self.empty[g] = f"Column {name!r} is missing in all {counts[g]} rows of {label}."
            else:
                note = self._allow_dropping(name, counts[g], among[g], label)
                self.notes.append(note.about([g]))
        self.missing = self.missing | (self.rows & self._counted & absent)
        self.rows = self.rows & ~absent


def narrowed(
    survey: Survey,
    groups: Groups,
    label: str,
    domain: Sequence[Condition],
    needed: Sequence[tuple[Hashable, Bools]],
    numeric: Sequence[Hashable] = (),
) -> Scope:
    """The rows of a domain, less those marked as missing for one of the ``needed`` columns.

    It notes doubtful values in the ``numeric`` columns, and in those that set limits.
    """
    left = _Narrowing(survey, groups, label)
    chosen = [
        groups.once((part,), functools.partial(part.select, survey.columns)) for part in domain
    ]
    for name in groups.names:
        maybe_inside = np.logical_and.reduce([met | unknown for met, unknown, _ in chosen])
        left.drop_from_all(name, survey.columns.labels(name).codes < 0, maybe_inside)
    for condition, (_, unknown, _) in zip(domain, chosen):
        if unknown.any():  # It is counted among the rows that the other columns let in.
            others = [
                selection.met | selection.unknown
                for other, selection in zip(domain, chosen)
                if other.column != condition.column
            ]
            name = "the domain" if callable(condition.column) else condition.column
            candidates = np.logical_and.reduce([left.rows, *others])
            left.drop_from_all(name, unknown, candidates)
            left.unplaced = left.unplaced | (unknown & candidates & survey.design.counted)
    for selection in chosen:
        left.rows = left.rows & selection.met
    for name, absent in needed:
        left.drop_by_group(name, absent)
    doubts = [doubt for selection in chosen for doubt in selection.doubts]
    for name in (*numeric, *(part.column for part in domain if isinstance(part, Compared))):
        doubts += survey.doubts(name)
    for note, rows in doubts:
        left.notes += notes_for(np.greater(left.count(rows), 0), note.code, **note.fields)
    for g in (g for g, count in enumerate(left.count(True)) if not count):
        reason = f"No sampled row with a positive weight bears on {groups.describe(label, g)}."
        left.empty.setdefault(g, reason)
    if left.empty and not groups.in_table:
        raise EmptyScopeError(left.empty[0])
    lost = left.dropped, left.missing, left.unplaced
    return Scope(survey, groups, left.rows, tuple(left.notes), left.empty, *lost, domain)
