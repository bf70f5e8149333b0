"""One Wald test from those of several imputed files: D1, of Li, Raghunathan and Rubin (1991)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..support.checks import Floats
from .hypotheses import HypothesisTest, correlation_of, evidence_of, finished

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


def _standardised(tests: Sequence[HypothesisTest]) -> Floats:
    """Each file's gaps, along axes on which the files' mean covariance is the identity.

    A statistic that the others imply adds no axis.
    """
    evidence = [own for own in map(evidence_of, tests) if own is not None]
    if len(evidence) < len(tests):
        raise InputError(
            "Only Wald's tests, as Estimator.test returns them, can be pooled; not tests of "
            "independence, nor tests that are pooled already. For independence, regress one column "
            "on the other and pool the tests of that term."
        )
    if len({own.places for own in evidence}) > 1:
        raise InputError(_FIXED_DIFFERENTLY)
    within = np.mean([own.covariance for own in evidence], axis=0)
    spreads, axes = np.linalg.eigh(correlation_of(within))
    kept = np.arange(spreads.size) >= spreads.size - tests[0].df
    if any(test.df != kept.sum() for test in tests) or spreads[~kept].sum() > _NEGLIGIBLE:
        raise InputError(_FIXED_DIFFERENTLY)
    gaps = np.array([own.gaps for own in evidence]) / np.sqrt(within.diagonal())
    return gaps @ axes[:, kept] / np.sqrt(spreads[kept])


def _large_sample_df(increase: float, hypotheses: int, between_df: int) -> float:
    if between_df > 4:
        return 4 + (between_df - 4) * (1 + (1 - 2 / between_df) / increase) ** 2
    return between_df * (1 + 1 / hypotheses) * (1 + 1 / increase) ** 2 / 2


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
    large = _large_sample_df(increase, hypotheses, between_df)
    if complete == math.inf:
        return large, []
    observed = complete * (complete + 1) / (complete + 3)
    reiter = _reiter_df(increase, between_df, observed)
    if reiter is None:
        return 1 / (1 / large + (1 + increase) / observed), [_FEW]
    return reiter, []


def pooled_test(
    tests: Sequence[HypothesisTest], complete_df: float | None, method: str
) -> HypothesisTest:
    """From each file's test of one hypothesis. ``method`` says what made them."""
    gaps = _standardised(tests)
    files, hypotheses = gaps.shape
    increase = (1 + 1 / files) * float(np.var(gaps - gaps[0], axis=0, ddof=1).mean())
    statistic = float(np.mean(gaps.mean(axis=0) ** 2)) / (1 + increase)
    if complete_df is None:
        complete_df = min(test.denominator_df for test in tests)
    df, remarks = _denominator_df(increase, hypotheses, files, complete_df)
    notes = tuple(note for test in tests for note in test.notes)
    pooled = HypothesisTest(statistic, hypotheses, df, math.nan, tests[0].hypothesis, "D1", notes)
    return finished(pooled, remarks, method)
