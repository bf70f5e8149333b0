"""Rules by which a table's estimates are too unreliable to show, or are shown with a flag."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, InputTypeError
from ..intervals.shares import at_an_end, clopper_pearson, nchs_size
from ..results.rows import ATTRIBUTE, figure_columns, sizes_of
from ..support import checks
from ..support.checks import Bools

_NCHS = "NCHS's standard for proportions (Parker and others, 2017)"

# The standard's limits: on the effective sample size, on the interval's width, on that width over
# the proportion, and on the degrees of freedom.
_LEAST_SIZE, _NARROW, _WIDE, _RELATIVELY_WIDE, _LEAST_DF = 30, 0.05, 0.30, 1.3, 8

Findings = dict[str, Bools]
"""For each footnote that says what is wrong, the rows of a table that it is about."""


class Verdict(NamedTuple):
    unreliable: Findings
    doubtful: Findings
    """Rows that pass, but that the rule wants a reader or a reviewer to be told of."""
    remarks: list[str]


@np.errstate(divide="ignore", invalid="ignore")
def _by_nchs(table: pd.DataFrame) -> Verdict:
    """It goes by its own 95% interval, whichever the table shows."""
    sizes = sizes_of(table)
    n, df, whole = (sizes[name].to_numpy() for name in ("n", "design_df", "whole"))
    is_share = np.isfinite(whole)
    if not is_share.any():
        raise InputError(
            f"{_NCHS} is for shares and percentages, and this table has none. Give a count or a "
            'coefficient of variation instead, as in {"n": 30, "cv": 0.3}.'
        )
    p, se = (table[name].to_numpy(float) / whole for name in ("value", "se"))
    size = nchs_size(p, se, n, df, 0.95, np.asarray(sizes.get("unit_variance", p * (1 - p))))
    lower, upper = clopper_pearson(p, size, 0.95)
    width = upper - lower
    passes = (size >= _LEAST_SIZE) & (width < _WIDE)
    passes &= (width <= _NARROW) | (width <= _RELATIVELY_WIDE * p)
    complement_fails = (width > _NARROW) & (width > _RELATIVELY_WIDE * (1 - p))
    review = (
        f"It has under {_LEAST_DF} degrees of freedom, or is 0 or 100%, so NCHS's standard calls "
        "for a statistician's review."
    )
    doubtful = {
        review: passes & ((df < _LEAST_DF) | at_an_end(p)),
        "Its complement does not meet NCHS's standard.": passes & complement_fails,
    }
    remarks = [] if is_share.all() else [f"{_NCHS} was applied to the shares alone."]
    return Verdict({f"It does not meet {_NCHS}.": is_share & ~passes}, doubtful, remarks)


def _read_limits(rule: Any, name: str) -> Mapping[str, Any]:
    if isinstance(rule, Mapping) and rule:
        return rule
    if isinstance(rule, Real) and not isinstance(rule, bool):
        return {"n": rule} if isinstance(rule, Integral) else {"cv": rule}
    raise InputTypeError(
        f'{name} is {rule!r}; give "nchs", or limits as in {{"n": 30, "cv": 0.3}}.'
    )


def judged(table: pd.DataFrame, rule: Any, name: str) -> Verdict:
    """``name`` is the argument that gave the rule."""
    if rule is None:
        return Verdict({}, {}, [])
    if isinstance(rule, str):
        checks.choice(rule.lower(), name, ("nchs",))
        return _by_nchs(table)
    found = {}
    for measure, limit in _read_limits(rule, name).items():
        limit = float(checks.positive(limit, f"The limit in {name}", 1)[0])
        if checks.choice(measure, f"A key of {name}", ("n", "cv")) == "n":
            only_column = "n" in table and ATTRIBUTE not in table.attrs
            n = (table if only_column else sizes_of(table, ["n"]))["n"].to_numpy(float)
            n = np.minimum(n, table["n"].to_numpy(float)) if "n" in figure_columns(table) else n
            reason = (
                f"It, or a group that it compares, rests on fewer than {limit:g} sampled units."
            )
            found[reason] = n < limit
            continue
        if limit > 2:
            raise InputError(f"{name} has a cv of {limit:g}; for {limit:g}% give {limit / 100:g}.")
        value, se = (table[own].to_numpy(float) for own in ("value", "se"))
        reason = (
            f"Its standard error is over {100 * limit:g}% of it, or cannot be compared with it."
        )
        found[reason] = ~(se <= limit * np.abs(value)) | (value == 0)
    return Verdict(found, {}, [])
