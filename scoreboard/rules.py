"""Switch each rule of the guarded interval off in turn, in every cell where it comes into play.

All the variants see the same samples and the same draws, so their differences are precise.
"""

from __future__ import annotations

import copy
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp

from . import report, rivals, trials

ALL = "all the rules"


class Switch:
    """All the rules apply but one. It notes which of them were asked about."""

    def __init__(self, off: str) -> None:
        self.off, self.asked = off, set[str]()

    def __call__(self, name: str) -> bool:
        self.asked.add(name)
        return name != self.off


class Without(pp.PolyaPosterior):
    """The guarded posterior, with one rule switched off."""

    _applies: Any

    def __init__(self, sample: pp.Sample, known: Sequence[pp.Fact], rng: Any, off: str) -> None:
        self._applies = Switch(off)
        super().__init__(sample, known, rivals.DRAWS, rng, interval="guarded")
        self.shape_draws = set(self._applies.asked)
        """The rules that the draws themselves depend on."""
        assert self._spreads
        self.shape_all = set(self._applies.asked)
        """Those that bear on every statistic."""

    def with_same_draws(self, off: str) -> Without:
        other = copy.copy(self)
        other._applies, other._spreads = Switch(off), copy.copy(self._spreads)
        other._spreads.applies = other._applies
        if off in self.shape_all:
            del other._spreads
        return other

    def limits(self, statistic: pp.Statistic) -> tuple[tuple[float, float, float], set[str]]:
        """As in `rivals`; and the rules that came into play."""
        self._applies.asked = set(self.shape_all)
        return rivals.outcomes(lambda: self, [statistic])[0], self._applies.asked


def run(trial: trials.Trial, samples: int) -> pd.DataFrame:
    """A row for each question, with all the rules and without each one that came into play."""
    statistics, truths = trials.questions(trial)
    changed: dict[str, dict[tuple[int, int], Any]] = defaultdict(dict)
    outcomes = np.full((samples, len(statistics), 3), np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for number, (sample, known) in enumerate(trials.samples_of(trial, samples)):
            try:
                variants = {ALL: (usual := Without(sample, known, trials.seed(number), ALL))}
            except pp.InputError:  # The sample cannot meet the fact.
                continue
            for k, statistic in enumerate(statistics):
                outcomes[number, k], asked = usual.limits(statistic)
                for name in asked - variants.keys():
                    if name in usual.shape_draws:
                        variants[name] = Without(sample, known, trials.seed(number), name)
                    else:
                        variants[name] = usual.with_same_draws(name)
                for name in asked:
                    changed[name][number, k] = variants[name].limits(statistic)[0]
        tables = []
        for name, limits in changed.items():
            without, used = outcomes.copy(), sorted({k for _, k in limits})
            without[tuple(zip(*limits))] = list(limits.values())
            on, off = (pd.DataFrame(trials.scores(each, truths)) for each in (outcomes, without))
            ratios = {
                measure: np.log(off[measure] / on[measure]) for measure in ("length", "score")
            }
            table = pd.DataFrame({"on": on["coverage"], "off": off["coverage"], **ratios})
            tables.append(table.assign(rule=name, question=trial.questions).iloc[used])
    return pd.concat(tables).assign(design=trial.design, known=trial.known)


def markdown(results: Iterable[pd.DataFrame]) -> str:
    """The cells that a rule bears on are those whose intervals it changes by 1% or more."""
    finite = pd.concat(results).replace([np.inf, -np.inf], np.nan)
    cells = finite.groupby(["rule", *report.CELL]).mean().dropna()
    header = "Rule | Cells | Covers | Without it | Score without, over with | Most lost | In"
    lines = [f"| {header} |", "|---" * 7 + "|"]
    for name, of_rule in cells.groupby("rule"):
        of_rule = of_rule[of_rule["length"].abs() >= 0.01].droplevel("rule")
        if of_rule.empty:
            lines.append(f"| {name} | 0 | | | | | |")
            continue
        mean, loss = of_rule.mean(), of_rule["on"] - of_rule["off"]
        design, known, question = loss.idxmax()
        lines.append(
            f"| {name} | {len(of_rule)} | {mean['on']:.3f} | {mean['off']:.3f} | "
            f"{np.exp(mean['score']):.2f} | {loss.max():.3f} | {question}, {design}, {known} |"
        )
    return "\n".join(lines)
