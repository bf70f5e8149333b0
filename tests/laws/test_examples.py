"""The laws on particular samples, where the right answer is known."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from tests import samples
from tests.laws.cases import Case, assert_same
from tests.samples import STYPE

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")

SIMPLE = pp.Sample(pp.datasets.schools("srs"), population=6194)
CLUSTERS, DISTRICTS = pp.datasets.schools("cluster"), samples.districts()


def guarded(sample, known=()):
    return pp.PolyaPosterior(sample, known, 2000, 1, interval="guarded")


def length(estimate):
    return estimate.upper - estimate.lower


def jackknifed(noise=0.0):
    kept = CLUSTERS["dnum"].to_numpy()[:, None] != CLUSTERS["dnum"].unique()
    blur = 1 + noise * np.random.default_rng(0).standard_normal(kept.shape)
    table = pd.DataFrame(kept * blur * CLUSTERS[["pw"]].to_numpy() * 15 / 14).round(2)
    return pp.Sample(CLUSTERS, weights="pw", replicates=pp.Replicates(table, "jk1"))


def test_functions_that_print_alike_are_different_domains():
    def percent(kind):
        return 100 * pp.share("awards", "Yes").where(lambda rows: rows["stype"] == kind)

    found = guarded(SIMPLE, percent("E").between(72, 76)).estimate(percent("H"))
    assert found.lower < 36 < found.upper < 72


def test_a_function_of_a_range_stays_within_it():
    odds = pp.count().where("awards", "Yes") / pp.count().where("awards", "No")
    found = guarded(SIMPLE, pp.share("awards", "Yes").between(0.67, 0.68)).estimate(odds)
    assert 67 / 33 <= found.lower < found.value < found.upper <= 68 / 32


def test_a_table_keeps_a_range_on_one_of_its_domains():
    known = pp.mean("api99").where("stype", "H").between(600, 640)
    row = guarded(DISTRICTS, known).summary(pp.mean("api99"), by="stype").loc["H"].iloc[0]
    assert 600 <= row["lower"] < row["upper"] <= 640


@pytest.mark.parametrize("strata", [60, 70])
def test_a_range_that_the_strata_rule_out_is_refused_by_both_samplers(strata):
    rows = pd.DataFrame({"h": np.arange(5 * strata) // 5, "N": 100})
    sample = pp.Sample(rows.assign(north=rows["h"] % 2), strata="h", population="N")
    with pytest.raises(pp.InfeasibleError, match="north"):
        pp.PolyaPosterior(sample, pp.share("north", 1).between(0.55, 0.6), 200, 1)


def test_narrow_ranges_on_every_level_are_as_good_as_margins():
    shares = {level: count / 6194 for level, count in STYPE.items()}
    ranges = [pp.share("stype", k).between(v - 5e-4, v + 5e-4) for k, v in shares.items()]
    found, exact = (
        guarded(DISTRICTS, k).estimate(pp.mean("api00"))
        for k in (ranges, pp.margins("stype", shares))
    )
    assert found.notes[1:] == exact.notes[1:]
    assert length(found) == pytest.approx(length(exact), rel=0.02)


@pytest.mark.parametrize("make", [pp.PolyaPosterior, pp.SyntheticPopulations])
def test_a_certainty_psu_has_the_degrees_of_freedom_of_its_rows(make):
    rng = np.random.default_rng(0)
    sampled = pd.DataFrame({"h": 0, "psu": np.arange(400) // 10, "psus": 400, "rows": 50})
    certain = pd.DataFrame({"h": np.ones(100), "psu": 0, "psus": 1, "rows": 20000})
    rows = pd.concat([sampled, certain], ignore_index=True).assign(y=rng.normal(50, 10, 500))
    sample = pp.Sample(rows, strata="h", clusters="psu", population=["psus", "rows"])
    inside = pp.mean("y").where("h", 1)
    standard = pp.DesignBased(sample, df=99).estimate(inside)
    assert length(make(sample, rng=1).estimate(inside)) == pytest.approx(length(standard), rel=0.15)


def test_a_domain_with_one_psu_in_each_stratum_has_many_degrees_of_freedom():
    rows = pd.DataFrame(
        {"psu": np.arange(480) // 8, "y": np.random.default_rng(0).normal(size=480)}
    )
    sample = pp.Sample(rows.assign(h=rows["psu"] // 2), strata="h", clusters="psu")
    scattered = pp.mean("y").where(lambda rows: rows["psu"] % 2 == 0)
    found = pp.PolyaPosterior(sample, rng=1).estimate(scattered)
    standard = pp.DesignBased(sample, df=29).estimate(scattered)
    assert length(found) == pytest.approx(length(standard), rel=0.1)


def test_synthetic_populations_keep_the_gain_from_strata():
    schools = samples.SCHOOLS.assign(h=pd.qcut(samples.SCHOOLS["api00"], 20, labels=False))
    sample = pp.stratified("h", 15)(schools, 1)
    found = pp.SyntheticPopulations(sample, rng=1).estimate(pp.mean("api00"))
    standard = pp.DesignBased(sample).estimate(pp.mean("api00"))
    assert abs(found.se / standard.se - np.sqrt(1 + 1 / 20)) < 4 / np.sqrt(2 * 500)


def test_a_domain_behind_replicates_has_the_rank_of_its_rows():
    three = pp.mean("api00").where("dnum", CLUSTERS["dnum"].value_counts().index[:3].tolist())
    assert pp.DesignBased(jackknifed()).summary(three, extras=["df"])["df"].item() == 2


@pytest.mark.parametrize(
    ("noise", "source"), [(0, "a weighted design"), (0.02, "replicate weights")]
)
def test_the_guard_works_behind_a_jackknife_whether_or_not_its_clusters_show(noise, source):
    clustered = guarded(pp.Sample(CLUSTERS, clusters="dnum", weights="pw")).estimate(
        pp.mean("api00")
    )
    found = guarded(jackknifed(noise)).estimate(pp.mean("api00"))
    assert source in found.method
    assert length(found) == pytest.approx(length(clustered), rel=0.1)


def test_a_small_domain_behind_replicates_is_never_empty_in_a_draw():
    found = guarded(jackknifed(0.02)).estimate(pp.median("api00").where("stype", "H"))
    assert found.draws.size == 2000
    assert not any("undefined" in note for note in found.notes)


def test_a_calibrated_design_effect_uses_the_calibrated_weights():
    """R's survey gives 4.5905."""
    fitted = pp.RegressionEstimator(DISTRICTS, pp.margins("stype", STYPE))
    assert fitted.summary(pp.total("api_stu"), extras=["deff"])["deff"].item() == pytest.approx(
        4.5905, abs=5e-5
    )


