"""What a statistic rests on: levels in few clusters, take-all strata, small classes and ties."""

import warnings

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from tests.samples import SCHOOLS, STYPE, with_hidden_psus

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")

Y, MODEL = pp.mean("y"), pp.regression("y ~ g")
DIFFERENCE = Y.where("g", "b") - Y.where("g", "a")


def guarded(sample, draws=300):
    return pp.PolyaPosterior(sample, draws=draws, rng=1, interval="guarded")


def with_level_in(rows):
    """Thirty clusters of ten rows. The level "b" is in those ``rows``."""
    rng, psu = np.random.default_rng(3), np.repeat(np.arange(30), 10)
    y = rng.normal(size=300) + 0.3 * rng.normal(size=30)[psu]
    data = pd.DataFrame({"psu": psu, "w": 100.0 + psu, "y": y, "g": "a"})
    data.loc[rows, "g"] = "b"
    return pp.Sample(data, clusters="psu", weights="w")


def covers(estimates, truth):
    """The share that hold the truth, and the least that a 95% interval should reach."""
    hits = [each.lower - 1e-9 <= truth <= each.upper + 1e-9 for each in estimates]
    return np.mean(hits), 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(hits))


@pytest.mark.parametrize("clusters", [2, 3, 8])
def test_a_coefficient_gets_what_the_same_difference_of_means_gets(clusters):
    table = guarded(with_level_in(range(10 * clusters)), 4000).summary(
        DIFFERENCE, MODEL["g[T.b]"], MODEL.effect("g")
    )
    difference, coefficient, effect = table[["lower", "upper"]].to_numpy()
    assert coefficient == pytest.approx(difference, rel=0.01)
    # An effect's draws are those of its tangent, which lacks their skew.
    assert np.ptp(effect) == pytest.approx(np.ptp(difference), rel=0.05)


@pytest.mark.parametrize("asked", [MODEL["g[T.b]"], MODEL.effect("g")], ids=["term", "effect"])
def test_a_level_in_one_cluster_gets_no_posterior_interval_and_a_warning_with_rs(asked):
    sample = with_level_in(range(10))
    with pytest.warns(pp.SmallSampleWarning, match="one sampled cluster"):
        assert guarded(sample).summary(asked)[["lower", "upper"]].isna().all(axis=None)
    with pytest.warns(pp.SmallSampleWarning, match="one sampled cluster"):
        assert pp.DesignBased(sample).summary(asked)["se"].gt(0).all()


@pytest.mark.parametrize(("clusters", "warns"), [(3, True), (15, False)])
def test_the_standard_interval_warns_of_a_level_in_few_clusters(clusters, warns):
    notes = pp.DesignBased(with_level_in(range(10 * clusters))).estimate(MODEL["g[T.b]"]).notes
    assert any("so few units" in note for note in notes) == warns


def test_suppress_counts_the_rows_of_a_coefficients_level():
    table = pp.DesignBased(with_level_in([25, 115, 205])).summary(DIFFERENCE, MODEL["g[T.b]"])
    for least, hidden in ((4, True), (3, False)):
        cells = pp.format_table(table, suppress={"n": least}).to_frame()["Estimate"]
        assert cells.eq("*").tolist() == [hidden, hidden]


def test_a_domain_seen_only_in_a_take_all_stratum_is_not_known_exactly():
    data = pd.DataFrame({"h": ["all"] * 10 + ["some"] * 20, "big": [True] * 6 + [False] * 24})
    sample = pp.Sample(data, strata="h", population={"all": 10, "some": 500})
    big = pp.count().where("big", True)
    with pytest.warns(pp.SmallSampleWarning, match="taken for certain"):
        assert np.isnan(guarded(sample).estimate(big).upper)
    with pytest.warns(pp.SmallSampleWarning, match="taken for certain"):
        assert pp.DesignBased(sample).estimate(big).se == 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        known = guarded(sample).estimate(big.where("h", "all"))
    assert (known.lower, known.upper) == (6, 6)


