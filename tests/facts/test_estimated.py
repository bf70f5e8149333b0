"""Facts that are themselves estimates."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from tests import samples
from tests.samples import SCHOOLS, STYPE

SIMPLE = pp.Sample(pp.datasets.schools("srs"), population=6194)
SCORE, LAST_YEAR = pp.mean("api00"), pp.mean("api99")
SHARES = pd.Series(STYPE) / 6194


def posterior(sample, known):
    return pp.PolyaPosterior(sample, known, 4000, rng=0)


def test_the_facts_error_is_added_through_the_regression():
    exact = pp.RegressionEstimator(SIMPLE, LAST_YEAR.equals(632)).estimate(SCORE)
    slope = pp.slope("api00", "api99").of(SIMPLE.data)
    known, expected = LAST_YEAR.equals(632, se=5), np.hypot(exact.se, 5 * slope)
    found = pp.RegressionEstimator(SIMPLE, known).estimate(SCORE)
    assert (found.value, found.se) == pytest.approx((exact.value, expected))
    drawn = posterior(SIMPLE, known).estimate(SCORE)
    assert abs(drawn.se / expected - 1) < 4 / np.sqrt(2 * drawn.ess) < abs(exact.se / expected - 1)


@pytest.mark.parametrize("make", [pp.RegressionEstimator, posterior])
def test_an_error_of_0_is_an_exact_fact(make):
    exact = [LAST_YEAR.equals(632), pp.margins("stype", STYPE)]
    zero = [LAST_YEAR.equals(632, se=0), pp.margins("stype", STYPE, se=dict.fromkeys(STYPE, 0))]
    assert make(SIMPLE, zero).estimate(SCORE).upper == make(SIMPLE, exact).estimate(SCORE).upper


def test_margins_come_back_with_their_errors():
    errors = np.sqrt(SHARES * (1 - SHARES) / 5000)
    fitted = pp.RegressionEstimator(SIMPLE, pp.margins("stype", 100 * SHARES, se=100 * errors))
    np.testing.assert_allclose(fitted.summary(pp.shares("stype"))["se"], errors)
    counted = pp.margins("stype", STYPE, se={"E": 30, "H": 40, "M": 0})
    counts = pp.RegressionEstimator(samples.districts(), counted).summary(
        pp.count(), by="stype", total=True
    )
    np.testing.assert_allclose(counts["se"], [30, 40, 0, 50], atol=1e-6)


def test_a_reference_survey_gives_its_whole_covariance_back():
    reference = pp.DesignBased(pp.cluster("dnum", 300)(SCHOOLS, 0))
    wanted = pp.count(), pp.shares("stype"), LAST_YEAR, pp.total("meals")
    fitted = pp.RegressionEstimator(samples.districts(), reference.facts(*wanted))
    with pytest.warns(pp.SurveyWarning):
        pd.testing.assert_frame_equal(fitted.covariance(*wanted), reference.covariance(*wanted))


def test_they_mix_with_exact_facts_and_ranges():
    known = [
        LAST_YEAR.equals(632, se=3),
        pp.margins("stype", STYPE),
        pp.mean("ell").between(22, 23),
    ]
    fitted = posterior(SIMPLE, known)
    last, ell, high = map(
        fitted.estimate, (LAST_YEAR, pp.mean("ell"), pp.count().where("stype", "H"))
    )
    assert abs(last.se / 3 - 1) < 4 / np.sqrt(2 * last.ess)
    assert 22 <= ell.draws.min() < ell.draws.max() <= 23
    np.testing.assert_allclose(high.draws, 755)


def test_a_fact_that_is_less_precise_than_the_sample_says_so():
    with pytest.warns(pp.FactWarning, match="less precise.*2.1 times as large"):
        pp.RegressionEstimator(SIMPLE, LAST_YEAR.equals(632, se=20)).estimate(SCORE)


def test_an_opt_in_sample_is_matched_to_a_reference():
    """Poorer schools opt in less often, which the reference's bands of poverty make up for."""
    schools = SCHOOLS.assign(band=SCHOOLS["meals"] // 10.01)
    chance = 0.3 * np.exp(-schools["band"] / 4)
    volunteers = pp.Sample(schools[np.random.default_rng(0).random(6194) < chance])
    known = pp.DesignBased(pp.srs(2000)(schools, 1)).facts(pp.count(), pp.shares("band"))
    truth = SCORE.of(schools)
    assert pp.DesignBased(volunteers).estimate(SCORE).lower > truth + 40
    for fitted in (pp.RegressionEstimator(volunteers, known), posterior(volunteers, known)):
        found, moved = fitted.estimate(SCORE), fitted.weight_summary()
        assert abs(found.value - truth) < 3 * found.se
        assert "chose to take part" in " ".join(found.notes)
        assert "units" not in " ".join(found.notes).replace("design's units", "")
        assert moved["effective size after"] < 0.8 * moved["effective size before"]
        assert moved["least factor"] < 0.6 and moved["greatest factor"] > 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LAST_YEAR.equals(632, se=-1), "cannot be negative"),
        (lambda: pp.margins("stype", STYPE, se={"E": 1}), "needs a value of 0 or more for 'H'"),
        (lambda: posterior(SIMPLE, pp.median("api99").equals(630, se=1)), "pp.cdf"),
        (lambda: pp.DesignBased(SIMPLE).facts(pp.gini("api99")), "not linear"),
        (lambda: pp.RatioEstimator(SIMPLE, LAST_YEAR.equals(632, se=1)), "one exact mean"),
        (lambda: pp.EmpiricalLikelihood(SIMPLE, LAST_YEAR.equals(632, se=1)), "an estimate"),
        (
            lambda: posterior(SIMPLE, [LAST_YEAR.equals(632), LAST_YEAR.equals(642, se=1)]),
            "together",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(pp.InputError, match=message):
        call()


@pytest.mark.filterwarnings("error::polyapost_py.SkewnessWarning")
@pytest.mark.parametrize("make", [pp.RegressionEstimator, posterior])
@pytest.mark.parametrize("replicated", [False, True])
def test_a_facts_error_is_not_taken_for_a_giant(make, replicated):
    """The rows are symmetric, and nearly all the error of y's mean comes from the fact."""
    rng = np.random.default_rng(0)
    x, noise = np.concatenate([half := rng.normal(size=(30, 2)), -half]).T
    rows = pd.DataFrame({"x": x, "y": x + noise / 10, "w": 100.0})
    jackknife = pp.Replicates(pd.DataFrame((1 - np.eye(60)) * 100 * 60 / 59), "jk1")
    sample = pp.Sample(rows, weights="w", replicates=jackknife if replicated else None)
    estimator = make(sample, pp.mean("x").equals(0, se=0.1))
    custom = pp.statistic(lambda rows, w: w @ rows["y"].to_numpy() / w.sum(), columns=["y"])
    for statistic in pp.mean("y"), custom:
        assert not any("skewed" in note for note in estimator.estimate(statistic).notes)
