"""Regressions, second moments, functions of statistics, and tests of hypotheses."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import polyapost_py as pp
from tests import samples
from tests.samples import NHANES, SCHOOLS

ROWS = pp.datasets.schools("stratified")
SAMPLE = pp.Sample(ROWS, strata="stype", population="fpc")
STANDARD, MODEL = pp.DesignBased(SAMPLE), pp.regression("api00 ~ meals + stype")
AWARDS = pp.regression("I(awards == 'Yes') ~ meals + stype", "binomial")
FIGURES = ["value", "se", "lower", "upper"]


def posterior(sample=SAMPLE, **options):
    return pp.PolyaPosterior(sample, draws=1000, rng=0, **options)


def test_a_coefficient_of_two_groups_has_the_interval_of_svyttest():
    """The figures are R's, for svyttest(api00 ~ sch.wide) on apiclus1."""
    sample = pp.Sample(
        pp.datasets.schools("cluster"), clusters="dnum", weights="pw", population="fpc"
    )
    row = pp.DesignBased(sample).summary(pp.regression("api00 ~ sch_wide"), extras="p").iloc[1]
    in_r = [-1.00660613164, 83.6446496099, 0.05490881709]
    assert row[["lower", "upper", "p"]].tolist() == pytest.approx(in_r, rel=1e-8)


def test_a_coefficient_is_the_slope_under_every_estimator():
    line, slope = pp.regression("api00 ~ ell")["ell"], pp.slope("api00", "ell")
    raked = pp.RegressionEstimator(SAMPLE, pp.mean("api99").equals(632), method="raking")
    synthetic = pp.SyntheticPopulations(SAMPLE, 20, 2, 0)
    for estimator in (STANDARD, raked, posterior(interval="guarded"), synthetic):
        table = estimator.summary(line, slope, by="awards")[FIGURES].to_numpy()
        np.testing.assert_allclose(table[::2], table[1::2], rtol=1e-8)


def test_each_draw_is_the_fit_to_its_own_weights():
    fitted = posterior(samples.districts())
    model = pp.regression("I(awards == 'Yes') ~ meals", "binomial")
    draws = np.array([fitted.estimate(model[n]).draws.ravel()[:20] for n in ("Intercept", "meals")])
    rows = fitted.sample.data
    x, y = np.column_stack((np.ones(len(rows)), rows["meals"])), rows["awards"] == "Yes"
    residuals = y.to_numpy()[:, None] - special.expit(x @ draws)
    scores = x.T @ (fitted.replicate_weights(20).to_numpy() * residuals)
    np.testing.assert_allclose(scores, 0, atol=1e-3)  # Its terms add up to about 100,000.


def test_a_reference_level_can_be_chosen():
    other = pp.regression("api00 ~ meals + C(stype, contr.treatment('H'))")
    flipped = STANDARD.summary(other.term("C(stype, contr.treatment('H'))")).iloc[0]
    found = STANDARD.estimate(-MODEL["stype[T.H]"])
    assert flipped[FIGURES].tolist() == pytest.approx([getattr(found, name) for name in FIGURES])


def test_odds_ratios_have_the_limits_and_p_values_of_the_coefficients():
    plain, ratios = (STANDARD.summary(s, extras=["p"]) for s in (AWARDS, pp.exp(AWARDS)))
    assert ratios.index.tolist() == [f"exp({name})" for name in plain.index]
    limits = ["value", "lower", "upper"]
    np.testing.assert_allclose(ratios[limits], np.exp(plain[limits]))
    np.testing.assert_allclose(ratios["se"], plain["se"] * np.exp(plain["value"].to_numpy()))
    np.testing.assert_allclose(ratios["p"], plain["p"])


def test_a_prediction_has_the_error_of_doing_it_all_by_hand():
    def by_hand(rows, weights):
        x = np.column_stack(
            [np.ones(len(rows)), rows["meals"], *(rows["stype"] == k for k in "HM")]
        )
        y, b = (rows["awards"] == "Yes").to_numpy(), np.zeros(4)
        for _ in range(10):
            p = special.expit(x @ b)
            b += np.linalg.solve(x.T * (weights * p * (1 - p)) @ x, x.T @ (weights * (y - p)))
        return np.average(special.expit(x[:, :2] @ b[:2] + b[2]), weights=weights)

    table = STANDARD.summary(AWARDS.predicted({"stype": "H"}), pp.statistic(by_hand))
    np.testing.assert_allclose(*table[["value", "se"]].to_numpy(), rtol=1e-6)


