"""Show that two sets of draws have the same distribution, to within stated margins.

Failing to find a difference is not enough. Two samplers count as equivalent only when the whole
confidence interval for their difference lies inside the margin (two one-sided tests).
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from ..errors import InputError
from ..r.hitrun_result import HitrunResult
from ..sampler import diagnostics
from ..support.checks import Floats
from .exact import read_margin
from .values import as_array, draws_of, fingerprint, match_labels, table_of
from .verdicts import DIFFERENT, EQUIVALENT, UNDECIDED, Check, Checks

_TAILS = (0.025, 0.975)
_MEASURES: tuple[str, ...] = ("mean", "sd", "2.5% point", "97.5% point")
_FEWEST = 100

_ROUNDING = 1e-13
"""A column is constant if its standard deviation is at most this share of its size."""

_MOST_VALUES, _FEWEST_TIES = 200, 10
"""Draws are discrete if they take at most so many values, and each so many times on average."""


class Summary(NamedTuple):
    """The mean, sd and two tail points of each column, and their Monte Carlo errors."""

    value: Floats
    se: Floats


class _Gap(NamedTuple):
    """A difference in one column, and how far the true one could be from it."""

    measure: str
    size: float
    slack: float
    margin: float

    @property
    def verdict(self) -> str:
        if self.size + self.slack <= self.margin:
            return EQUIVALENT
        return DIFFERENT if self.size - self.slack > self.margin else UNDECIDED

    @property
    def severity(self) -> tuple[int, float]:
        rank = (EQUIVALENT, UNDECIDED, DIFFERENT).index(self.verdict)
        return rank, (self.size + self.slack) / max(self.margin, 1e-300)


def _as_chains(draws: NDArray[Any]) -> NDArray[Any]:
    """Draws in the shape (chain, draw, column)."""
    if not draws.ndim or not draws.size or draws.shape[draws.ndim == 3] < 4:
        raise InputError("draws must hold at least 4 draws a chain, all finite.")
    return draws if draws.ndim == 3 else draws.reshape(1, len(draws), -1)


def _as_indicators(a: NDArray[Any], b: NDArray[Any]) -> tuple[Floats, Floats, list[str]]:
    """Labels as a column of zeros and ones for each label that either side has, and its name."""
    levels = np.array(sorted({*a.flat, *b.flat}, key=str), dtype=object)
    a, b = (1.0 * (x[..., None] == levels).reshape(*x.shape[:2], -1) for x in (a, b))
    names = [
        f"{level!r} in column {k}" for k in range(a.shape[2] // levels.size) for level in levels
    ]
    return a, b, names


def summarise(draws: Any) -> Summary:
    """Summarise draws of shape (draw,), (draw, column) or (chain, draw, column).

    Errors allow for autocorrelation. With under 100 effective draws they are infinite.
    """
    x = _as_chains(as_array(draws_of(table_of(draws))))
    if x.dtype == object or not np.isfinite(x).all():
        raise InputError("draws must hold at least 4 draws a chain, all finite.")
    varies = x.std(axis=(0, 1)) > _ROUNDING * np.abs(x[0, 0])
    offset = np.where(varies, np.median(x, axis=(0, 1)), 0)  # Far from 0, sums lose the spread.
    x = x - offset
    flat = x.reshape(-1, x.shape[2])
    mean, sd = flat.mean(axis=0), flat.std(axis=0, ddof=1)
    values = [mean, sd]
    errors = [diagnostics.mcse(x), diagnostics.mcse((x - mean) ** 2) / np.maximum(2 * sd, 1e-300)]
    for p in _TAILS:
        values.append(np.quantile(flat, p, axis=0))
        wobble = 2 * diagnostics.mcse((x <= values[-1]).astype(float))
        ends = np.clip(np.column_stack((p - wobble, p + wobble)), 0, 1)
        errors.append(np.array([np.ptp(np.quantile(c, e)) / 4 for c, e in zip(flat.T, ends)]))
    trusted = diagnostics.ess_of_mean(x) >= _FEWEST
    located = np.array(values) + np.outer([1, 0, 1, 1], offset)  # All but the sd move back.
    return Summary(located, np.where(trusted, np.array(errors), np.inf))


def _unit(a: Summary, b: Summary) -> Floats:
    """Their standard deviation; for a column constant on both sides, 100 times its rounding."""
    size = np.abs(b.value[0])
    # A proportion that is fixed at 0 carries the rounding of those beside it.
    rounding = np.maximum(_ROUNDING * np.maximum(size, min(size.max(), 1)), 1e-150)
    constant = np.maximum(a.value[1], b.value[1]) <= rounding
    return np.where(constant, 100 * rounding, np.maximum(b.value[1], rounding))


def _share_gap(a: Floats, b: Floats, z: float) -> tuple[float, float] | None:
    """The worst difference in the share of draws up to any value, and its slack, if discrete.

    A quantile of discrete draws can leap from one value to the next however many there are, but
    the shares settle. Each is in units of the standard deviation of its own indicator.
    """
    pooled = np.append(a, b)
    values = np.unique(pooled)
    cuts = values[:-1][
        np.diff(values) > 1e-9 * pooled.std()
    ]  # The two sides may round differently.
    if not 0 < cuts.size < min(_MOST_VALUES, pooled.size / _FEWEST_TIES):
        return None
    gaps = []
    for cut in cuts:
        ours, theirs, unit = 1.0 * (a <= cut), 1.0 * (b <= cut), np.std(pooled <= cut)
        error = np.hypot(diagnostics.mcse(ours), diagnostics.mcse(theirs))
        gaps.append((float(abs(ours.mean() - theirs.mean()) / unit), float(z * error / unit)))
    return max(gaps, key=sum)


def _batched_differently(ours: Any, theirs: Any) -> bool:
    """Whether the spread of ``hitrun``'s batch means differs even if the targets are the same."""
    if not (isinstance(ours, HitrunResult) and isinstance(theirs, HitrunResult)):
        return False
    settings = {(run.blen, run.nspac, run.method) for run in (ours, theirs)}
    return max(ours.blen, theirs.blen) > 1 and len(settings) > 1


