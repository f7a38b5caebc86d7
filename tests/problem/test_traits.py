"""A constraint that declares no trait still gets a true bound on tied data."""

import itertools

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.problem.constraint import Constraint, Finding
from nbpmatch_opt.problem.rules import Row, Within

# Units come in twos that only `z` tells apart.
UNITS = pd.DataFrame(
    {"dose": [0, 0, 1, 1, 2, 2, 3, 3], "x": [0, 0, 1, 1, 5, 5, 7, 7], "z": [0, 1, 2, 0, 1, 3, 2, 3.0]}
)
Z = UNITS["z"].to_numpy()


class SameZ(Constraint):
    """Compared units agree in z, stated in one of four ways."""

    def __init__(self, way):
        self.way = way

    def _impose(self, rules, sample):
        z = Z[sample.rows]
        if self.way == "test":
            rules.allowed.append(lambda i, j: z[i] == z[j])
        elif self.way == "within":
            rules.allowed.append(Within(z, 0))
        elif self.way == "coefficient":
            rules.rows.append(Row(upper=0, coefficient=lambda i, j: 1.0 * (z[i] != z[j])))
        else:
            for level in np.unique(z):
                rules.rows.append(Row(0, 0, contrast=(np.flatnonzero(z == level), np.ones(2))))

    def _check(self, stars, sample):
        high, low = Z[sample.rows[stars.high]], Z[sample.rows[stars.low]]
        return Finding("", "", keeps(self.way, high, low))


def keeps(way, high, low):
    return sorted(high) == sorted(low) if way == "contrast" else list(high) == list(low)


def best_pairs(way):
    x, dose, costs = UNITS["x"].to_numpy(), UNITS["dose"].to_numpy(), []
    for low in map(list, itertools.combinations(range(8), 4)):
        for high in map(list, itertools.permutations(set(range(8)) - set(low))):
            if (dose[high] > dose[low]).all() and keeps(way, Z[high], Z[low]):
                costs.append(np.abs(x[high] - x[low]).sum())
    return min(costs)


@pytest.mark.parametrize("way", ["test", "within", "coefficient", "contrast"])
def test_units_that_a_rule_tells_apart_are_not_merged(way):
    constraints = [SameZ(way), nbp.MaxSize(2), nbp.DoseSeparation(0.5)]
    design = nbp.match(UNITS, "dose", ["x"], distance="euclidean", constraints=constraints, gap=0)
    assert (design.objective, design.bound) == pytest.approx([best_pairs(way)] * 2, rel=1e-5)
