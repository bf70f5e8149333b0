import tracemalloc

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py.draws import base
from polyapost_py.sampler import sampler
from polyapost_py.sampler.counts import dirichlet
from tests.montecarlo import excess, excess_over_probabilities, excess_over_sample

from . import enumeration

SCHOOLS = pp.datasets.schools()
SRS, STRATIFIED = pp.datasets.schools("srs"), pp.datasets.schools("stratified")
SAMPLE = pp.Sample(STRATIFIED, strata="stype", population="fpc")
FACTS = [pp.mean("api99").equals(631.9), pp.median("meals").between(44, 48)]


@pytest.mark.parametrize("size", [None, 40, 10**12])
def test_the_mean_has_the_posterior_variance_of_the_paper(size):
    y, n = SRS["api00"][:12], 12
    variance = (1 - n / (size or np.inf)) * y.var() / n * (n - 1) / (n + 1)
    sample = pp.Sample(SRS[:12], population=size)
    draws = pp.PolyaPosterior(sample, draws=100_000, rng=0).estimate(pp.mean("api00")).draws
    moments = np.stack([draws, (draws - y.mean()) ** 2], axis=-1)
    assert excess(moments, [y.mean(), variance]) < 1
    assert excess(moments, [y.mean(), variance * (n + 1) / n]) > 1


@pytest.mark.filterwarnings("ignore:.*few sampled values")
def test_the_stratified_urn_matches_enumeration():
    frame = pd.DataFrame({"h": [0, 0, 0, 1, 1], "y": [1.0, 4, 6, 2, 9]})
    sample = pp.Sample(frame, strata="h", population={0: 8, 1: 7})
    posterior = pp.PolyaPosterior(sample, draws=40_000, rng=1)
    for statistic, function in (
        (pp.median("y"), enumeration.quantile(frame["y"], 0.5)),
        (pp.total("y"), lambda counts: counts @ frame["y"]),
    ):
        draws = posterior.estimate(statistic).draws
        assert excess_over_probabilities(draws, enumeration.posterior([3, 2], [8, 7], function)) < 1
        assert excess_over_probabilities(draws, enumeration.posterior([3, 2], [9, 6], function)) > 1


def test_facts_give_what_rejection_from_the_dirichlet_gives():
    frame, rng = STRATIFIED.groupby("stype").head(8).sort_values("stype"), np.random.default_rng(2)
    sample = pp.Sample(frame, strata="stype", population="fpc")
    y, x, meals, ell = (frame[c].to_numpy() for c in ("api00", "api99", "meals", "ell"))
    p = np.hstack(
        [s * dirichlet(np.ones(8), 400_000, rng) for s in np.array([4421, 755, 1018]) / 6194]
    )
    low, a, b = np.mean(p @ x), *np.quantile(meals, [0.3, 0.6])
    high = (frame["stype"] == "H").to_numpy()
    known = [
        pp.total("api99").at_least(6194 * low),
        pp.median("meals").between(a, b),
        pp.mean("ell").at_most(pp.mean("meals")),
        pp.mean("api00").where("stype", "H").at_most(y[high].mean()),
    ]
    kept = (p @ x >= low) & (p @ (meals < a) <= 0.5) & (p @ (meals <= b) >= 0.5)
    kept &= (p @ ell <= p @ meals) & (p @ (y * high) <= y[high].mean() * (p @ high))

    def draws(facts):
        posterior = pp.PolyaPosterior(sample, facts, draws=40_000, rng=3, limit=True)
        wanted = pp.mean("api00"), pp.mean("meals"), pp.mean("ell")
        return np.stack([posterior.estimate(s).draws for s in wanted], axis=-1)

    exact = p[kept] @ np.column_stack([y, meals, ell])
    assert excess_over_sample(draws(known), exact) < 1
    assert excess_over_sample(draws(known[:3]), exact) > 1


