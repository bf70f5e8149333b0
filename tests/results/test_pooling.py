"""Rubin's rules and pooled tests, against figures worked out here. R's are in r_reference/."""

import dataclasses
import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import polyapost_py as pp

from ..refusals import refusals
from .small_tables import SMALL, SMALL_FILES, SMALL_TABLE, SMALL_TABLES, Y, design_based

ROWS = pp.datasets.schools("stratified").assign(award=lambda rows: rows["awards"] == "Yes")
MODEL = pp.regression("award ~ ell + meals", "binomial")
SLOPE, FIGURES = MODEL["meals"], ["value", "se", "lower", "upper"]
WANTED = pp.mean("meals"), pp.exp(SLOPE), pp.share("award", True)


def one_file(seed):
    noise = np.random.default_rng(seed).normal(0, 25, len(ROWS))
    rows = ROWS.assign(meals=ROWS["meals"] + noise)
    return pp.Sample(rows, strata="stype", population="fpc")


SAMPLES = [one_file(seed) for seed in range(4)]
FILES = [pp.DesignBased(sample, df=np.inf) for sample in SAMPLES]


def tables(*statistics, **options):
    return [file.summary(*(statistics or WANTED), extras=["p"], **options) for file in FILES]


def by_hand(statistic):
    """Rubin's (1987) value, se, limits, p and degrees of freedom, for four files."""
    each = [file.estimate(statistic) for file in FILES]
    values, within = [est.value for est in each], np.mean([est.se**2 for est in each])
    extra = (1 + 1 / 4) * np.var(values, ddof=1)
    value, se, df = np.mean(values), np.sqrt(within + extra), 3 * (1 + within / extra) ** 2
    return (
        value,
        se,
        *stats.t.interval(0.95, df, value, se),
        2 * stats.t.sf(abs(value) / se, df),
        df,
    )


@pytest.mark.parametrize(
    ("statistic", "power"),
    [(pp.exp(SLOPE), 1), (1 / pp.exp(SLOPE), -1), (pp.exp(SLOPE) ** 100, 100)],
)
def test_an_odds_ratio_is_pooled_as_its_logarithm(statistic, power):
    value, se, lower, upper, p, df = by_hand(SLOPE)
    ratio, limits = np.exp(power * value), np.sort(np.exp([power * lower, power * upper]))
    expected = [ratio, abs(power) * ratio * se, *limits, df]
    row = pp.pool(tables(statistic)).iloc[0]
    np.testing.assert_allclose(row[[*FIGURES, "df", "p"]].astype(float), [*expected, p], 1e-7)
    found = pp.pool([file.estimate(statistic) for file in FILES])
    np.testing.assert_allclose([getattr(found, name) for name in (*FIGURES, "df")], expected, 1e-7)


def test_rows_with_one_label_keep_their_own_ranges():
    pooled = pp.pool(tables(WANTED[0].named("all"), WANTED[2].named("all")))
    np.testing.assert_allclose(pooled[FIGURES].iloc[0], by_hand(WANTED[0])[:4])
    np.testing.assert_allclose(
        pooled[FIGURES].iloc[1], FILES[0].summary(WANTED[2])[FIGURES].iloc[0]
    )


def through_parquet(table):
    pytest.importorskip("pyarrow")
    return pd.read_parquet(io.BytesIO(table.to_parquet()))


def as_released(table):
    """With the attrs that release 0.3 gave it."""
    old = table.copy()
    old.attrs = {name: table.attrs[name] for name in ("notes", "method", "level")}
    possible = [(-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)]
    old.attrs |= {"log_scale": (table.index[1],), "possible": dict(zip(table.index, possible))}
    return old


@pytest.mark.parametrize(
    ("change", "place"),
    [
        (lambda table: table.rename(index=str.upper), 1),
        (lambda table: table.sort_index(), 0),
        (lambda table: table.sort_values("value").reset_index(drop=True), 1),
        (lambda table: table.reset_index(), 1),
        (lambda table: table.iloc[1:], 0),
        (through_parquet, 1),
        (as_released, 1),
        (lambda table: through_parquet(as_released(table)), 1),
    ],
)
def test_a_changed_table_keeps_its_scale(change, place):
    value, se, lower, upper, p, _ = by_hand(SLOPE)
    expected = [np.exp(value), np.exp(value) * se, np.exp(lower), np.exp(upper), p]
    pooled = pp.pool([change(table) for table in tables()])
    np.testing.assert_allclose(pooled[[*FIGURES, "p"]].iloc[place], expected, 1e-7)


