"""R's own polyapost, behind the arguments and result types of `polyapost_py`.

The rows that R needs and we do not, for the sum to 1 and for p >= 0, are added where they are
missing. Otherwise values go to R as they are, so R's faults come back too: an R error is an
`RError`.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..polytope.constraints import read_block
from ..r import constrained
from ..r.constrained import ConstrppmnResult
from ..r.hitrun import hitrun as our_hitrun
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

P = ParamSpec("P")
T = TypeVar("T")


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
    state, r_seed = stream_state(rng), random_seed()
    _move_stream(as_random_seed(state))
    try:
        yield
        state[:] = from_random_seed(random_seed())
    finally:
        _move_stream(r_seed)


def _call(name: str, *args: Any, **kwargs: Any) -> Any:
    return function(f"polyapost::{name}", "polyapost")(*args, **kwargs)


def _signature_of(ours: Callable[P, T]) -> Callable[[Callable[..., T]], Callable[P, T]]:
    """Let a function be called as ours is. It gets, by name, only the arguments that were given."""
    signature = inspect.signature(ours)

    def decorate(bridged: Callable[..., T]) -> Callable[P, T]:
        @functools.wraps(bridged)
        def by_name(*args: P.args, **kwargs: P.kwargs) -> T:
            return bridged(**signature.bind(*args, **kwargs).arguments)

        return functools.update_wrapper(by_name, ours, assigned=(), updated=())

    return decorate


def _for_r(given: dict[str, Any], signs: bool = True) -> dict[str, Any]:
    """The arguments as R needs them: with the sum, with p >= 0, and with no negative side."""
    matrices = [given.get(name) for name in ("A1", "A2", "A3")]
    widths = [np.shape(np.atleast_2d(a))[1] for a in matrices if a is not None and np.size(a)]
    if not widths:
        raise InputError("The bridge needs at least one row of A1, A2 or A3.")
    n, tables = widths[0], []
    for k, sense in enumerate(("==", "<=", ">="), 1):
        block = read_block(n, sense, **{name: given.get(name) for name in (f"A{k}", f"b{k}")})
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
    arguments = dict(given)
    for k, rows in enumerate((equal, below, above), 1):
        pair = (rows[:, :-1], rows[:, -1]) if len(rows) else (None, None)
        arguments[f"A{k}"], arguments[f"b{k}"] = pair
    return arguments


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


@_signature_of(constrained.feasible)
def feasible(**given: Any) -> Floats:
    """R's ``feasible``."""
    if "b1" not in given or "eps" not in given:
        raise TypeError("feasible needs b1 and eps.")
    return from_r(_call("feasible", **_for_r(given, signs=False)))


@_signature_of(constrained.constrppmn)
def constrppmn(method: str = "r", rng: Seed = None, **given: Any) -> ConstrppmnResult:
    """R's ``constrppmn``."""
    with _stream(rng, method):
        chain, estimate, quantiles = map(from_r, _call("constrppmn", **_for_r(given)))
    return ConstrppmnResult(chain, float(estimate[0]), quantiles)


@_signature_of(constrained.constrppprob)
def constrppprob(method: str = "r", rng: Seed = None, **given: Any) -> Floats:
    """R's ``constrppprob``."""
    with _stream(rng, method):
        return from_r(_call("constrppprob", **_for_r(given)))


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


@_signature_of(our_hitrun)
def hitrun(alpha: Any, method: str = "r", rng: Seed = None, **given: Any) -> HitrunResult:
    """R's ``hitrun``. It resumes only results that came from this function."""
    settings = {name.replace("_", "."): value for name, value in given.items()}
    for name in ("a1", "a2", "outmat"):
        if settings.get(name) is not None:
            settings[name] = np.atleast_2d(np.asarray(settings[name]))
    previous = alpha if isinstance(alpha, HitrunResult) else None
    if previous is not None:
        if isinstance(previous._ending, Ending):
            raise InputError("R resumes only its own runs; pass this one to polyapost_py.hitrun.")
        if any(given.get(name) is not None for name in ("a1", "b1", "a2", "b2")):
            raise InputError("A resumed run keeps its constraints; R would ignore these.")
        if rng is not None:
            raise ValueError("R resumes on the earlier run's stream; leave rng out.")
        alpha = previous._ending
    with _stream(rng, method):
        return _hitrun_result(_call("hitrun", alpha, **settings), previous)
