"""The functions that name a statistic."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..design.crossing import one_or_crossed
from ..design.user_functions import UserFunction
from ..errors import InputTypeError
from ..support import checks
from . import arithmetic
from .cells import Independence
from .custom import Custom, Function
from .definition import Several
from .moments import AdjustedSlope, Correlation, Slope, Variance
from .quantiles import Gini, Quantile, probability
from .scales import Power
from .smooth import Cdf, Count, Mean, Ratio, Share, Shares, Total
from .statistic import Statistic, definition_of
from .thresholds import CdfAtStatistic


def mean(y: Hashable) -> Statistic:
    """The population mean of column ``y``.

    It is ``sum(w * y) / sum(w)``, where w is the number of units that a row stands for. Pass it to
    an estimator, or make a fact of it with `Statistic.equals` and its like.

    Parameters
    ----------
    y : column name

    Examples
    --------
    >>> import polyapost_py as pp
    >>> round(pp.mean("api00").of(pp.datasets.schools()), 1)
    664.7
    """
    return Statistic(Mean(f"mean({y})", (y,)))


def total(y: Hashable) -> Statistic:
    """The population total of column ``y``.

    It is ``sum(w * y)``, so the sample needs a population size, or weights that count units.

    Parameters
    ----------
    y : column name

    Examples
    --------
    >>> import pandas as pd, polyapost_py as pp
    >>> sample = pp.Sample(pd.DataFrame({"y": [1, 2, 3]}), population=30)
    >>> pp.DesignBased(sample).estimate(pp.total("y")).value
    60.0
    """
    return Statistic(Total(f"total({y})", (y,)))


def count() -> Statistic:
    """The number of units in the population, or with `Statistic.where` in a domain.

    Under clusters or unequal weights the sum of the weights only estimates it. If you know it,
    say so with ``count().equals(N)``, which can make totals far more precise.
    """
    return Statistic(Count("count()"))


def cdf(y: Hashable, at: float | str | Statistic) -> Statistic:
    """The share of the population whose ``y`` is at most ``at``.

    That is a number, an ordered level, or a statistic, whose own error is then allowed for. A
    statistic follows a table's groups, unless it is `Statistic.overall`.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> low = pp.cdf("api00", 0.8 * pp.median("api00").overall())
    >>> round(low.where("stype", "H").of(pp.datasets.schools()), 2)
    0.21
    """
    if isinstance(at, Statistic):
        return Statistic(CdfAtStatistic(y, definition_of(at)))
    return Statistic(Cdf(y, at if isinstance(at, str) else checks.scalar(at, "at")))


def share(column: Hashable | list[Hashable], level: Any) -> Statistic:
    """The share of the population whose ``column`` is ``level``.

    It is ``sum(w * (column == level)) / sum(w)``, from 0 to 1. For a percentage, multiply it by
    100. `shares` gives every level at once, and `cdf` the share at or below a value.

    Parameters
    ----------
    column : column name
    level : label, or a list of them
        One of the column's values, such as ``"H"``, ``2`` or ``True``. A list means any of them.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> round(pp.share("stype", "H").of(pp.datasets.schools()), 3)
    0.122
    """
    return Statistic(Share(one_or_crossed(column), level))


def shares(column: Hashable | list[Hashable]) -> Statistic:
    """The `share` of every level of ``column``. In `Estimator.summary` each is a row.

    A declared category of a categorical column that nobody chose is a row of 0. A list of columns
    gives a row for each combination that was sampled.
    """
    name = one_or_crossed(column)
    return Statistic(Shares(f"shares({name})", categorical=(name,)))


def ratio(y: Hashable, x: Hashable) -> Statistic:
    """The total of ``y`` over the total of ``x``."""
    return Statistic(Ratio(f"ratio({y}, {x})", (y, x)))


def slope(y: Hashable, x: Hashable, *, adjusted: bool = False) -> Statistic:
    """The least-squares slope of ``y`` on ``x`` in the population.

    With ``adjusted``, the mean of the strata's own slopes, weighted by their sizes.
    """
    if checks.flag(adjusted, "adjusted"):
        return Statistic(AdjustedSlope(f"slope({y}, {x}, adjusted)", (y, x)))
    return Statistic(Slope(f"slope({y}, {x})", (y, x)))


def variance(y: Hashable) -> Statistic:
    """The variance of column ``y`` in the population, as R's ``svyvar`` gives it.

    It is the weighted mean of the squared deviations, times n / (n - 1) for n sampled rows.
    """
    return Statistic(Variance(f"variance({y})", (y,)))


def sd(y: Hashable) -> Statistic:
    """The standard deviation of column ``y``: the square root of its `variance`."""
    return Statistic(arithmetic.Function(f"sd({y})", Variance(f"variance({y})", (y,)), Power(0.5)))


def correlation(x: Hashable, y: Hashable) -> Statistic:
    """Pearson's correlation of two columns in the population."""
    return Statistic(Correlation(f"correlation({x}, {y})", (x, y)))


