"""The result of ``hitrun``, and the problem that a resumed run shares with it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..polytope.standard_form import Polytope
from ..sampler.chain import Chain
from ..sampler.sampler import Sampler
from ..support.checks import Floats
from ..support.lazy import cached_property
from .hit_and_run import TRACED
from .hitrun_basis import Coordinates


@dataclass(eq=False)
class Problem:
    """What the caller stated, and its polytope."""

    alpha: Floats
    a1: Floats
    b1: Floats
    a2: Floats
    b2: Floats
    polytope: Polytope

    @cached_property
    def frame(self) -> Coordinates:
        return Coordinates(self.polytope)


class Ending(NamedTuple):
    """Where a run stopped: all that the next one needs."""

    problem: Problem
    p: Floats
    on_global_stream: bool
    fast: tuple[Sampler, Chain] | None


_DERIVED = ("initial", "final", "origin", "basis", "amat", "bvec", "a1", "b1", "a2", "b2")
_DEBUG = ("current", "proposal", "z", *TRACED)


@dataclass(frozen=True, eq=False, repr=False)
class HitrunResult:
    """The result of `hitrun`, with R's fields, dots turned into underscores.

    Read a field as ``out.batch`` or ``out["batch"]``. Pass the result to `hitrun` to run on.

    Attributes
    ----------
    batch : numpy.ndarray
        A row for each batch: the mean of p, or of ``outmat @ p``.
    initial, final : numpy.ndarray
        The first and last state x, where ``p = origin + basis @ x`` and ``amat @ x <= bvec``.
    initial_seed, final_seed : numpy.ndarray or None
        The R stream before and after, as ``.Random.seed``. None with ``method="fast"``.
    time, split_time : float, dict
        Seconds in all, and in "linearity", "basis" (which finds the start too) and "mcmc".
    alpha, nbatch, blen, nspac, outmat, debug, method
        The settings.
    a1, b1, a2, b2 : numpy.ndarray
        The constraints, followed, as in R, by those of the simplex.
    current, proposal, z, u1, u2, s1, s2, log_green : numpy.ndarray or None
        With ``debug``, an entry for each step. ``u2`` is NaN where it was not drawn.
    """

    batch: Floats
    initial_seed: NDArray[np.int32] | None
    final_seed: NDArray[np.int32] | None
    time: float
    split_time: dict[str, float]
    alpha: Floats
    nbatch: int
    blen: int
    nspac: int
    outmat: Floats | None
    debug: bool
    method: str
    _start: Floats
    _ending: Ending
    current: Floats | None = field(default=None, kw_only=True)
    proposal: Floats | None = field(default=None, kw_only=True)
    z: Floats | None = field(default=None, kw_only=True)
    u1: Floats | None = field(default=None, kw_only=True)
    u2: Floats | None = field(default=None, kw_only=True)
    s1: Floats | None = field(default=None, kw_only=True)
    s2: Floats | None = field(default=None, kw_only=True)
    log_green: Floats | None = field(default=None, kw_only=True)

    # The rest are worked out when asked for, because several hold n * n numbers.

    @cached_property
    def initial(self) -> Floats:
        return self._ending.problem.frame.reduced(self._start)

    @cached_property
    def final(self) -> Floats:
        return self._ending.problem.frame.reduced(self._ending.p)

    @cached_property
    def origin(self) -> Floats:
        return self._ending.problem.frame.origin.copy()

    @cached_property
    def basis(self) -> Floats:
        return self._ending.problem.frame.basis.copy()

    @cached_property
    def _reduced_rows(self) -> tuple[Floats, Floats]:
        """The inequalities in terms of x, less those that no x can change."""
        rows, side = self._ending.problem.a1, self._ending.problem.b1
        amat = np.vstack((rows @ self.basis, -self.basis))
        size = np.concatenate((np.abs(rows).max(axis=1), np.ones(self.alpha.size)))
        live = np.abs(amat).max(axis=1) > 1e-13 * size
        return amat[live], np.concatenate((side - rows @ self.origin, self.origin))[live]

    @cached_property
    def amat(self) -> Floats:
        return self._reduced_rows[0]

    @cached_property
    def bvec(self) -> Floats:
        return self._reduced_rows[1]

    @cached_property
    def a1(self) -> Floats:
        return np.vstack((self._ending.problem.a1, 0 - np.eye(self.alpha.size)))

    @cached_property
    def b1(self) -> Floats:
        return np.append(self._ending.problem.b1, np.zeros(self.alpha.size))

    @cached_property
    def a2(self) -> Floats:
        return np.vstack((self._ending.problem.a2, np.ones(self.alpha.size)))

    @cached_property
    def b2(self) -> Floats:
        return np.append(self._ending.problem.b2, 1.0)

    def __iter__(self) -> Iterator[str]:
        """The names of the fields, as R's ``names(out)``."""
        for name in (*self.__dataclass_fields__, *_DERIVED):
            if not name.startswith("_") and (self.debug or name not in _DEBUG):
                yield name

    def __getitem__(self, name: str) -> Any:
        if str(name).replace(".", "_") not in self:
            raise KeyError(f"{name!r} is not a field; the fields are {', '.join(self)}.")
        return getattr(self, name.replace(".", "_"))

    def __repr__(self) -> str:
        return (
            f"HitrunResult(batch of shape {self.batch.shape}, blen={self.blen}, "
            f"nspac={self.nspac}, method={self.method!r})"
        )
