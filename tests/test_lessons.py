"""The lessons teach what is true: their R agrees with their Python, and the solutions hold."""

import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from examples import solutions

SYNTHETIC = Path(__file__).parents[1] / "docs" / "tutorials" / "synthetic.md"
matplotlib.use("Agg")


def code_in(language):
    """The page's code, with each loop over populations cut to two, since R's urn is slow."""
    code = "".join(re.findall(rf"```{language}\n(.*?)```", SYNTHETIC.read_text("utf-8"), re.S))
    return re.sub(r"\b(replicate|range)\(\d+", r"\1(2", code)


@pytest.mark.polyapost
@pytest.mark.survey
def test_the_lesson_on_synthetic_populations_gives_rs_numbers():
    from polyapost_py.compat.session import evaluate

    names = ["types", "scaled", "raw", "means", "se", "interval"]
    script = f"suppressMessages({{\n{code_in('r')}}})\nmget(wanted)"
    theirs, ours = evaluate(script, "polyapost", wanted=names), {}
    exec(code_in("python"), ours)
    for name in names:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-9, err_msg=name)


def test_with_small_strata_only_the_guarded_interval_covers():
    replicates = 40
    scores = solutions.small_strata(replicates)
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / replicates)
    assert scores.loc["posterior", "coverage"] < least < scores.loc["guarded", "coverage"]
    assert scores.loc["posterior", "warned"] > replicates / 2
    assert scores.loc["guarded", "length"] > 2 * scores.loc["posterior", "length"]


def test_a_range_helps_less_as_it_widens():
    lengths = solutions.range_for_the_mean()
    assert lengths.iloc[:-1].is_monotonic_increasing
    assert lengths["within 0.5"] < 0.75 * lengths["nothing known"]
    assert lengths["within 2"] > 0.85 * lengths["nothing known"]


def test_the_ratio_of_scores_falls():
    estimate = solutions.every_score_known()
    in_strips = pyplot.gca().lines[1].get_ydata()
    pyplot.close("all")
    assert in_strips[0] > in_strips[-1] + 0.05
    assert abs(estimate.value - 667) < 4 * estimate.se