def test_linear_predictions_differ_by_a_coefficient_and_average_to_the_mean():
    gap = MODEL.predicted({"stype": "H"}) - MODEL.predicted({"stype": "E"})
    table = STANDARD.summary(gap, MODEL["stype[T.H]"], MODEL.predicted(), pp.mean("api00"))
    figures = table[["value", "se"]].to_numpy()
    np.testing.assert_allclose(figures[::2], figures[1::2])


def test_second_moments_are_numpys_and_have_the_jackknifes_errors():
    y, x = SCHOOLS["api00"], SCHOOLS["ell"]
    assert pp.sd("api00").of(SCHOOLS) == pytest.approx(y.std())
    assert pp.correlation("api00", "ell").of(SCHOOLS) == pytest.approx(y.corr(x))

    def by_hand(rows, weights):
        (a, c), (_, b) = np.cov(rows["api00"], rows["ell"], aweights=weights, bias=True)
        return pd.Series({"correlation": c / np.sqrt(a * b), "sd": np.sqrt(a * 200 / 199)})

    table = STANDARD.summary(pp.correlation("api00", "ell"), pp.sd("api00"), pp.statistic(by_hand))
    figures = table[["value", "se"]].to_numpy()
    np.testing.assert_allclose(figures[:2], figures[2:], rtol=1e-6)


def test_a_function_of_an_interval_that_holds_0_is_its_image():
    gap = pp.mean("api00") - 655
    plain = STANDARD.estimate(gap)
    assert plain.lower < 0 < plain.value
    functions = gap**2, gap**3, pp.sqrt(gap), pp.log(gap), gap**-1, gap**-2
    expected = [
        (0, plain.upper**2),
        (plain.lower**3, plain.upper**3),
        (0, plain.upper**0.5),
        (-np.inf, np.log(plain.upper)),
        (-np.inf, np.inf),
        (plain.upper**-2, np.inf),
    ]
    np.testing.assert_allclose(STANDARD.summary(*functions)[["lower", "upper"]], expected)
    with pytest.raises(pp.InputError, match="no finite value at the estimate"):
        STANDARD.estimate(pp.log(-gap))


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("api00 ~ maels", "gaussian", "no column 'maels'; did you mean 'meals'"),
        ("api00 ~ meals", "binomial", "must be 0 or 1, and holds"),
        ("awards ~ meals", "binomial", "not a number.*I\\(answer == 'yes'\\)"),
        ("I(-api00) ~ meals", "poisson", "is a count"),
        ("api00 ~ log(ell)", "gaussian", r"log\(ell\) of .* not a finite number in \d+ rows"),
        ("api00 ~ nothing(ell)", "gaussian", "cannot be worked out"),
        ("api00 ~ (ell", "gaussian", "cannot be read"),
        ("~ ell", "gaussian", "needs one outcome"),
        ("api00 ~ ell + I(2 * ell)", "gaussian", r"'ell', 'I\(2 \* ell\)' are collinear"),
        ("I(ell > 20) ~ ell", "binomial", "separated"),
        ("api00 ~ ell", "normal", "choose from"),
    ],
)
def test_a_model_that_cannot_be_fitted_says_why(formula, family, message):
    with pytest.raises(pp.InputError, match=message):
        STANDARD.estimate(pp.regression(formula, family)["ell"])


def test_wrong_names_list_the_right_ones():
    for statistic in (MODEL, MODEL["stype"], MODEL.term("ell"), MODEL.predicted({"ell": 1})):
        with pytest.raises(pp.InputError, match="'meals'"):
            STANDARD.estimate(statistic)
    with pytest.raises(pp.InputError, match="no level 'X' of 'stype'"):
        STANDARD.estimate(MODEL.predicted({"stype": "X"}))
    with pytest.raises(pp.UnsupportedError, match="use PolyaPosterior or DesignBased"):
        pp.StratumEffects(SAMPLE).estimate(MODEL["meals"])


@pytest.mark.parametrize(
    ("levels", "message", "lost"),
    [
        (["E", "H"], r"no sampled row here has 'stype\[T.M\]'", 1),
        (["H", "M"], "reference level", 3),
    ],
)
def test_a_level_missing_from_a_domain_costs_only_what_rests_on_it(levels, message, lost):
    with pytest.warns(pp.ModelWarning, match=message):
        table = STANDARD.summary(MODEL.where("stype", levels))
    assert table["value"].isna().sum() == lost
    alone = pp.Sample(ROWS[ROWS["stype"].isin(levels)], strata="stype", population="fpc")
    expected = pp.DesignBased(alone).summary(MODEL).loc["meals", FIGURES]
    assert table.iloc[1][FIGURES].tolist() == pytest.approx(expected.tolist())


