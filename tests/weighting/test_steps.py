"""The weighting steps: their weights, by hand; and their errors, on every path."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import polyapost_py as pp

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")


def survey(psus=60, each=12, seed=0):
    """Response depends on `kind` and `x`, and so does `y`."""
    rng, n = np.random.default_rng(seed), psus * each
    rows = pd.DataFrame({"psu": np.arange(n) // each, "kind": rng.choice(list("abc"), n)})
    rows["h"], rows["sex"] = rows["psu"] % 3, rng.choice(["f", "m"], n)
    rows["x"], rows["w"] = rng.normal(size=n), rng.lognormal(3, 0.4, n)
    effect = rows["kind"].map({"a": -1.0, "b": 0.0, "c": 1.0})
    y = 10 + 3 * effect + 2 * rows["x"] + 2 * (rows["sex"] == "f") + rng.normal(size=n)
    rows["responded"] = rng.random(n) < special.expit(0.5 + effect + 0.4 * rows["x"])
    rows["y"] = y.where(rows["responded"])
    eligible = pd.Series(rng.random(n) < 0.9, dtype="boolean")
    rows["eligible"] = eligible.mask(~rows["responded"] & (rng.random(n) < 0.3))
    return rows


ROWS = survey()
SAMPLE = pp.Sample(ROWS, strata="h", clusters="psu", weights="w")
W, R, N = ROWS["w"], ROWS["responded"], 15_000
SEXES = pp.margins("sex", {"f": 0.52 * N, "m": 0.48 * N})
BY_KIND = pp.nonresponse("responded", by="kind")
MODELLED = pp.nonresponse("responded", model="~ x + kind")
RAKED = pp.calibrate([SEXES, pp.mean("x").equals(0.02)], "raking")
STEPS = {
    "classes": [BY_KIND],
    "model": [MODELLED],
    "eligible": [pp.nonresponse("responded", by="kind", eligible="eligible")],
    "eligible, model": [pp.nonresponse("responded", model="x + kind", eligible="eligible")],
    "raked": [BY_KIND, RAKED],
    "trimmed last": [MODELLED, RAKED, pp.trim(2, times_median=True)],
    "trimmed first": [pp.trim(30, 12), BY_KIND, pp.calibrate(SEXES, bounds=(0.7, 1.3))],
    "estimated": [BY_KIND, pp.calibrate(pp.mean("x").equals(0.02, se=0.05), "raking")],
}
each_chain = pytest.mark.parametrize("steps", STEPS.values(), ids=STEPS)
QUESTIONS = pp.mean("y"), pp.total("y"), pp.mean("y").where("sex", "f")


def errors(estimator, questions=QUESTIONS):
    return estimator.summary(*questions)["se"].to_numpy()


def by_kind(values):
    return values.groupby(ROWS["kind"]).transform("sum")


def test_classes_divide_by_the_weighted_response_rate():
    np.testing.assert_allclose(
        SAMPLE.reweight(BY_KIND).weights, W * R * by_kind(W) / by_kind(W * R)
    )
    assert SAMPLE.weights.equals(W.rename("weight"))


def test_the_unknown_are_shared_out_and_the_ineligible_left_out():
    known, eligible = ROWS["eligible"].notna(), ROWS["eligible"].fillna(False).astype(bool)
    factors = by_kind(W) / by_kind(W * known) * by_kind(W * eligible) / by_kind(W * eligible * R)
    found = SAMPLE.reweight(STEPS["eligible"]).weights
    np.testing.assert_allclose(found, W * R * eligible * factors)


def test_the_ineligible_are_left_out_when_everyone_answers():
    rows = pd.DataFrame({"in": [1, 1, 0, 1, 0, 1], "answered": [1, 1, np.nan, 1, 1, 1]})
    step = pp.nonresponse("answered", eligible="in")
    adjusted = pp.Sample(rows, population=60).reweight(step)
    assert adjusted.weights.tolist() == [10, 10, 0, 10, 0, 10]
    count = pp.PolyaPosterior(adjusted, draws=400, rng=1).estimate(pp.count())
    assert count.value == pytest.approx(40) and count.se > 5


def test_a_model_divides_by_the_weighted_logistic_fit():
    x = np.column_stack([pd.get_dummies(ROWS["kind"], dtype=float), ROWS["x"]])
    fit = optimize.fsolve(lambda b: x.T @ (W * (R - special.expit(x @ b))), np.zeros(4), xtol=1e-13)
    np.testing.assert_allclose(SAMPLE.reweight(MODELLED).weights, W * R / special.expit(x @ fit))


def test_a_saturated_model_is_the_classes_even_where_everyone_responds():
    rows = ROWS.assign(responded=R | (ROWS["kind"] == "c"), y=ROWS["y"].fillna(9.0))
    sample = pp.Sample(rows, strata="h", clusters="psu", weights="w")
    for design in (sample, sample.with_replicates("subbootstrap", 20, rng=1)):
        model, classes = (
            design.reweight(s) for s in (pp.nonresponse("responded", model="kind"), BY_KIND)
        )
        np.testing.assert_allclose(model.weights, classes.weights, rtol=1e-8)
        np.testing.assert_allclose(
            *(errors(pp.DesignBased(s)) for s in (model, classes)), rtol=1e-7
        )


def test_trimming_keeps_the_sum_and_the_others_proportions():
    sample = pp.Sample(pd.DataFrame({"w": [0, 1, 2, 3, 4, 10.0]}), weights="w")
    # 10 is cut to 5, which lifts 4 and then 3 past it; 1 and 2 share the 5 that is left.
    np.testing.assert_allclose(sample.reweight(pp.trim(5)).weights, [0, 5 / 3, 10 / 3, 5, 5, 5])
    by_median = sample.reweight(pp.trim(2, 2 / 3, times_median=True)).weights
    np.testing.assert_allclose(by_median, [0, 2, 8 / 3, 4, 16 / 3, 6])
    with pytest.raises(pp.InputError, match=r"mean is 4.*times_median"):
        sample.reweight(pp.trim(3))


@pytest.mark.parametrize("name", [name for name in STEPS if name != "estimated"])
def test_linearisation_is_the_limit_of_repeating_the_steps(name):
    """Fay's method with a rho near 1 differentiates the whole chain numerically.

    As in R, raking is linearised as if it were linear calibration, so that stands in for it.
    """
    linear = pp.calibrate([SEXES, pp.mean("x").equals(0.02)])
    pairs = pp.Sample(ROWS.assign(h=ROWS["psu"] // 2), strata="h", clusters="psu", weights="w")
    adjusted = pairs.reweight([linear if step is RAKED else step for step in STEPS[name]])
    repeated = pp.DesignBased(adjusted.with_replicates("fay", rho=0.999, mse=True))
    linearised, slack = pp.DesignBased(adjusted), 1e-4
    np.testing.assert_allclose(errors(linearised), errors(repeated), rtol=slack)
    curves = [
        estimator.distribution("y", [8, 10, 13])["se"] for estimator in (linearised, repeated)
    ]
    np.testing.assert_allclose(*curves, rtol=slack)
    np.testing.assert_allclose(curves[0], errors(linearised, [pp.cdf("y", y) for y in (8, 10, 13)]))


def test_replicates_are_those_of_reweighting_each_by_itself():
    made = SAMPLE.with_replicates("subbootstrap", 3, rng=1)
    found = made.reweight(STEPS["eligible, model"], RAKED).replicate_weights()
    for name, column in made.replicate_weights().items():
        alone = pp.Sample(ROWS, weights=column).reweight(STEPS["eligible, model"], RAKED)
        np.testing.assert_allclose(found[name], alone.weights, rtol=1e-7)


@each_chain
def test_replicates_may_come_before_or_after(steps):
    first = SAMPLE.with_replicates("bootstrap", 10, rng=1).reweight(steps)
    last = SAMPLE.reweight(steps).with_replicates("bootstrap", 10, rng=1)
    pd.testing.assert_frame_equal(first.replicate_weights(), last.replicate_weights())
    assert pickle.loads(pickle.dumps(last)).to_frame().equals(first.to_frame())


def hidden(sample):
    """With replicates that do not show its clusters."""
    table = sample.with_replicates("jackknife").replicate_weights()
    noise = np.random.default_rng(0).uniform(0.9995, 1.0005, table.shape)
    table = table * noise + 0.1 * (table - W.to_numpy()[:, None]) * np.sign(ROWS[["x"]].to_numpy())
    return pp.Sample(ROWS, weights="w", replicates=pp.Replicates(table, "other", scale=0.95))


@each_chain
@pytest.mark.parametrize("method", ["posterior", "hidden clusters", "synthetic"])
def test_draws_have_the_linearised_error(steps, method):
    """Ignoring the steps would be off by more than a half."""
    adjusted = (hidden(SAMPLE) if method == "hidden clusters" else SAMPLE).reweight(steps)
    if method == "synthetic":
        drawn, estimator = 300, pp.SyntheticPopulations(adjusted, 300, 10, rng=1)
        added = 0.1  # The urn adds a tenth of a simple sample's variance.
    else:
        drawn, estimator, added = 1000, pp.PolyaPosterior(adjusted, draws=1000, rng=1), 0
    ratios = errors(estimator) / errors(pp.DesignBased(adjusted))
    assert (np.abs(ratios - np.sqrt(1 + added)) < 4 / np.sqrt(2 * drawn) + 0.03).all(), ratios


def test_ignoring_the_steps_would_show():
    adjusted = SAMPLE.reweight(STEPS["raked"])
    ignoring = pp.Sample(ROWS, strata="h", clusters="psu", weights=adjusted.weights)
    assert errors(pp.DesignBased(ignoring))[1] > 1.5 * errors(pp.DesignBased(adjusted))[1]


def test_every_draw_and_population_meets_the_margins_and_has_no_nonrespondent():
    adjusted = SAMPLE.reweight(BY_KIND, pp.calibrate(SEXES))
    draws = pp.PolyaPosterior(adjusted, draws=50, rng=1).replicate_weights(20)
    np.testing.assert_allclose(draws[ROWS["sex"] == "f"].sum(), 0.52 * N)
    assert (draws[~R] == 0).all(axis=None) and (draws >= 0).all(axis=None)
    (population,) = pp.SyntheticPopulations(adjusted, rng=1).populations()
    assert population["responded"].all() and len(population) == N
    women = pp.PolyaPosterior(adjusted, draws=50, rng=1, interval="guarded").estimate(
        pp.share("sex", "f")
    )
    assert (women.lower, women.upper) == pytest.approx((0.52, 0.52))


def test_a_census_with_nonresponse_has_the_error_of_its_respondents():
    rows = ROWS.iloc[:300]
    adjusted = pp.Sample(rows, population=300).reweight(pp.nonresponse("responded"))
    answers = rows["y"].dropna()
    se = np.sqrt((1 - answers.size / 300) * answers.var() / answers.size)
    assert pp.DesignBased(adjusted).estimate(pp.mean("y")).se == pytest.approx(se, rel=0.005)
    drawn = pp.PolyaPosterior(adjusted, draws=2000, rng=1).estimate(pp.mean("y")).se
    assert drawn == pytest.approx(se, rel=4 / np.sqrt(4000))
    most = pp.Sample(rows, population=400).reweight(pp.nonresponse("responded"))
    with pytest.warns(pp.DataWarning, match="error from nonresponse"):
        most.with_replicates("jackknife")


def test_a_class_that_a_replicate_lacks_gives_its_weight_to_the_others():
    rows = pd.DataFrame({"class": list("aaaabb"), "responded": [1, 1, 1, 0, 1, 0], "y": range(6)})
    made = pp.Sample(rows, weights=[10] * 6).with_replicates("jackknife")
    adjusted = made.reweight(pp.nonresponse("responded", by="class"))
    with pytest.warns(pp.SmallSampleWarning, match="1 of 6 replicates.*class 'b'"):
        table = adjusted.replicate_weights()
    np.testing.assert_allclose(table["replicate_5"], [20, 20, 20, 0, 0, 0])
    assert any(
        "class 'b'" in note for note in pp.DesignBased(adjusted).estimate(pp.mean("y")).notes
    )


@pytest.mark.parametrize(
    ("change", "step", "words"),
    [
        ({"responded": R & (ROWS["kind"] != "b")}, BY_KIND, "class 'b' of 'kind'"),
        ({"responded": R & (ROWS["kind"] != "b")}, MODELLED, "Nobody has a response"),
        ({"responded": R.mask(ROWS.index < 3)}, BY_KIND, "missing in 3 eligible rows"),
        ({"responded": R.map({True: 1, False: 2})}, BY_KIND, "needs True and False"),
        ({"responded": R.map({True: "yes", False: "no"})}, BY_KIND, "needs True and False"),
        ({"kind": ROWS["kind"].where(R)}, BY_KIND, "'kind' is missing.*nonrespondents too"),
        ({"x": ROWS["x"].where(R)}, MODELLED, "'x' is missing.*nonrespondents too"),
        ({"eligible": np.nan}, STEPS["eligible"], "missing for .* respondents"),
        ({}, SEXES, "give pp.nonresponse"),
    ],
)
def test_bad_input_is_named(change, step, words):
    with pytest.raises((pp.InputError, pp.InputTypeError), match=words):
        pp.Sample(ROWS.assign(**change), weights="w", missing="drop").reweight(step)


def test_a_large_factor_and_moved_margins_are_warned_of():
    rare = R & ((ROWS["kind"] != "a") | (ROWS.index % 9 == 0))
    with pytest.warns(pp.DataWarning, match="up to .* class 'a'"):
        pp.Sample(ROWS.assign(responded=rare), weights="w").reweight(BY_KIND)
    kinds = pd.Series({"a": 5000, "b": 5000, "c": 5000})
    with pytest.warns(pp.FactWarning, match="bounds") as heard:
        trimmed = SAMPLE.reweight(BY_KIND, pp.calibrate(pp.margins("kind", kinds)), pp.trim(50))
    moved = (trimmed.weights.groupby(ROWS["kind"]).sum() / kinds - 1).abs().max()
    assert f"by up to {100 * moved:.2g}%" in str(heard[-1].message)


def test_a_level_that_the_facts_leave_no_weight_is_named():
    known = [pp.share("kind", "a").equals(0.5), pp.share("kind", "b").equals(0.5)]
    with pytest.warns(pp.FactWarning, match="no weight for .* 'kind' of 'c'"):
        SAMPLE.reweight(pp.calibrate(known, "raking"))
    with pytest.raises(pp.InputError, match="also has 'c'"):
        pp.Sample(ROWS).reweight(pp.calibrate(pp.margins("kind", {"a": 60, "b": 40})))
    with pytest.raises(pp.InputTypeError, match="one number"):
        pp.calibrate(SEXES, bounds=(None, 45 / W))


def test_an_estimator_that_cannot_honour_a_step_refuses():
    simple = pp.Sample(pp.datasets.schools("srs"), population=6194).reweight(pp.trim(100))
    for make in (pp.EmpiricalLikelihood, pp.StratumEffects):
        with pytest.raises(pp.UnsupportedError, match="steps of reweight"):
            make(simple, pp.mean("api99").equals(631.9))
    negative = SAMPLE.reweight(pp.calibrate(pp.mean("x").equals(0.6)))
    with pytest.raises(pp.UnsupportedError, match="negative weights"):
        pp.PolyaPosterior(negative)
    with pytest.raises(pp.UnsupportedError, match="one calibrate step"):
        pp.PolyaPosterior(SAMPLE.reweight(STEPS["estimated"]), pp.mean("y").equals(11, se=0.1))


def test_rows_with_negative_weights_still_count_in_a_model():
    rows = ROWS[R]
    negative = pp.Sample(rows, weights="w").reweight(pp.calibrate(pp.mean("x").equals(0.8)))
    w, x = negative.weights.to_numpy(), np.column_stack((np.ones(len(rows)), rows["x"]))
    assert w.min() < 0
    found = pp.DesignBased(negative).summary(pp.regression("y ~ x"))["value"]
    np.testing.assert_allclose(found, np.linalg.solve(x.T * w @ x, x.T * w @ rows["y"]))


@each_chain
def test_the_published_file_gives_the_same_errors(steps):
    adjusted = SAMPLE.reweight(steps).with_replicates("jackknife", mse=True)
    frame = adjusted.to_frame()
    replicates = pp.Replicates("replicate_", "other", **frame.attrs)
    read = pp.Sample(frame, weights="final_weight", replicates=replicates)
    np.testing.assert_allclose(errors(pp.DesignBased(read)), errors(pp.DesignBased(adjusted)), 1e-6)
    assert frame.filter(like="replicate_").min(axis=None) >= 0


def test_what_a_published_file_lacks_is_warned_of():
    with pytest.warns(pp.DataWarning, match="with_replicates"):
        SAMPLE.reweight(BY_KIND).to_frame()
    linear = SAMPLE.reweight(pp.calibrate(pp.mean("x").equals(0.6)))
    with pytest.warns(pp.DataWarning, match="replicate weights are negative"):
        linear.with_replicates("jackknife").to_frame()
    with pytest.raises(pp.InputError, match="column 'w' already"):
        SAMPLE.to_frame(weight="w")


def test_the_summary_has_a_row_for_each_step():
    table = SAMPLE.reweight(BY_KIND, pp.calibrate(SEXES)).weight_summary()
    factors = by_kind(W) / by_kind(W * R)
    after = W * R * factors
    assert [name.partition("(")[0] for name in table.index] == [
        "design",
        "nonresponse",
        "calibrate",
    ]
    expected = R.sum(), W.sum(), factors.min(), factors.max(), after.sum() ** 2 / (after**2).sum()
    np.testing.assert_allclose(table.iloc[1], expected)
    np.testing.assert_allclose(table["sum"], [W.sum(), W.sum(), N])


def test_a_column_that_is_no_weight_is_not_taken_for_a_replicate():
    table = SAMPLE.with_replicates("jackknife").replicate_weights()
    with pytest.raises(pp.InputError, match="'flag' is 1 in every row"):
        pp.Sample(ROWS, weights="w", replicates=pp.Replicates(table.assign(flag=1), "jk2"))
    with pytest.warns(pp.DataWarning, match="'flag' adds up to"):
        pp.Sample(ROWS, weights="w", replicates=pp.Replicates(table.assign(flag=1 * R), "jk2"))


@pytest.mark.parametrize("who", ["clusters", "rows"])
def test_nonresponse_counts_at_the_stage_at_which_it_happens(who):
    """All 60 clusters are drawn, so the error is only that of who responds."""
    rng = np.random.default_rng(1)
    rows = ROWS.assign(y=3 * rng.normal(size=60)[ROWS["psu"]] + rng.normal(size=720), K=60, M=12)
    stages = {"clusters": ["psu", "row"], "population": ["K", "M"]}
    design = stages if who == "clusters" else {"clusters": "psu", "population": 60}
    units = rows["y"].groupby(rows["psu"]).mean() if who == "clusters" else rows["y"]
    chosen = rng.permutation(units.size) < 0.6 * units.size
    rows = rows.assign(row=rows.index, responded=chosen.repeat(720 // units.size))
    adjusted = pp.Sample(rows, **design).reweight(pp.nonresponse("responded"))
    se = np.sqrt(0.4 * units[chosen].var() / chosen.sum())
    assert pp.DesignBased(adjusted).estimate(pp.mean("y")).se == pytest.approx(se, rel=0.06)
    drawn = pp.PolyaPosterior(adjusted, draws=1000, rng=1).estimate(pp.mean("y")).se
    assert drawn == pytest.approx(se, rel=0.06 + 4 / np.sqrt(2000))


def test_the_errors_of_estimated_facts_survive_a_files_rounding():
    adjusted = SAMPLE.reweight(STEPS["estimated"]).with_replicates("bootstrap", rng=1, mse=True)
    frame = adjusted.to_frame()
    replicates = pp.Replicates("replicate_", "other", **frame.attrs)
    rounded = frame.round(dict.fromkeys(frame.columns[len(ROWS.columns) :], 0))
    read = pp.DesignBased(pp.Sample(rounded, weights="final_weight", replicates=replicates))
    np.testing.assert_allclose(errors(read), errors(pp.DesignBased(adjusted)), rtol=0.02)


def test_certain_units_have_one_error_however_their_strata_are_written():
    rows = ROWS.iloc[:200].assign(each=range(200), one=1, y=lambda rows: rows["y"].fillna(-9))
    step, asked = pp.nonresponse("responded"), [pp.mean("y"), pp.gini("y")]
    apart = pp.Sample(rows, strata="each", population="one").reweight(step)
    together = pp.Sample(rows, population=200).reweight(step)
    np.testing.assert_allclose(
        *(errors(pp.DesignBased(sample), asked) for sample in (apart, together))
    )


def test_an_ineligible_row_does_not_make_its_cluster_a_respondent():
    rows = ROWS.assign(responded=ROWS["psu"] % 5 > 1, y=ROWS["x"], ok=ROWS.index % 12 > 0)
    step = pp.nonresponse("responded", eligible="ok")
    listed, unlisted = (
        pp.DesignBased(pp.Sample(frame, clusters="psu", population=60).reweight(step))
        for frame in (rows, rows[rows["ok"]])
    )
    np.testing.assert_allclose(errors(listed), errors(unlisted))


def test_a_large_table_is_its_domains():
    """With so many groups, their totals are sparse and the variances are found another way."""
    rows = ROWS.assign(g=np.arange(len(ROWS)) % 120)
    standard = pp.DesignBased(pp.Sample(rows, strata="h", weights="w").reweight(BY_KIND))
    table = standard.summary(pp.total("y"), by="g")["se"].to_numpy()
    for g in (0, 57, 119):
        assert table[g] == pytest.approx(standard.estimate(pp.total("y").where("g", g)).se)


@pytest.mark.parametrize("kind", ["steps", "made", "supplied"])
def test_the_scale_of_normalised_weights_does_not_matter_once_the_size_is_known(kind):
    def total(scale):
        rows = ROWS.assign(w=scale * ROWS["w"] / ROWS["w"].mean())
        sample = pp.Sample(rows, strata="h", clusters="psu", weights="w")
        if kind == "steps":
            posterior = pp.PolyaPosterior(sample.reweight(BY_KIND), SEXES, 100, 1)
            return posterior.estimate(pp.total("x"))
        sample = sample.with_replicates("jackknife")
        if kind == "supplied":
            table = sample.replicate_weights()
            replicates = pp.Replicates(table, "other", **table.attrs)
            sample = pp.Sample(rows, weights="w", replicates=replicates)
        return pp.RegressionEstimator(sample, SEXES).estimate(pp.total("x"))

    normalised, counting = total(1), total(N / len(ROWS))
    assert (normalised.value, normalised.se) == pytest.approx((counting.value, counting.se))


def test_a_stratum_sampled_whole_gives_way_only_when_it_must():
    rows = pd.DataFrame({"h": list("aabbbb"), "kind": list("xyyyyy"), "N": [2, 2, 8, 8, 8, 8]})
    sample = pp.Sample(rows, strata="h", population="N")
    with pytest.warns(pp.FactWarning, match="strata sampled whole"):
        moved = sample.reweight(pp.calibrate(pp.margins("kind", {"x": 4, "y": 6}), "raking"))
    np.testing.assert_allclose(moved.weights, [4, 2 / 3, *[4 / 3] * 4])
