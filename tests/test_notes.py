"""The catalogue of notes, and the promise that a result keeps every warning about it."""

import ast
import json
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from docs import outputs
from polyapost_py.support.notes import CATALOGUE, Note, merged


def _codes_in_source():
    """The texts given as a note's code, or assigned to a variable named ``code``."""
    for path in Path(pp.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call):
                called = getattr(node.func, "id", getattr(node.func, "attr", ""))
                place = {"Note": 0, "inside": 0, "notes_for": 1}.get(called)
                given = [] if place is None else node.args[place : place + 1]
            elif isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple):
                pairs = zip(getattr(node.targets[0], "elts", ()), node.value.elts)
                given = [value for name, value in pairs if getattr(name, "id", "") == "code"]
            else:
                continue
            for value in given:
                options = [value.body, value.orelse] if isinstance(value, ast.IfExp) else [value]
                yield from (each.value for each in options if isinstance(each, ast.Constant))


def test_the_source_and_the_catalogue_have_the_same_codes():
    assert set(_codes_in_source()) == set(CATALOGUE)


def test_footnotes_are_for_readers_and_every_warning_has_one():
    python = re.compile(r"pp\.|[_=`\"\[]|\w\(|\.[a-z]|[a-z][A-Z]|NaN|\b(ours?|papers|pandas|you)\b")
    for code, entry in CATALOGUE.items():
        assert not python.search(re.sub(r"{.*?}", "", entry["footnote"])), code
        fields = {key: set(re.findall(r"{(\w+)", entry[key])) for key in ("text", "footnote")}
        assert fields["footnote"] <= fields["text"] | {"footnote"}, code
        if "class" in entry:
            assert entry["footnote"], code
            assert entry["when"], code
            assert Note(code).category is getattr(pp, entry["class"])


def test_the_manual_lists_the_warnings_of_the_catalogue():
    assert outputs.WARNINGS.read_text(encoding="utf-8") == outputs.warnings_page()


def test_a_note_is_remade_from_its_code_and_fields():
    note = Note("negative_weights", negative=np.int64(3)).inside("behind_facts")
    remade = Note(note.code, **json.loads(json.dumps(note.fields)))
    assert remade.text.startswith("In the survey behind the facts: 3 of the calibrated weights")
    assert remade.footnote.startswith("In the reference survey: Calibration made 3 of")
    assert remade.category is pp.FactWarning
    assert pickle.loads(pickle.dumps(note.about([1]))).groups == [1]
    assert Note("limits_unused").inside("behind_facts").footnote == ""


def test_a_note_pickled_as_text_still_opens():
    released = (
        b"\x80\x02cpolyapost_py.support.notes\nNote\n"
        b"Vtake {care}\ncpolyapost_py.errors\nDataWarning\nN\x87\x81."
    )
    note = pickle.loads(released)
    assert (note.text, note.category, note.groups) == ("take {care}", pp.DataWarning, None)


def test_notes_of_one_code_are_merged():
    (note,) = merged(Note("margin_in_percent", fact=name) for name in "abc")
    assert note.text == "a; b; c is read as percentages."


def _rows():
    y = np.r_[np.arange(1.0, 30), 900]
    return pd.DataFrame(
        {"y": y, "x": np.where(y == 3, np.nan, y), "g": np.arange(30) % 2, "w": 2}
    ).assign(z=np.arange(30))


def _with_a_gap_in_the_replicates():
    rows = _rows().assign(**{f"r{k}": 2 + np.sin(k * np.arange(30)) for k in (1, 2, 4, 5)})
    return pp.Sample(rows, weights="w", replicates=pp.Replicates("r", "bootstrap"))


SAMPLES = {
    "replicates": _with_a_gap_in_the_replicates,
    "assign": lambda: pp.Sample(_rows(), population=60).assign(big=lambda rows: rows.x > 9),
    "resampled": lambda: pp.Sample(_rows(), population=60).with_replicates("subbootstrap", rng=1),
    "weights": lambda: pp.Sample(_rows(), population=600, weights="w"),
    "reweight": lambda: pp.Sample(_rows(), weights="w").reweight(
        pp.calibrate(pp.mean("z").equals(28))
    ),
}
CALLS = {
    "estimate": lambda estimator: estimator.estimate(pp.mean("y")).notes,
    "test": lambda estimator: estimator.test(pp.mean("y"), null=1).notes,
    "facts": lambda estimator: [note.text for note in estimator.facts(pp.mean("y"))[0].notes],
    "summary": lambda estimator: [
        *(table := estimator.summary(pp.mean("y"), by="g"))["note"],
        *table.attrs["notes"],
    ],
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", SAMPLES)
def test_each_warning_is_given_once_and_kept_in_the_notes(kind, call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sample = SAMPLES[kind]()
        early = len(caught)
        notes = " ".join(CALLS[call](pp.DesignBased(sample)))
    said = [str(warning.message) for warning in caught]
    assert early or kind == "weights"
    assert len(set(said[early:])) == len(said[early:]) > 0
    for text in said:
        assert re.sub(r"^mean\(y\).*?: ", "", text) in notes