def test_a_draw_that_separates_costs_the_interval_nothing():
    rare = (NHANES.index % 150 == 0) & (NHANES["wtmec2yr"] > 0)
    sick = np.where(rare, rare.cumsum() <= 2, NHANES["ridageyr"] > 50)
    sample = samples.nhanes(NHANES.assign(rare=1 * rare, sick=1 * sick))
    term = pp.regression("sick ~ rare", "binomial")["rare"]
    found, standard = posterior(sample).estimate(term), pp.DesignBased(sample).estimate(term)
    assert (found.value, found.se) == pytest.approx((standard.value, standard.se), rel=0.1)
    assert not any("undefined" in note for note in found.notes)
    assert found.draws.min() > standard.value - 4 * standard.se
    with pytest.warns(pp.IntervalWarning, match="undefined in"):
        found.probability(below=0)
    with pytest.warns(pp.SmallSampleWarning, match="undefined in .* outcome is separated"):
        posterior(sample).estimate(term, point="median")


def test_names_and_levels_are_never_run():
    trap = "__import__('sys').exit(1)"
    rows = ROWS.assign(
        **{"free meals": ROWS["meals"], trap: 1}, stype=ROWS["stype"].replace("H", trap)
    )
    model, estimator = (
        pp.regression("api00 ~ `free meals` + stype"),
        pp.DesignBased(pp.Sample(rows, weights="pw")),
    )
    expected = MODEL.predicted({"stype": "H"})
    assert estimator.estimate(model.predicted({"stype": trap})).value == pytest.approx(
        STANDARD.estimate(expected).value
    )


def test_with_no_degrees_of_freedom_left_it_gives_the_remedy():
    few = pp.Sample(ROWS.assign(c=np.arange(200) % 4), clusters="c", weights="pw")
    with pytest.warns(pp.SmallSampleWarning, match="no degrees of freedom.*df="):
        assert np.isnan(pp.DesignBased(few).estimate(MODEL["meals"]).lower)
    with pytest.warns(pp.SmallSampleWarning, match="no degrees of freedom.*df="):
        assert np.isnan(pp.DesignBased(few).test(MODEL["meals"]).p_value)
    assert pp.DesignBased(few, df=3).test(MODEL["meals"]).denominator_df == 3


@pytest.mark.parametrize("estimator", [STANDARD, posterior(), posterior(interval="guarded")])
def test_a_p_value_agrees_with_the_interval(estimator):
    found = estimator.estimate(pp.mean("api00"))
    at_limits = [pp.mean("api00") - limit for limit in (found.lower, found.upper)]
    assert estimator.summary(at_limits, extras=["p"])["p"].tolist() == pytest.approx([0.05, 0.05])
    if found.draws is not None:
        assert estimator.test(at_limits[0]).p_value == pytest.approx(0.05)


def test_a_posteriors_covariance_and_probabilities_are_those_of_its_draws():
    fitted, pair = posterior(), (pp.mean("api00"), -2 * pp.median("api99"))
    first, second = map(fitted.estimate, pair)
    np.testing.assert_allclose(
        fitted.covariance(*pair), np.cov(first.draws.ravel(), second.draws.ravel())
    )
    assert first.probability(above=first.lower, below=first.upper) == pytest.approx(
        0.95, abs=2 / 1000
    )
    expected = stats.norm.sf(670, first.value, first.se)
    assert first.probability(above=670) == pytest.approx(expected, abs=4 * np.sqrt(0.25 / 1000))
    with pytest.raises(pp.UnsupportedError, match="no posterior"):
        STANDARD.estimate(pair[0]).probability(above=0)


def test_a_hypothesis_that_the_others_imply_is_not_counted_twice():
    e, h, m = (pp.mean("api00").where("stype", level) for level in "EHM")
    two, three = STANDARD.test(e - h, e - m), STANDARD.test(e - h, e - m, h - m)
    term = STANDARD.test(pp.regression("api00 ~ stype").term("stype"))
    for other in (three, term):
        assert (other.statistic, other.df, other.p_value) == pytest.approx(
            (two.statistic, 2, two.p_value)
        )
    with pytest.raises(pp.InputError, match="cannot be shown to agree"):
        STANDARD.test(pp.shares("stype").where("awards", "Yes"))
    with pytest.raises(pp.InputError, match="give it alone"):
        STANDARD.summary(pp.independence("stype", "awards"))
