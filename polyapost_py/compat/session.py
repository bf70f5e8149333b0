"""An embedded R, through the parts of rpy2 that are the same in 3.5 and 3.6."""

from __future__ import annotations

import functools
import importlib.metadata
import os
import platform
from collections.abc import Callable
from typing import Any

from .. import __version__
from . import conversion
from .conversion import RError


class RUnavailableError(RuntimeError):
    """R, rpy2 or an R package is not installed."""


def _unconverted(work: Callable[..., Any]) -> Callable[..., Any]:
    """Run with rpy2's plain rules, whichever the caller has turned on, such as pandas2ri."""

    @functools.wraps(work)
    def plainly(*args: Any, **kwargs: Any) -> Any:
        from rpy2 import robjects

        with robjects.conversion.localconverter(robjects.default_converter):
            return work(*args, **kwargs)

    return plainly


from_r = _unconverted(conversion.from_r)


@functools.cache
def missing(package: str) -> str | None:
    """Why an R package cannot be called here, or None if it can."""
    libraries = os.environ.get("LD_LIBRARY_PATH", "")
    try:
        from rpy2 import situation

        if not situation.get_r_home():  # It looks at R_HOME, the path and Windows' registry.
            return "R is not installed"
        from rpy2 import robjects
    except ModuleNotFoundError:
        return "rpy2 is not installed; it is in the r extra, or before R 4.5 in old-r"
    except Exception as error:  # Its failures to load R's library come in many types.
        return f"rpy2 cannot load this R ({error}); before R 4.5 it needs the extra old-r"
    finally:  # rpy2 puts the system's libraries first, which can break a child Python.
        os.environ["LD_LIBRARY_PATH"] = libraries
    loads = f'isTRUE(suppressMessages(requireNamespace("{package}", quietly = TRUE)))'
    if not _unconverted(robjects.r)(loads)[0]:
        return f'R\'s {package} is not installed; in R, run install.packages("{package}")'
    return None


@functools.cache
def function(code: str, package: str = "base") -> Any:
    """An R function from its source or name, that takes Python values and returns an R object."""
    reason = missing(package)
    if reason:
        raise RUnavailableError(reason)
    from rpy2 import robjects
    from rpy2.rinterface_lib.embedded import RRuntimeError

    @_unconverted
    def call(closure: Any, /, *args: Any, **kwargs: Any) -> Any:
        try:
            named = {name: conversion.to_r(value) for name, value in kwargs.items()}
            return closure(*map(conversion.to_r, args), **named)
        except RRuntimeError as error:
            raise RError(str(error).strip()) from None

    read = _unconverted(robjects.r)("function(code) eval(parse(text = code), globalenv())")
    return functools.partial(call, call(read, code))


def evaluate(code: str, package: str = "base", /, **values: Any) -> Any:
    """Run R code, and return the value of its last expression as Python data.

    Parameters
    ----------
    code : str
        It runs as the body of a function, so the variables that it makes do not outlive it.
    package : str
        An R package without which `RUnavailableError` is raised. It is not attached.
    **values
        Variables for the code: numbers, text, dates, arrays, lists, dicts, Series and data frames.
        Numbers arrive as doubles, categories as factors, missing values as NA, and an index as
        names, unless it is whole numbers without a name.

    Returns
    -------
    A vector, matrix or array as a NumPy array, so a number as an array of one; or, if it has names,
    as a Series or DataFrame. A factor as a Categorical, a data frame as a DataFrame, a named list
    as a dict, and NULL as None.

    Raises
    ------
    RError
        If the code cannot be parsed, signals an error, or returns what has no form in Python.
    """
    body = f"function({', '.join(f'`{name}`' for name in values)}) {{\n{code}\n}}"
    return from_r(function(body, package)(**values), names=True)


_R_PACKAGES = """
present <- Filter(function(name) nzchar(system.file(package = name)), c("polyapost", "survey"))
is_added <- function(name) !identical(packageDescription(name)$Priority, "base")
unique(c(present, Filter(is_added, .packages())))
"""


def r_versions(*packages: str) -> dict[str, str]:
    """The versions of R and of these packages."""
    found = {p: evaluate("packageDescription(name)$Version", p, name=p)[0] for p in packages}
    return {"R": evaluate("R.version.string")[0], **found}


def python_versions() -> dict[str, str]:
    """The versions of this package, of what it computes with, and of the system."""
    libraries = ("numpy", "scipy", "pandas", "numba")
    return {
        "polyapost_py": __version__,
        "Python": platform.python_version(),
        **{name: importlib.metadata.version(name) for name in libraries},
        "system": platform.platform(),
    }


def versions(*packages: str) -> dict[str, str]:
    """The versions on both sides, by name. Without R, only those of Python's side.

    R's side has R, rpy2, polyapost and survey if they are installed, the packages that are
    attached, and those named here. Naming one that is missing raises `RUnavailableError`.
    """
    if not packages and missing("base"):
        return python_versions()
    theirs = r_versions(*packages, *evaluate(_R_PACKAGES))
    return python_versions() | {"rpy2": importlib.metadata.version("rpy2")} | theirs
