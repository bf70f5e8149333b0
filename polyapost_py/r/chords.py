"""Where a result of ``hitrun`` that release 0.3 pickled looks for its `Walls`."""

from .hit_and_run import Walls as Walls
