"""Formulas such as R's users type, written by Hypothesis, and columns of every type for them.

A formula is written with each column's role in braces, and the roles are then given awkward names.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

ROWS = 160

LEVELS = {"kind": ["west", "east", "unused", "north"], "rank": ["low", "mid", "high"]}

TYPES = {
    "small": "int8",
    "code": "int8",
    "large": "int64",
    "count": "Int64",
    "flag": "bool",
    "maybe": "boolean",
    "kind": pd.CategoricalDtype(LEVELS["kind"]),
    "rank": pd.CategoricalDtype(LEVELS["rank"], ordered=True),
}

SETTINGS = {
    **{"real": 0.7, "positive": 9.5, "gappy": -0.4, "small": 40, "large": 1_500_000_000},
    **{"count": 2, "code": 3, "flag": True, "maybe": False},
    **{"text": "b c", "kind": "east", "rank": "mid"},
}
"""For each predictor, the value that everyone is given in a prediction."""

_NAMES = [
    *("exp", "scale", "offset", "c", "T", "C", "I", "log", "mean", "center", "np", "class"),
    *("sch.wide", "api.stu.2", "my var", "a-b", "2nd", "in", "x", "x1", "x_2", "pi", "df"),
]

_NUMBERS = ["{real}", "{positive}", "{gappy}", "{small}", "{count}"]

_OF_A_NUMBER = [
    *("abs(#)", "sqrt(abs(#))", "log1p(abs(#))", "exp(-abs(#) / 50)", "sin(#)", "cos(#)"),
    *("sign(# - 1)", "round(#)", "round(#, 1)", "floor(#)", "ceiling(#)", "(#)^2", "-(#)"),
    *("pmin(#, 2)", "pmax(#, 1)", "(#) %% 3", "(#) %/% 2", "(#) / 10", "2 * #", "1 - #"),
]

_ARITHMETIC = [
    *("log({positive})", "log2({small})", "log10({large})", "log({positive}, 3)", "{small}^3"),
    *("{large} / 1e9", "({large} / 1e9)^2", "{small}^-1", "-{real}^2", "2^{real}", "{real}**2"),
    *("{small} %% 7 * 2", "-{small} %/% 7", "{small} * {small}", "{positive}^.5", "{small} + 1L"),
    *("as.numeric({rank})", "as.numeric({kind})", "as.numeric({flag})", "{flag} + {maybe}"),
    *("as.numeric(factor({code}))", "as.numeric(factor({text}))", "as.numeric(factor({kind}))"),
]

_CONDITIONS = [
    *("{flag}", "{maybe}", "!{flag}", "{maybe} == TRUE", "{flag} != FALSE", "{real} > 0"),
    *("{gappy} <= 0.2", "{small} >= 50", "{count} < 2", "{code} == 2", "{code} != 1"),
    *("{text} == 'a'", '{text} != "b c"', "{kind} == 'east'", "{rank} >= 'mid'", "{rank} < 'high'"),
    *("{code} %in% c(1, 3)", "{count} %in% 1:2", "{text} %in% c('a', 'd')", "!{code} %in% 2:3"),
    *("{count} %in% 0:2^2", "{count} %in% 2^1:3", "{count} %in% -1:1"),
    *("is.na({gappy})", "!is.na({text})", "{large} > 1e9", "{real} > -.5", "{code} == '2'"),
]

_FACTORS = [
    *("{text}", "{kind}", "{rank}", "{flag}", "{maybe}", "factor({code})", "as.factor({code})"),
    *("factor({text})", "factor({maybe})", "factor({code}, levels = c(3, 1, 2))"),
    *("factor({code}, levels = 1:2)", "factor({code}, labels = c('u', 'v', 'w'))"),
    *("factor({kind}, levels = c('north', 'west', 'east'))", "factor(pmin({count}, 2))"),
    *("relevel({kind}, ref = 'north')", "relevel(factor({code}), ref = '2')"),
    *("relevel(factor({text}), 2)", "cut({small}, c(0, 35, 65, Inf))"),
    *("cut({gappy}, c(-Inf, 0, Inf), labels = c('lo', 'hi'))", "cut({small}, c(30, 50, 70))"),
    "cut({count}, c(0, 2, 20), right = FALSE)",
    "cut({count}, breaks = c(0, 1, 20), include.lowest = TRUE)",
    *("C(factor({code}), contr.treatment(3))", "C(factor({code}), contr.SAS(3))"),
    *("C(factor({code}), contr.sum)", "C(factor({code}), contr.helmert(3))"),
]

_CURVES = [
    *("poly(#, 2)", "poly(#, degree = 3)", "poly(#, 2, raw = TRUE)", "ns(#, df = 3)", "ns(#, 2)"),
    *("bs(#, df = 4)", "bs(#, degree = 2)", "bs(#, df = 3, degree = 1)", "scale(#)"),
    *("scale(#, scale = FALSE)", "scale(#, center = FALSE)"),
]

_SUMMARIES = [
    *("I(# - mean(#, na.rm = TRUE))", "I(# > median(#, na.rm = TRUE))", "cut(#, 2)"),
    *("I(# / sd(#, na.rm = TRUE))", "I(# / var(#, na.rm = TRUE))", "I(# - min(#, na.rm = TRUE))"),
    *("I(# / max(#, na.rm = TRUE))", "I(# / sum(#, na.rm = TRUE))"),
    "I(# >= quantile(#, 0.6, na.rm = TRUE))",
    "cut(#, quantile(#, c(0, 0.5, 1), na.rm = TRUE), include.lowest = TRUE)",
]

_SHAPES = [
    *("A", "A + B", "A + B + C", "A * B", "A:B", "A + A:B", "A / B", "A + B %in% A", "A * B + C"),
    *("(A + B + C)^2", "(A + B) * C", "A * B * C - A:B:C", "A + B + C - B", "(A + B):C"),
    *("A * B - A", "A / (B + C)", "(A + B) / C", "B:A + A + B", "A + B:C", "(A + B)^2 - A:B"),
    *("(A + B - 1)^2", "A + (B - 1)", "(0 + A) / B", "(A - 1) * B", "A:(1 + B)", "A - (B - 1)"),
    *("A + B + -B", "A - -B", "A + (B %in% (A))", "(A + B + C)^9", "(1 + A) * B", "A - (1 + B)"),
]

_ENDINGS = [
    *("#", "#", "#", "#", "# - 1", "0 + #", "# + 0", "-1 + #", "1 + #"),
    *("# + offset(log({positive}))", "offset({gappy} / 5) + #"),
]

_OUTCOMES = {
    "gaussian": ["{y}", "log({y})", "I({y}^2 / 10)", "sqrt({y}) + 1", "scale({y})", "{ill}"],
    "binomial": ["{ill}", "I({y} > 5)", "{visits} >= 2", "I(1 - {ill})", "factor({ill})", "!{ill}"],
    "poisson": ["{visits}", "I({visits} + {ill})", "round({y})", "pmin({visits}, 3)"],
}


def columns(seed: int) -> dict[str, list[Any]]:
    """By role, with None for a missing value. `TYPES` gives their types."""
    rng = np.random.default_rng(seed)
    real = rng.normal(size=ROWS).round(2)
    found = {
        "real": real,
        "positive": rng.gamma(4, 1, ROWS).round(2),
        "gappy": rng.normal(size=ROWS).round(2),
        "small": rng.integers(18, 90, ROWS),
        "large": rng.integers(10**8, 2 * 10**9, ROWS),
        "count": rng.poisson(2, ROWS),
        "code": rng.integers(1, 4, ROWS),
        "flag": rng.random(ROWS) < 0.5,
        "maybe": rng.random(ROWS) < 0.5,
        "text": rng.choice(["d", "a", "b c"], ROWS),
        "kind": rng.choice(["west", "east", "north"], ROWS),
        "rank": rng.choice(LEVELS["rank"], ROWS),
        "y": np.exp(1.6 + 0.1 * real + 0.3 * rng.normal(size=ROWS)).round(2),
        "ill": 1 * (rng.logistic(size=ROWS) < 0.5 * real),
        "visits": rng.poisson(np.exp(0.6 + 0.2 * real)),
        "stratum": rng.integers(1, 4, ROWS),
        "weight": rng.integers(5, 20, ROWS),
    }
    listed = {role: values.tolist() for role, values in found.items()}
    for role in ("gappy", "count", "maybe", "text", "rank", "y"):
        listed[role] = [None if rng.random() < 0.07 else value for value in listed[role]]
    return listed


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z][\w.]*", name) and name != "in" else f"`{name}`"


def _problems() -> Any:
    from hypothesis import strategies as st

    pick = st.sampled_from

    def filled(patterns: list[str], inner: Any) -> Any:
        return st.builds(lambda pattern, text: pattern.replace("#", text), pick(patterns), inner)

    def joined(patterns: list[str], *parts: Any) -> Any:
        return st.builds(lambda pattern, *texts: pattern % texts, pick(patterns), *parts)

    def distinct(entries: Any, count: int) -> Any:
        return st.lists(entries, min_size=count, max_size=count, unique=True)

    simple, plain = pick(_CONDITIONS), pick(_NUMBERS + _ARITHMETIC)
    condition = simple | joined(["%s & %s", "%s | %s", "!(%s | %s)"], simple, simple)
    number = st.one_of(
        plain,
        filled(_OF_A_NUMBER, plain),
        joined(["%s + %s", "%s - %s", "%s * %s", "pmax(%s, %s)"], plain, plain),
        joined(["ifelse(%s, %s, 0)", "(%s) * %s", "(%s) + %s"], condition, plain),
    )
    smooth = pick(["{real}", "{positive}", "{gappy}", "{small}", "{large}", "log({positive})"])
    variable = st.one_of(
        pick(_NUMBERS),
        pick(_FACTORS),
        pick(_FACTORS[:7]),
        filled(["I(#)"], number),
        filled(["I(#)", "I(#)", "factor(#)", "ifelse(#, 'yes', 'no')"], condition),
        filled(_CURVES, smooth),
        filled(_SUMMARIES, smooth),
    )

    @st.composite
    def problem(draw: Any) -> dict[str, Any]:
        family = draw(pick(list(_OUTCOMES)))
        shape = draw(filled(_ENDINGS, pick(_SHAPES)))
        letters = [letter for letter in "ABC" if letter in shape]
        parts = dict(zip(letters, draw(distinct(variable, len(letters)))))
        right = re.sub("[ABC]", lambda letter: parts[letter[0]], shape)
        written = f"{draw(pick(_OUTCOMES[family]))} ~ {right}"
        roles = list(dict.fromkeys(re.findall(r"{(\w+)}", written)))
        names = dict(zip(roles, draw(distinct(pick(_NAMES), len(roles)))))
        # R would find the breaks of cut(x, 2) again on the altered data.
        halved = " ".join(part for part in parts.values() if re.fullmatch(r"cut.*, 2\)", part))
        can_be_set = [role for role in roles if role in SETTINGS and role not in halved]
        return {
            "formula": written.format(**{role: _quoted(name) for role, name in names.items()}),
            "family": family,
            "names": names,
            "set": {names[role]: SETTINGS[role] for role in can_be_set[:1]},
            "variables": sorted(parts.values()),
        }

    return problem()


def problems(count: int, seed: int) -> list[dict[str, Any]]:
    """Each has a formula, a family, its columns' names by role, and values to set.

    Hypothesis often varies an earlier example a little, so no two may have the same variables.
    """
    import hypothesis

    found: dict[tuple[str, ...], dict[str, Any]] = {}

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=5 * count,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(hypothesis.strategies.data())
    def collect(data: Any) -> None:
        problem = data.draw(strategy)
        found.setdefault(tuple(problem.pop("variables")), problem)

    strategy = _problems()
    collect()
    return list(found.values())[:count]
