"""The Polya posterior: Bayesian inference for finite populations.

The public names are listed in ``__init__.pyi``. Each is imported when it is first used, so a
program that only runs the urn never loads Numba, pandas or Matplotlib.
"""

import importlib as _importlib
import pkgutil as _pkgutil
import re as _re

__version__ = "0.5.0"

# Not lazy_loader: it changes the module's class, and cloudpickle can then no longer send a
# function that mentions this package to a worker.
_stub = (_pkgutil.get_data(__name__, "__init__.pyi") or b"").decode()
_homes = {name: home for home, name in _re.findall(r"^from (\S+) import (\w+)", _stub, _re.M)}

__all__ = sorted(_homes)


def __getattr__(name: str) -> object:
    if name not in _homes:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _homes[name] == ".":
        return _importlib.import_module(f".{name}", __name__)
    globals()[name] = getattr(_importlib.import_module(_homes[name], __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
