"""The guarded interval, where it has an exact answer, and the warnings that lead to it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import polyapost_py as pp
from scoreboard import designs, populations, trials
from tests import samples
from tests.samples import SCHOOLS

FRAME = SCHOOLS.sample(20, random_state=0)
SCORE = pp.mean("api00")


def guarded(sample, known=(), draws=4000):
    return pp.PolyaPosterior(sample, known, draws, rng=0, interval="guarded")


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_with_bounds_a_mean_has_gaffkes_interval(level):
    """Each limit must cut off the right share of Gaffke's distribution, drawn independently."""
    found = guarded(pp.Sample(FRAME), pp.within("api00", 200, 1000), 200_000).estimate(SCORE, level)
    tail, rng = (1 - level) / 2, np.random.default_rng(1)
    allowed = 4 * np.sqrt(tail * (1 - tail) * 2 / 200_000)

    def misses(low, high):
        shares = rng.dirichlet(np.ones(21), 200_000)
        lows, highs = (shares @ [*FRAME["api00"], end] for end in (low, high))
        return np.abs([np.mean(lows < found.lower) - tail, np.mean(highs > found.upper) - tail])

    assert misses(200, 1000).max() < allowed
    assert misses(280, 920).min() > allowed


@pytest.mark.parametrize(("events", "n"), [(0, 30), (1, 30), (7, 20), (20, 20)])
@pytest.mark.parametrize("kind", [bool, int])
def test_a_share_has_clopper_and_pearsons_interval(events, n, kind):
    frame = pd.DataFrame({"b": (np.arange(n) < events).astype(kind)})
    exact = stats.binomtest(events, n).proportion_ci(0.95, "exact")
    percent = guarded(pp.Sample(frame), draws=200_000).estimate(100 * pp.share("b", 1))
    assert (percent.lower / 100, percent.upper / 100) == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize(("n", "p"), [(20, 0.5), (53, 0.5), (45, 0.8)])
def test_a_quantile_has_about_the_interval_between_order_statistics(n, p):
    """Those limits are sampled values, and ours lie within one of them on either side."""
    y = np.sort(np.random.default_rng(2).normal(size=n))
    found = guarded(pp.Sample(pd.DataFrame({"y": y})), draws=200_000).estimate(pp.quantile("y", p))
    low, high = stats.binom(n, p).ppf([0.025, 0.975]).astype(int)
    assert y[low - 2] < found.lower < y[low]
    assert y[high - 1] < found.upper < y[high + 1]


def test_a_high_quantile_of_a_small_sample_reaches_beyond_it():
    top = pp.quantile("api00", 0.9)
    with pytest.warns(pp.SurveyWarning, match="may lie beyond all of them.*within"):
        assert FRAME["api00"].max() < guarded(pp.Sample(FRAME)).estimate(top).upper
    bounded = guarded(pp.Sample(FRAME), pp.within("api00", None, 1000)).estimate(top)
    assert (bounded.upper, bounded.notes) == (1000, ())


LIBRARIES = pp.Sample(populations.load("libraries").sample(60, random_state=0), population=9203)
FEEL_GIANTS = [pp.gini("y"), pp.total("y") / 1000, pp.mean("y") - pp.median("y")]
FEEL_GIANTS += [pp.ratio("y", "x"), pp.slope("y", "x")]


@pytest.mark.filterwarnings("error::polyapost_py.SkewnessWarning")
@pytest.mark.parametrize("statistic", FEEL_GIANTS, ids=str)
def test_skewness_is_a_note_under_the_guard_and_otherwise_a_warning(statistic):
    assert "allows for one unseen unit" in guarded(LIBRARIES).estimate(statistic).notes[0]
    rows = pp.datasets.schools("srs").rename(columns={"api00": "y", "api99": "x"})
    for make in (pp.PolyaPosterior, pp.DesignBased):
        with pytest.warns(pp.SkewnessWarning, match='too skewed.*interval="guarded"'):
            make(LIBRARIES).estimate(statistic)
    for make in (guarded, pp.PolyaPosterior, pp.DesignBased):
        assert not make(pp.Sample(rows, population=6194)).estimate(statistic).notes


