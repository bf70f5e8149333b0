"""Our extension of the posterior to weights, clusters, stages and replicates."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py.draws import base
from polyapost_py.statistics import evaluation
from scoreboard.populations import DATA
from tests import samples
from tests.draws.rows import KINDS, ROWS, Y
from tests.montecarlo import excess
from tests.samples import ADULT_BMI, NHANES, SCHOOLS, with_hidden_psus

AGSTRAT = pd.read_csv(DATA / "agstrat.csv.gz")


@pytest.mark.parametrize("raked", [False, True])
@pytest.mark.parametrize("make", [samples.nhanes, samples.nhanes_by_replicates])
def test_on_nhanes_the_posterior_sd_is_the_designs_standard_error(make, raked):
    """`RegressionEstimator` stands in for R's survey, to which tests/compat holds it."""
    sample, known = make(), samples.nhanes_margins() * raked
    obese = 1 - pp.cdf("bmxbmi", 29.99).where("ridageyr", at_least=20)
    wanted = ADULT_BMI, obese, ADULT_BMI.where("riagendr", 2) - ADULT_BMI.where("riagendr", 1)
    ours = pp.PolyaPosterior(sample, known, rng=0).summary(*wanted)
    design = pp.RegressionEstimator(sample, known, method="raking").summary(*wanted)
    np.testing.assert_allclose(ours["se"], design["se"], rtol=0.05)
    assert (np.abs(ours["value"] - design["value"]) < 0.1 * design["se"]).all()
    assert (ours["upper"] - ours["lower"] > 2 * 2.05 * ours["se"]).all()  # t on 15 has 2.13.


@pytest.mark.parametrize("clusters", [None, "row"])
def test_on_agstrat_the_posterior_sd_is_that_of_r(clusters):
    sizes = {"NC": 1054, "NE": 220, "S": 1382, "W": 422}
    sample = pp.Sample(
        AGSTRAT.assign(row=range(300)), strata="region", population=sizes, clusters=clusters
    )
    found = pp.PolyaPosterior(sample, draws=20_000, rng=1).estimate(pp.total("acres92"))
    assert excess(found.draws, 909_736_035) < 1
    assert found.se == pytest.approx(50_417_248, rel=0.05)


