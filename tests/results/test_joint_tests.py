"""Hypotheses that imply one another, whatever their order, their spelling or the estimator."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import polyapost_py as pp

SIMPLE = pp.Sample(pp.datasets.schools("srs"), population=6194)
STRATIFIED = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
SCORE, SHARES = pp.mean("api00"), pp.shares("stype")
E, H, M = (SCORE.where("stype", kind) for kind in "EHM")
ESTIMATORS = {
    "standard": pp.DesignBased,
    "jackknife": lambda sample: pp.DesignBased(sample.with_replicates("jackknife")),
    "logit": lambda sample: pp.DesignBased(sample, share_interval="logit"),
    "posterior": lambda sample: pp.PolyaPosterior(sample, draws=1000, rng=1),
    "guarded": lambda sample: pp.PolyaPosterior(sample, draws=1000, rng=1, interval="guarded"),
}
EQUAL_MEANS = {
    "differences": [E - H, H - M, E - M],
    "ratios": [E / H, H / M, E / M],
    "gaps": [mean - SCORE for mean in (E, H, M)],
    "gaps from overall": [(SCORE - SCORE.overall()).where("stype", kind) for kind in "EHM"],
}


@pytest.mark.parametrize("spelling", EQUAL_MEANS)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_three_equal_means_are_two_hypotheses_in_any_order(name, spelling):
    estimator = ESTIMATORS[name](SIMPLE)
    tests = [estimator.test(order) for order in itertools.permutations(EQUAL_MEANS[spelling])]
    assert {test.df for test in tests} == {2}
    assert [test.statistic for test in tests] == pytest.approx([tests[0].statistic] * 6)
    # Wald's F changes a little under a spelling that is not linear, as it does in R.
    standard = pp.DesignBased(SIMPLE)
    change = standard.test(EQUAL_MEANS[spelling]).statistic / standard.test(E - H, E - M).statistic
    assert change == pytest.approx(1, rel=0.15)
    expected = change * estimator.test(E - H, E - M).statistic
    assert tests[0].statistic == pytest.approx(expected, rel=0.15)


def test_gaps_between_slopes_do_not_add_up_to_0_and_are_all_kept():
    standard, slope = pp.DesignBased(STRATIFIED), pp.slope("enroll", "ell")
    gaps = [slope.where("stype", kind) - slope.overall() for kind in "EHM"]
    with pytest.warns(pp.SkewnessWarning):
        values, covariance = standard.summary(gaps)["value"], standard.covariance(gaps)
    assert standard.test(gaps).statistic == pytest.approx(
        values @ np.linalg.solve(covariance, values) / 3
    )


@pytest.mark.parametrize("name", ESTIMATORS)
def test_shares_add_up_to_1(name):
    estimator = ESTIMATORS[name](SIMPLE)
    assert estimator.test(SHARES.where("awards", "Yes") - SHARES.where("awards", "No")).df == 2
    assert estimator.test(SHARES, null=1 / 3).df == 2
    with pytest.raises(pp.InputError, match="cannot be shown to agree"):
        estimator.test(SHARES, null=0.5)


LOW = pp.cdf("api00", 0.9 * pp.median("api99").overall())


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize("statistic", [pp.median("api00"), LOW], ids=["median", "threshold"])
def test_statistics_with_steps_imply_one_another_as_means_do(statistic):
    standard = pp.DesignBased(STRATIFIED)
    e, h, m = (statistic.where("stype", kind) for kind in "EHM")
    gaps = [e - statistic, h - statistic, m - statistic]
    for spelling in ([e - h, h - m, e - m], [e / h, h / m, e / m], gaps, [e - h, h - m, gaps[0]]):
        assert standard.test(spelling).df == 2
    assert standard.test(gaps).statistic == pytest.approx(standard.test(gaps[::-1]).statistic)
    assert standard.test(*gaps, pp.median("meals") - 40).df == 3
    assert standard.test(*EQUAL_MEANS["gaps"], gaps[0]).df == 3


def test_your_own_statistics_gaps_from_the_whole_are_refused_and_its_differences_are_not():
    standard = pp.DesignBased(STRATIFIED)
    mean = pp.statistic(lambda rows, w: np.average(rows["api00"], weights=w))
    e, h, m = (mean.where("stype", kind) for kind in "EHM")
    assert standard.test(e - h, e - m).statistic == pytest.approx(
        standard.test(E - H, E - M).statistic, rel=1e-4
    )
    with pytest.raises(pp.InputError, match="cannot be told"):
        standard.test(e - mean, h - mean, m - mean)


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_a_guarded_test_does_not_depend_on_the_group_that_the_others_are_compared_with():
    rows = pp.datasets.schools("srs").assign(g=np.repeat([*"abc"], [4, 98, 98]))
    guarded = ESTIMATORS["guarded"](pp.Sample(rows, population=6194))
    means = [SCORE.where("g", group) for group in "abc"]
    tests = [guarded.test([m - base for m in means if m is not base]) for base in means]
    assert [test.p_value for test in tests] == pytest.approx([tests[0].p_value] * 3)


def test_true_hypotheses_that_imply_one_another_are_rejected_at_their_level():
    schools, samples = pp.datasets.schools()[["api00"]], 200
    rng, p_values = np.random.default_rng(0), []
    for _ in range(samples):
        rows = schools.sample(150, random_state=rng).assign(stype=rng.choice([*"EEEHM"], 150))
        p_values.append(pp.DesignBased(pp.Sample(rows)).test(EQUAL_MEANS["gaps"]).p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_equal_spreads_in_the_groups_do_not_imply_that_of_the_whole():
    standard, iqr = pp.DesignBased(STRATIFIED), pp.iqr("api00")
    assert standard.test([iqr.where("stype", kind) - iqr for kind in "EHM"]).df == 3
    fixed = pp.cdf("api00", standard.estimate(SCORE).value)
    assert standard.test(pp.cdf("api00", SCORE) - 0.45, fixed - 0.55).df == 2


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_a_limit_on_which_most_draws_sit_is_not_rejected():
    values = np.repeat([0.0, 10, 20], [20, 34, 46])  # About a fifth of the medians' draws are 20.
    found = ESTIMATORS["posterior"](pp.Sample(pd.DataFrame({"y": values}))).test(
        pp.median("y"), null=10
    )
    assert found.p_value >= 0.05
