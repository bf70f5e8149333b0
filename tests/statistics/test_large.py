"""Large samples take quicker ways to the same sums. Each is held to NumPy's or SciPy's."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import polyapost_py as pp
from polyapost_py.design.sample import survey_of
from polyapost_py.intervals.skewness import _of_column
from polyapost_py.statistics.scope import Groups
from polyapost_py.statistics.statistic import definition_of

ROWS = 210_000


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.gamma(2, size=ROWS), "w": rng.integers(1, 4, ROWS)})
    frame["g"] = rng.integers(3, size=ROWS)
    return frame.assign(**{f"r{k + 1}": frame["w"] * rng.uniform(0.5, 1.5, ROWS) for k in range(3)})


@pytest.mark.parametrize("in_domain", [False, True])
def test_replicates_of_a_mean_and_a_variance(rows, in_domain):
    sample = pp.Sample(rows, weights="w", replicates=pp.Replicates("r", "sdr", mse=True))
    sample, kept = (sample.where("g", 1), rows.query("g == 1")) if in_domain else (sample, rows)
    weights = [kept[name] for name in ("w", "r3", "r1", "r2")]
    means = np.array([np.average(kept["y"], weights=column) for column in weights])
    found = pp.DesignBased(sample).estimate(pp.mean("y"))
    assert found.value == pytest.approx(means[0], rel=1e-12)
    assert found.se == pytest.approx(np.sqrt(4 / 3 * np.sum((means - means[0]) ** 2)), rel=1e-8)
    variance = np.cov(kept["y"], aweights=kept["w"], ddof=0)
    found = pp.DesignBased(sample).estimate(pp.variance("y"))
    assert found.value == pytest.approx(variance, rel=1e-4)  # They differ by n / (n - 1).


@pytest.mark.parametrize("by", [[], ["g"]])
def test_the_skewness_of_a_column(rows, by):
    survey = survey_of(pp.Sample(rows, weights="w"))
    scope = definition_of(pp.mean("y").where("y", above=0.2)).scope(survey, Groups.by(survey, by))
    kept = rows.query("y > 0.2")
    groups = [group for _, group in kept.groupby("g")] if by else [kept]
    expected = [stats.skew(group["y"].repeat(group["w"])) / np.sqrt(len(group)) for group in groups]
    np.testing.assert_allclose(_of_column(scope, scope.numbers("y")), expected, rtol=1e-9)
