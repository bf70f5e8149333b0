"""`Case`, for the suites that only a checkout has."""

from polyapost_py.compat.suites.case import Case

__all__ = ["Case"]
