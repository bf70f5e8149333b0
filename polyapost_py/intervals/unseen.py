"""The second step: the unit that the guarded interval allows for. Under clusters it is a cluster.

It is as extreme as the known bounds allow. With none, it is where the next record would be.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..statistics.definition import UNBOUNDED, Estimand, Headroom
from ..statistics.scope import Scope
from ..support.checks import Bools, Floats
from ..support.notes import Note
from .skewness import too_skewed
from .spread import Spread, Spreads


class Unseen(NamedTuple):
    """How far the extra unit moves each group's statistic, and whether bounds set that."""

    down: Floats
    up: Floats
    room: Headroom

    @property
    def is_bounded(self) -> bool:
        return self.room.has_floor and self.room.has_ceiling


def _largest_in_group(scope: Scope, values: Floats) -> Floats:
    largest = np.zeros(scope.count)
    np.fmax.at(largest, scope.codes[scope.rows], values[scope.rows])
    return largest


@np.errstate(divide="ignore", invalid="ignore")
def unseen_unit(estimand: Estimand, spread: Spread, spreads: Spreads) -> Unseen:
    scope, found = estimand.scope, []
    room = estimand.headroom(spreads.weights, spreads.knowledge.limits)
    if (room.has_floor or room.has_ceiling or np.any(room.rise)) and not spreads.applies("bounds"):
        room = Headroom()
    sides = (-1, room.fall, room.has_floor), (1, room.rise, room.has_ceiling)
    for record, (sign, change, bounded) in zip(spread.records.T, sides):
        if bounded or np.count_nonzero(change):
            at_bound = sign * (spread.by_row() + spreads.weights * change) * spreads.root_unsampled
            at_bound = _largest_in_group(scope, at_bound)
            # No row can pass its bound, but a whole cluster can be heavier than one row.
            of_rows = spreads.design.of_rows
            record = at_bound if bounded and of_rows else np.maximum(record, at_bound)
        if not bounded:
            record = np.maximum(record, _of_largest_size(scope, spread, spreads))
        found.append(np.where(spread.fixed, 0.0, record))
    return Unseen(found[0], found[1], room)


def _unused_bounds(estimand: Estimand, room: Headroom, spreads: Spreads) -> list[Note]:
    """A note, where `within` bounds a column of the statistic and its interval cannot use that."""
    knowledge, definition = spreads.knowledge, estimand.definition
    bounded = set(knowledge.limits) - knowledge.columns  # The others may be measures of size.
    if definition.has_derivative or definition.numeric:  # Otherwise it may read any column.
        bounded &= {name for part in estimand.parts for name in part.definition.magnitudes}
    if not bounded or room.has_floor or room.has_ceiling or np.any(room.rise) or np.any(room.fall):
        return []
    return [Note("bounds_unused")]


def _of_largest_size(scope: Scope, spread: Spread, spreads: Spreads) -> Floats | float:
    """The effect of a unit with the largest x that `within` allows.

    Here x is a size whose mean or total is known. The unit's residual is in proportion to its x.
    """
    knowledge, weights = spreads.knowledge, spreads.weights
    largest: Floats | float = 0.0
    for definition in (fact.definition for fact in knowledge.ranges):
        if not ((definition.is_mean or definition.is_total) and definition.magnitudes):
            continue
        most = knowledge.limits.get(definition.numeric[0], UNBOUNDED)[1]
        if (
            most < np.inf
            and (x := np.nan_to_num(scope.numbers(definition.numeric[0]))).min() >= 0
            and spreads.applies("the largest x")
        ):
            residuals = np.where(weights > 0, spread.by_row() * spreads.root_unsampled / weights, 0)
            per_x = np.sqrt(scope.sums(residuals**2) / scope.sums(x**2))
            is_largest = x == scope.for_rows(_largest_in_group(scope, x))
            weight = _largest_in_group(scope, weights * is_largest)
            largest = np.fmax(largest, most * per_x * weight)
    return largest


@np.errstate(divide="ignore", invalid="ignore")
def what_was_assumed(
    estimand: Estimand, varies: Bools, spread: Spread, unseen: Unseen, spreads: Spreads
) -> list[Note]:
    """For a skewed sample, say what was allowed for, in the user's own units."""
    scope, definition, of_rows = estimand.scope, estimand.definition, spreads.design.of_rows
    notes = _unused_bounds(estimand, unseen.room, spreads)
    if not any(part.sensitive_to_outliers for part in estimand.parts):
        return notes
    upwards = unseen.up >= unseen.down
    bounded = np.where(upwards, unseen.room.has_ceiling, unseen.room.has_floor) & of_rows
    skewed = too_skewed(estimand, spread.skewness) & varies & ~bounded
    if not skewed.any():
        return notes
    code, name = "unseen_unit" if of_rows else "unseen_cluster", definition.name
    amounts = np.where(upwards, unseen.up, -unseen.down)
    if of_rows and (
        definition.is_mean or definition.is_total
    ):  # As the value of an average-weight unit.
        weights, (column,) = spreads.weights, definition.numeric
        size = scope.sums(weights)
        slope = scope.sums(weights * spreads.root_unsampled) / scope.n
        mean = scope.sums(weights * scope.numbers(column)) / size
        values = mean + amounts / (slope / size if definition.is_mean else slope)
        if scope.numbers(column).min() < 0 or (values[skewed] >= 0).all():
            code, name, amounts = "unseen_value", repr(column), values
    for g in np.flatnonzero(skewed).tolist():
        amount = f"{float(f'{amounts[g]:.3g}'):,.12g}"
        notes.append(Note(code, name=name, amount=amount).about([g]))
    return notes
