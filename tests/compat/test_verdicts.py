"""A check is true only if it passed, matches by label, and goes into a record."""

import hashlib
import json
import pickle
from datetime import datetime, timezone

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py import compat
from polyapost_py.compat import (
    record,
    same_distribution,
    same_numbers,
)

A, B = np.random.default_rng(0).normal(size=(2, 20_000))
R = {"R": "4.2.2"}
PEOPLE = pd.Series({"men": 1.0, "women": 2.0})


def test_only_what_is_all_equivalent_is_true():
    good, shifted = same_distribution(A, B), same_distribution(A, B + 5)
    assert good and good[:2] and good + good and same_numbers(1, 1)
    assert not same_numbers([1], [2])
    assert shifted[1] and not shifted and not shifted[:2] and not good + shifted
    assert not good[:0]
    undecided = same_distribution(A[:300], A[:300])
    assert undecided[0].verdict == "UNDECIDED"
    assert not undecided and not undecided[0]


def test_a_failed_assertion_shows_the_table(capsys):
    checks = same_distribution(A, B + 5)
    with pytest.raises(AssertionError):
        assert checks
    assert compat.table(checks) in capsys.readouterr().out


def test_a_failed_bound_is_not_shown_as_its_margin():
    assert "1.0001" in repr(same_numbers(0, 1.0001, 1))


def test_a_check_is_still_a_tuple_of_six():
    check = same_numbers([1, 2], [1, 5], case="mine")
    assert tuple(check) == ("mine", "values", 3, 3, 0, "DIFFERENT")
    for copy in (pickle.loads(pickle.dumps(check)), check._replace(case="other")):
        assert copy.where == "[1]: 2.0 against 5.0"
    assert len(compat.table([check, same_distribution(A, B)]).splitlines()) == 7


@pytest.mark.parametrize(
    ("ours", "theirs", "where"),
    [
        (1.5, np.array([1.5]), ""),
        ([1, 2], [[1], [2]], ""),
        (PEOPLE, PEOPLE[::-1], ""),
        (PEOPLE, {"women": [2], "men": [1]}, ""),
        (PEOPLE, pd.Series([1, 2]), ""),
        (PEOPLE, PEOPLE[::-1].to_frame("R"), ""),
        (pd.Series([1, pd.NA], dtype="Int64"), [1, np.nan], ""),
        ([["a"], [1, 2]], [["a"], np.array([1, 2 + 1e-12])], ""),
        (PEOPLE, pd.Series({"women": 1.0, "men": 2.0}), "['men']: 1.0 against 2.0"),
        (PEOPLE, pd.Series({"men": 1.0, "boys": 2.0}), "only ours has the label 'women'"),
        (PEOPLE[:1], PEOPLE, "only theirs has the label 'women'"),
        ([[1, 2], [3, 4]], [[1, 2.5], [9, 4]], "[1][0]: 3.0 against 9.0"),
        (np.eye(2), np.tri(2), "[1, 0]: 0.0 against 1.0"),
        (np.ones((1, 2)), np.ones((2, 1)), "ours has shape (1, 2), and theirs (2, 1)"),
        (1, [1, 1], "ours has shape (), and theirs (2,)"),
        (None, None, "there is nothing to compare"),
    ],
)
def test_entries_are_matched_and_the_worst_is_named(ours, theirs, where):
    check = same_numbers(ours, theirs, 1e-9)
    assert check.passed == (not where)
    assert check.passed or check.where.startswith(where)


def test_tables_are_matched_by_their_groups():
    sample = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
    table = pp.DesignBased(sample).summary(pp.mean("api00"), by="stype")
    swapped = table.rename(index={"H": "M", "M": "H"})
    assert same_numbers(table, table.iloc[::-1, ::-1].assign(note="other words"))
    assert same_numbers(table, table[["value", "se", "lower", "upper"]].to_numpy())
    assert same_numbers(table["se"], dict(zip("MHE", table["se"][::-1])))
    assert not same_numbers(table, swapped, 1)
    assert not same_numbers(table.reset_index(), swapped.reset_index(), 1)
    draws = pd.DataFrame({"a": A, "b": B + 1})
    assert same_distribution(draws, draws[["b", "a"]])
    assert same_distribution(draws, draws.assign(b=B))[0].where == "column 'b'"


def medians(n, seed, reinforcement=1):
    """Of 10,000 populations of 500, from NumPy's Dirichlet and multinomial."""
    y, rng = np.sort(pp.RStream(2).rgamma(n, 5)), np.random.default_rng(seed)
    counts = 1 + rng.multinomial(500 - n, rng.dirichlet(np.ones(n) / reinforcement, 10_000))
    return y[(counts.cumsum(axis=1) >= 250).argmax(axis=1)]


def test_discrete_draws_pass_by_their_shares_and_faults_do_not():
    rescued = 0
    for n in range(10, 41, 3):
        ours, theirs = medians(n, n), medians(n, 100 + n)
        assert same_distribution(ours, theirs * (1 + 1e-15))
        rescued += not same_distribution(ours, theirs, share_margin=0).passed
        faulty = same_distribution(medians(n, n, reinforcement=2), theirs)
        assert "DIFFERENT" in [check.verdict for check in faulty]
    assert rescued > 0


