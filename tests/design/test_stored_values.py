"""Values as files really store them, and the frames of other libraries and formats."""

import datetime
import enum
import sys
import unicodedata

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from tests import samples
from tests.samples import ADULT_BMI, NHANES


def value(frame, statistic, **design):
    return pp.DesignBased(pp.Sample(frame, **design)).estimate(statistic).value


@pytest.mark.parametrize("kind", ["float32", "Float32", "float64"])
def test_cut_offs_on_single_precision(kind):
    frame = pd.DataFrame({"r": np.float32([0.1, 0.2, 0.3] * 40)}).astype(kind).assign(one=1.0)
    assert pp.cdf("r", 0.2).of(frame) == pytest.approx(2 / 3)
    assert pp.share("r", 0.2).of(frame) == pytest.approx(1 / 3)
    assert pp.count().where("r", at_most=0.2).of(frame) == 80
    assert pp.count().where("r", above=0.1, below=0.3).of(frame) == 40
    assert pp.DesignBased(pp.Sample(frame)).distribution("r", [0.2])[
        "value"
    ].item() == pytest.approx(2 / 3)
    known = [pp.median("r").equals(0.2), pp.within("r", 0.1, 0.3)]
    assert pp.PolyaPosterior(pp.Sample(frame), known, 200, 0).estimate(pp.cdf("r", 0.1)).se > 0.02


def test_a_cut_off_near_a_whole_number_is_not_rounded():
    assert pp.cdf("y", 2.99999999).of(pd.DataFrame({"y": [1, 3]})) == 0.5


def test_the_zero_and_the_bytes_of_read_sas():
    zero = 16.0**-65
    frame = pd.DataFrame(
        {
            "y": [zero] * 3 + [2, 5, 8, 99],
            "w": [10.0] * 6 + [zero],
            "g": [b"a", b"\xe9"] * 3 + [b" "],
        }
    )
    assert value(frame, pp.cdf("y", 0), weights="w") == pytest.approx(0.5)
    with pytest.warns(pp.SurveyWarning):
        assert value(frame, pp.quantile("y", 1), weights="w") == 8
    assert pp.share("y", 0).of(frame) == 3 / 7
    assert pp.count().where(lambda rows: rows["y"] == 0).of(frame) == 3
    assert pp.share("g", "é").of(frame[:6]) == 0.5


def test_one_label_in_two_unicode_forms():
    composed = "Mérida"
    frame = pd.DataFrame(
        {"g": [composed] * 3 + [unicodedata.normalize("NFD", composed)] * 3, "y": range(6)}
    )
    table = pp.DesignBased(pp.Sample(frame)).summary(pp.mean("y"), by="g")
    assert table["value"].tolist() == [2.5]
    assert pp.mean("y").where("g", frame["g"].iloc[-1]).of(frame) == 2.5


def test_ordered_categories():
    scale = ["poor", "fair", "good", "superb"]
    frame = pd.DataFrame({"k": pd.Categorical(scale[:3] * 30, scale, ordered=True), "y": range(90)})
    with pytest.warns(pp.IntervalWarning, match="rounded or tie"):
        found = pp.DesignBased(pp.Sample(frame), "symmetric").estimate(pp.median("k"))
    assert scale[int(found.value)] == "fair"
    assert "1 is 'fair'" in found.notes[0]
    assert pp.cdf("k", "fair").of(frame) == pytest.approx(2 / 3)
    assert pp.count().where("k", at_least="fair").of(frame) == 60
    table = pp.DesignBased(pp.Sample(frame)).summary(pp.mean("y"), by="k")
    assert table.index.get_level_values("k").tolist() == scale[:3]
    with pytest.raises(pp.InputError, match=r"pp\.shares"):
        pp.mean("k").of(frame)


@pytest.mark.parametrize(
    "stored",
    [pd.to_datetime, lambda d: pd.to_datetime(d).date, lambda d: pd.PeriodIndex(d, freq="M")],
)
@pytest.mark.parametrize("key", [str, pd.Timestamp, np.datetime64, datetime.date.fromisoformat])
def test_dates_as_strata(stored, key):
    days = ["2020-01-01", "2020-02-01"]
    frame = pd.DataFrame({"day": stored(days * 3), "y": [1.0, 10, 2, 20, 3, 30]})
    design = {"strata": "day", "population": {key(days[0]): 30, key(days[1]): 60}}
    assert value(frame, pp.total("y"), **design) == pytest.approx(1260)
    assert value(frame, pp.mean("y").where("day", key(days[1])), **design) == pytest.approx(20)


def test_a_range_of_dates():
    frame = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=60)})
    assert pp.count().where("day", at_least="2020-02-01").of(frame) == 29


def test_a_class_whose_name_starts_with_na_is_not_missing():
    naics = enum.Enum("NAICS", "farming mining")
    frame = pd.DataFrame({"g": [naics.farming, naics.mining, naics.mining]})
    assert pp.share("g", naics.mining).of(frame) == pytest.approx(2 / 3)


def figures(frame):
    table = pp.DesignBased(samples.nhanes(frame)).summary(ADULT_BMI, by="riagendr")
    return table[["value", "se"]].to_numpy()


@pytest.mark.dev("polars", "pyarrow")
def test_polars_and_arrow(monkeypatch):
    import polars as pl
    import pyarrow as pa

    polars = pl.from_pandas(NHANES)
    for frame in (polars, pa.Table.from_pandas(NHANES)):
        np.testing.assert_allclose(figures(frame), figures(NHANES))
    assert pp.mean("ridageyr").of(polars) == pytest.approx(NHANES["ridageyr"].mean())
    assert pp.Sample(polars, weights=polars["wtmec2yr"]).weights.sum() == NHANES["wtmec2yr"].sum()
    monkeypatch.setattr(pl.DataFrame, "to_pandas", lambda *_, **__: __import__("no_such_arrow"))
    assert "no_such_arrow" not in sys.modules
    np.testing.assert_allclose(figures(polars), figures(NHANES))


def test_a_stata_file(tmp_path):
    path, labels = tmp_path / "survey.dta", {"riagendr": {1: "Male", 2: "Female"}}
    NHANES.astype({"bmxbmi": "float32"}).to_stata(path, write_index=False, value_labels=labels)
    for options in ({}, {"convert_missing": True}, {"convert_categoricals": False}):
        np.testing.assert_allclose(figures(pd.read_stata(path, **options)), figures(NHANES), 1e-6)


@pytest.mark.dev("pyreadstat")
def test_spss_and_sas_files(tmp_path):
    import pyreadstat

    labels = {"riagendr": {1: "1 male", 2: "2 female"}}
    pyreadstat.write_sav(NHANES, tmp_path / "a.sav", variable_value_labels=labels)
    pyreadstat.write_xport(
        NHANES.astype({"riagendr": str}), tmp_path / "a.xpt", file_format_version=5
    )
    for frame in (pd.read_spss(tmp_path / "a.sav"), pd.read_sas(tmp_path / "a.xpt")):
        np.testing.assert_allclose(figures(frame), figures(NHANES))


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


def test_a_frame_that_offers_only_the_interchange_protocol_is_refused():
    class Interchange:
        def __dataframe__(self):
            return self

    with pytest.raises(pp.InputTypeError, match="give a pandas, Polars or Arrow DataFrame"):
        pp.Sample(Interchange())
