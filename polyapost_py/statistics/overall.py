"""A statistic that all of a table's groups share, such as the national median."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..design.domains import Condition
from ..design.sample import Survey
from ..support.checks import Floats
from .arithmetic import Compound, operand
from .definition import Definition, Estimand, Evaluator, Replacement, Side
from .influence import Linear, Shared
from .scales import Scale
from .scope import Groups, Scope


class Overall(Compound):
    """One statistic, which ignores the table's groups and any domain that is given later."""

    def __init__(self, inner: Definition) -> None:
        super().__init__(f"overall {operand(inner)}", [inner], ())
        self.linear, self.needs_brackets, self.ignores_groups = inner.linear, False, True

    def within(self, domain: Sequence[Condition]) -> Overall:
        return self

    @property
    def divisors(self) -> list[Definition]:
        return [Overall(divisor) for divisor in self.terms[0].divisors]

    def unscaled(self) -> tuple[Definition, Scale]:
        """By itself it is answered for one group, and is then just its statistic."""
        return self.terms[0].unscaled()

    def entries(self, survey: Survey, groups: Groups) -> list[Definition]:
        entries = self.terms[0].entries(survey, groups.together(survey))
        return [self] if entries == list(self.terms) else [Overall(entry) for entry in entries]

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        groups = groups or Groups.by(survey)
        return _OverallEstimand(self, self.terms[0].bind(survey, groups.together(survey)), groups)


class _OverallEstimand(Estimand):
    """In a table no row is its own. All of its influence is shared."""

    def __init__(self, definition: Definition, inner: Estimand, groups: Groups) -> None:
        no_rows = Scope(inner.scope.survey, groups, np.zeros_like(inner.scope.rows))
        super().__init__(definition, no_rows if groups.names else inner.scope)
        self._inner, self._each = inner, np.ones(self.scope.count)
        self.df_spent, self.from_totals = inner.df_spent, inner.from_totals
        self.notes = tuple(note.about(None) for note in inner.notes)
        self.empty = dict.fromkeys(range(self.scope.count), inner.empty[0]) if inner.empty else {}

    @property
    def parts(self) -> list[Estimand]:
        return self._inner.parts

    def sides(self, weights: Floats) -> list[Side]:
        return self._inner.sides(weights)

    def jump(self, weights: Floats) -> Floats | float:
        return self._inner.jump(weights)

    def replacing(self, replace: Replacement, whole: Estimand) -> Estimand:
        replaced = self._inner.replacing(replace, self._inner)
        return _OverallEstimand(self.definition, replaced, self.scope.groups)

    def _for_each_group(self, evaluate: Evaluator) -> Evaluator:
        return lambda weights: evaluate(weights) * self._each

    def evaluator(self) -> Evaluator:
        return self._for_each_group(self._inner.evaluator())

    def enlarged(self, centre: Floats, factor: float) -> Evaluator:
        return self._for_each_group(self._inner.enlarged(centre, factor))

    def linearise(self, weights: Floats) -> Linear:
        inner = self._inner.linearise(weights)
        further = (Shared(influence, loading * self._each) for influence, loading in inner.shared)
        shared = Shared(inner.influence, self._each), *further
        return Linear(inner.value * self._each, np.zeros(weights.size), shared)

    def window(self, weights: Floats) -> tuple[Floats, Floats]:
        low, high = self._inner.window(weights)
        return low * self._each, high * self._each

    def as_ratio(self) -> tuple[Floats, Floats | None]:
        return self._inner.as_ratio()
