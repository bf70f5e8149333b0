"""Domains, arithmetic, shares, Gini's coefficient and the extras of a table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import polyapost_py as pp
from tests import samples
from tests.samples import SCHOOLS

from .mixed import MEAN_X, MEAN_Z, MIXED, knowing

Y = pp.mean("api00")


@pytest.mark.parametrize(
    ("statistic", "query"),
    [
        (Y.where("meals", at_least=20, below=40), "20 <= meals < 40"),
        (Y.where("meals", above=20, at_most=40), "20 < meals <= 40"),
        (Y.where("stype", ["E", "H"]), "stype != 'M'"),
        (Y.where("stype", {"M"}).where("ell", at_least=0), "stype == 'M'"),
        (Y.where(lambda rows: rows.ell > rows.meals), "ell > meals"),
    ],
    ids=str,
)
def test_domains(statistic, query):
    assert statistic.of(SCHOOLS) == pytest.approx(SCHOOLS.query(query)["api00"].mean())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Y.where("meals", ">=20"), r"\.where\('meals', at_least=20\)"),
        (lambda: Y.where("meals >= 20"), "at_least=20"),
        (lambda: Y.where("meals", 3, at_least=2), "Write a domain as"),
        (lambda: Y.where("stype", ["E", "X"]), "no level 'X'"),
        (lambda: Y.where("stype", []), "empty"),
        (lambda: Y.where("enroll", at_least=100), "'enroll' is missing in 37"),
        (lambda: Y.where(lambda rows: rows.ell), "give True or False"),
        (lambda: Y.where(lambda rows: rows.ell[:5] > 0), "each of the 6,194 rows"),
        (lambda: pp.shares("stype"), "use summary"),
        (lambda: pp.gini("api00") / 0 + np.nan, "missing"),
    ],
)
def test_bad_questions_are_named(make, message):
    with pytest.raises((pp.InputError, pp.InputTypeError), match=message):
        make().of(SCHOOLS)


def test_arithmetic():
    a, b = SCHOOLS["api00"].mean(), SCHOOLS["ell"].median()
    other = pp.median("ell")
    combined = Y + other, Y - other, Y * other, Y / other, np.float64(100) * Y, 1 - Y, 1 / Y, -Y
    expected = a + b, a - b, a * b, a / b, 100 * a, 1 - a, 1 / a, -a
    assert [s.of(SCHOOLS) for s in combined] == pytest.approx(expected)
    assert (
        str((Y - other).where("stype", "H") / 2)
        == "((mean(api00) - median(ell)) where stype = 'H') / 2"
    )
    with pytest.raises(TypeError):
        Y + "1"


def test_arithmetic_that_is_linear_can_be_a_fact():
    sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
    gain, percent = Y - pp.mean("api99"), 100 * pp.share("awards", "Yes")
    table = pp.RegressionEstimator(sample, [gain.equals(32), percent.equals(67)]).summary(
        gain, percent
    )
    np.testing.assert_allclose(table[["value", "se"]], [[32, 0], [67, 0]], atol=1e-9)


def test_gini_and_the_error_of_any_combination_match_their_definitions():
    """The linearised variance is the limit of the jackknife's as the weights move ever less."""
    sample = samples.districts()
    frame, weights = sample.data, sample.weights.to_numpy()
    y = frame["ell"].to_numpy(float)

    def definition(w):
        gini = w @ np.abs(y[:, None] - y) @ w / (2 * w.sum() * (w @ y))
        return gini * np.average(y, weights=w) / (w @ frame["meals"])

    found = pp.DesignBased(sample).estimate(pp.gini("ell") * pp.mean("ell") / pp.total("meals"))
    moved = [
        definition(weights * (1 + 1e-6 * (frame["dnum"] == d).to_numpy()))
        for d in set(frame["dnum"])
    ]
    assert found.value == pytest.approx(definition(weights))
    assert found.se == pytest.approx(
        np.sqrt((1 - 15 / 757) * 15 * np.var(moved, ddof=1)) / 1e-6, rel=1e-5
    )


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize(
    "make",
    [
        pp.DesignBased,
        lambda s: pp.RegressionEstimator(s, pp.mean("api99").equals(632)),
        lambda s: pp.PolyaPosterior(s, draws=40, rng=0, interval="guarded"),
    ],
)
def test_a_table_in_one_pass_equals_its_domains_one_by_one(make):
    estimator = make(pp.Sample(pp.datasets.schools("cluster"), clusters="dnum", missing="drop"))
    wanted = (
        Y,
        pp.median("ell"),
        pp.iqr("ell"),
        pp.gini("ell"),
        pp.slope("api00", "ell"),
        Y - pp.mean("ell"),
    )
    table = estimator.summary(*wanted, by=["stype", "awards"])
    for (kind, awards), rows in table.groupby(["stype", "awards"]):
        alone = estimator.summary(*(s.where("stype", kind).where("awards", awards) for s in wanted))
        np.testing.assert_allclose(
            rows[["value", "se", "lower", "upper"]],
            alone[["value", "se", "lower", "upper"]],
            1e-7,
            1e-9,
        )