@pytest.mark.parametrize("statistic", [pp.mean("y"), pp.total("y")], ids=str)
def test_the_note_names_the_bound_that_would_give_the_same_limit(statistic):
    found = guarded(LIBRARIES).estimate(statistic)
    assumed = float(re.search(r"'y' of about ([\d,]+),", found.notes[0])[1].replace(",", ""))
    bounded = guarded(LIBRARIES, pp.within("y", None, assumed)).estimate(statistic)
    assert bounded.upper == pytest.approx(found.upper, rel=0.005)  # The note has three digits.
    assert not bounded.notes


@pytest.mark.parametrize("clusters", [5, 9, 30, 180])
def test_normal_data_are_seldom_called_skewed(clusters):
    data = pd.DataFrame(np.random.default_rng(9).normal(size=(180, 600)))
    sample = pp.Sample(data.assign(c=np.arange(180) % clusters), clusters="c")
    notes = pp.DesignBased(sample, df="design").summary(*map(pp.mean, range(600)))["note"]
    assert notes.str.contains("skewed").mean() < 0.05


SAMPLES = {
    "simple": pp.Sample(SCHOOLS.sample(60, random_state=1), population=6194),
    "stratified": pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc"),
    "clusters": samples.districts(),
    "two stages": pp.two_stage("dnum", 25, 4)(SCHOOLS, 2),
    "proportional": pp.pps("api_stu", 60)(SCHOOLS, 3),
}


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)
@pytest.mark.parametrize(
    "known", [[], [pp.mean("api99").between(625, 640), pp.median("meals").equals(46.5)]]
)
def test_only_the_limits_change_and_they_widen(sample, known):
    custom = pp.statistic(lambda rows, w: np.average(rows["api00"].to_numpy(), weights=w))
    wanted = [SCORE, pp.total("api00"), pp.median("api00"), pp.iqr("api00"), pp.gini("ell"), custom]
    wanted += [pp.slope("api00", "ell"), pp.share("sch_wide", "Yes"), SCORE - pp.mean("api99")]
    plain = pp.PolyaPosterior(sample, known, 400, rng=0).summary(*wanted, by="awards")
    wider = guarded(sample, known, 400).summary(*wanted, by="awards")
    pd.testing.assert_frame_equal(plain[["value", "se"]], wider[["value", "se"]])
    assert (wider["lower"] <= plain["lower"]).all()
    assert (wider["upper"] >= plain["upper"]).all()
    lengths = (wider["upper"] - wider["lower"]) / (plain["upper"] - plain["lower"])
    assert 1.03 < lengths.median() < 2


@pytest.mark.parametrize("n", [40, 1500])
def test_a_users_own_mean_gets_the_built_in_ones_limits(n):
    custom = pp.statistic(lambda rows, w: np.average(rows["api00"].to_numpy(), weights=w))
    table = guarded(pp.Sample(SCHOOLS.sample(n, random_state=4)), draws=1000).summary(SCORE, custom)
    np.testing.assert_allclose(
        *table[["lower", "upper"]].to_numpy(), atol=0.1 * table["se"].iloc[0]
    )


@pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)
def test_limits_stay_within_what_the_facts_allow(sample):
    known = [
        pp.mean("api99").between(625, 640),
        pp.count().equals(6194),
        pp.margins("awards", {"Yes": 0.67}),
    ]
    table = guarded(sample, known, 400).summary(
        pp.mean("api99"), pp.total("api99") / 6194, pp.share("awards", "No")
    )
    assert (table["lower"] >= np.array([625, 625, 0.33]) - 1e-6).all()
    assert (table["upper"] <= np.array([640, 640, 0.33]) + 1e-6).all()


