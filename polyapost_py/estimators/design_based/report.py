"""The description of one variable that Francisco and Fuller list in their section 4.1."""

from __future__ import annotations

import html
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The result of `DesignBased.report`.

    Attributes
    ----------
    title : str
    n : int
        The number of sampled rows with a positive weight.
    mean : pandas.Series
        The mean, its standard error, coefficient of variation and design effect.
    spread : pandas.Series
        The population's variance and coefficient of variation.
    extremes : pandas.DataFrame
        The three smallest and three largest values, how many rows have each, and the index
        label and weight of one such row.
    distribution : pandas.DataFrame
        The distribution function and its standard error at up to 25 points.
    quantiles, iqr : pandas.DataFrame
        As from ``summary``.
    note : str
        The notes that belong with the mean.
    """

    title: str
    n: int
    mean: pd.Series
    spread: pd.Series
    extremes: pd.DataFrame
    distribution: pd.DataFrame
    quantiles: pd.DataFrame
    iqr: pd.DataFrame
    note: str = ""

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "Mean": self.mean.to_frame("").T.assign(note=self.note),
            "Spread": self.spread.to_frame("").T,
            "Extremes": self.extremes,
            "Distribution function": self.distribution,
            "Quantiles": self.quantiles,
            "Interquartile range": self.iqr,
        }
        return {
            name: t.drop(columns="note") if "note" in t and (t["note"] == "").all() else t
            for name, t in tables.items()
        }

    def __repr__(self) -> str:
        parts = [f"{name}\n{table.to_string()}" for name, table in self._tables().items()]
        return "\n\n".join([f"{self.title}: {self.n:,} sampled rows", *parts])

    def _repr_html_(self) -> str:
        parts = [f"<h4>{name}</h4>{table.to_html()}" for name, table in self._tables().items()]
        return f"<h3>{html.escape(self.title)}: {self.n:,} sampled rows</h3>" + "".join(parts)
