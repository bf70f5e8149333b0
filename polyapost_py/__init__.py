"""The Polya posterior: Bayesian inference for finite populations.

The public names are listed in ``__init__.pyi``. Each is imported when it is first used, so a
program that only runs the urn never loads pandas or Matplotlib.
"""

import importlib as _importlib

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

# `study` names both a function and a subpackage. Python binds a subpackage to its parent when it
# first imports it, so let that happen now, and unbind it.
_importlib.import_module(".study", __name__)
del globals()["study"]

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
