"""What a formula may call, besides NumPy as ``np`` and the methods of a pandas Series."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from . import factors, splines
from .values import (
    as_rows,
    as_text,
    is_factor,
    is_logical,
    is_text,
    level_text,
    logical,
    numbers,
    stands_for_numbers,
)


def _of_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: function(numbers(x))


def _in_order(x: Any) -> Any:
    """For a function that ranks values. R ranks text by the alphabet, and levels by their order."""
    if is_factor(x) and not stands_for_numbers(x):
        raise InputError(
            "it ranks text or categories; for numbers write as.numeric(as.character(x))"
        )
    return numbers(x)


def _summary(function: Callable[..., Any]) -> Callable[..., Any]:
    """Missing values are always left out, as with ``na.rm = TRUE``; and so are infinite ones."""

    def summary(x: Any, *, na_rm: bool = True) -> Any:
        values = np.ravel(_in_order(x) if function in (np.min, np.max, np.median) else numbers(x))
        return function(values[np.isfinite(values)])

    return summary


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = True) -> Any:
    return np.nanquantile(_in_order(x), probs).tolist()


def _combine(*values: Any) -> list[Any]:
    return [entry for part in values for entry in (part if isinstance(part, list) else [part])]


def _sequence(
    from_: float = 1, to: float | None = None, by: float | None = None, length_out: Any = None
) -> Any:
    if length_out is not None:
        if by is not None and to is not None:
            raise InputError("seq takes by or length.out, not both")
        count = factors.few_items(math.ceil(length_out))
        if to is None:
            return (from_ + (1 if by is None else by) * np.arange(count)).tolist()
        return np.linspace(from_, to, count).tolist()
    if to is None:
        if by is not None:
            raise InputError("seq needs to or length.out, beside by")
        from_, to = 1, from_
    by = (1 if from_ <= to else -1) if by is None else by
    if by == 0 or not 0 <= (steps := (to - from_) / by) <= 10_000:
        raise InputError("by must lead from the first number to the second, in a few steps")
    found = from_ + by * np.arange(int(steps + 1e-10) + 1)
    return np.clip(found, min(from_, to), max(from_, to)).tolist()  # Rounding could pass the end.


def _round(x: Any, digits: int = 0) -> Any:
    """As in R: the nearer of the two candidates as doubles, and of two as near the even one."""
    x, scale = numbers(x), 10.0 ** int(digits)
    below = np.floor(x * scale)
    down, up = below / scale, np.ceil(x * scale) / scale
    goes_down = (x - down < up - x) | ((x - down == up - x) & (below % 2 == 0))
    found = np.where(np.abs(x * scale) >= 1e15, x, np.where(goes_down, down, up))[()]
    return x.mask(x.notna(), found) if isinstance(x, (pd.Series, pd.DataFrame)) else found


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = logical(test)
    if not isinstance(test, pd.Series):
        return yes if test else no
    chosen = test.fillna(False).to_numpy(bool)
    if any(is_factor(side) and not is_text(side) for side in (yes, no)):
        raise InputError(
            "R's ifelse would turn a factor's levels into their places; put the factor inside "
            "as.character or as.numeric"
        )
    if any(is_text(side) or isinstance(side, str) for side in (yes, no)):
        values = np.where(chosen, *(np.asarray(side, dtype=object) for side in (yes, no)))
        return _as_text(pd.Series(values, test.index).mask(test.isna()))
    found = pd.Series(np.where(chosen, numbers(yes), numbers(no)), test.index).mask(test.isna())
    return found.astype("boolean") if is_logical(yes) and is_logical(no) else found


def _as_numeric(x: Any) -> Any:
    """As in R, a factor gives its levels' places, counting from 1. Text is read as numbers."""
    if is_factor(x) and not (is_text(x) or stands_for_numbers(x)):
        return (x.cat.codes + 1.0).mask(x.isna())
    try:
        return numbers(x)
    except InputError as error:
        raise InputError(f"{error}; for the levels' places write as.numeric(factor(x))") from None


def _as_text(x: pd.Series) -> pd.Series:
    """Its levels are then in the order of the alphabet, so "10" comes before "5"."""
    if not isinstance(x, pd.Series):
        raise InputError("text needs one value for each row")
    return as_text(x.astype(object).map(level_text, na_action="ignore"))


