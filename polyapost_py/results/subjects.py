"""What each row of a table is, in the parts by which a paper lays it out."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..design.crossing import plain_columns
from ..design.domains import domain_label
from ..design.labels import as_text
from ..models.estimands import Coefficient
from ..statistics.definition import Definition, Estimand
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
    definition = estimand.definition
    names = tuple(map(str, definition.numeric))
    if isinstance(definition, Share):
        level = " or ".join(map(as_text, definition.settings))
        return Subject("", tuple(map(str, plain_columns(definition.categorical[0]))), level)
    if isinstance(definition, Cdf):
        return Subject("", names, f"≤ {as_text(definition.settings[0])}")
    if isinstance(definition, Quantile):
        return Subject("Median" if definition.p == 0.5 else f"{definition.p:g}-quantile", names)
    if type(definition) in (Mean, Total, Count):
        return Subject(type(definition).__name__, names or ("All",))
    if not isinstance(definition, Coefficient):
        return None
    matrix = definition.matrix(estimand.scope.survey)
    if (parts := matrix.parts.get(definition.name)) is None:  # A combination of coefficients.
        return None
    variables, levels, references = zip(*sorted(parts or [("(Intercept)", "", "")]))
    poisson = "Log rate ratio" if matrix.offset.any() else "Log ratio of means"
    measure = {"binomial": "Log odds ratio", "poisson": poisson}.get(definition.fit.family)
    if measure is None or any(level and not base for level, base in zip(levels, references)):
        measure = "Coefficient"  # With no reference level it is no ratio.
    level = " \N{MULTIPLICATION SIGN} ".join(filter(None, levels))
    return Subject(measure, variables, level, references[0] if len(parts) == 1 else "")


def subject_of(asked: Definition, answer: Answer) -> Subject:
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
    domain = asked.row_of or domain_label(answer.estimand.definition.domain)
    if asked.involves_overall:
        domain = ", ".join(filter(None, [domain, "all groups together"]))
    return replace(found, measure=measure, domain=domain)
