"""Uncommon tables on their way to a paper or to pooling, and those that are refused."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import polyapost_py as pp

from ..refusals import refusals

_rng = np.random.default_rng(5)
ROWS = pd.DataFrame({"y": _rng.normal(9, size=60), "g": list("ab") * 30, "h": list("uvw") * 20})
Y = pp.mean("y")


def estimator(rows=ROWS, **design):
    return pp.DesignBased(pp.Sample(rows, **design))


FILES = [estimator(), estimator(ROWS.assign(y=ROWS["y"] + _rng.normal(size=60)))]
TABLES = [file.summary(Y, by="g") for file in FILES]
TABLE = TABLES[0]


def as_in_release_03(table, log_scale=()):
    old = table.copy()
    old.attrs = {name: table.attrs[name] for name in ("notes", "method", "level")}
    old.attrs |= {"possible": {}, "log_scale": log_scale}
    return old


def test_rows_in_another_order_are_pooled_by_their_labels():
    pooled = pp.pool([TABLE, TABLES[1][::-1]])
    values, errors = (np.array([table[name] for table in TABLES]) for name in ("value", "se"))
    assert_allclose(pooled["value"], values.mean(axis=0))
    assert_allclose(pooled["se"] ** 2, (errors**2).mean(axis=0) + 1.5 * values.var(axis=0, ddof=1))


def test_stored_tables_whose_statistics_were_numbered_are_pooled_in_order():
    numbered = pd.Index([1, 2], name="statistic")
    stored = [as_in_release_03(table).set_axis(numbered) for table in TABLES]
    assert_allclose(pp.pool(stored)["value"], (TABLES[0]["value"] + TABLES[1]["value"]) / 2)


def test_a_pooled_result_prints_its_missing_information_and_not_its_df():
    pooled = pp.pool([file.estimate(Y) for file in FILES])
    assert f"{round(100 * pooled.missing_information)}% of the information" in repr(pooled)
    assert list(pp.format_table(pp.pool(TABLES)).to_frame()) == list(
        pp.format_table(TABLE).to_frame()
    )


def test_only_a_statistic_of_its_own_groups_rows_has_a_design_effect():
    custom = pp.statistic(lambda data, weights: np.average(data["y"], weights=weights))
    found = FILES[0].summary(Y, custom, Y - Y.overall(), by="g", extras="deff")["deff"]
    assert_allclose(found, [29 / 30 * 60 / 59, np.nan, np.nan] * 2)


def test_a_row_with_no_estimate_is_explained():
    shown = pp.format_table(FILES[0].summary(Y.where("g", "a"), by="g"), digits=1, notes=False)
    cells = shown.to_frame().iloc[:, -1]
    assert cells.iloc[0].startswith(f"{ROWS['y'][::2].mean():.1f} (")
    assert f"{cells.iloc[1]} There is no estimate." in repr(shown)


def test_with_every_label_across_one_row_is_left():
    shown = pp.format_table(TABLE, ["g", "statistic"], 2, cell="{value}").to_frame()
    assert shown.to_numpy().tolist() == [[f"{ROWS['y'][k::2].mean():.2f}" for k in (0, 1)]]


def test_an_export_is_saved_as_it_is_returned(tmp_path):
    text = pp.format_table(TABLE, title="Größe").to_latex(tmp_path / "table.tex")
    assert "Größe" in text and (tmp_path / "table.tex").read_text("utf-8") == text


def posterior():
    return pp.PolyaPosterior(pp.Sample(ROWS), draws=400, rng=1).estimate(Y)


def fixed_in_turn():
    """The largest group's gap follows from the others, and is not the same one in each file."""
    files = [ROWS.assign(h=np.repeat(list("uvw"), sizes)) for sizes in ([30, 20, 10], [10, 20, 30])]
    gaps = [Y.where("h", level) - Y.overall() for level in "uvw"]
    return [estimator(rows).test(*gaps) for rows in files]


Bad, BadType = pp.InputError, pp.InputTypeError

test_a_result_is_refused = refusals(
    (lambda: posterior().probability(), Bad, "Give above, below or both"),
    (lambda: posterior().probability(above=2, below=1), Bad, "both above 2 and below 1"),
    (
        lambda: estimator(population=60).test(pp.independence("g", "h")),
        Bad,
        "have a sampling error",
    ),
    (
        lambda: estimator(ROWS.replace("a", "Total")).summary(Y, by="g", total=True),
        Bad,
        "has a level 'Total' already",
    ),
)

test_formatting_is_refused = refusals(
    (lambda: pp.format_table(ROWS), BadType, "Give a table from summary"),
    (lambda: pp.format_table(TABLE[:0]), Bad, "has no rows"),
    (lambda: pp.format_table(TABLE, digits={"z": 1}), Bad, "digits has 'z'"),
    (lambda: pp.format_table(TABLE, cell="{mean}"), Bad, "can hold only {value}"),
    (lambda: pp.format_table(TABLE, cell="{value.mean}"), Bad, "cell is '{value.mean}'"),
    (lambda: pp.format_table([TABLE, FILES[0].describe(["y"])]), Bad, "cannot be stacked"),
    (lambda: pp.format_table(TABLES, "g"), Bad, "Several rows are labelled"),
    (lambda: pp.format_table(TABLE, "g", headings={"a": "b"}), Bad, "would have one heading"),
    (lambda: pp.format_table(TABLE, headings={"q": "b"}), Bad, "headings has 'q'"),
    (lambda: pp.format_table(TABLE, suppress="nchs"), Bad, "is for shares and percentages"),
    (lambda: pp.format_table(TABLE, suppress=True), BadType, "suppress is True"),
    (lambda: pp.format_table(TABLE, flag={"cv": 30}), Bad, "for 30% give 0.3"),
    (lambda: pp.format_table(pd.concat(TABLES), suppress=30), Bad, "what its rows rest on"),
)

test_pooling_is_refused = refusals(
    (lambda: pp.pool(TABLE), BadType, "must be a list"),
    (lambda: pp.pool([file.describe(["y"]) for file in FILES]), Bad, "describe cannot be pooled"),
    (lambda: pp.pool([t.assign(twice=2 * t["value"]) for t in TABLES]), Bad, "column 'twice'"),
    (lambda: pp.pool([FILES[k].summary(Y, null=k) for k in (0, 1)]), Bad, "the same null="),
    (lambda: pp.pool(fixed_in_turn()), Bad, "not in the same way in every file"),
    (
        lambda: pp.pool([as_in_release_03(file.summary(Y, Y), ("mean(y)",)) for file in FILES]),
        Bad,
        "Several rows of this table have one label",
    ),
)
