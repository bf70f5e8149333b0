"""Explain a failure to import our compiled code, without importing Numba beforehand."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator


@contextlib.contextmanager
def explaining_numba_errors() -> Iterator[None]:
    """Around an import: if a name has gone from Numba, say that this version does not suit us."""
    try:
        yield
    except (AttributeError, ImportError) as error:
        about_numba = re.search("numba|llvmlite", str(error), re.I)
        if not about_numba or "No module named 'numba'" in str(error):
            raise
        from .jit import incompatible

        raise incompatible(error) from error