def test_many_small_strata_get_their_whole_variance_back():
    frame = SCHOOLS.sample(400, random_state=5).assign(h=np.arange(400) // 2, w=15.0)
    sample = pp.Sample(frame, strata="h", weights="w")
    with pytest.warns(pp.SurveyWarning, match='so few units.*interval="guarded"'):
        plain = pp.PolyaPosterior(sample, rng=0).estimate(SCORE)
    with pytest.warns(pp.SmallSampleWarning, match="have only 58% of the design's standard error"):
        wider, design = guarded(sample).estimate(SCORE), pp.DesignBased(sample).estimate(SCORE)
    with pytest.warns(pp.SmallSampleWarning, match="have only 58%"):
        pp.PolyaPosterior(sample, rng=0).replicate_weights(2)
    assert plain.upper - plain.lower < 0.65 * (design.upper - design.lower)
    assert 1 < (wider.upper - wider.lower) / (design.upper - design.lower) < 1.25


def test_a_known_largest_x_allows_for_giants():
    libraries = populations.load("libraries")
    sample = pp.Sample(libraries[libraries["x"] < 30].sample(50, random_state=6), population=9203)
    known = [pp.mean("x").equals(sample.data["x"].mean())]
    plain = guarded(sample, known).estimate(pp.mean("y"))
    wary = guarded(sample, [*known, pp.within("x", 0, libraries["x"].max())]).estimate(pp.mean("y"))
    assert wary.upper - wary.value > 5 * (plain.upper - plain.value)


@pytest.mark.filterwarnings("ignore:.*few sampled values")
def test_the_posterior_of_ratios_is_guarded_too():
    wanted = SCORE, pp.median("api00"), pp.cdf("api00", 650), pp.gini("api00")
    plain, wider = (
        pp.RatioPosterior(
            pp.Sample(FRAME), "api99", SCHOOLS["api99"], 600, 0, interval=kind
        ).summary(*wanted)
        for kind in ("posterior", "guarded")
    )
    pd.testing.assert_frame_equal(plain[["value", "se"]], wider[["value", "se"]])
    assert (wider["upper"] - wider["lower"] > plain["upper"] - plain["lower"]).all()


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (
            lambda: pp.within("api00", 500, 1000),
            r"contradicts within\(api00, 500, 1000\): it holds 4",
        ),
        (lambda: pp.within("api00", 2, 1), "swap them"),
        (lambda: pp.within("score", 0, 1), "no column 'score'"),
    ],
)
def test_bad_bounds_are_named(known, message):
    with pytest.raises(pp.InputError, match=message):
        guarded(pp.Sample(FRAME), known())


def test_an_estimator_that_has_no_use_for_bounds_says_so():
    found = pp.RegressionEstimator(SAMPLES["simple"], pp.within("api00", 200, 1000)).estimate(SCORE)
    assert 'interval="guarded"' in found.notes[0]


@pytest.mark.parametrize("known", [[], [pp.mean("api99").between(400, 900)]])
def test_a_stratum_that_was_sampled_whole_has_no_unseen_unit(known):
    frame = SCHOOLS.sample(67, random_state=7).assign(h=np.arange(67) < 7)
    sample = pp.Sample(frame, strata="h", population={True: 7, False: 6000})
    wanted = pp.median("api00"), pp.quantile("api00", 0.9), pp.iqr("api00"), pp.gini("api00")
    table = guarded(sample, known, 400).summary(*(s.where("h", True) for s in wanted))
    truth = [s.of(frame[:7]) for s in wanted]
    np.testing.assert_allclose(table[["lower", "upper"]].T, [truth, truth], rtol=1e-9)


def test_a_share_allows_for_both_values_of_the_one_unseen_unit():
    sample = pp.Sample(pd.DataFrame({"b": np.arange(100) < 20}), population=101)
    found = guarded(sample).estimate(pp.share("b", True))
    assert found.lower <= 20 / 101 + 1e-12 and found.upper >= 21 / 101 - 1e-12


@pytest.mark.parametrize("make", [guarded, pp.DesignBased])
@pytest.mark.parametrize("hidden", [False, True])
def test_a_count_warns_of_one_giant_cluster_even_behind_a_jackknife(make, hidden):
    def notes(sizes):
        frame = pd.DataFrame({"c": np.repeat(np.arange(20), sizes), "w": 10.0})
        kept = pd.DataFrame(frame["c"].to_numpy()[:, None] != np.arange(20)) * 10 * 20 / 19
        design = {"replicates": pp.Replicates(kept, "jk1")} if hidden else {"clusters": "c"}
        return " ".join(make(pp.Sample(frame, weights="w", **design)).estimate(pp.count()).notes)

    assert "skewed" not in notes(np.arange(5, 25))
    assert "skewed" in notes([*range(5, 24), 200])


