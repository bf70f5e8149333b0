"""From each population's scores to the tables and the picture of docs/coverage.md."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

CELL = ["design", "known", "question"]

GIANTS = "agpop", "libraries", "municipalities"
"""The populations in which a few units hold much of the total: y has a skewness above 5."""

_KINDS = {
    "Means, totals and differences": ("mean", "total", "domain mean", "difference"),
    "Ratios and odds ratios": ("ratio", "log odds ratio"),
    "A rare share": ("rare share",),
    "Quantiles": ("median", "domain median", "0.9-quantile"),
    "Slopes": ("slope", "adjusted slope"),
    "Gini, sd and correlation": ("Gini", "sd", "correlation"),
    "Sparse ratios and small domains": (
        "sparse ratio",
        "small domain's mean",
        "small domain's total",
    ),
    "Poverty rates, quintile shares and gaps to the whole": (
        "poverty rate",
        "quintile share",
        "gap to the whole",
    ),
}

_LEAST_COVERAGE, _RIVALS_COVERAGE, _MOST_SCORE = 0.93, 0.90, 1.15


@np.errstate(divide="ignore")  # Some rivals' intervals have no length.
def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell: the mean coverages, and the guarded score over its best rival's."""
    results = results.assign(
        score=np.log(results["score"]),
        variance=results["coverage"] * (1 - results["coverage"]) / results["answered"],
        unanswered=1 - results["answered"] / results["samples"],
    )
    means = results.groupby([*CELL, "interval"], sort=False).mean(numeric_only=True)
    coverage, score = (means[name].unstack(sort=False) for name in ("coverage", "score"))
    standard = coverage.filter(like="standard").bfill(axis=1).iloc[:, 0]
    rivals = score.where(coverage >= _RIVALS_COVERAGE).drop(columns="guarded")
    guarded = results[results["interval"] == "guarded"].groupby(CELL, sort=False)
    tame = results[(results["interval"] == "guarded") & ~results["population"].isin(GIANTS)]
    columns = {
        "standard": standard,
        "posterior": coverage["posterior"],
        "guarded": coverage["guarded"],
        "error": np.sqrt(guarded["variance"].sum()) / guarded.size(),
        "no giants": tame.groupby(CELL)["coverage"].mean(),
        "worst": guarded["coverage"].min(),
        "score": np.exp(score["guarded"] - rivals.min(axis=1)),
        "warned": guarded["warned"].mean(),
        "none": guarded["unanswered"].mean(),
    }
    return pd.DataFrame(columns).loc[guarded.size().index]


def headline(summary: pd.DataFrame) -> str:
    """The mean coverage over all the cells of each kind of statistic."""
    lines = ["| | Standard | Posterior | Guarded | Guarded, with no giants |", "|---" * 5 + "|"]
    for kind, questions in _KINDS.items():
        cells = summary[summary.index.isin(questions, level="question")]
        means = cells[["standard", "posterior", "guarded", "no giants"]].mean()
        if len(cells):
            lines.append(f"| {kind} | {' | '.join(f'{mean:.0%}' for mean in means)} |")
    return "\n".join(lines)


def markdown(summary: pd.DataFrame) -> str:
    """A figure that misses its target is in bold."""
    header = (
        "Design | Known | Statistic | Standard | Posterior | Guarded | No giants | Worst | Score | "
        "Warned | None"
    )
    lines = [f"| {header} |", "|---" * 11 + "|"]
    for cell, row in summary.iterrows():
        guarded, score = f"{row.guarded:.3f}", "" if np.isnan(row.score) else f"{row.score:.2f}"
        if row.guarded < _LEAST_COVERAGE:
            guarded = f"**{guarded}**"
        if row.score > _MOST_SCORE:
            score = f"**{score}**"
        figures = f"{row.standard:.3f}", f"{row.posterior:.3f}", guarded, f"{row['no giants']:.3f}"
        columns = *cell, *figures, f"{row.worst:.2f}", score, f"{row.warned:.2f}", f"{row.none:.2f}"
        lines.append(f"| {' | '.join(columns)} |".replace("nan", ""))
    low, long = (summary["guarded"] < _LEAST_COVERAGE).sum(), (summary["score"] > _MOST_SCORE).sum()
    lines.append(
        f"\nOf these {len(summary)} cells, {low} cover less than {_LEAST_COVERAGE} and {long} "
        f"score more than {_MOST_SCORE}. A guarded coverage has a Monte Carlo error of about "
        f"{summary['error'].median():.3f}, and of at most {summary['error'].max():.3f}."
    )
    return "\n".join(lines)


def plot(results: pd.DataFrame, path: Path) -> None:
    from matplotlib import pyplot

    designs = "simple 20", "simple 150", "clusters 10", "paired"
    _, axes = pyplot.subplots(1, 3, figsize=(10, 3.6), sharey=True, layout="constrained")
    for ax, question in zip(axes, ("mean", "median", "ratio")):
        rows = results[(results["question"] == question) & (results["known"] == "nothing")]
        for shift, name in ((-0.2, "standard"), (0, "posterior"), (0.2, "guarded")):
            shown = rows[(rows["interval"] == name) & rows["design"].isin(designs)]
            ax.scatter(
                shown["design"].map(designs.index) + shift,
                shown["coverage"],
                s=16,
                alpha=0.7,
                label=name,
            )
        ax.axhline(0.95, color="0.4", linewidth=0.8, linestyle="--")
        ax.set_xticks(range(len(designs)), [name.replace(" ", "\n") for name in designs])
        ax.set_title(question.capitalize())
    axes[0].set_ylabel("coverage of 95% intervals,\na dot for each population")
    axes[1].legend(loc="lower right")
    pyplot.savefig(path, dpi=100)
