"""What weighting steps do to an estimate, to first order.

A step multiplies each weight by a factor that depends on a few totals of the weights before it,
such as a class's response rate. So a row has its own effect on an estimate, and a further one
through those totals.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..support.checks import Floats
from ..support.lazy import cached_property
from ..support.matrices import Matrix, times_columns
from ..support.memory import require_memory
from ..support.stack import Stack


class Adjustment(NamedTuple):
    """Let each weight before the step grow by a small share d. Then those after it change by

    ``after * d + mixing(sources @ d + error_shifts @ errors) @ responses``.
    """

    after: Floats
    sources: Stack
    """Of shape (total, row): what each row adds to the totals that decide the factors."""
    responses: Stack
    """Of shape (total, row)."""
    mixing: Callable[[Floats], Floats] = np.asarray
    """A symmetric linear map, along the last axis. The default changes nothing."""
    error_shifts: Floats | None = None
    """Of shape (total, error), for the independent errors behind any estimated facts."""


def _per(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom != 0)


class Adjustments:
    """Several steps in turn, as one."""

    def __init__(self, steps: Sequence[Adjustment]) -> None:
        self._steps = steps
        self._firsts = [0, *itertools.accumulate(step.sources.height for step in steps)]
        self.width: int = self._firsts[-1]
        self.error_shifts: Floats = np.zeros((self.width, 0))
        """Of shape (total, error)."""
        for step, first, last in zip(steps, self._firsts, self._firsts[1:]):
            if step.error_shifts is not None and step.error_shifts.size:
                placed = np.pad(step.error_shifts, ((first, self.width - last), (0, 0)))
                self.error_shifts = np.hstack((self.error_shifts, placed))
        self.errors: int = self.error_shifts.shape[1]

    @cached_property
    def sources(self) -> Stack:
        """Of shape (total, row): each row's own part in the totals of every step."""
        return Stack(*(step.sources for step in self._steps))

    @cached_property
    def _on_earlier(self) -> list[Floats]:
        """For each step, how its sources move with those of the steps before it."""
        found: list[Floats] = [np.zeros((step.sources.height, 0)) for step in self._steps[:1]]
        for step in self._steps[1:]:
            ones = np.ones(step.after.size)
            found.append(np.vstack([self._loadings(part, ones, found) for _, part in step.sources]))
        return found

    def _loadings(self, values: Matrix, weights: Floats, on_earlier: list[Floats]) -> Floats:
        width = self._firsts[len(on_earlier)]
        cause = f"Adjusting {values.shape[0]:,} groups for {width:,} facts, levels and classes"
        require_memory(48 * values.shape[0] * width, cause, "ask for fewer groups at a time")
        loadings = np.zeros((values.shape[0], width))
        for k in reversed(range(len(on_earlier))):
            step, first = self._steps[k], self._firsts[k]
            scaled = values
            if weights is not step.after:
                scaled = times_columns(values, _per(weights, step.after))
            of_step = step.mixing((step.responses @ scaled.T).T)
            loadings[:, first : self._firsts[k + 1]] += of_step
            loadings[:, :first] += of_step @ on_earlier[k]
        return loadings

    def loadings(self, influences: Matrix, weights: Floats) -> Floats:
        """Pull influences on the final ``weights`` back: how each estimate moves with `sources`."""
        return self._loadings(influences, weights, self._on_earlier)

    def changes(self, relative: Floats, errors: Floats) -> Floats:
        """Push relative changes in the design's weights forward, to those in the final weights.

        Both are of shape (set, row), and ``errors`` is of shape (set, error).
        """
        shifts = errors @ self.error_shifts.T
        for step, first, last in zip(self._steps, self._firsts, self._firsts[1:]):
            response = step.mixing((step.sources @ relative.T).T + shifts[:, first:last])
            relative = relative + _per(step.responses.combined(response), step.after)
        return relative
