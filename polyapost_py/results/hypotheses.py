"""Tests of hypotheses, from some estimates and their covariance."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from ..errors import InputError
from ..intervals.estimates import Estimates, critical_value
from ..statistics.arithmetic import Sum
from ..statistics.definition import Definition, Estimand
from ..statistics.quantiles import ShareUpTo
from ..support.checks import Floats
from ..support.notes import Note, warn_of
from ..variances.protocol import NEGLIGIBLE
from .answer import Answer

_DEPENDENT = 1e-10
"""A combination of standardised statistics with less variance than this has none."""

_NEARLY_DEPENDENT, _MET, _MOST_STEPS = 0.05, 1e-7, 60


class Evidence(NamedTuple):
    """What a Wald test is made from: the estimates less their null values, and their covariance."""

    gaps: Floats
    covariance: Floats
    places: tuple[int, ...] = ()
    """Which of the statistics they are. Release 0.4 left out some that the others implied."""


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The result of `Estimator.test`.

    Attributes
    ----------
    statistic : float
        F. For one statistic it is the square of t.
    df, denominator_df : float
        Its degrees of freedom.
    p_value : float
        NaN if no degrees of freedom are left; a note then gives the remedy.
    hypothesis, method : str
    notes : tuple of str
    """

    statistic: float
    df: float
    denominator_df: float
    p_value: float
    hypothesis: str = ""
    method: str = ""
    notes: tuple[str, ...] = ()
    _evidence: Evidence | None = dataclasses.field(default=None, compare=False)
    """None for a test that is not Wald's, or that an earlier release stored."""

    def __repr__(self) -> str:
        degrees = f"{self.df:.4g} and {self.denominator_df:.4g} degrees of freedom"
        lines = [f"{self.hypothesis}, by {self.method}"]
        lines.append(f"  F = {self.statistic:.4g} on {degrees}, p = {self.p_value:.3g}")
        return "\n".join(lines + [f"  Note: {note}" for note in self.notes])


def correlation_of(covariance: Floats) -> Floats:
    """A statistic with no error is taken to be uncorrelated with the rest."""
    errors = np.sqrt(covariance.diagonal())
    errors = np.where(errors > 0, errors, np.inf)
    correlation = covariance / np.outer(errors, errors)
    np.fill_diagonal(correlation, 1)
    return correlation


@np.errstate(divide="ignore", invalid="ignore")
def gaps_and_errors(estimates: Estimates, null: Floats, level: float) -> tuple[Floats, Floats]:
    """Each estimate less ``null``, and the standard error that the limit on that side implies.

    A test with these rejects just when the interval leaves ``null`` out, whatever its kind. Both
    are on the scale on which the interval was made.
    """
    lower, upper = estimates.lower, estimates.upper
    if estimates.uncut is not None:  # A limit that was cut at the null value says too little.
        lower = np.where(lower == null, np.fmin(lower, estimates.uncut[0]), lower)
        upper = np.where(upper == null, np.fmax(upper, estimates.uncut[1]), upper)
    limit = np.where(estimates.value > null, lower, upper)
    log = estimates.log_scale & (null > 0)
    value, limit, null = (np.where(log, np.log(x), x) for x in (estimates.value, limit, null))
    errors = np.abs(value - limit) / critical_value(level, estimates.df)
    return value - null, np.where(np.asarray(estimates.df) > 0, errors, estimates.se)


@np.errstate(divide="ignore", invalid="ignore")
def p_values(estimates: Estimates, null: Floats, level: float) -> Floats:
    gaps, errors = gaps_and_errors(estimates, null, level)
    t, finite = np.where(gaps == 0, 0, np.abs(gaps) / errors), np.isfinite(estimates.df)
    tails = np.where(finite, special.stdtr(np.where(finite, estimates.df, 1), -t), special.ndtr(-t))
    # Rounding must not reject a value that the interval holds.
    inside = (estimates.lower <= null) & (null <= estimates.upper)
    p = np.where(inside, np.maximum(2 * tails, round(1 - level, 15)), 2 * tails)
    return np.where(estimates.varies & np.isfinite(null), p, np.nan)


