"""``python -m compat.faults``: how often `same_distribution` catches a fault, or passes no fault.

Each fault is one that a port from R could have. It needs no R.
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import polyapost_py as pp
from polyapost_py.compat import Checks, record, same_distribution
from polyapost_py.support.checks import Floats

from .long_runs import ALPHA, DRAWS, ROWS, UNSEEN, WEIGHTS, X, shares, tied

Sampler = Callable[[int], Any]
"""From a seed to its draws."""

_ONES = np.ones(6)
_SORTED = np.sort(pp.RStream(2).rgamma(15, 5))


def _urn(weights: Any = _ONES, k: int = UNSEEN) -> Sampler:
    """To add c balls to weights of 1 is to add 1 to weights of 1 / c."""
    return lambda seed: pp.polya_counts(weights, k, size=DRAWS, rng=seed)


def _uniform(**changes: Any) -> Sampler:
    return lambda seed: shares(pp, seed, 2, "fast", **changes)


def _tied(**changes: Any) -> Sampler:
    return lambda seed: tied(pp, seed, nspac=2, method="fast", **changes)


def _numpy(method: str, *arguments: Any) -> Sampler:
    return lambda seed: getattr(np.random.default_rng(seed), method)(*arguments, DRAWS)


def _then(sampler: Sampler, spoil: Callable[[Floats, np.random.Generator], Floats]) -> Sampler:
    return lambda seed: spoil(sampler(seed), np.random.default_rng([seed, 1]))


def _medians(rank: int = 30, start: int = 1) -> Sampler:
    """Of populations of 60, completed from a sample of 15."""
    counts = _urn(np.ones(15), 45)
    return lambda seed: _SORTED[((start + counts(seed)).cumsum(axis=1) >= rank).argmax(axis=1)]


def _as_normal(draws: Floats, rng: np.random.Generator) -> Floats:
    return rng.multivariate_normal(draws.mean(axis=0), np.cov(draws.T), len(draws))


def _shuffle_each_column(draws: Floats, rng: np.random.Generator) -> Floats:
    return rng.permuted(draws, axis=0)


def _normalised_uniforms(seed: int) -> Floats:
    uniforms = np.random.default_rng(seed).random((DRAWS, 25))
    return uniforms / uniforms.sum(axis=1, keepdims=True)


_SWAPPED = {"A2": ROWS["A3"], "b2": ROWS["b3"], "A3": ROWS["A2"], "b3": ROWS["b2"]}
_BOUNDED = {"A1": _ONES, "b1": 1, "A2": [ROWS["A2"], X], "b2": [ROWS["b2"], ROWS["b1"]]}

PROBLEMS: dict[str, tuple[Sampler, dict[str, Sampler]]] = {
    "An urn's counts": (
        _urn(),
        {
            "no reinforcement": _numpy("multinomial", UNSEEN, _ONES / 6),
            "a reinforcement of 2": _urn(_ONES / 2),
            "a reinforcement of 1.25": _urn(_ONES / 1.25),
            "one draw too few": _urn(k=UNSEEN - 1),
            "the last unit is never drawn": _urn([1, 1, 1, 1, 1, 0]),
            "the sample is counted too": _then(_urn(), lambda draws, _: draws + 1),
            "each unit's count is drawn by itself": _then(_urn(), _shuffle_each_column),
            "the Dirichlet limit": _then(_numpy("dirichlet", _ONES), lambda p, _: UNSEEN * p),
        },
    ),
    "A weighted urn's counts": (
        _urn(WEIGHTS),
        {
            "the weights are ignored": _urn(),
            "the weights are scaled to sum to n": _urn(WEIGHTS / WEIGHTS.mean()),
            "the weights are shifted by one place": _urn(np.roll(WEIGHTS, 1)),
            "the weights are cut to whole numbers": _urn(np.floor(WEIGHTS)),
        },
    ),
    "An urn's median": (
        _medians(),
        {"the next value up": _medians(rank=31), "the sample is left out": _medians(23, start=0)},
    ),
    "Uniform, with three constraints": (
        _uniform(),
        {
            "<= and >= are swapped": _uniform(**_SWAPPED),
            "a constraint is dropped": _uniform(A3=None, b3=None),
            "the equality is taken as <=": _uniform(**_BOUNDED),
            "the known mean is 3.21, not 3.2": _uniform(b1=3.21),
            "two columns are swapped": _then(_uniform(), lambda p, _: p[:, [0, 1, 3, 2, 4, 5]]),
            "each column is shuffled": _then(_uniform(), _shuffle_each_column),
        },
    ),
    "Dirichlet, with tied pairs": (
        _tied(),
        {
            "alpha + 1 for alpha": _tied(alpha=ALPHA + 1),
            "alpha is 15% too high": _tied(alpha=1.15 * ALPHA),
            "alpha is 3% too high": _tied(alpha=1.03 * ALPHA),
            "means of two steps for steps": _tied(blen=2),
            "a normal approximation": _then(_tied(), _as_normal),
        },
    ),
    "Four units, with tied pairs": (
        _tied(alpha=[1] * 4, a2=[[1, -1, 0, 0], [0, 0, 1, -1]]),
        {"the wrong units are tied": _tied(alpha=[1] * 4, a2=[[1, 0, -1, 0], [0, 1, 0, -1]])},
    ),
    "Dirichlet of 25 units": (
        _numpy("dirichlet", np.ones(25)),
        {
            "uniforms for exponentials": _normalised_uniforms,
            "the draws are divided by n, not by their sum": _then(
                _numpy("dirichlet", np.ones(25)), lambda p, rng: p * rng.gamma(25, 0.04, (DRAWS, 1))
            ),
        },
    ),
}
"""Each problem's right sampler, and its wrong ones."""


def verdict(checks: Checks) -> str:
    return record(checks, versions={}).verdict


def _print_row(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def _report_faults(runs: int) -> None:
    verdicts = "DIFFERENT", "UNDECIDED", "equivalent"
    _print_row("Problem", "Fault", *verdicts, "Would pass without shape and joint")
    _print_row(*["---"] * 6)
    for problem, (right, faults) in PROBLEMS.items():
        references = [right(1000 + run) for run in range(runs)]
        for fault, sampler in {"**none**": right, **faults}.items():
            found = [same_distribution(sampler(k), theirs) for k, theirs in enumerate(references)]
            counts, blind = Counter(map(verdict, found)), sum(x[:4].passed for x in found)
            _print_row(
                problem * (sampler is right), fault, *map(counts.__getitem__, verdicts), blind
            )


def _report_sizes(runs: int) -> None:
    sizes = 5_000, 10_000, 20_000, 40_000, 80_000
    _print_row("Independent draws a side", *(f"{size:,}" for size in sizes))
    _print_row(*["---"] * 6)
    rng = np.random.default_rng(0)
    sources: dict[str, Any] = {"One normal column": partial(rng.normal, 0, 1)}
    sources |= {f"Dirichlet of {k} units": partial(rng.dirichlet, np.ones(k)) for k in (6, 25)}
    for name, draw in sources.items():
        passes = (
            sum(same_distribution(draw(n), draw(n)).passed for _ in range(runs)) for n in sizes
        )
        _print_row(name, *passes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m compat.faults", description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    _report_faults(parser.parse_args().runs)
    print()
    _report_sizes(parser.parse_args().runs)
