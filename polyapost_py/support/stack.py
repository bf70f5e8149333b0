"""A matrix with a column for each row of a large sample, held as the parts that it was made of."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from .checks import Floats
from .matrices import Matrix, dense, stacked, times_columns

_WORTH_SHARING = 2**18
"""Sparse entries from which a copy costs more, in memory, than it saves in time."""


def _joined(matrices: list[Matrix]) -> Iterator[Matrix]:
    """The same rows in fewer parts, since each part costs a call. Large sparse ones stay apart."""
    run: list[Matrix] = []
    entries = 0
    for matrix in matrices:
        size = 0 if isinstance(matrix, np.ndarray) else matrix.nnz
        if run and entries + size > _WORTH_SHARING:
            yield stacked(run)
            run, entries = [], 0
        run.append(matrix)
        entries += size
    yield stacked(run)


class Stack:
    """Matrices or stacks of the same width, one below another.

    Large sparse parts are shared with whoever made them, and a part's columns are scaled only while
    it is in use. So many scaled versions of one matrix take no more room than the one.
    """

    def __init__(self, *parts: Matrix | Stack) -> None:
        self._parts: list[tuple[Matrix, Floats | None]] = []
        """Each matrix, and any factors that its columns have yet to be multiplied by."""
        for are_stacks, run in itertools.groupby(parts, lambda part: isinstance(part, Stack)):
            if are_stacks:
                self._parts += [part for stack in run for part in stack._parts]
            else:
                self._parts += [(matrix, None) for matrix in _joined(list(run))]
        self.height: int = sum(matrix.shape[0] for matrix, _ in self._parts)

    def __iter__(self) -> Iterator[tuple[slice, Matrix]]:
        """Each part, after the rows of the whole that it takes up."""
        ends = itertools.accumulate(matrix.shape[0] for matrix, _ in self._parts)
        for end, (matrix, factors) in zip(ends, self._parts):
            part = matrix if factors is None else times_columns(matrix, factors)
            yield slice(end - matrix.shape[0], end), part

    def times_columns(self, factors: Floats) -> Stack:
        scaled = Stack(self)
        scaled._parts = [
            (matrix, factors if earlier is None else earlier * factors)
            for matrix, earlier in self._parts
        ]
        return scaled

    def each(self, work: Callable[[Matrix], Matrix]) -> Matrix:
        """The result of ``work`` on the whole. It must treat each row by itself."""
        return stacked([work(part) for _, part in self])

    def __matmul__(self, other: Matrix) -> Floats:
        return np.concatenate([dense(part @ other) for _, part in self])

    def combined(self, coefficients: Floats) -> Floats:
        """``coefficients @ self``: sums of the rows."""
        return np.asarray(sum(coefficients[..., rows] @ part for rows, part in self))
