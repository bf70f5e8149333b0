"""Rubin's rules: one result from those of several imputed files."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd
from scipy import special

from ..errors import InputError, InputTypeError
from ..intervals.estimates import FIELDS, Estimates, critical_value
from ..statistics.scales import Exp, Scale
from ..support import checks
from ..support.checks import Floats
from .answer import DOMAIN_NOTE
from .estimate import Estimate
from .hypotheses import HypothesisTest, correlation_of, finished, p_values
from .rows import FOR_POOLING, SIZES, footnotes_of, known_of, label_columns, labels_of, remember
from .tables import coefficient_of_variation, margin_of_error

_NAME_THEM = (
    "If they are plausible values, each in its own column, give the statistics one label, as in "
    'pp.mean("pv1").named("score"). For a model, give the columns one name in each file.'
)
_INCOMPLETE = (
    "Give each table as summary made it, with all its columns and its attrs. Parquet keeps those, "
    "and CSV does not."
)
_NULL_NOT_KEPT = "These tables do not say which value p tests; make them again to pool it."

_FEW = (
    "There are too few files or degrees of freedom for Reiter's formula, so the denominator's "
    "degrees of freedom are combined as Barnard and Rubin do for one statistic."
)


_NEGLIGIBLE = 0.01
"""What an implied statistic may add, since the files' domains can differ a little in size."""

_FIXED_DIFFERENTLY = (
    "Some of these statistics are fixed by the others, but not in the same way in every file, so "
    "their tests cannot be pooled. Leave those statistics out."
)


@np.errstate(divide="ignore", invalid="ignore")
def _complete_df(se: Floats, below: Floats, above: Floats, level: float) -> Floats:
    """The degrees of freedom of each t interval. Any other kind has made its own allowance."""
    multiplier = above / se
    symmetric = np.isclose(below, above, rtol=1e-7, atol=0) & np.isfinite(above)
    is_t = symmetric & (multiplier > critical_value(level) * (1 + 1e-7))
    return np.where(is_t, special.stdtridf((1 + level) / 2, np.where(is_t, multiplier, 3)), np.inf)


@np.errstate(all="ignore")
def _rubin(
    figures: Floats, file_df: Floats, level: float, stated_df: float | None
) -> tuple[Estimates, Floats]:
    """From an array of (field, file, row). It gives the fraction of missing information too."""
    value, se, lower, upper = figures
    m, sides = len(value), (value - lower, upper - value)
    file_df = np.where(np.isinf(file_df), _complete_df(se, *sides, level), file_df)
    complete = file_df.min(axis=0) if stated_df is None else stated_df
    within, between = np.mean(se**2, axis=0), np.var(value - value[0], axis=0, ddof=1)
    extra = (1 + 1 / m) * between
    ratio = np.where(extra > 0, extra / within, 0)
    observed = (1 - 2 / (complete + 3)) * complete / (1 + ratio / (1 + 1 / m))
    df = 1 / (1 / ((m - 1) * (1 + 1 / ratio) ** 2) + np.where(np.isinf(complete), 0, 1 / observed))
    df = np.where(extra == 0, complete, df)  # Files that agree have lost nothing.
    # Each side keeps the error that its own limit implies, so a guard or a skew carries over.
    implied = (np.mean((side / critical_value(level, file_df)) ** 2, axis=0) for side in sides)
    below, above = (critical_value(level, df) * np.sqrt(side + extra) for side in implied)
    mean = value.mean(axis=0)
    pooled = Estimates(mean, np.sqrt(within + extra), mean - below, mean + above, df=df)
    return pooled, np.where(extra == 0, 0, 1 - (1 - 2 / (df + 3)) / (1 + ratio))


@np.errstate(all="ignore")
def _as_logarithms(figures: Floats, scale: Scale) -> Floats:
    """The figures of the logarithm of which they are the function ``scale``."""
    value, se, lower, upper = figures
    value, ends = scale.inverse(value), scale.inverse(np.array([lower, upper]))
    return np.array([value, se / np.abs(scale.slope(value)), ends.min(axis=0), ends.max(axis=0)])


