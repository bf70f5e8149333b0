"""What R cannot check. tests/compat holds the figures of these designs to R's survey."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from tests import samples
from tests.samples import ADULT_BMI, NHANES

FRAME = samples.villages().assign(w=10.0, a=[5.0, 15] * 15, b=[15.0, 5] * 15, f=0.1)


def test_the_published_figures_of_nhanes():
    """NCHS Data Brief 288 has 39.8%. The standard errors are those of R's survey."""
    frame = NHANES.assign(obese=(NHANES["bmxbmi"] >= 30).where(NHANES["bmxbmi"].notna()))
    obese = pp.share("obese", True).where("ridageyr", at_least=20)
    table = pp.DesignBased(samples.nhanes(frame)).summary(obese, ADULT_BMI, extras=["n", "df"])
    assert round(table["value"].iloc[0], 3) == 0.398
    np.testing.assert_allclose(table["se"], [0.015501, 0.25320], rtol=4e-5)
    assert table["value"].iloc[1] == pytest.approx(29.3891, abs=5e-5)
    assert table["df"].tolist() == [15, 15]


def test_a_population_given_as_a_fraction():
    for fraction in ("f", 0.1):
        assert pp.Sample(FRAME, clusters="v", population=fraction).weights.sum() == 300


def test_replicates_serve_a_users_own_statistic_and_its_series():
    def line(rows, weights):
        fit = np.polyfit(rows["ridageyr"], rows["bmxbmi"], 1, w=np.sqrt(weights))
        return pd.Series(fit, ["age", "intercept"])

    design = pp.DesignBased(samples.nhanes_by_replicates())
    custom = pp.statistic(line, columns=["bmxbmi"])
    table = design.summary(custom, pp.slope("bmxbmi", "ridageyr"), by="riagendr")
    assert table.loc[1].index.tolist() == [
        "line[age]",
        "line[intercept]",
        "slope(bmxbmi, ridageyr)",
    ]
    np.testing.assert_allclose(table[["value", "se"]][::3], table[["value", "se"]][2::3])
    with pytest.raises(pp.InputTypeError, match="in summary a Series"):
        design.estimate(custom)


def test_replicate_weights_are_held_once():
    sample = pp.Sample(FRAME, weights="w", replicates=pp.Replicates(["a", "b"], "brr"))
    assert np.shares_memory(
        sample._survey.design.replicates.columns[0], sample.data["a"].to_numpy()
    )


def test_later_edits_of_the_frame_do_not_reach_the_replicates():
    frame = FRAME.copy()
    sample = pp.Sample(frame, weights="w", replicates=pp.Replicates(["a", "b"], "brr"))
    frame.loc[0, ["a", "y"]] = 99
    pd.testing.assert_frame_equal(sample.data, FRAME)
    np.testing.assert_array_equal(sample._survey.design.replicates.columns[0], FRAME["a"])


@pytest.mark.parametrize("make", [samples.nhanes, samples.nhanes_by_replicates])
def test_the_distribution_function_has_the_errors_of_its_points(make):
    design = pp.DesignBased(make())
    assert design.distribution("bmxbmi", [25])["se"].item() == pytest.approx(
        design.estimate(pp.cdf("bmxbmi", 25)).se
    )


def test_it_has_them_over_two_stages():
    design = pp.DesignBased(pp.two_stage("dnum", 500, 3)(samples.SCHOOLS, 0))
    assert design.distribution("ell", [20])["se"].item() == pytest.approx(
        design.estimate(pp.cdf("ell", 20)).se
    )


