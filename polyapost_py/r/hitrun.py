"""``hitrun``."""

from __future__ import annotations

import copy
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..polytope.conflict import solve
from ..polytope.constraints import Block, gather, read_block
from ..polytope.standard_form import Polytope
from ..rstream.mersenne import State, lock_of
from ..rstream.stream import Seed, as_random_seed, from_random_seed
from ..sampler.chain import Chain
from ..sampler.lane_math import streams
from ..sampler.sampler import Sampler
from ..support import checks
from ..support.checks import Bools, Floats
from ..support.memory import require_memory
from ..support.progress import Progress
from .constrained import METHODS
from .hit_and_run import TRACED, Walker
from .hitrun_result import Ending, HitrunResult, Problem
from .seed import resolve, resolve_generator

_HELD = 2**20
"""The most numbers held at once on the way to the batch means."""

_CORNER = 1e-3
"""A start with a unit below this share of the centre's smallest is too deep in a corner."""


class _Default:
    """A default that a resumed run can tell from the same value passed on purpose."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __repr__(self) -> str:
        return repr(self.value)


_ONE: Any = _Default(1)
_NONE: Any = _Default(None)
_FALSE: Any = _Default(False)
_R: Any = _Default("r")


def _dense(block: Block | None, n: int) -> tuple[Floats, Floats]:
    if block is None:
        return np.empty((0, n)), np.empty(0)
    rows = block.rows
    return rows.copy() if isinstance(rows, np.ndarray) else rows.toarray(), block.upper


def _implied_equalities(a1: Floats, b1: Floats, centre: Floats) -> Bools:
    """The rows that can only hold with equality."""
    size = np.ptp(a1, axis=1) + 1e-3 * np.abs(a1).max(axis=1)
    return b1 - a1 @ centre <= 2e-12 * size


def _widest_point(polytope: Polytope, a1: Floats, b1: Floats) -> Floats | None:
    """Maximise the slack t, where each free unit is t plus a spare mass. None if that fails."""
    from scipy.optimize import linprog

    free, m = polytope.free, polytope.equalities
    equal, below = polytope.A[:m, : free.size], a1[:, free]
    constraints = {
        "A_eq": np.column_stack((equal, equal.sum(axis=1))),
        "b_eq": polytope.b[:m],
        "A_ub": np.column_stack((below, below.sum(axis=1) + 1)),
        "b_ub": b1 - a1 @ polytope.fixed,
    }
    spare, most = [(0.0, 1.0)] * free.size, np.delete(polytope.fixed, free).min(initial=1)
    widest = linprog(np.append(np.zeros(free.size), -1), **constraints, bounds=[*spare, (0, most)])
    if not widest.success:
        return None
    slack, earliness = widest.x[-1], np.linspace(1, 0, free.size + 1) ** 2
    latest = linprog(earliness, **constraints, bounds=[*spare, (slack, slack)])
    return polytope.point(slack + (latest if latest.success else widest).x[:-1])


def _find_start(problem: Problem) -> Floats:
    """R's start; or the centre, if that is in a corner or the set is too thin for the solver.

    As inferred from the starts that R returns, it is a point whose smallest slack, over p >= 0 and
    the rows of ``a1`` as they were written, is as large as can be. Where there are several, R's
    choice depends on how its solver pivots. It tends to put the spare mass on the last units, and
    so do we.
    """
    polytope, a1, b1 = problem.polytope, problem.a1, problem.b1
    centre = polytope.point(polytope.centre)
    loose = ~_implied_equalities(a1, b1, centre)
    p = _widest_point(polytope, a1[loose], b1[loose])
    if p is None or p.min() < _CORNER * centre.min():
        return centre
    z = polytope.variables(p)
    inside = ((polytope.low < z) & (z < polytope.high)).all()
    return p if inside and np.abs(polytope.A @ z - polytope.b).max() < 1e-13 else centre


def _problem(alpha: Any, a1: Any, b1: Any, a2: Any, b2: Any, stop_if_implied: bool) -> Problem:
    shapes = checks.positive(alpha, "alpha")
    n = shapes.size
    below, equal = read_block(n, "<=", a1=a1, b1=b1), read_block(n, "==", a2=a2, b2=b2)
    polytope = solve(gather(n, (below, equal)))
    problem = Problem(shapes, *_dense(below, n), *_dense(equal, n), polytope)
    p = polytope.point(polytope.centre)
    advice = "relax the constraints, or use constrained_dirichlet, which allows this"
    if (p == 0).any():
        raise InputError(f"The constraints force p[{np.argmax(p == 0)}] to be 0; {advice}.")
    if polytope.dimension == 0:
        raise InputError(f"The constraints leave a single point; {advice}.")
    if stop_if_implied:
        tight = np.flatnonzero(_implied_equalities(problem.a1, problem.b1, p))
        if tight.size:
            raise InputError(
                f"There are implied equalities: {', '.join(f'a1[{i}]' for i in tight[:12])} can "
                "only hold with equality. Move them to a2, or allow implied equalities."
            )
    return problem


def _ending_of(result: HitrunResult) -> Ending:
    """Where a run stopped. A result from R itself tells that through its public fields."""
    if isinstance(result._ending, Ending):
        return result._ending
    n = result.alpha.size  # The last rows are those of the simplex.
    rows = result.a1[:-n], result.b1[:-n], result.a2[:-1], result.b2[:-1]
    problem = _problem(result.alpha, *rows, stop_if_implied=False)
    return Ending(problem, result.origin + result.basis @ result.final, False, None)


def _walk(
    problem: Problem, start: Floats, state: State, settings: dict[str, Any], batch: Floats
) -> tuple[Floats, dict[str, Floats]]:
    """Run R's walk. Returns the last p, and the fields that ``debug`` asks for."""
    blen, nspac, outmat = settings["blen"], settings["nspac"], settings["outmat"]
    frame = problem.frame
    n, d, steps = start.size, frame.basis.shape[1], len(batch) * blen * nspac
    traced = steps if settings["debug"] else 0
    require_memory(8 * traced * (2 * n + 4 * d), f"debug on {steps:,} steps", "run fewer")
    trace = np.empty((traced, len(TRACED) + d + n))
    walker = Walker(frame, problem.alpha, start, state)
    at_once = max(1, _HELD // (batch.shape[1] * n // 16 + n))
    with Progress(steps, "steps") as progress:
        for first in range(0, len(batch), at_once):
            part = batch[first : first + at_once]
            means = walker.run(len(part), blen, nspac, trace[first * blen * nspac :], progress)
            # Not a matrix product, whose rounding would depend on how the run is split.
            part[:] = means if outmat is None else np.einsum("bj,ij->bi", means, outmat)
    if not traced:
        return walker.p.copy(), {}
    fields = {name: trace[:, k].copy() for k, name in enumerate(TRACED)}
    fields["z"], fields["current"] = trace[:, -n - d : -n], frame.reduced(trace[:, -n:])
    length = fields["u1"] * fields["s1"] + (1 - fields["u1"]) * fields["s2"]
    proposal = fields["current"] + length[:, None] * fields["z"]
    after = np.vstack((fields["current"][1:], frame.reduced(walker.p)))
    moved = (after != fields["current"]).any(axis=1, keepdims=True)
    fields["proposal"] = np.where(moved, after, proposal)  # Bit for bit, as R's tests expect.
    return walker.p.copy(), fields


def _sweep(sampler: Sampler, chain: Chain, settings: dict[str, Any], batch: Floats) -> None:
    """Run the fast sampler, a sweep to a step, into a ``batch`` of zeros."""
    blen, nspac, width = settings["blen"], settings["nspac"], batch.shape[1]
    readout, most = sampler.readout(settings["outmat"]), max(1, _HELD // width)
    at_once = max(1, _HELD // (blen * width))
    with Progress(len(batch) * blen * nspac, "sweeps") as progress:
        for first in range(0, len(batch), at_once):
            part = batch[first : first + at_once]
            for done in range(0, blen, most):  # More than one turn only for a single, long batch.
                kept = np.empty((len(part) * min(most, blen - done), width))
                chain.run(len(kept), nspac, readout, kept, progress.advance)
                part += kept.reshape(len(part), -1, width).cumsum(axis=1)[:, -1]
    batch /= blen


def _fast_chain(problem: Problem, earlier: Ending | None, rng: Seed) -> tuple[Sampler, Chain]:
    if earlier is not None and earlier.fast is not None:
        sampler, chain = copy.deepcopy(earlier.fast)  # The earlier result can be resumed again.
        if rng is not None:
            chain.streams = streams(resolve_generator(rng))
        return sampler, chain
    source = resolve_generator(rng)
    sampler = Sampler(problem.polytope, problem.alpha, source)
    sampler.warn_if_stuck()
    return sampler, sampler.chain(source, None if earlier is None else earlier.p)


def _resumed_state(
    previous: HitrunResult | None, earlier: Ending | None, rng: Seed
) -> tuple[State, bool]:
    """The state to draw from, and whether it is the global stream's."""
    if previous is None or previous.final_seed is None or rng is not None:
        return resolve(rng), rng is None
    state = from_random_seed(previous.final_seed)
    if earlier is None or not earlier.on_global_stream:
        return state, False
    resolve(None)[:] = state  # As R does.
    return resolve(None), True


def _settings(given: dict[str, Any], previous: HitrunResult | None, n: int) -> dict[str, Any]:
    chosen = dict(given)
    for name, value in given.items():
        if isinstance(value, _Default):
            chosen[name] = value.value if previous is None else getattr(previous, name)
    for name in ("nbatch", "blen", "nspac"):
        chosen[name] = checks.count(chosen[name], name)
    checks.count(chosen["nbatch"] * chosen["blen"] * chosen["nspac"], "nbatch * blen * nspac")
    chosen["outmat"] = checks.outmat(chosen["outmat"], n)
    chosen["debug"] = checks.flag(chosen["debug"], "debug")
    if checks.choice(chosen["method"], "method", METHODS) == "fast" and chosen["debug"]:
        raise InputError('debug describes the steps of R\'s walk; use it with method="r".')
    return chosen


def hitrun(
    alpha: ArrayLike | HitrunResult,
    a1: Any = None,
    b1: Any = None,
    a2: Any = None,
    b2: Any = None,
    nbatch: int = _ONE,
    blen: int = _ONE,
    nspac: int = _ONE,
    outmat: ArrayLike | None = _NONE,
    debug: bool = _FALSE,
    stop_if_implied_equalities: bool = False,
    *,
    method: str = _R,
    rng: Seed = None,
) -> HitrunResult:
    """Sample a Dirichlet distribution restricted to ``a1 p <= b1`` and ``a2 p = b2``.

    Note that here ``a1`` holds the inequalities. The distribution and the basis are R's. So is the
    start, where only one point has the largest slack in every inequality; the walk then follows
    R's from the same seed, until rounding parts them.

    Parameters
    ----------
    alpha : array_like or HitrunResult
        A positive number for each unit; or an earlier result, ours or the bridge's, to resume
        from its state and stream. Settings that are not given then carry over.
    a1, b1, a2, b2 : array_like, optional
        The constraints. Entries may be numbers, fractions, or strings such as "3/10".
    nbatch, blen, nspac : int
        Every ``nspac``-th state is kept, and averaged in ``nbatch`` batches of ``blen``.
    outmat : array_like, optional
        Average ``outmat @ p`` instead of p.
    debug : bool
        Record every step of R's walk.
    stop_if_implied_equalities : bool
        Raise an error if an inequality can only hold with equality, instead of treating it so.
    method : {"r", "fast"}
        R's walk, or the sampler of `constrained_dirichlet`, a sweep to a step.
    rng : RStream, int or numpy.random.Generator, optional
        The source of randomness. The default is the stream that `set_seed` sets, or for a
        resumed run the earlier one's.

    Returns
    -------
    HitrunResult

    Raises
    ------
    InputError
        If the set is empty or a single point, or forces a component to 0.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> out = pp.hitrun([2, 2, 2, 2], a2=[1, 1, 0, 0], b2="3/10", nbatch=20, blen=2000, rng=0)
    >>> out.batch.mean(axis=0).round(2)
    array([0.15, 0.15, 0.35, 0.35])
    >>> pp.hitrun(out, nbatch=5).batch.shape
    (5, 4)
    """
    began = time.perf_counter()
    stop_if_implied = checks.flag(stop_if_implied_equalities, "stop_if_implied_equalities")
    if isinstance(alpha, HitrunResult):
        if stop_if_implied or any(part is not None for part in (a1, b1, a2, b2)):
            raise InputError(
                "A resumed run keeps its constraints; pass only nbatch, blen, nspac, outmat, "
                "debug, method or rng, by name."
            )
        previous, earlier = alpha, _ending_of(alpha)
        problem = earlier.problem
    else:
        previous, earlier, problem = None, None, _problem(alpha, a1, b1, a2, b2, stop_if_implied)
    given = {"nbatch": nbatch, "blen": blen, "nspac": nspac, "outmat": outmat}
    given |= {"debug": debug, "method": method}
    settings = _settings(given, previous, problem.alpha.size)
    width = problem.alpha.size if settings["outmat"] is None else len(settings["outmat"])
    nbatch = settings["nbatch"]
    require_memory(8 * nbatch * width, f"nbatch = {nbatch:,}", "use fewer, longer batches")
    batch = np.zeros((nbatch, width))
    solved = time.perf_counter()

    seeds: list[Any] = [None, None]
    traced: dict[str, Floats] = {}
    if settings["method"] == "fast":
        sampler, chain = _fast_chain(problem, earlier, rng)
        ready, start = time.perf_counter(), sampler.position(chain)
        _sweep(sampler, chain, settings, batch)
        ending = Ending(problem, sampler.position(chain), False, (sampler, chain))
    else:
        _ = problem.frame  # Now, so that it is timed as the basis.
        start = _find_start(problem) if earlier is None else earlier.p
        state, on_global = _resumed_state(previous, earlier, rng)
        with lock_of(state):
            ready, seeds[0] = time.perf_counter(), as_random_seed(state)
            p, traced = _walk(problem, start, state, settings, batch)
            ending, seeds[1] = Ending(problem, p, on_global, None), as_random_seed(state)
    done = time.perf_counter()
    split = {"linearity": solved - began, "basis": ready - solved, "mcmc": done - ready}
    fields = {"_start": start, "_ending": ending, **settings, **traced}
    return HitrunResult(
        batch, seeds[0], seeds[1], done - began, split, problem.alpha.copy(), **fields
    )
