"""Meeden (1995): Tables 1 to 4 for the populations that can be rebuilt, and the schools."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp

from .common import Cell, Run, main, over_populations, scored

MEDIAN = pp.median("y")
NAMES = ("estsm", "estrm", "estkm", "estrkm", "estcd", "estpp")
TRUE_MEDIAN = {"ppexp": 29.02, "ppgamma5a": 43.90, "ppgamma5b": 44.17, "ppgamma20": 23.15}

# The averages of all but estsm; the absolute errors of all; and estpp's length and coverage.
PAPER = {
    ("ppexp", 30): (
        (29.03, 29.05, 29.00, 29.03, 29.05),
        (0.43, 0.49, 0.48, 0.47, 0.48, 0.46),
        (2.26, 0.944),
    ),
    ("ppgamma5a", 30): (
        (43.82, 43.88, 43.91, 43.99, 43.89),
        (1.36, 0.96, 1.03, 0.89, 0.54, 0.53),
        (2.70, 0.950),
    ),
    ("ppgamma5a", 50): (
        (43.90, 43.91, 43.85, 44.06, 43.90),
        (0.95, 0.74, 0.78, 0.65, 0.44, 0.43),
        (2.15, 0.956),
    ),
    ("ppgamma5b", 30): (
        (43.84, 43.96, 44.19, 44.15, 43.61),
        (2.84, 2.74, 2.71, 2.58, 2.37, 2.38),
        (11.67, 0.932),
    ),
    ("ppgamma5b", 50): (
        (44.28, 44.37, 44.18, 44.18, 43.98),
        (2.08, 2.04, 2.01, 1.89, 1.80, 1.85),
        (8.86, 0.942),
    ),
    ("ppgamma20", 30): (
        (23.47, 23.28, 23.14, 23.46, 23.77),
        (1.08, 1.06, 1.05, 0.88, 0.67, 0.64),
        (3.24, 0.960),
    ),
    ("ppgamma20", 50): (
        (23.34, 23.18, 23.17, 23.43, 23.18),
        (0.94, 0.77, 0.78, 0.73, 0.51, 0.49),
        (2.51, 0.964),
    ),
}
PARTS = {"smallest half": (0, 250), "largest half": (250, 500), "middle third": (167, 333)}
# estpp's average, absolute error, length and coverage, for samples of 30 from each part.
TABLE_4 = {
    "ppgamma5a": ((43.8, 0.55, 2.82, 0.948), (44.0, 0.53, 2.55, 0.940), (43.9, 0.47, 2.63, 0.974)),
    "ppgamma5b": ((42.2, 2.69, 11.6, 0.890), (45.1, 2.25, 11.2, 0.950), (45.2, 2.27, 11.3, 0.936)),
}


def population(name: str, seed: int) -> pd.DataFrame:
    """500 units, in order of x."""
    rng = np.random.default_rng([list(TRUE_MEDIAN).index(name), seed])
    shift, shape = {"ppexp": (50, 1), "ppgamma20": (0, 20)}.get(name, (10, 5))
    x = np.sort(shift + rng.gamma(shape, size=500))
    centre, sd = {
        "ppexp": (80 - x, 0.6 * np.log(x)),
        "ppgamma5a": (3 * x, np.sqrt(x)),
        "ppgamma5b": (3 * x, x),
        "ppgamma20": (1.2 * x, np.sqrt(x)),
    }[name]
    return pd.DataFrame({"x": x, "y": rng.normal(centre, sd)})


def estimators(frame: pd.DataFrame) -> dict[str, Any]:
    x, known = frame["x"].to_numpy(), pp.median("x").equals(pp.median("x").of(frame))
    return {
        "estsm": lambda s, rng: pp.SampleQuantile(s).estimate(MEDIAN),
        "estrm": lambda s, rng: pp.QuantileRatio(s, known).estimate(MEDIAN),
        "estkm": lambda s, rng: pp.PositionQuantile(s, known).estimate(MEDIAN),
        "estrkm": lambda s, rng: pp.DifferenceQuantile(s, "x", x).estimate(MEDIAN),
        "estcd": lambda s, rng: pp.ResidualQuantile(s, "x", x).estimate(MEDIAN),
        "estpp": lambda s, rng: pp.RatioPosterior(s, "x", x, 500, rng).estimate(MEDIAN),
    }


def relative_average(table: pd.DataFrame, name: str) -> float:
    return table.loc[name, "mean"] / (table.loc[name, "mean"] - table.loc[name, "bias"])


def from_part(run: Run, frame: pd.DataFrame, part: tuple[int, int], seed: int) -> pd.DataFrame:
    def design(whole: pd.DataFrame, rng: np.random.Generator) -> pp.Sample:
        return pp.Sample(whole.iloc[rng.choice(np.arange(*part), 30, replace=False)])

    posterior = {"estpp": estimators(frame)["estpp"]}
    return run.study(frame, MEDIAN, 500, design=design, estimators=posterior, rng=seed)


def replicate(run: Run) -> None:
    averages, errors, intervals, parts = {}, {}, {}, {}
    for (name, n), (average, error, (length, coverage)) in PAPER.items():
        frames, label = [population(name, seed) for seed in run.populations(8)], f"{name}, n = {n}"
        tables = [
            run.study(frame, MEDIAN, 500, design=pp.srs(n), estimators=estimators(frame), rng=seed)
            for seed, frame in enumerate(frames)
        ]
        averages[label] = {
            m: over_populations([relative_average(t, m) for t in tables], v / TRUE_MEDIAN[name])
            for m, v in zip(NAMES[1:], average)
        }
        errors[label] = {
            m: over_populations(
                [t["abs_error"][m] / t["abs_error"]["estsm"] for t in tables], v / error[0]
            )
            for m, v in zip(NAMES[1:], error[1:])
        }
        whole = [t.loc["estpp"] for t in tables]
        intervals[label] = {
            "length ÷ error": over_populations(
                [w["length"] / w["abs_error"] for w in whole], length / error[-1]
            ),
            "coverage": over_populations([w["coverage"] for w in whole], coverage),
        }
        for part, paper in zip(PARTS, TABLE_4.get(name, ()) if n == 30 else ()):
            of_parts = [
                from_part(run, frame, PARTS[part], seed) for seed, frame in enumerate(frames)
            ]
            ratios = pd.DataFrame([t.loc["estpp"] / w for t, w in zip(of_parts, whole)])
            parts[f"{name}, {part}"] = {
                "average ÷ true": over_populations(
                    [relative_average(t, "estpp") for t in of_parts], paper[0] / TRUE_MEDIAN[name]
                ),
                "error ÷ whole": over_populations(list(ratios["abs_error"]), paper[1] / error[-1]),
                "length ÷ whole": over_populations(list(ratios["length"]), paper[2] / length),
                "coverage": over_populations([t["coverage"].item() for t in of_parts], paper[3]),
            }
    run.show("Table 1: average ÷ true median, 500 samples from each of 8 populations", averages)
    run.show("Table 2: absolute error ÷ that of estsm", errors)
    run.show("Table 3: the intervals of estpp", intervals)
    run.show("Table 4: estpp on samples of 30 from a part of the population", parts)

    schools = pp.datasets.schools().rename(columns={"api99": "x", "api00": "y"})[["x", "y"]]
    table = run.study(
        schools, MEDIAN, 500, design=pp.srs(30), estimators=estimators(schools), rng=0
    )
    rows = {m: {s: scored(table.loc[m], s) for s in ("bias", "abs_error")} for m in NAMES}
    rows["estpp"] |= {s: scored(table.loc["estpp"], s) for s in ("length", "coverage")}
    run.show("The schools, not in the paper: the median score given last year's, n = 30", rows)
    run.show(
        "The schools: the Polya interval for the median score, given last year's median",
        short_intervals(run, schools),
    )


def short_intervals(run: Run, schools: pd.DataFrame) -> dict[str, dict[str, Cell]]:
    """The case of which Lazar, Meeden and Nelson warn in their section 5."""
    known, rows = pp.median("x").equals(pp.median("x").of(schools)), {}
    method = {
        "": lambda s, rng: pp.PolyaPosterior(s, known, 1000, rng, limit=True).estimate(MEDIAN)
    }
    for n in (20, 40, 100, 200):
        row = run.study(schools, MEDIAN, 500, design=pp.srs(n), estimators=method, rng=n).iloc[0]
        warned = row["warned"] / 500
        rows[f"n = {n}"] = {
            "coverage": scored(row, "coverage"),
            "share that warned": Cell(warned, np.sqrt(warned * (1 - warned) / 500)),
        }
    return rows


if __name__ == "__main__":
    main("Meeden", replicate)