@pytest.mark.parametrize(
    "estimator",
    [
        pp.DesignBased,
        pp.HorvitzThompson,
        lambda sample, **rule: pp.RegressionEstimator(sample, (), **rule),
    ],
)
def test_a_lonely_cluster_is_centred_at_the_grand_mean(estimator):
    """The clusters' totals are 100, 110, 100, 120 and 110, so the terms are 100, 400 and 2^2."""
    frame = pd.DataFrame({"h": [1, 1, 2, 2, 3], "y": [10.0, 11, 10, 12, 11], "w": 10.0})
    sample = pp.Sample(frame, strata="h", weights="w")
    assert estimator(sample, lonely="adjust").estimate(pp.total("y")).se ** 2 == pytest.approx(504)
    assert estimator(sample, lonely="certainty").estimate(pp.total("y")).se ** 2 == pytest.approx(
        500
    )
    with pytest.raises(pp.InputError, match=r"Filtering the rows first.*\.where"):
        estimator(sample)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pp.Replicates(80, "brr"), "list of names"),
        (lambda: pp.Replicates(["a", "a"], "brr"), "only once"),
        (lambda: pp.Replicates(["a", "b"], "half"), "choose from"),
        (lambda: pp.Replicates(["a", "b"], "fay"), "needs it"),
        (lambda: pp.Replicates(["a", "b"], "sdr", rho=0.5), "rho goes with"),
        (lambda: pp.Replicates(["a", "b"], "jkn"), "needs rscales"),
        (lambda: pp.Replicates(["a", "b"], "other"), "needs scale"),
        (lambda: pp.Replicates(["a", "b"], "jkn", rscales=[1, 2, 3]), "3 entries"),
        (lambda: pp.Sample(FRAME, replicates=pp.Replicates(["a", "b"], "brr")), "need weights"),
        (
            lambda: pp.Sample(FRAME, weights="x", replicates=pp.Replicates(["a", "b"], "brr")),
            "factors",
        ),
        (
            lambda: pp.Sample(FRAME, weights="w", replicates=pp.Replicates(["w", "b"], "brr")),
            "include 'w'",
        ),
        (lambda: pp.Sample(FRAME, clusters=["v", "g"], population=60), "one for each stage"),
        (lambda: pp.Sample(FRAME, clusters="v", population=[60, 5]), "which has 6 sampled"),
        (lambda: pp.Sample(FRAME, strata=["v", ["g"]]), "list of names"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((pp.InputError, pp.InputTypeError), match=message):
        make()


def test_cluster_weights_that_disagree_with_the_population():
    def notes(weight):
        sample = pp.Sample(FRAME.assign(w=weight), clusters="v", population=60, weights="w")
        return " ".join(pp.DesignBased(sample).estimate(pp.mean("y")).notes)

    assert "0.8 times" in notes(8.0)
    assert "times" not in notes(10.0)
    with pytest.warns(pp.SurveyWarning, match="0.2 times those that population implies"):
        notes(2.0)


def not_whole(*sizes):
    """Two strata of four, and the textbook's variance of their total."""
    y, sizes = np.array([[1.0, 4, 2, 9], [3, 3, 8, 5]]), np.array(sizes)
    rows = pd.DataFrame({"h": [0] * 4 + [1] * 4, "y": y.ravel(), "N": sizes.repeat(4)})
    return pp.Sample(rows, strata="h", population="N"), sizes * (sizes - 4) @ y.var(1, ddof=1) / 4


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize("sizes", [(41.25, 17.6), (4.4, 5.7), (4, 4.3)])
def test_a_population_need_not_be_whole(sizes):
    (sample, variance), total = not_whole(*sizes), pp.total("y")
    for each in (sample, sample.with_replicates("jackknife")):
        assert pp.DesignBased(each).estimate(total).se ** 2 == pytest.approx(variance)
    posterior = pp.PolyaPosterior(sample, draws=20_000, rng=1)
    draws = posterior.estimate(total).draws
    error = np.std((draws - draws.mean()) ** 2) / np.sqrt(draws.size)
    assert draws.var() == pytest.approx(variance * 3 / 5, abs=4 * error)  # (n - 1) / (n + 1)
    counts = np.array([np.bincount(rows["h"]) for rows in posterior.populations(100)])
    assert (np.abs(counts - sizes) < 1).all()
    np.testing.assert_allclose(counts.mean(axis=0), sizes, atol=4 * 0.5 / np.sqrt(100))


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_the_exact_quantile_rounds_sizes_only_where_that_hardly_matters():
    def exact(*sizes):
        return pp.PolyaPosterior(not_whole(*sizes)[0]).quantile_distribution("y", 0.5)

    np.testing.assert_array_equal(exact(41.25, 17.6), exact(41, 18))
    with pytest.raises(pp.UnsupportedError, match="needs whole numbers"):
        exact(4.4, 5.7)