@pytest.mark.parametrize("method", ["jackknife", "BRR", "bootstrap"])
def test_raked_replicates_get_about_the_interval_of_their_clusters(method):
    """Over 20 samples, the lengths must agree to a tenth. Unrotated, a bootstrap's is 0.8."""
    frame, ratios = populations.load("college"), []
    for number in range(20):
        rng = np.random.default_rng(number)
        rows = designs.paired_rows(frame, rng)
        seen = pp.Sample(rows, strata="band", clusters="psu", weights="weight")
        hidden, shown = (
            pp.PolyaPosterior(*given, 500, rng, interval="guarded").estimate(pp.mean("y"))
            for given in (
                (designs.behind_replicates(rows, method, rng, frame), ()),
                (seen, trials.facts("margins", frame)),
            )
        )
        ratios.append((hidden.upper - hidden.lower) / (shown.upper - shown.lower))
    assert abs(np.mean(np.log(ratios))) < 0.1


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize(("low", "high"), [(620, 640), (630, 760)])
def test_a_median_in_a_known_range_is_covered_or_warned_of(low, high):
    schools, median = pp.datasets.schools(), pp.median("api99")
    truth, found = schools["api99"].median(), []
    for seed in range(60):
        rows = schools.sample(30, random_state=seed)
        if not rows["api99"].between(low, high).any():
            continue
        given = pp.Sample(rows, population=6194), median.between(low, high), 400, seed
        guarded = pp.PolyaPosterior(*given, interval="guarded").estimate(median)
        plain = pp.PolyaPosterior(*given).estimate(median)
        assert low <= guarded.lower <= guarded.upper <= high
        safe = plain.lower <= truth <= plain.upper or "guarded" in str(plain.notes)
        found.append([guarded.lower <= truth <= guarded.upper, safe, guarded.upper - guarded.lower])
    covered, safe, length = np.mean(found, axis=0)
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(found))
    assert covered > least and safe > least
    assert high - low < 50 or length < 0.9 * (high - low)


def _own_median(rows, weights):
    assert weights.min() >= 0
    order = np.argsort(rows["api00"].to_numpy())
    below = np.cumsum(weights[order])
    return rows["api00"].to_numpy()[order][np.argmax(below >= below[-1] / 2)]


def _guarded_schools(seed, fact):
    sample = pp.srs(25)(pp.datasets.schools(), np.random.default_rng(seed))
    return pp.PolyaPosterior(sample, fact, 200, seed, interval="guarded")


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_a_users_median_gets_no_negative_weights_and_warns_of_few_values():
    custom = pp.statistic(_own_median)
    posterior = _guarded_schools(2, pp.mean("api99").equals(631.9))
    found, built_in = (posterior.estimate(each) for each in (custom, pp.median("api00")))
    np.testing.assert_array_equal(found.draws, built_in.draws)
    with pytest.warns(pp.SmallSampleWarning, match="only a few sampled values"):
        _guarded_schools(16, pp.median("api99").equals(631)).estimate(custom)


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_a_known_median_does_not_fix_the_share_up_to_it():
    truth = (pp.datasets.schools()["ell"] <= 16).mean()
    for seed in range(8):
        found = _guarded_schools(seed, pp.median("ell").equals(16)).estimate(pp.cdf("ell", 16))
        assert found.lower <= truth <= found.upper < 0.85


def test_a_note_names_no_negative_value_for_a_column_that_has_none():
    sample = pp.Sample(pp.datasets.schools().sample(30, random_state=3), population=6194)
    posterior = pp.PolyaPosterior(sample, pp.mean("api99").equals(631.9), rng=1, interval="guarded")
    notes = " ".join(posterior.estimate(pp.total("api00").where("stype", "E")).notes)
    assert "unseen unit that would move" in notes
