"""What every estimator must get right, or refuse. A refusal names only estimators that accept."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp

RNG = np.random.default_rng(4)
X = RNG.uniform(5, 15, 120)
FRAME = pd.DataFrame(
    {"x": X, "y": X + RNG.normal(size=120), "h": np.arange(120) // 40, "c": np.arange(120) // 5}
).assign(w=RNG.uniform(10, 30, 120), flat=7.0)
EVERY_X = np.append(X, RNG.uniform(5, 15, 1080))
MEAN, MEDIAN = pp.mean("x").equals(X.mean()), pp.median("x").equals(pp.median("x").of(FRAME))
OWN = pp.statistic(lambda rows, w: np.average(rows["y"], weights=w), columns=["y"])
STATISTICS = pp.mean("y"), pp.total("y"), pp.median("y"), pp.gini("y"), OWN


def every_x(sample):
    return X if "population 120)" in repr(sample) else EVERY_X


ESTIMATORS = {
    "DesignBased": pp.DesignBased,
    "HorvitzThompson": pp.HorvitzThompson,
    "RatioEstimator": lambda s: pp.RatioEstimator(s, MEAN),
    "RegressionEstimator": lambda s: pp.RegressionEstimator(s, MEAN),
    "EmpiricalLikelihood": lambda s: pp.EmpiricalLikelihood(s, MEAN),
    "StratumEffects": pp.StratumEffects,
    "SyntheticPopulations": lambda s: pp.SyntheticPopulations(s, 400, 5, rng=0),
    "PolyaPosterior": lambda s: pp.PolyaPosterior(s, draws=1000, rng=0),
    "PolyaPosterior, a fact": lambda s: pp.PolyaPosterior(s, MEAN, 1000, rng=0),
    "PolyaPosterior, guarded": lambda s: pp.PolyaPosterior(s, MEAN, 1000, 0, interval="guarded"),
    "RatioPosterior": lambda s: pp.RatioPosterior(s, "x", every_x(s), 400, rng=0),
    "SampleQuantile": pp.SampleQuantile,
    "QuantileRatio": lambda s: pp.QuantileRatio(s, MEDIAN),
    "PositionQuantile": lambda s: pp.PositionQuantile(s, MEDIAN),
    "ResidualQuantile": lambda s: pp.ResidualQuantile(s, "x", every_x(s)),
    "DifferenceQuantile": lambda s: pp.DifferenceQuantile(s, "x", every_x(s)),
}
every_estimator = pytest.mark.parametrize("name", ESTIMATORS)


def jackknife(frame):
    kept = frame["c"].to_numpy()[:, None] != np.arange(24)
    table = pd.DataFrame(kept * frame[["w"]].to_numpy() * 24 / 23, frame.index)
    return {"weights": "w", "replicates": pp.Replicates(table, "jk1")}


DESIGNS = {
    "simple": lambda _: {"population": 1200},
    "stratified": lambda _: {"strata": "h", "population": {0: 200, 1: 400, 2: 600}},
    "weighted": lambda _: {"weights": "w"},
    "clustered": lambda _: {"strata": "h", "clusters": "c", "weights": "w"},
    "replicated": jackknife,
}


ANY_DESIGN, OF_ROWS, ANY = set(DESIGNS), {"simple", "stratified"}, set(map(str, STATISTICS))
LINEAR, QUANTILES = {"mean(y)", "total(y)"}, {"median(y)"}
ACCEPTS = {
    "DesignBased": (ANY_DESIGN, ANY),
    "HorvitzThompson": (ANY_DESIGN, LINEAR),
    "RatioEstimator": (ANY_DESIGN, LINEAR),
    "RegressionEstimator": (ANY_DESIGN, ANY),
    "EmpiricalLikelihood": (OF_ROWS, ANY),
    "StratumEffects": (OF_ROWS, LINEAR),
    "SyntheticPopulations": (ANY_DESIGN - {"replicated"}, ANY),
    "PolyaPosterior": (ANY_DESIGN, ANY),
    "RatioPosterior": ({"simple"}, ANY),
    **dict.fromkeys(list(ESTIMATORS)[-5:], ({"simple"}, QUANTILES)),
}
NEEDS_SIZE = {("HorvitzThompson", "mean(y)"), ("RatioEstimator", "total(y)")}
NO_INTERVAL = {"EmpiricalLikelihood", *list(ESTIMATORS)[-5:]}


def taking(design, domains=False):
    """The estimators that accept a design; with ``domains``, those that take any domain too."""
    names = [name for name in ESTIMATORS if design in ACCEPTS[name.partition(",")[0]][0]]
    whole_only = {"StratumEffects", "RatioPosterior", *list(ESTIMATORS)[-5:]}
    return [name for name in names if not (domains and name in whole_only)]


def answered(name, sample, statistics=STATISTICS):
    """The statistics that it gave an estimate of, with those estimates. There must be some."""
    pairs = [pair for pair in zip(statistics, answers(name, sample, statistics)) if pair[1]]
    assert pairs
    return pairs


def answers(name, sample, statistics=STATISTICS):
    """For each statistic, the estimate or None. Every warning must be among the notes."""
    found = []
    for statistic in statistics:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found.append(ESTIMATORS[name](sample).estimate(statistic))
            except pp.InputError as error:
                found.append(None)
                for other in re.findall(r"\w+", str(error).partition(" use ")[2]):
                    if other in ESTIMATORS and ", or give" not in str(error):
                        ESTIMATORS[other](sample).estimate(statistic)
                continue
        assert np.isfinite(found[-1].value)
        assert all(any(str(w.message).endswith(note) for note in found[-1].notes) for w in caught)
    return found


def assert_alike(first, second, scale=1.0):
    """To rounding, or for simulated estimates to four Monte Carlo errors."""
    assert (first is None) == (second is None)
    if first is not None and first.draws is None:
        expected = scale * np.array([first.value, first.se])
        np.testing.assert_allclose([second.value, second.se], expected, rtol=1e-8)
    elif first is not None:
        assert abs(second.value / scale - first.value) < 4 * np.sqrt(2) * first.mcse
        assert abs(np.log(second.se / scale / first.se)) < 4 * np.sqrt(2 / first.ess)


def test_every_estimator_is_listed():
    classes = {n for n in pp.__all__ if isinstance(getattr(pp, n), type)}
    estimators = {n for n in classes if issubclass(getattr(pp, n), pp.Estimator)} - {"Estimator"}
    assert estimators == {name.partition(",")[0] for name in ESTIMATORS}


@every_estimator
@pytest.mark.parametrize("design", DESIGNS)
def test_it_accepts_just_what_it_should_and_gets_it_right(name, design):
    sample, kind = pp.Sample(FRAME, **DESIGNS[design](FRAME)), name.partition(",")[0]
    designs, statistics = ACCEPTS[kind]
    for statistic, found in zip(STATISTICS, answers(name, sample)):
        lacks_size = (kind, str(statistic)) in NEEDS_SIZE and design not in OF_ROWS
        accepts = design in designs and str(statistic) in statistics and not lacks_size
        assert (found is not None) == accepts, statistic
        if accepts:
            standard = pp.DesignBased(sample).estimate(statistic)
            assert abs(found.value - standard.value) < 3 * standard.se
            assert (found.lower < found.value < found.upper) == (name not in NO_INTERVAL)


@every_estimator
def test_the_order_of_the_rows_does_not_matter(name):
    shuffled, answered = FRAME.sample(frac=1, random_state=0), 0
    for design in DESIGNS.values():
        results = [
            answers(name, pp.Sample(f, **design(f)), STATISTICS[:4]) for f in (FRAME, shuffled)
        ]
        for first, second in zip(*results):
            assert_alike(first, second)
            answered += first is not None
    assert answered


@pytest.mark.parametrize(
    ("name", "clusters"),
    [*((name, None) for name in taking("stratified")), *((n, "c") for n in taking("clustered"))],
)
@pytest.mark.parametrize("mean_weight", [1, 2, 1e6])
def test_only_totals_depend_on_the_scale_of_the_weights(name, mean_weight, clusters):
    for weights in (FRAME["w"], np.full(120, 10.0)):
        scale = mean_weight / weights.mean()
        given, scaled = (
            answers(name, pp.Sample(FRAME, weights=weights * k, clusters=clusters), STATISTICS[:4])
            for k in (1, scale)
        )
        if name == "SyntheticPopulations" and mean_weight == 1:  # It needs weights that count.
            assert all(given) and not any(scaled)
            continue
        for statistic, first, second in zip(STATISTICS, given, scaled):
            is_total = str(statistic) == "total(y)"
            assert_alike(first, second, scale if is_total else 1)
            if second is not None:
                assert (is_total and mean_weight == 1) == ("average 1" in " ".join(second.notes))
    assert any(given)


def assert_no_error(name, found):
    assert np.isnan(found.se) if name in NO_INTERVAL else found.upper - found.lower <= 1e-9


@pytest.mark.parametrize(
    ("name", "design"),
    [(name, {"population": 120}) for name in ESTIMATORS]
    + [(name, {"clusters": "c", "population": 24}) for name in taking("clustered")],
)
def test_a_census_gives_the_truth_with_no_error(name, design):
    for statistic, found in answered(name, pp.Sample(FRAME, **design)):
        interpolated = name == "PositionQuantile"
        assert found.value == pytest.approx(statistic.of(FRAME), rel=0.01 if interpolated else 1e-9)
        assert_no_error(name, found)


@pytest.mark.parametrize(
    ("name", "design"),
    [(name, {"population": {0: 40, 1: 400, 2: 600}}) for name in taking("stratified")]
    + [
        (name, {"clusters": "c", "population": {0: 8, 1: 80, 2: 99}})
        for name in taking("clustered")
        if name != "RatioEstimator"
    ],
)
def test_a_stratum_sampled_whole_adds_no_error(name, design):
    inside = [statistic.where("h", 0) for statistic in STATISTICS]
    for statistic, found in answered(name, pp.Sample(FRAME, strata="h", **design), inside):
        assert found.value == pytest.approx(statistic.of(FRAME))
        assert_no_error(name, found)


@pytest.mark.parametrize(
    ("name", "design"),
    [(n, d) for d in ("clustered", "replicated") for n in taking(d, True) if n != "RatioEstimator"],
)
def test_a_domain_in_one_cluster_never_has_a_silent_interval(name, design):
    y = pp.mean("y")
    inside = [*(s.where("c", 3) for s in STATISTICS), y.where("c", 3) - y.where("h", 2)]
    for _, found in answered(name, pp.Sample(FRAME, **DESIGNS[design](FRAME)), inside):
        assert "one sampled cluster" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("name", "design"),
    [(n, d) for d in DESIGNS for n in taking(d) if n not in NO_INTERVAL],
)
def test_an_interval_with_no_width_warns(name, design):
    flat = pp.mean("flat"), pp.median("flat"), pp.cdf("y", -99), pp.total("zero")
    pairs = answered(name, pp.Sample(FRAME.assign(zero=0.0), **DESIGNS[design](FRAME)), flat)
    narrow = [found for _, found in pairs if found.upper - found.lower < 1e-9]
    assert narrow
    assert all(re.search("no width|few sampled values", " ".join(est.notes)) for est in narrow)


@every_estimator
def test_weights_that_contradict_the_population_are_never_passed_over(name):
    sample = pp.Sample(FRAME, weights=np.full(120, 7.0), population=1200)
    for statistic in STATISTICS[1:3]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                said = " ".join(ESTIMATORS[name](sample).estimate(statistic).notes)
            except pp.UnsupportedError as error:
                said = str(error)
        assert re.search("add up to 840, but population is 1,200|cannot honour median", said)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name not in NO_INTERVAL])
def test_a_skewed_sample_is_pointed_out(name):
    frame = FRAME.assign(y=FRAME["y"] * np.where(np.arange(120) == 7, 30, 1))
    for found in answers(name, pp.Sample(frame, population=1200), STATISTICS[:2]):
        assert "skewed" in " ".join(found.notes)
    for found in answers(name, pp.Sample(FRAME, population=1200), STATISTICS[:2]):
        assert "skewed" not in " ".join(found.notes)
