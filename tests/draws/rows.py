"""A sample in two stages, and facts about it."""

import polyapost_py as pp
from tests.samples import in_two_stages

ROWS = in_two_stages().assign(kind=lambda rows: rows.index % 2)
KINDS, X, Y = pp.margins("kind", {0: 1000, 1: 1400}), pp.mean("x").equals(0.55), pp.mean("y")
