"""Reading users' frames: the clean result, or a message that names the column and the value."""

import io

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from tests.samples import in_two_stages

STAGED = in_two_stages()
FRAME = pd.DataFrame(
    {"h": list("aaabbbb"), "y": [1, 4, 2, 8, 5, 7, 12], "g": [1, 2, 1, 2, 1, 2, 1]}
)
SIZES = {"a": 30, "b": 70}


def figures(frame, population=SIZES, **design):
    sample = pp.Sample(frame, strata="h", population=population, **design)
    estimators = pp.DesignBased(sample), pp.PolyaPosterior(sample, draws=40, rng=0)
    wanted = pp.mean("y"), pp.share("g", 1), pp.total("y").where("g", 2)
    return np.array([e.summary(*wanted)[["value", "se"]] for e in estimators])


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.convert_dtypes(),
        FRAME.astype("category"),
        FRAME.astype(object),
        FRAME.astype({"y": "float32", "g": "float64"}),
        FRAME.assign(y=[" 1", "4 ", "2.0", "8", "+5", "7e0", "\u00a012"]),
        FRAME.assign(h=pd.Categorical(FRAME["h"], ["a", "unused", "b"])),
        FRAME.set_axis([5, 5, 3, 9, 0, 0, 0]),
        FRAME.set_index(["h", "g"], drop=False),
        FRAME.assign(unused=[None, "n/a", np.inf, 1, 2, 3, 4]),
    ],
)
def test_the_same_data_stored_otherwise_give_the_same_result(frame):
    np.testing.assert_allclose(figures(frame), figures(FRAME))


@pytest.mark.dev("pyarrow")
def test_arrow_backed_columns():
    frame = FRAME.convert_dtypes(dtype_backend="pyarrow")
    np.testing.assert_allclose(figures(frame), figures(FRAME))
    frame.loc[0, "y"] = None
    with pytest.raises(pp.InputError, match="'y' is missing in 1 of"):
        figures(frame)


def test_population_as_a_column_a_series_or_weights():
    sized = FRAME.assign(N=FRAME["h"].map(SIZES), w=[10] * 3 + [17.5] * 4)
    for design in ({"population": "N"}, {"population": pd.Series(SIZES)}, {"weights": "w"}):
        np.testing.assert_allclose(figures(sized, **design), figures(FRAME))
    assert pp.Sample(sized, strata="h", population="N").weights.tolist() == sized["w"].tolist()


def test_the_frame_is_neither_changed_nor_followed():
    frame = FRAME.astype({"y": float})
    sample = pp.Sample(frame)
    frame.loc[0, "y"] = 1000
    assert pp.DesignBased(sample).estimate(pp.mean("y")).value == pytest.approx(FRAME["y"].mean())
    weights = sample.weights
    weights.iloc[0] = 5
    assert sample.weights.iloc[0] == 1


@pytest.mark.parametrize(
    "gap",
    [np.nan, None, pd.NA, "", "  ", -(2**31)],
    ids=["nan", "none", "na", "empty", "blank", "R"],
)
def test_missing_values_are_an_error_unless_dropped(gap):
    frame = FRAME.assign(y=[gap, gap, 2, 8, 5, 7, 12])
    with pytest.raises(pp.InputError, match=r"Column 'y' is missing in 2 of the 7 rows.*drop"):
        pp.DesignBased(pp.Sample(frame)).estimate(pp.mean("y"))
    est = pp.DesignBased(pp.Sample(frame, missing="drop")).estimate(pp.mean("y"))
    assert est.value == pytest.approx(6.8)
    assert "2 of 7" in est.notes[0]


