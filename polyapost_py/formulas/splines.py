"""Bases for a curve in one column. Each learns its knots or its scale once, into ``state``."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from ..errors import InputError
from ..support.checks import Floats
from .coding import require_room
from .values import numbers

State = dict[str, Any]


def _require_room(x: Any, df: Any, knots: Any, degree: Any) -> None:
    inner = 0 if knots is None else np.size(knots)
    require_room("a basis", int(max(df or 0, inner, degree or 0)), np.size(x))


def _on_known_rows(x: Any, work: Callable[[Floats], Any]) -> pd.Series | pd.DataFrame:
    x = numbers(x)
    known = x[np.isfinite(x)]
    found = work(known.to_numpy())
    found = getattr(found, "__wrapped__", found)  # Formulaic wraps its results.
    if isinstance(found, dict):
        columns = {k: np.asarray(column) for k, column in found.items()}
        return pd.DataFrame(columns, known.index).reindex(x.index)
    if np.ndim(found) == 1:
        return pd.Series(found, known.index).reindex(x.index)
    return pd.DataFrame(found, known.index, range(1, found.shape[1] + 1)).reindex(x.index)


def from_formulaic(name: str) -> Callable[..., Any]:
    """One of formulaic's functions that learn from the data."""

    def transform(state: State, x: Any, *arguments: Any, **options: Any) -> Any:
        from formulaic.transforms import TRANSFORMS

        function = TRANSFORMS[name]
        given = inspect.signature(function).bind_partial(x, *arguments, **options).arguments
        _require_room(x, *map(given.get, ("df", "knots", "degree")))
        return _on_known_rows(x, lambda known: function(known, *arguments, **options, _state=state))

    return transform


def poly(state: State, x: Any, *several: Any, degree: Any = None, raw: bool = False) -> Any:
    """Orthogonal polynomials, as in R. The degree and raw may be given without their names."""
    if degree is None:
        degree, raw = (*several, raw)[:2] if several else (1, raw)
        several = ()
    if several or np.ndim(degree):
        raise InputError("poly takes one column; write poly(x, 2) * poly(z, 2), or each product")
    if not raw and not state and np.unique(numbers(x).dropna()).size <= degree:
        raise InputError(f"a polynomial of degree {degree} needs more different values than that")
    found = from_formulaic("poly")(state, x, degree=int(degree), raw=bool(raw))
    return found.set_axis(range(found.shape[1]), axis=1) if raw else found


def _basis(x: Floats, inner: int | None, knots: Any, boundary: Any, degree: int) -> BSpline:
    """Inner knots that are not given lie at evenly spaced quantiles."""
    low, high = (x.min(), x.max()) if boundary is None else sorted(boundary)
    if knots is None:
        if inner is not None and inner < 0:
            raise InputError("df is too small for this spline")
        shares = np.linspace(0, 1, (inner or 0) + 2)[1:-1]
        knots = np.quantile(x[(low <= x) & (x <= high)], shares)
    knots = np.sort(np.ravel(knots)).astype(float)
    if not (low < high and ((low < knots) & (knots < high)).all()):
        raise InputError("a knot lies at or beyond an end of the values; use fewer, or give knots")
    knots = np.concatenate(([low] * (degree + 1), knots, [high] * (degree + 1)))
    return BSpline(knots, np.eye(knots.size - degree - 1), degree)


def bs(
    state: State,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    **options: Any,
) -> Any:
    """B-splines, as in R. With any of formulaic's own arguments, they are formulaic's."""
    if options:
        if intercept or Boundary_knots is not None:
            raise InputError(
                f"R's intercept and Boundary.knots cannot go with {', '.join(options)}; write "
                "formulaic's include_intercept, lower_bound and upper_bound instead"
            )
        return from_formulaic("bs")(state, x, df=df, knots=knots, degree=degree, **options)
    _require_room(x, df, knots, degree)
    degree, skipped = int(degree), 0 if intercept else 1

    def work(values: Floats) -> Floats:
        inner = None if df is None else int(df) - degree - 1 + skipped
        if "basis" not in state:
            state["basis"] = _basis(values, inner, knots, Boundary_knots, degree)
        return state["basis"](values)[:, skipped:]

    return _on_known_rows(x, work)


def ns(
    state: State,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Any:
    """Natural cubic splines: those with no curvature at the two ends, and straight beyond them."""
    _require_room(x, df, knots, 3)
    skipped = 0 if intercept else 1

    def work(values: Floats) -> Floats:
        inner = None if df is None else int(df) - 2 + skipped
        if "basis" not in state:
            state["basis"] = _basis(values, inner, knots, Boundary_knots, 3)
        basis, ends = state["basis"], state["basis"].t[[0, -1]]
        inside = np.clip(values, *ends)
        columns = basis(inside) + (values - inside)[:, None] * basis(inside, 1)
        without_curvature = np.linalg.qr(basis(ends, 2)[:, skipped:].T, mode="complete")[0][:, 2:]
        return columns[:, skipped:] @ without_curvature

    return _on_known_rows(x, work)
