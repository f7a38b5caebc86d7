"""Optima known from other software, and the paper's six-unit example.

The figures without side constraints were obtained with LEMON and confirmed with OR-Tools, HiGHS or R's
nbpMatching; those with side constraints come from HiGHS. sim500 and sim2000 are synthetic.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp

METHODS = ["mip", "blossom", "auto"]
NHEFS_NUMBERS = ["age", "smokeyrs", "wt71"]
NHEFS_CATEGORIES = ["sex", "race", "education", "exercise", "active"]


@cache
def study(name):
    """The table, and the arguments that every row of figures shares."""
    if name == "nhefs":
        from causaldata import nhefs_complete

        arguments = {"dose": "smokeintensity", "covariates": NHEFS_NUMBERS + NHEFS_CATEGORIES, "caliper": 10}
        return nhefs_complete.load_pandas().data, arguments
    arguments = {"dose": "dose", "covariates": ["x1", "x2", "x3", "x4", "x5"], "id": "id", "caliper": 0.3}
    return pd.read_csv(Path(__file__).parent / "data" / f"{name}.csv"), arguments


def match(name, **options):
    data, arguments = study(name)
    return nbp.match(data, **(arguments | options))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "options", "objective"),
    [
        ("sim500", {"caliper": 0}, 229.936281),
        ("sim500", {}, 320.024500),
        ("sim500", {"size_penalty": 0.25}, 325.396245),
        ("sim500", {"distance": "mahalanobis_root"}, 269.670371),
        ("sim500", {"size_penalty": math.inf}, 327.773471),
        ("sim2000", {"caliper": 0}, 550.484423),
        ("sim2000", {}, 791.516274),
        ("sim2000", {"size_penalty": 0.25}, 811.868874),
        ("sim2000", {"size_penalty": math.inf}, 815.371349),
        ("nhefs", {}, 2705.299938),
        ("nhefs", {"size_penalty": 0.5}, 2911.152980),
    ],
    ids=str,
)
def test_unconstrained_optimum(name, options, objective, method):
    design = match(name, method=method, **options)
    assert design.objective == pytest.approx(objective, rel=1e-6)
    assert design.bound <= objective + 1e-6  # the figures are rounded to six decimals
    assert design.status == "optimal"


def test_nhefs_cannot_be_matched_in_pairs():
    with pytest.raises(nbp.InfeasibleError):
        match("nhefs", constraints=[nbp.MaxSize(2)])


def test_nhefs_with_the_fewest_extra_leaves_has_661_sets():
    # One comparison from each set is a matching, and no matching has more than 661 pairs.
    designs = [match("nhefs", size_penalty=math.inf, method=method) for method in METHODS]
    for design in designs:
        assert (design.n_sets, design.status) == (661, "optimal")
        assert design.objective == pytest.approx(designs[0].objective, rel=1e-6)


def assert_consistent_with(design, lowest, highest, gap):
    """The optimum is known to lie from `lowest` to `highest`."""
    assert design.bound <= highest
    assert lowest <= design.objective <= highest / (1 - gap)
    assert design.gap <= gap


def assert_capped_and_balanced(design, name, cap, column=None):
    data, arguments = study(name)
    assert design.sets.notna().all()
    assert design.sets.value_counts().between(2, cap).all()
    if column:
        high, low = ends(design, data.set_index("id") if "id" in arguments else data, arguments["dose"])
        assert sorted(high[column]) == sorted(low[column])


def ends(design, data, dose):
    """The rows at the high-dose ends of the comparisons, and those at the low-dose ends."""
    center, leaf = (design.comparisons[end].to_numpy() for end in ("center", "leaf"))
    center_is_high = data.loc[center, dose].to_numpy() > data.loc[leaf, dose].to_numpy()
    return data.loc[np.where(center_is_high, center, leaf)], data.loc[np.where(center_is_high, leaf, center)]


@pytest.mark.parametrize(("name", "cap", "objective"), [("sim2000", 3, 794.46046), ("nhefs", 4, 2825.48154)])
def test_cap(name, cap, objective):
    design = match(name, constraints=[nbp.MaxSize(cap)])
    # HiGHS found the figures to its default gap of 1e-4.
    assert_consistent_with(design, objective * (1 - 1e-4), objective + 1e-5, gap=1e-6)
    assert_capped_and_balanced(design, name, cap)


@pytest.mark.parametrize(
    ("name", "column", "lowest", "highest", "gap"),
    [
        ("sim500", "region", 344.21734 * (1 - 1e-4), 344.21735, 1e-4),
        ("sim2000", "region", 841.46, 841.76, 1e-3),
        ("nhefs", "education", 2827.58409 * (1 - 1e-4), 2827.58410, 1e-4),
    ],
)
def test_cap_and_fine_balance(name, column, lowest, highest, gap):
    design = match(name, constraints=[nbp.MaxSize(4), nbp.FineBalance(column)], gap=gap)
    assert_consistent_with(design, lowest, highest, gap)
    assert_capped_and_balanced(design, name, 4, column)


def test_nhefs_with_fine_and_mean_balance():
    data, arguments = study("nhefs")
    indicators = pd.get_dummies(data[NHEFS_CATEGORIES], drop_first=True, dtype=float)
    data, balanced = data.join(indicators), NHEFS_NUMBERS + list(indicators)
    constraints = [
        nbp.MaxSize(4),
        nbp.FineBalance("education"),
        nbp.MeanBalance(balanced, tol=0.02, view="comparisons"),
    ]
    design = nbp.match(data, constraints=constraints, **arguments)

    # The figure is "about 2871 to 2873.3", so half a unit in the last place is allowed at each end.
    assert_consistent_with(design, 2870.5, 2873.35, gap=1e-3)
    assert_capped_and_balanced(design, "nhefs", 4, "education")
    high, low = ends(design, data, "smokeintensity")
    difference = high[balanced].mean() - low[balanced].mean()
    assert (difference.abs() <= 0.02 * data[balanced].std() + 1e-9).all()


def six_units(near, far, **options):
    """The paper's two triangles, a-b-c and d-e-f."""
    triangle = np.repeat([0, 1], 3)
    matrix = np.where(triangle[:, None] == triangle, near, far)
    np.fill_diagonal(matrix, 0)
    return nbp.Problem.from_distances(pd.DataFrame(matrix, list("abcdef"), list("abcdef")), **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("far", [100.0, math.inf])
def test_six_units_are_best_matched_as_two_triples(far, method):
    design = nbp.solve(six_units(0.01, far), method=method)
    assert {"".join(members.index) for _, members in design.sets.groupby(design.sets)} == {"abc", "def"}
    assert design.objective == pytest.approx(4 * 0.01)


@pytest.mark.parametrize("method", METHODS)
def test_six_units_in_pairs_must_join_the_triangles(method):
    design = nbp.solve(six_units(0.01, 100.0, size_penalty=math.inf), method=method)
    assert (design.n_sets, design.objective) == (3, pytest.approx(100.02))


def test_six_units_have_no_pair_match_when_the_triangles_cannot_be_joined():
    with pytest.raises(nbp.InfeasibleError):
        nbp.solve(six_units(0.01, math.inf, constraints=[nbp.MaxSize(2)]))
