"""A script that runs on the package and on the model, a line at a time."""

import copy
import functools
import pickle
import re
import warnings

import cloudpickle
import numpy as np

import polyapost_py as pp

from . import files, model

REFUSALS = pp.InputError, pp.InputTypeError


def _moment(rows, weights, power):
    return weights @ rows["y"].to_numpy() ** power / weights.sum()


def sum_per_row(rows, weights):
    """It depends on which rows it is given, and not only on their weights."""
    return weights @ rows["y"].to_numpy() / rows["y"].size


SHARED = {
    "survey_file": files.survey_file,
    "moment": lambda power: functools.partial(_moment, power=power),
    "sum_per_row": sum_per_row,
    "copy": copy,
}
FOR_PACKAGE = {
    "pp": pp,
    "in_library": files.in_library,
    "pickled": lambda thing: pickle.loads(cloudpickle.dumps(thing)),
}
FOR_MODEL = {"pp": model, "in_library": lambda frame, _: frame, "pickled": lambda thing: thing}


def outcome(expression, names):
    """Its value or its refusal, and the words of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = eval(expression, names)
        except REFUSALS as refusal:
            found = refusal
    assert all(issubclass(w.category, pp.SurveyWarning) for w in caught), list(map(str, caught))
    return found, [str(warning.message) for warning in caught]


class Script:
    """Each line gives a name such as ``v3`` to a sample, a statistic or an estimator."""

    def __init__(self):
        self.lines = {}
        self.package, self.model = SHARED | FOR_PACKAGE, SHARED | FOR_MODEL

    def define(self, expression, for_model=None, first=""):
        """The new name; or the refusal, if the package refuses. ``first`` is run before it."""
        name = f"v{len(self.lines)}"
        exec(first, self.package)
        found, _ = outcome(expression, self.package)
        if isinstance(found, REFUSALS):
            return found
        exec(first, self.model)
        with np.errstate(all="ignore"):
            self.package[name], self.model[name] = found, eval(for_model or expression, self.model)
        self.lines[name] = f"{first}\n{name} = {expression}".strip()
        return name

    def behind(self, expression):
        """The lines that an expression needs, in order."""
        needed = set(re.findall(r"\bv\d+\b", expression))
        for name in reversed(self.lines):
            if name in needed:
                needed |= set(re.findall(r"\bv\d+\b", self.lines[name]))
        return "\n".join(line for name, line in self.lines.items() if name in needed)

    def alone(self, expression):
        """Its outcome on fresh objects, of which nothing else has been asked."""
        names = SHARED | FOR_PACKAGE
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exec(self.behind(expression), names)
        return outcome(expression, names)
