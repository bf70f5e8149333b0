import itertools
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from tests.montecarlo import excess, excess_over_probabilities

FRAME = pd.DataFrame({"x": [2.0, 5, 5], "y": [3.0, 4, 11], "g": list("aab")})
EVERY_X = [5, 1, 2, 7, 5, 3, 5]
UNSEEN = np.array([1, 3, 5, 7])

pytestmark = pytest.mark.filterwarnings("ignore:.*few sampled values")


def enumerate_medians(reinforcement):
    chances, ratios = defaultdict(float), (FRAME["y"] / FRAME["x"]).to_numpy()
    for donors in itertools.product(range(3), repeat=4):
        urn, chance = np.ones(3), 1
        for donor in donors:
            chance *= urn[donor] / urn.sum()
            urn[donor] += reinforcement
        chances[np.median([*FRAME["y"], *(ratios[list(donors)] * UNSEEN)])] += chance
    return chances


def test_the_median_matches_enumeration():
    posterior = pp.RatioPosterior(pp.Sample(FRAME), "x", EVERY_X, draws=100_000, rng=0)
    draws = posterior.estimate(pp.median("y")).draws
    assert excess_over_probabilities(draws, enumerate_medians(1)) < 1
    assert excess_over_probabilities(draws, enumerate_medians(1.3)) > 1


def test_the_expected_total_is_basus_estimator():
    """The mean of the ratios is 2.5, and the ratio of the totals 2."""
    frame = FRAME.assign(y=[9.0, 4, 11])
    posterior = pp.RatioPosterior(pp.Sample(frame, population=7), "x", EVERY_X, 100_000, rng=1)
    draws = posterior.estimate(pp.total("y")).draws
    assert excess(draws, 24 + 2.5 * UNSEEN.sum()) < 1
    assert excess(draws, 24 + 2 * UNSEEN.sum()) > 1


@pytest.mark.filterwarnings("ignore:slope.*one sampled cluster or row")
def test_statistics_agree_with_the_completed_populations():
    posterior = pp.RatioPosterior(pp.Sample(FRAME), "x", EVERY_X, draws=8, rng=2)
    frames = list(posterior.populations("y", 8))
    assert sorted(frames[0]["x"]) == sorted(EVERY_X)
    figures = pp.statistic(lambda data, w: data["y"].max(), columns=["y"])
    for s in (
        pp.total("y"),
        pp.iqr("y"),
        pp.cdf("y", 4),
        pp.ratio("y", "x"),
        pp.slope("y", "x"),
        figures,
    ):
        np.testing.assert_allclose(posterior.estimate(s).draws.ravel(), [s.of(f) for f in frames])


@pytest.mark.parametrize(
    ("design", "every_x", "message"),
    [
        ({}, UNSEEN, "'x' = 2 more often.*sampled ones included"),
        ({}, [5, 1, 2, 7, 3], "'x' = 5 more often"),
        ({}, [5, 2], "sample has more"),
        ({"population": 11}, EVERY_X, "7 values, but the population has 11"),
        ({}, [*EVERY_X, 0], "population_x holds 0"),
        ({}, [*EVERY_X, None], "population_x has 1 missing"),
        ({"strata": "g"}, EVERY_X, "strata in 'g'; use PolyaPosterior"),
    ],
)
def test_bad_input_is_named(design, every_x, message):
    with pytest.raises(pp.InputError, match=message):
        pp.RatioPosterior(pp.Sample(FRAME, **design), "x", every_x)


@pytest.mark.parametrize("statistic", [pp.mean("y").where("g", "a"), pp.share("g", "a")], ids=str)
def test_refuses_what_is_unknown_for_unsampled_units(statistic):
    with pytest.raises(pp.UnsupportedError, match="PolyaPosterior"):
        pp.RatioPosterior(pp.Sample(FRAME), "x", EVERY_X).estimate(statistic)
