"""Predictions, effects and tests of terms. Figures marked R are from survey 4.1-1."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, CubicSpline

import polyapost_py as pp
from polyapost_py.models import fitted, glm

from ..formulas.test_formulas import FLAG, ROWS, SCHOOLS, G, K, X, by_hand, schools
from ..refusals import refusals

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SkewnessWarning")

CURVED = pp.regression("I(api00 > 650) ~ ns(meals, 3) + awards * ell", "binomial")


def figures(test):
    return test.statistic, test.df, test.denominator_df


@pytest.mark.parametrize(
    "terms",
    ["meals + I((meals - np.mean(meals))**2)", "poly(meals, 2)", "meals + I(scale(meals)^2)"],
)
def test_a_prediction_uses_what_the_fit_learnt(terms):
    parabola = np.polyfit(SCHOOLS["meals"], SCHOOLS["api00"], 2, w=np.sqrt(SCHOOLS["pw"]))
    found = schools().estimate(pp.regression(f"api00 ~ {terms}").predicted({"meals": 80}))
    assert found.value == pytest.approx(np.polyval(parabola, 80))


@pytest.mark.filterwarnings("ignore::polyapost_py.IntervalWarning")
def test_imputed_populations_use_what_the_sample_taught():
    """The outcome is a line in meals, so the slope is exactly 2 of the sample's deviations."""
    rows = SCHOOLS.assign(y=2.0 * SCHOOLS["meals"], ell=SCHOOLS["ell"].mask(SCHOOLS.index < 20))
    sample = pp.Sample(rows, strata="stype", population="fpc")
    synthetic = pp.SyntheticPopulations(
        sample, 4, 1, 1, impute=lambda rows, _: rows.fillna({"ell": 9})
    )
    found = synthetic.estimate(pp.regression("y ~ scale(meals) + ell")["scale(meals)"])
    assert found.value == pytest.approx(2 * SCHOOLS["meals"].std())


def test_effects_are_the_mean_differences_of_rs_predictions():
    found = schools().summary(*map(CURVED.effect, ["meals", "ell", "awards"]))["value"]
    assert_allclose(found, [-0.0075684614516, -0.0033564757772, 0.14794486768], 1e-7)


def test_one_fit_is_averaged_within_each_group():
    found = schools().summary(CURVED.overall().predicted({"awards": "Yes"}), by="stype")
    assert_allclose(found["value"], [0.54594062039, 0.81248512156, 0.5934570642], 1e-8)  # R


def test_a_note_says_that_each_group_has_its_own_fit():
    found = schools().summary(pp.regression("api00 ~ meals").effect("meals"), by="stype")
    assert "fitted again in each group" in found["note"].iloc[0]


def test_errors_of_effects_are_the_jackknifes():
    """The two differ by about the number of coefficients over the rows, which is 4 in 400."""
    rng = np.random.default_rng(5)
    rows = pd.DataFrame({"x": rng.uniform(-2, 2, 400), "group": rng.choice(["a", "b"], 400)})
    rows["y"] = rng.logistic(size=400) < 2 * rows["x"] ** 2 - 2
    model = pp.regression("y ~ x + I(x^2) + group", "binomial").overall()
    sample = pp.Sample(rows)
    linearised, jackknifed = (
        pp.DesignBased(form).summary(model.effect("x"), model.predicted({"x": 1}), by="group")["se"]
        for form in (sample, sample.with_replicates("jackknife"))
    )
    assert_allclose(linearised, jackknifed, 0.03)


def test_a_term_is_tested_in_a_domain_that_lacks_its_first_level():
    rows = SCHOOLS.assign(band=pd.cut(SCHOOLS["meals"], [-1, 20, 50, 75, 100]).astype(str))
    model = pp.regression("api00 ~ band + ell").where("meals", above=20)
    assert_allclose(figures(schools(rows).test(model.term("band"))), [21.564778914, 2, 144])  # R


def test_a_term_that_a_later_one_partly_repeats_is_not_tested():
    model = pp.regression("api00 ~ stype + I(stype == 'H')")
    with pytest.raises(pp.InputError, match="collinear"):
        schools().test(model.term("stype"))


def test_nearly_collinear_powers_are_tested_as_orthogonal_ones_are():
    powers = "year + I(year^2) + I(year^3)"
    estimator = schools(SCHOOLS.assign(year=1950 + SCHOOLS["meals"] / 2))
    found = estimator.test(pp.regression(f"api00 ~ {powers}").term(powers))
    assert_allclose(figures(found), [153.21387416, 3, 194], 1e-6)  # R, for poly(meals, 3)


def test_a_term_is_found_however_it_is_spelt():
    model = pp.regression("api00 ~ stype * I(-(meals**2))")
    written, respelt = "stype:I(-(meals**2))", "I(-meals^2):`stype`"
    assert figures(schools().test(model.term(respelt))) == figures(
        schools().test(model.term(written))
    )


@pytest.mark.parametrize(
    "term",
    [
        "relevel(factor(code), ref = '20')",
        "factor(code, labels = c('E', 'H', 'M'))",
        "poly(as.numeric(factor(code)), 2)",
        "poly(as.numeric(factor(stype)), 2)",
    ],
)
def test_a_factor_keeps_its_levels_in_a_prediction(term):
    rows = SCHOOLS.assign(stype=SCHOOLS["stype"].astype(str))
    rows["code"] = rows["stype"].map({"E": 10, "H": 20, "M": 30})
    values = {"code": 30} if "code" in term else {"stype": "M"}
    found = schools(rows).estimate(pp.regression(f"api00 ~ {term}").predicted(values))
    assert found.value == pytest.approx(rows["api00"][rows["stype"] == "M"].mean())


