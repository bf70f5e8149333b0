"""Show that two sets of draws have the same distribution, to within stated margins.

Failing to find a difference is not enough. Two samplers count as equivalent only when the whole
confidence interval for their difference lies inside the margin (two one-sided tests).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..errors import InputError
from ..r.hitrun_result import HitrunResult
from ..sampler import diagnostics
from ..support.checks import Bools, Floats
from .columns import match_columns, read_columns, stack_numbers
from .exact import read_margin
from .shapes import FEWEST, discrete_gaps, joint_gaps, shape_gaps
from .values import fingerprint, like
from .verdicts import DIFFERENT, EQUIVALENT, UNDECIDED, Check, Checks, Scope

_TAILS = (0.025, 0.975)
_MOMENTS = ("mean", "sd", "2.5% point", "97.5% point")

_CONSTANT = 1e-13
"""A column is constant if its standard deviation is at most this share of its size."""

_OF_A_SUMMARY = "each column's shape, and the joint distribution, which a Summary does not hold"
_OF_BATCHES = "all but the means, since the two runs' batches were made in different ways"


class Summary(NamedTuple):
    """The mean, sd and two tail points of each column, and their Monte Carlo errors."""

    value: Floats
    se: Floats


class _Gap(NamedTuple):
    """Differences at one place, and their Monte Carlo errors. All must be within the margin.

    The error of a moment or a tail point is often too small, where the draws are heavy-tailed or
    discrete. That of a share is not. So a column ``can_fail`` only if its shares surely differ.
    """

    measure: str
    place: str
    size: Floats
    error: Floats
    margin: float
    unit: str = "their standard deviation"
    can_fail: bool = True


class _Judge(NamedTuple):
    """The errors by which a gap must be inside its margin to pass, and outside it to fail.

    A pass needs every comparison to pass. A failure needs only one, so it allows for their number.
    """

    to_pass: float
    to_fail: float

    def bound(self, gap: _Gap) -> float:
        return float(np.max(gap.size + self.to_pass * gap.error))

    def verdict(self, gap: _Gap) -> str:
        if self.bound(gap) <= gap.margin:
            return EQUIVALENT
        is_beyond = np.any(gap.size - self.to_fail * gap.error > gap.margin)
        return DIFFERENT if is_beyond and gap.can_fail else UNDECIDED

    def severity(self, gap: _Gap) -> tuple[int, float]:
        rank = (EQUIVALENT, UNDECIDED, DIFFERENT).index(self.verdict(gap))
        return rank, self.bound(gap) / max(gap.margin, 1e-300)

    def times_needed(self, gap: _Gap) -> float:
        """How many times the draws would decide it. A gap that chance explains is taken as none."""
        size, error = float(np.max(gap.size)), float(np.max(gap.error))
        room = abs(gap.margin - (size if size > self.to_fail * error else 0))
        return float(((self.to_pass + self.to_fail) * error / max(room, 1e-9)) ** 2)


def _advice(times: float, draws: tuple[int | None, int | None] | None) -> str:
    if math.isinf(times):
        return (
            f"a side has under {FEWEST} effective draws; see that rows are draws and that no "
            "column counts them, and then take some tens of thousands"
        )
    times = float(f"{max(times, 1.5):.2g}")
    counts = (f"{float(f'{times * n:.2g}'):,.0f}" for n in draws or () if n)
    return f"about {times:g} times the draws would decide it: {' and '.join(counts)}".rstrip(": ")


def _check(gaps: list[_Gap], case: str, scope: Scope, level: float) -> Check:
    """A row for the worst of a measure's gaps."""
    judge = _judge(level, sum(np.size(gap.size) for gap in gaps))
    ranked = sorted(gaps, key=judge.severity, reverse=True)
    worst, verdict = ranked[0], judge.verdict(ranked[0])
    alike = [gap for gap in ranked if judge.verdict(gap) == verdict]
    places = list(dict.fromkeys(gap.place for gap in alike)) if verdict == DIFFERENT else []
    where = "; ".join(places[:3]) + (f"; and {len(places) - 3} more" if places[3:] else "")
    if verdict == UNDECIDED:
        scope = scope._replace(advice=_advice(max(map(judge.times_needed, alike)), scope.draws))
    figures = float(np.max(worst.size)), judge.bound(worst), worst.margin
    check = Check(case, worst.measure, *figures, verdict)
    return check.detailed(where or worst.place, None, scope._replace(unit=worst.unit))


