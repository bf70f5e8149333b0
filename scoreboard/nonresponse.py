"""Coverage of a mean from 30 school districts, when 40% of the schools do not respond."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd

import polyapost_py as pp

from . import populations

_CHANCES = np.array([0.35, 0.6, 0.85])
"""That a school responds, in each third of last year's scores."""

METHODS: dict[str, Callable[[pp.Sample, np.random.Generator], pp.Estimator]] = {
    "Linearisation": lambda sample, _: pp.DesignBased(sample, df="design"),
    "Replicates": lambda sample, rng: pp.DesignBased(
        sample.with_replicates("subbootstrap", 100, rng=rng), df="design"
    ),
    "Guarded posterior": lambda sample, rng: pp.PolyaPosterior(
        sample, draws=1000, rng=rng, interval="guarded"
    ),
    "Synthetic populations": lambda sample, rng: pp.SyntheticPopulations(sample, 100, 2, rng),
}
TREATMENTS = "Full response", "Ignored", "Adjusted"


def _draw(population: pd.DataFrame, rng: np.random.Generator) -> pp.Sample:
    sample = pp.two_stage("cluster", 30, 10)(population, rng)
    rows = sample.data[["cluster", "third", "y"]].assign(weight=sample.weights)
    responded = rng.random(len(rows)) < _CHANCES[rows["third"]]
    rows = rows.assign(responded=responded, answer=rows["y"].where(responded))
    return pp.Sample(rows, clusters="cluster", weights="weight")


def _estimate(
    method: str, treatment: str, sample: pp.Sample, rng: np.random.Generator
) -> pp.Estimate:
    wanted = pp.mean("y" if treatment == "Full response" else "answer")
    if treatment == "Ignored":
        wanted = wanted.where("responded", True)
    elif treatment == "Adjusted":
        sample = sample.reweight(pp.nonresponse("responded", by="third"))
    return METHODS[method](sample, rng).estimate(wanted)


def scores(
    samples: int,
    executor: Executor | None = None,
    cells: Iterable[tuple[str, str]] | None = None,
) -> pd.DataFrame:
    """`study`'s table, with a row for each pair of a method and a treatment, or for ``cells``."""
    cells = cells or [(method, treatment) for method in METHODS for treatment in TREATMENTS]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SurveyWarning)
        return pp.study(
            populations.load("schools"),
            pp.mean("y"),
            design=_draw,
            estimators={cell: partial(_estimate, *cell) for cell in cells},
            replicates=samples,
            rng=0,
            executor=executor,
        )


def table(samples: int, executor: Executor | None = None) -> str:
    lines = ["| Method | Nonresponse | Coverage | Bias | Length | Failed |", "|---" * 6 + "|"]
    lines += [
        f"| {method} | {treatment} | {row.coverage:.3f} ± {row.coverage_mcse:.3f} | "
        f"{row.bias:.1f} | {row.length:.0f} | {row.failed + row.no_interval:.0f} |"
        for (method, treatment), row in scores(samples, executor).iterrows()
    ]
    return "\n".join(lines)
