"""Read and write replicate weights, which stand in for the design that a public file hides."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError, InputTypeError
from ..support import checks
from ..support.checks import Floats
from ..support.memory import require_memory
from ..support.notes import Note, warn_of
from ..support.threads import cores, in_parallel
from .columns import Columns
from .design import Design, ReplicateWeights
from .frames import Table
from .labels import R_NA
from .reading import refuse_gaps

_METHODS = "brr", "fay", "sdr", "jk1", "jk2", "jkn", "bootstrap", "other"

_R_NAMES = {"successive-difference": "sdr", "acs": "sdr"}

_MOST_DRIFT = 1.5
"""On average, replicates add up to about what the weights do. Beyond this factor they are not
weights of the same kind."""

_OUTLIER_RATIO = 10
"""No one replicate's sum should be this far from the others'."""


class Replicates:
    """Replicate weights, and how they make a variance: R's ``svrepdesign``.

    Parameters
    ----------
    columns : sequence of column names, DataFrame, prefix or pattern
        A column for each replicate. The prefix "PWGTP" means PWGTP1, PWGTP2 and so on, in that
        order, and not PWGTP0. Text that is no such prefix is a regular expression, which as in R
        takes the columns in the frame's order. A frame may be from Polars or Arrow.
    method : {"brr", "fay", "sdr", "jk1", "jk2", "jkn", "bootstrap", "other"}
        Balanced repeated replication, Fay's version of it, successive differences, three kinds of
        jackknife, or the bootstrap. The survey's own documentation says which it used. Case
        does not matter.
    rho : float, optional
        For "fay", the factor on the half that a replicate plays down.
    scale : float, optional
        In place of the method's own; "other" needs it.
    rscales : array_like, optional
        A further factor for each replicate. "jkn" needs them: (n - 1)/n, for a replicate that
        drops one of a stratum's n clusters.
    mse : bool
        Measure the replicates from the full sample's estimate, and not from their own mean.
    df : float, optional
        The degrees of freedom. The default is one less than the rank of the columns, as in R.
    combined_weights : bool
        False if the columns are factors to multiply the weights by, and not whole weights.

    Notes
    -----
    The variance is ``scale * sum(rscales * (replicate's estimate - centre) ** 2)``. With R
    replicates the scale is 1/R for "brr", 1/(R (1 - rho)^2) for "fay", 4/R for "sdr", (R - 1)/R for
    "jk1", 1 for "jk2" and "jkn", and 1/(R - 1) for "bootstrap".

    See Also
    --------
    Sample, PolyaPosterior.replicate_weights

    Examples
    --------
    >>> import polyapost_py as pp
    >>> pp.Replicates([f"PWGTP{r}" for r in range(1, 81)], "sdr", mse=True)
    Replicates(80 columns, 'sdr')
    """

    def __init__(
        self,
        columns: Iterable[Hashable] | str | re.Pattern[str] | pd.DataFrame,
        method: str,
        *,
        rho: float | None = None,
        scale: float | None = None,
        rscales: ArrayLike | None = None,
        mse: bool = False,
        df: float | None = None,
        combined_weights: bool = True,
    ) -> None:
        self._table: Table | None = None
        self._pattern: str | re.Pattern[str] | None = None
        self._names: list[Hashable] = []
        if isinstance(columns, (str, re.Pattern)):
            self._pattern = columns
        elif hasattr(columns, "columns") or hasattr(columns, "collect_schema"):
            self._table = Table(columns, "columns")
            self._names = list(self._table.names)
        elif isinstance(columns, Iterable) and getattr(columns, "ndim", 1) == 1:
            self._names = list(columns)
        else:
            raise InputTypeError(
                "columns must be a DataFrame, a list of names, a prefix or a pattern."
            )
        name = method.lower() if isinstance(method, str) else method
        self._method = checks.choice(_R_NAMES.get(str(name), name), "method", _METHODS)
        if self._method == "jkn" and rscales is None:
            raise InputError('method="jkn" needs rscales: (n - 1)/n for each replicate\'s stratum.')
        self._rscales = np.ones(1) if rscales is None else checks.weights(rscales, "rscales")
        self._mse = checks.flag(mse, "mse")
        self._combined = checks.flag(combined_weights, "combined_weights")
        self._df = df if df in (None, math.inf) else float(checks.positive(df, "df", 1)[0])
        self._rho = fay_factor(self._method, rho)
        self._scale = None if scale is None else float(checks.positive(scale, "scale", 1)[0])
        if self._method == "other" and scale is None:
            raise InputError('method="other" needs scale.')
        if self._pattern is None:
            self._coefficients(self._names)

    def __repr__(self) -> str:
        columns = f"{len(self._names)} columns" if self._pattern is None else repr(self._pattern)
        return f"Replicates({columns}, {self._method!r})"

    def _coefficients(self, names: list[Hashable]) -> Floats:
        count = len(names)
        if count < 2 or len(set(names)) < count:
            raise InputError("columns must name at least two replicates, and each only once.")
        if self._rscales.size not in (1, count):
            raise InputError(
                f"rscales has {self._rscales.size} entries; give {count}, or one for all."
            )
        scales = {"sdr": 4 / count, "jk1": (count - 1) / count, "bootstrap": 1 / (count - 1)}
        scales["brr"] = scales["fay"] = 1 / (count * (1 - self._rho) ** 2)
        return (self._scale or scales.get(self._method, 1)) * np.resize(self._rscales, count)


def _numbered(prefix: str, names: list[str], weights_name: Any) -> list[str]:
    """The names that are a prefix and a number from 1, in the order of the numbers."""
    found: dict[int, str] = {}
    for name in names:
        if match := re.fullmatch(rf"{re.escape(prefix)}_?(\d+)", name.strip()):
            if (number := int(match[1])) in found:
                raise InputError(
                    f"Both {found[number]!r} and {name!r} are replicate {number}; list the columns."
                )
            found[number] = name
    if (zero := found.pop(0, None)) not in (None, weights_name):
        warn_of([Note("replicate_zero", zero=repr(zero))])
    if absent := set(range(1, len(found) + 1)) - set(found):
        warn_of([Note("replicate_absent", prefix=repr(prefix), number=min(absent))])
    return [found[number] for number in sorted(found)]


def _matching(pattern: str | re.Pattern[str], names: pd.Index, weights_name: Any) -> list[Any]:
    """The columns that a prefix names; or failing those, that a pattern is found in."""
    texts = [name for name in names if isinstance(name, str)]
    found = _numbered(pattern, texts, weights_name) if isinstance(pattern, str) else []
    try:
        found = found or [name for name in texts if re.search(pattern, name)]
    except re.error as error:
        raise InputError(f"{pattern!r} is neither a prefix nor a pattern: {error}.") from None
    if len(found) < 2:
        raise InputError(
            f"{pattern!r} matches {len(found)} of the columns; replicates need two or more."
        )
    return found


def fay_factor(method: str, rho: Any) -> float:
    """``rho`` for Fay's method, and 0 for the others."""
    if (method == "fay") == (rho is None):
        raise InputError('rho goes with method="fay", which needs it; it is often 0.3 or 0.5.')
    rho = checks.scalar(rho or 0, "rho")
    if not 0 <= rho < 1:
        raise InputError(f"rho is {rho:g}; it must be at least 0 and below 1.")
    return rho


def _column(source: Columns, name: Hashable, weights: Floats) -> tuple[Floats, float]:
    """A replicate and its sum. It is the frame's own where that is possible, integers included."""
    series = source.series(name)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        values = np.ascontiguousarray(series.to_numpy())
        if values.dtype == np.float64:
            total = np.einsum("j->", values)  # It comes nearer than sum to the memory's speed.
        else:
            total = values.sum(dtype=np.int64 if values.dtype.kind in "iu" else np.float64)
        if 0 < total < np.inf and (values.dtype.kind == "f" or values.min() > R_NA):
            return values, float(total)
    values = source.numbers(name)
    refuse_gaps(np.isnan(values) & (weights > 0), f"Column {name!r}")
    values = np.nan_to_num(values)
    return values, float(values.sum())


def _require_whole_weights(columns: Sequence[Floats], drift: float, weights: Floats) -> None:
    """Whole replicates add up to about what the weights do, and rise and fall with them."""
    remedy = "If they are factors, pass combined_weights=False"
    if not 1 / _MOST_DRIFT < drift < _MOST_DRIFT:
        raise InputError(
            f"The replicates add up to {drift:.3g} times what the weights do. {remedy}; if the "
            "weights were rescaled, rescale these too."
        )
    some = slice(None, None, max(weights.size // 5000, 1))
    centred = weights[some] - weights[some].mean()
    if 1 / _MOST_DRIFT < weights.mean() < _MOST_DRIFT and centred.std() > 0.01:
        means = np.mean([column[some] for column in columns], axis=0)
        slope, error = means @ centred / (centred @ centred), means.std() / np.linalg.norm(centred)
        if slope + 3 * error < 0.5:
            raise InputError(f"The replicates do not rise and fall with the weights. {remedy}.")


def _check_outliers(
    names: Sequence[Hashable], columns: Sequence[Floats], totals: Floats, weights: Floats
) -> None:
    """A pattern can catch a flag or a count along with the replicates."""
    drifts = totals / np.median(totals)
    for k in np.flatnonzero(~((drifts > 1 / _MOST_DRIFT) & (drifts < _MOST_DRIFT))).tolist():
        if np.ptp(columns[k]) == 0 < np.ptp(weights):
            raise InputError(
                f"The replicate {names[k]!r} is {columns[k][0]:g} in every row, so it is no "
                "weight; leave it out."
            )
        if not 1 / _OUTLIER_RATIO < drifts[k] < _OUTLIER_RATIO:
            warn_of([Note("replicate_stray", name=repr(names[k]), ratio=drifts[k])])


def read_replicates(
    columns: Columns, replicates: Replicates, weights: Floats, weights_name: Any
) -> ReplicateWeights:
    if not isinstance(replicates, Replicates):
        raise InputTypeError("replicates must be a pp.Replicates(columns, method).")
    table, names = replicates._table, replicates._names
    weights_name = weights_name if isinstance(weights_name, Hashable) else None
    if replicates._pattern is not None:
        names = _matching(replicates._pattern, columns.table.names, weights_name)
    if weights_name in names:
        raise InputError(f"The replicates include {weights_name!r}, the weights; leave it out.")
    if table is not None:
        aligned = table.index.equals(columns.index) or not table.has_index
        if not aligned or len(table.index) != weights.size:
            raise InputError("The replicates' DataFrame has another index than data; align it.")
    source = columns if table is None else Columns(table)
    coefficients = replicates._coefficients(names)
    source.table.read(names)
    read: list[Any] = [source.series(name) for name in names]

    def check(k: int) -> None:
        read[k] = _column(source, names[k], weights)

    in_parallel(check, len(names), cores() if weights.size > 50_000 else 1)
    found, totals = zip(*read)
    _check_outliers(names, found, np.array(totals), weights)
    if not replicates._combined:
        if not 1 / _MOST_DRIFT < np.mean(totals) / weights.size < _MOST_DRIFT:
            raise InputError(
                f"The replicates average {np.mean(totals) / weights.size:.3g}, so they are not "
                "factors; leave combined_weights out."
            )
        found = tuple(column * weights for column in found)
    else:
        _require_whole_weights(found, float(np.mean(totals)) / weights.sum(), weights)
    if replicates._method in ("brr", "fay", "jk1"):
        for k in (0, -1):
            if np.array_equal(found[k], weights):
                raise InputError(f"The replicate {names[k]!r} is just the weights; leave it out.")
    random = replicates._method == "bootstrap"
    return ReplicateWeights(found, coefficients, replicates._mse, replicates._df, random)


def replicate_table(design: Design, index: pd.Index, prefix: str) -> pd.DataFrame:
    """A column for each replicate, after any weighting steps."""
    replicates = design.replicates
    if replicates is None:
        raise InputError("This sample has no replicate weights; make some with with_replicates.")
    columns = design.final_replicates
    count, further = len(columns), len(columns) - len(replicates.columns)
    require_memory(8 * count * index.size, f"A table of {count:,} replicates", "make fewer")
    values = np.empty((count, index.size))
    for r, row in enumerate(values):
        row[:] = columns[r]
    coefficients, mse = replicates.coefficients, replicates.about_estimate
    if design.weighting is not None:
        warn_of(columns.notes)
        if values.min() < 0 <= min(column.min() for column in replicates.columns):
            warn_of([Note("negative_replicates")])
    if further:
        coefficients = np.append(coefficients, np.full(further, columns.error_coefficient))
        if not mse:
            warn_of([Note("export_needs_mse", further=further)])
    names = [f"{prefix}{r + 1}" for r in range(count)]
    table = pd.DataFrame(values.T, index, names, copy=False)
    scale = float(replicates.coefficients.max())
    rscales = (coefficients / scale).tolist()
    table.attrs = {"scale": scale, "rscales": rscales, "mse": mse or bool(further)}
    return table


def weighted_frame(data: pd.DataFrame, design: Design, weight: str, prefix: str) -> pd.DataFrame:
    added = pd.DataFrame({weight: design.weights}, data.index)
    attrs: dict[str, Any] = {}
    if design.replicates is not None:
        replicates = replicate_table(design, data.index, prefix)
        added, attrs = pd.concat([added, replicates], axis=1), replicates.attrs
        attrs["df"] = float(design.replicates.degrees_of_freedom(np.flatnonzero(design.counted)))
    elif design.weighting is not None:
        warn_of([Note("export_without_replicates")])
    taken = [name for name in data.columns if name == weight or name in added.columns]
    if taken or not added.columns.is_unique:
        raise InputError(
            f"There is a column {(taken or [weight])[0]!r} already; choose other names with "
            "weight= and prefix=."
        )
    frame = pd.concat([data, added], axis=1)
    frame.attrs = attrs
    return frame