@pytest.mark.parametrize("per_stratum", [2, 3, 6])
@pytest.mark.parametrize("estimator", [pp.PolyaPosterior, pp.SyntheticPopulations])
def test_a_total_has_exactly_the_variance_of_two_stages(per_stratum, estimator):
    rng, row = np.random.default_rng(2), np.arange(3 * per_stratum * 4)
    frame = pd.DataFrame(
        {"h": row // (4 * per_stratum), "c": row // 4, "y": rng.normal(5, 2, row.size)}
    )
    frame = frame.assign(
        first=per_stratum + frame["h"], second=4000 * (1 + frame["c"] % 2) // 1000 + 4
    )
    sample = pp.Sample(frame, strata="h", clusters="c", population=["first", "second"])
    size = (
        {"draws": 100_000}
        if estimator is pp.PolyaPosterior
        else {"replicates": 3000, "per_replicate": 200}
    )
    draws = estimator(sample, rng=3, **size).estimate(pp.total("y")).draws
    right = pp.DesignBased(sample).estimate(pp.total("y"))
    moments = np.stack([draws, (draws - right.value) ** 2], axis=-1)
    assert excess(moments, [right.value, right.se**2]) < 1
    assert excess(moments, [right.value, 1.25 * right.se**2]) > 1


FACTS = {
    "nothing": [],
    "exact": [pp.mean("api99").equals(631.9), pp.margins("stype", samples.STYPE)],
    "a binding range": [pp.mean("api99").between(634, 645)],
    "two ranges": [pp.median("api99").between(635, 650), pp.mean("meals").at_most(47.5)],
}


@pytest.mark.parametrize("known", FACTS.values(), ids=FACTS)
@pytest.mark.parametrize("design", ["nearly equal weights", "clusters of one"])
def test_there_is_no_jump_between_the_constructions(design, known):
    frame = SCHOOLS.sample(800, random_state=5)
    exact = pp.Sample(frame, population=6194)
    weights = 6194 / 800 * np.linspace(0.999, 1.001, 800)
    other = {"weights": weights} if "weights" in design else {"clusters": "snum"}
    first, second = (
        pp.PolyaPosterior(sample, known, 6000, rng=6).estimate(pp.mean("api00"))
        for sample in (exact, pp.Sample(frame, population=6194, **other))
    )
    assert "extension" in second.method
    assert "extension" not in first.method
    error = np.sqrt(1 / first.ess + 1 / second.ess)
    assert abs(second.value - first.value) < 4 * error * first.se
    assert abs(second.se / first.se - 1) < 4 * error
    assert (
        abs(second.lower - first.lower) + abs(second.upper - first.upper) < 4 * 4 * error * first.se
    )


@pytest.mark.filterwarnings("ignore:Some of these weights are negative")
@pytest.mark.parametrize("make", [samples.nhanes, samples.nhanes_by_replicates])
def test_every_draw_meets_every_kind_of_fact(make):
    poor = pp.cdf("indfmpir", 1)
    known = [
        *samples.nhanes_margins(),
        pp.mean("sbp").equals(120),
        poor.between(0.175, 0.18),
        pp.share("dmdeduc2", 4).at_most(pp.share("dmdeduc2", 5)),
    ]
    posterior = pp.PolyaPosterior(make(), known, 200, rng=7)
    table = posterior.replicate_weights(200)

    def mean(values, rows):
        return table[rows].T @ values[rows] / table[rows].sum()

    np.testing.assert_allclose(table.sum(), NHANES["wtint2yr"].sum())
    np.testing.assert_allclose(mean(NHANES["sbp"], NHANES["sbp"].notna()), 120)
    shares = mean(NHANES["indfmpir"] <= 1, NHANES["indfmpir"].notna())
    assert shares.between(0.175 - 2e-4, 0.18 + 2e-4).all()
    assert shares.std() > 0.001  # They are spread over the range, and not piled at an end.
    assert posterior.estimate(poor).draws.max() <= 0.18 + 1e-9
    difference = pp.share("dmdeduc2", 5) - pp.share("dmdeduc2", 4)
    assert posterior.estimate(difference).draws.min() >= -1e-9
    total = posterior.estimate(pp.total("ridageyr")).draws.ravel()
    np.testing.assert_allclose(table.T @ NHANES["ridageyr"], total)
    np.testing.assert_allclose(posterior.mean_weights(), table.mean(axis=1), atol=1e-6)


def test_the_draws_serve_as_bootstrap_replicates():
    posterior = pp.PolyaPosterior(samples.nhanes(), samples.nhanes_margins(), 300, rng=8)
    replicates = pp.Replicates(posterior.replicate_weights(300), "bootstrap")
    again = pp.Sample(
        NHANES, weights=posterior.mean_weights(), replicates=replicates, missing="drop"
    )
    assert pp.DesignBased(again).estimate(ADULT_BMI).se == pytest.approx(
        posterior.estimate(ADULT_BMI).draws.std(ddof=1)
    )


def test_a_known_total_leaves_an_unknown_size_free():
    total = SCHOOLS["api99"].sum()
    posterior = pp.PolyaPosterior(samples.districts(), pp.total("api99").equals(total), rng=9)
    assert posterior.mean_weights() @ posterior.sample.data["api99"] == pytest.approx(total)
    for statistic in (pp.mean("api00"), pp.count()):
        found = posterior.estimate(statistic)
        assert found.lower < statistic.of(SCHOOLS) < found.upper
    frames = list(posterior.populations(20))
    assert len({len(frame) for frame in frames}) > 10
    np.testing.assert_allclose([frame["api99"].sum() for frame in frames], total, rtol=0.002)


def test_populations_from_replicates_meet_the_facts_and_say_what_they_lack():
    known = pp.margins("riagendr", {1: 49_000, 2: 51_000})
    scaled = samples.nhanes_by_replicates()
    with pytest.warns(pp.SurveyWarning, match="vary less|far from the sample"):
        (frame,) = pp.PolyaPosterior(scaled, known, 8, rng=10).populations(1)
    assert len(frame) == 100_000
    assert (frame["riagendr"] == 1).mean() == pytest.approx(0.49, abs=0.002)


def test_units_that_were_sure_to_be_sampled_keep_a_weight_of_one():
    frame = pd.DataFrame({"x": np.r_[900.0, 800, np.linspace(5, 15, 200)]})
    sample = pp.pps("x", 20)(frame, 1)
    table = pp.PolyaPosterior(sample, rng=11).replicate_weights(50)
    np.testing.assert_allclose(table.loc[[0, 1]], 1)
    np.testing.assert_allclose(table.sum(), 202)


def test_draws_that_cannot_meet_a_fact_are_counted_and_it_is_named():
    frame = NHANES.assign(rare=(NHANES["sdmvstra"] == 125) & (NHANES["sdmvpsu"] == 1))
    known = [pp.margins("riagendr", {1: 0.49, 2: 0.51}), pp.margins("rare", {True: 0.03})]
    with pytest.warns(
        pp.SurveyWarning, match=r"(1\d\d|2\d\d) of 400 draws could not .* margins\(rare\)"
    ):
        found = pp.PolyaPosterior(samples.nhanes(frame), known, 400, rng=12).estimate(ADULT_BMI)
    assert any("could not meet" in note for note in found.notes)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (
            [pp.mean("ell").equals(27), pp.mean("api99").equals(990)],
            r"meets mean\(api99\) = 990\. The",
        ),
        (pp.mean("api99").at_least(990), r"meets mean\(api99\) >= 990"),
        ([pp.mean("api00").equals(800), pp.mean("api99").equals(450)], "all of these together"),
    ],
)
def test_facts_that_cannot_be_met_are_named(known, message):
    with pytest.raises(pp.InfeasibleError, match=message):
        pp.PolyaPosterior(samples.districts(), known, 40, rng=13).estimate(pp.mean("api00"))


