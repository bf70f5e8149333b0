"""What one survey's facts carry to another: their error, degrees of freedom and warnings."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import polyapost_py as pp

STRATIFIED = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
LAST_YEAR = pp.mean("api99")


@pytest.mark.parametrize("interval", ["posterior", "guarded"])
def test_a_fact_from_four_clusters_has_the_tails_of_t(interval):
    rows = pp.datasets.schools("srs")
    reference = pp.DesignBased(pp.Sample(rows.assign(c=rows.index % 4), clusters="c"))
    posterior = pp.PolyaPosterior(
        STRATIFIED, reference.facts(LAST_YEAR), 4000, 0, interval=interval
    )
    found = posterior.estimate(LAST_YEAR)
    multiple = (found.upper - found.lower) / 2 / reference.estimate(LAST_YEAR).se
    assert found.df == pytest.approx(3, rel=1e-3)
    assert multiple == pytest.approx(stats.t.ppf(0.975, 3), rel=4 / np.sqrt(found.ess))


@pytest.mark.filterwarnings("ignore:.*less precise")
def test_a_guarded_reference_hands_on_its_interval():
    sample = pp.Sample(pp.datasets.schools("cluster"), clusters="dnum", population=757)
    reference = pp.PolyaPosterior(sample, (), 2000, 0, interval="guarded")
    posterior = pp.PolyaPosterior(
        STRATIFIED, reference.facts(LAST_YEAR), 2000, 1, interval="guarded"
    )
    original, carried = reference.estimate(LAST_YEAR), posterior.estimate(LAST_YEAR)
    length = original.upper - original.lower
    assert carried.upper - carried.lower == pytest.approx(length, rel=4 / np.sqrt(carried.ess))


def test_draws_that_are_too_narrow_hand_on_the_design_s_error_or_warn():
    values = np.random.default_rng(3).normal(size=400)
    rows = pd.DataFrame({"h": np.repeat(np.arange(200), 2), "N": 200, "y": values})
    posterior = pp.PolyaPosterior(pp.Sample(rows, strata="h", population="N"), (), 500, 1)
    with pytest.warns(pp.SurveyWarning, match="too short"):
        posterior.facts(pp.mean("y"))


def test_a_warning_is_given_when_a_fact_is_made_and_when_it_is_used():
    answers = np.resize([1, 2, 3, 4, 5], 380)
    reference = pp.DesignBased(pp.Sample(pd.DataFrame({"y": np.r_[np.full(20, 99), answers]})))
    with pytest.warns(pp.DataWarning, match="holds 99"):
        known = reference.facts(pp.mean("y"))
    other = pp.Sample(pd.DataFrame({"y": np.arange(16.0)}))
    with pytest.warns(pp.DataWarning, match="survey behind the facts.*holds 99"):
        pp.RegressionEstimator(other, known).estimate(pp.mean("y"))


@pytest.mark.filterwarnings("ignore:.*less precise")
def test_two_calls_to_one_reference_share_its_errors():
    reference = pp.DesignBased(pp.Sample(pp.datasets.schools("srs"), population=6194))
    x, y = pp.total("enroll"), pp.total("api_stu")
    fitted = pp.RegressionEstimator(STRATIFIED, reference.facts(x) + reference.facts(y))
    assert fitted.estimate(x + y).se == pytest.approx(reference.estimate(x + y).se)
