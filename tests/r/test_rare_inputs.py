"""Uncommon arguments to R's functions, its stream and the constraints that they share."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

import polyapost_py as pp
from polyapost_py.polytope import conflict

from ..refusals import refusals

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.MixingWarning")

HALF = {"alpha": [1, 1, 1], "a1": [[1, 0, 0]], "b1": [0.5]}


def test_a_fast_run_resumes_on_the_seed_that_it_is_given():
    first = pp.hitrun(**HALF, nbatch=5, method="fast", rng=1)
    one, again, other = (pp.hitrun(first, rng=seed).batch for seed in (2, 2, 3))
    assert_array_equal(one, again)
    assert not np.allclose(one, other)


def test_if_the_solver_fails_a_walk_starts_inside_all_the_same(monkeypatch):
    monkeypatch.setattr(
        optimize, "linprog", lambda *_, **__: optimize.OptimizeResult(success=False)
    )
    draws = pp.hitrun(**HALF, nbatch=50, rng=pp.RStream(1)).batch
    assert_allclose(draws.sum(axis=1), 1)
    assert draws.min() > 0 and draws[:, 0].max() < 0.5


def test_hitruns_signature_shows_its_defaults():
    assert repr(inspect.signature(pp.hitrun).parameters["blen"].default) == "1"


def test_a_long_conflict_is_cut_short():
    with pytest.raises(pp.InfeasibleError, match="and 3 more together"):
        pp.hitrun(np.ones(15), np.eye(15), np.full(15, 0.01))


def test_when_time_runs_out_the_rows_that_conflict_are_among_those_named(monkeypatch):
    monkeypatch.setattr(conflict, "_SECONDS", -1)
    with pytest.raises(pp.InfeasibleError, match=r"a1\[0\], a1\[1\], a1\[2\] together"):
        pp.hitrun(np.ones(3), [[1, 0, 0], [-1, 0, 0], [0, 1, 0]], [0.2, -0.3, 0.9])


def dirichlet(**constraints):
    return pp.constrained_dirichlet([1, 1, 1], **constraints)


def stream_at(place):
    stream = pp.RStream(1)
    stream.state = [10403, place, *stream.state[2:]]


Bad = pp.InputError

test_an_argument_is_refused = refusals(
    (lambda: pp.feasible(None, b1=None, eps=0), Bad, "are all None"),
    (lambda: pp.feasible([[]], b1=[1], eps=0), Bad, "A1 has no columns"),
    (
        lambda: pp.constrppprob([[1, 1, 1]], None, None, [1], None, None, [0.6, -0.1, 0.5], 1, 1),
        Bad,
        "initsol[1] is -0.1",
    ),
    (lambda: pp.hitrun(**HALF, nbatch=2)["batches"], KeyError, "'batches' is not a field"),
    (lambda: pp.polyap([1j, complex("nan")], 3), Bad, "ysamp[1] is missing"),
    (lambda: dirichlet(A_ub=sparse.eye(2), b_ub=[1, 1]), Bad, "A_ub has 2 columns; give 3"),
    (
        lambda: dirichlet(A_ub=sparse.csr_array([[1, 0, np.nan]]), b_ub=[1]),
        Bad,
        "A_ub[0, 2] is missing",
    ),
    (lambda: dirichlet(bounds=[(0, 1)] * 2), Bad, "bounds has shape (2, 2)"),
    (lambda: dirichlet(bounds=("low", 1)), pp.InputTypeError, "bounds must hold numbers"),
    (lambda: dirichlet(rng=-1), Bad, "rng is -1"),
    (lambda: pp.RStream(1).rbinom(1, 2.5, 0.5), Bad, "size holds 2.5"),
    (lambda: pp.RStream(1).rbinom(1, 2, 1.5), Bad, "prob holds 1.5"),
    (lambda: pp.RStream(1).rmultinom(1, 2**31, [1, 1]), Bad, "must be below 2**31 - 1"),
    (lambda: pp.RStream(1, sample_kind="Rounding").sample(2**32, 1), Bad, "fewer than 2**31"),
    (lambda: stream_at(700), Bad, "not a state of the Mersenne Twister"),
)
