"""R's random stream as an object, and the meaning of the ``rng`` argument."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, InputTypeError
from ..support import checks
from ..support.checks import Floats, Ints
from ..support.memory import require_memory
from . import distributions, picks
from .mersenne import WORDS, State, lock_of, seeded

_KINDS = {"Rejection": 10403, "Rounding": 403}
"""R's codes for the Mersenne Twister, normals by inversion, and each kind of ``sample``."""

_LARGEST_INTEGER = 2**31 - 1


def pieces(total: int, cost: float = 1) -> Iterator[slice]:
    """Split items of about ``cost`` times 10 ns into runs short enough for Ctrl-C to be heard."""
    run = max(1, int(2**22 / cost))
    for start in range(0, total, run):
        yield slice(start, min(start + run, total))


def _empty(n: Any, name: str = "n", dtype: type = np.float64) -> NDArray[Any]:
    n = checks.count(n, name, 0, truncate=True)
    require_memory(24 * n, f"{name} = {n:,}", "ask for fewer values")
    return np.empty(n, dtype=dtype)


class RStream:
    """The random numbers that R produces after ``set.seed(seed)``.

    Each generator follows a published algorithm, with R's choices among them. Vector parameters
    are recycled, as in R.

    Parameters
    ----------
    seed : int, optional
        R's seed. Without one the stream starts from fresh entropy.
    sample_kind : {"Rejection", "Rounding"}
        How `sample` picks a position: as in R 3.6 and later, or as in earlier versions, which
        older course notes use.

    See Also
    --------
    set_seed : The global stream.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> pp.RStream(1).runif(3).round(4)
    array([0.2655, 0.3721, 0.5729])
    """

    __slots__ = ("_kind", "_state")

    def __init__(self, seed: int | None = None, *, sample_kind: str = "Rejection") -> None:
        self._kind = checks.choice(sample_kind, "sample_kind", tuple(_KINDS))
        if seed is None:
            self._state = _state_from(np.random.default_rng())
            return
        seed = checks.count(seed, "seed", 1 - 2**31, truncate=True)
        if seed >= 2**31:
            raise InputError(f"seed is {seed}; R's seeds are below 2**31.")
        self._state = seeded(seed)

    @property
    def state(self) -> NDArray[np.int32]:
        """A copy of the state, as R's ``.Random.seed``. Assign to it to move the stream."""
        return as_random_seed(self._state, self._kind)

    @state.setter
    def state(self, random_seed: ArrayLike) -> None:
        self._state[:] = from_random_seed(random_seed)
        self._kind = "Rounding" if np.asarray(random_seed)[0] == _KINDS["Rounding"] else "Rejection"

    def __repr__(self) -> str:
        upcoming = self.__copy__().runif(1)[0]
        return f"RStream(next uniform {upcoming:.7f}, sample_kind={self._kind!r})"

    def __copy__(self) -> RStream:
        twin = RStream(sample_kind=self._kind)
        twin._state = self._state.copy()
        return twin

    def runif(self, n: int, min: ArrayLike = 0.0, max: ArrayLike = 1.0) -> Floats:
        """Draw ``n`` uniforms between ``min`` and ``max``."""
        out = _empty(n)
        low = _recycle(checks.vector(min, "min"), out.size)
        width = _recycle(checks.vector(max, "max"), out.size) - low
        if (width < 0).any():
            raise InputError("min is above max; swap them.")
        return self._fill(distributions.fill_uniform, out, low, width)

    def rnorm(self, n: int, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0) -> Floats:
        """Draw ``n`` normals."""
        out = _empty(n)
        spread = checks.vector(sd, "sd")
        if spread.min() < 0:
            raise InputError(f"sd holds {spread.min():g}; it cannot be negative.")
        return self._fill(distributions.fill_normal, out, checks.vector(mean, "mean"), spread)

    def rexp(self, n: int, rate: ArrayLike = 1.0) -> Floats:
        """Draw ``n`` exponentials, whose mean is ``1 / rate``."""
        out = _empty(n)
        return self._fill(distributions.fill_exponential, out, 1 / checks.positive(rate, "rate"))

    def rgamma(
        self,
        n: int,
        shape: ArrayLike,
        rate: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> Floats:
        """Draw ``n`` gammas. Give ``rate`` or ``scale``; the default is 1."""
        out = _empty(n)
        if rate is not None and scale is not None:
            raise InputError("Both rate and scale were given; give one of them.")
        if scale is None:
            scale = 1 / checks.positive(1 if rate is None else rate, "rate")
        shapes, scales = checks.positive(shape, "shape"), checks.positive(scale, "scale")
        return self._fill(distributions.fill_gamma, out, shapes, scales)

    def rbeta(self, n: int, shape1: ArrayLike, shape2: ArrayLike) -> Floats:
        """Draw ``n`` betas."""
        shapes = checks.positive(shape1, "shape1"), checks.positive(shape2, "shape2")
        return self._fill(distributions.fill_beta, _empty(n), *shapes)

    def rbinom(self, n: int, size: ArrayLike, prob: ArrayLike) -> Ints:
        """Draw ``n`` counts of successes in ``size`` trials."""
        sizes, chances = checks.vector(size, "size"), checks.vector(prob, "prob")
        for wrong in sizes[(sizes < 0) | (sizes >= _LARGEST_INTEGER) | (sizes % 1 != 0)][:1]:
            raise InputError(f"size holds {wrong:g}; give whole numbers from 0 to 2**31 - 2.")
        for wrong in chances[(chances < 0) | (chances > 1)][:1]:
            raise InputError(f"prob holds {wrong:g}; it must be from 0 to 1.")
        return self._fill(distributions.fill_binomial, _empty(n, dtype=np.int64), sizes, chances)

    def rmultinom(self, n: int, size: int, prob: ArrayLike) -> Ints:
        """Draw ``n`` tables of ``size`` trials. As in R, each table is a column."""
        chances, size = checks.weights(prob, "prob"), checks.count(size, "size", 0, truncate=True)
        if size >= _LARGEST_INTEGER:
            raise InputError(f"size is {size}; it must be below 2**31 - 1.")
        n = checks.count(n, "n", 0, truncate=True)
        require_memory(8 * n * chances.size, f"n = {n:,}", "ask for fewer tables")
        # Whether a chance comes out just above a half decides the draw, so round as R does.
        given_rest = distributions.chances_given_rest(chances / np.cumsum(chances)[-1])
        out = np.zeros((n, chances.size), dtype=np.int64)
        with lock_of(self._state):
            for piece in pieces(n, 10 * chances.size):
                distributions.fill_multinomial(self._state, out[piece], size, given_rest)
        return out.T

    def _fill(self, fill: Any, out: NDArray[Any], *parameters: Floats) -> NDArray[Any]:
        """Run a generator over ``out``, with its parameters recycled."""
        recycled = [np.broadcast_to(_recycle(values, out.size), out.shape) for values in parameters]
        with lock_of(self._state):
            for piece in pieces(out.size, 10):
                fill(self._state, out[piece], *(values[piece].copy() for values in recycled))
        return out

    def sample(
        self,
        x: ArrayLike,
        size: int | None = None,
        replace: bool = False,
        prob: ArrayLike | None = None,
    ) -> NDArray[Any]:
        """Draw ``size`` members of ``x``, with chances in proportion to ``prob`` if given.

        As in R, a single number ``x`` stands for 1, ..., x. To index an array with the result,
        subtract 1, or pass ``range(n)``.
        """
        values = checks.as_array(x, "x")
        numbered = values.ndim == 0
        n = checks.count(x, "x") if numbered else checks.flat(values, "x").size
        out = _empty(n if size is None else size, "size", np.int64)
        replace = checks.flag(replace, "replace")
        p = None if prob is None else checks.weights(prob, "prob", n)
        available = n if p is None else np.count_nonzero(p)
        if out.size > available and not (replace and available):
            raise InputError(
                f"size is {out.size}, but x has {available} members that can be drawn; "
                "ask for fewer, or pass replace=True."
            )
        rounding = self._kind == "Rounding"
        if rounding and n > _LARGEST_INTEGER:
            raise InputError(f'x has {n:,} members; sample_kind="Rounding" takes fewer than 2**31.')
        with lock_of(self._state):
            if p is not None:
                self._pick_weighted(out, p / np.cumsum(p)[-1], replace)
            elif replace:
                for piece in pieces(out.size):
                    picks.with_replacement(self._state, out[piece], n, rounding)
            elif n > 10**7 and out.size <= n / 2:
                out = picks.by_rejection(self._state, out.size, n, rounding)
            else:
                pool = np.arange(n, dtype=np.int64)
                for piece in pieces(out.size, 5):
                    picks.from_pool(self._state, out[piece], pool[: n - piece.start], rounding)
        return out + 1 if numbered else values.reshape(-1)[out]

    def _pick_weighted(self, out: Ints, p: Floats, replace: bool) -> None:
        n = p.size
        if not replace:
            pool, mass = picks.descending(p), np.ones(1)
            for piece in pieces(out.size, n / 5):
                picks.weighted_from_pool(self._state, out[piece], pool[: n - piece.start], p, mass)
        elif np.count_nonzero(n * p > 0.1) > 200:
            cut, alias = picks.alias_table(p)
            for piece in pieces(out.size, 5):
                picks.by_alias(self._state, out[piece], cut, alias, self._kind == "Rounding")
        else:
            order = picks.descending(p)[: np.count_nonzero(p)]
            cuts = np.cumsum(p[order])[:-1]
            for piece in pieces(out.size, 5):
                out[piece] = order[np.searchsorted(cuts, self.runif(out[piece].size))]


Seed = int | np.integer | np.random.Generator | np.random.SeedSequence | RStream | None
"""What an ``rng`` argument takes."""


def _recycle(values: Floats, n: int) -> Floats:
    return values if values.size == 1 else np.resize(values, n)


def _state_from(rng: np.random.Generator) -> State:
    state = rng.integers(2**32, size=WORDS + 1, dtype=np.uint32)
    state[0] = WORDS
    return state


def as_random_seed(state: State, sample_kind: str = "Rejection") -> NDArray[np.int32]:
    """A state in the layout of R's ``.Random.seed``."""
    return np.concatenate((np.array([_KINDS[sample_kind]], dtype=np.int32), state.view(np.int32)))


def from_random_seed(random_seed: ArrayLike) -> State:
    """The reverse of `as_random_seed`."""
    words = np.asarray(random_seed)
    if (
        words.shape != (WORDS + 2,)
        or words.dtype.kind not in "iuf"
        or words[0] not in _KINDS.values()
    ):
        raise InputError(
            "state must be R's .Random.seed under its default generators: 626 integers, "
            "the first 10403 or 403."
        )
    words = np.nan_to_num(words, nan=-(2**31))  # R shows the word 2**31 as NA.
    if not 0 < words[1] <= WORDS or not words[2:].any() or (words % 1).any():
        raise InputError("state is not a state of the Mersenne Twister; copy it from R again.")
    return words[1:].astype(np.int64).astype(np.uint32)


def generator(rng: Any) -> np.random.Generator:
    """A NumPy generator for any ``rng`` argument. An `RStream` seeds one, and moves on."""
    if isinstance(rng, RStream):
        return np.random.default_rng((rng.runif(4) * 2**32).astype(np.uint32))
    if isinstance(rng, numbers.Integral):
        if isinstance(rng, bool) or int(rng) < 0:
            raise InputError(f"rng is {rng}; a seed is a whole number, at least 0.")
    elif not isinstance(
        rng, (np.random.Generator, np.random.SeedSequence, np.random.BitGenerator, type(None))
    ):
        raise InputTypeError(f"rng is {rng!r}; give an integer, a NumPy Generator or an RStream.")
    return np.random.default_rng(rng)  # type: ignore[arg-type]


def stream_state(rng: Any) -> State:
    """The live state of an `RStream`, or a new state seeded from any other ``rng``."""
    return rng._state if isinstance(rng, RStream) else _state_from(generator(rng))


def root_seed(rng: Any) -> list[int]:
    """Words from which an object can start the same generator again, as often as it needs."""
    return generator(rng).integers(2**63, size=2).tolist()
