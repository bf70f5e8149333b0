"""The Polya posterior: Bayesian inference for finite populations.

Each name is imported when it is first used, so a program that only runs the urn never loads
pandas or Matplotlib.
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.1.0"

_HOMES = {
    "errors": (
        "InfeasibleError",
        "InputError",
        "InputTypeError",
        "MixingWarning",
        "SizeError",
        "SurveyWarning",
        "UnsupportedError",
    ),
    "sampling.rstream": ("RStream",),
    "r.seed": ("set_seed",),
    "r.urn": ("polyap", "wtpolyap"),
    "r.constrained": ("ConstrppmnResult", "constrppmn", "constrppprob", "feasible"),
    "r.hitrun": ("hitrun",),
    "r.hitrun_result": ("HitrunResult",),
    "sampling.counts": ("polya_counts",),
    "sampling.dirichlet": ("DirichletDraws", "constrained_dirichlet"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
_MODULES = ("datasets", "plots")

__all__ = sorted((*_HOME_OF, *_MODULES))


def __getattr__(name: str) -> _typing.Any:
    if name in _MODULES:
        return _importlib.import_module(f".{name}", __name__)
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(_importlib.import_module(f".{_HOME_OF[name]}", __name__), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
