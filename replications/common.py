"""What the replications share: their options, and tables of our figures beside a paper's."""

from __future__ import annotations

import argparse
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import polyapost_py as pp


class Cell(NamedTuple):
    """Our figure and its Monte Carlo error; the paper's, and how far off chance could put it."""

    ours: float
    error: float
    paper: float = math.nan
    spread: float = math.nan

    @property
    def differs(self) -> bool:
        return bool(abs(self.ours - self.paper) > 3 * math.hypot(self.error, self.spread) + 1e-9)

    def __str__(self) -> str:
        scale = max(abs(self.ours), abs(np.nan_to_num(self.paper)))
        digits = 0 if scale >= 100 else 1 if scale >= 20 else 2 if scale >= 1.5 else 3
        if self.error >= 0.1:
            digits = min(digits, 0 if self.error >= 2 else 1)
        ours = f"{self.ours:.{digits}f} ± {self.error:.{digits}f}"
        return (
            ours if math.isnan(self.paper) else f"{ours} ({self.paper:.4g})" + " *" * self.differs
        )


def scored(row: pd.Series, measure: str, paper: float = math.nan) -> Cell:
    """For a study that the paper ran at our size, so that its figure has our error too."""
    return Cell(row[measure], row[f"{measure}_mcse"], paper, row[f"{measure}_mcse"])


def over_populations(figures: Sequence[float], paper: float, least: float = 0) -> Cell:
    """For a figure that the paper took from one random population, and we from several."""
    spread = float(np.std(figures, ddof=1))
    return Cell(
        float(np.mean(figures)), spread / math.sqrt(len(figures)), paper, max(spread, least)
    )


@dataclass
class Run:
    """The size of a run, and the tally of what it has printed."""

    small: bool
    executor: Executor | None
    compared: int = 0
    different: int = 0
    failed: int = 0

    def populations(self, full: int) -> range:
        return range(2 if self.small else full)

    def study(
        self, population: Any, statistic: pp.Statistic, replicates: int, **options: Any
    ) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pp.SurveyWarning)  # Failures are tallied below.
            table = pp.study(
                population,
                statistic,
                replicates=3 if self.small else replicates,
                executor=self.executor,
                **options,
            )
        self.failed += table["failed"].sum()
        if table["mean"].isna().any():
            raise RuntimeError(f"An estimator never worked: {table.attrs['failures']}")
        return table

    def show(self, title: str, rows: Mapping[str, Mapping[str, Cell]]) -> None:
        """Print a Markdown table."""
        columns = list(dict.fromkeys(name for row in rows.values() for name in row))
        lines = [["", *columns], ["---"] * (len(columns) + 1)]
        lines += [[name, *(str(row.get(c, "")) for c in columns)] for name, row in rows.items()]
        print(f"\n### {title}\n")
        print("\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)
        cells = [c for row in rows.values() for c in row.values() if not math.isnan(c.paper)]
        self.compared += len(cells)
        self.different += sum(cell.differs for cell in cells)


def main(paper: str, replicate: Callable[[Run], None]) -> None:
    """Run one paper's script from the command line."""
    parser = argparse.ArgumentParser(description=f"Replicate {paper}.")
    parser.add_argument(
        "--small", action="store_true", help="three replicates, to check that it runs"
    )
    small = parser.parse_args().small
    print(f"\n## {paper}\n\nEach cell is ours ± its Monte Carlo error (the paper's).")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        run = Run(small, None if small else pool)
        replicate(run)
    print(
        f"\n{run.different} of {run.compared} figures, marked *, differ by more than three times "
        f"their joint error. An estimator failed, and was left out, {run.failed} times."
    )
