"""Read what earlier releases kept in a table's ``attrs``."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import InputError
from ..support.checks import Bools, Floats


def from_labels(table: pd.DataFrame) -> tuple[Floats, Floats, Bools]:
    """Each row's null value, its range, and whether it is the exponential of a logarithm.

    Release 0.3 kept those under the statistics' labels. Release 0.4's format 1 needs no reader of
    its own: it is format 2 without the keys, the subjects and the footnotes.
    """
    labels, twice = table.index.get_level_values(-1), table.index.duplicated(keep=False)
    if table.index.names[-1] != "statistic" or not {*table.attrs["log_scale"]} <= {*labels}:
        raise InputError("This table's labels were changed; give it as summary made it.")
    ends = np.array([table.attrs["possible"].get(label, (-np.inf, np.inf)) for label in labels])
    # A range may have been stored backwards, or be that of another row with the same label.
    ends = np.sort(1.0 * ends, axis=1)
    ends[twice] = -np.inf, np.inf
    log = labels.isin(table.attrs["log_scale"])
    if (log & twice).any():
        raise InputError("Several rows of this table have one label; give each its own.")
    # A function of an odds ratio, such as its reciprocal, was not marked, and did not test 0.
    return np.where(~log & (ends == (0, np.inf)).all(axis=1), np.nan, 1.0 * log), ends, log
