"""``feasible``, ``constrppmn`` and ``constrppprob``."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InfeasibleError, InputError, InputTypeError, MixingWarning
from ..polytope.centre import EmptySetError
from ..polytope.conflict import solve
from ..polytope.constraints import Block, Constraints, gather, read_block
from ..polytope.standard_form import Polytope, reduce
from ..rstream.mersenne import lock_of
from ..rstream.stream import Seed
from ..sampler import diagnostics
from ..sampler.sampler import Sampler
from ..support import checks
from ..support.checks import Floats
from ..support.memory import require_memory
from ..support.notices import warn
from ..support.progress import Progress
from .hit_and_run import walk
from .seed import resolve, resolve_generator

METHODS = ("r", "fast")

_ENOUGH_DRAWS = 400
_START_TOLERANCE = 1e-6
"""Wide enough for a start typed from R's printout of seven digits."""


class ConstrppmnResult(NamedTuple):
    """The result of `constrppmn`. R's ``out[[2]]`` is ``out[1]``."""

    chain: Floats
    """The population mean at each step kept."""
    estimate: float
    """The mean of the chain."""
    quantiles: Floats
    """The 2.5% and 97.5% quantiles of the chain."""

    def __repr__(self) -> str:
        lower, upper = self.quantiles
        return (
            f"ConstrppmnResult(chain of {len(self.chain):,} steps, estimate={self.estimate:.7g}, "
            f"quantiles=[{lower:.7g}, {upper:.7g}])"
        )


def _blocks(n: int, A1: Any, A2: Any, A3: Any, b1: Any, b2: Any, b3: Any) -> list[Block | None]:
    return [
        read_block(n, "==", A1=A1, b1=b1),
        read_block(n, "<=", A2=A2, b2=b2),
        read_block(n, ">=", A3=A3, b3=b3),
    ]


def feasible(
    A1: ArrayLike | None,
    A2: ArrayLike | None = None,
    A3: ArrayLike | None = None,
    b1: Any = ...,
    b2: ArrayLike | None = None,
    b3: ArrayLike | None = None,
    eps: Any = ...,
) -> Floats:
    """Find a probability vector with ``A1 p = b1``, ``A2 p <= b2``, ``A3 p >= b3``, ``p >= eps``.

    R returns a corner of that set. This returns its centre, a far better start for a chain.

    Parameters
    ----------
    A1, A2, A3 : array_like or None
        Matrices, or single rows, with a column for each unit.
    b1, b2, b3 : array_like or None
        Their right-hand sides. ``b1`` is required.
    eps : float
        The least value of any component, in [0, 1). Required.

    Returns
    -------
    numpy.ndarray
        A solution. If there is none, as in R, every entry is the negative number ``eps - 1``.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> pp.feasible([1, 2, 3], b1=2, eps=0.01).round(4)
    array([0.3333, 0.3333, 0.3333])
    >>> pp.feasible([1, 2, 3], b1=4, eps=0.01)
    array([-0.99, -0.99, -0.99])
    """
    if b1 is ... or eps is ...:
        raise InputTypeError(f"feasible needs {'b1' if b1 is ... else 'eps'}; pass it by name.")
    least = checks.scalar(eps, "eps")
    if not 0 <= least < 1:
        raise InputError(f"eps is {least:g}; it must be at least 0 and below 1.")
    given = {name: a for name, a in (("A1", A1), ("A2", A2), ("A3", A3)) if a is not None}
    if not given:
        raise InputError("A1, A2 and A3 are all None; give one, to set the number of units.")
    name, first = next(iter(given.items()))
    n = np.shape(first)[-1] if hasattr(first, "tocsr") else checks.matrix(first, name).shape[1]
    if n == 0:
        raise InputError(f"{name} has no columns; give one for each unit.")
    bounds = np.full(n, least), np.full(n, np.inf)
    try:
        polytope = reduce(gather(n, _blocks(n, A1, A2, A3, b1, b2, b3), bounds))
    except EmptySetError:
        return np.full(n, least - 1)
    return polytope.point(polytope.centre)


