"""Effective sample size, R-hat and Monte Carlo error, for arrays of (chain, draw, ...).

The definitions are ArviZ's defaults. A quantity that is constant up to rounding has a full sample
size and an R-hat of 1.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import fft, special

from ..support.checks import Floats


def _by_column(measure: Callable[[Floats], Floats], draws: Floats, constant: float) -> Floats:
    """Apply ``measure`` to stacks of (column, chain, draw), small enough to stay in cache."""
    chains, length = draws.shape[:2]
    columns = draws.reshape(chains, length, -1)
    out = np.full(columns.shape[2], np.nan)
    step = max(1, 2**16 // (chains * length))
    for first in range(0, out.size if length >= 4 else 0, step):
        stack = np.ascontiguousarray(columns[:, :, first : first + step].transpose(2, 0, 1))
        size = np.abs(stack).max(axis=(1, 2))
        finite = np.isfinite(size)
        varies = finite.copy()
        varies[finite] = np.ptp(stack[finite], axis=(1, 2)) > 1e-11 * size[finite]
        part = out[first : first + step]
        part[finite] = constant
        if varies.any():
            with np.errstate(divide="ignore", invalid="ignore"):
                part[varies] = measure(stack[varies])
    return out.reshape(draws.shape[2:])


def _split(stack: Floats) -> Floats:
    half = stack.shape[2] // 2
    return np.concatenate((stack[:, :, :half], stack[:, :, -half:]), axis=1)


@functools.lru_cache(maxsize=1)
def _scores_of_half_ranks(n: int) -> Floats:
    return special.ndtri((np.arange(2 * n - 1) / 2 + 5 / 8) / (n + 1 / 4))


def _normal_scores(stack: Floats) -> Floats:
    """Each draw's rank among all of its column's, ties averaged, on the normal scale."""
    flat = stack.reshape(len(stack), -1)
    n = flat.shape[1]
    scores, table = np.empty_like(flat), _scores_of_half_ranks(n)
    for values, order, column in zip(flat, np.argsort(flat, axis=1), scores):
        ordered = values.take(order)
        edges = np.flatnonzero(np.concatenate(([True], ordered[1:] != ordered[:-1], [True])))
        of_ties = table.take(edges[:-1] + edges[1:] - 1)
        column[order] = of_ties if of_ties.size == n else of_ties.repeat(np.diff(edges))
    return scores.reshape(stack.shape)


def autocovariance(stack: Floats) -> Floats:
    """The autocovariance at every lag along the last axis, averaged over the chains before it."""
    n = stack.shape[-1]
    padded = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(stack - stack.mean(axis=-1, keepdims=True), padded)
    power = np.mean(spectrum.real**2 + spectrum.imag**2, axis=-2)
    return fft.irfft(power, padded)[..., :n] / n


def _effective_size(stack: Floats) -> Floats:
    """Geyer's initial monotone sequence, on autocorrelations pooled over the chains."""
    _, chains, n = stack.shape
    stack = stack / np.abs(stack).max(axis=(1, 2), keepdims=True)  # Tiny values would underflow.
    covariance = autocovariance(stack)
    within = covariance[:, :1] * n / (n - 1)
    pooled = covariance[:, :1] + stack.mean(axis=2).var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (within - covariance) / pooled
    rho[:, 0] = 1
    count = max((n - 1) // 2, 1)
    even = rho[:, : 2 * count : 2]
    pairs = even + rho[:, 1 : 2 * count : 2]
    ended = pairs <= 0
    ended[:, -1] = True
    end = ended.argmax(axis=1)
    kept = np.where(np.arange(count) < end[:, None], np.minimum.accumulate(pairs, axis=1), 0)
    time = 2 * kept.sum(axis=1) - 1 + np.maximum(even[np.arange(len(even)), end], 0)
    return chains * n / np.maximum(time, 1 / math.log10(chains * n))


def _scale_reduction(stack: Floats) -> Floats:
    n = stack.shape[2]
    within = stack.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(stack.mean(axis=2).var(axis=1, ddof=1) / within + (n - 1) / n)


def ess(draws: Floats) -> Floats:
    """The bulk effective sample size: rank-normalised, on split chains."""
    total = draws.shape[0] * draws.shape[1]
    return _by_column(lambda stack: _effective_size(_normal_scores(_split(stack))), draws, total)


def ess_of_mean(draws: Floats) -> Floats:
    """The number of independent draws that would estimate the mean as well."""
    total = draws.shape[0] * draws.shape[1]
    return _by_column(lambda stack: _effective_size(_split(stack)), draws, total)


def mcse(draws: Floats) -> Floats:
    """The Monte Carlo standard error of the mean."""

    def measure(stack: Floats) -> Floats:
        return stack.std(axis=(1, 2), ddof=1) / np.sqrt(_effective_size(_split(stack)))

    return _by_column(measure, draws, 0)


def rhat(draws: Floats) -> Floats:
    """The larger of the rank-normalised split R-hats for the centre and for the spread."""

    def measure(stack: Floats) -> Floats:
        halves = _split(stack)
        ordered = np.sort(halves.reshape(len(halves), -1))  # Several times quicker than np.median.
        middle = ordered.shape[1] // 2
        median = (ordered[:, middle - 1] + ordered[:, middle]) / 2
        folded = np.abs(halves - median[:, None, None])
        return np.fmax(*(_scale_reduction(_normal_scores(part)) for part in (halves, folded)))

    return _by_column(measure, draws, 1)
