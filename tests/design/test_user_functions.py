"""A domain given as a function, where pandas compares a missing value and R would not."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp

ROWS = pd.DataFrame({"code": [1, 2, 5, np.nan] * 10, "y": np.arange(40.0)})
ESTIMATOR = pp.DesignBased(pp.Sample(ROWS))


def test_rows_that_are_let_in_by_a_missing_value_are_warned_of():
    with pytest.warns(pp.DataWarning, match="in 10 rows where it depends on one that is missing"):
        ESTIMATOR.estimate(pp.mean("y").where(lambda rows: rows["code"] != 5))


@pytest.mark.parametrize(
    "condition", [lambda rows: rows["code"] < 5, lambda rows: rows["code"].isna()]
)
def test_other_conditions_are_not(condition):
    found = ESTIMATOR.estimate(pp.mean("y").where(condition))
    assert found.value == pytest.approx(ROWS["y"][condition(ROWS)].mean())


@pytest.mark.parametrize("code", range(1, 10))
def test_the_warning_does_not_depend_on_how_common_the_code_is(code):
    codes = [*range(1, 10), *[4] * 60, *[np.nan] * 6]
    estimator = pp.DesignBased(pp.Sample(pd.DataFrame({"code": codes, "y": np.arange(75.0)})))
    with pytest.warns(pp.DataWarning, match="in 6 rows where it depends"):
        estimator.estimate(pp.mean("y").where(lambda rows: rows["code"] != code))
