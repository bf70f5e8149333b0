"""Margins as they are published: partial, with errors, with missing levels, in any frame."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from tests.samples import in_two_stages

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")

ROWS = in_two_stages().assign(kind=np.tile(["a", "b", "all"], 80))
SAMPLE = pp.Sample(ROWS, weights="w")


def test_a_margin_with_missing_levels_is_met_among_the_rest_and_is_not_rescaled():
    """Its shares by age are within 1% of the other margin's, but are of other units."""
    rows = ROWS.assign(sex=np.where(ROWS.index % 40, ROWS.index % 2, np.nan))
    rows["old"] = ROWS["h"] // 2
    crossed = {(0, 0): 500, (0, 1): 700, (1, 0): 500, (1, 1): 690}
    known = pp.margins("old", {0: 1200, 1: 1200}), pp.margins(["old", "sex"], crossed)
    sample = pp.Sample(rows, weights="w", missing="drop")
    found = pp.RegressionEstimator(sample, known).estimate(pp.share("sex", 0))
    assert found.value == pytest.approx(1000 / 2390)
    assert "among the units whose level is known" in " ".join(found.notes)
    assert "rescaled" not in " ".join(found.notes)


@pytest.mark.parametrize(("size", "measure"), [(1, pp.mean), (2400, pp.total)])
def test_the_errors_of_some_levels_are_independent(size, measure):
    amounts, se = (size * pd.Series(values, ["b", "a"]) for values in ([0.3, 0.4], [0.01, 0.02]))
    sample = SAMPLE.assign(a=ROWS["kind"] == "a", b=ROWS["kind"] == "b")
    standard = pp.RegressionEstimator(sample, pp.margins("kind", amounts, se=se))
    covariance = standard.covariance(measure("b"), measure("a"))
    np.testing.assert_allclose(covariance, np.diag(se**2), atol=1e-9 * size**2)


def test_errors_that_two_shares_cannot_have_are_replaced_with_a_note():
    known = pp.margins("odd", {0: 0.4, 1: 0.6}, se={0: 0.01, 1: 0.03})
    standard = pp.RegressionEstimator(SAMPLE.assign(odd=ROWS.index % 2), known)
    found = standard.estimate(pp.share("odd", 0))
    assert "the nearest are used" in " ".join(found.notes)
    assert 0.01 <= found.se <= 0.03


@pytest.mark.parametrize("form", [dict, lambda amounts: amounts.rename_axis("kind").to_frame("n")])
def test_a_level_may_be_called_all_and_may_be_in_an_index(form):
    counts = pd.Series({"a": 700, "all": 900, "b": 800})
    weights = SAMPLE.reweight(pp.calibrate(pp.margins("kind", form(counts)))).weights
    np.testing.assert_allclose(weights.groupby(ROWS["kind"]).sum(), counts)


def test_an_estimated_size_yields_to_a_known_one():
    sample = pp.Sample(ROWS, population=2400)
    known = pp.count().equals(2500, se=50), pp.mean("x").equals(0.5)
    found = pp.RegressionEstimator(sample, known).estimate(pp.total("x"))
    assert found.value == pytest.approx(1200)
    assert "size is given already" in " ".join(found.notes)
