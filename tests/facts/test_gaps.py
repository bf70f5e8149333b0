"""Facts about columns that have missing values."""

import numpy as np
import pytest

import polyapost_py as pp

ROWS = pp.datasets.schools("srs")
GAPS = np.arange(200) % 8 == 0
GAPPY = ROWS.assign(api99=ROWS["api99"].mask(GAPS), awards=ROWS["awards"].mask(GAPS))
SAMPLE = pp.Sample(GAPPY, population=6194, missing="drop")
COMPLETE = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
WINNERS, SCORE = pp.count().where("awards", "Yes"), pp.mean("api00")
AS_ZERO = "counts units with a missing value as 0"

ROUTES = [
    lambda known: pp.DesignBased(SAMPLE.reweight(pp.calibrate(known))),
    lambda known: pp.RegressionEstimator(SAMPLE, known),
    lambda known: pp.PolyaPosterior(SAMPLE, known, 200, 1, interval="guarded"),
]

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    "fact",
    [
        pp.total("api99").equals(3.6e6),
        (pp.total("api99") / 1000).equals(3600, se=10),
        pp.total("api99").overall().equals(3.6e6),
        WINNERS.equals(3500),
        pp.total("meals").where("awards", "Yes").equals(1.7e5),
    ],
    ids=str,
)
def test_a_known_total_with_gaps_warns(route, fact):
    with pytest.warns(pp.FactWarning, match=AS_ZERO):
        route(fact).estimate(SCORE)


def test_an_ordering_of_totals_with_gaps_warns():
    with pytest.warns(pp.FactWarning, match=AS_ZERO):
        ROUTES[2](pp.count().where("stype", "H").at_most(WINNERS)).estimate(SCORE)


@pytest.mark.parametrize(
    "fact",
    [
        pp.share("awards", "Yes").equals(0.6),
        pp.margins("awards", {"Yes": 0.6 * 6194, "No": 0.4 * 6194}),
        (WINNERS / pp.count().where("awards", ["Yes", "No"])).equals(0.6),
    ],
    ids=str,
)
def test_a_share_is_met_among_the_units_that_have_a_value(fact):
    found = pp.RegressionEstimator(SAMPLE, fact).estimate(pp.share("awards", "Yes"))
    assert found.value == pytest.approx(0.6)
    assert AS_ZERO not in " ".join(found.notes)


def test_a_margin_that_counts_only_some_levels_is_refused():
    with pytest.raises(pp.InputError, match="counts only some levels"):
        pp.RegressionEstimator(SAMPLE, pp.margins("awards", {"Yes": 3500}))


def test_another_survey_s_count_with_gaps_warns_when_it_is_made_and_when_it_is_used():
    with pytest.warns(pp.FactWarning, match=AS_ZERO):
        known = pp.DesignBased(SAMPLE).facts(WINNERS)
    with pytest.warns(pp.FactWarning, match=f"survey behind the facts.*{AS_ZERO}"):
        pp.RegressionEstimator(COMPLETE, known).estimate(SCORE)


def test_another_survey_s_share_says_which_units_it_left_out():
    known = pp.DesignBased(SAMPLE).facts(pp.share("awards", "Yes"))
    notes = " ".join(pp.RegressionEstimator(COMPLETE, known).estimate(SCORE).notes)
    assert "behind the facts: Units with no 'awards' are left out: 25 of 200" in notes
    assert AS_ZERO not in notes
