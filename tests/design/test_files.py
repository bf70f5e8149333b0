"""Files and tables as analysts have them."""

import decimal
import re

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py.design.codes import suspects
from scoreboard import populations
from tests import samples

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {"h": np.arange(400) // 40, "c": np.arange(400) // 10, "w": RNG.uniform(50, 150, 400)}
)
ROWS = ROWS.assign(
    y=RNG.normal(50, 10, 400).round(1), years=RNG.integers(18, 81, 400), k=RNG.integers(1, 6, 400)
)
ROWS = ROWS.assign(sex=RNG.choice(["f", "m"], 400), age=RNG.choice(["young", "mid", "old"], 400))
FACTORS = RNG.choice([1 - 0.5**0.5, 1, 1, 1 + 0.5**0.5], (400, 20))
NAMES = [f"w{r}" for r in range(1, 21)]
REPLICATES = pd.DataFrame(FACTORS * ROWS[["w"]].to_numpy(), columns=NAMES)
SOME, SCALE = ROWS.index % 10 == 0, ["young", "mid", "old"]


def standard(data=ROWS, **options):
    return pp.DesignBased(pp.Sample(data, strata="h", clusters="c", weights="w", **options))


def replicated(replicates, data=ROWS):
    sample = pp.Sample(data, weights="w", replicates=replicates)
    return pp.DesignBased(sample).estimate(pp.mean("y")).se


@pytest.mark.parametrize(
    ("column", "code"),
    [
        ("years", -9),
        ("years", 99),
        ("years", 998),
        ("y", 9999999),
        ("y", 999.9),
        ("k", 9),
        ("k", -1),
    ],
)
def test_a_code_for_missing_answers_warns_until_it_is_declared(column, code):
    coded, mean = ROWS.assign(**{column: ROWS[column].mask(SOME, code)}), pp.mean(column)
    model, below = pp.regression(f"w ~ {column}")[column], pp.mean("w").where(column, below=50)
    for statistic in (mean, pp.median(column), model, below) if code < 0 else (mean, model):
        with pytest.warns(pp.SurveyWarning) as caught:
            standard(coded).estimate(statistic)
        assert f"holds {code}, far from" in str(caught.pop(pp.DataWarning).message)
    right = np.average(ROWS[column][~SOME], weights=ROWS["w"][~SOME])
    custom = pp.statistic(lambda rows, w: w @ rows[column].fillna(0) / (w @ rows[column].notna()))
    for data in (coded, coded.astype({column: str}), coded.astype({column: "float32"})):
        declared = standard(data, missing="drop", missing_codes={column: [code, -77]})
        assert declared.estimate(mean).value == pytest.approx(right)
    assert declared.estimate(custom).value == pytest.approx(right)
    with pytest.raises(pp.InputError, match="is missing in 40"):
        standard(coded, missing_codes={column: code}).estimate(mean)


@pytest.mark.parametrize("name", [*populations.NAMES, "nhanes", "every school column"])
def test_clean_columns_raise_no_suspicion(name):
    frames = {"nhanes": samples.NHANES, "every school column": samples.SCHOOLS}
    frame = frames[name] if name in frames else populations.load(name)[["y", "x"]]
    for rows in (frame, *(frame.sample(n, random_state=k) for n in (20, 150) for k in range(50))):
        for column, values in rows.select_dtypes("number").items():
            # In NHANES's education, 9 does stand for "don't know".
            codes = {9} if column == "dmdeduc2" else set()
            assert set(suspects(values.to_numpy(float))) <= codes, column


def partly_labelled(refused, top):
    years = ROWS["years"].mask(SOME, -9).astype(object).replace({-9: refused, 80: top})
    return ROWS.assign(labelled=pd.Categorical(years, [refused, *range(18, 80), top], ordered=True))


