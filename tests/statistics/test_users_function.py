"""A statistic that the user computes."""

import numpy as np
import pytest

import polyapost_py as pp


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize("estimator", [pp.DesignBased, pp.PolyaPosterior])
@pytest.mark.parametrize(("design", "size"), [({}, 1), ({"population": 6194}, 6194)])
def test_a_users_function_gets_units_or_else_shares(estimator, design, size):
    schools = pp.datasets.schools("srs").head(30)
    added_up = pp.statistic(lambda rows, weights: weights @ rows["api00"].to_numpy())
    options = {"draws": 40, "rng": 0} if estimator is pp.PolyaPosterior else {}
    found = estimator(pp.Sample(schools, **design), **options).estimate(added_up)
    assert found.value == pytest.approx(size * schools["api00"].mean())


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize("replicated", [False, True])
def test_the_shares_add_up_to_one_however_the_clusters_are_weighted(replicated):
    sample = pp.Sample(pp.datasets.schools("cluster"), clusters="dnum")
    estimator = pp.DesignBased(sample.with_replicates("jackknife") if replicated else sample)
    added_up = pp.statistic(lambda rows, weights: weights @ rows["api00"].to_numpy())
    users, built_in = estimator.estimate(added_up), estimator.estimate(pp.mean("api00"))
    assert (users.value, users.se) == pytest.approx((built_in.value, built_in.se), rel=1e-5)


def users_mean(rows, weights):
    return np.average(rows["api00"], weights=weights)


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize(
    ("statistic", "is_unused"),
    [
        (pp.statistic(users_mean), True),
        (pp.statistic(users_mean, columns=["api00"]), True),
        (pp.slope("api00", "meals"), True),
        (pp.mean("api00"), False),
        (pp.median("api00"), False),
        (pp.mean("meals"), False),
    ],
)
def test_a_bound_that_an_interval_cannot_use_is_noted(statistic, is_unused):
    sample = pp.Sample(pp.datasets.schools("srs").head(30), population=6194)
    plain, told = (
        pp.PolyaPosterior(sample, known, 40, 0, interval="guarded").estimate(statistic)
        for known in ([], pp.within("api00", 200, 1000))
    )
    assert any("bounds from within" in note for note in told.notes) == is_unused
    assert not is_unused or (told.lower, told.upper) == (plain.lower, plain.upper)


def test_a_users_function_may_not_return_a_dict():
    estimator = pp.DesignBased(pp.Sample(pp.datasets.schools("srs")))
    with pytest.raises(pp.InputTypeError, match="returned a dict"):
        estimator.estimate(pp.statistic(lambda rows, weights: {"a": 1.0}))
