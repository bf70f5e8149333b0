"""Tests of hypotheses, from some estimates and their covariance."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..errors import InputError, SmallSampleWarning
from ..intervals.estimates import Estimates, critical_value
from ..support.checks import Floats, Ints
from ..support.notices import warn
from .answer import Answer

_DEPENDENT = 1e-10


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


def _tail_of_f(statistic: float, df: float, denominator_df: float) -> float:
    if denominator_df == np.inf:
        return float(special.chdtrc(df, statistic * df))
    return float(special.fdtrc(df, denominator_df, statistic)) if denominator_df > 0 else np.nan


@np.errstate(divide="ignore", invalid="ignore")
def errors_towards(estimates: Estimates, null: float, level: float) -> Floats:
    """The standard errors that the limits on the side of ``null`` imply.

    A test with these rejects just when the interval leaves ``null`` out, whatever its kind.
    """
    limit = np.where(estimates.value > null, estimates.lower, estimates.upper)
    return np.abs(estimates.value - limit) / critical_value(level, estimates.df)


@np.errstate(divide="ignore", invalid="ignore")
def p_values(estimates: Estimates, null: float, level: float) -> Floats:
    t = np.abs(estimates.value - null) / errors_towards(estimates, null, level)
    finite = np.isfinite(estimates.df)
    tails = np.where(finite, special.stdtr(np.where(finite, estimates.df, 1), -t), special.ndtr(-t))
    return np.where(estimates.varies, 2 * tails, np.nan)


def _wald(gaps: Floats, errors: Floats, correlation: Floats) -> tuple[float, int]:
    """Wald's F and its degrees of freedom. A statistic that others imply is not counted again."""
    if not (errors > 0).all():
        raise InputError("A statistic has no sampling error here, so it cannot be tested.")
    spreads, axes = np.linalg.eigh(correlation)
    along, kept = gaps / errors @ axes, spreads > _DEPENDENT * spreads.max()
    if np.abs(along[~kept]).max(initial=0) > 1e-4 * np.abs(along).max():
        raise InputError(
            f"These {gaps.size} statistics vary in only {kept.sum()} directions, so they cannot be "
            "tested together. Leave out any that the others fix, or with few clusters test fewer."
        )
    return float(np.mean(along[kept] ** 2 / spreads[kept])), int(kept.sum())


def _rao_scott(shares: Floats, covariance: Floats, row: Ints, column: Ints) -> tuple[float, float]:
    """Pearson's statistic with the second-order correction, as an F and its degrees of freedom.

    It is from the ``shares`` of the cells that are not empty, and the row and column of each.
    """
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
    return float(pearson / np.trace(effects)), float(
        np.trace(effects) ** 2 / np.sum(effects * effects.T)
    )


def wald_test(
    answers: Sequence[Answer], correlation: Floats, denominator_df: Callable[[int], float]
) -> HypothesisTest:
    gaps, errors = [], []
    for answer in answers:
        own, null = answer.unscaled, answer.scale.null
        gaps.append(own.value[0] - null)
        errors.append((own.se if own.draws is None else errors_towards(own, null, 0.95))[0])
    statistic, df = _wald(np.array(gaps), np.array(errors), correlation)
    nulls = (f"{a.label} = {float(a.scale(a.scale.null)):.6g}" for a in answers)
    notes = tuple(text for answer in answers for text in answer.texts()[0])
    return HypothesisTest(
        statistic, df, denominator_df(df), np.nan, " and ".join(nulls), "Wald's F", notes
    )


def independence_test(
    hypothesis: str, answers: Sequence[Answer], covariance: Floats, cells: Sequence[Any], df: float
) -> HypothesisTest:
    """From the shares of the sampled ``cells``, each a pair of levels."""
    row, column = (pd.factorize(pd.Series(levels, dtype=object))[0] for levels in zip(*cells))
    if not (row.any() and column.any()):
        raise InputError(f"{hypothesis} needs at least two sampled levels of each column.")
    shares = np.array([answer.estimates.value[0] for answer in answers])
    if shares.min() <= 0 or not covariance.any():
        raise InputError(f"{hypothesis} needs shares that are above 0, and have a sampling error.")
    statistic, numerator_df = _rao_scott(shares, covariance, row, column)
    notes = tuple(note.text for note in answers[0].notes if note.category is None)
    method = "Rao and Scott's F"
    return HypothesisTest(
        statistic, numerator_df, numerator_df * df, np.nan, hypothesis, method, notes
    )


def finished(test: HypothesisTest, shared: Sequence[str], method: str) -> HypothesisTest:
    """The test with its p-value, and with the estimator's name and notes."""
    notes = [*test.notes, *shared]
    if test.denominator_df <= 0:
        notes.append(
            "Too few clusters leave no degrees of freedom, so there is no p-value. Fit fewer "
            "terms, or state the degrees of freedom with df=."
        )
        warn(notes[-1], SmallSampleWarning)
    p_value = _tail_of_f(test.statistic, test.df, test.denominator_df)
    method, said = f"{test.method}, from {method}", tuple(dict.fromkeys(notes))
    return dataclasses.replace(test, p_value=p_value, method=method, notes=said)