def same_distribution(
    ours: Any,
    theirs: Any,
    *,
    mean_margin: float = 0.08,
    sd_margin: float = 0.05,
    tail_margin: float = 0.25,
    share_margin: float = 0.08,
    level: float = 0.99,
    case: str = "",
) -> Checks:
    """Bound the differences in mean, spread and tails between two sets of draws.

    Differences and margins are in units of their standard deviation. Each row reports the worst
    column. A true difference beyond a margin passes with a chance of at most ``1 - level``. The
    verdict is "UNDECIDED" when the draws are too few to tell: run longer.

    Either side may be an array, a whole result or a `Summary`. The columns of two tables or
    dicts are matched by name. For text, the mean and spread of each label's indicator are compared.

    Where the draws are discrete, as a median's are, a tail point has a second way to pass, and so
    has a standard deviation whose difference is within its margin but whose bound is not. At every
    value, the shares of the draws up to it must agree within ``share_margin``, in standard
    deviations of their indicator. That needs the draws on both sides, not a `Summary`.

    The spread of `hitrun`'s batch means depends on ``blen``, ``nspac`` and ``method``. If two runs
    with ``blen`` above 1 differ in those, only their means are compared.

    Returns
    -------
    Checks
        A list with a `Check` for each measure. It is true only if all are equivalent.
    """
    given = {"mean": mean_margin, "sd": sd_margin, "tail": tail_margin, "share": share_margin}
    margins = {name: read_margin(margin, f"{name}_margin") for name, margin in given.items()}
    if not 0.5 < level < 1:
        raise InputError(f"level is {level}; it must be between 0.5 and 1.")
    hashes, z = (fingerprint(ours), fingerprint(theirs)), stats.norm.ppf(level)
    measures = ("mean of batches",) if _batched_differently(ours, theirs) else _MEASURES
    ours, theirs, names = table_of(ours), table_of(theirs), None
    if isinstance(ours, pd.DataFrame) and isinstance(theirs, pd.DataFrame):
        theirs = theirs.iloc[:, match_labels(ours.columns, theirs.columns)]
        names = [f"column {name!r}" for name in ours.columns]
    x, y = (
        side if isinstance(side, Summary) else _as_chains(as_array(draws_of(side)))
        for side in (ours, theirs)
    )
    if isinstance(x, np.ndarray) and isinstance(y, np.ndarray) and x.dtype == y.dtype == object:
        (x, y, names), measures = _as_indicators(x, y), _MEASURES[:2]
    a, b = (side if isinstance(side, Summary) else summarise(side) for side in (x, y))
    if a.value.shape != b.value.shape:
        raise InputError(f"ours has {a.value.shape[1]} columns, and theirs {b.value.shape[1]}.")
    unit = _unit(a, b)
    sizes, slacks = np.abs(a.value - b.value) / unit, z * np.hypot(a.se, b.se) / unit

    @functools.cache
    def shares_of(column: int) -> tuple[float, float] | None:
        if isinstance(x, Summary) or isinstance(y, Summary):
            return None
        return _share_gap(x[..., column], y[..., column], z)

    def gap_of(row: int, column: int) -> _Gap:
        kind = ("mean", "sd", "tail", "tail")[row]
        size, slack = float(sizes[row, column]), float(slacks[row, column])
        gap = _Gap(measures[row], size, slack, margins[kind])
        eligible = kind == "tail" or (kind == "sd" and size <= gap.margin)
        if (
            eligible
            and gap.verdict != EQUIVALENT
            and np.isfinite(slack)
            and (shares := shares_of(column))
        ):
            by_share = _Gap(f"{gap.measure}, by share", *shares, margins["share"])
            return min(gap, by_share, key=lambda own: own.severity)
        return gap

    checks = Checks()
    for row in range(len(measures)):
        gaps = [gap_of(row, column) for column in range(unit.size)]
        column, gap = max(enumerate(gaps), key=lambda pair: pair[1].severity)
        where = names[column] if names else f"column {column}" if unit.size > 1 else ""
        check = Check(case, gap.measure, gap.size, gap.size + gap.slack, gap.margin, gap.verdict)
        checks.append(check.detailed(where, hashes))
    return checks