@pytest.mark.parametrize("method", ["linear", "raking"])
def test_with_only_shares_known_a_totals_error_is_that_of_calibrating_afresh(method):
    """The linearised error must be the derivative of the whole procedure, N's estimate included."""
    known = pp.margins("stype", {"E": 0.78, "H": 0.08, "M": 0.14})

    def total(weights):
        sample = pp.Sample(CLUSTERS, clusters="dnum", weights=weights)
        return pp.RegressionEstimator(sample, known, method=method).estimate(pp.total("api_stu"))

    found, weights = total(CLUSTERS["pw"]), CLUSTERS["pw"]
    nudged = [
        total(weights * (1 + 1e-5 * (CLUSTERS["dnum"] == d))).value
        for d in CLUSTERS["dnum"].unique()
    ]
    assert found.se == pytest.approx(np.sqrt(15 * np.var(nudged, ddof=1)) / 1e-5, rel=1e-4)


def test_a_sum_is_guarded_alike_in_either_order_by_ratios():
    sample, x = pp.Sample(samples.SCHOOLS.sample(20, random_state=0)), samples.SCHOOLS["api99"]
    posterior = pp.RatioPosterior(sample, "api99", x, 600, 0, interval="guarded")
    a, b = pp.mean("api00"), pp.mean("api_stu")
    assert posterior.estimate(a + b).upper == pytest.approx(posterior.estimate(b + a).upper)


def test_a_users_function_cannot_change_the_rows_for_later_draws():
    def tenth(rows, weights):
        rows["api00"] = rows["api00"] / 10
        return np.average(rows["api00"], weights=weights)

    posterior = pp.PolyaPosterior(SIMPLE, draws=200, rng=1)
    ours = posterior.estimate(pp.mean("api00") / 10)
    assert posterior.estimate(pp.statistic(tenth)).value == pytest.approx(ours.value)


@pytest.mark.parametrize("sample", [SIMPLE, DISTRICTS], ids=["rows", "clusters"])
def test_a_users_statistic_that_moves_in_steps_has_no_linearised_error(sample):
    def median(rows, weights):
        order = np.argsort(rows["api00"].to_numpy())
        return rows["api00"].iloc[
            order[np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]
        ]

    with pytest.warns(pp.IntervalWarning, match="does not change smoothly"):
        assert np.isnan(pp.DesignBased(sample).estimate(pp.statistic(median)).se)
    users, ours = (guarded(sample).estimate(s) for s in (pp.statistic(median), pp.median("api00")))
    assert length(users) == pytest.approx(length(ours), rel=0.25)


