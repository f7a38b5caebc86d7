"""A small synthetic study with every kind of column, and its optimum found without the package."""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd

from tests.oracle import mahalanobis

COVARIATES = ["age", "income", "change", "city", "smoker"]
FLAGS = ["--id", "id", "--dose", "dose", "--covariates", ",".join(COVARIATES)]


def study(n=24):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "id": [f"{k:04}" for k in range(1, n + 1)],
            "dose": rng.random(n).round(2),
            "age": rng.normal(60, 9, n).round(1),
            "income": rng.integers(900, 90_000, n),
            "change": rng.normal(0, 2, n).round(2),
            "city": rng.choice(["Zürich", "São Paulo", "Oslo"], n),
            "smoker": rng.choice([True, False], n),
            "outcome": rng.normal(size=n).round(2),
        }
    )


def distances(table, covariates=COVARIATES):
    columns = pd.get_dummies(table[covariates]).astype(float)
    return mahalanobis(columns / columns.std())


def least_cover(costs):
    """A minimum edge cover costs each unit's cheapest edge, less the most that a matching can save."""
    costs = np.where(np.eye(len(costs), dtype=bool), np.inf, costs)
    cheapest = costs.min(axis=1)
    saving = cheapest[:, None] + cheapest - costs
    graph = nx.from_numpy_array(np.maximum(saving, 0))
    return cheapest.sum() - sum(saving[pair] for pair in nx.max_weight_matching(graph))


def optimum_of(table, covariates=COVARIATES):
    dose = table["dose"].to_numpy()
    return least_cover(np.where(dose[:, None] == dose, np.inf, distances(table, covariates)))


@cache
def optimum():
    return optimum_of(study())
