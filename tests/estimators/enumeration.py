"""Every population that the urn can make from a tiny sample, with its probability."""

import itertools
import math
from collections import defaultdict

import numpy as np


def urn(n, size):
    """With one ball for each unit, every way to split the population among them is as likely."""
    splits = [np.diff([0, *cuts, size]) for cuts in itertools.combinations(range(1, size), n - 1)]
    return [(split, 1 / len(splits)) for split in splits]


def posterior(sampled, sizes, statistic, keep=lambda counts: True):
    """The distribution of ``statistic(counts)``, the strata's rows in order, among those kept."""
    chances = defaultdict(float)
    for parts in itertools.product(*map(urn, sampled, sizes)):
        counts = np.concatenate([split for split, _ in parts])
        if keep(counts):
            chances[statistic(counts)] += math.prod(chance for _, chance in parts)
    return {value: chance / sum(chances.values()) for value, chance in chances.items()}


def quantile(values, p):
    return lambda counts: np.quantile(np.repeat(values, counts), p, method="inverted_cdf")