@pytest.mark.parametrize(
    ("fact", "statistic", "value"),
    [
        (pp.mean("api99").equals(640), pp.mean("api99"), 640),
        (pp.total("api_stu").equals(3e6), pp.total("api_stu"), 3e6),
        (pp.share("awards", "Yes").equals(0.7), pp.share("awards", "No"), 0.3),
        (pp.cdf("meals", 50).equals(0.5), pp.cdf("meals", 50), 0.5),
        (pp.ratio("api00", "api99").equals(1.05), pp.ratio("api00", "api99"), 1.05),
        pytest.param(  # Unsampled ties could raise the share, so the lack of width is warned of.
            pp.quantile("api99", 0.3).equals(550.5),
            pp.cdf("api99", 550.5),
            0.3,
            marks=pytest.mark.filterwarnings("ignore:.*the interval has no width"),
        ),
        (pp.mean("ell").where("stype", "H").equals(15), pp.mean("ell").where("stype", "H"), 15),
        (pp.margins("awards", {"Yes": 4167, "No": 2027}), pp.share("awards", "No"), 2027 / 6194),
        (pp.margins("awards", {"Yes": 0.6}), pp.share("awards", "No"), 0.4),
        (
            pp.margins("awards", SCHOOLS["awards"].value_counts()),
            pp.share("awards", "No"),
            2027 / 6194,
        ),
    ],
    ids=str,
)
def test_every_draw_meets_the_fact(fact, statistic, value):
    crossed = pp.margins("sch_wide", {"Yes": 0.8, "No": 0.2, "Unsampled": 0})
    posterior = pp.PolyaPosterior(SAMPLE, [fact, crossed], draws=200, rng=4)
    np.testing.assert_allclose(posterior.estimate(statistic).draws, value, rtol=1e-9)
    np.testing.assert_allclose(posterior.estimate(pp.share("stype", "H")).draws, 755 / 6194)


@pytest.mark.filterwarnings("ignore:.*far from the sample")
def test_a_known_median_that_is_tied_in_the_sample():
    tied = STRATIFIED["meals"].mode()[0]
    posterior = pp.PolyaPosterior(SAMPLE, pp.median("meals").equals(tied), draws=400, rng=5)
    assert (posterior.estimate(pp.median("meals")).draws == tied).all()
    assert posterior.estimate(pp.cdf("meals", tied)).se > 0


@pytest.mark.parametrize("known", [(), FACTS], ids=["urn", "facts"])
@pytest.mark.parametrize("kept", [2**24, 0], ids=["kept", "replayed"])
def test_every_statistic_sees_the_same_draws(known, kept, monkeypatch):
    reference = pp.PolyaPosterior(SAMPLE, known, draws=404, rng=6).estimate(pp.mean("api00"))
    monkeypatch.setattr(base, "KEPT", kept)
    posterior = pp.PolyaPosterior(SAMPLE, known, draws=404, rng=6)
    custom = pp.statistic(lambda data, w: np.average(data["api00"], weights=w))
    parts = [posterior.estimate(pp.total("api00").where("stype", h)).draws for h in "EHM"]
    for draws in (posterior.estimate(custom).draws, sum(parts) / 6194):
        np.testing.assert_allclose(draws, reference.draws)
    weights = posterior.mean_weights()
    np.testing.assert_allclose(weights.groupby(STRATIFIED["stype"]).sum(), [4421, 755, 1018])
    assert abs(weights @ STRATIFIED["api00"] / 6194 - reference.value) < 6 * reference.mcse


@pytest.mark.filterwarnings("ignore:.*more warnings about other rows")
def test_summary_by_domain_and_by_posterior_median():
    posterior = pp.PolyaPosterior(SAMPLE, FACTS, rng=7)
    table = posterior.summary(
        pp.mean("api00"), pp.iqr("api00"), by="stype", point="median", level=0.8
    )
    est = posterior.estimate(pp.iqr("api00").where("stype", "M"), 0.8, point="median")
    assert table.shape == (6, 8)
    assert table.loc[("M", "iqr(api00)"), "value"] == est.value
    np.testing.assert_array_equal(
        [est.lower, est.value, est.upper], np.sort(est.draws, axis=None)[[399, 1999, 3599]]
    )
    assert est.rhat < 1.01
    assert len(posterior.summary(pp.mean("api00"), by=["stype", "awards"])) == 6


