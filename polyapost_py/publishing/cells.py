"""Figures as text."""

from __future__ import annotations

import decimal
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..design.labels import as_text, listing
from ..errors import InputError
from ..intervals.estimates import FIELDS, FILE_ROUNDING
from ..support import checks

NO_ESTIMATE, REFERENCE = "\N{EN DASH}", "Reference"

_MOST_DIGITS = 300

_ROUNDING = decimal.Context(prec=3 * _MOST_DIGITS, rounding=decimal.ROUND_HALF_UP)


def number(value: float, digits: int) -> str:
    """A half goes away from 0, whatever its last bits. A figure that rounds to 0 has no sign."""
    if not np.isfinite(value):
        return "?"
    exact = decimal.Decimal(repr(round(float(value), digits + 7)))
    rounded = _ROUNDING.quantize(exact, decimal.Decimal(f"1e{-digits}"))
    return f"{_ROUNDING.plus(rounded):,.{max(digits, 0)}f}"


def p_value(p: float) -> str:
    return "" if np.isnan(p) else "<0.001" if p < 0.001 else number(p, 3)


def other_figure(value: float, whole: bool) -> str:
    """Two decimal places, or more to show two digits."""
    digits = max(2, 1 - math.floor(math.log10(abs(value)))) if 0 < abs(value) < np.inf else 2
    return f"{value:.1e}" if digits > 6 else number(value, 0 if whole else digits).strip("?")


def decimal_places(digits: Any, figures: pd.DataFrame, names: pd.Series) -> list[int]:
    """By default, those that show two digits of the usual distance from a statistic's estimate to
    its nearer limit; and at least one, if some estimate is below 1."""
    size = figures["value"].abs()
    sides = figures[["lower", "upper"]].sub(figures["value"], axis=0).abs()
    margins = sides.where(sides.gt(FILE_ROUNDING * size + 1e-12, axis=0)).min(axis=1)
    usual = margins.fillna(size / 10).groupby(names).transform("median")
    least = size.between(1e-12, 1, "neither").groupby(names).transform("max").astype(int)
    automatic = (1 - np.floor(np.log10(usual.where(usual > 0, 1)))).clip(least, 10).astype(int)
    if digits is None:
        return list(automatic)
    stated = digits if isinstance(digits, Mapping) else dict.fromkeys(names, digits)
    if unknown := set(map(as_text, stated)) - set(names):
        raise InputError(f"digits has {listing(unknown)}; the table has {listing(names.unique())}.")
    stated = {as_text(name): checks.count(count, "digits", -15) for name, count in stated.items()}
    if max(stated.values(), default=0) > _MOST_DIGITS:
        raise InputError(f"digits is {max(stated.values())}; give at most {_MOST_DIGITS}.")
    return [stated.get(name, count) for name, count in zip(names, automatic)]


def estimate(pattern: str, figures: Mapping[Any, float], digits: int) -> str:
    if np.isnan(figures["value"]):
        return NO_ESTIMATE
    texts = {name: number(value, digits * (name in FIELDS)) for name, value in figures.items()}
    try:
        text = pattern.format(**texts)
    except (LookupError, ValueError, AttributeError, TypeError):
        fields = ", ".join(f"{{{name}}}" for name in figures)
        raise InputError(f"cell is {pattern!r}; it can hold only {fields}.") from None
    return texts["value"] if np.isnan([figures["lower"], figures["upper"]]).all() else text
