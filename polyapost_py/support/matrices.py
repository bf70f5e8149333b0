"""Matrices that are dense while they are small and sparse otherwise. ``@`` works on any mix.

Making a sparse array takes far longer than any arithmetic on a small dense one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .checks import Floats, Ints

Matrix: TypeAlias = Any
"""A NumPy array or a SciPy sparse array, with two axes."""

_SMALL = 2**16


def from_entries(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Matrix:
    """The matrix with these entries. Those that share a place are added up."""
    if shape[0] * shape[1] > max(_SMALL, 4 * values.size):
        return sparse.csr_array((values, (rows, columns)), shape=shape)
    sums = np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1])
    return np.asarray(sums, dtype=np.float64).reshape(shape)


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def by_group(values: Floats, group: Ints, count: int) -> Matrix:
    """A row for each group, with the values of its members. A negative group is none."""
    if group.min(initial=0) < 0:
        values = np.where(group >= 0, values, 0.0)
    if count == 1:
        return values[None]
    if count * values.size <= _SMALL:
        return np.where(group == np.arange(count)[:, None], values, 0.0)
    kind = np.int32 if values.size < 2**31 - 1 else np.int64  # Short indices take half the room.
    arrays = values, np.maximum(group, 0).astype(kind), np.arange(values.size + 1, dtype=kind)
    return sparse.csc_array(arrays, shape=(count, values.size))


def entries(matrix: Matrix) -> tuple[Floats, Ints, Ints]:
    """The values that are not 0, with their rows and columns."""
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return matrix[rows, columns], rows, columns
    listed = matrix.tocoo(copy=False)
    kept = slice(None) if listed.data.all() else listed.data != 0
    return listed.data[kept], listed.row[kept].astype(np.int64), listed.col[kept].astype(np.int64)


def stacked(parts: Sequence[Matrix]) -> Matrix:
    """One below another."""
    if len(parts) == 1:
        return parts[0]
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts)
    return sparse.csr_array(sparse.vstack([sparse.csr_array(part) for part in parts]))


def times_columns(matrix: Matrix, factors: Floats) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    if matrix.format == "csc":
        values = np.repeat(factors, np.diff(matrix.indptr)) * matrix.data
        return sparse.csc_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
    matrix = sparse.csr_array(matrix)
    values = factors.take(matrix.indices).astype(np.float64, copy=False)
    values *= matrix.data
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def summed_columns(matrix: Matrix, weights: Floats, group: Ints, count: int) -> Matrix:
    """The weighted sum of each group's columns. A negative group is none."""
    if isinstance(matrix, np.ndarray) and len(matrix) * count <= max(_SMALL, 2 * matrix.size):
        skip = int(group.min(initial=0) < 0)
        bins = group + 1 if skip else group
        sums = [np.bincount(bins, row * weights, count + skip)[skip:] for row in matrix]
        return np.array(sums).reshape(len(matrix), count)
    values, rows, columns = entries(matrix)
    if group.min(initial=0) < 0:
        kept = group[columns] >= 0
        values, rows, columns = values[kept], rows[kept], columns[kept]
    return from_entries(values * weights[columns], rows, group[columns], (matrix.shape[0], count))
