"""A weighting step that needed a fallback in some set of weights is reported on every path."""

import warnings
from concurrent.futures import Executor, Future
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp

MEAN = pp.mean("y")


def _sample(replicates=False):
    """All the respondents of class b lie in the first cluster, and its others in every cluster."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"psu": np.arange(96) // 8, "y": rng.normal(size=96), "w": 30.0})
    rows["kind"] = np.where((rows["psu"] == 0) | (rows.index % 8 == 0), "b", "a")
    rows["answered"] = (rows["kind"] == "a") | (rows["psu"] == 0)
    rows["g"] = rows.index % 2
    rows["gappy"] = rows["y"].mask(rows.index % 9 == 2)
    sample = pp.Sample(rows, clusters="psu", weights="w")
    if replicates:
        sample = sample.with_replicates("jackknife")
    return sample.reweight(pp.nonresponse("answered", by="kind"))


def _warnings(ask):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ask()
    return [str(warning.message) for warning in caught if "fallback" in str(warning.message)]


@pytest.mark.parametrize(
    "ask",
    [
        lambda estimator: estimator.estimate(MEAN),
        lambda estimator: estimator.summary(MEAN, by="g"),
        lambda estimator: estimator.covariance(MEAN, pp.total("y")),
        lambda estimator: estimator.distribution("y", [0, 1]),
        lambda estimator: estimator.quantile_covariance("y", [0.4, 0.6]),
        lambda estimator: estimator.report("y"),
        lambda estimator: estimator.describe(["y"]),
        lambda estimator: estimator.facts(MEAN),
        lambda estimator: estimator.test(MEAN),
        lambda estimator: estimator.sample.replicate_weights(),
    ],
)
def test_every_question_warns_of_a_class_that_a_replicate_empties(ask):
    texts = _warnings(lambda: ask(pp.DesignBased(_sample(replicates=True))))
    assert texts and all(text.startswith("In 1 of 12 replicates") for text in texts)


class Elsewhere(Executor):
    """It works on a copy of its arguments, as another process would."""

    def submit(self, work, /, *arguments):
        future = Future()
        future.set_result(work(*deepcopy(arguments)))
        return future


def fill(rows, rng):
    return rows.fillna(0)


def test_a_fallback_in_a_worker_reaches_the_result():
    sample = _sample()

    def ask(executor):
        made = pp.SyntheticPopulations(
            sample, 12, 1, 0, impute=fill, population_rows=200, executor=executor
        )
        return _warnings(lambda: made.estimate(MEAN))

    assert ask(Elsewhere()) == ask(None) != []


@pytest.mark.parametrize("impute", [None, fill])
def test_populations_and_estimates_each_warn_of_their_own_fallbacks_in_any_order(impute):
    def make():
        return pp.SyntheticPopulations(_sample(), 12, 3, 0, impute=impute, population_rows=200)

    def of_estimate(made):
        return _warnings(lambda: made.estimate(MEAN))

    def of_populations(made):
        return _warnings(lambda: list(made.populations(20)))

    first, second = make(), make()
    estimate_first = of_estimate(first), of_populations(first)
    populations_first = of_populations(second), of_estimate(second)
    assert estimate_first == populations_first[::-1] and all(estimate_first)
    assert of_estimate(deepcopy(second)) == estimate_first[0]
