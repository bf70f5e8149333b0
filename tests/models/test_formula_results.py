"""Predictions, effects and tests of terms. Figures marked R are from survey 4.1-1."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import polyapost_py as pp

from ..formulas.test_formulas import SCHOOLS, schools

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
        pp.DesignBased(version).summary(model.effect("x"), model.predicted({"x": 1}), by="group")[
            "se"
        ]
        for version in (sample, sample.with_replicates("jackknife"))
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
