"""A stack gives the results of the matrix that it stands for, however it is split."""

import numpy as np
import pytest
from scipy import sparse

import polyapost_py as pp
from polyapost_py.support import matrices, stack
from polyapost_py.support.stack import Stack


@pytest.mark.parametrize("threshold", [0, 25, 2**18])
def test_a_stack_is_its_matrix(monkeypatch, threshold):
    monkeypatch.setattr(stack, "_WORTH_SHARING", threshold)
    rng = np.random.default_rng(0)
    parts = [rng.normal(size=(k, 9)) * (rng.random((k, 9)) < 0.6) for k in (3, 1, 4, 2)]
    first, second, vector = rng.normal(size=(3, 9))
    inner = Stack(sparse.csc_array(parts[0]), parts[1], sparse.csr_array(parts[2]))
    found = Stack(inner.times_columns(first), parts[3]).times_columns(second)
    whole = np.vstack([*(part * first for part in parts[:3]), parts[3]]) * second
    coefficients = rng.normal(size=(2, 10))
    assert found.height == 10
    np.testing.assert_allclose(found @ vector, whole @ vector)
    np.testing.assert_allclose(found.combined(coefficients), coefficients @ whole)
    np.testing.assert_allclose(matrices.dense(found.each(lambda part: part[:, :4])), whole[:, :4])
    np.testing.assert_allclose(inner @ vector, np.vstack(parts[:3]) @ vector)


def test_large_parts_are_shared_and_not_copied(monkeypatch):
    monkeypatch.setattr(stack, "_WORTH_SHARING", 5)
    parts = [sparse.csc_array(np.ones((2, 4))), sparse.csc_array(np.ones((3, 4)))]
    assert all(held is part for (_, held), part in zip(Stack(*parts), parts, strict=True))


def _guarded_table():
    schools = pp.datasets.schools("cluster").assign(
        poor=lambda d: d["meals"] > 50, answered=lambda d: d.index % 6 > 0
    )
    sample = pp.Sample(schools, clusters="dnum", weights="pw").reweight(
        pp.nonresponse("answered", by="stype")
    )
    known = [
        pp.margins("stype", {"E": 0.72, "H": 0.12, "M": 0.16}),
        pp.margins("poor", {True: 0.48, False: 0.52}),
        pp.margins("awards", {"Yes": 0.7, "No": 0.3}),
        pp.mean("api99").between(600, 630),
        pp.within("api00", 200, 1000),
    ]
    posterior = pp.PolyaPosterior(sample, known, 200, rng=0, interval="guarded")
    table = posterior.summary(pp.mean("api00"), by="poor")
    return table[["value", "se", "lower", "upper"]].to_numpy(float)


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_an_analysis_does_not_depend_on_how_its_facts_are_held(monkeypatch):
    whole = _guarded_table()
    monkeypatch.setattr(stack, "_WORTH_SHARING", 0)
    monkeypatch.setattr(matrices, "_SMALL", 0)
    np.testing.assert_allclose(_guarded_table(), whole, rtol=1e-7)
