"""The start of R's ``hitrun``, as inferred from the starts that it returns.

It is a point whose smallest slack, over p >= 0 and the rows of ``a1`` as they were written, is as
large as can be. Where there are several, R's choice depends on how its solver pivots. It tends to
put the spare mass on the last units, and so do we.
"""

from __future__ import annotations

import numpy as np

from ..polytope.standard_form import Polytope
from ..support.checks import Bools, Floats

_CORNER = 1e-3
"""A start with a unit below this share of the centre's smallest is too deep in a corner."""


def implied_equalities(a1: Floats, b1: Floats, centre: Floats) -> Bools:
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


def find_start(polytope: Polytope, a1: Floats, b1: Floats) -> Floats:
    """R's start; or the centre, if that is in a corner or the set is too thin for the solver."""
    centre = polytope.point(polytope.centre)
    loose = ~implied_equalities(a1, b1, centre)
    p = _widest_point(polytope, a1[loose], b1[loose])
    if p is None or p.min() < _CORNER * centre.min():
        return centre
    z = polytope.variables(p)
    inside = ((polytope.low < z) & (z < polytope.high)).all()
    return p if inside and np.abs(polytope.A @ z - polytope.b).max() < 1e-13 else centre
