"""A tuned sampler for one polytope: its chains, their threads, and the check on their mixing."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError

import numpy as np

from ..errors import MixingWarning
from ..polytope.standard_form import Polytope
from ..rstream.stream import root_seed
from ..support.checks import Floats
from ..support.notices import warn
from ..support.progress import Progress
from ..support.threads import cores, in_parallel
from .chain import Chain, Readout
from .lanes import WIDTH
from .target import make_target
from .tuning import diagnose, tune

_WARM_UP = 6
"""Draws that each chain discards, to part from the pilot's lanes, which are warm already."""

_BLOCK_BYTES = 2**23
_WORTH_A_THREAD = 6e6


def _warn(problem: str, causes: str = "") -> None:
    advice = f"Check ess and rhat, and ask for more draws{causes}."
    warn(f"The sampler mixes poorly here: {problem}. {advice}", MixingWarning)


class Sampler:
    """Draws from Dirichlet(alpha) on a polytope of at least one dimension.

    It is tuned once. Every call of `draw` with the same sizes then gives the same draws.
    """

    def __init__(self, polytope: Polytope, alpha: Floats, rng: np.random.Generator) -> None:
        self.polytope = polytope
        self._target = make_target(polytope, alpha)
        self._pilot, self.thin, self._mixes = tune(self._target, rng)
        self._seed = root_seed(rng)

    @property
    def kernel(self) -> str:
        """The names of the kernels in a sweep."""
        moves = self._pilot.moves
        used = (name for name, plan in zip(moves._fields[1:], moves[1:]) if plan is not None)
        return "+".join(name.removeprefix("by_") for name in used)

    def readout(self, outmat: Floats | None = None) -> Readout:
        """How to read p, or ``outmat @ p``, off a state."""
        origin, free = self.polytope.point(self._target.shift), self.polytope.free
        if outmat is None:
            return Readout(origin, np.empty((0, 0)), free)
        return Readout(outmat @ origin, np.ascontiguousarray(outmat[:, free]), free)

    def chain(self, rng: np.random.Generator, start: Floats | None = None) -> Chain:
        """A new chain: warm, or at the probability vector ``start``."""
        pilot, target = self._pilot, self._target
        z = pilot.z
        if start is not None:
            z = self.polytope.variables(start) - target.shift
            if np.minimum(z - target.low, target.high - z).min() <= 0:  # Step off the boundary.
                z = np.clip(z, target.low, target.high)
                z += 1e-3 * (target.centre - z)
                target.repair(z)
        return Chain(target, pilot.moves, pilot.watch, z, rng)

    def position(self, chain: Chain) -> Floats:
        """The probability vector in a chain's first lane."""
        return self.polytope.point(chain.z[:, 0] + self._target.shift)

    def draw(
        self,
        chains: int,
        draws: int,
        *,
        outmat: Floats | None = None,
        reducer: Callable[[Floats, int], Floats] | None = None,
        threads: int | None = None,
    ) -> Floats:
        """An array of (chain, draw, column), in which a chain is its lanes laid end to end.

        ``reducer`` maps rows of draws to rows of results, a block at a time and on any thread,
        so that only the results are ever held whole. It is also given a number for the first row,
        from which the rows can be numbered without repeats.
        """
        readout = self.readout(outmat)
        width, length = readout.offset.size, -(-draws // WIDTH)
        warm_up = 0 if self.kernel == "direct" else _WARM_UP * self.thin
        sweeps = chains * (warm_up + length * self.thin)
        if threads is None:
            work = sweeps * self._pilot.moves.cost + chains * draws * width
            threads = cores() if work > _WORTH_A_THREAD else 1
        rng = np.random.default_rng(self._seed)
        running = [self.chain(rng) for _ in range(chains)]
        out = np.empty((chains, draws, width if reducer is None else 0))
        reduced: dict[int, Floats] = {}
        stop = threading.Event()

        def tick(done: int) -> None:
            if stop.is_set():
                raise CancelledError
            progress.advance(done)

        def job(index: int) -> None:
            chain = running[index]
            if warm_up:
                chain.run(1, warm_up, tick=tick)
                chain.forget(length)
            if reducer is None:
                return chain.run(length, self.thin, readout, out[index], tick)
            parts = []
            step = max(1, _BLOCK_BYTES // (8 * WIDTH * width))
            for first in range(0, length, step):
                count = min(step, length - first)
                block = np.empty((WIDTH * count, width))
                chain.run(count, self.thin, readout, block, tick)
                parts.append(
                    reducer(block, WIDTH * (index * length + first)).reshape(WIDTH, count, -1)
                )
            reduced[index] = np.concatenate(parts, axis=1).reshape(WIDTH * length, -1)[:draws]

        with Progress(sweeps, "sweeps") as progress:
            in_parallel(job, chains, threads, stop)
        self.warn_if_stuck()
        if self._mixes and self.kernel != "direct" and length > 1:
            sums = np.concatenate([chain.sums for chain in running], axis=2)
            if problem := diagnose(sums, length):
                _warn(problem)
        return out if reducer is None else np.stack([reduced[i] for i in range(chains)])

    def stream(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Draws of p without end, from one chain's lanes in turn."""
        self.warn_if_stuck()
        chain, readout = self.chain(rng), self.readout()
        chain.run(1, _WARM_UP * self.thin)
        while True:
            block = np.empty((WIDTH, readout.offset.size))
            chain.run(1, self.thin, readout, block)
            yield from block

    def warn_if_stuck(self) -> None:
        """Warn if the pilot runs found no kernel that mixes."""
        if not self._mixes:
            causes = "; very small alphas and hundreds of inequalities are the usual causes"
            _warn(f"draws {self.thin} sweeps apart are still much alike", causes)
