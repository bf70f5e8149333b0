"""Gini's coefficient, where its kernel runs as plain Python."""

import math

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py.statistics import quantiles


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize("seconds", [0, math.inf], ids=["plain", "compiled"])
def test_a_group_with_no_values_has_no_gini(seconds, monkeypatch):
    monkeypatch.setattr(quantiles._ginis, "_seconds", lambda *_: seconds)
    monkeypatch.setattr(quantiles._ginis, "_spent", 0.0)
    rows = pd.DataFrame({"y": [1, 2, 3, 4, np.nan, np.nan], "g": list("aaaabb")})
    table = pp.DesignBased(pp.Sample(rows, missing="drop")).summary(pp.gini("y"), by="g")
    np.testing.assert_allclose(table["value"], [0.25, np.nan])
