"""The public face of a statistic: narrow it to a domain, combine it, or state it as a fact."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable
from numbers import Real
from typing import Any, TypeVar, cast

import pandas as pd
from numpy.typing import ArrayLike

from ..design.domains import Compared, Condition, columns_of, read_conditions
from ..design.sample import Sample, survey_of
from ..errors import InputError, InputTypeError, UnsupportedError
from ..support import checks
from ..support.memory import refusing_excess
from ..support.notes import Note
from .arithmetic import Function, combined, operand
from .definition import Definition
from .overall import Overall
from .records import Fact, Range, Uncertainty
from .scales import Power
from .thresholds import beyond

S = TypeVar("S", bound="Statistic")


class Statistic:
    """A quantity of the population: something to estimate, or to state as known.

    Make one with `mean`, `quantile` or their kin, not with this class. Statistics combine with
    each other and with numbers through ``+``, ``-``, ``*``, ``/`` and ``**``. The result is a
    statistic too, and its interval allows for the way that its parts vary together.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> score = pp.mean("api00")
    >>> gap = score.where("stype", "E") - score.where("stype", "H")
    >>> round(gap.of(pp.datasets.schools()), 1)
    38.3
    """

    __array_ufunc__ = None  # A NumPy number on the left then leaves the operation to this class.

    def __init__(self, definition: Definition) -> None:
        self._definition = definition

    def __repr__(self) -> str:
        return repr(self._definition)

    def where(
        self: S,
        column: Hashable | Callable[[pd.DataFrame], Any] | ArrayLike,
        level: Any = ...,
        *,
        at_least: Any = None,
        above: Any = None,
        at_most: Any = None,
        below: Any = None,
    ) -> S:
        """The same statistic in a domain, which is a part of the population.

        Always use this in place of filtering the rows: the error of a domain's estimate depends
        on the whole design.

        Parameters
        ----------
        column : column name, mask or callable
            A mask has True or False for each row, and a function of the rows gives one. Mind that
            pandas takes a comparison with NaN as False, whereas a named column is checked.
        level : optional
            One level of the column, or a list or set of them.
        at_least, above, at_most, below : optional
            Limits on a column of numbers, dates or ordered categories. A limit may be a statistic,
            whose own error is then allowed for. It follows a table's groups and any later domain,
            unless it is `overall`.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> pp.mean("bmi").where("age", at_least=20, below=40).where("race", [1, 3])
        mean(bmi) where age >= 20 and age < 40 and race in [1, 3]
        """
        limits = {"at_least": at_least, "above": above, "at_most": at_most, "below": below}
        narrowed = narrowed_to(self._definition, read_conditions(column, level, limits))
        if type(narrowed) is not type(self._definition):
            return cast(S, Statistic(narrowed))  # A threshold makes a model a plain statistic.
        return type(self)(narrowed)

    def overall(self) -> Statistic:
        """The same statistic, but ignoring a table's groups and any domain that is given later.

        Use it for a threshold that all groups share, or to compare each group with the whole.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> gap = pp.mean("api00") - pp.mean("api00").overall()
        >>> round(gap.where("stype", "H").of(pp.datasets.schools()), 1)
        -30.9
        """
        return Statistic(Overall(self._definition))

    def named(self: S, label: str) -> S:
        """The same statistic, under this label in results and tables.

        Where it is several rows, each has this label before its own.
        """
        if not isinstance(label, str) or not label:
            raise InputTypeError(f"A statistic's name must be some text, not {label!r}.")
        return type(self)(self._definition.named(label))

    @refusing_excess()
    def of(self, population: Any) -> float:
        """The true value in a whole population, given as a DataFrame."""
        census = survey_of(Sample(population, population=1))
        if self._definition.uses_strata:
            raise UnsupportedError(
                f"{self} depends on strata; average slope(...).where(...) over them."
            )
        return float(self._definition.bind(census).at(census.design.weights)[0])

    def equals(self, value: float, *, se: float = 0) -> Fact:
        """The fact that this statistic is ``value``.

        Give ``se`` if that is an estimate from another, independent survey. Its error is then
        carried into every result.
        """
        value = checks.scalar(value, f"The known value of {self}")
        if (se := checks.scalar(se, f"The standard error of {self}")) < 0:
            raise InputError(f"The standard error of {self} is {se:g}; it cannot be negative.")
        error = Uncertainty((self._definition.identity, value, se), (se,)) if se else None
        return known_range(self._definition, value, value, error)

    def between(self, low: float, high: float) -> Fact:
        """The fact that this statistic is from ``low`` to ``high``, both included."""
        low, high = (checks.scalar(end, f"The known value of {self}") for end in (low, high))
        if low > high:
            raise InputError(f"{self} cannot be between {low:g} and {high:g}; swap them.")
        return known_range(self._definition, low, high)

    def at_least(self, low: float | Statistic) -> Fact:
        """The fact that this statistic is no less than a number, or than another mean or total."""
        if isinstance(low, Statistic):
            return low.at_most(self)
        low = checks.scalar(low, f"The lower bound on {self}")
        return known_range(self._definition, low, math.inf)

    def at_most(self, high: float | Statistic) -> Fact:
        """The fact that this statistic is no more than a number, or than another mean or total."""
        if not isinstance(high, Statistic):
            high = checks.scalar(high, f"The upper bound on {self}")
            return known_range(self._definition, -math.inf, high)
        difference = combined("-", self._definition, high._definition)
        if not difference.linear:
            raise UnsupportedError(
                f"{self} <= {high} is not linear in the weights. Compare two means or shares of "
                "the same units, or two totals."
            )
        return Range(difference, -math.inf, 0.0, f"{self} <= {high}")

    def _combined(self, symbol: str, other: Any, reflected: bool = False) -> Statistic:
        term: Definition | float
        if isinstance(other, Statistic):
            term = other._definition
        elif isinstance(other, Real):
            term = checks.scalar(other, f"The number combined with {self}")
        else:
            return NotImplemented
        terms = (term, self._definition) if reflected else (self._definition, term)
        return Statistic(combined(symbol, *terms))

    def __add__(self, other: Statistic | float) -> Statistic:
        return self._combined("+", other)

    def __radd__(self, other: float) -> Statistic:
        return self._combined("+", other, reflected=True)

    def __sub__(self, other: Statistic | float) -> Statistic:
        return self._combined("-", other)

    def __rsub__(self, other: float) -> Statistic:
        return self._combined("-", other, reflected=True)

    def __mul__(self, other: Statistic | float) -> Statistic:
        return self._combined("*", other)

    def __rmul__(self, other: float) -> Statistic:
        return self._combined("*", other, reflected=True)

    def __truediv__(self, other: Statistic | float) -> Statistic:
        return self._combined("/", other)

    def __rtruediv__(self, other: float) -> Statistic:
        return self._combined("/", other, reflected=True)

    def __pow__(self, exponent: float) -> Statistic:
        if not isinstance(exponent, Real):
            return NotImplemented
        power = checks.scalar(exponent, f"The power of {self}")
        if power == 0:
            raise InputError(f"{self} to the power 0 is just 1; give another power.")
        name = f"{operand(self._definition)} ** {power:.10g}"
        return Statistic(Function(name, self._definition, Power(power)))

    def __neg__(self) -> Statistic:
        return -1 * self


def known_range(
    definition: Definition,
    low: float,
    high: float,
    error: Uncertainty | None = None,
    notes: tuple[Note, ...] = (),
) -> Fact:
    if not definition.linear:
        raise UnsupportedError(
            f"{definition} is not linear in the weights, so it cannot be a known fact. Means, "
            "totals, counts, shares, ratios, cdf values and quantiles can."
        )
    return Range(definition, low, high, error=error, notes=notes)


def definition_of(statistic: Any) -> Definition:
    """A statistic's definition, which is no part of its public interface."""
    if not isinstance(statistic, Statistic):
        raise InputTypeError(f"{statistic!r} is not a statistic; write one as pp.mean('y').")
    return statistic._definition


@columns_of.register
def _(limit: Statistic) -> set[Hashable]:
    return {*definition_of(limit).columns, definition_of(limit)}  # Even a count has an entry.


def _has_threshold(condition: Condition) -> bool:
    return isinstance(condition, Compared) and isinstance(condition.limit, Statistic)


def narrowed_to(definition: Definition, conditions: Iterable[Condition]) -> Definition:
    """The definition in a domain. A limit that is a statistic follows the conditions after it."""
    for are_thresholds, run in itertools.groupby(conditions, _has_threshold):
        if are_thresholds:
            compared = cast(Iterable[Compared], run)
            thresholds = [Compared(c.column, c.keyword, definition_of(c.limit)) for c in compared]
            definition = beyond(definition, thresholds)
        else:
            definition = definition.within(list(run))
    return definition