def _rowwise(function: Callable[..., Any], skipping_gaps: Callable[..., Any]) -> Callable[..., Any]:
    def rowwise(*values: Any, na_rm: bool = False) -> Any:
        return functools.reduce(skipping_gaps if na_rm else function, map(_in_order, values))

    return rowwise


_IN_NUMPY = "sqrt", "exp", "exp2", "log2", "log10", "log1p", "sin", "cos", "abs", "sign", "floor"

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_numbers(getattr(np, name)) for name in _IN_NUMPY},
    **{name: _summary(getattr(np, name)) for name in ("mean", "median", "min", "max", "sum")},
    "var": _summary(functools.partial(np.var, ddof=1)),
    "sd": _summary(functools.partial(np.std, ddof=1)),
    "exp10": _of_numbers(lambda x: 10.0**x),
    "trunc": _of_numbers(np.trunc),
    "ceiling": _of_numbers(np.ceil),
    "asinh": _of_numbers(np.arcsinh),
    "offset": _of_numbers(lambda x: x),
    "I": lambda x: x,
    "c": _combine,
    "seq": _sequence,
    "log": lambda x, base=math.e: np.log(numbers(x)) / np.log(base),
    "round": _round,
    "pmin": _rowwise(np.minimum, np.fmin),
    "pmax": _rowwise(np.maximum, np.fmax),
    "quantile": _quantile,
    "ifelse": _ifelse,
    "is.na": lambda x: as_rows(x.isna(), x.index),
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "as.logical": logical,
    "as.character": _as_text,
    "relevel": factors.relevel,
    "C": factors.coded,
}

LEARNING: dict[str, Callable[..., Any]] = {
    **{
        name: splines.from_formulaic(name)
        for name in ("cr", "cs", "cc", "scale", "center", "standardize")
    },
    "poly": splines.poly,
    "bs": splines.bs,
    "ns": splines.ns,
    "cut": factors.cut,
    "factor": factors.factor,
    "as.factor": factors.as_factor,
}
"""These learn from the data, and take the dict in which they keep that as their first argument."""

MISSING = "NA", "NA_real_", "NA_integer_", "NA_character_"

CONSTANTS = {
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    **dict.fromkeys(["NULL", "None"], None),
    **dict.fromkeys(MISSING, np.nan),
    "Inf": np.inf,
    "pi": np.pi,
}

CONTRASTS = "contr", "Treatment", "Sum", "Poly", "Helmert", "Diff"
"""Formulaic's, for `C`."""

_INSTEAD = {
    "interaction": "write a:b, or a*b with the main effects",
    "s": "write ns(x, df = 4)",
    "rcs": "write ns(x, df = 4)",
    "ordered": "write factor(x, levels = c(...), ordered = TRUE)",
    "as.ordered": "write factor(x, ordered = TRUE)",
    "droplevels": "leave it out, since levels that nobody in the whole sample has are dropped",
    "cbind": "give one row for each unit, with an outcome of 0 or 1",
    "Surv": "survival models are not built in",
    "lag": "rows have no order in a survey, so make the column first",
}


_signature = functools.cache(inspect.signature)


def call(name: str, arguments: list[Any], options: dict[str, Any]) -> Any:
    """One of the functions above. As in R, an argument's name may be cut short."""
    function = LEARNING.get(name) or FUNCTIONS[name]
    signature, spelt_out = _signature(function), {}
    named = [
        parameter.name
        for parameter in signature.parameters.values()
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD and parameter.name != "state"
    ]
    for given, value in options.items():
        starting = [whole for whole in named if whole.startswith(given) and whole not in options]
        spelt_out[starting[0] if len(starting) == 1 and given not in named else given] = value
    try:
        signature.bind(*arguments, **spelt_out)
    except TypeError as error:
        raise InputError(f"in {name}, {error}") from None
    return function(*arguments, **spelt_out)


def unknown_function(name: str) -> InputError:
    known = ", ".join(sorted([*FUNCTIONS, *LEARNING], key=str.casefold))
    remedy = _INSTEAD.get(name, f"make the column first, or use NumPy as np, or one of {known}")
    return InputError(f"there is no function {name}; {remedy}")
