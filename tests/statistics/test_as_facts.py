"""Statistics, and arithmetic on them, stated as facts."""

import numpy as np
import pytest

import polyapost_py as pp

from ..refusals import refusals
from .mixed import MEAN_AGE, MEAN_X, MEAN_Z, MIXED, SIMPLE, WEIGHTED, knowing


def calibrated(fact):
    return SIMPLE.reweight(pp.calibrate([fact])).weights


@pytest.mark.parametrize(
    ("fact", "deviations"),
    [
        ((2 * MEAN_X - MEAN_Z + 5).equals(5.1), 2 * MIXED["x"] - MIXED["z"] - 0.1),
        ((pp.total("age") / pp.total("k")).equals(25), MIXED["age"] - 25 * MIXED["k"]),
        ((1 / pp.total("k") * pp.total("age")).equals(25), MIXED["age"] - 25 * MIXED["k"]),
        (MEAN_AGE.overall().equals(50), MIXED["age"] - 50),
    ],
    ids=["shifted", "ratio", "ratio with its divisor first", "overall"],
)
def test_calibrated_weights_meet_a_compound_fact(fact, deviations):
    assert abs(deviations.mean()) > 0.01
    assert np.average(deviations, weights=calibrated(fact)) == pytest.approx(0, abs=1e-8)


@pytest.mark.filterwarnings("ignore::polyapost_py.MixingWarning")
def test_one_mean_is_at_least_another_in_every_draw():
    for high, low in ((MEAN_X, MEAN_Z), (MEAN_Z, MEAN_X)):
        assert knowing(high.at_least(low)).estimate(high - low).draws.min() >= 0


def test_estimated_facts_are_equal_if_their_figures_are():
    assert len({MEAN_X.equals(0, se=1), MEAN_X.equals(0, se=1)}) == 1
    assert MEAN_X.equals(0, se=1) not in (MEAN_X.equals(0, se=2), MEAN_X.equals(0))


test_a_fact_is_refused = refusals(
    (
        lambda: calibrated((MEAN_X - pp.mean("patchy")).equals(0)),
        pp.UnsupportedError,
        "for different units",
    ),
    (lambda: calibrated((pp.total("x") + 5).equals(0)), pp.UnsupportedError, "Move the number"),
    (
        lambda: calibrated((pp.total("y") / pp.total("x")).equals(1)),
        pp.UnsupportedError,
        "can be negative",
    ),
    (lambda: calibrated(pp.ratio("y", "x").equals(1)), pp.UnsupportedError, "is never negative"),
    (
        lambda: calibrated((2 * pp.median("x")).equals(0)),
        pp.UnsupportedError,
        "median(x) is not linear",
    ),
    (
        lambda: knowing(pp.total("age").equals(-1), sample=WEIGHTED).estimate(MEAN_X),
        pp.InfeasibleError,
        "only from 0 to inf",
    ),
    (
        lambda: knowing(pp.median("k").where("k", above=1).equals(9), sample=WEIGHTED).estimate(
            MEAN_X
        ),
        pp.InfeasibleError,
        "only from 2 to 3",
    ),
)