def _start(constraints: Constraints, p: Floats) -> tuple[Polytope, Floats]:
    """The polytope, and ``initsol`` checked against it and rid of the error of its rounding."""
    polytope = solve(constraints)
    if (p < 0).all():
        raise InfeasibleError(
            "initsol is all negative, which is how feasible says that there is no solution at "
            "its eps; call it with a smaller eps."
        )
    advice = "feasible finds a start that meets every constraint"
    if p.min() < -1e-12:
        raise InputError(f"initsol[{p.argmin()}] is {p.min():g}, below 0; {advice}.")
    if abs(p.sum() - 1) > _START_TOLERANCE:
        raise InputError(f"initsol sums to {p.sum():.8g}, not 1; {advice}.")
    misses = constraints.misses(p / p.sum())
    broken = [name for name, miss in zip(constraints.names, misses) if miss > _START_TOLERANCE]
    if broken:
        raise InputError(f"initsol does not meet the row {', '.join(broken[:5])}; {advice}.")
    if max(misses.max(initial=0), abs(p.sum() - 1)) > 1e-10:
        e, units, centre = polytope.equalities, polytope.free.size, polytope.centre
        rows, z = polytope.A[:e, :units], p[polytope.free]
        z += np.linalg.lstsq(rows, polytope.b[:e] - rows @ z, rcond=None)[0]
        away = polytope.variables(polytope.point(z)) - centre
        room = np.where(away < 0, centre - polytope.low, polytope.high - centre)
        p = polytope.point(centre + away / (np.abs(away) / room).max(initial=1))
    return polytope, np.maximum(p, 0)


def _run(
    constraints: Constraints,
    initsol: Floats,
    schedule: tuple[int, int, int],
    y: Floats | None,
    method: str,
    rng: Seed,
) -> tuple[Floats, bool]:
    """``count`` rows, ``every`` steps apart from step ``first``; and if the walk could move."""
    first, every, count = schedule
    checks.choice(method, "method", METHODS)
    polytope, start = _start(constraints, initsol)
    out = np.empty((count, start.size if y is None else 1))
    total = first + every * (count - 1)
    if method == "r":
        values = np.empty(0) if y is None else y
        with lock_of(state := resolve(rng)):
            stuck = walk(state, polytope, start, first, every, out, values)
        if polytope.dimension and stuck > total / 2:
            warn(
                f"The walk had no room to move in {stuck:,} of {total:,} steps, because initsol "
                'is in a corner. Start from feasible(...), or pass method="fast".',
                MixingWarning,
            )
            return out, False
    elif polytope.dimension == 0:
        out[:] = start if y is None else y @ start
    else:
        source = resolve_generator(rng)
        sampler = Sampler(polytope, np.ones(start.size), source)
        sampler.warn_if_stuck()
        chain = sampler.chain(source, start)
        readout = sampler.readout(None if y is None else y[None])
        with Progress(total, "sweeps") as progress:
            if first > every:
                chain.run(1, first - every, tick=progress.advance)
            chain.run(count, every, readout, out, progress.advance)
    return out, polytope.dimension > 0