def test_a_reset_table_keeps_its_groups():
    pooled = pp.pool([table.reset_index() for table in tables(WANTED[0], by="stype")])
    assert pooled["stype"].tolist() == ["E", "H", "M"]
    expected = by_hand(WANTED[0].where("stype", "H"))[:4]
    np.testing.assert_allclose(pooled[FIGURES].iloc[1], expected)


def test_a_released_range_that_is_backwards_or_another_rows_is_not_applied():
    table = FILES[0].summary(WANTED[0].named("all"), WANTED[2].named("all"), WANTED[0].named("b"))
    possible = {"all": (0.0, 1.0), "b": (np.inf, 0.0)}
    del table.attrs["rows"]
    table.attrs |= {"log_scale": (), "possible": possible}
    np.testing.assert_allclose(pp.pool([table, table])[FIGURES], table[FIGURES])


def test_a_released_reciprocal_of_an_odds_ratio_is_not_tested_against_0():
    table = tables(1 / pp.exp(SLOPE))[0]
    del table.attrs["rows"]
    table.attrs |= {"log_scale": (), "possible": {table.index[0]: (np.inf, 0.0)}}
    row = pp.pool([table, table]).iloc[0]
    assert np.isnan(row["p"]) and "make them again" in row["note"]


def test_tables_that_have_lost_something_are_refused():
    first, second = tables()[:2]
    twins = FILES[0].summary(WANTED[0], pp.total("meals") / pp.total("api00"), WANTED[2])
    for each, message in [
        ([first.round(2), second.round(2)], "as by rounding"),
        ([first.reset_index(drop=True), second[::-1].reset_index(drop=True)], "lost their labels"),
        ([first, second[1:]], "differ in their rows"),
        ([as_released(table).rename(index=str.upper) for table in (first, second)], "labels were"),
        ([twins[FIGURES]] * 2, "all its columns"),
    ]:
        with pytest.raises(pp.InputError, match=message):
            pp.pool(each)


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_moved_rows_that_cannot_be_told_apart_are_refused():
    """A share and a mean can both be exactly 0, and have different ranges."""
    estimator = pp.DesignBased(pp.Sample(pd.DataFrame({"y": 0.0, "b": False, "x": range(9)})))
    table = estimator.summary(pp.mean("y"), pp.share("b", True), pp.mean("x"))
    assert pp.pool([table[::-1]] * 2).index.equals(table.index[::-1])
    with pytest.raises(pp.InputError, match="no labels that tell them apart"):
        pp.pool([table[::-1].rename(index=str.upper)] * 2)


@pytest.mark.parametrize("ask", [FILES[0].estimate, FILES[0].summary, FILES[0].test])
def test_the_remedy_for_plausible_values_is_given_and_works(ask):
    means = [pp.mean(name) for name in ("api99", "api00")]
    with pytest.raises(pp.InputError, match=r"plausible values.*\.named"):
        pp.pool([ask(mean) for mean in means])
    pooled = pp.pool([ask(mean.named("score")) for mean in means])
    a, b = map(FILES[0].estimate, means)
    value, variance = (a.value + b.value) / 2, (a.se**2 + b.se**2) / 2
    variance += 1.5 * (a.value - b.value) ** 2 / 2
    if isinstance(pooled, pp.HypothesisTest):
        assert pooled.statistic == pytest.approx(value**2 / variance)
    else:
        np.testing.assert_allclose(np.ravel([pooled.value, pooled.se]), [value, variance**0.5])


def test_copies_of_a_test_pool_to_it():
    test = pp.DesignBased(SAMPLES[0]).test(MODEL["ell"], SLOPE)
    pooled = pp.pool([test] * 3)
    assert dataclasses.astuple(pooled)[:4] == pytest.approx(dataclasses.astuple(test)[:4])


def test_a_statistic_that_the_others_imply_changes_no_pooled_test():
    two = MODEL["ell"], SLOPE
    least, more = (
        pp.pool([f.test(asked) for f in FILES]) for asked in (two, (*two, two[0] + two[1]))
    )
    assert more.df == 2
    assert dataclasses.astuple(more)[:4] == pytest.approx(dataclasses.astuple(least)[:4])


@pytest.mark.parametrize(("files", "complete"), [(2, 50), (4, 3)])
def test_where_reiters_formula_fails_there_is_still_a_test(files, complete):
    each = [file.test(MODEL["ell"], SLOPE) for file in FILES[:files]]
    small, large = pp.pool(each, df=complete), pp.pool(each, df=np.inf)
    assert 0 < small.denominator_df < min(complete, large.denominator_df)
    assert 0 < small.p_value < 1 and "Reiter" in small.notes[-1]