def _pooled_rows(
    figures: Floats, known: Sequence[pd.DataFrame], level: float, stated_df: float | None
) -> tuple[dict[str, Floats], pd.DataFrame]:
    """A row is pooled as a logarithm if it is one in every file."""

    def in_each_file(name: str) -> Any:
        return np.array([of_file[name].to_numpy() for of_file in known])

    first, dfs = known[0], in_each_file("df")
    scales = [each[0] if len(set(each)) == 1 else Scale() for each in in_each_file("scale").T]
    found: dict[str, Floats] = {
        name: np.empty(len(scales)) for name in (*FIELDS, "df", "missing_information", "p")
    }
    least, most = in_each_file("least").min(axis=0), in_each_file("most").max(axis=0)
    for scale in dict.fromkeys(scales):
        rows = np.array([other == scale for other in scales])
        inner = _as_logarithms(figures[:, :, rows], scale)
        pooled, information = _rubin(inner, dfs[:, rows], level, stated_df)
        shown = pooled.rescaled(scale).within(least[rows], most[rows])
        for field in (*FIELDS, "df"):
            found[field][rows] = getattr(shown, field)
        found["missing_information"][rows] = information
        found["p"][rows] = p_values(pooled, scale.inverse(first["null"].to_numpy()[rows]), level)
    in_all = [name for name in first if all(name in of_file for of_file in known)]
    sizes = {name: in_each_file(name).mean(axis=0) for name in SIZES if name in in_all}
    return found, first[in_all].assign(
        df=found["df"], least=least, most=most, scale=scales, **sizes
    )


def _require_same(values: Sequence[Any], what: str, remedy: str = "") -> None:
    for other in values[1:]:
        if other != values[0]:
            problem = f"The results differ in their {what}: {values[0]!r} and {other!r}."
            raise InputError(f"{problem} {remedy}".strip())


def _domain(notes: Sequence[str]) -> str:
    return next((note for note in notes if note.startswith(DOMAIN_NOTE)), "everyone")


def _method(name: str, count: int) -> str:
    return f"{name or 'an unnamed method'}, pooled over {count} files"


def _rows_of_estimate(estimate: Estimate) -> pd.DataFrame:
    scale = vars(estimate).get("_scale") or Scale((Exp(),) if estimate.log_scale else ())
    row = estimate.df, estimate.null, *estimate.possible, scale
    return pd.DataFrame([row], columns=list(FOR_POOLING))


def _of_estimates(results: Sequence[Estimate], df: float | None) -> Estimate:
    _require_same([result.statistic for result in results], "statistic", _NAME_THEM)
    for what in ("level", "method"):
        _require_same([getattr(result, what) for result in results], what)
    _require_same([_domain(result.notes) for result in results], "domain")
    first = results[0]
    figures = np.array([[[getattr(result, field)] for result in results] for field in FIELDS])
    pooled, known = _pooled_rows(figures, [*map(_rows_of_estimate, results)], first.level, df)
    found: dict[str, Any] = {name: float(row[0]) for name, row in pooled.items() if name != "p"}
    return dataclasses.replace(
        first,
        **found,
        method=_method(first.method, len(results)),
        notes=tuple(dict.fromkeys(note for result in results for note in result.notes)),
        draws=None,
        log_scale=bool(known["scale"][0].steps),
        _scale=known["scale"][0],
    )


def _standardised(tests: Sequence[HypothesisTest]) -> Floats:
    """Each file's gaps, along axes on which the files' mean covariance is the identity.

    A statistic that the others imply adds no axis.
    """
    evidence: list[Any] = [vars(test).get("_evidence") for test in tests]
    if any(found is None for found in evidence):
        raise InputError(
            "Only Wald's tests, as Estimator.test returns them, can be pooled; not tests of "
            "independence, nor tests that are pooled already. For independence, regress one column "
            "on the other and pool the tests of that term."
        )
    if len({file.places for file in evidence}) > 1:
        raise InputError(_FIXED_DIFFERENTLY)
    within = np.mean([file.covariance for file in evidence], axis=0)
    spreads, axes = np.linalg.eigh(correlation_of(within))
    kept = np.arange(spreads.size) >= spreads.size - tests[0].df
    if any(test.df != kept.sum() for test in tests) or spreads[~kept].sum() > _NEGLIGIBLE:
        raise InputError(_FIXED_DIFFERENTLY)
    gaps = np.array([file.gaps for file in evidence]) / np.sqrt(within.diagonal())
    return gaps @ axes[:, kept] / np.sqrt(spreads[kept])


