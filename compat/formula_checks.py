"""Generated formulas against ``svyglm``: each must give R's answers, or a clear refusal."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import polyapost_py as pp
from polyapost_py.compat import Check, evaluate, same_numbers

from . import formula_grammar
from .case import Case

_MARGIN = 1e-6

_SINGLE_ROWS = 15
"""The fitted values of so many rows are compared one by one, and the others' by their mean."""

_MOST_REFUSED = 0.2
"""Refusing everything must not pass."""

LONG_RUN = Case("1,200 formulas", "formulas", {"count": 1200, "seed": 2})


class Refusal(NamedTuple):
    formula: str
    measure: str
    reason: str


def cases() -> list[Case]:
    return [Case("100 formulas", "formulas", {"count": 100, "seed": 1})]


def _table(columns: dict[str, list[Any]]) -> pd.DataFrame:
    table = pd.DataFrame(columns).astype(formula_grammar.TYPES)
    return table.assign(part=np.minimum(table.index, _SINGLE_ROWS))


def _named(table: pd.DataFrame, problem: dict[str, Any]) -> pd.DataFrame:
    return table[[*problem["names"], "stratum", "weight", "part"]].rename(columns=problem["names"])


def observe(case: Case) -> dict[str, Any]:
    """The formulas are kept with R's answers, since another Hypothesis may write others."""
    script = Path(__file__).with_name("formulas.R").read_text(encoding="utf-8")
    columns = formula_grammar.columns(case.inputs["seed"])
    table, problems = _table(columns), formula_grammar.problems(**case.inputs)
    for problem in problems:
        given = {key: problem[key] for key in ("formula", "family", "set")}
        code = f"({script})(data, formula, family, set)"
        found = evaluate(code, "survey", data=_named(table, problem), **given)
        problem["R"] = {name: np.asarray(answer).tolist() for name, answer in found.items()}
    return {"columns": columns, "problems": problems}


def _figures_or_reason(work: Callable[[str], Any], measure: str) -> Any:
    """A reason is an error of ours, a NaN's warning, or a note that this test is not R's."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            found = work(measure)
        except pp.InputError as error:
            return str(error)
    if isinstance(found, str):
        return found
    figures = np.asarray(found, dtype=float)
    causes = [
        str(warning.message) for warning in heard if issubclass(warning.category, pp.ModelWarning)
    ]
    return causes[0] if causes and np.isnan(figures).any() else figures


def compare(table: pd.DataFrame, problem: dict[str, Any]) -> Iterator[Check | Refusal]:
    """A check or a refusal for each answer that R gave."""
    formula, rows = problem["formula"], _named(table, problem)
    estimator = pp.DesignBased(pp.Sample(rows, strata="stratum", weights="weight", missing="drop"))

    def ours(measure: str) -> Any:
        model = pp.regression(formula, problem["family"])
        if measure == "fitted":
            return estimator.summary(model.overall().predicted(), by="part")["value"]
        if measure == "predicted":
            return estimator.estimate(model.predicted(problem["set"])).value
        test = estimator.test(model.term(measure.removeprefix("term ")))
        for note in test.notes:  # Its spelling of a term is ours, so tell the term by its test.
            other = note.partition("or the test of the term ")[2].removesuffix(".")
            if (
                other not in ("", "Intercept")
                and estimator.test(model.term(other)).statistic == test.statistic
            ):
                return note
        return test.statistic, test.df, test.denominator_df

    for measure, theirs in problem["R"].items():
        if measure in ("refused", "aliased"):
            continue
        found = _figures_or_reason(ours, measure)
        if not isinstance(found, str):
            yield same_numbers(found, theirs, _MARGIN, relative=True, case=formula, measure=measure)
            continue
        yield Refusal(formula, measure, found)
        if measure == "fitted":
            return


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    """The worst check of each kind, every check that failed, and the share that we refused."""
    table = _table(theirs["columns"])
    fitted_by_r = [problem for problem in theirs["problems"] if "refused" not in problem["R"]]
    results = [result for problem in fitted_by_r for result in compare(table, problem)]
    found = [result for result in results if isinstance(result, Check) and not result.passed]
    for kind in ("fitted", "predicted", "term"):
        asked = [result for result in results if result.measure.startswith(kind)]
        checks = [result for result in asked if isinstance(result, Check)]
        refused = len(asked) - len(checks)
        measure = f"{kind}: {refused} refused of {len(asked)}"
        share = refused / len(asked)
        found.append(same_numbers(share, 0, _MOST_REFUSED, case=case.name, measure=measure))
        found.append(max(checks, key=lambda result: result.difference))
    return found
