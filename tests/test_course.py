"""The course prints what it shows, and what its text says is so. `compat` runs its R."""

import re

import numpy as np
import pytest

from docs import notebooks, outputs
from tests.test_docs import assert_same_output


def urn(v):
    simulated, derived, _ = v["variances"]
    assert simulated == pytest.approx(derived, rel=4 * np.sqrt(2 / 2000))
    assert v["credible"][0] < v["y"].mean() < v["means"].mean() - 1.5 * np.sqrt(derived)
    assert len(np.unique(v["grids"][0], axis=0)) == 21  # Five copies among three units.


def admissibility(v):
    assert (v["of_mean"] <= v["of_first"]).all() and (v["of_guess"] < v["of_mean"]).any()
    assert all(v["is_the_mean"])
    np.testing.assert_allclose(v["by_steps"], [2 / 3 * 3 / 4, 1 / 3, 1 / 3 * 2 / 4])


def strata(v):
    np.testing.assert_array_equal(v["by_hand"], v["woodruff"])
    np.testing.assert_array_equal(v["limits"], v["centred"])
    spreads = [v[name].std() for name in ("means", "counts", "domain_means")]
    np.testing.assert_allclose(spreads, [v["of_mean"][1], *v["errors"]], rtol=4 / np.sqrt(1000))


def constraints(v):
    assert 6.1 < v["x"].mean() < 6.3
    assert (v["everyone"]["awards"] == "Yes").sum() == 4167
    assert v["chain"].std() < v["free"].chain.std() / 2


def auxiliary(v):
    errors, coverage = v["errors"], v["scores"]["coverage"].unstack()
    assert (errors["offset"].iloc[[1, 3]] > errors.loc["sample mean", "offset"]).all()
    for name, (error, covered) in v["posterior"].items():
        assert error == pytest.approx(errors.loc["regression", name], rel=0.1) and covered < 0.95
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / 150)
    assert (coverage["posterior"] < least).all() and (coverage["guarded"] > least).all()


def weights(v):
    assert (v["rmse"]["unweighted"] < v["rmse"]["weighted"]).tolist() == [True, False, False, False]
    assert v["raw"].std() < v["scaled"].std() / 3


def solutions(_):
    """They hold their own assertions."""


CLAIMS = urn, admissibility, strata, constraints, auxiliary, weights, solutions


@pytest.mark.parametrize(("path", "claims"), list(zip(notebooks.NOTEBOOKS, CLAIMS, strict=True)))
def test_a_notebook_prints_what_it_shows_and_its_claims_hold(path, claims):
    variables = {}
    for cell in notebooks.cells(notebooks.read(path)):
        fresh = {"outputs": outputs.run_cell(cell, variables)}
        assert len(fresh["outputs"]) == len(cell["outputs"])
        shown, printed = notebooks.printed_by(cell), notebooks.printed_by(fresh)
        assert_same_output(shown, printed)
        if "same_as_r" in cell["metadata"]:  # R's numbers are the same on every processor.
            assert shown.split() == printed.split()
    claims(variables)


def test_every_exercise_has_a_solution_with_an_assertion():
    texts = [notebooks.text_of(notebooks.read(path)) for path in notebooks.LESSONS]
    exercises = [re.findall(r"^(\d)\. ", text.split("## Exercises")[1], re.M) for text in texts]
    book = notebooks.read(notebooks.NOTEBOOKS[-1])
    sections = notebooks.text_of(book).split("\n## ")[1:]
    assert [re.findall(r"^\*\*(\d)\.\*\*", text, re.M) for text in sections] == exercises
    assert all("assert " in "".join(cell["source"]) for cell in notebooks.cells(book)[1:])


def test_the_glossary_points_to_a_lesson_that_uses_the_word():
    glossary = (notebooks.COURSE.parent / "docs" / "glossary.md").read_text(encoding="utf-8")
    entries = re.findall(r"^\| ([\w' -]+).*\(\.\./course/(.*)\) \|$", glossary, re.M)
    assert len(entries) > 10
    for word, lesson in entries:
        text = notebooks.text_of(notebooks.read(notebooks.COURSE / lesson))
        assert word.strip().lower() in text.lower(), word


@pytest.mark.dev("nbclient", "ipykernel")
def test_a_lesson_runs_in_jupyter():
    import nbclient
    import nbformat

    for path in notebooks.NOTEBOOKS:
        nbformat.validate(nbformat.read(path, 4))
    lesson = nbformat.read(notebooks.LESSONS[1], 4)
    nbclient.NotebookClient(lesson, timeout=600).execute()
    found = [output for cell in lesson.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in found) == 1
