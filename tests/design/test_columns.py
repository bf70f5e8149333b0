"""What a column is taken to be: by what the user states, and then by the rows that count."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SmallSampleWarning")


def guarded_mean(y, known=(), **design):
    sample = pp.Sample(pd.DataFrame({"y": y}), missing="drop", **design)
    return pp.PolyaPosterior(sample, known, 1000, 1, interval="guarded").estimate(pp.mean("y"))


def test_a_stated_bound_prevails_over_values_that_are_all_0_or_1():
    children = np.array([0, 1, 1, 1, 1, 1, 0, 1, 1, 1])
    once, doubled = (guarded_mean(k * children, pp.within("y", 0, 10 * k)) for k in (1, 2))
    assert once.upper == pytest.approx(doubled.upper / 2) and once.upper > 3
    assert guarded_mean(children, pp.within("y", 0, None)).upper < 1


def test_a_stated_bound_prevails_over_values_that_are_never_negative():
    profits = [0.0] * 39 + [1.5]
    assert guarded_mean(profits).lower == 0
    assert guarded_mean(profits, pp.within("y", -100, 100)).lower < -5


@pytest.mark.parametrize("rows", [29, 30])
def test_five_values_show_no_sign_however_many_rows_lack_one(rows):
    assert guarded_mean([0.2, 0.5, 3.0, 0.1, 6.0] + [np.nan] * (rows - 5)).lower < -0.3


def test_a_row_that_stands_for_nobody_says_nothing_of_its_column():
    flags, weights = [1.0] * 39 + [0.0], [5] * 40 + [0]
    tidy, coded = (guarded_mean([*flags, last], weights=weights) for last in (1, -9))
    assert (coded.lower, coded.upper, coded.possible) == (tidy.lower, tidy.upper, (0, 1))


def test_a_double_is_not_rounded_because_single_precision_could_hold_it():
    x = np.repeat([2000000.0, 2000000.25, 2000000.5, 2000001.0], 10)
    rows = pd.DataFrame({"x": x, "y": 1.0 * (x >= 2000000.25)})
    assert pp.regression("y ~ I(x >= 2000000.25)")["Intercept"].of(rows) == pytest.approx(
        0, abs=1e-9
    )
    assert pp.cdf("x", 2000000.2).of(rows) == 0.25
    assert pp.cdf("x", 2000000.2).of(rows.astype("float32")) == 0.5


def test_large_values_in_widened_single_precision_meet_their_cut_offs():
    rows = pd.DataFrame({"x": np.float32([50000.1, 60000.2, 70000.3, 80000.4]).astype(float)})
    assert pp.cdf("x", 50000.1).of(rows) == 0.25


def test_numbers_as_missing_codes_of_a_column_of_labels_are_warned_of():
    rows = pd.DataFrame({"smokes": pd.Categorical(["yes", "no", "refused"])})
    with pytest.warns(pp.DataWarning, match="holds only labels"):
        pp.Sample(rows, missing_codes={"smokes": [7, 9]})
    assert len(pp.Sample(rows, missing_codes={"smokes": ["refused", 9]})) == 3


def test_a_partly_labelled_column_is_its_numbers_to_a_statistic_and_to_a_formula():
    age = np.tile([18, 19, 40, 60, 80], 4)
    labelled = pd.Categorical(age, ordered=True).rename_categories({80: "80. or older"})
    rows = pd.DataFrame({"age": labelled, "y": 2.0 * age})
    assert pp.mean("age").of(rows) == pytest.approx(43.4)
    assert pp.regression("age ~ 1")["Intercept"].of(rows) == pytest.approx(43.4)
    for term in ("as.numeric(age)", "I(age + 1)"):
        assert pp.regression(f"y ~ {term}")[term].of(rows) == pytest.approx(2)
    for term in ("I(age >= 65)", "I(age == 80)", "I(age %in% c(80, 90))"):
        assert pp.regression(f"y ~ {term}")[term].of(rows) == pytest.approx(160 - 68.5)


def test_the_effect_of_a_flag_ignores_a_code_in_a_row_that_stands_for_nobody():
    rows = pd.DataFrame({"x": [0] * 10 + [1] * 10 + [9], "y": [1] + [0] * 9 + [1] * 9 + [0, 0]})
    estimator = pp.DesignBased(pp.Sample(rows, weights=[5] * 20 + [0]))
    effect = pp.regression("y ~ x", "binomial").effect("x")
    assert estimator.estimate(effect).value == pytest.approx(0.9 - 0.1)
