"""The oracle itself, against counting and against the readable models."""

import math

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from models import penalized_edge_cover, set_partitioning, star
from models.instance import example
from models.solving import optimum
from tests.oracle import Case, all_designs, within


def count_designs(n, discards):
    """A set of k units has k possible centers, but a pair counts once and a lone unit is a discard."""
    ways = {1: int(discards), 2: 1}
    sizes = range(1, n + 1)
    return n == 0 or sum(
        math.comb(n - 1, k - 1) * ways.get(k, k) * count_designs(n - k, discards) for k in sizes
    )


@pytest.mark.parametrize("discards", [False, True])
def test_every_design_is_listed_once(discards):
    designs = all_designs(8, discards)
    assert len(designs) == len(np.unique(designs, axis=0)) == count_designs(8, discards)
    # Four units: three ways to pair them, and four stars.
    assert len(all_designs(4)) == 7


def test_a_difference_equal_to_the_limit_as_typed_is_within_it():
    assert within([0.45, 0.30, 0.29], 0.15)[0].tolist() == [True, True, False]


@pytest.mark.parametrize("seed", range(4))
def test_oracle_and_models_agree(seed):
    instance = example(9, caliper=0, seed=seed)
    distances = np.zeros((9, 9))
    for (i, j), cost in instance.cost.items():
        distances[i, j] = distances[j, i] = cost
    data = pd.DataFrame({"dose": instance.dose, "region": instance.level})

    def brute_force(**problem):
        best = Case(data, distances, **problem).optimum()
        return pytest.approx(best.objective if best else math.inf)

    assert optimum(penalized_edge_cover.build(instance, 0.3)) == brute_force(size_penalty=0.3)
    assert optimum(star.build(instance, 4, fine_balance=True, size_penalty=0.1)) == brute_force(
        constraints=(nbp.MaxSize(4), nbp.FineBalance("region")), size_penalty=0.1
    )
    pairwise = set_partitioning.pairwise_cost(lambda i, j: distances[i, j])
    assert optimum(set_partitioning.build(instance, 3, set_cost=pairwise)) == brute_force(
        objective="pairwise"
    )
