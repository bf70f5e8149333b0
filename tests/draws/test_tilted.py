"""Draws that are tilted to estimated facts."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp


def test_a_facts_error_is_shrunk_with_the_draws_from_replicates():
    """Such draws are made small, and enlarged later. The fact must come back with its own error."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=200), "w": 50.0})
    replicates = pp.Replicates(pd.DataFrame(50.0 * rng.poisson(size=(200, 40))), "bootstrap")
    sample, mean = pp.Sample(rows, weights="w", replicates=replicates), pp.mean("x")
    found = pp.PolyaPosterior(sample, mean.equals(0, se=0.03), 1000, 0).estimate(mean)
    for spread in (found.se, found.draws.std()):
        assert abs(spread / 0.03 - 1) < 4 / np.sqrt(2 * found.ess)


@pytest.mark.filterwarnings("ignore:.*far from the sample")
def test_a_negligible_error_leaves_a_polls_weights_and_their_spread():
    """Raking would give the eight people of the rarest cell less than half as much weight."""
    sizes = {"FYW": 312, "MYW": 254, "FOW": 135, "FYN": 116, "MYN": 81, "MOW": 63}
    sizes |= {"FON": 14, "MON": 8}
    cells = np.repeat(list(sizes), list(sizes.values()))
    rows = pd.DataFrame(map(list, cells), columns=["sex", "age", "race"]).assign(cell=cells)
    found = []
    for se in (None, {"F": 1e-6, "M": 1e-6}):
        known = [
            pp.margins("sex", {"F": 0.514, "M": 0.486}, se=se),
            pp.margins("age", {"Y": 0.5, "O": 0.5}),
            pp.margins("race", {"W": 0.704, "N": 0.296}),
        ]
        posterior = pp.PolyaPosterior(pp.Sample(rows), known, 1000, rng=1)
        found.append(posterior.estimate(pp.share("cell", "MON")))
    exact, tilted = found
    # The two constructions agree only in large samples, so these are not Monte Carlo errors.
    assert tilted.value == pytest.approx(exact.value, rel=0.1)
    assert tilted.se == pytest.approx(exact.se, rel=0.25)


@pytest.mark.filterwarnings("ignore:.*far from the sample")
def test_a_fact_that_leaves_some_units_no_weight_is_still_met():
    rows = pp.datasets.schools("srs")
    known = [pp.share("stype", "H").equals(0), pp.mean("api99").equals(632, se=2)]
    with pytest.warns(pp.FactWarning, match="no weight for 25 sampled rows"):
        weights = pp.PolyaPosterior(pp.Sample(rows), known, 200, 0).replicate_weights(20)
    assert weights.min().min() >= 0 and weights[rows["stype"] == "H"].sum().max() < 1e-7