def _judge(level: float, comparisons: int) -> _Judge:
    return _Judge(special.ndtri(level), -special.ndtri((1 - level) / comparisons))


def summarise(draws: Any) -> Summary:
    """Summarise draws of shape (draw,), (draw, column) or (chain, draw, column).

    Errors allow for autocorrelation. With under 100 effective draws they are infinite.
    """
    x = stack_numbers(read_columns(draws).arrays)
    varies = x.std(axis=(0, 1)) > _CONSTANT * np.abs(x[0, 0])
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
    trusted = diagnostics.ess_of_mean(x) >= FEWEST
    located = np.array(values) + np.outer([1, 0, 1, 1], offset)  # All but the sd move back.
    return Summary(located, np.where(trusted, np.array(errors), np.inf))


def _unit(a: Summary, b: Summary) -> tuple[Floats, Bools]:
    """Their standard deviation, or 100 times a column's rounding; and which are constant."""
    size = np.abs(b.value[0])
    # A proportion that is fixed at 0 carries the rounding of those beside it.
    rounding = np.maximum(_CONSTANT * np.maximum(size, min(size.max(), 1)), 1e-150)
    constant = np.maximum(a.value[1], b.value[1]) <= rounding
    return np.where(constant, 100 * rounding, np.maximum(b.value[1], rounding)), constant


def _errors(a: Summary, b: Summary) -> Floats:
    """Those of the differences. The sds' is their variances', over the sum of the sds.

    That is the same where the two are alike. Where one side has seen no rare event and the other
    a few, it does not take the sd of 0 as certain.
    """
    errors = np.hypot(a.se, b.se)
    ours, theirs = a.value[1] + 1e-150, b.value[1] + 1e-150
    errors[1] = np.hypot(2 * ours * a.se[1], 2 * theirs * b.se[1]) / (ours + theirs)
    return errors


def _batching(run: Any) -> tuple[int, int, str] | None:
    """The ``blen``, ``nspac`` and ``method`` of a result of ``hitrun``, ours or R's list."""
    if isinstance(run, HitrunResult):
        return run.blen, run.nspac, run.method
    if isinstance(run, Mapping) and {"batch", "blen", "nspac"} <= set(run):
        return np.ravel(run["blen"])[0], np.ravel(run["nspac"])[0], "r"
    return None


def _batched_differently(ours: Any, theirs: Any) -> bool:
    """Whether the spread of ``hitrun``'s batch means differs even if the targets are the same."""
    a, b = _batching(ours), _batching(theirs)
    return a is not None and b is not None and a != b and max(a[0], b[0]) > 1


def _read(ours: Any, theirs: Any) -> tuple[Any, Any, list[str], list[int]]:
    """Each side as draws or as its `Summary`, the columns' names, and those that are numbers."""
    if not isinstance(ours, Summary) and not isinstance(theirs, Summary):
        return match_columns(read_columns(ours), read_columns(theirs))
    x, y = (
        side if isinstance(side, Summary) else stack_numbers(read_columns(side).arrays)
        for side in (ours, theirs)
    )
    count, other = (np.shape(side)[-1] for side in (x, y))
    if count != other:
        raise InputError(f"ours has {count} columns, and theirs {other}.")
    return x, y, [f"column {k}" for k in range(count)], list(range(count))