def test_a_declared_category_that_nobody_chose_is_a_row_of_zero():
    sample = pp.Sample(pd.DataFrame({"k": pd.Categorical(list("aabbab") * 10, list("abc"))}))
    with pytest.warns(pp.SurveyWarning, match="no width"):
        table = pp.DesignBased(sample).summary(100 * pp.shares("k"))
    assert table["value"].to_dict() == {
        f"100 * share(k, '{k}')": v for k, v in zip("abc", (50, 50, 0))
    }
    for kind in ("logit", "beta"):
        found = pp.DesignBased(sample, share_interval=kind).estimate(pp.share("k", "c"))
        assert (found.lower, found.upper) == pytest.approx(stats.binomtest(0, 60).proportion_ci())


def test_a_wald_limit_outside_zero_to_one_warns_and_names_the_others():
    sample = pp.Sample(pd.DataFrame({"b": [1] * 2 + [0] * 148}), population=50_000)
    with pytest.warns(pp.SurveyWarning, match='"logit" or "beta"'):
        assert pp.DesignBased(sample).estimate(pp.share("b", 1)).lower < 0
    found = pp.DesignBased(sample, share_interval="logit").estimate(pp.share("b", 1))
    assert (found.lower, found.upper) == pytest.approx((0.0033, 0.0524), abs=5e-5)  # svyciprop


@pytest.mark.parametrize("scale", [1, 2, 1000])
def test_a_design_effect_does_not_depend_on_the_scale_of_the_weights(scale):
    """R's svymean with deff="replace" gives 1.270."""
    frame = samples.villages().assign(w=scale * np.array([0.505, 1.505] * 15))
    design = pp.DesignBased(pp.Sample(frame, weights="w"))
    table = design.summary(pp.mean("y"), extras=["n", "deff", "df"])
    assert table.columns.tolist() == ["value", "se", "lower", "upper", "n", "deff", "df", "note"]
    assert table[["n", "deff", "df"]].iloc[0].tolist() == pytest.approx([30, 1.270, 29], abs=5e-4)
    assert design.report("y", p=[0.5]).mean["design_effect"] == table["deff"].item()
    with pytest.raises(pp.InputError, match="choose from"):
        design.summary(pp.mean("y"), extras=["t"])


def test_on_replicates_a_difference_of_quantiles_is_drawn_as_its_parts_are():
    """Replicates are shrunk for the draws, and each quantile is enlarged again in its own way."""
    weights = pd.DataFrame(np.random.default_rng(1).exponential(size=(120, 30)))
    replicates = pp.Replicates(weights, "bootstrap")
    posterior = knowing(sample=pp.Sample(MIXED.assign(w=1), weights="w", replicates=replicates))
    whole = pp.median("x")
    part = whole.where("g", "a")
    gap, of_part, of_whole = (
        posterior.estimate(statistic).draws for statistic in (part - whole.overall(), part, whole)
    )
    assert_allclose(gap, of_part - of_whole)
    assert np.isin(of_whole, MIXED["x"]).all() and of_whole.std() > 0


@pytest.mark.parametrize(
    ("rows", "known"),
    [
        (MIXED, [pp.within("x", -5, np.inf), pp.within("z", -5, np.inf)]),
        (
            MIXED.assign(
                x=MIXED["age"] / 10, z=MIXED["k"] * np.where(MIXED["g"] == "a", -0.9, 0.9)
            ),
            [pp.within("x", 0, 9), pp.within("z", -3, 3)],
        ),
    ],
    ids=["floors", "floors and ceilings"],
)
def test_bounds_guard_a_product_whose_factors_change_sign_between_groups(rows, known):
    sample = pp.Sample(rows, population=1200)
    posterior = pp.PolyaPosterior(sample, known, draws=200, rng=1, interval="guarded")
    together = posterior.summary(MEAN_X * MEAN_Z, by="g")
    apart = posterior.summary([(MEAN_X * MEAN_Z).where("g", level) for level in "abc"])
    assert set(np.sign(rows.groupby("g")["z"].mean())) == {-1, 1}
    assert_allclose(together[["lower", "upper"]], apart[["lower", "upper"]])


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_a_group_with_no_outcomes_has_no_fit_and_leaves_the_others_alone():
    schools = pp.datasets.schools("srs")
    schools["y"] = schools["api00"].mask(schools["stype"] == "H")
    estimator = pp.DesignBased(pp.Sample(schools, missing="drop"))
    table = estimator.summary(pp.regression("y ~ meals")["meals"], by="stype").droplevel(1)
    middle = schools.query("stype == 'M'")
    assert table.loc["M", "value"] == pytest.approx(np.polyfit(middle["meals"], middle["y"], 1)[0])
    assert np.isnan(table.loc["H", "value"]) and "missing in all" in table.loc["H", "note"]