def _check_length(chain: Floats, y: Floats, method: str) -> None:
    if chain.size > 1 and np.ptp(chain) <= 1e-9 * np.abs(y).max():
        return  # The constraints fix this mean.
    thinned = chain[:: -(-chain.size // 2**14)]
    effective = float(diagnostics.ess_of_mean(thinned[None]))
    if not effective >= _ENOUGH_DRAWS:
        remedy = 'Raise reps, or pass method="fast"' if method == "r" else "Raise reps"
        warn(
            f"The chain holds about {np.fmax(effective, 1):.0f} effective draws, and its interval "
            f"needs {_ENOUGH_DRAWS}. {remedy}.",
            MixingWarning,
        )


def constrppmn(
    A1: ArrayLike | None,
    A2: ArrayLike | None,
    A3: ArrayLike | None,
    b1: ArrayLike | None,
    b2: ArrayLike | None,
    b3: ArrayLike | None,
    initsol: ArrayLike,
    reps: int,
    ysamp: ArrayLike,
    burnin: int,
    *,
    method: str = "r",
    rng: Seed = None,
) -> ConstrppmnResult:
    """Estimate a population mean under the constrained Polya posterior.

    The weights p are uniform on the probability vectors with ``A1 p = b1``, ``A2 p <= b2`` and
    ``A3 p >= b3``, and the chain records ``p @ ysamp`` after each step.

    Parameters
    ----------
    A1, A2, A3, b1, b2, b3 : array_like or None
        As in `feasible`.
    initsol : array_like
        A start that meets the constraints, as `feasible` returns.
    reps : int
        The number of steps.
    ysamp : array_like
        The sampled values.
    burnin : int
        The first step kept, counting from 1. 0 acts as 1.
    method : {"r", "fast"}
        R's walk, which gives R's first 100 steps from the same seed; or the sampler of
        `constrained_dirichlet`, a sweep to a step, which has the same distribution.
    rng : RStream, int or numpy.random.Generator, optional
        The source of randomness. The default is the stream that `set_seed` sets.

    Returns
    -------
    ConstrppmnResult
        The named tuple ``(chain, estimate, quantiles)``.

    Warns
    -----
    MixingWarning
        If the chain holds fewer than 400 effective draws.

    See Also
    --------
    feasible : A start.
    constrppprob : The shares themselves.
    constrained_dirichlet : The fast sampler, and the reference for this posterior.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> x, y = [1, 2, 3, 4], [1, 4, 9, 16]
    >>> start = pp.feasible(x, b1=2.5, eps=0)
    >>> out = pp.constrppmn(x, None, None, 2.5, None, None, start, 50_000, y, 100, rng=0)
    >>> round(out.estimate, 1)
    7.3
    """
    start = checks.vector(initsol, "initsol")
    constraints = gather(start.size, _blocks(start.size, A1, A2, A3, b1, b2, b3))
    y = checks.vector(ysamp, "ysamp", start.size)
    reps = checks.count(reps, "reps", truncate=True)
    first = max(checks.count(burnin, "burnin", 0, truncate=True), 1)
    if first > reps:
        raise InputError(f"burnin is {first:,}, but reps is {reps:,}; no step would be kept.")
    count = reps - first + 1
    require_memory(16 * count, f"reps = {reps:,}", 'method="fast" needs far fewer')
    out, moves = _run(constraints, start, (first, 1, count), y, method, rng)
    chain = out[:, 0]
    if moves:
        _check_length(chain, y, method)
    return ConstrppmnResult(chain, float(chain.mean()), np.quantile(chain, [0.025, 0.975]))


def constrppprob(
    A1: ArrayLike | None,
    A2: ArrayLike | None,
    A3: ArrayLike | None,
    b1: ArrayLike | None,
    b2: ArrayLike | None,
    b3: ArrayLike | None,
    initsol: ArrayLike,
    step: int,
    k: int,
    *,
    method: str = "r",
    rng: Seed = None,
) -> Floats:
    """Draw probability vectors from the constrained Polya posterior.

    Parameters
    ----------
    A1, A2, A3, b1, b2, b3, initsol, method, rng
        As in `constrppmn`.
    step : int
        The number of steps between the vectors kept.
    k : int
        The number of vectors.

    Returns
    -------
    numpy.ndarray
        A row for each vector.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> p = pp.constrppprob([1, 2, 3], None, None, 2, None, None, [0.25, 0.5, 0.25], 10, 2)
    >>> (p @ [1, 2, 3]).round(9)
    array([2., 2.])
    """
    start = checks.vector(initsol, "initsol")
    constraints = gather(start.size, _blocks(start.size, A1, A2, A3, b1, b2, b3))
    step, k = checks.count(step, "step", truncate=True), checks.count(k, "k", 0, truncate=True)
    checks.count(step * k, "step * k", 0)
    require_memory(8 * k * start.size, f"k = {k:,}", "keep fewer vectors")
    return _run(constraints, start, (step, step, k), None, method, rng)[0]
