"""Designs with given sets, and a brute-force randomization test that shares no code with the package."""

import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy.stats import rankdata

import nbpmatch_opt as nbp


def given(table, covariates=("group",), centers=None, **arguments):
    """The design whose sets are the table's column `group`."""
    problem = nbp.Problem.from_data(table, dose="z", covariates=list(covariates), caliper=None, **arguments)
    return nbp.evaluate(problem, "group", centers=centers)


def experiment(sizes, seed=0, effect=0.0, strength=1.0):
    """Sets that differ in dose and outcome alike, with doses assigned at random within each."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(len(sizes)), sizes)
    shared = rng.normal(size=len(sizes))[group]
    z = shared + rng.normal(size=len(group))
    hidden = rng.normal(size=len(group))
    d = strength * z + hidden
    y = effect * d + 2 * shared + hidden + rng.standard_t(4, size=len(group))
    return pd.DataFrame({"group": group, "z": z, "d": d, "y": y})


def every_statistic(table, adjusted, scores=rankdata):
    """The observed sum of products and its value under each permutation, in exact arithmetic."""
    a, b = ([Fraction(str(float(value))) for value in scores(column)] for column in (table["z"], adjusted))
    by_set = [
        [sum(a[i] * b[j] for i, j in zip(order, rows, strict=True)) for order in itertools.permutations(rows)]
        for rows in table.groupby("group").indices.values()
    ]
    return sum(sums[0] for sums in by_set), [sum(choice) for choice in itertools.product(*by_set)]


def brute_force(table, adjusted, scores=rankdata):
    observed, values = every_statistic(table, adjusted, scores)
    less = sum(value <= observed for value in values) / len(values)
    greater = sum(value >= observed for value in values) / len(values)
    return {"less": less, "greater": greater, "two-sided": min(1, 2 * min(less, greater))}
