"""Each way to a variance gives what another way does: large tables, functions, lonely PSUs."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py.support import matrices
from polyapost_py.variances import jackknife, projection
from tests.samples import in_two_stages, with_hidden_psus

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")

ROWS = in_two_stages()
OWN_TOTAL = pp.statistic(lambda rows, weights: weights @ rows["y"].to_numpy(), name="own total")
OWN_MEAN = pp.statistic(lambda rows, w: w @ rows["y"].to_numpy() / w.sum(), name="own mean")


def test_a_function_with_a_lonely_psu_has_the_variance_of_the_formula():
    rows = ROWS.assign(h=np.where(ROWS["psu"] == 0, 9, ROWS["h"]))
    sample = pp.Sample(rows, strata="h", clusters="psu", weights="w")
    totals = (rows["w"] * rows["y"]).groupby([rows["h"], rows["psu"]]).sum()
    within = totals.drop(9).groupby("h").agg(lambda stratum: stratum.size * stratum.var()).sum()
    expected = np.sqrt(within + (totals[9].item() - totals.mean()) ** 2)
    assert pp.DesignBased(sample, lonely="adjust").estimate(OWN_TOTAL).se == pytest.approx(expected)


def test_a_function_with_lonely_units_at_two_stages_agrees_with_the_built_in_statistic():
    rows = ROWS.assign(h=np.where(ROWS["psu"] == 0, 9, ROWS["h"])).drop(index=range(21, 30))
    sample = pp.Sample(rows, strata="h", clusters=["psu", "unit"], population=["psus", "units"])
    for domain in (sample, sample.where("h", [0, 9]), sample.where("x", above=0.7)):
        table = pp.DesignBased(domain, lonely="adjust").summary(OWN_TOTAL, pp.total("y"))
        assert table["se"].iloc[0] == pytest.approx(table["se"].iloc[1])


@pytest.mark.parametrize("small", [2**16, 0])
@pytest.mark.parametrize("custom", [OWN_TOTAL, OWN_MEAN])
def test_a_lonely_psu_is_measured_within_the_strata_that_a_functions_group_reaches(
    custom, small, monkeypatch
):
    monkeypatch.setattr(matrices, "_SMALL", small)
    rows = ROWS.assign(h=np.where(ROWS["psu"] == 0, 9, ROWS["h"]), g=ROWS["h"] // 2)
    rows["y"] += 100
    sample = pp.Sample(rows, strata="h", clusters="psu", weights="w")
    found = pp.DesignBased(sample, lonely="adjust").summary(custom, by="g")["se"]
    for g, group in rows.groupby("g"):
        w, y = group["w"], group["y"]
        parts = w * y if custom is OWN_TOTAL else w * (y - w @ y / w.sum()) / w.sum()
        totals = parts.groupby([group["h"], group["psu"]]).sum()
        variance = totals.groupby("h").agg(lambda stratum: stratum.size * stratum.var()).sum()
        variance += (totals[9].item() - totals.mean()) ** 2 if g == 0 else 0
        assert found.iloc[g] == pytest.approx(np.sqrt(variance))


def test_a_function_of_hidden_psus_has_the_interval_of_the_built_in_statistic():
    posterior = pp.PolyaPosterior(with_hidden_psus(ROWS), pp.mean("x").equals(0.5), 200, 1)
    custom, built_in = posterior.estimate(OWN_MEAN), posterior.estimate(pp.mean("y"))
    assert custom.upper - custom.lower == pytest.approx(built_in.upper - built_in.lower, rel=1e-3)


@pytest.mark.parametrize("most", [2000, 50])
def test_a_function_covaries_with_built_in_statistics(most, monkeypatch):
    """With more units than ``most``, both kinds must be batched with the same signs."""
    monkeypatch.setattr(jackknife, "MOST_PERTURBATIONS", most)
    standard = pp.RegressionEstimator(
        pp.Sample(ROWS, weights="w"), pp.mean("x").equals(0.5, se=0.02)
    )
    covariance = standard.covariance(OWN_MEAN, pp.mean("y")).to_numpy()
    assert covariance[0, 1] ** 2 == pytest.approx(covariance[0, 0] * covariance[1, 1])
    assert covariance[0, 1] > 0


@pytest.mark.parametrize("known", [None, pp.mean("x").equals(0.5, se=0.03)])
def test_independence_in_a_large_table_is_tested_as_in_a_small_one(known, monkeypatch):
    def tested():
        rows = ROWS.assign(a=ROWS.index % 3, b=pd.qcut(ROWS["y"], 4, labels=False))
        sample = pp.Sample(rows, strata="h", weights="w")
        standard = pp.RegressionEstimator(sample, known) if known else pp.DesignBased(sample)
        return standard.test(pp.independence("a", "b")).p_value

    small = tested()
    monkeypatch.setattr(matrices, "_SMALL", 0)
    assert tested() == pytest.approx(small, rel=1e-9)


def test_a_large_calibration_to_some_levels_is_a_small_one(monkeypatch):
    """Rows of the levels that are not listed belong to no block."""

    def se():
        rows = ROWS.assign(a=ROWS.index % 12, b=ROWS.index % 7)
        known = [
            pp.margins("a", dict.fromkeys(range(10), 200)),
            pp.margins("b", dict.fromkeys(range(6), 340)),
        ]
        standard = pp.RegressionEstimator(pp.Sample(rows, strata="h", weights="w"), known)
        return standard.estimate(pp.total("y")).se

    small = se()
    monkeypatch.setattr(matrices, "_SMALL", 0)
    assert se() == pytest.approx(small, rel=1e-9)


@pytest.mark.parametrize("population", [None, ["psus", "units"]])
def test_averaged_leverages_are_exact_in_a_balanced_sample(population, monkeypatch):
    def width():
        rows = ROWS.assign(x=ROWS["psu"] % 2)
        sample = pp.Sample(rows, clusters=["psu", "unit"], population=population)
        posterior = pp.PolyaPosterior(sample, pp.mean("x").equals(0.5), 100, 1)
        found = posterior.estimate(pp.mean("y"))
        return found.upper - found.lower

    one_by_one = width()
    monkeypatch.setattr(projection, "_MOST_DENSE", 0)
    assert width() == pytest.approx(one_by_one, rel=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda sample: pp.PolyaPosterior(sample, pp.mean("x").equals(0.6), 100, 1),
        lambda sample: pp.SyntheticPopulations(sample, 10, 2, 1),
    ],
)
def test_a_posteriors_design_effect_compares_it_with_a_simple_sample(make):
    posterior = make(pp.Sample(ROWS, strata="h", clusters="psu", weights="w"))
    found = posterior.summary(pp.mean("y"), extras=["deff"]).iloc[0]
    w = posterior.mean_weights() if isinstance(posterior, pp.PolyaPosterior) else ROWS["w"]
    n, spread = len(ROWS), np.cov(ROWS["y"], aweights=w, ddof=0)
    assert found["deff"] == pytest.approx(found["se"] ** 2 / (spread / (n - 1)))


def test_strata_that_differ_less_than_chance_would_make_them_have_no_random_effects():
    rows = pd.DataFrame({"h": np.repeat([0, 1, 2], 3), "y": [1, 5, 9, 2, 5, 9, 0, 5, 9], "N": 30})
    sample = pp.Sample(rows, strata="h", population="N")
    found = pp.StratumEffects(sample, "random").estimate(pp.mean("y"))
    null = pp.StratumEffects(sample, "null").estimate(pp.mean("y"))
    assert (found.value, found.se) == pytest.approx((null.value, null.se))


def test_one_estimate_without_draws_has_its_squared_error_as_covariance():
    effects = pp.StratumEffects(pp.Sample(ROWS, strata="h", population="N"))
    by_stratum = ROWS.groupby("h")["y"].var() / 60 * (1 - 60 / 600)
    assert effects.covariance(pp.mean("y")).iloc[0, 0] == pytest.approx(by_stratum.sum() / 16)


def test_a_distribution_with_a_share_interval_is_its_shares():
    standard = pp.DesignBased(pp.Sample(ROWS, weights="w"), share_interval="logit")
    found, share = standard.distribution("y", [1.0]).iloc[0], standard.estimate(pp.cdf("y", 1.0))
    assert found["value"] == pytest.approx(np.average(ROWS["y"] <= 1, weights=ROWS["w"]))
    assert (found["lower"], found["upper"]) == pytest.approx((share.lower, share.upper))


def test_your_own_statistic_has_an_error_of_0_if_constant_and_none_if_it_has_steps():
    rows = pd.DataFrame({"y": np.arange(201.0), "w": 5.0})
    standard = pp.DesignBased(pp.Sample(rows, weights="w"))
    with pytest.warns(pp.IntervalWarning, match="no width"):
        assert standard.estimate(pp.statistic(lambda rows, w: 7.0)).se == 0
    median = pp.statistic(lambda rows, w: np.searchsorted(w.cumsum(), w.sum() / 2))
    with pytest.warns(pp.IntervalWarning, match="smoothly"):
        assert np.isnan(standard.estimate(median).se)


def test_steps_are_seen_under_clusters_and_curvature_is_not_taken_for_a_step():
    rows = pd.DataFrame({"c": np.repeat(range(10), 60), "w": 10.0}).assign(y=lambda d: d["c"] % 5)
    standard = pp.DesignBased(pp.Sample(rows, clusters="c", weights="w"))
    over_half = pp.statistic(lambda rows, w: 1.0 * (np.average(rows["y"] < 3, weights=w) > 0.5))
    with pytest.warns(pp.IntervalWarning, match="smoothly"):
        assert np.isnan(standard.estimate(over_half).se)
    square = pp.statistic(lambda rows, w: (np.average(rows["y"], weights=w) - 1.98) ** 2)
    assert standard.estimate(square).se == pytest.approx(0.04 * np.sqrt(2 / 9), rel=1e-3)
