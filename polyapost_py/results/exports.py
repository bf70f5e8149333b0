"""Where a pickle from release 0.4 looks for `FormattedTable`."""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    return getattr(importlib.import_module("..publishing.exports", __package__), name)
