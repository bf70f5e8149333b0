"""Problems that every sampler of ours must draw from as R does, column by column and jointly."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp
from polyapost_py.compat import Check, bridge, evaluate, same_distribution
from polyapost_py.support.checks import Floats

DRAWS = 40_000

X = np.arange(1.0, 7)
Y = np.array([2.1, 3.9, 6.2, 7.7, 10.4, 11.8])
WEIGHTS, UNSEEN = np.array([0.5, 1, 1, 2, 3, 4.5]), 30

ROWS: dict[str, Any] = {"A1": X, "b1": 3.2, "A2": [1, 1, 0, 0, 0, 0], "b2": 0.45}
ROWS |= {"A3": [0, 0, 1, 0, 1, 0], "b3": 0.2}
"""A known mean, a share that is at most 0.45, and another that is at least 0.2."""

ALPHA = np.array([2.0, 2, 3, 3, 1, 4])
TIES: dict[str, Any] = {"a2": [[1, -1, 0, 0, 0, 0], [0, 0, 1, -1, 0, 0]], "b2": [0, 0]}


def urn_counts(weights: Floats | None, seed: int) -> Floats:
    """How often each unit is drawn by `polyap`, or with weights by `wtpolyap`."""
    units, stream = np.arange(6), pp.RStream(seed)
    urn = partial(pp.polyap, units) if weights is None else partial(pp.wtpolyap, units, weights)
    return np.array([np.bincount(urn(UNSEEN, rng=stream)) - 1.0 for _ in range(DRAWS)])


def _urn_counts_of_r(call: str) -> Floats:
    code = f"set.seed(1); t(replicate(draws, tabulate(polyapost::{call}, 6) - 1))"
    return evaluate(code, "polyapost", draws=DRAWS, w=WEIGHTS, k=UNSEEN)


def shares(api: Any, seed: int, step: int = 30, method: str = "r", **changes: Any) -> Floats:
    """Draws of `constrppprob`, in `polyapost_py` or in the bridge."""
    rows = ROWS | changes
    start = pp.feasible(**rows, eps=0)
    return api.constrppprob(**rows, initsol=start, step=step, k=DRAWS, method=method, rng=seed)


def _means(api: Any, seed: int, reps: int, method: str = "r") -> Floats:
    walk = {"initsol": pp.feasible(**ROWS, eps=0), "reps": reps, "ysamp": Y, "burnin": 100}
    return api.constrppmn(**ROWS, **walk, method=method, rng=seed).chain


def tied(api: Any, seed: int, **changes: Any) -> Floats:
    """Draws of `hitrun`, with two pairs of units that are held equal."""
    settings = {"alpha": ALPHA, **TIES, "nbatch": DRAWS, "nspac": 30} | changes
    return api.hitrun(**settings, rng=seed).batch


def _posterior_means() -> pp.Estimate:
    sample = pp.Sample(pd.DataFrame({"y": Y}), population=6 + UNSEEN)
    found = pp.PolyaPosterior(sample, draws=DRAWS, rng=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SmallSampleWarning)
        return found.estimate(pp.mean("y"))


def _dirichlet(alpha: Floats, **constraints: Any) -> Any:
    return pp.constrained_dirichlet(alpha, **constraints, draws=DRAWS, rng=2)


def _comparisons() -> Iterator[tuple[Floats, dict[str, Callable[[], Any]]]]:
    """R's draws for each problem, and ours by each sampler. Their seeds differ."""
    counts = _urn_counts_of_r("polyap(1:6, k)")
    yield (
        counts,
        {
            "polyap": lambda: urn_counts(None, 2),
            "polya_counts": lambda: pp.polya_counts(np.ones(6), UNSEEN, size=DRAWS, rng=2),
        },
    )
    yield (counts + 1) @ Y / (6 + UNSEEN), {"PolyaPosterior": _posterior_means}
    yield (
        _urn_counts_of_r("wtpolyap(1:6, w, k)"),
        {
            "wtpolyap": lambda: urn_counts(WEIGHTS, 2),
            "polya_counts, weighted": lambda: pp.polya_counts(WEIGHTS, UNSEEN, size=DRAWS, rng=2),
        },
    )
    below = {"A_ub": [ROWS["A2"], np.negative(ROWS["A3"])], "b_ub": [ROWS["b2"], -ROWS["b3"]]}
    yield (
        shares(bridge, 1),
        {
            "constrppprob": lambda: shares(pp, 2),
            "constrppprob, fast": lambda: shares(pp, 2, 2, "fast"),
            "constrained_dirichlet": lambda: _dirichlet(
                np.ones(6), A_eq=X, b_eq=ROWS["b1"], **below
            ),
        },
    )
    yield (
        _means(bridge, 1, 10 * DRAWS),
        {
            "constrppmn": lambda: _means(pp, 2, 10 * DRAWS),
            "constrppmn, fast": lambda: _means(pp, 2, DRAWS, "fast"),
        },
    )
    yield (
        tied(bridge, 1),
        {
            "hitrun": lambda: tied(pp, 2),
            "hitrun, fast": lambda: tied(pp, 2, nspac=2, method="fast"),
            "constrained_dirichlet, ties": lambda: _dirichlet(ALPHA, A_eq=TIES["a2"], b_eq=[0, 0]),
        },
    )


def against_live_r() -> Iterator[Check]:
    for theirs, samplers in _comparisons():
        for name, ours in samplers.items():
            yield from same_distribution(ours(), theirs, case=f"long run of {name}")
