"""NCHS's limits and verdicts for shares, against its own R package, surveytable."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp
from polyapost_py.compat import Check, evaluate, same_numbers

from .case import Case

_AGES = {"20-39": 0.3966, "40-59": 0.3718, "60+": 0.2316}

_R_CODE = """
suppressMessages({library(survey); library(surveytable)})
for (name in c("age", "y", "group")) data[[name]] <- factor(data[[name]])
design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = data, nest = TRUE)
standard <- data.frame(Level = levels(data$age), Population = shares)
cells <- lapply(levels(data$group), function(level) {
    part <- subset(design, group == level)
    capture.output(suppressMessages({
        if (adjusted) set_survey(part, aa_vr = "age", aa_pop = standard) else set_survey(part)
        set_opts(mode = "NCHS", adj = "NCHS")
        shown <- as.data.frame(tab("y"))
    }))
    flags <- if (is.null(shown$Flags)) rep("", nrow(shown)) else shown$Flags
    if (adjusted) part <- svystandardize(part, by = ~age, over = ~1, population = shares)
    limits <- sapply(levels(data$y), function(value) attr(svyciprop_adjusted(
        eval(bquote(~I(y == .(value)))), part, adj = "NCHS",
        aa_vr = if (adjusted) "age", aa_pop = if (adjusted) standard), "ci"))
    rbind(limits, grepl("Px", flags), grepl("Pc|Pdf|P0", flags) & !grepl("Px", flags))
})
cells <- unname(do.call(cbind, cells))
list(lower = cells[1, ], upper = cells[2, ], hidden = cells[3, ], flagged = cells[4, ])
"""


def _rows(outcome: str) -> pd.DataFrame:
    """NHANES adults, by origin and sex."""
    people = pp.datasets.nhanes().query("ridageyr >= 20 and wtmec2yr > 0 and dmdeduc2 < 7")
    people = people.dropna(subset=["bmxbmi", "sbp"])
    outcomes = {
        "weight": pd.cut(people["bmxbmi"], [0, 21, 25, 30, 35, 99], labels=False),
        "pressure": pd.cut(people["sbp"], [0, 110, 130, 150, 999], labels=False),
        "education": people["dmdeduc2"].astype(int),
    }
    columns = {
        "y": outcomes[outcome],
        "group": (10 * people["ridreth3"] + people["riagendr"]).astype(int),
        "age": pd.cut(people["ridageyr"], [19, 39, 59, 99], labels=list(_AGES)).astype(str),
        "psu": people["sdmvpsu"],
        "stratum": people["sdmvstra"],
        "weight": people["wtmec2yr"],
    }
    return pd.DataFrame(columns).reset_index(drop=True)


def cases() -> list[Case]:
    return [
        Case(f"{y}, {'by standard ages' if adjusted else 'crude'}", "surveytable", inputs)
        for y in ("weight", "pressure", "education")
        for adjusted in (False, True)
        for inputs in [{"outcome": y, "adjusted": adjusted}]
    ]


def observe(case: Case) -> dict[str, Any]:
    given = {"data": _rows(case.inputs["outcome"]), "shares": np.array(list(_AGES.values()))}
    return evaluate(_R_CODE, "surveytable", adjusted=case.inputs["adjusted"], **given)


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    rows, shares = _rows(case.inputs["outcome"]), pp.shares("y")
    sample = pp.Sample(rows, clusters="psu", strata="stratum", weights="weight")
    if case.inputs["adjusted"]:
        first, *others = (weight * shares.where("age", age) for age, weight in _AGES.items())
        shares = sum(others, first)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SurveyWarning)
        table = pp.DesignBased(sample, share_interval="nchs").summary(shares, by="group")
    cells = pp.format_table(table, suppress="nchs").to_frame()["Estimate"]
    ours = {
        "lower": table["lower"],
        "upper": table["upper"],
        "hidden": cells == "*",
        "flagged": cells.str.endswith("†"),
    }
    return [
        same_numbers(figures.to_numpy(float), theirs[name], 1e-9, case=case.name, measure=name)
        for name, figures in ours.items()
    ]