def test_adjusted_slope_is_the_weighted_mean_of_the_strata_slopes():
    posterior = pp.PolyaPosterior(SAMPLE, draws=40, rng=8)
    slopes = [posterior.estimate(pp.slope("api00", "meals").where("stype", h)).draws for h in "EHM"]
    np.testing.assert_allclose(
        posterior.estimate(pp.slope("api00", "meals", adjusted=True)).draws,
        np.average(slopes, axis=0, weights=[4421, 755, 1018]),
    )


@pytest.mark.parametrize("known", [(), FACTS], ids=["urn", "facts"])
def test_completed_populations(known):
    posterior = pp.PolyaPosterior(SAMPLE, known, rng=9)
    frames = list(posterior.populations(200))
    for frame in frames[:3]:
        assert frame["stype"].value_counts().to_dict() == {"E": 4421, "H": 755, "M": 1018}
        assert set(frame["snum"]) == set(STRATIFIED["snum"])
        assert not known or abs(frame["api99"].mean() - 631.9) < 0.5
    est = posterior.estimate(pp.mean("api00"))
    assert excess([[f["api00"].mean() for f in frames]], est.value, est.mcse) < 1


@pytest.mark.parametrize("known", [(), [pp.mean("x").equals(0.5)]], ids=["bootstrap", "facts"])
def test_memory_does_not_grow_with_units_times_draws(known):
    frame = pd.DataFrame(np.random.default_rng(0).random((20_000, 2)), columns=["x", "y"])
    pp.PolyaPosterior(pp.Sample(frame[:5000]), known, rng=0).estimate(pp.median("y"))
    tracemalloc.start()
    pp.PolyaPosterior(pp.Sample(frame), known, rng=0).estimate(pp.median("y"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 4000 * 8 / 6


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (
            pp.mean("api99").equals(999),
            r"meets mean\(api99\) = 999\. The sample allows .* from 3\d\d",
        ),
        (pp.mean("api99").equals(384), r"= 384, given the stratum sizes\. The sample allows"),
        (pp.median("meals").at_least(101), r"median\(meals\) >= 101\. .* only from \d+ to 100"),
        (
            pp.margins("awards", {"Yes": 0.5, "No": 0.4, "Maybe": 0.1}),
            "'Maybe', but .* only 'No', 'Yes'",
        ),
        (pp.share("awards", "Maybe").equals(0.1), r"cannot meet share\(awards, 'Maybe'\)"),
        (
            pp.margins("stype", {"E": 0.5, "H": 0.2, "M": 0.3}),
            r"margins\(stype\), given the stratum",
        ),
        (
            [
                pp.mean("api00").at_least(800),
                pp.mean("ell").at_most(30),
                pp.mean("api99").equals(500),
            ],
            r"together: mean\(api00\) >= 800; mean\(api99\) = 500\.",
        ),
    ],
)
def test_contradictions_are_named_in_the_users_terms(known, message):
    with pytest.raises(pp.InfeasibleError, match=message):
        pp.PolyaPosterior(SAMPLE, known)


@pytest.mark.parametrize(
    ("sample", "known", "message"),
    [
        (pp.Sample(SRS, weights="pw", population=9000), (), "do not add up"),
        (pp.Sample(SRS), pp.total("api99").equals(4e6), "needs the population's size"),
        (
            SAMPLE,
            pp.margins("awards", {"Yes": 4000, "No": 2000}),
            "adds up to 6000; it must make 6194",
        ),
        (SAMPLE, pp.margins("awards", {"Yes": 0.6, "No": 0.35}), "adds up to 0.95"),
        (SAMPLE, pp.margins("awards", {"yes": 0.6}), "no level 'yes', but it has 'Yes'"),
        (SAMPLE, [pp.mean("api99")], "not a fact"),
        (SRS, (), "wrap the data"),
    ],
)
def test_refuses_what_it_cannot_honour(sample, known, message):
    with pytest.raises((pp.InputError, pp.InputTypeError), match=message):
        pp.PolyaPosterior(sample, known)