def test_shares_excuse_neither_a_moved_tail_nor_a_rare_giant():
    draws = np.random.default_rng(0).choice([-3, -1, 0, 1], 40_000, p=[0.04, 0.3, 0.36, 0.3])
    assert same_distribution(np.where(draws == -3, -4, draws), draws)[2].verdict == "DIFFERENT"
    assert not same_distribution(np.append(draws, [90, 90]), draws)[1]


def test_batches_of_another_sampler_are_compared_by_their_means():
    def run(alpha, method, seed):
        return pp.hitrun(alpha, nbatch=20_000, blen=10, method=method, rng=seed)

    walk = run([2, 3, 4], "r", 1)
    assert len(same_distribution(run([2, 3, 4], "r", 2), walk)) == 6
    (check,) = same_distribution(run([2, 3, 4], "fast", 2), walk)
    assert (check.measure, check.verdict) == ("mean of batches", "equivalent")
    assert same_distribution(run([2.3, 3, 4], "fast", 2), walk)[0].verdict == "DIFFERENT"


def test_the_record_as_json(tmp_path):
    script = tmp_path / "script.R"
    script.write_bytes(b"1 + 1")
    checks = [same_numbers([1, 2], [1.0, 2.0]), same_numbers(1, [1, 2]), same_distribution(A, B)]
    inputs = {"script": script, "a": A, "copy": list(A), "b": B, "labelled": pd.Series(A)[::-1]}
    document = record(checks, seeds={"urn": np.int64(313)}, inputs=inputs, versions=R)
    document.save(tmp_path / "r.json")
    saved = json.loads((tmp_path / "r.json").read_text())
    assert not document
    assert (saved["format"], saved["verdict"], saved["passed"]) == (1, "DIFFERENT", False)
    assert abs(datetime.fromisoformat(saved["date"]) - datetime.now(timezone.utc)).seconds < 600
    assert saved["versions"].items() >= {**R, "numpy": np.__version__}.items()
    assert saved["seeds"] == {"urn": 313}
    assert saved["inputs"]["script"] == hashlib.sha256(b"1 + 1").hexdigest()
    assert saved["inputs"]["a"] == saved["inputs"]["copy"]
    assert len(set(saved["inputs"].values())) == 4
    first, second, *rest = saved["checks"]
    by_definition = hashlib.sha256(b"[2]" + np.array([1, 2], "<f8").tobytes()).hexdigest()
    assert first["hashes"] == {"ours": by_definition, "theirs": by_definition}
    assert (second["difference"], second["verdict"], len(rest)) == (None, "DIFFERENT", 5)