def test_tests_that_cannot_be_pooled_are_refused():
    with pytest.raises(pp.InputError, match="not tests of independence"):
        pp.pool([file.test(pp.independence("stype", "award")) for file in FILES])
    same = pp.DesignBased(pp.Sample(ROWS.assign(api00=ROWS["api99"])))
    each = [file.test(pp.mean("api99"), pp.mean("api00")) for file in (same, FILES[0])]
    with pytest.raises(pp.InputError, match="not in the same way"):
        pp.pool(each)


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_a_posteriors_pooled_total_of_positive_values_stays_above_0():
    each = []
    for cases in (1, 1, 12):
        rows = pd.DataFrame({"y": 2.5 * (np.arange(100) < cases)})
        posterior = pp.PolyaPosterior(pp.Sample(rows, population=5000), draws=200, rng=1)
        each.append(posterior.estimate(pp.total("y")))
    assert pp.pool(each).lower == 0


def test_a_ratio_of_positive_things_is_tested_against_1():
    standard = pp.DesignBased(pp.Sample(pp.datasets.schools("srs"), population=6194))
    row = standard.summary(pp.mean("api00") / pp.mean("api99"), extras=["p"]).iloc[0]
    assert row["p"] == pytest.approx(2 * stats.norm.sf((row["value"] - 1) / row["se"]), 1e-6, 0)


def as_in_release_03(table, log_scale=()):
    old = table.copy()
    old.attrs = {name: table.attrs[name] for name in ("notes", "method", "level")}
    old.attrs |= {"possible": {}, "log_scale": log_scale}
    return old


def test_rows_in_another_order_are_pooled_by_their_labels():
    pooled = pp.pool([SMALL_TABLE, SMALL_TABLES[1][::-1]])
    values, errors = (np.array([table[name] for table in SMALL_TABLES]) for name in ("value", "se"))
    np.testing.assert_allclose(pooled["value"], values.mean(axis=0))
    np.testing.assert_allclose(
        pooled["se"] ** 2, (errors**2).mean(axis=0) + 1.5 * values.var(axis=0, ddof=1)
    )


def test_stored_tables_whose_statistics_were_numbered_are_pooled_in_order():
    numbered = pd.Index([1, 2], name="statistic")
    stored = [as_in_release_03(table).set_axis(numbered) for table in SMALL_TABLES]
    np.testing.assert_allclose(
        pp.pool(stored)["value"], (SMALL_TABLES[0]["value"] + SMALL_TABLES[1]["value"]) / 2
    )


def test_a_pooled_result_prints_its_missing_information_and_not_its_df():
    pooled = pp.pool([file.estimate(Y) for file in SMALL_FILES])
    assert f"{round(100 * pooled.missing_information)}% of the information" in repr(pooled)
    assert list(pp.format_table(pp.pool(SMALL_TABLES)).to_frame()) == list(
        pp.format_table(SMALL_TABLE).to_frame()
    )


def fixed_in_turn():
    """The largest group's gap follows from the others, and is not the same one in each file."""
    files = [
        SMALL.assign(h=np.repeat(list("uvw"), sizes)) for sizes in ([30, 20, 10], [10, 20, 30])
    ]
    gaps = [Y.where("h", level) - Y.overall() for level in "uvw"]
    return [design_based(rows).test(*gaps) for rows in files]


test_pooling_is_refused = refusals(
    (lambda: pp.pool(SMALL_TABLE), pp.InputTypeError, "must be a list"),
    (
        lambda: pp.pool([file.describe(["y"]) for file in SMALL_FILES]),
        pp.InputError,
        "describe cannot be pooled",
    ),
    (
        lambda: pp.pool([t.assign(twice=2 * t["value"]) for t in SMALL_TABLES]),
        pp.InputError,
        "column 'twice'",
    ),
    (
        lambda: pp.pool([SMALL_FILES[k].summary(Y, null=k) for k in (0, 1)]),
        pp.InputError,
        "the same null=",
    ),
    (lambda: pp.pool(fixed_in_turn()), pp.InputError, "not in the same way in every file"),
    (
        lambda: pp.pool(
            [as_in_release_03(file.summary(Y, Y), ("mean(y)",)) for file in SMALL_FILES]
        ),
        pp.InputError,
        "Several rows of this table have one label",
    ),
)
