"""Bad input, from reading a sample to asking a question, gets an error that names its cause."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py.weighting.calibration import layout
from tests.samples import in_two_stages, with_hidden_psus

from ..refusals import refusals
from ..results.small_tables import SMALL, design_based

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")

ROWS = in_two_stages().assign(
    one=1,
    never=False,
    day=pd.Timestamp("2020-01-01"),
    grade=pd.Categorical(["low", "high"] * 120, ["low", "high"], ordered=True),
    gap=lambda rows: rows["y"].where(rows.index > 0),
    zero=lambda rows: 0 * rows["gap"],
    high=lambda rows: rows["x"] > 0.3,
    early=lambda rows: rows["h"] < 3,
)
SIMPLE = pp.Sample(ROWS, population=2400)
STRATIFIED = pp.Sample(ROWS, strata="h", population="N", missing="drop")
CLUSTERED, HIDDEN = pp.Sample(ROWS, clusters="psu", weights="w"), with_hidden_psus(ROWS)
STANDARD, X, Y = pp.DesignBased(SIMPLE), pp.mean("x"), pp.mean("y")
UPPER_HALF = SIMPLE.where("x", above=pp.median("x"))
TWO_COLUMNS = pd.DataFrame({"a": ROWS["w"], "b": ROWS["w"]})


def replicated(replicates):
    return pp.Sample(ROWS, weights="w", replicates=replicates)


def mean_where(*condition, **limits):
    return STANDARD.estimate(Y.where(*condition, **limits))


def calibrated(*known, sample=SIMPLE):
    return sample.reweight(pp.calibrate(known))


def negative():
    return calibrated(X.equals(0.9))


def respond(*arguments, sample=SIMPLE, **options):
    return sample.reweight(pp.nonresponse(*arguments, **options))


def exact_median(sample, y="y"):
    return pp.PolyaPosterior(sample, (), 8, 1).quantile_distribution(y, 0.5)


def imputed(impute):
    return pp.SyntheticPopulations(STRATIFIED, 2, 1, 1, impute=impute)


def from_two_estimators():
    other = pp.PolyaPosterior(SIMPLE, (), 20, 1)
    return calibrated(*STANDARD.facts(X), *other.facts(Y), sample=CLUSTERED)


WRONG_TYPES = [
    (lambda: pp.Sample([1, 2]), "data is a list"),
    (lambda: pp.Sample(ROWS, missing_codes=[-9]), "must map each column"),
    (lambda: pp.Sample(ROWS, population={2400}), "a number, a mapping or a column's name"),
    (lambda: replicated(["w", "x"]), "must be a pp.Replicates"),
    (lambda: SIMPLE.with_replicates("jackknife", mse="yes"), "mse is 'yes'; give True or False"),
    (lambda: pp.Sample(ROWS, strata=ROWS["h"]), "one column's name, not a Series"),
    (lambda: STANDARD.summary(Y, by=ROWS["h"]), "a column's name or a list of them, not a Series"),
    (lambda: STANDARD.summary(Y, by=[["h"]]), "or a list of them, not a list inside a list"),
    (lambda: STANDARD.describe({"x", "y"}), "or a list of them, not a set"),
    (lambda: respond("high", {"h"}), "or a list of them, not a set"),
    (lambda: STANDARD.estimate(pp.share(["h", "one"], ([0], 1))), "one level of 'h', not a list"),
    (lambda: mean_where("x", above=[1, 2]), "one limit for 'x', not a list"),
    (lambda: mean_where("h", [[0, 1]]), "one flat list"),
    (lambda: mean_where("h", ([0], 1)), "one flat list"),
    (lambda: X.equals(1j), "complex128 values; give real numbers"),
    (lambda: pp.within(["x"], 0, 1), "a column's name, not a list"),
    (lambda: pp.margins("h", [1, 2]), "a mapping from level to count"),
    (lambda: STANDARD.describe("day"), "'day' holds datetime64"),
    (lambda: pp.nonresponse(ROWS["high"]), "responded must be a column's name"),
    (lambda: pp.nonresponse("high", model=["x"]), r"model is \['x'\]"),
]

BAD_SAMPLES = [
    (lambda: pp.Sample(ROWS[:0]), "no rows"),
    (lambda: pp.Sample(ROWS[["w", "w"]], weights="w"), "Several columns are named 'w'"),
    (lambda: pp.Sample(ROWS, population={0: 600}), "pass strata as well"),
    (
        lambda: pp.Sample(ROWS, strata="h", clusters=["psu", "unit"], population=["N", {0: 50}]),
        "for a later stage give a column",
    ),
    (lambda: replicated(pp.Replicates("w(", "brr")), "neither a prefix nor a pattern"),
    (lambda: replicated(pp.Replicates(TWO_COLUMNS[::-1], "brr")), "another index than data"),
    (lambda: pp.Replicates("w", "fay", rho=1), "rho is 1;"),
    (lambda: HIDDEN.with_replicates("jackknife"), "came with replicate weights"),
]

BAD_QUESTIONS = [
    (lambda: mean_where("grade", at_least="mid"), "has the scale .* not 'mid'"),
    (lambda: mean_where("h", "!=1"), r"lambda rows: rows\['h'\] != 1"),
    (lambda: mean_where(ROWS["high"][::-1]), "another index than the rows"),
    (lambda: STANDARD.summary(), "at least one statistic"),
    (lambda: STANDARD.summary(Y, total=True), "give by too"),
    (lambda: STANDARD.test(pp.independence("h", "high"), null=0), "null has no meaning"),
    (lambda: STANDARD.describe("y", by=["h", "high"]), "one column for by"),
    (lambda: STANDARD.describe("y", median="y", categorical="y"), "named twice"),
    (lambda: STANDARD.describe("y", median="x"), "'x' must be among"),
    (lambda: STANDARD.describe({"x": "a", "y": "a"}), "each its own label"),
    (lambda: STANDARD.report("y", where={"unit": 3}), "needs two sampled rows"),
    (lambda: pp.constrained_dirichlet([1, 1], outmat=np.ones((2, 2, 2))), "a matrix or one row"),
]

BAD_FACTS = [
    (lambda: X.equals([1, 2]), "has 2 entries; give one number"),
    (lambda: pp.margins("h", pd.Series([1, 2], [0, 0])), "lists a level twice"),
    (lambda: calibrated(pp.margins(["h", "high"], {0: 0.5})), "is a tuple of 2, not 0"),
    (lambda: calibrated(pp.margins("h", {0: 0.5, 1: 0.6})), "some left for .* not listed: 2"),
    (from_two_estimators, "by different estimators"),
]

BAD_STEPS = [
    (lambda: pp.calibrate(X.equals(0.5), bounds=2), "give a pair"),
    (lambda: pp.calibrate(X.equals(0.5), bounds=(5, 50)), "1 must lie between"),
    (lambda: pp.trim(), "upper, lower or both"),
    (lambda: pp.trim(1, 2), "0 <= lower < upper"),
    (lambda: negative().reweight(pp.trim(20)), "would leave negative weights"),
    (lambda: respond("high", "h", model="~ y"), "by or model, and not both"),
    (lambda: respond("high", model="y ~ x"), "has the outcome 'y'"),
    (lambda: respond("never"), "No eligible row has responded"),
    (lambda: respond("h"), "'h' holds 0, 1, 2, 3; nonresponse needs"),
    (lambda: respond("early", ["h", "one"]), r"the class \(3, 1\) of \['h', 'one'\]"),
    (lambda: respond("high", model="~ y", sample=negative()), "put it before calibrate"),
]

BAD_ESTIMATORS = [
    (lambda: pp.DesignBased(SIMPLE, df=0), "df is 0"),
    (lambda: pp.DesignBased(HIDDEN, fpc=False), "cannot change replicate weights"),
    (lambda: pp.PolyaPosterior(pp.Sample(ROWS), (), 8).populations(), "needs its size"),
    (lambda: exact_median(pp.Sample(ROWS, strata="h", weights="N")), "needs Sample's population"),
    (lambda: pp.SyntheticPopulations(SIMPLE, imputations=2), "go with impute"),
    (
        lambda: imputed(lambda rows, rng: rows.fillna({"zero": len(rows)})).summary(Y, by="zero"),
        "impute made a group",
    ),
    (lambda: pp.StratumEffects(pp.Sample(ROWS, strata="h")), "needs the sizes of the strata"),
    (lambda: pp.StratumEffects(STRATIFIED, between_variance=1), 'needs model="random"'),
    (lambda: pp.StratumEffects(SIMPLE, "random"), "at least two strata"),
    (
        lambda: pp.StratumEffects(STRATIFIED).estimate(pp.slope("y", "h", adjusted=True)),
        "does not vary in",
    ),
    (
        lambda: pp.StratumEffects(STRATIFIED, "null", True).estimate(
            pp.slope("y", "h", adjusted=True)
        ),
        "Too few different values of x",
    ),
    (
        lambda: pp.PositionQuantile(SIMPLE, pp.median("one").equals(1)).estimate(pp.median("y")),
        "x says nothing",
    ),
]

UNSUPPORTED = [
    (lambda: pp.Sample(ROWS, population=240).with_replicates("jackknife"), "Every PSU"),
    (lambda: pp.DesignBased(UPPER_HALF).describe("y"), "limit is a statistic"),
    (lambda: pp.DesignBased(UPPER_HALF).report("y"), "limit is a statistic"),
    (lambda: exact_median(UPPER_HALF), "limit is a statistic"),
    (lambda: exact_median(CLUSTERED), "needs a simple or stratified sample"),
    (lambda: exact_median(STRATIFIED, "gap"), "cannot honour missing values"),
    (lambda: pp.RatioEstimator(SIMPLE, X.where("h", 0).equals(0.5)), "a mean of every unit"),
    (lambda: pp.StratumEffects(STRATIFIED).covariance(X, Y), "covariance of several"),
    (lambda: pp.EmpiricalLikelihood(SIMPLE).covariance(X, Y), "gives no errors"),
    (
        lambda: imputed(lambda rows, rng: rows.fillna({"gap": 0})).estimate(
            pp.slope("y", "x", adjusted=True)
        ),
        "with impute",
    ),
]

INFEASIBLE = [
    (lambda: calibrated(pp.count().equals(0), sample=CLUSTERED), "must be above 0"),
    (lambda: pp.EmpiricalLikelihood(STRATIFIED, pp.mean("h").equals(1)), r"mean\(h\) = 1"),
    (
        lambda: pp.PolyaPosterior(STRATIFIED, pp.mean("h").equals(1, se=0.01), 8).estimate(Y),
        r"mean\(h\) = 1.*strat",
    ),
]

BAD_VALUES = BAD_SAMPLES + BAD_QUESTIONS + BAD_FACTS + BAD_STEPS + BAD_ESTIMATORS
REFUSALS = [
    pytest.param(call, kind, words, id=words)
    for kind, cases in {
        pp.InputTypeError: WRONG_TYPES,
        pp.InputError: BAD_VALUES,
        pp.UnsupportedError: UNSUPPORTED,
        pp.InfeasibleError: INFEASIBLE,
    }.items()
    for call, words in cases
]


@pytest.mark.parametrize(("call", "kind", "words"), REFUSALS)
def test_a_refusal_names_its_cause(call, kind, words):
    with pytest.raises(kind, match=words):
        call()


def test_too_many_facts_are_refused_at_once(monkeypatch):
    monkeypatch.setattr(layout, "_MOST_ROWS", 1)
    with pytest.raises(pp.SizeError, match="would take hours"):
        calibrated(X.equals(0.5), Y.equals(1))


def posterior():
    return pp.PolyaPosterior(pp.Sample(SMALL), draws=400, rng=1).estimate(Y)


test_a_result_is_refused = refusals(
    (lambda: posterior().probability(), pp.InputError, "Give above, below or both"),
    (lambda: posterior().probability(above=2, below=1), pp.InputError, "both above 2 and below 1"),
    (
        lambda: design_based(population=60).test(pp.independence("g", "h")),
        pp.InputError,
        "have a sampling error",
    ),
    (
        lambda: design_based(SMALL.replace("a", "Total")).summary(Y, by="g", total=True),
        pp.InputError,
        "has a level 'Total' already",
    ),
)
