"""A domain that is stated once, columns that are added later, and lazy frames."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from tests.samples import in_two_stages

STAGED = in_two_stages()
pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
ROWS = pp.datasets.schools("stratified")
SAMPLE = pp.Sample(ROWS, strata="stype", population="fpc")
POOR, MEAN = SAMPLE.where("meals", at_least=40), pp.mean("api00")
KNOWN = pp.mean("api99").equals(631.9)
ESTIMATORS = {
    "design": pp.DesignBased,
    "replicates": lambda sample: pp.DesignBased(sample.with_replicates("jackknife")),
    "calibrated": lambda sample: pp.RegressionEstimator(sample, KNOWN),
    "reweighted": lambda sample: pp.DesignBased(sample.reweight(pp.calibrate(KNOWN))),
    "posterior": lambda sample: pp.PolyaPosterior(sample, KNOWN, 200, 1, interval="guarded"),
    "synthetic": lambda sample: pp.SyntheticPopulations(sample, 10, 2, 1),
}


def poor(statistic):
    return statistic.where("meals", at_least=40)


@pytest.mark.parametrize("make", ESTIMATORS.values(), ids=ESTIMATORS)
def test_a_samples_domain_is_each_statistics(make):
    once, each = make(POOR), make(SAMPLE)
    asked = [
        MEAN.named("score"),
        100 * pp.shares("awards"),
        pp.median("enroll").where("ell", above=5),
        MEAN - MEAN.overall(),
        pp.cdf("api00", pp.median("api00")),
        pp.regression("api00 ~ ell"),
    ]
    options = {"by": "sch_wide", "total": True, "extras": ["n", "df"]}
    found, expected = once.summary(asked, **options), each.summary([*map(poor, asked)], **options)
    np.testing.assert_array_equal(found.drop(columns="note"), expected.drop(columns="note"))
    assert found.index.equals(each.summary(asked, **options).index)
    assert sum("meals >= 40" in note for note in found.attrs["notes"]) == 1
    assert found["note"].str.contains("ignores the sample's domain").sum() == 3
    assert once.estimate(MEAN).se == each.estimate(poor(MEAN)).se
    for test in (pp.independence("awards", "stype"), pp.regression("api00 ~ stype").term("stype")):
        assert once.test(test).statistic == each.test(poor(test)).statistic
    curve = once.distribution("api00", [600]).iloc[0]
    share = each.estimate(poor(pp.cdf("api00", 600)))
    assert (curve["value"], curve["se"]) == pytest.approx((share.value, share.se))
    assert str(once.facts(MEAN)[0]) == str(each.facts(poor(MEAN))[0])


def test_the_other_questions_keep_to_the_domain_too():
    high = SAMPLE.where("stype", "H")
    standard, median = pp.DesignBased(high), pp.median("api00")
    assert standard.report("api00").n == 50
    variance = standard.quantile_covariance("api00", [0.5]).iloc[0, 0]
    assert variance == pytest.approx(
        pp.DesignBased(SAMPLE).covariance(median.where("stype", "H")).iloc[0, 0]
    )
    chances = pp.PolyaPosterior(high, rng=1).quantile_distribution("api00", 0.5)
    assert set(chances.index) == set(ROWS.loc[ROWS["stype"] == "H", "api00"])
    with pytest.raises(pp.InputError, match="differ in their domain"):
        pp.pool([pp.DesignBased(sample).estimate(MEAN) for sample in (high, POOR)])
    with pytest.raises(pp.InputError, match="no column 'type'"):
        SAMPLE.where("type", "H")


def test_assign_keeps_the_design_the_weighting_and_the_domain():
    def estimate(sample):
        return pp.DesignBased(sample).estimate(pp.mean("twice"))

    before = POOR.reweight(pp.trim(40))
    after = before.assign(gain=ROWS["api00"][::-1] - 500, twice=lambda rows: 2 * rows["gain"])
    whole = pp.Sample(
        ROWS.assign(twice=2 * (ROWS["api00"] - 500)), strata="stype", population="fpc"
    )
    found, expected = estimate(after), estimate(poor(whole).reweight(pp.trim(40)))
    assert (found.value, found.se) == (expected.value, expected.se)
    assert "gain" not in before.data and "gain" not in ROWS


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"stype": "E"}, "design or domain"),
        ({"meals": 0}, "design or domain"),
        ({"x": [1, 2]}, "one for each of the 200"),
        ({"x": ROWS["api00"].set_axis(ROWS.index + 1)}, "another index"),
    ],
)
def test_assign_refuses(columns, words):
    with pytest.raises(pp.InputError, match=words):
        POOR.assign(**columns)


@pytest.mark.filterwarnings("error")
def test_a_comparison_with_a_missing_value_is_warned_of():
    sample = pp.Sample(pd.DataFrame({"bmi": [20, 35, 999, np.nan]}), missing_codes={"bmi": 999})
    for recode in (
        lambda rows: rows["bmi"] >= 30,
        lambda rows: (rows.bmi >= 30).astype(int),
        lambda rows: np.select([rows.bmi < 25, rows.bmi < 30], ["low", "middle"], "high"),
    ):
        with pytest.warns(pp.DataWarning, match="in 2 rows where 'bmi' is missing"):
            sample.assign(obese=recode)
    sample.assign(a=lambda rows: rows.bmi.isna(), b=lambda rows: rows.bmi.fillna(20))
    kept = sample.assign(obese=lambda rows: (rows["bmi"] >= 30).where(rows["bmi"].notna()))
    assert kept.data["obese"].isna().sum() == 2


def test_a_row_for_each_declared_level():
    kinds = pd.Categorical(ROWS["stype"], ["E", "K", "M", "H"])
    standard = pp.DesignBased(SAMPLE.assign(kind=kinds))
    table = standard.summary(MEAN, by="kind", extras=["n"], total=True, observed=False)
    assert table["n"].droplevel(1).to_dict() == {"E": 100, "K": 0, "M": 50, "H": 50, "Total": 200}
    assert list(table.index.get_level_values(0)) == ["E", "K", "M", "H", "Total"]
    usual = standard.summary(MEAN, by="kind", total=True)
    np.testing.assert_array_equal(table["se"].dropna(), usual["se"])


def test_notes_that_are_alike_are_said_once():
    shares = {"stype": {"E": 70, "M": 18, "H": 12}, "awards": {"No": 35, "Yes": 65}}
    known = [pp.margins(*pair) for pair in [*shares.items(), ("sch_wide", {"No": 18, "Yes": 82})]]
    notes = pp.RegressionEstimator(pp.Sample(ROWS), known).estimate(MEAN).notes
    (note,) = (text for text in notes if "read as percentages" in text)
    assert note == "margins(stype); margins(awards); margins(sch_wide) is read as percentages."


@pytest.mark.parametrize("codes", [[(97, 99)], {"low": 97}, lambda age: age > 96, slice(97, 99)])
def test_codes_that_cannot_match_are_refused(codes):
    with pytest.raises(pp.InputTypeError, match="List each code"):
        pp.Sample(ROWS, missing_codes={"meals": codes})


def test_codes_in_an_empty_nullable_column():
    rows = ROWS.assign(empty=pd.array([None] * 200, "Int64"))
    table = pp.DesignBased(pp.Sample(rows, missing_codes={"empty": -9})).summary(pp.mean("empty"))
    assert "missing in all 200" in table["note"].iloc[0]


@pytest.mark.dev("dask")
def test_a_sorted_dask_frame_keeps_its_rows_together():
    import dask.dataframe

    rows = ROWS.astype({"stype": str}).sort_values("api00")
    found = pp.Sample(dask.dataframe.from_pandas(rows, npartitions=3, sort=False)).data
    assert found["stype"].tolist() == rows["stype"].tolist()


@pytest.mark.dev("polars")
def test_a_lazy_frame_is_scanned_once_for_a_table_and_from_threads():
    import polars as pl

    scans, frame = [], pl.DataFrame({f"c{k}": np.arange(9.0) + k for k in range(20)})
    lazy = frame.lazy().map_batches(lambda rows: scans.append(1) or rows)
    standard = pp.DesignBased(pp.Sample(lazy))
    scans.clear()
    assert standard.summary([pp.mean(f"c{k}") for k in range(10)])["value"].tolist() == [
        *range(4, 14)
    ]
    assert len(scans) == 1
    with ThreadPoolExecutor(4) as threads:
        found = threads.map(standard.estimate, [pp.mean(f"c{k}") for k in range(10, 20)])
    assert [estimate.value for estimate in found] == [*range(14, 24)]


@pytest.mark.dev("polars")
def test_a_file_that_was_rewritten_is_refused(tmp_path):
    import polars as pl

    ROWS.to_csv(path := tmp_path / "rows.csv")
    sample = pp.Sample(pl.scan_csv(path), weights="pw")
    ROWS.assign(api00=ROWS["api00"] * 10).to_csv(path)
    with pytest.raises(pp.InputError, match="has changed since"):
        pp.DesignBased(sample).estimate(MEAN)


def test_long_stored_replicates_are_added_up_whole():
    rng = np.random.default_rng(0)
    y, table = rng.normal(size=210_000), pd.DataFrame(rng.integers(5, 16, (210_000, 20)))
    replicates = pp.Replicates(table, "sdr", mse=True)
    sample = pp.Sample(pd.DataFrame({"y": y, "w": 10}), weights="w", replicates=replicates)
    se = np.sqrt(4 * np.mean((y @ table.to_numpy() - 10 * y.sum()) ** 2))
    assert pp.DesignBased(sample).estimate(pp.total("y")).se == pytest.approx(se)


def test_a_limit_may_be_a_number_in_text():
    sample = pp.Sample(STAGED, population=2400)
    found = pp.DesignBased(sample).estimate(pp.count().where("x", above="0.25"))
    assert found.value == pytest.approx(10 * (STAGED["x"] > 0.25).sum())


@pytest.mark.filterwarnings("ignore::polyapost_py.DataWarning")
def test_a_threshold_goes_with_a_domain_that_has_missing_values():
    rows = STAGED.assign(g=(STAGED["h"] % 2).where(STAGED.index % 9 > 0))
    chosen = pp.mean("y").where("g", 1).where("x", above=pp.mean("x").overall())
    found = pp.DesignBased(pp.Sample(rows, missing="drop")).estimate(chosen)
    assert found.value == pytest.approx(rows.query("g == 1 and x > x.mean()")["y"].mean())


@pytest.mark.dev("polars")
def test_a_polars_column_is_assigned_by_position_and_an_expression_is_refused():
    import polars as pl

    sample = pp.Sample(STAGED[::-1])
    assert sample.assign(k=pl.Series(range(240))).data["k"].tolist() == list(range(240))
    with pytest.raises(pp.InputTypeError, match="k is an expression"):
        sample.assign(k=pl.col("x") * 2)


@pytest.mark.dev("polars")
def test_a_lazy_frame_may_scan_many_files(tmp_path):
    import polars as pl

    for k in range(4):
        (tmp_path / f"{k}.csv").write_text(f"y\n{k}\n")
    assert pp.Sample(pl.scan_csv(tmp_path / "*.csv")).data["y"].tolist() == [0, 1, 2, 3]
