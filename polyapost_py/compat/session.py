"""An embedded R, through the parts of rpy2 that are the same in 3.5 and 3.6."""

from __future__ import annotations

import functools
import importlib.metadata
import os
import platform
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from ..errors import InputTypeError


class RUnavailableError(RuntimeError):
    """R, rpy2 or an R package is not installed."""


class RError(RuntimeError):
    """R signalled an error."""


def _unconverted(work: Callable[..., Any]) -> Callable[..., Any]:
    """Run with rpy2's plain rules, whichever the caller has turned on, such as pandas2ri."""

    @functools.wraps(work)
    def plainly(*args: Any, **kwargs: Any) -> Any:
        from rpy2 import robjects

        with robjects.conversion.localconverter(robjects.default_converter):
            return work(*args, **kwargs)

    return plainly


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
        return "rpy2 is not installed; it is in the r extra"
    except Exception as error:  # Its failures to load R's library come in many types.
        return f"rpy2 cannot load this R ({error}); before R 4.5, install rpy2-rinterface<3.6.6"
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
            return closure(*map(to_r, args), **{k: to_r(v) for k, v in kwargs.items()})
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
        Variables for the code: numbers, text, arrays, dicts and data frames. Numbers arrive as
        doubles, categories as factors, and missing values as values for which ``is.na`` is true.

    Returns
    -------
    A vector, matrix or array as a NumPy array without R's names, so a number as an array of one. A
    data frame as a DataFrame, a named list as a dict, and NULL as None. To keep a vector's names,
    so that `same_numbers` matches by them, return ``as.list(x)``.

    Raises
    ------
    RError
        If the code cannot be parsed, or signals an error.
    """
    body = f"function({', '.join(f'`{name}`' for name in values)}) {{\n{code}\n}}"
    return from_r(function(body, package)(**values))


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


@_unconverted
def to_r(value: Any) -> Any:
    """Numbers, text, arrays, dicts and data frames as R objects."""
    from rpy2 import rinterface, robjects

    if value is None or isinstance(value, rinterface.Sexp):
        return robjects.NULL if value is None else value
    if isinstance(value, (dict, pd.DataFrame)):
        columns = robjects.ListVector({name: to_r(part) for name, part in value.items()})
        return columns if isinstance(value, dict) else robjects.r["as.data.frame"](columns)
    if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        labels = pd.Categorical(value)
        codes = np.where(labels.codes < 0, np.nan, labels.codes)
        levels, names = np.arange(len(labels.categories)), labels.categories.astype(str)
        return robjects.r["factor"](*map(to_r, (codes, levels, names)), ordered=labels.ordered)
    array = np.asarray(value)
    if array.dtype.kind in "Mmc":
        raise InputTypeError(f"R cannot be given {array.dtype} values; give numbers or text.")
    entries = array.ravel(order="F").tolist() if array.dtype.kind not in "fiu" else []
    if array.dtype.kind in "fiu":
        doubles = array.astype(np.float64).ravel(order="F")
        vector = rinterface.FloatSexpVector.from_memoryview(doubles.data)
    elif array.dtype.kind == "b":
        vector = robjects.BoolVector(entries)
    elif any(isinstance(entry, (str, Fraction)) for entry in entries):
        vector = robjects.StrVector(
            [robjects.NA_Character if pd.isna(entry) else str(entry) for entry in entries]
        )
    else:
        vector = robjects.FloatVector([np.nan if pd.isna(entry) else entry for entry in entries])
    return robjects.r["array"](vector, to_r(array.shape)) if array.ndim > 1 else vector


@_unconverted
def from_r(value: Any) -> Any:
    """The reverse of `to_r`. R's NA becomes NaN or None, whatever the vector's type."""
    from rpy2 import rinterface, robjects

    r, kinds = robjects.r, rinterface.RTYPES
    if value.typeof == kinds.NILSXP:
        return None
    if value.typeof == kinds.VECSXP:
        names, parts = from_r(r["names"](value)), [from_r(part) for part in value]
        if "data.frame" in value.rclass:
            rows = r["attr"](value, "row.names")
            index = from_r(rows) if rows.typeof == kinds.STRSXP else None
            return pd.DataFrame(dict(zip(names, parts)), index)
        named = names is not None and len(set(names)) == len(parts)
        return dict(zip(names, parts)) if named else parts
    if value.typeof not in (kinds.LGLSXP, kinds.INTSXP, kinds.REALSXP, kinds.STRSXP):
        raise RError(
            f"R's value holds a {value.rclass[0]}, which has no form in Python; return vectors, "
            "matrices, data frames or lists of them, such as coef(fit)."
        )
    absent = np.array(r["as.vector"](r["is.na"](value)), dtype=bool)
    if value.typeof == kinds.STRSXP or "factor" in value.rclass:
        array = np.where(absent, np.array(None), np.array(list(r["as.character"](value)), object))
    else:
        array = np.array(r["as.double"](value), dtype=np.float64)
        if value.typeof != kinds.REALSXP and not absent.any():
            array = array.astype(bool if value.typeof == kinds.LGLSXP else np.int64)
    shape = r["dim"](value)
    return array if shape.typeof == kinds.NILSXP else array.reshape(tuple(shape), order="F")
