"""R's own polyapost, behind the arguments and result types of `polyapost_py`.

The rows that R needs and we do not, for the sum to 1 and for p >= 0, are added where they are
missing. Otherwise values go to R as they are, so R's faults come back too: an R error is an
`RError`.
"""

from __future__ import annotations

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..polytope.constraints import read_block
from ..r.constrained import ConstrppmnResult
from ..r.hitrun_result import Ending, HitrunResult
from ..rstream.stream import RStream, Seed, as_random_seed, from_random_seed, stream_state
from ..support.checks import Floats
from .session import evaluate, from_r, function

__all__ = [
    "constrppmn",
    "constrppprob",
    "feasible",
    "hitrun",
    "polyap",
    "random_seed",
    "set_seed",
    "wtpolyap",
]


def random_seed() -> NDArray[np.int32]:
    """R's ``.Random.seed``, in the form of `RStream.state`."""
    code = 'if (!exists(".Random.seed", globalenv())) set.seed(NULL); globalenv()$.Random.seed'
    stream = RStream()
    stream.state = evaluate(code)
    return stream.state


def _move_stream(words: ArrayLike) -> None:
    code = 'assign(".Random.seed", suppressWarnings(as.integer(words)), globalenv()); NULL'
    evaluate(code, words=words)


class LiveStream:
    """R's global stream. It has the methods of `RStream`, and R itself makes every draw."""

    @property
    def state(self) -> NDArray[np.int32]:
        return random_seed()

    @state.setter
    def state(self, words: ArrayLike) -> None:
        _move_stream(words)

    def sample(
        self,
        x: ArrayLike,
        size: int | None = None,
        replace: bool = False,
        prob: ArrayLike | None = None,
    ) -> NDArray[Any]:
        """R's ``sample``. R picks the positions, so that the members keep their type."""
        members = np.asarray(x)
        n = members.size if members.ndim else x
        picks = from_r(function("sample.int")(n, n if size is None else size, replace, prob))
        return members.ravel()[picks - 1] if members.ndim else picks.astype(np.int64)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """The generators of `RStream` have R's names, and so have their arguments."""
        if not name.startswith("r") or not hasattr(RStream, name):
            raise AttributeError(f"R's stream has no method {name!r} here; use evaluate.")
        signature = inspect.signature(getattr(RStream, name))

        def generate(*args: Any, **kwargs: Any) -> Any:
            _, *given = signature.bind(self, *args, **kwargs).arguments.items()
            arguments = {key: value for key, value in given if value is not None}
            return from_r(function(f"stats::{name}")(**arguments))

        return generate

    def __repr__(self) -> str:
        return "LiveStream(the global stream of R)"


def set_seed(seed: int | None, *, sample_kind: str = "Rejection") -> LiveStream:
    """Call ``set.seed`` in R. Returns R's own stream, which has the methods of `RStream`."""
    evaluate("suppressWarnings(set.seed(seed, sample.kind = kind))", seed=seed, kind=sample_kind)
    return LiveStream()


@contextlib.contextmanager
def _stream(rng: Seed, method: str = "r") -> Iterator[None]:
    """Lend R the stream that ``rng`` stands for, if there is one."""
    if method != "r":
        raise ValueError(f'method is {method!r}, but R has only method="r".')
    if rng is None or isinstance(rng, LiveStream):
        yield
        return
    state, own = stream_state(rng), random_seed()
    _move_stream(as_random_seed(state))
    try:
        yield
        state[:] = from_random_seed(random_seed())
    finally:
        _move_stream(own)


def _call(name: str, *args: Any, **kwargs: Any) -> Any:
    return function(f"polyapost::{name}", "polyapost")(*args, **kwargs)


def _rows(matrix: Any) -> Any:
    return None if matrix is None else np.atleast_2d(np.asarray(matrix))


def _for_r(A1: Any, A2: Any, A3: Any, b1: Any, b2: Any, b3: Any, signs: bool = True) -> list[Any]:
    """The constraints as R needs them: with the sum, with p >= 0, and with no negative side."""
    pairs = {"==": {"A1": A1, "b1": b1}, "<=": {"A2": A2, "b2": b2}, ">=": {"A3": A3, "b3": b3}}
    given = [np.shape(np.atleast_2d(a))[1] for a in (A1, A2, A3) if a is not None and np.size(a)]
    if not given:
        raise InputError("The bridge needs at least one row of A1, A2 or A3.")
    n, tables = given[0], []
    for sense, pair in pairs.items():
        block = read_block(n, sense, **pair)
        side: Any = [] if block is None else block.lower if sense == ">=" else block.upper
        tables.append(np.column_stack((np.empty((0, n)) if block is None else block.rows, side)))
    equal, below, above = tables
    if np.linalg.matrix_rank(np.vstack((equal, np.ones(n + 1)))) > (
        len(equal) and np.linalg.matrix_rank(equal)
    ):
        equal = np.vstack((equal, np.ones(n + 1)))
    equal = np.where(equal[:, -1:] < 0, -equal, equal)
    below, above = (
        np.vstack((a[a[:, -1] >= 0], -b[b[:, -1] < 0])) for a, b in ((below, above), (above, below))
    )
    if signs:
        lone = below[(np.count_nonzero(below[:, :-1], axis=1) == 1) & (below[:, -1] == 0)]
        below = np.vstack((below, 0 - np.eye(n, n + 1)[~(lone[:, :-1] < 0).any(axis=0)]))
    parts = [(t[:, :-1], t[:, -1]) if len(t) else (None, None) for t in (equal, below, above)]
    return [part[k] for k in (0, 1) for part in parts]


