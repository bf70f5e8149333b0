"""Samplers that are wrong on purpose, to show that the equivalence tests have power."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import polyapost_py as pp
from polyapost_py.compat import Check, Summary, same_distribution
from polyapost_py.compat.suites.polyapost_checks import SEED, URNS, call
from polyapost_py.compat.verdicts import DIFFERENT
from polyapost_py.support.checks import Floats

Inputs = dict[str, Any]


def _urn(inputs: Inputs, reinforcement: int) -> Floats:
    y, k, rng = np.array(inputs["ysamp"]), inputs["k"], np.random.default_rng(SEED)
    if reinforcement:  # Adding c balls to weights of 1 is adding 1 to weights of 1 / c.
        counts = pp.polya_counts(np.ones(y.size) / reinforcement, k, size=URNS, rng=rng)
    else:
        counts = rng.multinomial(k, np.ones(y.size) / y.size, URNS)
    return (counts + 1) @ y / (y.size + k)


def _alpha(inputs: Inputs, factor: float) -> Floats:
    return call(pp, inputs, alpha=factor * np.array(inputs["alpha"]), rng=SEED).batch


FAULTS: dict[str, tuple[str, Callable[[Inputs], Floats]]] = {
    "an urn that reinforces by 0": ("polyap n=8: urn distribution", lambda i: _urn(i, 0)),
    "an urn that reinforces by 2": ("polyap n=8: urn distribution", lambda i: _urn(i, 2)),
    "a dropped constraint": (
        "constrppprob n=6: distribution",
        lambda i: call(pp, i, A3=None, b3=None, rng=SEED),
    ),
    "alpha 15% too high": ("hitrun n=5, alpha=4.0: distribution", lambda i: _alpha(i, 1.15)),
    "alpha 15% too low": ("hitrun n=5, alpha=4.0: distribution", lambda i: _alpha(i, 0.85)),
}
"""Each fault, with the label of the case that it spoils."""


def expose(fault: str, inputs: Inputs, theirs: dict[str, Any]) -> Check:
    """The row that does most to convict a fault."""
    summary = Summary(np.array(theirs["value"]), np.array(theirs["se"]))
    checks = same_distribution(FAULTS[fault][1](inputs), summary, case=fault)
    return max(checks, key=lambda c: (c.verdict == DIFFERENT, c.bound / c.margin))