def test_formulaics_splines_predict_as_scipys():
    knots = [-4] * 4 + [0] + [4] * 4
    bases = {
        "bs(x, knots=[0], lower_bound=-4, upper_bound=4)": BSpline(knots, np.eye(5), 3),
        "0 + cr(x, knots=[0], lower_bound=-4, upper_bound=4)": CubicSpline(
            [-4, 0, 4], np.eye(3), bc_type="natural"
        ),
    }
    for terms, basis in bases.items():
        expected = basis(0.7) @ np.linalg.lstsq(basis(X), ROWS["y"], rcond=None)[0]
        found = pp.regression(f"y ~ {terms}").predicted({"x": 0.7}).of(ROWS)
        assert found == pytest.approx(expected)


def test_predictions_from_conditions():
    assert pp.regression("y ~ flag + x").effect("flag").of(ROWS) == pytest.approx(
        by_hand(FLAG, X)[1]
    )
    found = pp.regression("y ~ I(np.abs(x) > 1)").predicted({"x": -2}).of(ROWS)
    assert found == pytest.approx(ROWS["y"][abs(X) > 1].mean())


def test_a_prediction_from_a_number_read_as_text():
    found = pp.regression("y ~ as.character(k * 5)").predicted({"k": 3}).of(ROWS)
    assert found == pytest.approx(ROWS["y"][K == 3].mean())


def test_a_coefficient_is_found_whatever_its_spaces_and_quotes():
    found = pp.regression("y ~ x + I(g == 'b')")['I(g=="b")'].of(ROWS)
    assert found == pytest.approx(by_hand(X, G == "b")[2])


def test_a_coefficient_of_one_fit_ignores_later_domains_and_groups():
    model = pp.regression("y ~ x").where("flag", True).overall().where("k", 1).overall()
    found = pp.DesignBased(pp.Sample(ROWS)).summary(model["x"], by="g")
    y, x = ROWS["y"][FLAG], X[FLAG] - X[FLAG].mean()
    slope = x @ y / (x @ x)
    influence = x * (y - y.mean() - slope * x) / (x @ x)
    assert_allclose(found["value"], [slope] * 3)
    assert_allclose(found["se"], [np.sqrt(influence @ influence * 120 / 119)] * 3)


def test_a_model_too_large_to_keep_its_products_is_fitted_to_each_population(monkeypatch):
    """For one binary predictor, each population's coefficient is its log odds ratio."""
    monkeypatch.setattr(glm, "_MOST_PRODUCTS", 0)
    cells = pd.get_dummies(2 * (X > 0) + FLAG).to_numpy(float)
    by_counts = pp.statistic(lambda _, weights: np.log(weights @ cells) @ [1, -1, -1, 1])
    coefficient = pp.regression("flag ~ I(x > 0)", "binomial")["I(x > 0)"]
    synthetic = pp.SyntheticPopulations(pp.Sample(ROWS, population=1200), 6, 4, 1)
    found, expected = synthetic.summary(coefficient, by_counts)[["value", "se"]].to_numpy()
    assert_allclose(found, expected, 1e-6)


def test_a_model_too_large_for_one_step_is_drawn_along_its_tangent(monkeypatch):
    """A sum of influences times Dirichlet weights has a known variance."""
    monkeypatch.setattr(fitted, "MOST_NUMBERS", 0)
    posterior = pp.PolyaPosterior(pp.Sample(ROWS), draws=4000, rng=1)
    draws = posterior.estimate(pp.regression("y ~ x")["x"]).draws
    intercept, slope = by_hand(X)
    x = X - X.mean()
    influence = x * (ROWS["y"] - intercept - slope * X) / np.mean(x**2)
    sd = np.sqrt(np.mean(influence**2) / 121)
    assert draws.mean() == pytest.approx(slope, abs=4 * sd / np.sqrt(4000))
    assert draws.std() == pytest.approx(sd, rel=4 / np.sqrt(2 * 4000))


MODEL = pp.regression("y ~ g + flag + factor(k)")

test_a_question_to_a_model_is_refused = refusals(
    (lambda: pp.regression(3), pp.InputTypeError, "formula is 3"),
    (lambda: MODEL[0], pp.InputTypeError, "Give a coefficient's name"),
    (lambda: MODEL.term(0), pp.InputTypeError, "Give a term as the formula has it"),
    (lambda: MODEL.predicted({"k": [1, 2]}), pp.InputTypeError, "one value for each column"),
    (lambda: MODEL.effect(["k"]), pp.InputTypeError, "one column's name, not a list"),
    (lambda: MODEL.effect("g").of(ROWS), pp.InputError, "a row for each level of 'g'"),
    (lambda: MODEL.predicted({"flag": 2}).of(ROWS), pp.InputError, "give True or False"),
    (lambda: MODEL.predicted({"k": 7}).of(ROWS), pp.InputError, "no level 7 of factor(k)"),
    (
        lambda: pp.regression("y ~ x.rank()").predicted({"x": 0}).of(ROWS),
        pp.InputError,
        "x.rank() depends on the other rows",
    ),
    (
        lambda: pp.regression("y ~ I(x.rank() > 50)").predicted({"x": 0}).of(ROWS),
        pp.InputError,
        "> 50) depends on the other rows",
    ),
)
