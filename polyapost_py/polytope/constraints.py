"""Linear constraints on a probability vector as the caller stated them, each under a name."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, InputTypeError
from ..support import checks
from ..support.checks import Floats, Ints
from ..support.memory import require_memory


class Block(NamedTuple):
    """The constraints ``lower <= rows @ p <= upper``, with a name for each row."""

    rows: Any  # dense, or a SciPy sparse array
    lower: Floats
    upper: Floats
    names: Sequence[str]


@dataclass(frozen=True)
class Constraints:
    """Rows that involve several units, and limits on single ones.

    ``p >= 0`` and ``sum(p) == 1`` always hold besides. The owners index ``names``.
    """

    names: tuple[str, ...]
    rows: Floats
    lower: Floats
    upper: Floats
    row_owner: Ints
    unit: Ints
    low: Floats
    high: Floats
    unit_owner: Ints

    def only(self, owners: Sequence[int]) -> Constraints:
        """The constraints with these names."""
        r, u = np.isin(self.row_owner, owners), np.isin(self.unit_owner, owners)
        on_rows = self.rows[r], self.lower[r], self.upper[r], self.row_owner[r]
        on_units = self.unit[u], self.low[u], self.high[u], self.unit_owner[u]
        return Constraints(self.names, *on_rows, *on_units)

    def misses(self, p: Floats) -> Floats:
        """For each name, how far ``p`` is from meeting it, relative to its coefficients."""
        value, size = self.rows @ p, np.abs(self.rows).max(axis=1)
        spread = np.maximum(np.ptp(self.rows, axis=1), 1e-3 * size)
        scale = np.where(spread > 0, spread, 1)
        worst = np.zeros(len(self.names))
        by_row = np.maximum(self.lower - value, value - self.upper) / scale
        np.maximum.at(worst, self.row_owner, by_row)
        by_unit = np.maximum(self.low - p[self.unit], p[self.unit] - self.high)
        np.maximum.at(worst, self.unit_owner, by_unit)
        return worst


def gather(
    n: int, blocks: Iterable[Block | None], bounds: tuple[Floats, Floats] | None = None
) -> Constraints:
    """Join blocks. Rows with one coefficient become limits before any sparse row is made dense."""
    index: dict[str, int] = {}
    nothing, nobody = np.empty(0), np.empty(0, dtype=np.int64)
    wide: list[tuple[Any, ...]] = [(np.empty((0, n)), nothing, nothing, nobody)]
    single: list[tuple[Any, ...]] = [(nobody, nothing, nothing, nobody)]
    for rows, lower, upper, names in filter(None, blocks):
        owner = np.array([index.setdefault(name, len(index)) for name in names], dtype=np.int64)
        lone = np.asarray((rows != 0).sum(axis=1)).ravel() == 1
        if lone.any():
            ones = rows[np.flatnonzero(lone)]
            coefficient = np.asarray(ones.sum(axis=1)).ravel()
            ends = np.sort([lower[lone] / coefficient, upper[lone] / coefficient], axis=0)
            single.append((ones.nonzero()[1].astype(np.int64), ends[0], ends[1], owner[lone]))
            rest = np.flatnonzero(~lone)
            rows, lower, upper, owner = rows[rest], lower[rest], upper[rest], owner[rest]
        if not isinstance(rows, np.ndarray):
            cause = f"A set of {rows.shape[0]:,} rows on {n:,} units"
            require_memory(80 * rows.shape[0] * n, cause, "use fewer rows")
            rows = rows.toarray()
        wide.append((rows, lower, upper, owner))
    if bounds is not None:
        single.append((np.arange(n), *bounds, np.full(n, index.setdefault("bounds", len(index)))))
    parts: list[Any] = [np.concatenate(part) for part in (*zip(*wide), *zip(*single))]
    return Constraints(tuple(index), *parts)


def read_block(n: int, sense: str, **pair: Any) -> Block | None:
    """Check a matrix and its right-hand side, passed under the names that the caller knows."""
    (a_name, a), (b_name, b) = pair.items()
    if a is None and b is None:
        return None
    if a is None or b is None:
        absent, given = (a_name, b_name) if a is None else (b_name, a_name)
        raise InputError(f"{given} was given without {absent}; give both or neither.")
    if hasattr(a, "tocsr"):
        rows = _read_sparse(a, a_name, n)
    else:
        rows = checks.floats(a, a_name)
        rows = checks.matrix(rows, a_name, n) if rows.size else np.empty((0, n))
    side = checks.vector(b, b_name, rows.shape[0], f"row of {a_name}")
    lower = np.full(side.size, -np.inf) if sense == "<=" else side
    upper = np.full(side.size, np.inf) if sense == ">=" else side
    return Block(rows, lower, upper, [f"{a_name}[{i}]" for i in range(side.size)])


def _read_sparse(a: Any, name: str, n: int) -> Any:
    from scipy.sparse import csr_array

    rows = csr_array(a.reshape(1, -1) if a.ndim == 1 else a, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    if rows.shape[1] != n:
        raise InputError(f"{name} has {rows.shape[1]} columns; give {n}, one for each unit.")
    entries = rows.tocoo()
    for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        where = checks.position(name, (entries.row[k], entries.col[k]))
        raise InputError(f"{where} is missing or infinite; every entry must be finite.")
    return rows


def read_bounds(bounds: Any, n: int) -> tuple[Floats, Floats] | None:
    """Bounds as `scipy.optimize.linprog` takes them: one pair, or a pair for each unit."""
    if bounds is None:
        return None
    if hasattr(bounds, "lb"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    pairs = np.atleast_2d(checks.as_array(bounds, "bounds"))
    if pairs.shape not in ((1, 2), (n, 2)):
        raise InputError(f"bounds has shape {pairs.shape}; give one (low, high) pair, or {n}.")
    if pairs.dtype == object:
        pairs = np.where(np.equal(pairs, np.array(None)), [-math.inf, math.inf], pairs)
    try:
        ends = np.broadcast_to(pairs.astype(np.float64), (n, 2))
    except (TypeError, ValueError):
        raise InputTypeError("bounds must hold numbers, or None for no limit.") from None
    for i in np.argwhere(np.isnan(ends))[:1]:
        raise InputError(f"{checks.position('bounds', i)} is missing; use None for no limit.")
    for i in np.flatnonzero(ends[:, 0] > ends[:, 1])[:1]:
        raise InputError(f"bounds[{i}] is {ends[i].tolist()}; low cannot be above high.")
    return ends[:, 0].copy(), ends[:, 1].copy()
