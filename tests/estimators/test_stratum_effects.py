"""Against Little's equations written out, and against the limits of the random model."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py.estimators.papers import stratum_effects

RNG = np.random.default_rng(1)
COUNTS, SIZES = np.array([6, 9, 12, 8, 15]), np.array([200, 30, 90, 16, 400])
H = np.repeat(np.arange(5), COUNTS)
X = RNG.normal(H / 2)
FRAME = pd.DataFrame(
    {"h": H, "x": X, "y": np.array([0, 3, 1, 6, 2])[H] + X * (1 + H % 3) + RNG.normal(0, 1 + H / 2)}
)
P, F = SIZES / SIZES.sum(), COUNTS / SIZES
MEANS, VARIANCES = (FRAME.groupby("h")["y"].agg(how).to_numpy() for how in ("mean", "var"))
MEAN, SLOPE, ADJUSTED = pp.mean("y"), pp.slope("y", "x"), pp.slope("y", "x", adjusted=True)
FITS = [np.polyfit(g["x"], g["y"], 1, cov=True) for _, g in FRAME.groupby("h")]


def sample(scale=1, frame=FRAME):
    return pp.Sample(frame, strata="h", population=dict(enumerate(SIZES * scale)))


def moments(statistic, *arguments, scale=1, **options):
    est = pp.StratumEffects(sample(scale), *arguments, **options).estimate(statistic)
    return pytest.approx((est.value, est.se**2), rel=1e-6)


def test_pwt_is_equation_9():
    assert moments(MEAN) == (P @ MEANS, np.sum(P**2 * (1 - F) * VARIANCES / COUNTS))
    assert moments(pp.total("y")) == (
        SIZES @ MEANS,
        np.sum(SIZES**2 * (1 - F) * VARIANCES / COUNTS),
    )


def test_vwt_and_uwt_are_equation_10():
    f, precision = 50 / SIZES.sum(), COUNTS / VARIANCES
    value = f * FRAME["y"].mean() + (1 - f) * np.average(MEANS, weights=precision)
    variance = np.sum(P * (1 - F) * VARIANCES) / SIZES.sum() + (1 - f) ** 2 / precision.sum()
    assert moments(MEAN, "null") == (value, variance)
    assert moments(MEAN, "null", True) == (FRAME["y"].mean(), (1 - f) * FRAME["y"].var() / 50)


@pytest.mark.parametrize("pooled", [False, True])
def test_ebv_and_ebu_are_equation_12(pooled):
    s2 = np.full(5, np.average(VARIANCES, weights=COUNTS - 1)) if pooled else VARIANCES
    between = 1.0
    for _ in range(200):
        w = COUNTS * between / (COUNTS * between + s2)
        centre = np.average(MEANS, weights=w)
        between = w @ (MEANS - centre) ** 2 / 4
    each = F * MEANS + (1 - F) * (w * MEANS + (1 - w) * centre)
    variance = np.sum(P**2 * (1 - F) * (F + (1 - F) * w) * s2 / COUNTS)
    variance += np.sum(P * (1 - F) * (1 - w)) ** 2 * between / w.sum()
    assert moments(MEAN, "random", pooled) == (P @ each, variance)
    by_stratum = pp.StratumEffects(sample(), "random", pooled).summary(MEAN, by="h")
    np.testing.assert_allclose(by_stratum["value"], each)


def test_the_slopes_are_equations_13_to_16():
    design = pp.DesignBased(sample()).estimate(SLOPE)
    weighted = np.polyfit(X, FRAME["y"], 1, w=np.sqrt(1 / F[H]))[0]
    assert moments(SLOPE) == (weighted, design.se**2)
    slopes, variances = np.transpose([(b[0], v[0, 0]) for b, v in FITS])
    assert moments(ADJUSTED) == (P @ slopes, np.sum(P**2 * (1 - F) * variances))


def test_null_slopes_are_least_squares():
    b, v = np.polyfit(X, FRAME["y"], 1, cov=True)
    assert moments(SLOPE, "null", True) == (b[0], (1 - 50 / SIZES.sum()) * v[0, 0])
    additive = np.linalg.lstsq(np.column_stack([X, np.eye(5)[H]]), FRAME["y"], rcond=None)[0][0]
    assert pp.StratumEffects(sample(), "null", True).estimate(ADJUSTED).value == pytest.approx(
        additive
    )


@pytest.mark.parametrize("statistic", [MEAN, SLOPE, ADJUSTED], ids=str)
def test_the_random_model_tends_to_the_fixed_and_to_the_null(statistic):
    def fit(*arguments, **options):
        return pp.StratumEffects(sample(10**7), *arguments, **options).estimate(statistic)

    fixed, null = fit("fixed"), fit("null")
    wide, narrow = (fit("random", between_variance=v) for v in (1e9, 0))
    assert (wide.value, narrow.value) == pytest.approx((fixed.value, null.value), rel=1e-6)
    if statistic is not SLOPE:  # Equation 15 is a sandwich, and model 22 is normal.
        assert (wide.se, narrow.se) == pytest.approx((fixed.se, null.se), rel=1e-6)


def test_with_equal_errors_the_variance_between_lines_has_a_closed_form():
    effects = np.random.default_rng(2).multivariate_normal([1, 2], [[4, 1], [1, 2]], 30)
    error = np.array([[0.5, 0.1], [0.1, 0.3]])
    between = stratum_effects.between_two(effects, np.tile(error, (30, 1, 1)))
    np.testing.assert_allclose(between, np.cov(effects.T) - error, atol=1e-4)


def test_random_slopes_cover_when_their_model_is_true():
    h = np.repeat(np.arange(12), [100] * 9 + [1500] * 3)

    def population(rng):
        x = rng.normal(h / 6)
        y = rng.normal(0, 0.5, 12)[h] + rng.normal(1, 0.3, 12)[h] * x + rng.normal(size=h.size)
        return pd.DataFrame({"h": h, "x": x, "y": y})

    methods = {
        m: lambda s, rng, m=m: pp.StratumEffects(s, m, True).estimate(SLOPE)
        for m in ("random", "null")
    }
    table = pp.study(
        population, SLOPE, design=pp.stratified("h", 15), estimators=methods, replicates=250, rng=0
    )
    assert abs(table.loc["random", "coverage"] - 0.95) < 3.9 * np.sqrt(0.95 * 0.05 / 250)
    assert abs(table.loc["random", "bias"]) < 3.9 * table.loc["random", "bias_mcse"]
    # The null model gives the small strata as much say as the large ones.
    assert abs(table.loc["null", "coverage"] - 0.95) > 3.9 * np.sqrt(0.95 * 0.05 / 250)


def test_refusals():
    for statistic in (pp.median("y"), MEAN.where("x", X[0])):
        with pytest.raises(pp.UnsupportedError, match="DesignBased"):
            pp.StratumEffects(sample()).estimate(statistic)
    lonely = sample(frame=FRAME[5:])
    with pytest.raises(pp.InputError, match=r"stratum 0 of 'h'.*pooled_variance=True"):
        pp.StratumEffects(lonely).estimate(MEAN)
    assert pp.StratumEffects(lonely, pooled_variance=True).estimate(MEAN).se > 0
    with pytest.raises(pp.InputError, match="do not vary in stratum 1"):
        pp.StratumEffects(
            sample(frame=FRAME.assign(y=FRAME["y"].where(H != 1, 0.1))), "null"
        ).estimate(MEAN)