def rao_scott(
    hypothesis: str, cells: Sequence[Any], shares: Floats, covariance: Floats
) -> tuple[float, float]:
    """Pearson's statistic with the second-order correction, as an F and its degrees of freedom.

    It is from the ``shares`` of the sampled ``cells``, each a pair of levels.
    """
    row, column = (pd.factorize(pd.Series(levels, dtype=object))[0] for levels in zip(*cells))
    if not (row.any() and column.any()):
        raise InputError(f"{hypothesis} needs at least two sampled levels of each column.")
    if not (shares.min() > 0 and np.trace(covariance) > NEGLIGIBLE**2):
        raise InputError(f"{hypothesis} needs shares that are above 0, and have a sampling error.")
    rows, columns = row.max() + 1, column.max() + 1
    cell, table = row * columns + column, np.zeros((rows, columns))
    table[row, column] = shares
    expected = np.outer(table.sum(axis=1), table.sum(axis=0))
    pearson = np.sum((table - expected) ** 2 / expected)
    # The interactions are what is left of the cells once the rows' and columns' effects are out.
    centred = [np.eye(size)[:, 1:] - 1 / size for size in (rows, columns)]
    interactions = np.kron(*centred)[cell]
    per_share = interactions / shares[:, None]
    effects = np.linalg.pinv(interactions.T @ per_share) @ per_share.T @ covariance @ per_share
    trace = np.trace(effects)
    return float(pearson / trace), float(trace**2 / np.sum(effects * effects.T))


