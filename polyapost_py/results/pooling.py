"""Rubin's rules: one result from those of several imputed files."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, overload

import numpy as np
import pandas as pd
from scipy import special

from ..errors import InputError, InputTypeError
from ..intervals.estimates import FIELDS, Estimates, critical_value
from ..support import checks
from ..support.checks import Bools, Floats
from .estimate import Estimate
from .extras import coefficient_of_variation, margin_of_error
from .hypotheses import p_values


class _Pooled(NamedTuple):
    estimates: Estimates
    missing_information: Floats


@np.errstate(divide="ignore", invalid="ignore")
def _complete_df(se: Floats, below: Floats, above: Floats, level: float) -> Floats:
    """The degrees of freedom of each t interval. Any other kind has made its own allowance."""
    multiplier = above / se
    symmetric = np.isclose(below, above, rtol=1e-7, atol=0) & np.isfinite(above)
    is_t = symmetric & (multiplier > critical_value(level) * (1 + 1e-7))
    return np.where(is_t, special.stdtridf((1 + level) / 2, np.where(is_t, multiplier, 3)), np.inf)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _rubin(
    figures: Floats, level: float, stated_df: float | None, log: Bools, possible: Floats
) -> _Pooled:
    """From an array of (field, file, row). Rows marked ``log`` are pooled as logarithms."""
    value, se, lower, upper = figures
    se = np.where(log, se / value, se)
    value, lower, upper = (np.where(log, np.log(own), own) for own in (value, lower, upper))
    m, sides = len(value), (value - lower, upper - value)
    own_df = _complete_df(se, *sides, level)
    complete = own_df.min(axis=0) if stated_df is None else stated_df
    within, between = np.mean(se**2, axis=0), value.var(axis=0, ddof=1)
    extra = (1 + 1 / m) * between
    ratio = np.where(extra > 0, extra / within, 0)
    observed = (1 - 2 / (complete + 3)) * complete / (1 + ratio / (1 + 1 / m))
    df = 1 / (1 / ((m - 1) * (1 + 1 / ratio) ** 2) + np.where(np.isinf(complete), 0, 1 / observed))
    # Each side keeps the error that its own limit implies, so a guard or a skew carries over.
    implied = (np.mean((side / critical_value(level, own_df)) ** 2, axis=0) for side in sides)
    below, above = (critical_value(level, df) * np.sqrt(own + extra) for own in implied)
    mean, total = value.mean(axis=0), np.sqrt(within + extra)
    mean, lower, upper = (
        np.where(log, np.exp(own), own) for own in (mean, mean - below, mean + above)
    )
    pooled = Estimates(mean, np.where(log, mean * total, total), lower, upper, df=df)
    return _Pooled(pooled.within(*possible.T), 1 - (1 - 2 / (df + 3)) / (1 + ratio))


def _require_same(values: Sequence[Any], what: str) -> None:
    for other in values[1:]:
        if other != values[0]:
            raise InputError(f"The results differ in their {what}: {values[0]!r} and {other!r}.")


def _method(own: str, count: int) -> str:
    return f"{own or 'an unnamed method'}, pooled over {count} files"


def _of_estimates(results: Sequence[Estimate], df: float | None) -> Estimate:
    for what in ("statistic", "level", "method"):
        _require_same([getattr(own, what) for own in results], what)
    first = results[0]
    figures = np.array([[[getattr(own, field)] for own in results] for field in FIELDS])
    scale = np.array([first.log_scale]), np.array([first.possible])
    pooled, information = _rubin(figures, first.level, df, *scale)
    found: dict[str, Any] = {field: float(getattr(pooled, field)[0]) for field in (*FIELDS, "df")}
    return dataclasses.replace(
        first,
        **found,
        method=_method(first.method, len(results)),
        notes=tuple(dict.fromkeys(note for own in results for note in own.notes)),
        draws=None,
        missing_information=float(information[0]),
    )


def _of_tables(tables: Sequence[pd.DataFrame], df: float | None) -> pd.DataFrame:
    first = tables[0]
    if not all({*FIELDS, "note"} <= set(own) and "level" in own.attrs for own in tables):
        raise InputError("Give each table as summary made it, with all its columns and its attrs.")
    for what in ("level", "method"):
        _require_same([own.attrs.get(what) for own in tables], what)
    _require_same([list(own.columns) for own in tables], "columns")
    if not all(own.index.equals(first.index) for own in tables):
        raise InputError("The tables differ in their rows; each must have the same, in one order.")
    labels, level = first.index.get_level_values(-1), first.attrs["level"]
    log = labels.isin(first.attrs["log_scale"])
    possible = np.array([first.attrs["possible"].get(own, (-np.inf, np.inf)) for own in labels])
    figures = np.array([[own[field].to_numpy() for own in tables] for field in FIELDS])
    pooled, information = _rubin(figures, level, df, log, possible)
    columns: dict[str, Any] = {field: getattr(pooled, field) for field in (*FIELDS, "df")}
    columns["missing_information"] = information
    columns |= {k: np.mean([own[k] for own in tables], axis=0) for k in ("n", "deff") if k in first}
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = (
            np.where(log, np.log(own), own) for own in (pooled.value, pooled.lower, pooled.upper)
        )
        unscaled = dataclasses.replace(pooled, **dict(zip(("value", "lower", "upper"), logs)))  # type: ignore[arg-type]
    derived = {
        "p": p_values(unscaled, 0, level),
        "cv": coefficient_of_variation(pooled),
        "moe": margin_of_error(pooled),
    }
    columns |= {name: values for name, values in derived.items() if name in first}
    notes = zip(*(own["note"] for own in tables))
    columns["note"] = [" ".join(dict.fromkeys(filter(None, row))) for row in notes]
    table = pd.DataFrame(columns, first.index)
    shared = tuple(dict.fromkeys(note for own in tables for note in own.attrs["notes"]))
    table.attrs = first.attrs | {
        "notes": shared,
        "method": _method(first.attrs["method"], len(tables)),
    }
    return table


@overload
def pool(results: Iterable[Estimate], *, df: float | None = None) -> Estimate: ...
@overload
def pool(results: Iterable[pd.DataFrame], *, df: float | None = None) -> pd.DataFrame: ...
def pool(results: Iterable[Any], *, df: float | None = None) -> Any:
    """Combine the results from several imputed files, or plausible values, by Rubin's rules.

    Parameters
    ----------
    results : sequence of Estimate, or of tables from `Estimator.summary`
        One from each file, for the same statistics, method and level. Where each plausible value
        has its own column, give the statistics one label with `Statistic.named`.
    df : float, optional
        The degrees of freedom that complete data would have. The default is that of the results'
        own t intervals, and infinite for any other kind.

    Returns
    -------
    Estimate or pandas.DataFrame
        With ``df`` and ``missing_information``, the fraction of information that is missing.

    Notes
    -----
    For m files the variance is the mean of their variances, plus (1 + 1/m) times the variance
    between their estimates. The degrees of freedom are those of ``MIcombine`` in R's mitools, with
    its correction for small samples. Each limit is pooled from the error that the files' own limits
    on that side imply, so a guarded interval stays guarded. A result of `exp` is pooled as its
    logarithm, and limits stay within the statistic's range.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> data = pp.datasets.schools("srs")
    >>> estimator = pp.DesignBased(pp.Sample(data, population=6194))
    >>> each = [estimator.estimate(pp.mean(y).named("score")) for y in ("api99", "api00")]
    >>> round(pp.pool(each).value, 1)
    640.6
    """
    if isinstance(results, (pd.DataFrame, str)) or not isinstance(results, Iterable):
        raise InputTypeError("results must be a list, with an Estimate or a table from each file.")
    each = list(results)
    if len(each) < 2:
        raise InputError(f"Pooling needs the results of at least two files, and got {len(each)}.")
    if df is not None and df != math.inf:
        df = float(checks.positive(df, "df", 1)[0])
    if all(isinstance(own, Estimate) for own in each):
        return _of_estimates(each, df)
    if all(isinstance(own, pd.DataFrame) for own in each):
        return _of_tables(each, df)
    raise InputTypeError("results must be all Estimates, or all tables from summary.")
