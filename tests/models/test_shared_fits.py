"""A fit that several statistics, groups or samples share is the same whoever asks for it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import polyapost_py as pp

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")

ROWS = pp.datasets.schools("stratified")
SAMPLE = pp.Sample(ROWS, strata="stype", weights="pw")
STANDARD, MODEL = pp.DesignBased(SAMPLE), pp.regression("api00 ~ meals")
LOW = pp.median("api99")


def line(rows):
    """The weighted fit's slope and intercept."""
    return np.polyfit(rows["meals"], rows["api00"], 1, w=np.sqrt(rows["pw"].astype(float)))


def filled(rows, rng):
    return rows.assign(meals=rows["meals"].fillna(rows["meals"].mean()))


GAPS = pp.Sample(ROWS.assign(meals=ROWS["meals"].mask(ROWS.index % 9 == 0)), weights="pw")
ESTIMATORS = {
    "linearised": lambda: STANDARD,
    "replicates": lambda: pp.DesignBased(SAMPLE.with_replicates("bootstrap", 20, rng=0)),
    "posterior": lambda: pp.PolyaPosterior(SAMPLE, draws=200, rng=0, interval="guarded"),
    "imputed": lambda: pp.SyntheticPopulations(GAPS, 4, 2, rng=0, impute=filled),
}


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_no_group_domain_or_threshold_changes_an_overall_fit(estimator):
    """A straight line has one slope, over whichever units it is averaged."""
    slope = MODEL.where("ell", above=2).overall().effect("meals")
    narrowed = slope.where("sch_wide", "Yes"), slope.where("api99", at_most=LOW).named("low")
    table = ESTIMATORS[estimator]().summary(slope, *narrowed, by="awards", total=True)
    values, errors = (table[name].to_numpy(copy=True).reshape(3, 3) for name in ("value", "se"))
    assert_allclose(values, values[0, 0], rtol=1e-5)
    if estimator == "replicates":  # With a threshold they follow the tangent.
        errors[:, 2] *= errors[0, 0] / errors[0, 2]
    assert_allclose(errors, errors[0, 0], rtol=1e-5)
    if estimator in ("linearised", "replicates"):
        assert_allclose(table["value"], line(ROWS[ROWS["ell"] > 2])[0], rtol=1e-6)


def test_a_threshold_chooses_the_units_over_which_an_overall_fit_is_averaged():
    rows = ROWS.assign(pw=1)
    low = rows[rows["api99"] <= rows["api99"].mean()]
    predicted = MODEL.overall().predicted().where("api99", at_most=pp.mean("api99"))
    assert predicted.of(rows) == pytest.approx(np.polyval(line(rows), low["meals"].mean()))


def test_what_is_overall_ignores_the_samples_domain_and_says_so():
    estimator, model = pp.DesignBased(SAMPLE.where("stype", "H")), MODEL.overall()
    slopes = model.effect("meals"), model["meals"], model.term("meals")
    table = estimator.summary(*slopes, model.predicted({"meals": 1}) - model["Intercept"])
    assert_allclose(table["value"], line(ROWS)[0], rtol=1e-6)
    assert table["note"].str.contains("overall").all()
    assert "overall" not in "".join(estimator.estimate(MODEL.effect("meals")).notes)


def test_fits_in_different_domains_are_different_statistics():
    inside, outside = MODEL.where("stype", "H").overall(), MODEL.overall().where("stype", "H")
    gap = STANDARD.estimate(inside.effect("meals") - outside.effect("meals"))
    assert gap.value == pytest.approx(line(ROWS[ROWS["stype"] == "H"])[0] - line(ROWS)[0])


def test_a_group_is_told_of_the_rows_that_its_overall_fit_lacks():
    rows = ROWS.assign(api00=ROWS["api00"].mask((ROWS["stype"] == "E") & (ROWS["ell"] > 60)))
    estimator = pp.DesignBased(pp.Sample(rows, weights="pw", missing="drop"))
    found = estimator.estimate(MODEL.overall().predicted().where("stype", "H"))
    assert f"left out: {rows['api00'].isna().sum()} of 200" in "".join(found.notes)


def test_a_fit_after_nonresponse_leaves_the_first_sample_as_it_was():
    rows = ROWS.assign(responded=np.random.default_rng(0).random(200) < 0.7)
    sample = pp.Sample(rows, weights="pw")
    adjusted = sample.reweight(pp.nonresponse("responded", by="stype"))
    pp.DesignBased(adjusted).estimate(MODEL["Intercept"])
    assert pp.DesignBased(sample).estimate(MODEL["Intercept"]).value == pytest.approx(line(ROWS)[1])


@pytest.mark.parametrize(
    ("formula", "family", "odd"),
    [
        ("y ~ log(x)", "gaussian", np.nan),
        ("I(1 / y) ~ log(x)", "gaussian", 0),
        ("y ~ log(x)", "poisson", -9),
        ("I(y - 1) ~ log(x)", "binomial", -9),
    ],
)
def test_a_row_of_weight_0_may_hold_anything(formula, family, odd):
    """In the odd rows the logarithm is infinite too."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.lognormal(0, 1, 60) + 1, "y": rng.integers(1, 3, 60), "w": 9.0})
    rows.loc[5, "x"], rows.loc[:4, "w"] = 1e30, 0
    spoilt = rows.assign(y=rows["y"].mask(rows["w"] == 0, odd), x=rows["x"] * (rows["w"] > 0))
    model = pp.regression(formula, family)
    for make in (
        pp.DesignBased,
        lambda sample: pp.DesignBased(sample.with_replicates("jackknife")),
        lambda sample: pp.PolyaPosterior(sample, draws=100, rng=0),
    ):
        found, expected = (
            make(pp.Sample(frame, weights="w")).summary(model, model.overall().predicted())
            for frame in (spoilt, rows)
        )
        assert expected["se"].iloc[[0, -1]].notna().all()  # The slope rests on one row.
        pd.testing.assert_frame_equal(found, expected)


def test_a_function_of_an_overall_models_rows_is_not_refitted_in_each_group():
    table = STANDARD.summary(100 * MODEL.overall(), by="stype")
    assert_allclose(table["value"], np.tile(100 * line(ROWS)[::-1], 3))


def test_each_difference_from_one_overall_prediction_is_a_hypothesis():
    model = pp.regression("api00 ~ meals + stype")
    e, h, m = (model.overall().predicted({"stype": level}) for level in "EHM")
    found, expected = STANDARD.test(h - e, m - e), STANDARD.test(model.term("stype"))
    assert (found.df, found.statistic) == pytest.approx((2, expected.statistic))


def test_the_effect_of_a_straight_line_keeps_the_digits_of_its_slope():
    table = STANDARD.summary(MODEL.overall().effect("meals"), by="dnum")
    assert_allclose(table["value"], line(ROWS)[0], rtol=1e-9)
