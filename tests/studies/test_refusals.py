"""Studies that cannot be run."""

import pandas as pd

import polyapost_py as pp

from ..refusals import refusals


def study(design):
    estimators = {"design": lambda sample, rng: pp.DesignBased(sample)}
    population = pd.DataFrame({"y": [1.0, 2, 3]})
    return pp.study(population, pp.mean("y"), design=design, estimators=estimators, replicates=2)


test_a_design_is_refused = refusals(
    (lambda: study(50), pp.InputTypeError, "design is 50"),
    (lambda: study(pp.pps("y", 4)), pp.InputError, "draws 4 from a population of 3"),
)