def test_the_record_as_html(tmp_path):
    document = record(same_numbers(1, 1, case="a<b"), title="x & y", versions=R)
    document.save(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert document and document.passed
    for part in (
        "a&lt;b",
        "x &amp; y",
        "Verdict: equivalent",
        "4.2.2",
        document.checks[0].hashes[0],
    ):
        assert part in page
    assert record(same_distribution(A[:300], B[:300]), versions=R).verdict == "UNDECIDED"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: record([]), "no checks"),
        (lambda: record([True]), "not a check"),
        (lambda: record(same_numbers(1, 1), seeds=313), "seeds must be a dict"),
        (lambda: record(same_numbers(1, 1), versions=R).save("r.pdf"), ".html or .json"),
        (lambda: same_numbers(1, [1, 2], np.inf), "margin is inf"),
        (lambda: same_numbers(1, 2, True), "margin is True"),
        (lambda: same_distribution(A, B, level=0.01), "level is 0.01"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((pp.InputError, pp.InputTypeError), match=message):
        call()


def test_checks_add_up_in_every_way():
    good, bad = same_numbers(1, 1), same_numbers(1, 2)
    grown = compat.Checks([good])
    grown += bad
    for both in (good + bad, [good] + bad, [good] + compat.Checks([bad]), sum([good, bad]), grown):  # noqa: RUF005
        assert list(both) == [good, bad] and not both


def test_row_numbers_are_labels_only_where_both_sides_have_the_same_ones():
    falling = pd.DataFrame({"y": [10, 20, 30]}).sort_values("y", ascending=False)
    assert same_numbers(falling, pd.DataFrame({"y": [10, 20, 30]}))
    assert not same_numbers(falling, pd.DataFrame({"y": [30, 20, 10]}))
    assert same_numbers(falling[:2], pd.DataFrame({"y": [30, 20]}))
    assert not same_numbers(pd.Series([0, 1, 1]).value_counts(), pd.Series([2, 1]))
    assert same_numbers(pd.Series([5, 6]).rename_axis("group"), {"1": 6, "0": 5})
    assert not same_numbers({"01": 1}, {"1": 1})


@pytest.mark.parametrize(("offset", "scale"), [(1e10, 1), (1e12, 1), (0, 1e-15)])
def test_the_verdict_depends_on_neither_offset_nor_scale(offset, scale):
    assert same_distribution(offset + scale * A, offset + scale * B)
    assert same_distribution(offset + scale * A, offset + 2 * scale * B)[1].verdict == "DIFFERENT"


def test_dicts_of_draws_are_matched_by_name():
    ours = pd.DataFrame({"a": A, "b": A + 1})
    assert same_distribution(ours, {"b": B + 1, "a": B})
    assert not same_distribution(ours, {"b": B, "a": B + 1})
    with pytest.raises(pp.InputError, match="one length"):
        same_distribution(ours, {"a": B, "b": 1})


def test_bands_and_dates_are_hashed_and_other_objects_are_named():
    days = pd.date_range("2020-01-01", periods=2, tz="UTC")
    inputs = {"3": pd.cut(A, 3), "4": pd.cut(A, 4), "days": days, "back": days[::-1]}
    assert len(set(record(same_numbers(1, 1), inputs=inputs, versions=R).inputs.values())) == 4
    with pytest.raises(pp.InputTypeError, match=r"inputs\['f'\]"):
        record(same_numbers(1, 1), inputs={"f": len}, versions=R)


def test_groups_0_and_1_are_labels_where_r_names_them_so():
    ours = pd.Series([5.0, 7.0])  # pandas gives a dict with the keys 0 and 1 this very index.
    assert not same_numbers(ours, pd.Series({"1": 5.0, "0": 7.0}))
    assert same_numbers(ours, pd.Series({"1": 7.0, "0": 5.0}))


def test_several_levels_match_the_names_that_r_joins():
    ours = pd.Series({("E", "No"): 1.0, ("E", "Yes"): 2.0, ("H", "No"): 3.0})
    assert same_numbers(ours, pd.Series({"E.No": 1.0, "H.No": 3.0, "E.Yes": 2.0}))
    assert not same_numbers(ours, pd.Series({"E.No": 1.0, "H.No": 2.0, "E.Yes": 3.0}))


def test_the_rows_of_a_sorted_or_resampled_frame_pair_in_order():
    assert same_numbers(pd.Series([5, 6, 7], [2, 0, 1]), pd.Series([5, 6, 7], ["1", "2", "3"]))
    assert same_numbers(pd.Series([5, 5, 7], [1, 1, 0]), pd.Series([5, 5, 7], ["2", "2.1", "1"]))
    assert not same_numbers(pd.Series([5, 6], [2, 1]), pd.Series([5, 6], ["1", "2"]))


def test_a_walk_matches_the_list_that_r_gives():
    walk = pp.hitrun([2, 2, 2], nbatch=3, rng=1)
    assert same_numbers(walk, {"batch": walk.batch, "nbatch": 3})
    assert not same_numbers({"batch": walk.batch + 1, "nbatch": 3}, walk)


def test_an_auditor_finds_the_failures_first_with_their_units_and_draws():
    checks = [
        same_numbers(1, 1, case="passes"),
        same_distribution(A[:300], B[:400], level=0.95, case="short")[0],
        same_numbers(1, 2, relative=True, case="fails"),
    ]
    document = record(checks, versions=R)
    page = document.to_html()
    rows = [line for line in page.splitlines() if line.startswith("<tr")][1:4]
    assert [name in row for name, row in zip(("fails", "short", "passes"), rows)] == [True] * 3
    assert ["background" in row for row in rows] == [True, True, False]
    for part in ("their standard deviation", "300 against 400", "0.95", "would decide it"):
        assert part in rows[1]
    assert "the larger of 1 and their value" in rows[0] and "This is not a pass" in page
    saved = json.loads(document.to_json())["checks"][1]
    assert (saved["draws"], saved["level"]) == ([300, 400], 0.95)


def test_a_dict_is_paired_in_order_with_a_list():
    assert same_numbers({"a": [1, 2], "b": 3}, [[1, 2], 3])
    assert not same_numbers({"a": [1, 2], "b": 3}, [[1, 2], 4])


@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [
        ([[1, 2], [3]], [[1, 2], [3], [4]], "ours has 2 parts, and theirs 3"),
        (pd.Series([1, 2]), pd.DataFrame(np.eye(2)), "a table of shape (2, 2)"),
        ([[1, 2], [3]], 1, "parts of different shapes"),
    ],
)
def test_results_of_different_shapes_differ(ours, theirs, words):
    check = same_numbers(ours, theirs)
    assert check.verdict == "DIFFERENT" and words in check.where


def test_checks_and_records_show_their_rows():
    check = same_numbers(1, 2, case="a < b")
    checks = compat.Checks([check])
    record = compat.record(checks, title="Trial", versions={})
    assert list(record) == list(checks.copy()) == [check]
    assert isinstance(checks.copy(), compat.Checks)
    assert all("a < b" in repr(shown) and "DIFFERENT" in repr(shown) for shown in (check, record))
    assert all("a &lt; b" in shown._repr_html_() for shown in (check, checks))
