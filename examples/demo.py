"""Estimate the mean and median score of California's schools from samples of 200."""

import numpy as np
import pandas as pd

import polyapost_py as pp


def with_the_functions_of_r(schools: pd.DataFrame) -> None:
    sample = pp.datasets.schools("srs")
    y, last_year = sample["api00"], schools["api99"].mean()
    pp.set_seed(313)
    means = [pp.polyap(y, len(schools) - len(y)).mean() for _ in range(2000)]
    rows = sample["api99"], None, None, last_year, None, None
    start = pp.feasible(*rows, eps=0)
    out = pp.constrppmn(*rows, start, 20_000, y, 100, method="fast")

    print("The mean score, from the simple random sample, with R's functions")
    print(f"  true value                         {schools['api00'].mean():.1f}")
    for name, value, (lower, upper) in (
        ("polyap", np.mean(means), np.quantile(means, [0.025, 0.975])),
        ("constrppmn, given last year's mean", out.estimate, out.quantiles),
    ):
        print(f"  {name:<35}{value:.1f}  ({lower:.1f} to {upper:.1f})")


def with_a_data_frame(schools: pd.DataFrame) -> None:
    sample = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
    facts = [pp.mean("api99").equals(631.9), pp.median("meals").between(44, 48)]
    estimators = {
        "design-based": pp.DesignBased(sample),
        "Polya, nothing known": pp.PolyaPosterior(sample, rng=1),
        "Polya, with the facts": pp.PolyaPosterior(sample, known=facts, rng=1),
    }
    print(f"\nFrom the stratified sample. The facts: {facts[0]}; {facts[1]}")
    for statistic in (pp.mean("api00"), pp.median("api00")):
        print(f"  {f'{statistic}, true value':<35}{statistic.of(schools):.1f}")
        for name, estimator in estimators.items():
            est = estimator.estimate(statistic)
            print(f"    {name:<33}{est.value:.1f}  ({est.lower:.1f} to {est.upper:.1f})")


if __name__ == "__main__":
    print("Intervals are 95%. The first run compiles the samplers, which takes a while.\n")
    with_the_functions_of_r(pp.datasets.schools())
    with_a_data_frame(pp.datasets.schools())