def test_partly_labelled_ages_are_ages():
    data = partly_labelled("-9. Refused", "80. Age 80 or older")
    declared = standard(data, missing="drop", missing_codes={"labelled": -9})
    right = standard(ROWS.assign(years=ROWS["years"].mask(SOME)), missing="drop")
    for build in (pp.mean, pp.median, lambda name: pp.count().where(name, below=30)):
        assert declared.estimate(build("labelled")).value == right.estimate(build("years")).value
    with pytest.warns(pp.DataWarning, match="holds -9"):
        standard(data).estimate(pp.count().where("labelled", below=30))
    with pytest.warns(pp.DataWarning, match="mixes numbers with the labels 'Refused', 'Old'"):
        standard(partly_labelled("Refused", "Old")).estimate(pp.median("labelled"))


def test_sides_that_rest_on_different_rows_warn_and_can_be_paired():
    estimator = standard(ROWS.assign(y=ROWS["y"].mask(SOME)), missing="drop")
    quotient = pp.total("y") / pp.total("k")
    with pytest.warns(pp.DataWarning, match="sides describe different units"):
        estimator.estimate(quotient)
    paired = estimator.estimate(quotient.where(lambda rows: rows[["y", "k"]].notna().all(axis=1)))
    assert paired.se == pytest.approx(estimator.estimate(pp.ratio("y", "k")).se)


def test_replicates_in_every_form():
    right, both = replicated(pp.Replicates(REPLICATES, "sdr")), ROWS.join(REPLICATES)
    for columns in ("w", r"^w\d", re.compile(r"w\d+$"), NAMES):
        assert replicated(pp.Replicates(columns, "SDR"), both) == pytest.approx(right)
    as_factors = pp.Replicates(
        pd.DataFrame(FACTORS), "successive-difference", combined_weights=False
    )
    assert replicated(as_factors) == pytest.approx(right)
    whole = (1000 * REPLICATES).round()
    found = [
        replicated(pp.Replicates(t, "sdr"), ROWS.assign(w=1000 * ROWS["w"]))
        for t in (whole, whole.astype("int32"))
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-12)
    absent, zero = ROWS.assign(w=ROWS["w"] * ~SOME), REPLICATES.mul(~SOME, axis=0)
    assert replicated(pp.Replicates(zero.replace(0, np.nan), "sdr"), absent) == replicated(
        pp.Replicates(zero, "sdr"), absent
    )


def test_a_prefix_takes_the_replicates_in_the_order_of_their_numbers():
    stated = {"method": "other", "scale": 1, "rscales": np.arange(1, 21) / 50}
    right = replicated(pp.Replicates(REPLICATES, **stated))
    as_text = ROWS.join(REPLICATES).sort_index(axis=1)
    for data in (as_text, as_text.rename(columns={"w20": "w20 ", "w3": "w_03"})):
        assert replicated(pp.Replicates("w", **stated), data) == pytest.approx(right)
    in_the_frames_order = replicated(pp.Replicates(sorted(NAMES), **stated), as_text)
    assert replicated(pp.Replicates(r"w\d", **stated), as_text) == in_the_frames_order != right


def test_a_prefix_leaves_out_column_zero_and_says_what_is_odd():
    data, prefix = ROWS.join(REPLICATES), pp.Replicates("w", "sdr")
    named = pp.Sample(data.rename(columns={"w": "w0"}), weights="w0", replicates=prefix)
    assert repr(named) == "Sample(400 rows, 20 replicates)"
    with pytest.warns(pp.DataWarning, match="'w0' is left out"):
        assert replicated(prefix, data.assign(w0=ROWS["w"].round())) == replicated(prefix, data)
    with pytest.warns(pp.DataWarning, match="finds no replicate 7"):
        replicated(prefix, data.drop(columns="w7"))
    with pytest.raises(pp.InputError, match="Both 'w1' and 'w01' are replicate 1"):
        replicated(prefix, data.assign(w01=data["w2"]))


