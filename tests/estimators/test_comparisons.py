"""Against small cases worked from the formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import polyapost_py as pp

RNG = np.random.default_rng(3)
EVERY_X = RNG.gamma(5, size=40)
X = EVERY_X[:12]
Y = 2 * X + np.sqrt(X) * RNG.normal(size=12)
SAMPLE = pp.Sample(pd.DataFrame({"x": X, "y": Y}), population=40)
B = Y.sum() / X.sum()
RESIDUALS = (Y - B * X) / np.sqrt(X)


def invert(function, p):
    jumps = np.sort(
        [*Y, *(B * EVERY_X), *(B * EVERY_X + np.outer(RESIDUALS, np.sqrt(EVERY_X))).ravel()]
    )
    return next(t for t in jumps if function(t + 1e-12) >= p - 1e-12)


def predicted(t, x):
    return np.mean(RESIDUALS[:, None] <= (t - B * x) / np.sqrt(x))


@pytest.mark.parametrize("p", [0.25, 0.5, 0.8])
@pytest.mark.parametrize(
    ("estimator", "function"),
    [
        (pp.SampleQuantile(SAMPLE), lambda t: np.mean(t >= Y)),
        (
            pp.ResidualQuantile(SAMPLE, "x", EVERY_X),
            lambda t: (np.sum(t >= Y) + 28 * predicted(t, EVERY_X[12:])) / 40,
        ),
        (
            pp.DifferenceQuantile(SAMPLE, "x", EVERY_X),
            lambda t: np.mean(t >= Y) + predicted(t, EVERY_X) - predicted(t, X),
        ),
        (
            pp.DifferenceQuantile(SAMPLE, "x", EVERY_X, residuals=False),
            lambda t: np.mean(t >= Y) + np.mean(t >= B * EVERY_X) - np.mean(t >= B * X),
        ),
    ],
)
def test_inverts_its_distribution_function(estimator, function, p):
    est = estimator.estimate(pp.quantile("y", p))
    assert est.value == pytest.approx(invert(function, p))
    assert np.isnan([est.se, est.lower, est.upper]).all()
    assert "no interval" in repr(est)


def test_ratio_and_position_estimators():
    frame = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6, 7, 8], "y": [10, 20, 30, 50, 40, 60, 70, 80]})
    sample, known = pp.Sample(frame), pp.median("x").equals(6)
    assert pp.QuantileRatio(sample, known).estimate(pp.median("y")).value == 40 * 6 / 4
    # y is low for 3/4 of the low x and 1/4 of the high; 6 of 8 x are at most 6: place 5/8.
    assert pp.PositionQuantile(sample, known).estimate(pp.median("y")).value == 55


def test_horvitz_thompson():
    weights = 1 / (12 * X / EVERY_X.sum())
    sample = pp.Sample(SAMPLE.data, population=40, weights=weights)
    total, mean = (pp.HorvitzThompson(sample).estimate(s("y")) for s in (pp.total, pp.mean))
    assert total.value == pytest.approx(weights @ Y)
    assert total.se**2 == pytest.approx((1 - 12 / 40) * 12 * np.var(weights * Y, ddof=1))
    assert (mean.value, mean.se) == pytest.approx((total.value / 40, total.se / 40))


def test_ratio_and_regression_estimators_of_the_mean():
    known, mean = pp.mean("x").equals(5), pp.mean("y")
    assert pp.RatioEstimator(SAMPLE, known).estimate(mean).value == pytest.approx(5 * B)
    assert pp.RatioEstimator(SAMPLE, known).estimate(pp.total("y")).value == pytest.approx(200 * B)
    line = np.polyval(np.polyfit(X, Y, 1), 5)
    assert pp.RegressionEstimator(SAMPLE, [known, known]).estimate(mean).value == pytest.approx(
        line
    )


def test_empirical_likelihood_solves_its_score_equation():
    d = X - 4.5
    tilt = optimize.brentq(lambda t: np.sum(d / (1 + t * d)), -0.999 / d.max(), -0.999 / d.min())
    expected = 40 / 12 / (1 + tilt * d)
    binding = pp.mean("x").between(*((4, 4.5) if X.mean() > 4.5 else (4.5, 6)))
    for known in (pp.mean("x").equals(4.5), binding):
        np.testing.assert_allclose(
            pp.EmpiricalLikelihood(SAMPLE, known).weights, expected, rtol=1e-7
        )
    loose = pp.EmpiricalLikelihood(SAMPLE, pp.mean("x").at_least(X.mean() - 0.3))
    assert loose.estimate(pp.mean("y")).value == pytest.approx(Y.mean())


def test_empirical_likelihood_with_a_known_median_gives_each_side_a_half():
    low = X <= 4
    found = pp.EmpiricalLikelihood(SAMPLE, pp.median("x").equals(4))
    np.testing.assert_allclose(found.weights, np.where(low, 20 / low.sum(), 20 / (~low).sum()))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: pp.SampleQuantile(SAMPLE).estimate(pp.mean("y")), "not a quantile; use Polya"),
        (lambda: pp.QuantileRatio(SAMPLE, pp.mean("x").equals(5)), "one exact quantile"),
        (lambda: pp.RatioEstimator(SAMPLE, pp.mean("x").at_most(5)), "one exact mean"),
        (lambda: pp.RegressionEstimator(SAMPLE, pp.mean("x").at_most(5)), "is a bound"),
        (
            lambda: pp.RegressionEstimator(SAMPLE, [pp.mean("x").equals(v) for v in (4, 5)]),
            "No weights",
        ),
        (
            lambda: pp.HorvitzThompson(pp.Sample(SAMPLE.data)).estimate(pp.mean("y")),
            "number of units",
        ),
        (lambda: pp.EmpiricalLikelihood(SAMPLE, pp.mean("x").equals(X.max())), "no weight"),
    ],
)
def test_refusals(use, message):
    with pytest.raises(pp.InputError, match=message):
        use()
