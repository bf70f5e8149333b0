"""Functions of a statistic. Their limits are the statistic's own, transformed."""

from __future__ import annotations

from .arithmetic import Function
from .scales import Exp, Log, Power, Transform
from .statistic import Statistic, definition_of


def _applied(name: str, statistic: Statistic, transform: Transform) -> Statistic:
    return Statistic(Function(f"{name}({statistic})", definition_of(statistic), transform))


def exp(statistic: Statistic) -> Statistic:
    """The exponential of a statistic. Of a logistic `regression` it gives the odds ratios.

    The estimate and the limits are those of ``statistic``, transformed, and the standard error
    follows by the delta method. A p-value is for ``statistic`` being 0, and so the ratio 1.
    """
    return _applied("exp", statistic, Exp())


def log(statistic: Statistic) -> Statistic:
    """The natural logarithm of a statistic, with limits as for `exp`.

    A limit of 0 or less becomes minus infinity.
    """
    return _applied("log", statistic, Log())


def sqrt(statistic: Statistic) -> Statistic:
    """The square root of a statistic, with limits as for `exp`. A negative limit becomes 0."""
    return _applied("sqrt", statistic, Power(0.5))