def test_small_classes_of_nonresponse_are_covered_and_the_standard_interval_warns():
    schools = SCHOOLS[["api00"]].assign(h=np.random.default_rng(0).permutation(len(SCHOOLS)) % 50)
    members, sizes = schools.groupby("h").indices.values(), schools["h"].value_counts().to_dict()
    rng, found = np.random.default_rng(1), []
    for _ in range(80):
        rows = np.concatenate([rng.choice(of_class, 4, replace=False) for of_class in members])
        responded = (rng.random((50, 4)) < 0.35) | (np.arange(4) == 0)
        data = schools.iloc[rows].assign(responded=responded.ravel())
        sample = pp.Sample(data, strata="h", population=sizes)
        sample = sample.reweight(pp.nonresponse("responded", by="h"))
        found.append(guarded(sample, 200).estimate(pp.mean("api00")))
    coverage, least = covers(found, schools["api00"].mean())
    assert coverage >= least
    # The estimates' own spread over the samples says how long an interval need be.
    needed = 2 * 1.96 * np.std([each.value for each in found])
    assert 0.9 < np.mean([each.upper - each.lower for each in found]) / needed < 1.6
    assert any("so few units" in n for n in pp.DesignBased(sample).estimate(pp.mean("api00")).notes)


def test_on_heaped_values_the_guarded_interval_covers_and_the_standard_one_warns():
    pupils = SCHOOLS[["enroll"]].dropna().round(-2).assign(w=100.0)
    rate, rng = pp.cdf("enroll", 0.8 * pp.median("enroll")), np.random.default_rng(2)
    total = pp.total("enroll")
    top_share = total.where("enroll", above=pp.quantile("enroll", 0.75)) / total
    samples = [
        pp.Sample(pupils.sample(600, replace=True, random_state=rng), weights="w")
        for _ in range(50)
    ]
    coverage, least = covers(
        [guarded(s).estimate(top_share) for s in samples], top_share.of(pupils)
    )
    assert coverage >= least
    standard = [pp.DesignBased(sample).estimate(top_share) for sample in samples]
    assert covers(standard, top_share.of(pupils))[0] < least
    for statistic in (top_share, rate, pp.iqr("enroll")):
        with pytest.warns(pp.IntervalWarning, match="guarded"):
            pp.DesignBased(samples[0]).estimate(statistic)
    for statistic in (top_share, rate):
        found = guarded(samples[0]).estimate(statistic)
        lower, upper = np.quantile(found.draws, [0.03, 0.97])
        assert found.lower <= lower and upper <= found.upper


def test_the_draws_of_a_poverty_rate_from_supplied_replicates_have_its_error():
    rows = pd.DataFrame({"y": np.random.default_rng(0).lognormal(size=3000), "w": 50.0})
    rate = pp.cdf("y", 0.6 * pp.median("y"))
    found = guarded(with_hidden_psus(rows, spread=0.5), 400).estimate(rate)
    assert np.std(found.draws) == pytest.approx(found.se, rel=0.3)


def test_synthetic_populations_do_not_bias_the_quintile_share_ratio():
    total = pp.total("api00")
    top = total.where("api00", above=pp.quantile("api00", 0.8))
    ratio, found = top / total.where("api00", at_most=pp.quantile("api00", 0.2)), []
    for seed in range(15):
        rows = SCHOOLS.groupby("stype").sample(60, random_state=seed)
        sample = pp.Sample(rows, strata="stype", population=STYPE)
        found.append(pp.SyntheticPopulations(sample, 40, 5, rng=seed).estimate(ratio))
    coverage, least = covers(found, ratio.of(SCHOOLS))
    assert coverage >= least


def test_an_intercept_that_rests_almost_wholly_on_one_row_warns():
    rows = SCHOOLS.sample(150, random_state=3).assign(z=["a"] + ["b"] * 149)
    intercept = pp.regression("api00 ~ z + meals")["Intercept"]
    with pytest.warns(pp.SmallSampleWarning):
        guarded(pp.Sample(rows, population=6194)).estimate(intercept)