@pytest.mark.parametrize(
    ("changes", "design", "message"),
    [
        ({"y": ["1,5", *"123456"]}, {}, "Column 'y' holds '1,5'"),
        ({"y": [*"123456", "n/a"]}, {}, "Column 'y' holds 'n/a'"),
        ({"y": [*"123456", "nan"]}, {}, "Column 'y' holds 'nan'"),
        ({"y": [np.inf, *range(6)]}, {}, "Column 'y' holds 1 infinite"),
        ({"y": pd.date_range("2020", periods=7)}, {}, "Column 'y' holds datetime"),
        ({"h": list("aaAbbbb")}, {}, "Column 'h' has both 'A' and 'a'"),
        ({"h": [*"aaabbb", "b "]}, {}, "both 'b' and 'b '"),
        ({"h": [1, 1, "1", 2, 2, 2, 2]}, {}, "both 1 and '1'"),
        ({"h": [*"aaabbb", None]}, {}, "Column 'h' is missing in 1 of 7"),
        ({"g": [1, 2, None, 1, 2, 1, 2]}, {}, "Column 'g' is missing in 1 of"),
        ({}, {"population": {"A": 30, "b": 70}}, "no level 'A', but it has 'a'"),
        (
            {"h": [1] * 3 + [2] * 4},
            {"population": {"1": 30, "2": 70}},
            "no level '1', but it has 1",
        ),
        ({}, {"population": {"a": 30}}, "no entry for 'b' of column 'h'"),
        ({}, {"population": {**SIZES, "c": 5}}, "has 'c', but no row"),
        ({}, {"population": {"a": 2, "b": 70}}, "2 for stratum 'a' of 'h', which has 3"),
        ({}, {"population": {"a": 2.6, "b": 70}}, "give at least that"),
        ({}, {"population": 100}, "give a mapping"),
        ({}, {"population": "y"}, "Column 'y' varies within stratum"),
        ({"w": 0}, {"weights": "w"}, "Column 'w' is all zero"),
        ({"w": [1, None, 1, 1, 1, 1, 1]}, {"weights": "w"}, "Column 'w' is missing in 1 of 7"),
        ({"w": -1}, {"weights": "w"}, "Column 'w' holds -1"),
        ({}, {"weights": "Y"}, "no column 'Y'; did you mean 'y'"),
        ({}, {"weights": pd.Series(1, range(1, 8))}, "another index"),
        ({}, {"missing": "ignore"}, "missing is 'ignore'"),
    ],
)
def test_bad_input_is_named(changes, design, message):
    with pytest.raises((pp.InputError, pp.InputTypeError), match=message):
        figures(FRAME.assign(**changes), **design)


def test_a_file_saved_with_decimal_commas():
    text = "h;y;g\n" + "\n".join(f"{h};{y},0;{g}" for h, y, g in FRAME.to_numpy())
    with pytest.raises(pp.InputError, match="decimal="):
        figures(pd.read_csv(io.StringIO(text), sep=";"))
    np.testing.assert_allclose(
        figures(pd.read_csv(io.StringIO(text), sep=";", decimal=",")), figures(FRAME)
    )


def test_clusters_count_within_their_stratum():
    assert (
        repr(pp.Sample(FRAME, strata="h", clusters="g")) == "Sample(7 rows, 2 strata, 4 clusters)"
    )


def test_a_sample_prints_its_stages_and_its_domain():
    sample = pp.Sample(STAGED, clusters=["psu", "unit"], population=["psus", "units"])
    assert repr(sample.where("h", 1)).endswith("2 stages, where h = 1)")


def test_describe_says_why_a_column_of_one_group_has_no_test():
    sample = pp.Sample(STAGED, population=2400).assign(z=STAGED["y"].where(STAGED["h"] == 0))
    table = pp.DesignBased(sample).describe("z", by="h")
    assert table["p"].isna().all()
    assert "fewer than two groups have it" in table.attrs["notes"][0]


def test_an_imputer_may_return_an_array():
    sample = pp.Sample(STAGED[["x"]].where(STAGED["h"] > 0, axis=0), population=480)

    def mean(impute):
        return pp.SyntheticPopulations(sample, 3, 1, 1, impute=impute).estimate(pp.mean("x")).value

    assert mean(lambda rows, rng: np.nan_to_num(rows)) == mean(lambda rows, rng: rows.fillna(0))