def same_distribution(
    ours: Any,
    theirs: Any,
    *,
    mean_margin: float = 0.08,
    sd_margin: float = 0.05,
    tail_margin: float = 0.25,
    share_margin: float = 0.08,
    shape_margin: float = 0.06,
    joint_margin: float = 0.06,
    level: float = 0.99,
    case: str = "",
) -> Checks:
    """Bound the differences between two sets of draws.

    There is a row for the mean, the standard deviation and each tail point, in units of their
    standard deviation. The row "shape" bounds the gap between each column's two distribution
    functions, and "joint" that of the combinations of columns which differ most; those are in
    shares of the draws. Each row reports its worst column. A true difference beyond a margin passes
    with a chance of at most ``1 - level``. The verdict is "UNDECIDED" when the draws are too few to
    tell, and the table then says about how many would do.

    Either side may be an array or a whole result, ours or R's. The columns of two tables or dicts
    are matched by name. Text is compared by each label's indicator. A side may also be a `Summary`,
    which has no shape or joint distribution to compare; the result then says so.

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
    given |= {"shape": shape_margin, "joint": joint_margin}
    margins = {name: read_margin(margin, f"{name}_margin") for name, margin in given.items()}
    if not 0.5 < level < 1:
        raise InputError(f"level is {level}; it must be between 0.5 and 1.")
    only_means = _batched_differently(ours, theirs)
    ours, theirs = like(ours, theirs), like(theirs, ours)
    x, y, names, numeric = _read(ours, theirs)
    places = [""] if names == ["column 0"] else names
    a, b = (side if isinstance(side, Summary) else summarise(side) for side in (x, y))
    unit, constant = _unit(a, b)
    sizes, errors = np.abs(a.value - b.value) / unit, _errors(a, b) / unit
    our_draws, their_draws = (None if isinstance(s, Summary) else s[..., 0].size for s in (x, y))
    has_draws, judge = our_draws and their_draws, _judge(level, unit.size)

    varying = np.flatnonzero(~constant) if has_draws else np.arange(0)
    sd = np.maximum(a.value[1], b.value[1])
    shapes = {k: shape_gaps(x[..., k], y[..., k], sd[k]) for k in varying}
    by_chance = _judge(level, max(sum(size.size for size, _ in shapes.values()), 1)).to_fail
    alike = {k for k, (size, error) in shapes.items() if np.all(size <= by_chance * error)}

    @functools.cache
    def shares_of(k: int) -> tuple[Floats, Floats] | None:
        return discrete_gaps(x[..., k], y[..., k]) if has_draws else None

    def moment_gap(row: int, k: int) -> _Gap:
        kind = ("mean", "sd", "tail", "tail")[row]
        gap = _Gap(_MOMENTS[row], places[k], sizes[row, k], errors[row, k], margins[kind])
        gap = gap._replace(can_fail=k not in alike)
        eligible = kind == "tail" or (kind == "sd" and gap.size <= gap.margin)
        if eligible and judge.verdict(gap) != EQUIVALENT and (shares := shares_of(k)):
            name, of_share = f"{gap.measure}, by share", "the standard deviation of a share"
            by_share = _Gap(name, places[k], *shares, margins["share"], of_share)
            return min(gap, by_share, key=judge.severity) if np.isfinite(gap.error) else gap
        return gap

    every = range(unit.size)
    rows = [[moment_gap(row, k) for k in (every if row < 2 else numeric)] for row in range(4)]
    omitted, share = "", "share of the draws"
    if only_means:
        rows, omitted = [[gap._replace(measure="mean of batches") for gap in rows[0]]], _OF_BATCHES
    elif not has_draws:
        omitted = _OF_A_SUMMARY
    else:
        columns = [(*gaps, places[k]) for k, gaps in shapes.items()]
        joints = joint_gaps(x[..., varying], y[..., varying], sd[varying], np.take(names, varying))
        for name, found in ("shape", columns), ("joint", joints):
            rows.append([_Gap(name, at, size, se, margins[name], share) for size, se, at in found])
    scope = Scope("", (our_draws, their_draws), level, omitted)
    hashes = fingerprint(ours), fingerprint(theirs)
    checks = (_check(gaps, case, scope, level) for gaps in rows if gaps)
    return Checks(check.detailed(check.where, hashes) for check in checks)
