"""Statistics in uncommon roles: as facts, as thresholds, and on completed populations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import polyapost_py as pp

from ..formulas.test_formulas import ROWS as PLAIN
from ..refusals import refusals

ROWS = PLAIN.assign(
    age=PLAIN["age"].astype(float),
    both=PLAIN["x"] + PLAIN["z"],
    patchy=PLAIN["x"].mask(PLAIN.index < 9),
    gone=np.nan,
)
SAMPLE = pp.Sample(ROWS, population=1200, missing="drop")
WEIGHTED = pp.Sample(ROWS, weights="k")
BY_DESIGN = pp.DesignBased(SAMPLE)
X, Z, AGE = pp.mean("x"), pp.mean("z"), pp.mean("age")


def knowing(*facts, sample=SAMPLE):
    return pp.PolyaPosterior(sample, known=list(facts), draws=200, rng=1)


def calibrated(fact):
    return SAMPLE.reweight(pp.calibrate([fact])).weights


@pytest.mark.parametrize(
    ("fact", "deviations"),
    [
        ((2 * X - Z + 5).equals(5.1), 2 * ROWS["x"] - ROWS["z"] - 0.1),
        ((pp.total("age") / pp.total("k")).equals(25), ROWS["age"] - 25 * ROWS["k"]),
        ((1 / pp.total("k") * pp.total("age")).equals(25), ROWS["age"] - 25 * ROWS["k"]),
        (AGE.overall().equals(50), ROWS["age"] - 50),
    ],
    ids=["shifted", "ratio", "ratio with its divisor first", "overall"],
)
def test_calibrated_weights_meet_a_compound_fact(fact, deviations):
    assert abs(deviations.mean()) > 0.01
    assert np.average(deviations, weights=calibrated(fact)) == pytest.approx(0, abs=1e-8)


@pytest.mark.filterwarnings("ignore::polyapost_py.MixingWarning")
def test_one_mean_is_at_least_another_in_every_draw():
    for high, low in ((X, Z), (Z, X)):
        assert knowing(high.at_least(low)).estimate(high - low).draws.min() >= 0


def test_estimated_facts_are_equal_if_their_figures_are():
    assert len({X.equals(0, se=1), X.equals(0, se=1)}) == 1
    assert X.equals(0, se=1) not in (X.equals(0, se=2), X.equals(0))


def test_a_sum_as_a_threshold_has_the_error_of_its_one_column():
    found, expected = (
        BY_DESIGN.estimate(pp.cdf("y", threshold)) for threshold in (X + Z, pp.mean("both"))
    )
    assert found.value == pytest.approx(np.mean(ROWS["y"] <= ROWS["both"].mean()))
    assert found.se == pytest.approx(expected.se)
    assert found.se != pytest.approx(BY_DESIGN.estimate(pp.cdf("y", ROWS["both"].mean())).se)


def test_on_replicates_a_difference_of_quantiles_is_drawn_as_its_parts_are():
    """Replicates are shrunk for the draws, and each quantile is enlarged again in its own way."""
    weights = pd.DataFrame(np.random.default_rng(1).exponential(size=(120, 30)))
    replicates = pp.Replicates(weights, "bootstrap")
    posterior = knowing(sample=pp.Sample(ROWS.assign(w=1), weights="w", replicates=replicates))
    whole = pp.median("x")
    part = whole.where("g", "a")
    gap, of_part, of_whole = (
        posterior.estimate(statistic).draws for statistic in (part - whole.overall(), part, whole)
    )
    assert_allclose(gap, of_part - of_whole)
    assert np.isin(of_whole, ROWS["x"]).all() and of_whole.std() > 0


@pytest.mark.parametrize(
    ("rows", "known"),
    [
        (ROWS, [pp.within("x", -5, np.inf), pp.within("z", -5, np.inf)]),
        (
            ROWS.assign(x=ROWS["age"] / 10, z=ROWS["k"] * np.where(ROWS["g"] == "a", -0.9, 0.9)),
            [pp.within("x", 0, 9), pp.within("z", -3, 3)],
        ),
    ],
    ids=["floors", "floors and ceilings"],
)
def test_bounds_guard_a_product_whose_factors_change_sign_between_groups(rows, known):
    sample = pp.Sample(rows, population=1200)
    posterior = pp.PolyaPosterior(sample, known, draws=200, rng=1, interval="guarded")
    together = posterior.summary(X * Z, by="g")
    apart = posterior.summary([(X * Z).where("g", level) for level in "abc"])
    assert set(np.sign(rows.groupby("g")["z"].mean())) == {-1, 1}
    assert_allclose(together[["lower", "upper"]], apart[["lower", "upper"]])


@pytest.mark.filterwarnings("ignore::polyapost_py.IntervalWarning")
def test_completed_populations_have_their_variance_and_overall_mean():
    """With one ratio for all the units, every completed population is the true one."""
    x = np.arange(1.0, 41)
    sample = pp.Sample(pd.DataFrame({"x": x[::4], "y": 3 * x[::4]}), population=40)
    posterior = pp.RatioPosterior(sample, "x", pd.DataFrame({"x": x}), draws=100, rng=1)
    found = posterior.summary(pp.variance("y"), pp.mean("y").overall() + pp.mean("x"))["value"]
    assert_allclose(found, [np.var(3 * x, ddof=1), 4 * x.mean()])


def ratio_posterior():
    sample = pp.Sample(ROWS[:20], population=120)
    return pp.RatioPosterior(sample, "age", ROWS[["age"]], draws=100, rng=1)


def repeated_label(data, weights):
    return pd.Series([1, 2], ["a", "a"])


Bad, BadType, Unsupported = pp.InputError, pp.InputTypeError, pp.UnsupportedError

test_a_statistic_is_refused = refusals(
    (lambda: X.named(""), BadType, "name must be some text"),
    (lambda: X**0, Bad, "to the power 0"),
    (lambda: X**Z, TypeError, "unsupported operand"),
    (lambda: pp.log("x"), BadType, "'x' is not a statistic"),
    (lambda: pp.statistic("mean"), BadType, "fn is 'mean'"),
    (lambda: pp.share("g", {"a", "b"}), BadType, "Give one level of 'g', or a list"),
    (lambda: pp.gini("x").of(ROWS), Bad, "needs values of 0 or more"),
    (lambda: pp.quantile("x", [0.1, 0.9]).of(ROWS), Bad, "is several rows"),
    (lambda: pp.slope("y", "x", adjusted=True).of(ROWS), Unsupported, "depends on strata; av"),
    (
        lambda: pp.DesignBased(SAMPLE.with_replicates("jackknife")).estimate(
            pp.slope("y", "x", adjusted=True)
        ),
        Unsupported,
        "which replicate weights hide",
    ),
    (lambda: BY_DESIGN.summary(pp.shares("g") / pp.shares("flag")), Bad, "have 2 and 3 rows"),
    (lambda: BY_DESIGN.summary(pp.statistic(repeated_label)), Bad, "a repeated label"),
    (lambda: BY_DESIGN.summary(X, by="gone"), Bad, "missing in all 120 rows"),
    (lambda: BY_DESIGN.estimate(X.where("gone", above=0)), Bad, "'gone' is missing in all 120"),
    (lambda: pp.cdf("y", X).where("z", above=Z), Unsupported, "a statistic as its cut-off"),
    (lambda: pp.independence("g", "k").where("z", above=Z), Unsupported, "estimate that"),
    (lambda: ratio_posterior().estimate(pp.cdf("y", X)), Unsupported, "as a threshold; use"),
)

test_a_fact_is_refused = refusals(
    (lambda: calibrated((X - pp.mean("patchy")).equals(0)), Unsupported, "for different units"),
    (lambda: calibrated((pp.total("x") + 5).equals(0)), Unsupported, "Move the number"),
    (lambda: calibrated((pp.total("y") / pp.total("x")).equals(1)), Unsupported, "can be negative"),
    (lambda: calibrated(pp.ratio("y", "x").equals(1)), Unsupported, "is never negative"),
    (lambda: calibrated((2 * pp.median("x")).equals(0)), Unsupported, "median(x) is not linear"),
    (
        lambda: knowing(pp.total("age").equals(-1), sample=WEIGHTED).estimate(X),
        pp.InfeasibleError,
        "only from 0 to inf",
    ),
    (
        lambda: knowing(pp.median("k").where("k", above=1).equals(9), sample=WEIGHTED).estimate(X),
        pp.InfeasibleError,
        "only from 2 to 3",
    ),
)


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


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_a_group_with_no_outcomes_has_no_fit_and_leaves_the_others_alone():
    schools = pp.datasets.schools("srs")
    schools["y"] = schools["api00"].mask(schools["stype"] == "H")
    estimator = pp.DesignBased(pp.Sample(schools, missing="drop"))
    table = estimator.summary(pp.regression("y ~ meals")["meals"], by="stype").droplevel(1)
    middle = schools.query("stype == 'M'")
    assert table.loc["M", "value"] == pytest.approx(np.polyfit(middle["meals"], middle["y"], 1)[0])
    assert np.isnan(table.loc["H", "value"]) and "missing in all" in table.loc["H", "note"]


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
