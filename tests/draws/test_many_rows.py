"""Merged units and independent proposals give the same posterior as the plain chains."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py.draws import choice, projected
from polyapost_py.draws.chain import ShiftedDirichlet
from polyapost_py.sampler import tuning
from tests.draws.rows import KINDS, ROWS, X, Y
from tests.montecarlo import excess, excess_over_sample


def weights(sample, known, count, **options):
    return (
        pp.PolyaPosterior(sample, known, count, rng=0, **options)
        .replicate_weights(count)
        .to_numpy()
        .T
    )


def use_proposals(monkeypatch, scaled):
    monkeypatch.setattr(choice, "_MANY_ROWS", 0)
    monkeypatch.setattr(
        projected.Proposals,
        "tune",
        lambda self: not scaled or self.scale_within_blocks(),
    )


def crossed_table(count):
    """Two by two, with margins of a half: one free share t, of density t^(a+d-2) (1-t)^(b+c-2)."""
    sizes, rng = [2, 3, 4, 6], np.random.default_rng(1)
    frame = pd.DataFrame({"r": np.repeat([0, 0, 1, 1], sizes), "c": np.repeat([0, 1, 0, 1], sizes)})
    t = rng.beta(2 + 6 - 1, 3 + 4 - 1, (count, 1)) / 2
    masses = t, 0.5 - t, 0.5 - t, t
    exact = np.hstack([mass * rng.dirichlet(np.ones(n), count) for mass, n in zip(masses, sizes)])
    exact = np.column_stack([exact, t])
    return pp.Sample(frame), [pp.margins(c, {0: 0.5, 1: 0.5}) for c in "rc"], exact


def crossed_excess():
    sample, known, exact = crossed_table(200_000)
    drawn = weights(sample, known, 40_000)
    drawn = np.column_stack([drawn, drawn[:, :2].sum(axis=1)])
    return excess_over_sample(drawn.reshape(4, -1, 16), exact)


@pytest.mark.parametrize("sampler", ["merged", "proposals", "scaled proposals"])
def test_crossed_margins_match_the_exact_answer(sampler, monkeypatch):
    if sampler != "merged":
        use_proposals(monkeypatch, "scaled" in sampler)
    monkeypatch.setattr(choice, "_WORTH_MERGING", 1)
    assert crossed_excess() < 1
    limit = ShiftedDirichlet.limit
    wrong = lambda n: dataclasses.replace(limit(n), alpha=np.full(n, 1.15))  # noqa: E731
    monkeypatch.setattr(ShiftedDirichlet, "limit", wrong)
    assert crossed_excess() > 1


@pytest.mark.filterwarnings("ignore:.*far from the sample")
@pytest.mark.parametrize("scaled", [False, True])
def test_proposals_need_their_metropolis_step(scaled, monkeypatch):
    """Three units with a known mean lie on a segment, and are uniform on it."""
    use_proposals(monkeypatch, scaled)
    sample, known = pp.Sample(pd.DataFrame({"x": [0.0, 1, 5]})), pp.mean("x").equals(1.5)
    exact = np.random.default_rng(2).uniform(0.125, 0.3, (200_000, 1))

    def miss():
        return excess_over_sample(weights(sample, known, 60_000)[:, 2:].reshape(4, -1, 1), exact)

    assert miss() < 1
    monkeypatch.setattr(projected.ProjectedDraws, "_states", lambda self: iter(range(10**9)))
    assert miss() > 1


def test_many_strata_with_a_mean_and_a_range_agree_with_the_chains(monkeypatch):
    rng = np.random.default_rng(3)
    x, z = rng.gamma(4, size=(2, 400))
    frame = pd.DataFrame(
        {"h": np.arange(400) % 80, "x": x, "z": z, "y": x + z + rng.normal(size=400)}
    )
    sample = pp.Sample(frame, strata="h", population=dict.fromkeys(range(80), 12))
    known = [pp.mean("x").equals(x.mean() + 0.05), pp.mean("z").at_least(z.mean() - 0.02)]

    def estimate():
        posterior = pp.PolyaPosterior(sample, known, 8000, rng=4)
        return posterior, posterior.estimate(pp.mean("y"))

    posterior, proposed = estimate()
    assert isinstance(posterior._source, projected.ProjectedDraws)
    assert posterior.estimate(pp.mean("z")).draws.min() >= z.mean() - 0.02
    monkeypatch.setattr(choice, "_MANY_ROWS", 10**9)
    chained = estimate()[1]
    assert excess(proposed.draws, chained.value, chained.mcse) < 1
    assert abs(proposed.se / chained.se - 1) < 4 * np.sqrt(1 / proposed.ess + 1 / chained.ess)


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_draws_under_one_margin_go_on_past_their_number():
    posterior = pp.PolyaPosterior(pp.Sample(ROWS, population=2400), KINDS, 8, 1)
    weights = posterior.replicate_weights(12)
    np.testing.assert_allclose(weights.groupby(ROWS["kind"]).sum(), [[1000] * 12, [1400] * 12])
    assert weights.iloc[0].nunique() == 12


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_chains_warn_when_no_kernel_mixes(monkeypatch):
    monkeypatch.setattr(tuning, "_pilot", lambda chain, budget: tuning.Tuned(chain, 1, False))
    with pytest.warns(pp.MixingWarning, match="sweeps apart are still much alike"):
        pp.PolyaPosterior(pp.Sample(ROWS[:10]), X, 8, 1).estimate(Y)


def in_many_strata():
    return pp.Sample(ROWS.assign(h=ROWS.index // 3, N=30), strata="h", population="N")


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_a_fact_that_many_strata_cannot_meet_is_named():
    with pytest.raises(pp.InfeasibleError, match=r"mean\(x\) = 0.9"):
        pp.PolyaPosterior(in_many_strata(), pp.mean("x").equals(0.9), 8, 1).estimate(Y)


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_independent_proposals_warn_when_few_are_effective(monkeypatch):
    monkeypatch.setattr(projected, "_FEW_EFFECTIVE", 1.1)
    with pytest.warns(pp.MixingWarning, match="draws for an effective one"):
        pp.PolyaPosterior(in_many_strata(), X, 40, 1).estimate(Y)
