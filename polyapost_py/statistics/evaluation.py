"""The one loop that works statistics out on sets of weights, whatever their source."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..support.checks import Floats
from ..support.progress import Progress
from ..support.threads import cores, in_parallel
from .definition import Estimand, Evaluator
from .totals import WeightSets

_WORTH_A_THREAD = 20_000
"""Weights in a piece from which it takes longer than handing it to a thread."""


class Source(Protocol):
    """Sets of weights: replicates, posterior draws, synthetic populations or perturbations."""

    def apply(self, evaluate: Evaluator, threaded: bool = True, by_row: bool = True) -> Floats:
        """The results for all the sets, in order. The sets are the same at every call.

        Without ``by_row``, ``evaluate`` asks only for totals, which may be much quicker.
        """


def evaluate(source: Source, estimands: Sequence[Estimand]) -> list[Floats]:
    """Each statistic's values, of shape (set, group). The source is gone through once."""
    if not estimands:
        return []
    evaluators = [estimand.evaluator() for estimand in estimands]
    values = source.apply(
        lambda weights: np.hstack([evaluator(weights) for evaluator in evaluators]),
        threaded=all(estimand.definition.thread_safe for estimand in estimands),
        by_row=not all(estimand.from_totals for estimand in estimands),
    )
    firsts = itertools.accumulate((estimand.scope.count for estimand in estimands), initial=0)
    return [values[:, first:last] for first, last in itertools.pairwise(firsts)]


def in_order(job: Callable[[int], Floats], count: int, threaded: bool, label: str) -> list[Floats]:
    """The results of ``job(0)`` to ``job(count - 1)``, with a progress bar if that takes long."""
    results: list[Floats] = [np.empty(0)] * count

    def run(number: int) -> None:
        results[number] = job(number)
        progress.advance(1)

    with Progress(count, label) as progress:
        in_parallel(run, count, cores() if threaded else 1)
    return results


@dataclass
class Pieces:
    """A source that comes in ``count`` pieces, of about ``size`` weights each.

    With ``averaged``, each piece gives one result: the mean of those of its sets.
    """

    piece: Callable[[int], WeightSets]
    count: int
    size: int
    label: str
    averaged: bool = False

    def apply(self, evaluate: Evaluator, threaded: bool = True, by_row: bool = True) -> Floats:
        @np.errstate(invalid="ignore")
        def job(number: int) -> Floats:
            values = evaluate(self.piece(number))
            return values.mean(axis=0, keepdims=True) if self.averaged else values

        threaded = threaded and self.size > _WORTH_A_THREAD
        return np.concatenate(in_order(job, self.count, threaded, self.label))