def independence(a: Hashable, b: Hashable) -> Statistic:
    """The hypothesis that two categorical columns are independent, for `Estimator.test`."""
    return Statistic(Independence(f"independence({a}, {b})", categorical=(one_or_crossed([a, b]),)))


def quantile(y: Hashable, p: float | Sequence[float]) -> Statistic:
    """The smallest value of column ``y`` that a share ``p`` of the population does not exceed.

    It is the least t with ``sum(w * (y <= t)) / sum(w) >= p``. Nothing is interpolated, so it is
    always a value of some unit. This is type 1 in R, and "inverted_cdf" in NumPy.

    Parameters
    ----------
    y : column name
        For ordered categories the result is a place on their scale, counting from 0. A note gives
        the key.
    p : float or list of them
        Between 0 and 1. In `Estimator.summary` a list is a row for each.

    Examples
    --------
    >>> import pandas as pd, polyapost_py as pp
    >>> pp.quantile("y", 0.3).of(pd.DataFrame({"y": [10, 20, 30, 40]}))
    20.0
    """
    each = [Quantile(f"quantile({y}, {q:.10g})", y, probability(q)) for q in checks.vector(p, "p")]
    if np.ndim(p) == 0:
        return Statistic(each[0])
    listed = ", ".join(f"{one.p:.10g}" for one in each)
    return Statistic(Several(f"quantile({y}, [{listed}])", each))


def median(y: Hashable) -> Statistic:
    """The 0.5-quantile of column ``y``: of two middle values, the lower."""
    return Statistic(Quantile(f"median({y})", y, 0.5))


def iqr(y: Hashable) -> Statistic:
    """The interquartile range of column ``y``."""
    upper, lower = (Quantile(f"iqr({y})", y, p) for p in (0.75, 0.25))
    difference = arithmetic.Sum(f"iqr({y})", [upper, lower], [1.0, -1.0])
    difference.bounds, difference.needs_brackets = (0.0, np.inf), False
    return Statistic(difference)


def gini(y: Hashable) -> Statistic:
    """Gini's coefficient of column ``y``: 0 if all units have the same, near 1 if one has all.

    It is the mean of ``abs(y[i] - y[j])`` over all pairs of units, divided by twice the mean of y.
    """
    return Statistic(Gini(f"gini({y})", (y,)))


def statistic(
    fn: Function, *, name: str | None = None, columns: Sequence[Hashable] = ()
) -> Statistic:
    """Any statistic, as ``fn(data, weights)``.

    Parameters
    ----------
    fn : callable
        Takes the sampled rows, as a DataFrame, and an array of how many units of the population
        each stands for. With neither weights nor a population size, it gets shares that add up to
        1. It returns one number. In `Estimator.summary` it may return a Series, such as a
        regression's coefficients, and each entry is then a row.
    name : str, optional
        The label in results. The default is the function's name.
    columns : sequence, optional
        The numeric columns that ``fn`` uses. They are then read and checked for missing values
        as a built-in statistic's are. `RatioPosterior` needs them.

    Examples
    --------
    >>> import numpy as np, pandas as pd, polyapost_py as pp
    >>> def geometric_mean(data, weights):
    ...     return np.exp(np.average(np.log(data["y"]), weights=weights))
    >>> round(pp.statistic(geometric_mean).of(pd.DataFrame({"y": [1, 100]})), 6)
    10.0
    """
    if not callable(fn):
        raise InputTypeError(f"fn is {fn!r}; give a function of (data, weights).")
    label = name or getattr(fn, "__name__", "statistic").replace("<lambda>", "statistic")
    names = (columns,) if isinstance(columns, str) else tuple(columns)
    return Statistic(Custom(UserFunction(fn), label, names))
