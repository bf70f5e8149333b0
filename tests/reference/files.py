"""Small data, as files have them."""

import importlib.util

import numpy as np
import pandas as pd

HAS_BOTH = all(map(importlib.util.find_spec, ["pyarrow", "polars"]))
LIBRARIES = ["pandas", "pyarrow", "polars"] if HAS_BOTH else ["pandas"]
GRADES = ["low", "mid", "high"]
ROWS = 60


def with_gaps(column, rng):
    return column.mask(rng.random(len(column)) < 0.08)


def survey_file(seed):
    """Twelve clusters in uneven strata. There are ties, gaps, and rows that stand for nobody."""
    rng = np.random.default_rng(seed)
    psu = rng.permutation(np.arange(ROWS) % 12)
    x = rng.uniform(1, 9, ROWS).round(1)
    age = pd.Series(rng.choice([18, 19, 20, 25, 40, 60, 80], ROWS))
    columns = {
        "stratum": np.digitize(psu, [2, 5]),
        "psu": psu,
        "w": rng.uniform(5, 40, ROWS) * (rng.random(ROWS) > 0.08),
        "x": x,
        "y": with_gaps(pd.Series(10 + 2 * x + rng.gamma(2, 3, ROWS)), rng),
        "income": 4500.0 * rng.choice([4, 7, 10, 10, 10, 14, 30], ROWS),
        "flag": 1.0 * (rng.random(ROWS) < x / 20 + 0.25),
        "sex": rng.permutation(["f", "m"] * (ROWS // 2)),
        "region": with_gaps(pd.Series(rng.choice(["east", "north", "west"], ROWS)), rng),
        "grade": with_gaps(pd.Series(pd.Categorical(rng.choice(GRADES, ROWS), GRADES, True)), rng),
        # Stata gives this where only the top code has a label.
        "age": age.astype(pd.CategoricalDtype(ordered=True)).cat.rename_categories(
            {80: "80. or older"}
        ),
        "responded": rng.random(ROWS) < 0.8,
    }
    return pd.DataFrame({name: columns[name] for name in rng.permutation(list(columns)).tolist()})


def in_library(frame, library):
    """Only pandas can mix numbers and labels in a column, so the others get the numbers."""
    if library == "pandas":
        return frame
    frame = frame.assign(age=frame["age"].cat.rename_categories({"80. or older": 80}).astype(int))
    if library == "pyarrow":
        import pyarrow

        return pyarrow.Table.from_pandas(frame)
    import polars

    grade = polars.col("grade").cast(polars.String).cast(polars.Enum(GRADES))
    return polars.from_pandas(frame).with_columns(grade)