def _urn(name: str, ysamp: Any, *rest: Any, rng: Seed) -> NDArray[Any]:
    y = np.ravel(ysamp)
    with _stream(rng):
        if y.dtype.kind in "fiub":
            return from_r(_call(name, y.astype(float), *rest)).astype(y.dtype)
        return y[from_r(_call(name, np.arange(y.size), *rest)).astype(int)]  # R takes no text.


def polyap(ysamp: Any, k: int, *, rng: Seed = None) -> NDArray[Any]:
    """R's ``polyap``."""
    return _urn("polyap", ysamp, k, rng=rng)


def wtpolyap(ysamp: Any, wts: Any, k: int, *, rng: Seed = None) -> NDArray[Any]:
    """R's ``wtpolyap``."""
    return _urn("wtpolyap", ysamp, np.ravel(wts), k, rng=rng)


def feasible(
    A1: Any,
    A2: Any = None,
    A3: Any = None,
    b1: Any = ...,
    b2: Any = None,
    b3: Any = None,
    eps: Any = ...,
) -> Floats:
    """R's ``feasible``."""
    if b1 is ... or eps is ...:
        raise TypeError("feasible needs b1 and eps.")
    return from_r(_call("feasible", *_for_r(A1, A2, A3, b1, b2, b3, signs=False), eps))


def constrppmn(
    A1: Any,
    A2: Any,
    A3: Any,
    b1: Any,
    b2: Any,
    b3: Any,
    initsol: Any,
    reps: int,
    ysamp: Any,
    burnin: int,
    *,
    method: str = "r",
    rng: Seed = None,
) -> ConstrppmnResult:
    """R's ``constrppmn``."""
    with _stream(rng, method):
        rows, rest = _for_r(A1, A2, A3, b1, b2, b3), (initsol, reps, ysamp, burnin)
        chain, estimate, quantiles = map(from_r, _call("constrppmn", *rows, *rest))
    return ConstrppmnResult(chain, float(estimate[0]), quantiles)


def constrppprob(
    A1: Any,
    A2: Any,
    A3: Any,
    b1: Any,
    b2: Any,
    b3: Any,
    initsol: Any,
    step: int,
    k: int,
    *,
    method: str = "r",
    rng: Seed = None,
) -> Floats:
    """R's ``constrppprob``."""
    with _stream(rng, method):
        return from_r(_call("constrppprob", *_for_r(A1, A2, A3, b1, b2, b3), initsol, step, k))


def _hitrun_result(out: Any, previous: HitrunResult | None) -> HitrunResult:
    fields = {name.replace(".", "_"): part for name, part in from_r(out).items()}
    for name in ("a1", "b1", "a2", "b2"):
        if previous is None:
            fields[name] = np.vectorize(lambda text: float(Fraction(text)))(fields[name])
        else:  # R leaves the constraints out of a resumed run.
            fields[name] = previous[name].copy()
    for name in ("initial_seed", "final_seed"):
        fields[name] = as_random_seed(from_random_seed(fields[name]))
    fields |= {name: int(fields[name][0]) for name in ("nbatch", "blen", "nspac")}
    fields |= {
        "time": float(fields["time"][2]),
        "split_time": {
            name.replace(".", "_"): float(part[2])
            for name, part in fields.get("split_time", {}).items()
        },
        "debug": bool(fields["debug"][0]),
        "outmat": fields.get("outmat"),
        "method": "r",
        "_start": None,
        "_ending": out,
    }
    declared = {field.name for field in dataclasses.fields(HitrunResult)}
    result = HitrunResult(**{name: part for name, part in fields.items() if name in declared})
    vars(result).update(fields)  # The fields that ours work out when asked for.
    return result


def hitrun(
    alpha: Any,
    a1: Any = None,
    b1: Any = None,
    a2: Any = None,
    b2: Any = None,
    nbatch: Any = ...,
    blen: Any = ...,
    nspac: Any = ...,
    outmat: Any = ...,
    debug: Any = ...,
    stop_if_implied_equalities: bool = False,
    *,
    method: str = "r",
    rng: Seed = None,
) -> HitrunResult:
    """R's ``hitrun``. It resumes only results that came from this function."""
    settings = {"nbatch": nbatch, "blen": blen, "nspac": nspac, "debug": debug}
    settings["outmat"] = outmat if outmat is ... else _rows(outmat)
    settings = {name: value for name, value in settings.items() if value is not ...}
    previous = alpha if isinstance(alpha, HitrunResult) else None
    if previous is not None:
        if isinstance(previous._ending, Ending):
            raise InputError("R resumes only its own runs; pass this one to polyapost_py.hitrun.")
        if rng is not None:
            raise ValueError("R resumes on the earlier run's stream; leave rng out.")
        alpha = previous._ending
    else:
        settings |= {"a1": _rows(a1), "b1": b1, "a2": _rows(a2), "b2": b2}
        settings["stop.if.implied.equalities"] = stop_if_implied_equalities
    with _stream(rng, method):
        return _hitrun_result(_call("hitrun", alpha, **settings), previous)