def test_replicates_that_are_not_what_they_seem_are_refused():
    with pytest.raises(pp.InputError, match=r"do not rise and fall.*combined_weights=False"):
        replicated(pp.Replicates(pd.DataFrame(FACTORS), "sdr"), ROWS.assign(w=ROWS["w"] / 100))
    with pytest.raises(pp.InputError, match="not factors"):
        replicated(pp.Replicates(REPLICATES, "sdr", combined_weights=False))
    with pytest.raises(pp.InputError, match="include 'w', the weights"):
        replicated(pp.Replicates(REPLICATES.join(ROWS["w"]), "sdr"))
    with pytest.raises(pp.InputError, match="'main' is just the weights"):
        replicated(pp.Replicates(REPLICATES.assign(main=ROWS["w"]), "brr"))
    with pytest.raises(pp.InputError, match="matches 0 of the columns"):
        replicated(pp.Replicates("rep", "sdr"))


@pytest.mark.parametrize("twin", ["Bachelor\u2019s", "\uff22achelor's", "Bachelor's\u200b"])
def test_labels_that_differ_only_in_typography_are_refused(twin):
    with pytest.raises(pp.InputError, match="has both"):
        standard(ROWS.assign(d=np.where(SOME, twin, "Bachelor's"))).summary(pp.shares("d"))


def test_decimal_levels_masks_and_lists():
    estimator = standard(ROWS.assign(d=[decimal.Decimal(int(k)) / 10 for k in ROWS["k"]]))
    same = [pp.share("k", 2), pp.share("d", 0.2), pp.share("d", decimal.Decimal("0.2"))]
    same += [
        pp.count().where(mask) / pp.count()
        for mask in (ROWS["k"] == 2, (ROWS["k"] == 2).to_numpy())
    ]
    np.testing.assert_allclose(estimator.summary(same)["se"], estimator.estimate(same[0]).se)
    listed, each = pp.quantile("y", [0.25, 0.5]), [pp.quantile("y", p) for p in (0.25, 0.5)]
    pd.testing.assert_frame_equal(estimator.summary(listed), estimator.summary(*each))
    with pytest.raises(pp.InputError, match=r"mask in \.where has shape"):
        estimator.estimate(pp.mean("y").where(SOME[:5]))


def test_crossings_are_the_columns_joined():
    data = ROWS.assign(cell=ROWS["sex"] + ROWS["age"], joint=10 * ROWS["h"] + ROWS["c"] % 2)
    sample, counts = (
        standard(data).sample,
        data.groupby(["sex", "age"])["w"].sum() * [9, 10, 11, 11, 10, 9] / 10,
    )
    joined = pp.margins("cell", counts.set_axis(["".join(key) for key in counts.index]))
    right = pp.RegressionEstimator(sample, joined).weights
    wide = pd.crosstab(
        data["sex"],
        data["age"],
        counts.reindex(pd.MultiIndex.from_frame(data[["sex", "age"]])).to_numpy(),
        aggfunc="first",
    )
    for table in (counts, dict(counts), counts.reset_index(), counts.swaplevel(), wide):
        fitted = pp.RegressionEstimator(sample, pp.margins(["sex", "age"], table))
        np.testing.assert_allclose(fitted.weights, right)
    np.testing.assert_allclose(
        fitted.summary(pp.shares(["sex", "age"]))["value"], counts / counts.sum()
    )
    crossed, single = (
        pp.DesignBased(pp.Sample(data, strata=s, weights="w")) for s in (["sex", "age"], "cell")
    )
    assert crossed.estimate(pp.mean("y")).se == pytest.approx(single.estimate(pp.mean("y")).se)


def test_margins_with_a_total_row():
    table = pd.DataFrame({"sex": ["f", "m", "Total"], "Freq": [21000, 19000, 40000]})
    fitted = pp.RegressionEstimator(standard().sample, pp.margins("sex", table))
    assert fitted.summary(pp.count(), by="sex")["value"].tolist() == pytest.approx([21000, 19000])
    with pytest.raises(pp.InputError, match="its rows add up to 40000"):
        pp.margins("sex", table.replace(40000, 50000))
    with pytest.raises(pp.InputError, match="one column of amounts"):
        pp.margins("sex", table.assign(percent=1))


