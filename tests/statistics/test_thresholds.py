"""Statistics as thresholds, and statistics that a table's groups share."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from tests.samples import SCHOOLS

from .mixed import BY_DESIGN, MEAN_X, MEAN_Z, MIXED

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
SCORE, MEDIAN = pp.mean("api00"), pp.median("api00")
ROWS = pp.datasets.schools("stratified")
SAMPLE = pp.Sample(ROWS, strata="stype", population="fpc")
Y = SCHOOLS["api00"]


def quantile(values, p):
    return np.quantile(values, p, method="inverted_cdf")


def test_true_values():
    low, high, high_schools = quantile(Y, 0.2), quantile(Y, 0.8), Y[SCHOOLS["stype"] == "H"]
    above, at_most = {"above": pp.quantile("api00", 0.2)}, {"at_most": pp.quantile("api00", 0.8)}
    expected = {
        pp.cdf("api00", 0.8 * MEDIAN).where("stype", "H"): np.mean(
            high_schools <= 0.8 * quantile(high_schools, 0.5)
        ),
        pp.cdf("api00", 0.8 * MEDIAN.overall()).where("stype", "H"): np.mean(
            high_schools <= 0.8 * quantile(Y, 0.5)
        ),
        SCORE.where("api00", **above, **at_most): Y[(low < Y) & (high >= Y)].mean(),
        SCORE.where("api00", **above).where("api00", **at_most): Y[(low < Y) & (high >= Y)].mean(),
        (SCORE - SCORE.overall()).where("api00", **above): Y[low < Y].mean() - Y.mean(),
        pp.median("meals").where("api00", **above): quantile(SCHOOLS["meals"][low < Y], 0.5),
    }
    for statistic, value in expected.items():
        assert statistic.of(SCHOOLS) == pytest.approx(value), statistic


def test_a_gap_from_the_whole_has_the_error_of_that_contrast():
    """The whole is a weighted sum of the groups' means, so the contrast can be spelt without it."""
    estimator = pp.DesignBased(SAMPLE)
    table = estimator.summary(SCORE - SCORE.overall(), by="awards", extras=["n"])
    for level, row in table.droplevel("statistic").iterrows():
        spelt_out = estimator.estimate(SCORE.where("awards", level) - SCORE)
        assert (row["value"], row["se"]) == pytest.approx((spelt_out.value, spelt_out.se))
        assert row["n"] == (ROWS["awards"] == level).sum()


def test_the_thresholds_error_is_allowed_for():
    """Half of any population lies below its own median, so that share has next to no error."""
    estimator = pp.DesignBased(SAMPLE)
    at_statistic, at_number = (estimator.estimate(pp.cdf("api00", at)) for at in (MEDIAN, 668))
    assert at_statistic.value == at_number.value
    assert at_statistic.se < 0.1 * at_number.se


@pytest.mark.parametrize(
    "statistic",
    [
        pp.cdf("api00", 0.85 * MEDIAN.overall()).where("awards", "No"),
        pp.total("api_stu").where("api_stu", above=pp.quantile("api_stu", 0.8))
        / pp.total("api_stu").where("api_stu", at_most=pp.quantile("api_stu", 0.2)),
        pp.mean("meals").where("api00", below=SCORE),
    ],
    ids=["poverty rate", "quintile share ratio", "below the mean"],
)
def test_the_error_is_the_spread_over_repeated_samples(statistic):
    rng, repeats = np.random.default_rng(0), 150
    rows = SCHOOLS[["api00", "api_stu", "awards", "meals"]]
    samples = (
        pp.Sample(rows.sample(600, random_state=rng), population=6194) for _ in range(repeats)
    )
    found = [pp.DesignBased(sample).estimate(statistic) for sample in samples]
    spread = np.std([estimate.value for estimate in found], ddof=1)
    typical_se = np.sqrt(np.mean([estimate.se**2 for estimate in found]))
    assert typical_se == pytest.approx(spread, rel=3.5 / np.sqrt(2 * repeats))


def test_a_jackknife_gives_about_the_linearised_error():
    """A jackknife of the quantile itself would not, since that moves in steps."""
    rate = pp.cdf("api00", 0.85 * MEDIAN)
    linearised, replicated = (
        pp.DesignBased(sample).estimate(rate).se
        for sample in (SAMPLE, SAMPLE.with_replicates("jackknife"))
    )
    assert replicated == pytest.approx(linearised)


def test_a_threshold_that_follows_the_groups_says_so():
    estimator = pp.DesignBased(SAMPLE)
    table = estimator.summary(
        pp.cdf("api00", 0.8 * MEDIAN), pp.cdf("api00", 0.8 * MEDIAN.overall()), by="stype"
    )
    assert table["note"].str.contains("worked out in each group").tolist() == [True, False] * 3
    assert not estimator.estimate(pp.cdf("api00", 0.8 * MEDIAN)).notes


def test_several_rows_can_share_a_threshold():
    top = {"above": pp.quantile("api00", 0.5)}
    table = pp.DesignBased(SAMPLE).summary(pp.shares("stype").where("api00", **top), extras=["n"])
    kept = ROWS[ROWS["api00"] > 668]
    expected = kept.groupby("stype", observed=True)["pw"].sum() / kept["pw"].sum()
    np.testing.assert_allclose(table["value"], expected, rtol=1e-5)
    assert set(table["n"]) == {len(kept)}


