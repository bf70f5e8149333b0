"""Less usual ways to give columns, limits and domains, and how a sample prints."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from tests.samples import in_two_stages

ROWS = in_two_stages()
SAMPLE = pp.Sample(ROWS, population=2400)


def test_a_sample_prints_its_stages_and_its_domain():
    sample = pp.Sample(ROWS, clusters=["psu", "unit"], population=["psus", "units"])
    assert repr(sample.where("h", 1)).endswith("2 stages, where h = 1)")


def test_a_limit_may_be_a_number_in_text():
    found = pp.DesignBased(SAMPLE).estimate(pp.count().where("x", above="0.25"))
    assert found.value == pytest.approx(10 * (ROWS["x"] > 0.25).sum())


@pytest.mark.filterwarnings("ignore::polyapost_py.DataWarning")
def test_a_threshold_goes_with_a_domain_that_has_missing_values():
    rows = ROWS.assign(g=(ROWS["h"] % 2).where(ROWS.index % 9 > 0))
    chosen = pp.mean("y").where("g", 1).where("x", above=pp.mean("x").overall())
    found = pp.DesignBased(pp.Sample(rows, missing="drop")).estimate(chosen)
    assert found.value == pytest.approx(rows.query("g == 1 and x > x.mean()")["y"].mean())


def test_describe_says_why_a_column_of_one_group_has_no_test():
    sample = SAMPLE.assign(z=ROWS["y"].where(ROWS["h"] == 0))
    table = pp.DesignBased(sample).describe("z", by="h")
    assert table["p"].isna().all()
    assert "fewer than two groups have it" in table.attrs["notes"][0]


def test_an_imputer_may_return_an_array():
    sample = pp.Sample(ROWS[["x"]].where(ROWS["h"] > 0, axis=0), population=480)

    def mean(impute):
        return pp.SyntheticPopulations(sample, 3, 1, 1, impute=impute).estimate(pp.mean("x")).value

    assert mean(lambda rows, rng: np.nan_to_num(rows)) == mean(lambda rows, rng: rows.fillna(0))


def test_rs_bootstrap_of_a_certain_psu_warns_that_r_may_differ():
    rows = ROWS.assign(h=ROWS["psu"] == 0, psus=np.where(ROWS["psu"] == 0, 1, 1000))
    sample = pp.Sample(rows, strata="h", clusters="psu", population="psus")
    with pytest.warns(pp.DataWarning, match="may differ from R's"):
        weights = sample.with_replicates("bootstrap", 3, rng=pp.RStream(1)).replicate_weights()
    np.testing.assert_allclose(weights[rows["h"]], 1)


@pytest.mark.dev("polars")
def test_a_polars_column_is_assigned_by_position_and_an_expression_is_refused():
    import polars as pl

    sample = pp.Sample(ROWS[::-1])
    assert sample.assign(k=pl.Series(range(240))).data["k"].tolist() == list(range(240))
    with pytest.raises(pp.InputTypeError, match="k is an expression"):
        sample.assign(k=pl.col("x") * 2)


@pytest.mark.dev("polars")
def test_a_lazy_frame_may_scan_many_files(tmp_path):
    import polars as pl

    for k in range(4):
        (tmp_path / f"{k}.csv").write_text(f"y\n{k}\n")
    assert pp.Sample(pl.scan_csv(tmp_path / "*.csv")).data["y"].tolist() == [0, 1, 2, 3]


@pytest.mark.dev("polars")
def test_polars_is_read_without_pyarrow(monkeypatch):
    import polars as pl

    def absent(*arguments, **options):
        raise ModuleNotFoundError("pyarrow")

    monkeypatch.setattr(pl.DataFrame, "to_pandas", absent)
    grade = pl.Series(["high", None, "low"], dtype=pl.Enum(["low", "high"]))
    data = pp.Sample(pl.DataFrame({"grade": grade, "name": ["a", "b", None]})).data
    expected = pd.Categorical(["high", None, "low"], ["low", "high"], ordered=True)
    pd.testing.assert_extension_array_equal(data["grade"].array, expected)
    assert data["name"].fillna("?").tolist() == ["a", "b", "?"]
