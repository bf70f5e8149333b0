"""The corrections in the posteriors' intervals, each with a way to turn it off.

``python -m scoreboard --rules`` shows what each one buys, on the trial where it should matter.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

from polyapost_py.intervals import spread, unseen
from polyapost_py.statistics.formula import Headroom
from polyapost_py.variances import leverage, rotation

from . import designs, populations, trials


class Rule(NamedTuple):
    """The trial that needs a rule, and what stands in for the rule when it is off."""

    design: str
    known: str
    question: str
    interval: str
    owner: Any
    attribute: str
    replacement: Callable[..., Any] | float

    def turned_off(self) -> contextlib.AbstractContextManager[Any]:
        return mock.patch.object(self.owner, self.attribute, self.replacement)


def _no_unseen_unit(estimand: Any, *_: Any) -> unseen.Unseen:
    return unseen.Unseen(np.zeros(estimand.scope.count), np.zeros(estimand.scope.count))


def _infinite(estimand: Any, *_: Any) -> Any:
    return np.full(estimand.scope.count, np.inf)


RULES = {
    "the extra unit": Rule(
        "simple 20", "nothing", "mean", "guarded", unseen, "unseen_unit", _no_unseen_unit
    ),
    "its excess over the record": Rule(
        "simple 20", "nothing", "mean", "guarded", spread, "next_record", lambda e, _: e.max(axis=1)
    ),
    "its bounds": Rule(
        "simple 20",
        "nothing",
        "rare share",
        "guarded",
        unseen,
        "headroom_of",
        lambda *_: Headroom(),
    ),
    "the largest x": Rule(
        "simple 20",
        "a mean and the largest x",
        "mean",
        "guarded",
        unseen,
        "of_largest_size",
        lambda *_: 0.0,
    ),
    "small strata": Rule(
        "pairs 200", "nothing", "median", "guarded", spread, "kept_share", lambda *_: 1.0
    ),
    "degrees of freedom": Rule(
        "clusters 10", "nothing", "mean", "posterior", spread, "degrees_of_freedom", _infinite
    ),
    "leverage": Rule(
        "clusters 10", "nothing", "mean", "posterior", leverage, "_MOST_LEVERAGE", 0.0
    ),
    "the facts' leverage": Rule(
        "simple 20", "a mean", "Gini", "guarded", leverage, "of_facts", lambda *_: 0.0
    ),
    "the linearised floor": Rule(
        "clusters 10",
        "a mean",
        "mean",
        "posterior",
        spread,
        "least_variance",
        lambda drawn, _: drawn,
    ),
    "rotated replicates": Rule(
        "raked bootstrap",
        "nothing",
        "mean",
        "guarded",
        rotation,
        "to_units",
        lambda deviations, _: np.eye(len(deviations)),
    ),
    "ranges": Rule(
        "simple 50",
        "a range",
        "mean",
        "guarded",
        spread.Spreads,
        "_loosening",
        lambda _, drawn, *__: np.ones(drawn.size),
    ),
}


def line(name: str, samples: int) -> str:
    """A line of the table of rules."""
    rule, found = RULES[name], []
    names = populations.CLUSTERED if designs.needs_clusters(rule.design) else populations.NAMES
    chosen = [n for n in names if n not in populations.HELD_OUT]
    each = [trials.Trial(rule.design, rule.known, (rule.question,), n) for n in chosen]
    for context in (contextlib.nullcontext(), rule.turned_off()):
        with context:
            found.append(pd.concat(trials.run(trial, samples, rule.interval) for trial in each))
    on, off = found
    score = np.exp(np.mean(np.log(off["score"].to_numpy() / on["score"].to_numpy())))
    cell = f"{rule.interval}: {rule.question}, {rule.design}, given {rule.known}"
    return (
        f"| {name} | {cell} | {on['coverage'].mean():.3f} | {off['coverage'].mean():.3f} | "
        f"{score:.2f} |"
    )
