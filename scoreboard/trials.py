"""The questions, designs and facts, and repeated samples for each on one population."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

import polyapost_py as pp

from . import designs, populations, rivals

_MEAN, _RARE = pp.mean("y"), pp.share("rare", True)
_HEAPED = pp.total("heaped")


def _own_median(rows: pd.DataFrame, weights: np.ndarray) -> float:
    y = rows["y"].to_numpy()
    order = np.argsort(y)
    return y[order[np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]]


QUESTIONS = {
    "mean": _MEAN,
    "total": pp.total("y"),
    "rare share": pp.share("rare", True),
    "median": pp.median("y"),
    "0.9-quantile": pp.quantile("y", 0.9),
    "Gini": pp.gini("y"),
    "domain mean": _MEAN.where("half", True),
    "domain median": pp.median("y").where("half", True),
    "difference": _MEAN.where("half", True) - _MEAN.where("half", False),
    "ratio": pp.ratio("y", "x"),
    "slope": pp.slope("y", "x"),
    "adjusted slope": pp.regression("y ~ x + coin")["x"],
    "log odds ratio": pp.regression("high ~ coin", "binomial")["coin"],
    "sd": pp.sd("y"),
    "correlation": pp.correlation("x", "y"),
    "sparse ratio": _RARE.where("coin", True) / _RARE.where("coin", False),
    "small domain's mean": _MEAN.where("few", True),
    "small domain's total": pp.total("y").where("few", True),
    "poverty rate": pp.cdf("y", 0.8 * pp.median("y").overall()).where("half", False),
    "quintile share": pp.total("y").where("y", above=pp.quantile("y", 0.8)) / pp.total("y"),
    "gap to the whole": (_MEAN - _MEAN.overall()).where("half", True),
    "heaped poverty rate": pp.cdf("heaped", 0.8 * pp.median("heaped")),
    "heaped share ratio": _HEAPED.where("heaped", above=pp.quantile("heaped", 0.8))
    / _HEAPED.where("heaped", at_most=pp.quantile("heaped", 0.2)),
    "heaped iqr": pp.iqr("heaped"),
    "top count": pp.count().where("top", True),
    "top flags' total": pp.total("top"),
    "trait's coefficient": pp.regression("y ~ x + trait")["trait"],
    "your own median": pp.statistic(_own_median),
}
_ALL, _MODELS = tuple(QUESTIONS)[:11], tuple(QUESTIONS)[11:15]
_SPARSE_AND_SHARED = tuple(QUESTIONS)[15:21]
_OF_HEAPS, _OF_THE_TOP = tuple(QUESTIONS)[21:24], tuple(QUESTIONS)[24:26]
_BUT_TOTAL = tuple(name for name in _ALL if name != "total")
_GIVEN_A_MEAN = "mean", "rare share", "0.9-quantile", "Gini", "domain mean"
_ANALYSTS = "mean", "median", "domain mean", "domain median", "difference", "ratio", "slope"


_REFERENCES = {"a mean from 1 x n": 1, "a mean from 10 x n": 10}
"""The mean of x as another simple sample estimates it, of this many times our sample's rows."""

_FEW_CLUSTERS = "a mean from 10 clusters"
"""The mean of x as the guarded posterior of another sample, of ten clusters, estimates it."""


class Trial(NamedTuple):
    design: str
    known: str
    questions: tuple[str, ...]
    population: str


def _plans() -> list[tuple[str, str, tuple[str, ...]]]:
    plans: list[tuple[str, str, tuple[str, ...]]] = []
    of_rows = "simple 20", "simple 50", "simple 150", "stratified 50"
    for design in (*of_rows, "clusters 10", "clusters 20"):
        plans.append((design, "nothing", _BUT_TOTAL if design in of_rows else _ALL))
        plans += [(design, "a mean", _GIVEN_A_MEAN), (design, "a median", ("median",))]
    plans += [(f"clusters {n}", "a mean and N", ("total",)) for n in (10, 20)]
    plans += [(f"proportional {n}", "a mean", ("mean",)) for n in (10, 20, 50)]
    plans += [(f"simple {n}", "a mean and the largest x", ("mean",)) for n in (20, 50, 150)]
    plans += [(design, "a range", ("mean", "median")) for design in ("simple 50", "paired")]
    plans += [(design, "nothing", _MODELS) for design in ("simple 150", "clusters 20", "paired")]
    plans += [(d, "nothing", _SPARSE_AND_SHARED) for d in ("simple 150", "clusters 20", "paired")]
    plans += [("simple 20", "the bounds of y", ("mean", "0.9-quantile"))]
    plans += [("simple 150", _FEW_CLUSTERS, ("mean",))]
    plans += [(d, known, ("mean",)) for d in ("simple 50", "clusters 20") for known in _REFERENCES]
    plans += [(f"pairs {n}", "nothing", ("mean", "median")) for n in (50, 200)]
    plans += [("paired", "nothing", _ALL), ("paired", "margins", _ANALYSTS)]
    for method in ("jackknife", "BRR", "bootstrap"):
        plans += [(method, "nothing", _ANALYSTS), (f"raked {method}", "nothing", _ANALYSTS)]
    plans += [(design, "nothing", _OF_HEAPS) for design in ("with replacement 1500", "paired")]
    plans += [(f"trait in {k}", "nothing", ("trait's coefficient",)) for k in range(1, 6)]
    plans += [
        ("take-all 100", "nothing", _OF_THE_TOP),
        ("classes 200", "nothing", ("mean", "median")),
    ]
    return [*plans, ("simple 20", "nothing", ("your own median",))]


