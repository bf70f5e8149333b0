"""Estimated facts that repeat other facts."""

import numpy as np
import pytest

import polyapost_py as pp
from tests import samples

SCHOOLS = pp.datasets.schools()
VOLUNTEERS = pp.Sample(SCHOOLS.sample(600, random_state=0))
LAST_YEAR, HIGH = pp.mean("api99"), pp.share("stype", "H")
CENSUS = {"E": 0.714, "H": 0.122, "M": 0.164}


def fitted(known, statistic, sample=VOLUNTEERS):
    return pp.RegressionEstimator(sample, known).estimate(statistic)


def test_two_estimates_are_weighted_by_their_precision():
    known = [LAST_YEAR.equals(630, se=3), LAST_YEAR.equals(635, se=4)]
    found = fitted(known, LAST_YEAR)
    assert (found.value, found.se) == pytest.approx(((630 * 16 + 635 * 9) / 25, 2.4))
    assert "moved to agree" in " ".join(found.notes)
    drawn = pp.PolyaPosterior(VOLUNTEERS, known, 1000, 0).estimate(LAST_YEAR)
    assert abs(drawn.se / 2.4 - 1) < 4 / np.sqrt(2 * drawn.ess)


def test_a_census_prevails_and_moves_what_is_correlated_with_it():
    reference = pp.DesignBased(pp.Sample(pp.datasets.schools("srs")))
    cell = pp.share(["stype", "awards"], ("H", "Yes"))
    three = pp.share("stype", "E"), HIGH, cell
    values, covariance = reference.summary(*three)["value"], reference.covariance(*three).to_numpy()
    slopes = np.linalg.solve(covariance[:2, :2], covariance[:2, 2])
    value = values.iloc[2] + slopes @ ([0.714, 0.122] - values.iloc[:2])
    se = np.sqrt(covariance[2, 2] - slopes @ covariance[:2, 2])
    known = [*reference.facts(pp.shares(["stype", "awards"])), pp.margins("stype", CENSUS)]
    assert fitted(known, HIGH).value == pytest.approx(0.122)
    found = fitted(known, cell)
    assert (found.value, found.se) == pytest.approx((value, se))
    drawn = pp.PolyaPosterior(VOLUNTEERS, known, 200, 0).estimate(HIGH)
    np.testing.assert_allclose(drawn.draws, 0.122)


@pytest.mark.parametrize("order", [1, -1])
def test_an_exact_margin_prevails_in_either_order(order):
    shares = {"E": 0.715, "H": 0.1215, "M": 0.1635}
    known = [
        pp.margins("stype", shares, se=dict.fromkeys(shares, 0.01)),
        pp.margins("stype", CENSUS),
    ]
    assert fitted(known[::order], HIGH).value == pytest.approx(0.122)


def test_the_strata_s_sizes_prevail():
    sample = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
    drawn = pp.PolyaPosterior(sample, HIGH.equals(0.13, se=0.01), 200, 0).estimate(HIGH)
    assert drawn.value == pytest.approx(755 / 6194)


def test_an_estimated_size_is_combined_with_its_parts():
    """The parts give 6,000 with a variance of 2,500, and the whole 6,100 with the same."""
    parts = [
        pp.count().where("stype", "E").equals(4300, se=30),
        pp.count().where("stype", ["H", "M"]).equals(1700, se=40),
    ]
    found = fitted([*parts, pp.count().equals(6100, se=50)], pp.count(), samples.districts())
    assert (found.value, found.se) == pytest.approx((6050, 50 / np.sqrt(2)))


def test_facts_that_disagree_get_a_warning_and_then_an_error():
    with pytest.warns(pp.FactWarning, match="disagree by 4 standard errors"):
        fitted([LAST_YEAR.equals(632), LAST_YEAR.equals(636, se=1)], pp.mean("api00"))
    with pytest.raises(pp.InfeasibleError, match="disagree by 8 standard errors") as caught:
        fitted([LAST_YEAR.equals(632), HIGH.equals(0.12), LAST_YEAR.equals(640, se=1)], HIGH)
    assert "api99" in str(caught.value) and "stype" not in str(caught.value)


def test_what_the_sample_lacks_does_not_overrule_a_fact():
    sample = pp.Sample(VOLUNTEERS.data.assign(open=True))
    with pytest.raises(pp.InfeasibleError):
        fitted(pp.share("open", True).equals(0.97, se=0.02), LAST_YEAR, sample)
