"""What each row of a table is, in the parts by which a paper lays it out."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..design.crossing import plain_columns
from ..design.domains import spoken
from ..design.labels import as_text
from ..models.estimands import Coefficient
from ..statistics.formula import Estimand, Formula
from ..statistics.quantiles import Quantile
from ..statistics.scales import Exp
from ..statistics.smooth import Cdf, Count, Mean, Share, Total
from .answer import Answer

_EXPONENTIALS = {
    "Log odds ratio": "Odds ratio",
    "Log rate ratio": "Rate ratio",
    "Log ratio of means": "Ratio of means",
    "Coefficient": "Exponential of coefficient",
}


@dataclass(frozen=True)
class Subject:
    measure: str
    """What the figures are, such as "Odds ratio"; empty if only its label can say."""
    variables: tuple[str, ...]
    level: str = ""
    reference: str = ""
    """The level that this one is compared with."""
    domain: str = ""


def _of_plain(estimand: Estimand) -> Subject | None:
    formula = estimand.formula
    names = tuple(map(str, formula.numeric))
    if isinstance(formula, Share):
        level = " or ".join(map(as_text, formula.settings))
        return Subject("", tuple(map(str, plain_columns(formula.categorical[0]))), level)
    if isinstance(formula, Cdf):
        return Subject("", names, f"≤ {as_text(formula.settings[0])}")
    if isinstance(formula, Quantile):
        return Subject("Median" if formula.p == 0.5 else f"{formula.p:g}-quantile", names)
    if type(formula) in (Mean, Total, Count):
        return Subject(type(formula).__name__, names or ("All",))
    if not isinstance(formula, Coefficient):
        return None
    matrix = formula.matrix(estimand.scope.survey)
    if (parts := matrix.parts.get(formula.name)) is None:  # A combination of coefficients.
        return None
    variables, levels, references = zip(*sorted(parts or [("(Intercept)", "", "")]))
    poisson = "Log rate ratio" if matrix.offset.any() else "Log ratio of means"
    measure = {"binomial": "Log odds ratio", "poisson": poisson}.get(formula.fit.family)
    if measure is None or any(level and not base for level, base in zip(levels, references)):
        measure = "Coefficient"  # With no reference level it is no ratio.
    level = " \N{MULTIPLICATION SIGN} ".join(filter(None, levels))
    return Subject(measure, variables, level, references[0] if len(parts) == 1 else "")


def subject_of(asked: Formula, answer: Answer) -> Subject:
    """Whatever is not a plain statistic, a percentage or a model's ratio goes by its label."""
    found, steps = _of_plain(answer.estimand), answer.scale.steps
    as_share = {1.0: "Proportion", 100.0: "Percentage"}.get(round(answer.whole, 9), "")
    measure = found.measure if found and not steps else ""
    if found and steps == (Exp(),):
        measure = _EXPONENTIALS.get(found.measure, "")
    if as_share and answer.scale(0.0) == 0:
        measure = as_share
    if not (found and measure) or (asked.label is not None and not asked.row_of):
        return Subject(measure or as_share, (answer.label,))
    domain = asked.row_of or spoken(answer.estimand.formula.domain)
    if asked.involves_overall:
        domain = ", ".join(filter(None, [domain, "all groups together"]))
    return replace(found, measure=measure, domain=domain)