def test_an_empty_domain_is_one_row_of_a_table():
    nobody = pp.mean("api00").where("meals", at_least=1000)
    for estimator in (pp.DesignBased(SIMPLE), guarded(SIMPLE), guarded(jackknifed(0.02))):
        table = estimator.summary(
            pp.mean("api00"), nobody, pp.median("api00").where("meals", above=1000)
        )
        assert table["value"].isna().tolist() == [False, True, True]
        assert "No sampled row" in table["note"].iloc[1]


def test_a_sum_of_thousands_of_terms():
    estimator, score = pp.DesignBased(SIMPLE), pp.mean("api00")
    same = estimator.estimate(sum(score for _ in range(2000)))
    assert same.se == pytest.approx(2000 * estimator.estimate(score).se)
    steps = estimator.estimate(sum(1 - pp.cdf("api00", at) for at in range(1000)))
    assert (steps.value, steps.se) == pytest.approx((same.value / 2000, same.se / 2000))


ESTIMATORS = {
    "calibrated": pp.RegressionEstimator,
    "posterior": lambda sample, known: pp.PolyaPosterior(sample, known, 1000, 1),
    "guarded": guarded,
}


@pytest.mark.parametrize("sample", [SIMPLE, DISTRICTS], ids=["simple", "clusters"])
@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("yes", [0.5, 0.7])
def test_what_the_facts_fix_has_no_error_to_test_even_at_zero(sample, name, yes):
    estimator = ESTIMATORS[name](sample, pp.margins("awards", {"Yes": yes, "No": 1 - yes}))
    gap = pp.share("awards", "Yes") - pp.share("awards", "No")
    row = estimator.summary(gap, extras=["p"]).iloc[0]
    assert row["lower"] == row["upper"] == pytest.approx(2 * yes - 1, abs=1e-10)
    assert row["se"] == 0 and np.isnan(row["p"])
    with pytest.raises(pp.InputError, match="no sampling error"):
        estimator.test(gap)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_dividing_by_what_may_be_zero_warns_in_just_those_groups(name):
    rows = SIMPLE.data
    centre = np.where(rows["awards"] == "Yes", rows.query("awards == 'Yes'")["api99"].mean() - 3, 0)
    sample = pp.Sample(rows.assign(z=rows["api99"] - centre), population=6194)
    estimator, top = ESTIMATORS[name](sample, pp.margins("stype", STYPE)), pp.mean("api00")
    for quotient in pp.ratio("api00", "z"), top / pp.mean("z"), top * pp.mean("z") ** -1:
        with pytest.warns(pp.IntervalWarning, match=r"divides by mean\(z\)"):
            notes = estimator.summary(quotient, by="awards")["note"]
        assert notes.str.contains("divides by").tolist() == [False, True]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_reciprocal_has_the_limits_of_its_statistic_turned_over(name):
    estimator, score = ESTIMATORS[name](SIMPLE, pp.margins("stype", STYPE)), pp.mean("api00")
    plain, turned = estimator.estimate(score), estimator.estimate(1 / score)
    assert (turned.lower, turned.upper) == pytest.approx((1 / plain.upper, 1 / plain.lower))
    across_zero = estimator.estimate(1 / (score - round(plain.value)))
    assert (across_zero.lower, across_zero.upper) == (-np.inf, np.inf)


def test_arithmetic_does_not_magnify_a_thresholds_jumps_under_hidden_psus():
    """In every draw, a quotient is that of its two parts."""
    posterior = Case("sdr", (15, 2, 6), 2, False, "posterior", "nothing", "mean", False).fitted
    whole = pp.total("y")
    top = whole.where("y", above=pp.quantile("y", 0.6))
    above, everyone = (posterior.estimate(part).draws for part in (top, whole))
    for share in top / whole, top.overall() / whole:
        np.testing.assert_allclose(posterior.estimate(share).draws, above / everyone)


@pytest.mark.parametrize(("interval", "steps"), [("posterior", "classes"), ("guarded", "none")])
def test_a_count_and_a_total_of_flags_allow_alike_for_small_classes_and_strata(interval, steps):
    case = Case("simple", (3, 25, 1), 0, False, interval, "nothing", "mean", False, steps)
    uneven = case.sample_of(case.frame.iloc[21:], strata="h", population="psus")
    posterior = pp.PolyaPosterior(uneven, (), 2000, 1, interval=interval)
    assert_same(*map(posterior.estimate, (pp.count().where("flag", True), pp.total("flag"))))