def test_the_whole_does_not_differ_from_itself():
    share = pp.share("sch_wide", "Yes")
    posterior = pp.PolyaPosterior(SAMPLE, draws=200, rng=1, interval="guarded")
    row = posterior.summary(share - share.overall(), by="stype", total=True).loc["Total"]
    np.testing.assert_allclose(row[["lower", "upper"]], 0, atol=1e-12)


def test_units_of_unknown_domain_on_only_one_side_are_warned_of():
    rows = ROWS.assign(y=ROWS["api00"].mask(ROWS.index % 9 == 0))
    standard = pp.DesignBased(pp.Sample(rows, weights="pw", missing="drop"))
    low, high = pp.count().where("y", at_most=600), pp.count().where("y", above=600)
    with pytest.warns(pp.DataWarning, match="different units"):
        standard.estimate(low / pp.count())
    assert not any("different units" in note for note in standard.estimate(low / high).notes)


def test_a_joint_test_of_gaps_does_not_depend_on_their_order():
    posterior = pp.PolyaPosterior(
        pp.Sample(ROWS, weights="pw"), draws=200, rng=1, interval="guarded"
    )
    share = pp.cdf("enroll", 300)
    gaps = [(share - share.overall()).where("stype", level) for level in "EHM"]
    assert posterior.test(gaps).p_value == pytest.approx(posterior.test(gaps[::-1]).p_value)


def test_a_guarded_share_of_everyone_has_a_width_under_hidden_clusters():
    noise = np.random.default_rng(0).uniform(0.6, 1.4, (len(ROWS), 40))
    rows = ROWS.assign(w=ROWS["pw"] * noise[:, 0], g=ROWS.index % 10)
    replicates = pp.Replicates(rows[["w"] * 39].set_axis(range(39), axis=1) * noise[:, 1:], "sdr")
    sample = pp.Sample(rows, weights="w", replicates=replicates)
    posterior = pp.PolyaPosterior(sample, draws=200, rng=1, interval="guarded")
    assert (posterior.summary(pp.cdf("api00", 1000), by="g")["lower"] < 0.95).all()


@pytest.mark.parametrize(
    ("keyword", "count"), [("at_most", 2), ("below", 0), ("at_least", 7), ("above", 5)]
)
@pytest.mark.parametrize(("share", "median"), [(0.7, 45_000), (0.55, 100)])
def test_a_value_that_is_on_the_line_but_for_rounding_is_on_it(keyword, count, share, median):
    """In doubles the first line is a little below 31,500, and the second a little above 55."""
    rows = pd.DataFrame({"y": [round(share * median)] * 2 + [median] * 3 + [2 * median] * 2})
    line = {keyword: share * pp.median("y")}
    if count:
        assert pp.count().where("y", **line).of(rows) == count
    else:
        with pytest.raises(pp.InputError, match="No sampled row"):
            pp.count().where("y", **line).of(rows)


def test_a_variance_beyond_a_threshold_counts_only_the_rows_there():
    rows = pd.DataFrame({"y": [1.0, 2, 3, 4, 7, 13]})
    assert pp.variance("y").where("y", above=pp.median("y")).of(rows) == pytest.approx(21)


def test_a_threshold_says_that_it_ignores_an_earlier_domain():
    sample = pp.Sample(pd.DataFrame({"y": np.arange(12.0), "late": np.arange(12) >= 4}))
    for limit, says in ((pp.median("y"), True), (pp.median("y").where("late", True), False)):
        found = pp.DesignBased(sample.where("late", True).where("y", above=limit)).estimate(
            pp.mean("y")
        )
        assert any("ignores the domain" in note for note in found.notes) == says


def clipped(rounds):
    centre, spread = pp.mean("y"), pp.sd("y")
    for _ in range(rounds):
        limits = {"above": centre - 2 * spread, "below": centre + 2 * spread}
        centre, spread = pp.mean("y").where("y", **limits), pp.sd("y").where("y", **limits)
    return centre


def test_rounds_of_clipping_are_answered_or_refused_at_once():
    y = kept = np.random.default_rng(0).lognormal(size=300)
    for _ in range(5):
        kept = y[np.abs(y - kept.mean()) < 2 * kept.std(ddof=1)]
    found = pp.DesignBased(pp.Sample(pd.DataFrame({"y": y}))).estimate(clipped(5))
    assert found.value == pytest.approx(kept.mean())
    with pytest.raises(pp.SizeError, match="Nest fewer"):
        clipped(30)


def test_a_samples_threshold_follows_a_later_domain_as_a_statistics_does():
    rows = pd.DataFrame({"y": np.arange(12.0), "late": np.arange(12) >= 6})
    sample = pp.Sample(rows).where("y", above=pp.median("y")).where("late", True)
    assert pp.DesignBased(sample).estimate(pp.mean("y")).value == 10
    assert pp.mean("y").where("y", at_least=pp.median("y"), below=8).of(rows) == 6


def test_a_sum_as_a_threshold_has_the_error_of_its_one_column():
    found, expected = (
        BY_DESIGN.estimate(pp.cdf("y", threshold))
        for threshold in (MEAN_X + MEAN_Z, pp.mean("both"))
    )
    assert found.value == pytest.approx(np.mean(MIXED["y"] <= MIXED["both"].mean()))
    assert found.se == pytest.approx(expected.se)
    assert found.se != pytest.approx(BY_DESIGN.estimate(pp.cdf("y", MIXED["both"].mean())).se)
