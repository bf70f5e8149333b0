"""A statistic that the user computes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..design.frames import shared_copy
from ..design.sample import Survey
from ..design.user_functions import UserFunction
from ..errors import InputError, InputTypeError
from ..support.checks import Bools, Floats
from ..support.sorting import sort_by_group
from .definition import Definition, Estimand, Evaluator
from .scope import Groups, Scope
from .totals import WeightSets

Function = Callable[[pd.DataFrame, Floats], Any]


class _Calls:
    """Calls of a user's function on each group's rows. The entries of a Series share them."""

    def __init__(self, function: Function, scope: Scope, numeric: tuple[Hashable, ...]) -> None:
        frame = scope.survey.columns.for_users()
        for name in numeric:
            frame[name] = scope.survey.columns.numbers(name)
        order, start = sort_by_group(np.arange(len(frame)), scope.codes, scope.count)
        self._members = [(rows, frame.iloc[rows]) for rows in np.split(order, start[1:-1])]
        self._function, self._gets_shares = function, not scope.design.counts_units

    def _answer(self, data: pd.DataFrame, weights: Floats, inside: Bools) -> Any:
        if not inside.all():
            data, weights = data[inside], weights[inside]
        # The function gets a copy, since it might change the rows.
        return self._function(shared_copy(data), weights) if weights.any() else np.nan

    def __call__(self, weights: WeightSets) -> list[list[Any]]:
        """For each set and group, the function's answer; NaN if the group has no weight."""

        def answers() -> list[list[Any]]:
            sets, inside = weights.rows, np.broadcast_to(weights.inside, weights.rows.shape)
            if self._gets_shares:  # Under clusters each set has a sum of its own.
                sets = sets / weights.whole.rows.sum(axis=1, keepdims=True)
            return [
                [self._answer(data, one_set[rows], mask[rows]) for rows, data in self._members]
                for one_set, mask in zip(sets, inside)
            ]

        return weights.once(self, answers)


class Custom(Definition):
    """``function(data, weights)``; or, where that is a Series, the one ``entry`` of it."""

    has_derivative = thread_safe = False

    def __init__(
        self, function: UserFunction, name: str, columns: tuple[Hashable, ...], *entry: Hashable
    ) -> None:
        super().__init__(name, columns, settings=(function, *entry))
        self.function, self.entry = function, entry

    @property
    def columns(self) -> set[Hashable]:
        return {*super().columns, self.settings}

    def calls(self, scope: Scope) -> _Calls:
        key = self.function, self.numeric, frozenset(self.domain)
        return scope.groups.once(key, lambda: _Calls(self.function.call, scope, self.numeric))

    def entries(self, survey: Survey, groups: Groups) -> list[Definition]:
        (answers,) = self.calls(self.scope(survey, groups))(WeightSets(survey.design.weights))
        found = [answer for answer in answers if isinstance(answer, pd.Series)]
        if self.entry or not found:
            return [self]
        if any(answer.index.has_duplicates for answer in found):
            raise InputError(f"{self} returned a Series with a repeated label; make them differ.")
        labels = dict.fromkeys(label for answer in found for label in answer.index)
        return [
            Custom(self.function, f"{self.name}[{k}]", self.numeric, k).within(self.domain)
            for k in labels
        ]

    def number(self, answer: Any) -> float:
        if self.entry and isinstance(answer, pd.Series):
            answer = answer.get(self.entry[0], np.nan)
        if np.ndim(answer) or not hasattr(answer, "__float__"):
            raise InputTypeError(
                f"{self} returned a {type(answer).__name__}; it must return a number, or in "
                "summary a Series of numbers."
            )
        return float(answer)

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        estimand = _CustomEstimand(self, self.scope(survey, groups))
        estimand.notes += tuple(note for note, _ in self.function.doubts)
        return estimand

    def on_populations(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> Floats:
        used = {name: columns[name] for name in self.numeric}
        frames = (pd.DataFrame(dict(zip(used, rows))) for rows in zip(*used.values()))
        return np.array([self.number(self.function.call(f, np.ones(len(f)))) for f in frames])


class _CustomEstimand(Estimand):
    definition: Custom
    why_undefined = "the function gave no finite number"

    def evaluator(self) -> Evaluator:
        calls, number = self.definition.calls(self.scope), self.definition.number
        return lambda weights: np.array([list(map(number, row)) for row in calls(weights)])