def _gaps_and_slopes(
    estimands: Sequence[Estimand], nulls: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each statistic less its null value, and its slopes on the weights' logarithms; both over
    the length of those slopes, which comes last."""
    lines = [estimand.linearise(weights) for estimand in estimands]
    slopes = np.array(
        [sum((p.influence * p.loadings for p in x.shared), x.influence) for x in lines]
    )
    lengths = np.maximum(np.linalg.norm(slopes := slopes * weights, axis=1), 1e-300)
    gaps = np.concatenate([line.value for line in lines]) - nulls
    return gaps / lengths, slopes / lengths[:, None], lengths


def _flat_directions(correlation: Floats, gaps: Floats) -> tuple[Floats, bool]:
    """The combinations that do not vary, a column each; and whether their gaps all vanish too."""
    spreads, axes = np.linalg.eigh(correlation)
    flat = axes[:, spreads < _DEPENDENT]
    return flat, bool(np.abs(gaps @ flat).max(initial=0) <= 1e-4 * np.abs(gaps).max())


@np.errstate(all="ignore")
def _where_all_hold(estimands: Sequence[Estimand], nulls: Floats, weights: Floats) -> Floats | None:
    """Weights that meet the hypotheses, by Newton's method; None if none are found."""
    for _ in range(_MOST_STEPS):
        gaps, slopes, _ = _gaps_and_slopes(estimands, nulls, weights)
        if not np.isfinite(gaps + slopes.sum(axis=1)).all():
            break
        if np.abs(gaps).max() < _MET:
            return weights
        step = np.linalg.lstsq(slopes @ slopes.T, -gaps, _DEPENDENT / 100)[0] @ slopes
        weights = weights * np.exp(step / max(np.abs(step).max(), 1))
    return None


def _without_steps(
    estimands: Sequence[Estimand], families: Sequence[Sequence[Estimand]], weights: Floats
) -> list[Estimand]:
    """Smooth statistics that imply one another as these do. A threshold is held where it is. A
    quantile becomes a line in the share below one value, which is the same for all its family."""

    def smoothed(part: Estimand, whole: Estimand) -> Estimand:
        if part.parts != [part]:
            return part.parts[0].replacing(smoothed, whole)
        if (quantile := part.as_quantile()) is None:
            return part
        family = next((family for family in families if part in family), [part])
        cut = np.median([other.at(weights) for other in family], axis=0)
        if not 0 < quantile.share_up_to(cut).at(weights)[0] < 1:
            cut = part.at(weights)
        slope = max(np.ptp(other.as_quantile().ordered[2]) for other in family)
        below, offset = quantile.share_up_to(cut).below, cut + slope * quantile.definition.p
        return ShareUpTo(part.definition, part.scope, below, offset, -slope)

    return [estimand.replacing(smoothed, estimand) for estimand in estimands]


def _flat_where_all_hold(
    estimands: Sequence[Estimand], nulls: Floats, weights: Floats
) -> Floats | None:
    """A family is one quantile in several domains. The whole's follows from the groups' only where
    they are all equal, so a family that the hypotheses leave unequal is broken up."""
    alike: dict[Hashable, list[Estimand]] = defaultdict(list)
    for part in (part for estimand in estimands for part in estimand.parts):
        if part.as_quantile() is not None:
            alike[part.definition.everywhere().identity].append(part)
    families = list(alike.values())
    while True:
        smooth = _without_steps(estimands, families, weights)
        if (found := _where_all_hold(smooth, nulls, weights)) is None:
            return None
        values = ([e.at(found) for e in _without_steps(f, families, weights)] for f in families)
        equal = [f for f, at in zip(families, values) if np.ptp(at) <= 1e-6 * np.abs(at).max()]
        if len(equal) == len(families):
            return _flat_combinations(smooth, nulls, found)[0]
        families = equal


def _flat_combinations(
    estimands: Sequence[Estimand], nulls: Floats, weights: Floats
) -> tuple[Floats, bool]:
    gaps, slopes, lengths = _gaps_and_slopes(estimands, nulls, weights)
    flat, vanish = _flat_directions(slopes @ slopes.T, gaps)
    return flat / lengths[:, None], vanish


def _refuse_if_possibly_implied(parts: Sequence[Estimand], correlation: Floats) -> None:
    """A user's function has no slopes to go by. Refuse where a hypothesis may well be implied."""
    domains = {part.scope.rows.tobytes(): part.scope.rows for part in parts}.values()
    has_a_whole = any(
        np.array_equal(
            whole, np.any([d for d in domains if (d <= whole).all() and d is not whole], 0)
        )
        for whole in domains
    )
    spreads = np.linalg.eigvalsh(correlation)
    if has_a_whole or ((spreads > _DEPENDENT) & (spreads < _NEARLY_DEPENDENT)).any():
        raise InputError(
            "With your own functions it cannot be told whether some of these hypotheses imply the "
            "rest. Test fewer, such as each group's difference from the first."
        )


def _implied(estimands: Sequence[Estimand], nulls: Floats, correlation: Floats) -> Floats:
    """The combinations of the statistics that say nothing where the hypotheses hold, a column each.

    That is a matter of the statistics, and not of the design or the estimator. The rows are
    reweighted until the hypotheses all hold, and there the implied ones have no slope of their own.
    Where that cannot be told, it refuses. ``correlation`` is that of their estimates.
    """
    parts = [part for estimand in estimands for part in estimand.parts]
    is_compound, weights = len(parts) > nulls.size, estimands[0].scope.design.weights
    if nulls.size == 1 or not all(estimand.definition.has_derivative for estimand in estimands):
        if is_compound and nulls.size > 1:
            _refuse_if_possibly_implied(parts, correlation)
        return np.empty((nulls.size, 0))
    flat, vanish = _flat_combinations(estimands, nulls, weights)
    # Plain statistics of one domain, such as a model's coefficients, are tied always or never.
    is_plain = not is_compound and len({part.definition.domain for part in parts}) == 1
    found = None if vanish and is_plain else _flat_where_all_hold(estimands, nulls, weights)
    if found is None and not vanish:
        raise InputError(
            "Some of these statistics are functions of the others, and the hypotheses cannot be "
            "shown to agree. Leave those statistics out."
        )
    return flat if found is None else found


def _tested_directions(answers: Sequence[Answer], nulls: Floats, correlation: Floats) -> Floats:
    """Orthonormal combinations of the standardised statistics, without any that says nothing."""
    values = np.concatenate([answer.unscaled.value for answer in answers])
    errors = np.concatenate([answer.unscaled.se for answer in answers])
    needless = _implied([answer.estimand for answer in answers], nulls, correlation)
    axes = linalg.null_space(needless.T * errors) if needless.size else np.eye(errors.size)
    # The facts or the strata may fix a combination too, at its null value.
    flat, vanish = _flat_directions(axes.T @ correlation @ axes, (values - nulls) / errors @ axes)
    if not vanish:
        raise InputError(
            f"These {errors.size} statistics vary in only {axes.shape[1] - flat.shape[1]} "
            "directions, so they cannot be tested together. Leave out any that the others fix, or "
            "with few clusters test fewer."
        )
    return axes @ linalg.null_space(flat.T) if flat.size else axes


def wald_test(
    answers: Sequence[Answer],
    stated_null: float | None,
    correlation: Floats,
    denominator_df: Callable[[int], float],
    answer_to: Callable[[Definition], Answer],
) -> HypothesisTest:
    """Wald's F is the squared t of the statistics' most significant combination, over its degrees
    of freedom. A posterior's error is that which this combination's own interval implies."""
    nulls = np.array([answer.null(stated_null) for answer in answers])
    each = [gaps_and_errors(answer.unscaled, null, 0.95) for answer, null in zip(answers, nulls)]
    gaps, errors = np.array(each)[:, :, 0].T
    if not all(error > 0 and answer.unscaled.se > 0 for error, answer in zip(errors, answers)):
        raise InputError("A statistic has no sampling error here, so it cannot be tested.")
    if by_combination := len(answers) > 1 and answers[0].unscaled.draws is not None:
        gaps = np.concatenate([answer.unscaled.value for answer in answers]) - nulls[:, 0]
        errors = np.concatenate([answer.unscaled.se for answer in answers])
    axes = _tested_directions(answers, nulls[:, 0], correlation)
    along, tested, df = gaps / errors @ axes, axes.T @ correlation @ axes, axes.shape[1]
    if by_combination and along.any():
        factors = (axes @ np.linalg.solve(tested, along) / errors).tolist()
        combined = answer_to(Sum("", [answer.estimand.definition for answer in answers], factors))
        error = gaps_and_errors(combined.estimates, factors @ nulls, 0.95)[1]
        tested = tested * (error / combined.estimates.se) ** 2
    statistic = float(along @ np.linalg.solve(tested, along)) / df
    shown = (round(float(answer.scale(null)[0]), 12) + 0 for answer, null in zip(answers, nulls))
    hypothesis = " and ".join(f"{a.label} = {null:.6g}" for a, null in zip(answers, shown))
    notes = tuple(text for answer in answers for text in answer.texts()[0])
    in_units = errors[:, None] * axes
    evidence = Evidence(in_units @ along, in_units @ tested @ in_units.T, tuple(range(gaps.size)))
    return HypothesisTest(
        statistic, df, denominator_df(df), np.nan, hypothesis, "Wald's F", notes, evidence
    )


def finished(test: HypothesisTest, shared: Sequence[str], method: str) -> HypothesisTest:
    """The test with its p-value, and with the estimator's name and notes."""
    notes = [*test.notes, *shared]
    if test.denominator_df <= 0:
        note = Note("no_df_for_test")
        notes.append(note.text)
        warn_of([note])
        p_value = np.nan
    elif test.denominator_df == np.inf:
        p_value = float(special.chdtrc(test.df, test.statistic * test.df))
    else:
        p_value = float(special.fdtrc(test.df, test.denominator_df, test.statistic))
    # Rounding must not reject a value that is just on a limit, as tied draws can make it.
    p_value = 0.05 if abs(p_value - 0.05) < 1e-12 else p_value
    method, said = f"{test.method}, from {method}", tuple(dict.fromkeys(notes))
    return dataclasses.replace(test, p_value=p_value, method=method, notes=said)