def _reiter_df(increase: float, between_df: int, observed_df: float) -> float | None:
    """Reiter's (2007) degrees of freedom, or None where the moments they match are infinite."""
    if between_df <= 4:
        return None
    a = increase * between_df / (between_df - 2)
    less_two, less_four = observed_df - 2 * (1 + a), observed_df - 4 * (1 + a)
    if less_four <= 0:
        return None
    terms = (
        less_two / ((1 + a) ** 2 * less_four)
        + 8 * less_two / ((1 + a) * less_four**2)
        + 4 / ((1 + a) * less_four)
        + 4 / (less_four * less_two)
        + 16 * less_two / less_four**3
        + 8 / less_four**2
    )
    return 4 + 1 / (1 / less_four + a**2 * terms / (between_df - 4))


def _denominator_df(
    increase: float, hypotheses: int, files: int, complete: float
) -> tuple[float, list[str]]:
    """With any notes. ``increase`` is the mean relative increase in variance from imputing."""
    if increase == 0 or complete <= 0:  # Files that agree have lost nothing.
        return complete, []
    between_df = hypotheses * (files - 1)
    if between_df > 4:
        large = 4 + (between_df - 4) * (1 + (1 - 2 / between_df) / increase) ** 2
    else:
        large = between_df * (1 + 1 / hypotheses) * (1 + 1 / increase) ** 2 / 2
    if complete == math.inf:
        return large, []
    observed = complete * (complete + 1) / (complete + 3)
    reiter = _reiter_df(increase, between_df, observed)
    if reiter is None:
        return 1 / (1 / large + (1 + increase) / observed), [_FEW]
    return reiter, []


def _of_tests(tests: Sequence[HypothesisTest], complete_df: float | None) -> HypothesisTest:
    """D1, of Li, Raghunathan and Rubin (1991)."""
    _require_same([test.hypothesis for test in tests], "hypothesis", _NAME_THEM)
    _require_same([test.method for test in tests], "method")
    _require_same([_domain(test.notes) for test in tests], "domain")
    gaps = _standardised(tests)
    files, hypotheses = gaps.shape
    increase = (1 + 1 / files) * float(np.var(gaps - gaps[0], axis=0, ddof=1).mean())
    statistic = float(np.mean(gaps.mean(axis=0) ** 2)) / (1 + increase)
    if complete_df is None:
        complete_df = min(test.denominator_df for test in tests)
    df, remarks = _denominator_df(increase, hypotheses, files, complete_df)
    notes = tuple(note for test in tests for note in test.notes)
    pooled = HypothesisTest(statistic, hypotheses, df, math.nan, tests[0].hypothesis, "D1", notes)
    return finished(pooled, remarks, _method(tests[0].method, files))