@pytest.mark.parametrize("make", [samples.nhanes, samples.nhanes_by_replicates])
def test_neither_threads_nor_keeping_change_the_draws(make, monkeypatch):
    def draws():
        known = [*samples.nhanes_margins(), pp.mean("sbp").at_least(120.5)]
        return pp.PolyaPosterior(make(), known, 200, rng=14).estimate(pp.median("bmxbmi")).draws

    monkeypatch.setattr(evaluation, "cores", lambda: 3)
    several = draws()
    monkeypatch.setattr(evaluation, "cores", lambda: 1)
    monkeypatch.setattr(base, "KEPT", 0)
    np.testing.assert_array_equal(draws(), several)


@pytest.mark.parametrize("clusters", [2, 3, 5, 10])
def test_with_few_clusters_the_interval_is_at_least_ts(clusters):
    frame = SCHOOLS[: 8 * clusters].assign(c=np.arange(8 * clusters) % clusters)
    sample = pp.Sample(frame, clusters="c")
    ours = pp.PolyaPosterior(sample, rng=15).estimate(pp.mean("api00"))
    t = pp.DesignBased(sample, df="design").estimate(pp.mean("api00"))
    assert 1 - 1e-9 <= (ours.upper - ours.lower) / (t.upper - t.lower) < 1.1


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_mean_weights_from_replicates_are_the_mean_of_the_draws():
    posterior = pp.PolyaPosterior(with_hidden_psus(ROWS), KINDS, 50, 1)
    weights = posterior.mean_weights()
    np.testing.assert_allclose(weights, posterior.replicate_weights(50).mean(axis=1))
    np.testing.assert_allclose(weights.groupby(ROWS["kind"]).sum(), [1000, 1400])


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize("known", [(), KINDS])
def test_populations_from_replicates_meet_the_facts_though_some_weights_were_negative(known):
    posterior = pp.PolyaPosterior(with_hidden_psus(ROWS, 0.7), known, 20, 1)
    with pytest.warns(pp.IntervalWarning, match="weights are negative"):
        assert (posterior.replicate_weights(3).min() < 0).all()
    with pytest.warns(pp.IntervalWarning, match="vary less than they should"):
        populations = list(posterior.populations(3))
    for population, (_, drawn) in zip(populations, posterior.replicate_weights(3).items()):
        counts = population.index.value_counts().reindex(ROWS.index, fill_value=0)
        assert len(population) == pytest.approx(drawn.sum(), abs=1)
        assert counts[drawn < 0].max() <= 1
        if known:  # Only rounding is left, whose variance is at most 1/4 a row.
            assert population["kind"].sum() == pytest.approx(1400, abs=4 * np.sqrt(120 / 4))


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize("rscales", [np.full(24, 4.0), np.tile([0.1, 1.0], 12)])
def test_replicates_that_their_psus_do_not_explain_keep_their_own_variance(rscales):
    """They show the PSUs, but are scaled up, or unevenly."""
    factors = (ROWS[["psu"]].to_numpy() != np.arange(24)) * 24 / 23
    table = pd.DataFrame(factors * ROWS[["w"]].to_numpy())
    replicates = pp.Replicates(table, "other", scale=1, rscales=rscales, mse=True)
    posterior = pp.PolyaPosterior(pp.Sample(ROWS, weights="w", replicates=replicates), (), 2000, 1)
    found = posterior.estimate(pp.total("y"))
    expected = np.sqrt(rscales @ (ROWS["y"] @ table - ROWS["y"] @ ROWS["w"]) ** 2)
    assert "replicate weights" in found.method
    assert found.se == pytest.approx(expected, rel=4 / np.sqrt(2 * 2000))


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize(("certain", "nonresponse"), [(False, True), (True, False)])
def test_a_later_stage_of_unknown_size_is_one_of_endless_size(certain, nonresponse):
    rows = ROWS.assign(units=10**10, answered=ROWS.index % 7 > 0)
    rows["psus"] = np.where(certain & (rows["h"] == 0), 6, 12)

    def errors(population):
        sample = pp.Sample(
            rows, strata="h", clusters=["psu", "unit"], weights="w", population=population
        )
        if nonresponse:
            sample = sample.reweight(pp.nonresponse("answered"))
        estimators = pp.DesignBased(sample), pp.PolyaPosterior(sample, (), 100, 1)
        return [estimator.estimate(Y).se for estimator in estimators]

    assert errors("psus") == pytest.approx(errors(["psus", "units"]), rel=1e-5)
