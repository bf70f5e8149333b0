"""Call real R, and show that its results and ours agree.

The comparisons need nothing more. The bridge needs R, its polyapost, and the ``r`` extra.
``python -m polyapost_py.compat`` checks this installation against R's recorded answers.
"""

from . import bridge
from .equivalence import Summary, same_distribution, summarise
from .exact import same_numbers
from .records import Record, record
from .session import RError, RUnavailableError, evaluate, versions
from .verdicts import Check, Checks, table

__all__ = [
    "Check",
    "Checks",
    "RError",
    "RUnavailableError",
    "Record",
    "Summary",
    "bridge",
    "evaluate",
    "record",
    "same_distribution",
    "same_numbers",
    "summarise",
    "table",
    "versions",
]