def test_margins_that_share_a_column_may_differ_by_rounding():
    a, b = (ROWS.groupby(["sex", other])["w"].sum().round() for other in ("age", "k"))
    b.iloc[[0, -1]] += [3, -3]
    known = [pp.margins(["sex", "age"], a), pp.margins(["sex", "k"], b)]
    table = pp.RegressionEstimator(standard().sample, known, method="raking").summary(
        pp.count(), by=["sex", "k"]
    )
    np.testing.assert_allclose(table["value"], b, atol=4)
    assert "rescaled to agree with margins([sex, age])" in " ".join(table.attrs["notes"])


def test_the_error_for_bounds_gives_no_range_that_holds_the_fact():
    known = [pp.count().equals(40000), pp.total("y").equals(2_800_000)]
    with pytest.raises(pp.InfeasibleError, match=r"2800000\. Widen the bounds"):
        pp.RegressionEstimator(standard().sample, known, method="raking", bounds=(0.5, 2))


def test_a_table_to_publish():
    estimator = standard(ROWS.astype({"age": pd.CategoricalDtype(SCALE, ordered=True)}))
    wanted = pp.mean("y").named("Score"), pp.shares("sex").named("Sex")
    table = estimator.summary(wanted, by="age", total=True, extras=["cv", "moe"])
    assert table.loc["Total"].index.tolist() == [
        "Score",
        "Sex: share(sex, 'f')",
        "Sex: share(sex, 'm')",
    ]
    assert table.loc[("Total", "Score"), "se"] == estimator.estimate(pp.mean("y")).se
    np.testing.assert_allclose(table["cv"], table["se"] / table["value"])
    np.testing.assert_allclose(table["moe"], 1.959964 * table["se"], rtol=1e-6)
    assert list(table["value"].unstack("age")) == [*SCALE, "Total"]
    assert list(estimator.summary(wanted[0], by=["sex", "age"])["value"].unstack("age")) == SCALE


def test_the_total_row_leaves_out_the_rows_that_are_in_no_group():
    estimator = standard(ROWS.assign(age=ROWS["age"].mask(SOME)), missing="drop")
    table = estimator.summary(pp.total("y"), by=["sex", "age"], total=True, extras=["n"])
    groups, together = table.iloc[:-1], table.iloc[-1]
    assert together["n"] == groups["n"].sum() == 360
    assert together["value"] == pytest.approx(groups["value"].sum())
    assert together["se"] == pytest.approx(standard().estimate(pp.total("y").where(~SOME)).se)
    assert "left out: 40 of 400" in together["note"]


def test_a_tuple_may_be_one_columns_name():
    data = ROWS.set_axis(pd.MultiIndex.from_product([["a"], ROWS.columns]), axis=1)
    estimator = pp.DesignBased(pp.Sample(data, weights=("a", "w")))
    assert len(estimator.summary(pp.mean(("a", "y")), by=("a", "sex"))) == 2


@pytest.mark.dev("polars", "pyarrow")
def test_polars_and_arrow():
    import polars as pl

    data = pl.from_pandas(ROWS).cast({"age": pl.Enum(SCALE)})
    long = pl.when(pl.col("k") > 1).then(pl.col("k") + 2020000000000000000)
    ids = standard(data.with_columns(id=long), missing="drop").summary(pp.mean("y"), by="id")
    assert ids.index.get_level_values("id").tolist() == [
        2020000000000000000 + k for k in range(2, 6)
    ]
    with pytest.raises(pp.InputError, match="too long for floats"):
        standard(data.with_columns(id=long).to_pandas(), missing="drop").summary(
            pp.mean("y"), by="id"
        )
    arrow, cdf = data.to_pandas(use_pyarrow_extension_array=True), pp.cdf("age", "mid")
    assert standard(arrow).estimate(cdf).value == pytest.approx(
        1 - standard().estimate(pp.share("age", "old")).value
    )
    assert replicated(pp.Replicates(pl.from_pandas(REPLICATES), "sdr"), data) == replicated(
        pp.Replicates(REPLICATES, "sdr")
    )
    counts = pp.margins("sex", pl.DataFrame({"sex": ["f", "m"], "n": [18e3, 22e3]}))
    assert pp.RegressionEstimator(standard().sample, counts).estimate(
        pp.share("sex", "f")
    ).value == pytest.approx(0.45)