def _in_order_of(first: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    wanted, found = (pd.MultiIndex.from_arrays(labels_of(t).T.to_numpy()) for t in (first, table))
    if found.equals(wanted):
        return table
    if found.is_unique and len(found) == len(wanted) and set(found) == set(wanted):
        return table.iloc[found.get_indexer(wanted)]
    for name in label_columns(first).select_dtypes(float):
        raise InputError(
            f"The tables differ in the column {name!r}, which pool does not know. Pool them as "
            "summary made them, and then add or rename columns."
        )
    if 0 < len(only := set(found) ^ set(wanted)) < len(found) + len(wanted):
        raise InputError(
            f"The tables differ in their rows: only some have {min(only)}. Keep the rows that all "
            f"have, or merge rare levels. {_NAME_THEM}"
        )
    raise InputError(f"The tables differ in their rows; each must have the same. {_NAME_THEM}")


def _of_tables(tables: Sequence[pd.DataFrame], df: float | None) -> pd.DataFrame:
    first = tables[0]
    if first.attrs.get("described"):
        raise InputError("Tables from describe cannot be pooled; pool summaries and tests instead.")
    _require_same([_domain(table.attrs.get("notes", ())) for table in tables], "domain")
    _require_same([list(table.columns) for table in tables], "columns")
    tables = [_in_order_of(first, table) for table in tables]
    try:
        known = [known_of(table, (*FOR_POOLING, *SIZES, "subject")) for table in tables]
    except InputError:  # Renamed rows with the same figures can be pooled without their sizes.
        known = [known_of(table, FOR_POOLING) for table in tables]
    if not {*FIELDS, "note"} <= set(first.columns) or any(each.empty for each in known):
        raise InputError(_INCOMPLETE)
    for what in ("level", "method"):
        _require_same([table.attrs.get(what) for table in tables], what)
    unlabelled = label_columns(first).columns.empty and first.index.inferred_type == "integer"
    places = (tuple(known_of(table, ["place"]).get("place", ())) for table in tables)
    if unlabelled and len(set(places)) > 1:
        raise InputError(
            "The tables have lost their labels, and their rows were moved in different ways. Pool "
            "them first, and then sort the result."
        )
    same_null = all(np.allclose(rows["null"], known[0]["null"], equal_nan=True) for rows in known)
    if "p" in first and not same_null:
        raise InputError("The tables' p-values test different values; give each the same null=.")
    figures = np.array([[table[field].to_numpy(float) for table in tables] for field in FIELDS])
    columns, pooled_rows = _pooled_rows(figures, known, first.attrs["level"], df)
    pooled = Estimates(*(columns[field] for field in FIELDS))  # type: ignore[arg-type]
    for name in ("n", "deff"):
        if name in first:
            columns[name] = np.mean([table[name] for table in tables], axis=0)
    p, cv, moe = columns.pop("p"), coefficient_of_variation(pooled), margin_of_error(pooled)
    columns |= {name: new for name, new in (("p", p), ("cv", cv), ("moe", moe)) if name in first}
    table = label_columns(first).assign(**columns)
    lost = known[0]["null"].isna().to_numpy() & np.asarray(pd.notna(first.get("p")))
    notes = zip(*(table["note"] for table in tables), np.where(lost, _NULL_NOT_KEPT, "").tolist())
    footnotes = {text: said for each in tables for text, said in footnotes_of(each).items()}
    texts = [list(dict.fromkeys(filter(None, row))) for row in notes]
    footnotes |= {" ".join(row): [s for t in row for s in footnotes.get(t, [t])] for row in texts}
    table["note"] = [" ".join(row) for row in texts]
    table.attrs = {
        "notes": tuple(dict.fromkeys(note for table in tables for note in table.attrs["notes"])),
        "method": _method(first.attrs["method"], len(tables)),
        "level": first.attrs["level"],
    }
    remember(table, pooled_rows, footnotes)
    return table


@overload
def pool(results: Iterable[Estimate], *, df: float | None = None) -> Estimate: ...
@overload
def pool(results: Iterable[pd.DataFrame], *, df: float | None = None) -> pd.DataFrame: ...
@overload
def pool(results: Iterable[HypothesisTest], *, df: float | None = None) -> HypothesisTest: ...
def pool(results: Iterable[Any], *, df: float | None = None) -> Any:
    """Combine the results from several imputed files, or plausible values, by Rubin's rules.

    The formulas are in :doc:`/docs/estimators`. Wald's tests are pooled as by ``D1`` in R's mice,
    with Reiter's degrees of freedom if those of complete data are finite. Where his formula fails
    they are combined as for one statistic, and a note says so. Tests of `independence` are refused.
    A table's rows may have been renamed, sorted or reset, but its figures must be as they were.

    Parameters
    ----------
    results : sequence of Estimate, of tables from `Estimator.summary`, or of HypothesisTest
        One from each file, for the same statistics, method and level. Where each plausible value
        has its own column, give the statistics one label with `Statistic.named`.
    df : float, optional
        The degrees of freedom that complete data would have. The default is that of the results'
        own intervals, or the tests' own denominator.

    Returns
    -------
    Estimate, pandas.DataFrame or HypothesisTest
        An estimate or a table has ``df`` and ``missing_information``, the fraction of information
        that is missing.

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
        raise InputTypeError("results must be a list, with one result from each file.")
    each = list(results)
    if len(each) < 2:
        raise InputError(f"Pooling needs the results of at least two files, and got {len(each)}.")
    if df is not None and df != math.inf:
        df = float(checks.positive(df, "df", 1)[0])
    if all(isinstance(result, Estimate) for result in each):
        return _of_estimates(each, df)
    if all(isinstance(result, pd.DataFrame) for result in each):
        return _of_tables(each, df)
    if all(isinstance(result, HypothesisTest) for result in each):
        return _of_tests(each, df)
    raise InputTypeError("results must be all Estimates, or all tables from summary, or all tests.")
