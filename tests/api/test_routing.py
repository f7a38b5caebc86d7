"""Each kind of distance, and strata, under side constraints."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from tests.api.problems import COVARIATES, table
from tests.oracle import Case

DATA = table(9).assign(site=list("aaaabbbbc")).set_index("id")
POINTS = DATA[COVARIATES].to_numpy()
CITY_BLOCK = np.abs(POINTS[:, None] - POINTS).sum(axis=2)


def solved(kind, constraints, rows=9):
    data, distances = DATA[:rows], CITY_BLOCK[:rows, :rows].copy()
    if kind == "callable":
        given = nbp.Problem.from_data(data, "dose", COVARIATES, distance=lambda a, b: np.abs(a - b).sum())
    else:
        distances[np.add.outer(range(rows), range(rows)) % 5 == 0] = np.inf
        np.fill_diagonal(distances, 0)
        pairs = [(i, j) for i, j in combinations(range(rows), 2) if distances[i, j] < np.inf]
        edges = pd.DataFrame([(*data.index[[i, j]], distances[i, j]) for i, j in pairs], columns=list("abc"))
        given = nbp.Problem.from_distances(edges, data=data, dose="dose")
    design = nbp.solve(given.replace(constraints=constraints), gap=0)
    return design, Case(data, distances, constraints=constraints).optimum().objective


@pytest.mark.parametrize("kind", ["callable", "edge table"])
@pytest.mark.parametrize(
    "constraints",
    [
        (nbp.MaxSize(3), nbp.FineBalance("half", 1)),
        (nbp.MaxSize(2), nbp.Discard(2), nbp.Forbid([("u0", "u1")])),
        (nbp.ExactMatch("site"), nbp.MinSize(3)),
        (nbp.ExactMatch("site"), nbp.DoseSeparation(0.3)),
    ],
    ids=str,
)
def test_other_distances_under_constraints(kind, constraints):
    design, best = solved(kind, constraints, rows=8)
    assert (design.objective, design.status) == (pytest.approx(best), "optimal")


@pytest.mark.parametrize("kind", ["callable", "edge table"])
@pytest.mark.parametrize(
    "constraints",
    [
        (nbp.Discard(price=5),),
        (nbp.Discard(1),),
        (nbp.Discard(price=5), nbp.MaxSize(2)),
        (nbp.Discard(price=5), nbp.MinSize(3)),
        (nbp.Discard(price=5), nbp.OneSided()),
    ],
    ids=str,
)
def test_a_stratum_of_one_unit_is_discarded(kind, constraints):
    design, best = solved(kind, (nbp.ExactMatch("site"), *constraints))
    assert (design.objective, design.status) == (pytest.approx(best), "optimal")
    assert pd.isna(design.sets["u8"])


def test_a_stratum_of_one_unit_is_named_if_it_cannot_be_discarded():
    with pytest.raises(nbp.InfeasibleError, match=r"Unit 'u8' has no .* ExactMatch\('site'\).*max_units=1"):
        solved("callable", (nbp.ExactMatch("site"),))
