import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import polyapost_py as pp

from ..refusals import refusals
from .mixed import BY_DESIGN, MEAN_X, MEAN_Z, MIXED, SIMPLE

SCHOOLS = pp.datasets.schools()
Y, X = SCHOOLS["api00"], SCHOOLS["api99"]


def lower_quantile(values, p):
    return np.quantile(values, p, method="inverted_cdf")


@pytest.mark.parametrize(
    ("statistic", "truth"),
    [
        (pp.mean("api00"), Y.mean()),
        (pp.total("api00"), Y.sum()),
        (pp.median("api00"), lower_quantile(Y, 0.5)),
        (pp.quantile("api00", 0), Y.min()),
        (pp.quantile("api00", 1), Y.max()),
        (pp.iqr("api00"), np.ptp(lower_quantile(Y, [0.25, 0.75]))),
        (pp.cdf("api00", 600), (Y <= 600).mean()),
        (pp.share("stype", "H"), 755 / 6194),
        (pp.ratio("api00", "api99"), Y.sum() / X.sum()),
        (pp.slope("api00", "api99"), np.polyfit(X, Y, 1)[0]),
        (pp.mean("api00").where("stype", "H"), Y[SCHOOLS["stype"] == "H"].mean()),
        (
            pp.statistic(lambda data, w: w @ data["api00"]).where("dnum", 6),
            Y[SCHOOLS["dnum"] == 6].sum(),
        ),
    ],
    ids=str,
)
def test_value_in_a_population(statistic, truth):
    assert statistic.of(SCHOOLS) == pytest.approx(truth, rel=1e-12)


def test_a_slope_keeps_its_digits_far_from_zero():
    far = SCHOOLS.assign(api99=X + 1e11)
    assert pp.slope("api00", "api99").of(far) == pytest.approx(np.polyfit(X, Y, 1)[0], rel=1e-10)


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@given(st.integers(0, 2**32 - 1), st.sampled_from([0.1, 1 / 3, 30.97, 1e9]), st.integers(0, 20))
def test_rescaling_or_shuffling_changes_no_quantile(seed, scale, twentieths):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"y": rng.integers(25, size=40), "w": rng.permutation([1, 2, 3, 4] * 10)})
    other = frame.sample(frac=1, random_state=rng).assign(w=lambda f: f["w"] * scale)
    wanted = pp.quantile("y", twentieths / 20)
    first, second = (
        pp.DesignBased(pp.Sample(f, weights="w")).estimate(wanted) for f in (frame, other)
    )
    assert first.value == np.sort(np.repeat(frame["y"], frame["w"]))[max(5 * twentieths - 1, 0)]
    np.testing.assert_array_equal(
        [first.value, first.lower, first.upper], [second.value, second.lower, second.upper]
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pp.quantile("y", 50), "p is 50"),
        (lambda: pp.mean(Y), "column's name, not a Series"),
        (lambda: pp.mean("y").between(2, 1), "swap them"),
        (lambda: pp.mean("y").equals(np.nan), r"known value of mean\(y\) is missing"),
        (lambda: pp.iqr("y").equals(1), "not linear"),
        (lambda: pp.slope("y", "x").at_most(1), "not linear"),
        (lambda: pp.median("y").at_most(pp.median("x")), "not linear"),
        (lambda: pp.mean("y").where("g", 1).at_most(pp.mean("y")), "same units"),
        (lambda: pp.margins("g", {"a": -1}), "0 or more"),
        (lambda: pp.statistic(lambda d, w: d).of(SCHOOLS), "returned a DataFrame"),
        (lambda: pp.share("stype", "X").of(SCHOOLS), "level 'X' of column 'stype'"),
        (lambda: pp.mean("enroll").of(SCHOOLS), "missing in 37"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((pp.InputError, pp.InputTypeError), match=message):
        make()


def test_an_estimate_reads_well_as_text_and_in_a_notebook():
    est = pp.Estimate(662.287, 9.409, 643.8, np.nan, 0.9, "mean(<y>)", "a method", ("Take care.",))
    assert repr(est).splitlines() == [
        "mean(<y>), by a method",
        "  estimate        662.29",
        "  standard error  9.41",
        "  90% interval    643.80 to none",
        "  Note: Take care.",
    ]
    assert "mean(&lt;y&gt;)" in est._repr_html_()
    assert "Take care." in est._repr_html_()
    assert est.ess is est.rhat is est.mcse is None


@pytest.mark.filterwarnings("ignore::polyapost_py.IntervalWarning")
def test_completed_populations_have_their_variance_and_overall_mean():
    """With one ratio for all the units, every completed population is the true one."""
    x = np.arange(1.0, 41)
    sample = pp.Sample(pd.DataFrame({"x": x[::4], "y": 3 * x[::4]}), population=40)
    posterior = pp.RatioPosterior(sample, "x", pd.DataFrame({"x": x}), draws=100, rng=1)
    found = posterior.summary(pp.variance("y"), pp.mean("y").overall() + pp.mean("x"))["value"]
    assert_allclose(found, [np.var(3 * x, ddof=1), 4 * x.mean()])


def ratio_posterior():
    sample = pp.Sample(MIXED[:20], population=120)
    return pp.RatioPosterior(sample, "age", MIXED[["age"]], draws=100, rng=1)


def repeated_label(data, weights):
    return pd.Series([1, 2], ["a", "a"])


Bad, BadType, Unsupported = pp.InputError, pp.InputTypeError, pp.UnsupportedError

test_a_statistic_is_refused = refusals(
    (lambda: MEAN_X.named(""), BadType, "name must be some text"),
    (lambda: MEAN_X**0, Bad, "to the power 0"),
    (lambda: MEAN_X**MEAN_Z, TypeError, "unsupported operand"),
    (lambda: pp.log("x"), BadType, "'x' is not a statistic"),
    (lambda: pp.statistic("mean"), BadType, "fn is 'mean'"),
    (lambda: pp.share("g", {"a", "b"}), BadType, "Give one level of 'g', or a list"),
    (lambda: pp.gini("x").of(MIXED), Bad, "needs values of 0 or more"),
    (lambda: pp.quantile("x", [0.1, 0.9]).of(MIXED), Bad, "is several rows"),
    (lambda: pp.slope("y", "x", adjusted=True).of(MIXED), Unsupported, "depends on strata; av"),
    (
        lambda: pp.DesignBased(SIMPLE.with_replicates("jackknife")).estimate(
            pp.slope("y", "x", adjusted=True)
        ),
        Unsupported,
        "which replicate weights hide",
    ),
    (lambda: BY_DESIGN.summary(pp.shares("g") / pp.shares("flag")), Bad, "have 2 and 3 rows"),
    (lambda: BY_DESIGN.summary(pp.statistic(repeated_label)), Bad, "a repeated label"),
    (lambda: BY_DESIGN.summary(MEAN_X, by="gone"), Bad, "missing in all 120 rows"),
    (
        lambda: BY_DESIGN.estimate(MEAN_X.where("gone", above=0)),
        Bad,
        "'gone' is missing in all 120",
    ),
    (
        lambda: pp.cdf("y", MEAN_X).where("z", above=MEAN_Z),
        Unsupported,
        "a statistic as its cut-off",
    ),
    (lambda: pp.independence("g", "k").where("z", above=MEAN_Z), Unsupported, "estimate it, and"),
    (lambda: ratio_posterior().estimate(pp.cdf("y", MEAN_X)), Unsupported, "as a threshold; use"),
)
