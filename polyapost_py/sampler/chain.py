"""Run kernels on eight lanes, and read draws and running statistics off them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..support.checks import Floats, Ints
from ..support.jit import in_place_kernel, inline
from .lane_math import Streams, streams
from .lanes import WIDTH, allocate, load, maximum, spread, store, verify_lanes
from .moves import blocks, direct, pivots, vertices
from .target import Target

# A kernel must call another by a name of its own module.
_direct_sweep, _pivots_sweep = direct.sweep, pivots.sweep
_blocks_sweep, _vertices_sweep = blocks.sweep, vertices.sweep

_REPAIR_EVERY = 2**14
_OPERATIONS_A_CALL = 5e7

TALLIES = 7
LAST, SUM, SQUARES, JUMPS, MIDDLE, EARLY, LATE = range(TALLIES)
"""What `Chain.sums` keeps for a variable: its last value; its sum, sum of squares and sum of
squared jumps; and its sum over each third of a run."""


class Moves(NamedTuple):
    """The kernels of one sweep, and roughly how many vector operations it takes."""

    cost: float
    by_direct: direct.Direct | None = None
    by_pivots: pivots.Pivots | None = None
    by_blocks: blocks.Blocks | None = None
    by_vertices: vertices.Vertices | None = None


class Readout(NamedTuple):
    """A draw is ``offset + matrix @ z``; with no matrix, ``offset`` plus z at ``columns``."""

    offset: Floats
    matrix: Floats
    columns: Ints


class Watch(NamedTuple):
    """Variables whose mixing is followed, with their centres and spreads."""

    variable: Ints
    centre: Floats
    sd: Floats


NOTHING = Readout(np.empty(0), np.empty((0, 0)), np.empty(0, dtype=np.int64))
_NOWHERE = np.empty((0, 0))


@inline
def _write(readout: Readout, z: Floats, out: Floats, row: int, stride: int, work: Floats) -> None:
    """Write lane l's draw to row ``row + l * stride``, where there is such a row."""
    lanes = min(WIDTH, (len(out) - row + stride - 1) // stride)
    for i in range(len(readout.matrix)):
        even, odd, last = spread(readout.offset[i]), spread(0.0), readout.matrix.shape[1] - 1
        for j in range(0, last, 2):
            even += readout.matrix[i, j] * load(z, j)
            odd += readout.matrix[i, j + 1] * load(z, j + 1)
        if last % 2 == 0:
            even += readout.matrix[i, last] * load(z, last)
        store(work, 0, even + odd)
        for lane in range(lanes):
            out[row + lane * stride, i] = work[0, lane]
    if not len(readout.matrix):
        for lane in range(lanes):
            draw = out[row + lane * stride]
            for i in range(draw.size):
                draw[i] = readout.offset[i]
            for j in range(readout.columns.size):
                draw[readout.columns[j]] += z[j, lane]


@inline
def _tally(watch: Watch, z: Floats, sums: Floats, first: bool, third: int) -> None:
    """Add a draw to each watched variable's sums.

    Values are squashed into (-1, 1) first, so that a rare large one cannot swamp the rest.
    """
    for k in range(watch.variable.size):
        value = load(z, watch.variable[k]) - watch.centre[k]
        value = value / (watch.sd[k] + maximum(value, 0.0 - value))
        at = TALLIES * k
        jump = spread(0.0) if first else value - load(sums, at + LAST)
        store(sums, at + LAST, value)
        store(sums, at + SUM, load(sums, at + SUM) + value)
        store(sums, at + SQUARES, load(sums, at + SQUARES) + value * value)
        store(sums, at + JUMPS, load(sums, at + JUMPS) + jump * jump)
        store(sums, at + third, load(sums, at + third) + value)


@in_place_kernel
def _advance(
    by_direct: direct.Direct | None,
    by_pivots: pivots.Pivots | None,
    by_blocks: blocks.Blocks | None,
    by_vertices: vertices.Vertices | None,
    state: tuple[Floats, Streams, Floats, Floats],
    watch: Watch,
    readout: Readout,
    out: Floats,
    schedule: tuple[int, int, int, int, int, int, int],
) -> None:
    z, rng, work, sums = state
    clock, done, sweeps, thin, stride, tallied, whole = schedule
    for s in range(sweeps):
        if by_direct is not None:
            _direct_sweep(by_direct, z, rng)
        if by_pivots is not None:
            _pivots_sweep(by_pivots, z, rng, work)
        if by_blocks is not None:
            _blocks_sweep(by_blocks, z, rng, work)
        if by_vertices is not None:
            _vertices_sweep(by_vertices, z, rng, clock + s)
        if (done + s + 1) % thin == 0:
            row = (done + s) // thin
            _write(readout, z, out, row, stride, work)
            turn = tallied + row
            third = EARLY if 3 * turn < whole else LATE if 3 * turn >= 2 * whole else MIDDLE
            _tally(watch, z, sums, turn == 0, third)


class Chain:
    """Eight lanes of one set of kernels. Where they go does not depend on how a run is split."""

    def __init__(
        self, target: Target, moves: Moves, watch: Watch, z: Floats, rng: np.random.Generator
    ) -> None:
        verify_lanes()
        self.target, self.moves, self.watch = target, moves, watch
        self.z = allocate(len(z))
        self.z[:] = z.reshape(len(z), -1)
        self.streams = streams(rng)
        self._work = allocate(
            1 if moves.by_blocks is None else blocks.scratch_rows(moves.by_blocks)
        )
        self.sums = allocate(watch.variable.size, TALLIES)
        self._clock = self.tallied = self._planned = 0

    def forget(self, planned: int = 0) -> None:
        """Start the running statistics afresh, for a run of ``planned`` draws a lane."""
        self.sums.fill(0)
        self.tallied, self._planned = 0, planned

    def run(
        self,
        count: int,
        thin: int,
        readout: Readout = NOTHING,
        out: Floats = _NOWHERE,
        tick: Callable[[int], None] | None = None,
    ) -> None:
        """Take ``count`` draws a lane, ``thin`` sweeps apart.

        Lane l fills ``out`` from row ``l * count`` on, as far as ``out`` goes. ``tick`` is told
        the number of sweeps after each short stretch of work.
        """
        cost = self.moves.cost + (2 * readout.matrix.size + WIDTH * readout.offset.size) / thin
        longest = max(1, int(_OPERATIONS_A_CALL / cost))
        state = self.z, self.streams, self._work, self.sums
        done = 0
        while done < count * thin:
            sweeps = min(count * thin - done, longest, _REPAIR_EVERY - self._clock % _REPAIR_EVERY)
            schedule = self._clock, done, sweeps, thin, count, self.tallied, self._planned
            _advance(*self.moves[1:], state, self.watch, readout, out, schedule)
            done += sweeps
            self._clock += sweeps
            if self._clock % _REPAIR_EVERY == 0 and self.moves.by_direct is None:
                for lane in self.z.T:
                    self.target.repair(lane)
            if tick is not None:
                tick(sweeps)
        self.tallied += count