def everything(names: tuple[str, ...]) -> list[Trial]:
    return [
        Trial(*plan, name)
        for plan in _plans()
        for name in names
        if name in populations.CLUSTERED
        or not (designs.needs_clusters(plan[0]) or plan[1] == _FEW_CLUSTERS)
    ]


def facts(known: str, frame: pd.DataFrame) -> list[pp.Fact]:
    """The range is as wide as one standard error of the mean of 50 units."""
    x = frame["x"]
    mean, slack = pp.mean("x").equals(x.mean()), x.std() / np.sqrt(50) / 2
    return {
        "nothing": [],
        "a mean": [mean],
        "a median": [pp.median("x").equals(pp.median("x").of(frame))],
        "a mean and N": [mean, pp.count().equals(len(frame))],
        "a mean and the largest x": [mean, pp.within("x", 0, x.max())],
        "the bounds of y": [pp.within("y", frame["y"].min(), frame["y"].max())],
        "a range": [pp.mean("x").between(x.mean() - 0.5 * slack, x.mean() + 1.5 * slack)],
        "margins": [pp.margins(c, frame[c].value_counts()) for c in ("third", "coin")],
    }.get(known, [])


def _estimated_mean(frame: pd.DataFrame, rows: int, rng: np.random.Generator) -> list[pp.Fact]:
    reference = pp.Sample(frame[["x"]].sample(rows, replace=True, random_state=rng))
    return pp.DesignBased(reference).facts(pp.mean("x"))


def _mean_from_few_clusters(frame: pd.DataFrame, rng: np.random.Generator) -> list[pp.Fact]:
    reference = designs.drawer("clusters 10", frame)(rng)
    return pp.PolyaPosterior(reference, (), 1000, rng, interval="guarded").facts(pp.mean("x"))


def _attempt(method: Callable[[], np.ndarray], questions: int) -> np.ndarray:
    try:
        return method()
    except pp.InputError:  # Mostly, the sample cannot meet the fact.
        return np.full((questions, 3), np.nan)


def scores(outcomes: np.ndarray, truths: np.ndarray) -> dict[str, np.ndarray]:
    """From an array of (sample, question, [lower, upper, warned])."""
    lower, upper, warned = outcomes.transpose(2, 0, 1)
    missed_by = np.maximum(lower - truths, 0) + np.maximum(truths - upper, 0)
    missed_by[missed_by < 1e-9 * np.abs(truths)] = 0
    return {
        "coverage": np.nanmean(1 - np.sign(missed_by), axis=0),
        "length": np.nanmean(upper - lower, axis=0),
        "score": np.nanmean(upper - lower + 40 * missed_by, axis=0),
        "silent": np.mean((missed_by > 0) & (warned == 0), axis=0),
        "warned": np.nanmean(warned, axis=0),
        "answered": np.sum(np.isfinite(missed_by), axis=0),
    }


def questions(trial: Trial) -> tuple[list[pp.Statistic], np.ndarray]:
    """With their true values. For a trait, each unit comes once with it and once without."""
    frame, statistics = populations.load(trial.population), [QUESTIONS[q] for q in trial.questions]
    if trial.design.startswith("trait"):
        frame = pd.concat([frame.assign(trait=False), frame.assign(trait=True)])
    return statistics, np.array([statistic.of(frame) for statistic in statistics])


def samples_of(trial: Trial, count: int) -> Iterator[tuple[pp.Sample, list[pp.Fact]]]:
    """Each with its facts. Designs that hide one sample see the same samples."""
    frame = populations.load(trial.population)
    draw, known = designs.drawer(trial.design, frame), facts(trial.known, frame)
    for number in range(count):
        sample = draw(np.random.default_rng([1, number]))
        if trial.known in _REFERENCES:
            rows = _REFERENCES[trial.known] * len(sample)
            known = _estimated_mean(frame, rows, np.random.default_rng([4, number]))
        elif trial.known == _FEW_CLUSTERS:
            known = _mean_from_few_clusters(frame, np.random.default_rng([4, number]))
        yield sample, known


def seed(number: int) -> np.random.Generator:
    return np.random.default_rng([2, number])


def run(trial: Trial, samples: int, intervals: str = "") -> pd.DataFrame:
    """A row for each question and interval."""
    statistics, truths = questions(trial)
    methods = rivals.for_trial(trial.design, trial.known, trial.questions)
    outcomes: dict[str, list[np.ndarray]] = {n: [] for n in methods if intervals in ("", n)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Warnings are read from the notes.
        for number, (sample, known) in enumerate(samples_of(trial, samples)):
            for name, found in outcomes.items():
                method = functools.partial(methods[name], sample, known, statistics, seed(number))
                found.append(_attempt(method, len(statistics)))
        tables = [
            pd.DataFrame(
                {"question": trial.questions, "interval": name, **scores(np.array(limits), truths)}
            )
            for name, limits in outcomes.items()
        ]
    table = pd.concat(tables).query("answered > 0 or interval == 'guarded'")
    return table.assign(
        design=trial.design, known=trial.known, population=trial.population, samples=samples
    )
