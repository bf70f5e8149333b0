"""Solutions to the exercises at the end of tutorial.ipynb: ``python examples/solutions.py``."""

from __future__ import annotations

import warnings
from typing import Any

import pandas as pd

import polyapost_py as pp


def small_strata(replicates: int = 300) -> pd.DataFrame:
    """Exercise 1: coverage with 40 schools and a fact that says much about the median.

    The posterior's own interval holds the truth in only about half of the samples, and ``warned``
    counts a warning in most of them. The guarded interval is several times as long, and covers.
    """
    median, fact = pp.median("api00"), pp.median("api99").equals(631)

    def polya(interval: str) -> Any:
        def estimate(sample: pp.Sample, rng: Any) -> pp.Estimate:
            return pp.PolyaPosterior(sample, fact, 1000, rng, interval=interval).estimate(median)

        return estimate

    scores = pp.study(
        pp.datasets.schools(),
        median,
        design=pp.stratified("stype", {"E": 20, "H": 10, "M": 10}),
        estimators={interval: polya(interval) for interval in ("posterior", "guarded")},
        replicates=replicates,
        rng=1,
    )
    return scores[["length", "coverage", "coverage_mcse", "warned"]]


def range_for_the_mean() -> pd.Series:
    """Exercise 2: the interval's length when the mean of x is known to within a margin.

    The mean of 25 values of x has a standard error near 0.45. A margin of that size still helps.
    One of 2 says little that the sample had not said, and leaves the interval almost as it was.
    """
    r = pp.RStream(2)  # The population and the sample of the tutorial's section "A mean".
    x = r.rgamma(500, 5)
    y = 10 + 3 * x + r.rnorm(500, 0, 3)
    rows = r.sample(500, 25) - 1
    sample = pp.Sample(pd.DataFrame({"x": x[rows], "y": y[rows]}), population=500)

    facts: dict[str, list[pp.Fact]] = {
        f"within {margin}": [pp.mean("x").between(x.mean() - margin, x.mean() + margin)]
        for margin in (0.05, 0.25, 0.5, 1, 2)
    }
    facts["nothing known"] = []
    lengths = {}
    for name, known in facts.items():
        with warnings.catch_warnings():  # 25 units are few, but we only compare the lengths.
            warnings.simplefilter("ignore", pp.SmallSampleWarning)
            estimate = pp.PolyaPosterior(sample, known, rng=1).estimate(pp.mean("y"))
        lengths[name] = estimate.upper - estimate.lower
    return pd.Series(lengths)


def every_score_known() -> pp.Estimate:
    """Exercise 3: the median from the posterior of ratios, and a plot of what it assumes.

    The ratio of this year's score to last year's is not level: it falls as last year's rises. So
    the assumption is in doubt, and so is the short interval, though this one holds the true 667.
    """
    sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
    last_year = pp.datasets.schools()["api99"]
    pp.plots.ratios(sample, "api00", "api99")
    return pp.RatioPosterior(sample, "api99", last_year, rng=1).estimate(pp.median("api00"))


if __name__ == "__main__":
    from matplotlib import pyplot

    print(small_strata().round(2), range_for_the_mean().round(2), every_score_known(), sep="\n\n")
    pyplot.show()
