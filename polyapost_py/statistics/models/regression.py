"""The public face of a regression model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

from ...errors import InputTypeError
from ...support import checks
from ..statistic import Statistic
from .estimands import Coefficient, Prediction, Regression
from .glm import FAMILIES
from .matrix import parse


class Model(Statistic):
    """A regression's coefficients, a row each in `Estimator.summary`. Make one with `regression`.

    ``model["age"]`` is one coefficient, by the name that its row has.
    """

    _formula: Regression
    __iter__ = None  # Its coefficients are known only once it meets a sample.

    def __getitem__(self, name: str) -> Statistic:
        if not isinstance(name, str):
            raise InputTypeError(f"Give a coefficient's name, such as 'Intercept', not {name!r}.")
        return Statistic(self._formula.derived(Coefficient, name, name))

    def term(self, name: str) -> Statistic:
        """All the coefficients of one term, such as ``"C(race)"``, for `Estimator.test`."""
        if not isinstance(name, str):
            raise InputTypeError(f"Give a term as the formula has it, not {name!r}.")
        return Statistic(self._formula.derived(Regression, f"term({name})", name))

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
        return Statistic(self._formula.derived(Prediction, f"predicted({name})", *values.items()))


def regression(formula: str, family: str = "gaussian") -> Model:
    """A linear, logistic or Poisson regression, as it would be fitted to the whole population.

    Parameters
    ----------
    formula : str
        In the language of formulaic, which is close to R's: ``"y ~ x + C(g) + x:C(g)"``. Text and
        categorical columns are factors, and ``C`` makes one of numbers. Choose a reference level
        with ``C(g, contr.treatment(3))``, and add an offset with ``offset(log(t))``. Put a name
        that is not a Python identifier between backticks. **A formula is code**: it is run as
        Python, so never take one from someone whom you do not trust. The data are never run.
    family : {"gaussian", "binomial", "poisson"}
        With the identity, logit and log link. For "binomial" the outcome must be 0 or 1.

    Returns
    -------
    Model

    Notes
    -----
    The coefficients b solve ``sum(w * x * (y - mean(x @ b))) = 0``. With `DesignBased` the results
    are those of ``svyglm`` in R. A factor's levels come from the whole sample, so that a
    coefficient means the same in every domain. One that a domain cannot estimate is NaN, with a
    warning.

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
    family = checks.choice(family, "family", FAMILIES)
    return Model(Regression(parse(formula), family, f"regression({formula})"))
