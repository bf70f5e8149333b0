"""Comparisons in a formula."""

import operator

import numpy as np
import pandas as pd

from polyapost_py.formulas.values import compared


def test_a_comparison_is_missing_where_either_side_is():
    left, right = pd.Series([1, np.nan, 3, 5]), pd.Series([2, 2, np.nan, 4])
    expected = pd.Series([True, None, None, False], dtype="boolean")
    pd.testing.assert_series_equal(compared(operator.lt, left, right), expected)