@pytest.mark.dev("polars")
def test_only_the_columns_that_are_used_are_read_from_a_lazy_frame():
    import polars as pl

    lazy = pl.DataFrame(ROWS.to_dict("list")).lazy()
    unreadable = lazy.with_columns(broken=pl.col("sex").cast(pl.Int64))
    found = standard(unreadable).summary(pp.mean("y"), by="age")
    pd.testing.assert_frame_equal(found, standard().summary(pp.mean("y"), by="age"))
    shifts = iter(range(100))
    restless = lazy.map_batches(lambda rows: rows[np.roll(np.arange(400), 7 * next(shifts))])
    with pytest.raises(pp.InputError, match="another order"):
        standard(restless).estimate(pp.mean("y"))


@pytest.mark.dev("pyarrow")
def test_an_ordered_arrow_dictionary_keeps_its_order():
    import pyarrow as pa

    table = pa.Table.from_pandas(ROWS.astype({"age": pd.CategoricalDtype(SCALE, ordered=True)}))
    right = np.average(ROWS["age"] != "young", weights=ROWS["w"])
    older = pp.count().where(lambda rows: rows["age"] >= "mid") / pp.count()
    for data in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        for statistic in (older, 1 - pp.cdf("age", "young")):
            assert standard(data).estimate(statistic).value == pytest.approx(right)
        assert list(standard(data).sample.data["age"].cat.categories) == SCALE


@pytest.mark.dev("dask")
def test_an_ordered_dask_column_keeps_its_order():
    import dask.dataframe

    rows = ROWS.astype({"age": pd.CategoricalDtype(SCALE, ordered=True)})
    estimator = standard(dask.dataframe.from_pandas(rows, npartitions=2))
    right = np.average(ROWS["age"] == "young", weights=ROWS["w"])
    assert list(estimator.summary(pp.mean("y"), by="age").index.get_level_values(0)) == SCALE
    assert estimator.estimate(pp.cdf("age", "young")).value == pytest.approx(right)


@pytest.mark.dev("polars")
@pytest.mark.parametrize("kind", ["csv", "parquet", "ipc"])
def test_a_change_in_any_file_of_a_scan_never_reaches_the_sample(kind, tmp_path):
    import polars as pl

    def write(k, y):
        getattr(pl.DataFrame({"y": [y]}), f"write_{kind}")(tmp_path / f"{k}.{kind}")

    for k in range(4):
        write(k, k)
    sample = pp.Sample(getattr(pl, f"scan_{kind}")(tmp_path / f"*.{kind}").filter(pl.col("y") > 0))
    write(2, 700)
    if kind == "ipc":  # Polars does not list these files, so they were read at once.
        assert sample.data["y"].tolist() == [1, 2, 3]
    else:
        with pytest.raises(pp.InputError, match=f"2.{kind} has changed"):
            sample.data["y"]


@pytest.mark.dev("polars")
def test_assigned_columns_belong_to_their_own_sample():
    import polars as pl

    for data in (ROWS[["y", "k"]], pl.DataFrame(ROWS[["y", "k"]].to_dict("list")).lazy()):
        sample = pp.Sample(data)
        assert list(sample.data) == ["y", "k"]
        changed = sample.assign(z=1).assign(y=2, v=3)
        assert list(changed.data.iloc[0].items()) == [
            ("y", 2),
            ("k", ROWS["k"][0]),
            ("z", 1),
            ("v", 3),
        ]
        ratio = pp.DesignBased(changed).estimate(pp.ratio("k", "y"))
        assert ratio.value == pytest.approx(ROWS["k"].mean() / 2)
        pd.testing.assert_frame_equal(sample.data, ROWS[["y", "k"]])
