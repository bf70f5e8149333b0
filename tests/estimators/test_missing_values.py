"""Imputation within synthetic populations, and Rubin's rules."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from scoreboard import missing
from tests import samples

ROWS = pp.datasets.schools("cluster")[["dnum", "pw", "stype", "api99", "api00"]]
ROWS = ROWS.rename(columns={"api99": "x", "api00": "y"})
GAPPY = ROWS.assign(y=ROWS["y"].mask((ROWS["x"] < 600) & (ROWS.index % 3 > 0)))
SAMPLE, MEAN = pp.Sample(GAPPY, clusters="dnum", weights="pw"), pp.mean("y")


def synthetic(impute=missing.by_regression, sample=SAMPLE, **options):
    return pp.SyntheticPopulations(sample, 10, 2, 0, impute=impute, **options)


def test_it_gives_what_the_complete_data_would_and_dropping_does_not():
    complete = pp.DesignBased(pp.Sample(ROWS, clusters="dnum", weights="pw")).estimate(MEAN)
    found = pp.SyntheticPopulations(SAMPLE, 200, 2, 0, impute=missing.by_regression).estimate(MEAN)
    dropped = pp.DesignBased(pp.Sample(GAPPY, clusters="dnum", weights="pw", missing="drop"))
    assert abs(found.value - complete.value) < 0.5 * complete.se
    assert dropped.estimate(MEAN).value > complete.value + complete.se
    assert abs(found.se / complete.se - 1) < 4 / np.sqrt(2 * 200)
    assert found.se**2 == pytest.approx((1 + 1 / 200) * found.draws.var(ddof=1))
    assert not any("left out" in note for note in found.notes)


def test_a_huge_population_is_thinned_and_its_totals_keep_their_scale():
    sizes = []

    def impute(rows, rng):
        sizes.append(len(rows))
        return missing.by_regression(rows, rng)

    huge = pp.Sample(GAPPY, clusters="dnum", weights=np.full(183, 3e8 / 183))
    fitted = synthetic(impute, huge, population_rows=500, imputations=3)
    plain = pp.SyntheticPopulations(huge, 10, 2, 0).estimate(pp.count())
    assert fitted.estimate(pp.count()).value == pytest.approx(plain.value)
    assert "comes from simulating" in " ".join(synthetic(population_rows=20).estimate(MEAN).notes)
    fitted.summary(MEAN, pp.regression("y ~ x"), by="stype")
    assert sizes == [183] + [500] * 60  # The sample itself; and later questions add none.
    (population,) = fitted.populations()
    assert len(population) == 500 and population.notna().all(axis=None)


def test_an_executor_changes_nothing():
    with ThreadPoolExecutor(2) as executor:
        assert synthetic(executor=executor).estimate(MEAN).se == synthetic().estimate(MEAN).se


def test_labels_can_be_imputed_and_grouped_by():
    def impute(rows, rng):
        return rows.assign(stype=rows["stype"].fillna("H"))

    sample = pp.Sample(ROWS.assign(stype=ROWS["stype"].mask(ROWS.index % 2 == 0)), weights="pw")
    counts = synthetic(impute, sample).summary(pp.count(), by="stype", total=True)["value"]
    assert counts.iloc[:3].sum() == pytest.approx(counts.iloc[3])
    assert counts.iloc[1] > 0.45 * counts.iloc[3]


def test_an_imputed_row_counts_like_any_other():
    """Here the high schools have no y at all, and the first rows have no weight."""
    rows = ROWS.assign(y=ROWS["y"].mask(ROWS["stype"] == "H"), pw=ROWS["pw"] * (ROWS.index > 2))
    rows.loc[:2, ["x", "y"]] = np.nan
    sample = pp.Sample(rows.set_axis(rows.index[::-1] // 2), clusters="dnum", weights="pw")
    table = synthetic(sample=sample).summary(MEAN, by="stype", extras=["n", "df"])
    complete = pp.DesignBased(pp.Sample(ROWS, clusters="dnum", weights=rows["pw"]))
    expected = complete.summary(MEAN, by="stype", extras=["n", "df"])
    pd.testing.assert_frame_equal(table[["n", "df"]], expected[["n", "df"]])
    assert (abs(table["value"] - expected["value"]) < 2 * expected["se"]).all()


def test_imputed_values_do_not_hide_a_code_for_a_missing_answer():
    def impute(rows, rng):
        gaps = rows["y"].isna()
        return rows.assign(y=rows["y"].mask(gaps, rng.uniform(400, 9999, len(rows))))

    rows = GAPPY.assign(y=GAPPY["y"].mask(GAPPY.index % 40 == 0, 9999))
    with pytest.warns(pp.DataWarning, match="holds 9999"):
        synthetic(impute, pp.Sample(rows, clusters="dnum", weights="pw")).estimate(MEAN)


def test_an_imputer_may_leave_the_gaps_of_a_column_that_is_not_used():
    rows = pp.datasets.schools("cluster")[["dnum", "pw"]].assign(y=np.arange(183.0))
    plain, with_gaps = (
        synthetic(lambda rows, _: rows, pp.Sample(frame, clusters="dnum", weights="pw"))
        for frame in (rows, rows.assign(unused=rows["y"].where(rows["y"] > 40)))
    )
    assert with_gaps.estimate(MEAN).value == plain.estimate(MEAN).value


@pytest.mark.parametrize(
    ("impute", "message"),
    [
        (lambda rows, _: rows, r"left [\d,]+ gaps in 'y'"),
        (lambda rows, _: rows.ffill(limit=1), r"left [\d,]+ gaps in 'y'"),
        (lambda rows, _: rows.assign(y=1.0), "changed an observed value of 'y'"),
        (lambda rows, _: rows.fillna(0).assign(stype="E"), "changed an observed value of 'stype'"),
        (lambda rows, _: rows.dropna(), "changed the rows"),
        (lambda rows, _: rows.fillna(0)[::-1], "changed the rows"),
        (lambda rows, _: None, "returned a NoneType"),
        ("mice", "give a function"),
    ],
)
def test_a_faulty_imputer_is_named(impute, message):
    with pytest.raises((pp.InputError, pp.InputTypeError), match=message):
        synthetic(impute).estimate(MEAN)


def files(make):
    rng = np.random.default_rng(0)
    completed = (missing.by_regression(GAPPY.copy(), rng) for _ in range(4))
    return [make(pp.Sample(rows, clusters="dnum", weights="pw")) for rows in completed]


def test_a_pooled_guarded_interval_stays_guarded_and_a_share_stays_possible():
    estimators = files(lambda sample: pp.PolyaPosterior(sample, (), 500, 0, interval="guarded"))
    each = [estimator.estimate(MEAN) for estimator in estimators]
    pooled = pp.pool(each)
    assert pooled.upper - pooled.lower > np.mean([est.upper - est.lower for est in each])
    assert "guarded" in pooled.method and set(each[0].notes) <= set(pooled.notes)
    assert pp.pool([estimator.estimate(pp.cdf("y", 420)) for estimator in estimators]).lower == 0


def test_results_that_do_not_match_are_refused():
    one, other = pp.DesignBased(samples.districts()), pp.PolyaPosterior(samples.districts(), rng=0)
    a, b = pp.mean("api00"), pp.mean("api99")
    for results, message in [
        ([one.estimate(a), one.estimate(b)], "differ in their statistic"),
        ([one.estimate(a), one.estimate(a, 0.9)], "differ in their level"),
        ([one.estimate(a), other.estimate(a)], "differ in their method"),
        ([one.summary(a), one.summary(b)], "differ in their rows"),
        ([one.summary(a), one.estimate(a)], "all Estimates, or all tables"),
        ([pd.DataFrame({"value": [1]})] * 2, "as summary made it"),
        ([one.estimate(a)], "at least two"),
    ]:
        with pytest.raises((pp.InputError, pp.InputTypeError), match=message):
            pp.pool(results)


def test_an_interval_without_ends_has_none_when_pooled():
    estimator = pp.DesignBased(pp.Sample(pp.datasets.schools("srs"), population=6194))
    each = [estimator.estimate((1 / (pp.mean(y) - 640)).named("q")) for y in ("api99", "api00")]
    pooled = pp.pool(each)
    assert (pooled.lower, pooled.upper) == (-np.inf, np.inf)


def hot_deck(rows, rng):
    for name in rows.columns[rows.isna().any()]:
        gaps = rows[name].isna()
        rows.loc[gaps, name] = rng.choice(rows[name].dropna().to_numpy(), gaps.sum())
    return rows


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_a_domain_that_a_population_lacks_has_a_count_of_0_and_no_mean():
    """The same seed gives the same replicates as without an imputer, so only rounding differs."""
    sample = pp.Sample(ROWS, clusters="dnum", weights="pw")
    count, mean = pp.count().where("dnum", 637), MEAN.where("dnum", [637, 437])
    plain, imputed = synthetic(None, sample), synthetic(hot_deck, sample)
    expected = plain.estimate(count).draws
    assert (expected == 0).any()
    np.testing.assert_allclose(imputed.estimate(count).draws, expected, atol=3 * 6194 / 2000)
    np.testing.assert_allclose(imputed.estimate(count + count).draws, 2 * expected, atol=20)
    assert np.nanmin(imputed.estimate(mean).draws) > 400


@pytest.mark.parametrize("form", [pd.Series.copy, np.array])
def test_a_mask_follows_its_rows_into_the_populations(form):
    table = synthetic().summary(MEAN.where(form(GAPPY["x"] > 550)), MEAN.where("x", above=550))
    np.testing.assert_allclose(*table[["value", "se"]].to_numpy())


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_blank_text_is_a_gap_for_the_imputer(dtype):
    kinds, gaps = ROWS["stype"].astype(object), ROWS.index % 4 == 0
    tables = []
    for blank in (" ", None):
        rows = ROWS.assign(stype=kinds.mask(gaps, blank).astype(dtype))
        sample = pp.Sample(rows, clusters="dnum", weights="pw")
        tables.append(synthetic(hot_deck, sample).summary(pp.shares("stype")))
    pd.testing.assert_frame_equal(*tables)


def test_r_s_missing_integer_is_a_gap_for_the_imputer():
    rows = ROWS.assign(y=ROWS["y"].mask(ROWS.index % 4 == 0, -(2**31)))
    found = synthetic(hot_deck, pp.Sample(rows, clusters="dnum", weights="pw")).estimate(MEAN)
    assert ROWS["y"].min() < found.value < ROWS["y"].max()


def test_a_closed_executor_and_a_repeated_column_are_named():
    with ThreadPoolExecutor(1) as threads:
        estimator = synthetic(executor=threads)
    with pytest.raises(pp.InputError, match="executor has been shut down"):
        estimator.estimate(MEAN)
    twice = pp.Sample(pd.concat([GAPPY, GAPPY[["stype"]]], axis=1), clusters="dnum", weights="pw")
    with pytest.raises(pp.InputError, match="Several columns are named 'stype'"):
        synthetic(sample=twice)


GAPS = ROWS.index % 3 == 0
SCALE = pd.CategoricalDtype(["low", "middle", "high", "unsampled"], ordered=True)


def with_column(values, **options):
    rows = ROWS.assign(v=pd.Series(values, ROWS.index).mask(GAPS))
    return pp.Sample(rows, clusters="dnum", weights="pw", **options)


def filling(value, dtype):
    return lambda rows, _: rows.assign(v=rows["v"].astype(dtype).fillna(value))


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize(
    ("dtype", "levels", "returned", "statistic"),
    [
        (SCALE, ["low", "high", "middle"], object, pp.cdf("v", "middle")),
        (SCALE, ["low", "high", "middle"], "string", pp.shares("v")),
        (pd.CategoricalDtype([3, 1, 2, 4]), [1, 2, 3], float, pp.shares("v")),
        ("boolean", [True], float, pp.shares("v")),
        (object, [True, False], float, pp.shares("v")),
        (np.float32, [0.2, 0.7], float, pp.cdf("v", 0.2)),
    ],
)
def test_a_column_keeps_its_type_whatever_the_imputer_returns(dtype, levels, returned, statistic):
    sample = with_column(pd.Series(np.resize(levels, 366)[::2], ROWS.index).astype(dtype))
    value = float(levels[0]) if returned is float else levels[0]
    found = synthetic(filling(value, returned), sample)
    complete = sample.assign(v=sample.data["v"].fillna(levels[0]).astype(dtype))
    expected = synthetic(lambda rows, _: rows, complete)
    pd.testing.assert_frame_equal(found.summary(statistic), expected.summary(statistic))
    pd.testing.assert_frame_equal(next(found.populations()), next(expected.populations()))


@pytest.mark.parametrize("dtype", [float, "boolean", "category"])
def test_values_outside_a_column_s_levels_count_in_its_mean_and_warn_in_its_share(dtype):
    sample = with_column(pd.Series(ROWS.index % 2, ROWS.index).astype(dtype))
    fitted = synthetic(filling(0.25, float), sample)
    expected = synthetic(
        lambda rows, _: rows, sample.assign(v=np.where(GAPS, 0.25, ROWS.index % 2))
    )
    found = fitted.estimate(pp.mean("v"))
    assert found.value == pytest.approx(expected.estimate(pp.mean("v")).value)
    assert "impute filled" not in " ".join(found.notes)
    for statistic in (pp.share("v", 1), MEAN - MEAN.where("v", 1)):
        with pytest.warns(pp.DataWarning, match="filled 'v' with values such as 0.25"):
            fitted.estimate(statistic)


def test_a_value_off_a_column_s_scale_and_a_missing_code_are_refused():
    ordered = with_column(pd.Categorical(np.resize(["low", "high"], 183), dtype=SCALE))
    with pytest.raises(pp.InputError, match="which is not a number"):
        synthetic(filling("medium", object), ordered).estimate(pp.cdf("v", "low"))
    coded = with_column(np.resize([1, 2, 9, 3], 183), missing_codes={"v": 9})
    with pytest.raises(pp.InputError, match="not with missing codes"):
        synthetic(filling(9, float), coded).estimate(pp.mean("v"))


def test_describe_and_later_questions_share_one_set_of_imputations():
    calls = []

    def impute(rows, rng):
        calls.append(len(rows))
        return missing.by_regression(rows, rng)

    fitted = synthetic(impute)
    fitted.describe(["y"])
    fitted.estimate(MEAN)
    assert len(calls) == 1 + 10 * 2


@pytest.mark.dev("pyarrow")
def test_an_ordered_arrow_dictionary_keeps_its_scale():
    import pyarrow as pa

    plain = with_column(pd.Categorical(np.resize(["low", "high"], 183), dtype=SCALE))
    arrow = plain.assign(v=pd.arrays.ArrowExtensionArray(pa.array(plain.data["v"])))
    found, expected = (
        synthetic(filling("middle", object), sample).estimate(pp.cdf("v", "middle")).value
        for sample in (arrow, plain)
    )
    assert found == expected
