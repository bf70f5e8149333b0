"""The scoreboard can switch off each rule of the guarded interval, and each makes a difference."""

import re
from pathlib import Path

import pytest

import polyapost_py as pp
from scoreboard import rules, trials

SOURCE = "".join(path.read_text("utf-8") for path in Path(pp.__file__).parent.rglob("*.py"))
RULES = set(re.findall(r'applies\("([^"]+)"\)', SOURCE))

CELLS = {
    ("simple 20", "a mean and the largest x", "mean", "libraries"): ["the largest x"],
    ("simple 20", "a mean", "Gini", "libraries"): ["the facts' leverage"],
    ("clusters 10", "nothing", "total", "libraries"): ["the columns' signs"],
    ("simple 20", "nothing", "mean", "libraries"): ["the extra unit", "the record's excess"],
    ("simple 20", "nothing", "rare share", "schools"): ["bounds"],
    ("simple 20", "nothing", "your own median", "schools"): ["the normal record"],
    ("simple 20", "the bounds of y", "0.9-quantile", "schools"): ["a quantile's ends"],
    ("simple 50", "a range", "mean", "agpop"): ["ranges"],
    ("pairs 50", "nothing", "median", "schools"): ["small strata"],
    ("classes 200", "nothing", "mean", "schools"): ["small classes"],
    ("clusters 10", "nothing", "mean", "schools"): [
        "leverage",
        "degrees of freedom",
        "the length of t",
    ],
    ("clusters 20", "nothing", "sd", "agpop"): ["the log scale", "a ratio's tangent"],
    ("clusters 20", "nothing", "adjusted slope", "agpop"): [
        "one step of Newton's",
        "the linearised floor",
    ],
    ("paired", "nothing", "heaped share ratio", "schools"): ["a threshold's own draws"],
    ("jackknife", "nothing", "slope", "agpop"): ["recovered PSUs"],
    ("raked bootstrap", "nothing", "mean", "schools"): ["rotated replicates"],
}


def test_every_rule_has_a_cell_here_and_a_row_in_the_manual():
    assert {name for names in CELLS.values() for name in names} == RULES
    manual = (Path(__file__).parents[2] / "docs" / "scoreboard.md").read_text("utf-8")
    assert [name for name in RULES if f"\n| {name} |" not in manual] == []


@pytest.mark.parametrize("cell", CELLS, ids=lambda cell: ", ".join(cell[:3]))
def test_a_rule_changes_the_length_of_the_interval(cell):
    """Both runs see the same samples and draws, so a difference has no Monte Carlo error."""
    design, known, question, population = cell
    found = rules.run(trials.Trial(design, known, (question,), population), 8).set_index("rule")
    assert (found.loc[CELLS[cell], "length"].abs() > 0.005).all(), found["length"]