def test_a_stratum_with_one_unit_never_gives_a_silent_interval():
    frame = pd.concat([STRATIFIED.query("stype != 'H'"), STRATIFIED.query("stype == 'H'")[:1]])
    posterior = pp.PolyaPosterior(pp.Sample(frame, strata="stype", population="fpc"), rng=0)
    with pytest.warns(pp.SurveyWarning, match="one unit was sampled in stratum 'H'"):
        assert posterior.estimate(pp.mean("api00")).se > 0
    with pytest.warns(pp.SurveyWarning, match="no interval"):
        assert np.isnan(posterior.estimate(pp.mean("api00").where("stype", "H")).lower)


def test_a_census_is_certain():
    est = pp.PolyaPosterior(pp.Sample(SRS, population=200)).estimate(pp.median("api00"))
    assert est.lower == est.upper == pp.median("api00").of(SRS)


def test_warns_when_a_quantile_rests_on_few_values():
    frame = SRS[:30].assign(x=SRS["api00"][:30])
    known = pp.median("x").equals(667.5)
    with pytest.warns(pp.SurveyWarning, match="only a few sampled values"):
        pp.PolyaPosterior(pp.Sample(frame), known, rng=0).estimate(pp.median("api00"))


@pytest.mark.filterwarnings("ignore:.*far from the sample")
def test_warns_when_facts_lie_at_the_edge():
    known = pp.mean("api99").equals(SRS["api99"].max())
    with pytest.warns(pp.SurveyWarning, match="199 sampled units get no weight"):
        est = pp.PolyaPosterior(pp.Sample(SRS), known).estimate(pp.mean("api00"))
    assert est.value == pytest.approx(SRS["api00"][SRS["api99"].idxmax()])


@pytest.mark.parametrize("estimator", [pp.PolyaPosterior, pp.DesignBased, pp.SyntheticPopulations])
def test_a_group_whose_values_are_all_missing_gets_a_marked_row(estimator):
    frame = STRATIFIED.assign(api00=STRATIFIED["api00"].where(STRATIFIED["stype"] != "H"))
    sample = pp.Sample(frame, strata="stype", population="fpc")
    table = estimator(sample).summary(pp.mean("api00"), by="stype").droplevel("statistic")
    assert table["value"].isna().tolist() == [False, True, False]
    assert "'api00' is missing in all 50 rows" in table.loc["H", "note"]


def test_strata_without_sizes_warn():
    with pytest.warns(pp.SurveyWarning, match="sizes of the strata in 'stype' are not given"):
        pp.PolyaPosterior(pp.Sample(STRATIFIED, strata="stype"), rng=0).estimate(pp.mean("api00"))


@pytest.mark.parametrize("kept", [2**24, 0], ids=["kept", "replayed"])
def test_a_mixing_warning_is_in_every_result(kept, monkeypatch):
    monkeypatch.setattr(base, "KEPT", kept)
    monkeypatch.setattr(sampler, "diagnose", lambda *_: "it is planted")
    posterior = pp.PolyaPosterior(SAMPLE, FACTS, draws=400, rng=0)
    for _ in range(2):
        with pytest.warns(pp.MixingWarning, match="planted"):
            notes = posterior.summary(pp.mean("api00"), by="stype").attrs["notes"]
        assert " ".join(notes).count("planted") == 1


def test_rows_are_merged_only_where_the_facts_cannot_tell_them_apart():
    sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
    facts = pp.share("stype", "E").equals(0.71), pp.mean("api99").equals(631.9)
    sources = [pp.PolyaPosterior(sample, fact, 8, rng=0)._source for fact in facts]
    assert [source._components.alpha.size for source in sources] == [2, 200]
