"""Random scripts, held to the model. A failure prints its script."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import event, note, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    Bundle,
    RuleBasedStateMachine,
    initialize,
    multiple,
    rule,
    run_state_machine_as_test,
)

import polyapost_py as pp

from . import files, model, phrases, tables
from .script import REFUSALS, Script, outcome

FAIR_REFUSALS = re.compile(
    "part of the sample's design or domain|has no strata or clusters|has no replicate weights"
    "|cannot honour replicate weights|cannot have one in its domain"
)
"""What the package may refuse, though the model has an answer."""


def in_full(result):
    """All that a user can see of a result, in a form that can be compared."""
    if isinstance(result, pd.DataFrame):
        return result.to_csv(), result.attrs["notes"]
    if isinstance(result, pp.Estimate):
        figures = result.value, result.se, result.lower, result.upper, result.df, result.possible
        return repr(figures), result.statistic, result.notes
    return repr(result)


def assert_close(found, expected, tolerance, size):
    if np.isfinite(expected):
        assert found == pytest.approx(expected, rel=tolerance, abs=tolerance * (1 + abs(size)))
    else:
        assert not np.isfinite(found)


class Scripts(RuleBasedStateMachine):
    samples, statistics, estimators = Bundle("samples"), Bundle("statistics"), Bundle("estimators")

    def __init__(self):
        super().__init__()
        self.script = Script()

    def define(self, expression, **options):
        note(f"{options.get('first', '')}\nv{len(self.script.lines)} = {expression}".strip())
        name = self.script.define(expression, **options)
        if isinstance(name, REFUSALS):
            assert FAIR_REFUSALS.search(str(name)), name
            return multiple()
        return name

    def ask(self, question):
        """The result, which must be that of the same lines run alone."""
        note(question)
        result, warned = outcome(question, self.script.package)
        fresh, warned_fresh = self.script.alone(question)
        assert (in_full(result), warned) == (in_full(fresh), warned_fresh)
        event("a question", "refused" if isinstance(result, REFUSALS) else "answered")
        return result

    @initialize(target=samples, seed=st.integers(0, 999), library=st.sampled_from(files.LIBRARIES))
    def read_a_file(self, seed, library):
        self.data = self.define(f"survey_file({seed})")
        design = 'strata="stratum", clusters="psu", weights="w", missing="drop"'
        return self.define(f"pp.Sample(in_library({self.data}, {library!r}), {design})")

    @initialize(target=statistics, text=phrases.PLAIN)
    def first_statistic(self, text):
        return self.define(text)

    # Samples are made from earlier ones.

    @rule(target=samples, sample=samples, domain=phrases.DOMAINS)
    def where(self, sample, domain):
        return self.define(f"{sample}.where({domain})")

    @rule(target=samples, sample=samples, level=st.sampled_from("fm"))
    def where_in_a_loop(self, sample, level):
        """The function reads a variable that later lines change."""
        found = self.define(f"{sample}.where(lambda rows: rows.sex == k)", first=f"k = {level!r}")
        self.script.package["k"] = self.script.model["k"] = "f" if level == "m" else "m"
        return found

    @rule(target=samples, sample=samples, columns=phrases.NEW_COLUMNS)
    def assign(self, sample, columns):
        return self.define(f"{sample}.assign({columns})")

    @rule(target=samples, sample=samples, step=phrases.STEPS)
    def reweight(self, sample, step):
        return self.define(f"{sample}.reweight({step})")

    @rule(target=samples, sample=samples, mse=st.booleans())
    def with_replicates(self, sample, mse):
        return self.define(f'{sample}.with_replicates("jackknife", mse={mse})')

    @rule(
        target=samples,
        sample=samples,
        way=st.sampled_from(["copy.copy", "copy.deepcopy", "pickled"]),
    )
    def copy_a_sample(self, sample, way):
        return self.define(f"{way}({sample})")

    @rule(target=samples, sample=samples)
    def write_and_read(self, sample):
        """The file's columns are sorted as text, so replicate 10 comes before replicate 2."""
        if self.script.model[sample].replicates is None:
            sample = self.with_replicates(sample, True)
        weight, prefix = (f'"{name}{len(self.script.lines)}_"' for name in ("final", "replicate"))
        file = self.define(f"{sample}.to_frame({weight}, {prefix})")
        if not np.isfinite(self.script.model[file].filter(like="replicate")).all(axis=None):
            return multiple()  # Some replicate has nobody in a class.
        replicates = f'pp.Replicates({prefix}, "other", **{file}.attrs)'
        design = f'weights={weight}, replicates={replicates}, missing="drop"'
        return self.define(f"pp.Sample({file}.sort_index(axis=1), {design})")

    # So are statistics.

    @rule(target=statistics, text=phrases.PLAIN, domain=st.none() | phrases.DOMAINS)
    def new_statistic(self, text, domain):
        return self.define(text if domain is None else f"{text}.where({domain})")

    @rule(target=statistics, statistic=statistics, domain=phrases.DOMAINS)
    def narrow(self, statistic, domain):
        return self.define(f"{statistic}.where({domain})")

    @rule(
        target=statistics,
        pattern=phrases.one_of(
            "{} - {}.overall()",
            "{}.overall() + 2 * {}",
            '{} / pp.mean("x")',
            "copy.deepcopy({}) - copy.deepcopy({})",
            "pickled({}) + {}",
            '{}.where("x", above=0.5 * pp.mean("x").where("y", below=pp.median("y")))',
        ),
        first=statistics,
        second=statistics,
    )
    def combine(self, pattern, first, second):
        return self.define(pattern.format(first, second))

    # Old and new ones are asked questions.

    @rule(target=estimators, sample=samples, text=phrases.ESTIMATORS, statistic=statistics)
    def new_estimator(self, sample, text, statistic):
        calibrated = f".reweight(pp.calibrate({phrases.MARGINS}))" if "Regression" in text else ""
        name = self.define(text.replace("SAMPLE", sample), for_model=sample + calibrated)
        if isinstance(name, str):
            self.estimate(name, statistic)
        return name

    @rule(sample=samples, text=phrases.ESTIMATORS, statistic=phrases.PLAIN)
    def ask_something_new(self, sample, text, statistic):
        self.new_estimator(sample, text, self.define(statistic))

    @rule(estimator=estimators, statistic=statistics)
    def estimate(self, estimator, statistic):
        result = self.ask(f"{estimator}.estimate({statistic})")
        figures = (np.nan, np.nan) if isinstance(result, REFUSALS) else (result.value, result.se)
        if not (isinstance(result, REFUSALS) and FAIR_REFUSALS.search(str(result))):
            self.compare(estimator, statistic, self.script.model[estimator], *figures)

    @rule(estimator=estimators, statistic=statistics, by=st.sampled_from(["sex", "region"]))
    def tabulate(self, estimator, statistic, by):
        """A group is the last domain, and the total is that of the rows that are in some group."""
        table = self.ask(f'{estimator}.summary({statistic}.named("it"), by={by!r}, total=True)')
        if isinstance(table, REFUSALS):
            assert FAIR_REFUSALS.search(str(table)), table
            return
        levels = list(self.script.model[self.data][by].dropna().unique())
        for (level, _), row in table.iterrows():
            group = self.script.model[estimator].where(by, level if level in levels else levels)
            self.compare(estimator, statistic, group, row["value"], row["se"])

    @rule(
        estimator=estimators,
        statistic=statistics,
        changes=st.lists(st.sampled_from(list(tables.CHANGES)), max_size=3),
        least=st.integers(2, 12),
    )
    def publish(self, estimator, statistic, changes, least):
        """A cell's text, and whether it is hidden, follow its row. The share is often 0 or 1."""
        asked = f'{statistic}.named("it"), pp.cdf("y", 0).named("none")'
        table = self.ask(f'{estimator}.summary({asked}, by="region", extras="n")')
        if not isinstance(table, REFUSALS):
            note(f"{changes}, suppress={least}")
            tables.assert_cells_follow_rows(table, changes, least)

    @rule(statistic=statistics)
    def of_a_population(self, statistic):
        question = f"{statistic}.of({self.data}.dropna())"
        found = self.ask(question)
        with np.errstate(all="ignore"):
            expected = eval(question, self.script.model)
        assert_close(np.nan if isinstance(found, REFUSALS) else found, expected, 1e-6, 0)

    @np.errstate(all="ignore")
    def compare(self, estimator, name, sample, value, se):
        """A simulated value is random, and so is a posterior's quantile or error."""
        made, statistic = self.script.lines[estimator], self.script.model[name]
        has_quantile = re.search("median|quantile", self.script.behind(name))
        if "Synthetic" in made or ("Polya" in made and (has_quantile or np.isnan(value))):
            return
        expected = sample.value(statistic)
        assert_close(value, expected, 1e-6, 0)
        is_smooth = statistic.smooth and all(narrow(statistic).smooth for narrow in sample.domain)
        has_error = "Polya" not in made and is_smooth and np.isfinite(se)
        if has_error and np.isfinite(error := sample.error(statistic)):
            assert_close(se, error, 1e-4, 0.01 * expected)


@pytest.mark.parametrize("part", range(2))
def test_random_scripts_give_the_models_answers(part):
    """The parts have scripts of different lengths, and can run side by side."""
    scripts = {60: 15, 600: 2500}[settings().max_examples]
    chosen = settings(max_examples=scripts, stateful_step_count=12 + 6 * part)
    run_state_machine_as_test(Scripts, settings=chosen)


def test_the_model_imports_nothing_of_the_package():
    tree = ast.parse(Path(model.__file__).read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, (ast.Import, ast.ImportFrom))]
    assert imports and not any("polyapost" in ast.unparse(node) for node in imports)
