"""Sparse ratios, rare totals and small domains; and what a p-value tests."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import polyapost_py as pp
from tests import samples
from tests.samples import NHANES, SCHOOLS

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
SCORE = pp.mean("api00")
STANDARD = pp.DesignBased(
    pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
)
RATIO = SCORE.where("stype", "H") / SCORE.where("stype", "M")


def guarded(sample):
    return pp.PolyaPosterior(sample, (), 2000, 1, interval="guarded")


def test_a_table_of_sparse_prevalence_ratios_is_near_the_standard_one():
    rows = NHANES.assign(severe=(NHANES["bmxbmi"] >= 40).where(NHANES["bmxbmi"].notna()))
    share = pp.share("severe", True).where("ridageyr", at_least=60)
    ratio, sample = share.where("riagendr", 2) / share.where("riagendr", 1), samples.nhanes(rows)
    found = guarded(sample).summary(ratio, by="ridreth3").dropna()
    logs = pp.DesignBased(sample).summary(pp.log(ratio), by="ridreth3").dropna()
    found = found[found["value"] > 0]
    np.testing.assert_allclose(np.log(found["value"]), logs["value"])
    in_errors = np.log(found["upper"] / found["lower"]).to_numpy() / 2 / logs["se"].to_numpy()
    assert len(found) >= 4 and 1.96 < in_errors.min() <= in_errors.max() < 4 * 1.96


@pytest.mark.parametrize("events", [(12, 1), (1, 12), (30, 20)])
def test_a_risk_ratio_has_about_the_exact_interval(events):
    """Given all the events, those of one arm are binomial, which gives exact limits."""
    y = np.concatenate([np.arange(3000) < count for count in events])
    share = pp.share("y", True)
    found = guarded(pp.Sample(pd.DataFrame({"y": y, "g": np.repeat(["a", "b"], 3000)}))).estimate(
        share.where("g", "a") / share.where("g", "b")
    )
    ends = np.array(stats.binomtest(events[0], sum(events)).proportion_ci(0.95, "exact"))
    exact = np.log(ends / (1 - ends))
    assert found.value == pytest.approx(events[0] / events[1]) and found.log_scale
    assert 0.7 < np.log(found.upper / found.lower) / np.ptp(exact) < 1.3
    assert found.lower > 0


def test_one_event_has_about_poissons_limits_however_it_is_spelt():
    rows = pp.datasets.schools("cluster")
    posterior = guarded(
        pp.Sample(rows.assign(top=rows["api00"] > 860), clusters="dnum", weights="pw")
    )
    for statistic in (
        pp.count().where("top", True),
        pp.total("top"),
        pp.total("api00").where("top", True),
    ):
        found = posterior.estimate(statistic)
        assert found.lower >= 0
        assert found.upper / found.value == pytest.approx(stats.chi2.ppf(0.975, 4) / 2, rel=0.25)


def test_a_total_over_whole_strata_keeps_their_few_degrees_of_freedom():
    found = guarded(samples.nhanes()).estimate(pp.count().where("sdmvstra", [119, 120]))
    assert 1 <= found.df <= 2


def test_the_mean_of_a_domain_of_two_covers():
    population = SCHOOLS.assign(area=SCHOOLS["dnum"] % 60)[["api00", "area"]]
    truth, hits = population.groupby("area")["api00"].mean(), []
    for seed in range(30):
        sample = pp.Sample(population.sample(150, random_state=seed), population=6194)
        posterior = pp.PolyaPosterior(sample, (), 200, 1, interval="guarded")
        two = posterior.summary(SCORE, by="area", extras=["n"]).droplevel(1).query("n == 2")
        assert two["note"].str.contains("fewer than 5|no spread").all()
        hits += list(truth[two.index].between(two["lower"], two["upper"]))
    assert np.mean(hits) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(hits))


def test_a_share_that_the_replicates_were_raked_to_is_not_guarded_as_if_it_were_free():
    rng, sex = np.random.default_rng(0), np.resize(["f", "m"], 200)
    table = pd.DataFrame(rng.uniform(30, 170, (200, 80)))
    table *= (
        10_000
        / table.groupby(sex).transform("sum")
        * rng.normal(1, 0.001, (2, 80))[1 * (sex == "m")]
    )
    replicates = pp.Replicates(table, "sdr", mse=True)
    sample = pp.Sample(pd.DataFrame({"sex": sex, "w": 100.0}), weights="w", replicates=replicates)
    ours, standard = (
        e.estimate(pp.share("sex", "f")) for e in (guarded(sample), pp.DesignBased(sample))
    )
    assert 1 < (ours.upper - ours.lower) / (standard.upper - standard.lower) < 1.5


def test_a_ratio_is_tested_against_1_and_says_so():
    found = STANDARD.estimate(RATIO)
    spellings = RATIO, 100 * RATIO, RATIO - 1, pp.log(RATIO), pp.exp(pp.log(RATIO))
    table = STANDARD.summary(*spellings, extras=["p"])
    np.testing.assert_allclose(table["p"], 2 * stats.norm.sf(abs(found.value - 1) / found.se))
    assert table["note"].str.contains("p tests that this is").tolist() == [
        True,
        True,
        False,
        False,
        True,
    ]
    assert STANDARD.test(RATIO).hypothesis.endswith("= 1")
    assert found.null == 1


def test_null_is_on_the_scale_of_the_table():
    found = STANDARD.estimate(SCORE)
    expected = 2 * stats.norm.sf(abs(found.value - 650) / found.se)
    for statistic, null in [
        (SCORE, 650),
        (SCORE / 10, 65),
        ((-SCORE) ** 2, 650**2),
        (1 / SCORE, 1 / 650),
    ]:
        table = STANDARD.summary(statistic, null=null)
        assert table["p"].item() == pytest.approx(expected)
        assert table.attrs["notes"] == (f"p tests that the statistic is {null:.6g}.",)
    with pytest.raises(pp.InputError, match="can never be"):
        STANDARD.summary(pp.exp(SCORE / 1000), null=-1)


def test_a_statistic_less_itself_has_no_p_value():
    assert np.isnan(STANDARD.summary(SCORE - SCORE, extras=["p"])["p"].item())


def test_a_test_of_a_rare_share_follows_its_interval():
    sample = pp.Sample(pd.DataFrame({"y": np.arange(200) < 2}))
    found = pp.DesignBased(sample, share_interval="beta").test(pp.share("y", True), null=0.05)
    assert 0.5 < found.p_value / (2 * stats.binom.cdf(2, 200, 0.05)) < 2


def test_with_the_designs_degrees_of_freedom_a_model_has_them_too():
    model = pp.regression("bmxbmi ~ ridageyr + C(riagendr)")
    row = pp.DesignBased(samples.nhanes(), df="design").summary(model, extras=["df"]).iloc[1]
    assert (row["df"], (row["upper"] - row["value"]) / row["se"]) == pytest.approx(
        (15, stats.t.ppf(0.975, 15))
    )


def test_independence_has_its_size_under_the_default_posterior_in_tiny_strata():
    rejected = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        rows = pd.DataFrame(
            {"h": np.arange(400) // 2, "a": rng.integers(0, 3, 400), "b": rng.integers(0, 3, 400)}
        )
        posterior = pp.PolyaPosterior(
            pp.Sample(rows.assign(N=200), strata="h", population="N"), (), 100, 1
        )
        rejected.append(posterior.test(pp.independence("a", "b")).p_value < 0.05)
    assert stats.binomtest(sum(rejected), 60, 0.05).pvalue > 0.001


def test_an_estimates_draws_are_the_statistics_own_and_survive_a_pickle():
    posterior = guarded(samples.districts())
    found, weights = posterior.estimate(100 * SCORE), posterior.replicate_weights(2000)
    expected = 100 * weights.T @ pp.datasets.schools("cluster")["api00"] / weights.sum()
    np.testing.assert_allclose(pickle.loads(pickle.dumps(found)).draws.ravel(), expected)


def test_replicates_that_were_made_here_still_know_the_population():
    made = STANDARD.sample.with_replicates("jackknife")
    plain, replicated = (
        pp.DesignBased(sample).summary(SCORE, extras=["deff"]) for sample in (STANDARD.sample, made)
    )
    assert replicated["deff"].item() == pytest.approx(plain["deff"].item())
    known = pp.mean("api99").equals(631.9)
    totals = [
        pp.RatioEstimator(sample, known).estimate(pp.total("api00")).value
        for sample in (STANDARD.sample, made)
    ]
    assert totals[0] == pytest.approx(totals[1])


def test_a_users_median_warns_under_a_jackknife():
    def median(rows, weights):
        y = rows["api00"].to_numpy()
        order = np.argsort(y)
        return y[order][np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]

    with pytest.warns(pp.IntervalWarning, match="does not change smoothly"):
        pp.DesignBased(samples.districts().with_replicates("jackknife")).estimate(
            pp.statistic(median)
        )


RARE = samples.nhanes(NHANES.assign(rare=(NHANES["bmxbmi"] >= 55).where(NHANES["bmxbmi"].notna())))


def test_an_odds_ratio_of_two_means_is_a_ratio_of_positive_things():
    women, men = (pp.mean("rare").where("riagendr", sex) for sex in (2, 1))
    found = guarded(RARE).estimate((women / (1 - women)) / (men / (1 - men)))
    assert found.null == 1 and found.lower > 0


def test_a_limit_that_was_cut_at_0_does_not_fix_the_p_value():
    posterior, share = guarded(RARE), pp.share("rare", True).where("ridreth3", 7)
    table = posterior.summary(share, extras=["p"], level=0.99)
    assert table["lower"].item() == 0 and table["p"].item() > 0.011


def test_every_groups_gap_from_the_whole_is_one_hypothesis_fewer():
    estimator, bmi = pp.DesignBased(RARE), pp.mean("bmxbmi")
    gaps = estimator.test([(bmi - bmi.overall()).where("riagendr", sex) for sex in (1, 2)])
    difference = estimator.test(bmi.where("riagendr", 1) - bmi.where("riagendr", 2))
    assert (gaps.df, gaps.statistic) == pytest.approx((1, difference.statistic), rel=0.05)


def test_a_guarded_total_with_no_events_has_about_poissons_limit():
    sample = pp.Sample(pd.DataFrame({"event": np.zeros(500, dtype=bool)}), population=500_000)
    found = guarded(sample).estimate(pp.total("event"))
    assert (found.lower, found.upper) == pytest.approx((0, -1000 * np.log(0.025)), rel=0.02)


def test_a_standard_ratio_whose_limit_is_negative_warns():
    women, men = (pp.mean("rare").where("riagendr", sex).where("ridreth3", 3) for sex in (2, 1))
    with pytest.warns(pp.IntervalWarning, match="pp.log"):
        pp.DesignBased(RARE).estimate(pp.log(women / men))


def test_missing_values_in_a_domains_column_are_counted_among_all_who_could_be_in_it():
    found = pp.DesignBased(RARE).estimate(pp.count().where("bmxbmi", at_least=55))
    assert "788 of 9544" in found.notes[0]


def test_a_users_statistic_can_be_a_threshold():
    custom = pp.statistic(lambda rows, w: np.average(rows["api00"].to_numpy(), weights=w))
    posterior = pp.PolyaPosterior(STANDARD.sample, (), 200, 1)
    ours, theirs = (posterior.estimate(pp.cdf("api00", at)) for at in (SCORE, custom))
    assert (theirs.value, theirs.lower) == pytest.approx((ours.value, ours.lower))


def test_tables_that_were_sorted_differently_are_pooled_by_label():
    tables = [STANDARD.summary(pp.mean(y).named("y"), by="stype") for y in ("meals", "api00")]
    in_order = pp.pool(tables)
    shuffled = pp.pool([table.sort_values("value") for table in tables])
    np.testing.assert_allclose(shuffled.sort_index()["se"], in_order["se"])


def test_an_estimate_pickled_by_an_earlier_release_opens():
    stored = pickle.dumps(pp.Estimate(1.5), 0).replace(b".results.", b".estimators.")
    assert pickle.loads(stored).value == 1.5
