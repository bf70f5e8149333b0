"""The public face of a regression model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

from ..errors import InputTypeError
from ..formulas.terms import parse
from ..statistics.statistic import Statistic
from ..support import checks
from .estimands import Coefficients, Term
from .fitted import Fit
from .glm import FAMILIES
from .predictions import Effect, Prediction

_R_FAMILIES = {"quasibinomial": "binomial", "quasipoisson": "poisson"}


class Model(Statistic):
    """A regression's coefficients, a row each in `Estimator.summary`. Make one with `regression`.

    ``model["age"]`` is one coefficient, by the name that its row has.
    """

    _definition: Coefficients
    __iter__ = None  # Its coefficients are known only once it meets a sample.

    def __getitem__(self, name: str) -> Statistic:
        if not isinstance(name, str):
            raise InputTypeError(f"Give a coefficient's name, such as 'Intercept', not {name!r}.")
        return Statistic(self._definition.coefficient(name))

    def term(self, name: str) -> Statistic:
        """All the coefficients of one term, such as ``"factor(race)"``, for `Estimator.test`.

        ``"age + sex"`` is those of both. In a domain that lacks some level, a test is of the
        differences between the other levels.
        """
        if not isinstance(name, str):
            raise InputTypeError(f"Give a term as the formula has it, not {name!r}.")
        return Statistic(self._definition.derived(Term, f"term({name})", name))

    def predicted(self, values: Mapping[Hashable, Any] | None = None) -> Statistic:
        """The mean prediction, were some columns set to these values for everyone in the domain.

        This is an adjusted mean, or predictive margin. Its error allows both for the coefficients
        and for the other columns, over which it averages.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> model = pp.regression("api00 ~ meals + stype")
        >>> gap = model.predicted({"stype": "E"}) - model.predicted({"stype": "H"})
        >>> round(gap.of(pp.datasets.schools()))
        116
        """
        values = {} if values is None else values
        if not isinstance(values, Mapping) or not all(
            isinstance(v, Hashable) for v in values.values()
        ):
            raise InputTypeError("Give one value for each column, as in predicted({'race': 2}).")
        name = ", ".join(f"{column} = {value!r}" for column, value in values.items())
        return Statistic(
            self._definition.derived(Prediction, f"predicted({name})", *values.items())
        )

    def effect(self, column: Hashable) -> Statistic:
        """The average marginal effect of a column: how the mean prediction changes with it.

        For a number it is the slope, through every term that reads the column. For a factor, or a
        column of 0 and 1, it is each level's `predicted` less the first's, a row each.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> model = pp.regression("api00 ~ meals + I(meals^2)")
        >>> round(model.effect("meals").of(pp.datasets.schools()), 1)
        -3.5
        """
        if not isinstance(column, Hashable):
            raise InputTypeError(f"Give one column's name, not a {type(column).__name__}.")
        return Statistic(self._definition.derived(Effect, f"effect({column})", column))

    def overall(self) -> Model:
        """The model with one fit, whatever a table's groups or a later domain.

        Its `predicted` and `effect` still average over the units of each group or domain.
        """
        return Model(self._definition.with_one_fit())


def regression(formula: str, family: str = "gaussian") -> Model:
    """A linear, logistic or Poisson regression, as it would be fitted to the whole population.

    Parameters
    ----------
    formula : str
        As in R: ``"y ~ x + I(x^2) + factor(g) + x:factor(g) + offset(log(t))"``. Text, categorical
        and True-or-False columns are factors. The guide to models lists the operators and
        functions. Put a name that has spaces or signs between backticks. **A formula is code**: it
        can call NumPy and pandas, so never take one from someone whom you do not trust. The data
        are never run.
    family : {"gaussian", "binomial", "poisson"}
        With the identity, logit and log link. For "binomial" the outcome must be 0 or 1, or a
        categorical of two levels. "quasibinomial" and "quasipoisson" mean the same.

    Notes
    -----
    The coefficients b solve ``sum(w * x * (y - mean(x @ b))) = 0``. With `DesignBased` the results
    are those of ``svyglm`` in R. A factor's levels come from the whole sample, so that a
    coefficient means the same in every domain. One that a domain cannot estimate is NaN, with a
    warning. A model can have at most 2,000 coefficients.

    See Also
    --------
    exp : For odds ratios and rate ratios.
    Estimator.test : For a whole term.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> sample = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
    >>> pp.DesignBased(sample).summary(pp.regression("api00 ~ meals"))["value"].round(2).to_dict()
    {'Intercept': 825.43, 'meals': -3.38}
    """
    family = checks.choice(_R_FAMILIES.get(str(family), family), "family", FAMILIES)
    return Model(Coefficients(Fit(parse(formula), family), f"regression({formula})"))
