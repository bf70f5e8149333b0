"""Both intervals of a mean under strata and clusters, rebuilt from the manual's formulas alone."""

import numpy as np
import pytest
from scipy import stats

import polyapost_py as pp
from scoreboard import designs, populations

DRAWS = 40_000


def by_the_manual(rows, estimate, rng):
    """The posterior limits; then the guarded ones, for each of 20 fresh sets of extra shares."""
    w, draws, centre = rows["weight"], estimate.draws.ravel(), estimate.draws.mean()
    influence = (rows["y"] - np.average(rows["y"], weights=w)) / w.sum()
    psus = rows.assign(total=w * influence).groupby(["band", "psu"])[["total", "weight"]].sum()
    strata = psus.groupby("band")
    n_s, n, variance = strata["total"].transform("size"), len(psus), draws.var(ddof=1)
    centred = (psus - strata.transform("mean")).mul(np.sqrt(n_s / (n_s - 1)), axis=0)
    effects, leverages = centred["total"], np.minimum(centred["weight"] / w.sum(), 0.9)

    linearised = np.sum(effects**2)
    sigma = np.sqrt(
        max(variance, linearised) * np.sum((effects / (1 - leverages)) ** 2) / linearised
    )
    a, q = ((psus["weight"] ** power).groupby("band").sum() for power in (1.5, 3))
    df = a.sum() ** 2 / np.sum(q + (a**2 - q) / (strata.size() - 1) ** 2)

    middle = np.sort(draws)[[DRAWS // 40 - 1, -DRAWS // 40]]
    factor = max(1, 2 * stats.t.ppf(0.975, np.clip(df, 1, n - 1)) * sigma / np.ptp(middle))
    posterior = centre + factor * (middle - centre)

    def next_record(values):
        ordered, r = np.sort(values)[::-1], int(np.sqrt(n))
        return ordered[0] + np.mean(ordered[:r] - ordered[r])

    k = max(1, sigma * np.sqrt((n - 1) / ((n + 1) * variance)))
    share = rng.beta(1, n, (20, DRAWS))
    rest = centre + (1 - share) * k * (draws - centre)
    lower = np.quantile(rest - share * n * next_record(-effects), 0.025, axis=1)
    upper = np.quantile(rest + share * n * next_record(effects), 0.975, axis=1)
    return posterior, np.array([np.minimum(lower, posterior[0]), np.maximum(upper, posterior[1])])


@pytest.mark.parametrize("population", ["schools", "libraries"])
def test_the_manuals_formulas_give_the_limits(population):
    rng = np.random.default_rng(0)
    rows = designs.paired_rows(populations.load(population), rng)
    rows["band"] = np.minimum(rows["band"], 11)  # The last stratum then has eight PSUs.
    sample = pp.Sample(rows, strata="band", clusters="psu", weights="weight")
    posterior, guarded = (
        pp.PolyaPosterior(sample, (), DRAWS, 1, interval=name).estimate(pp.mean("y"))
        for name in ("posterior", "guarded")
    )
    limits, simulated = by_the_manual(rows, posterior, rng)
    np.testing.assert_allclose([posterior.lower, posterior.upper], limits, rtol=1e-9)
    allowed = 4 * simulated.std(axis=1, ddof=1) + 1e-9 * np.abs(limits)
    assert (np.abs([guarded.lower, guarded.upper] - simulated.mean(axis=1)) <= allowed).all()
    assert guarded.upper - guarded.lower > np.ptp(limits) + allowed.sum()
