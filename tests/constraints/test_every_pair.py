import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main

TRIPLES = [nbp.MinSize(3), nbp.MaxSize(3), nbp.EveryPair()]
# Each center lies between its leaves, which are alike in dose and in site, and far apart in x.
DATA = pd.DataFrame(
    {"dose": [0, 1, 1.1, 0, 1, 1.1], "x": [0.0, -1, 1, 10, 9, 11], "site": list("abbbaa")},
    index=list("uvwxyz"),
)
SETS = pd.Series([0, 0, 0, 1, 1, 1], DATA.index)


def problem(*constraints, data=DATA, **settings):
    return nbp.Problem.from_data(
        data, "dose", ["x"], distance="euclidean", constraints=constraints, **settings
    )


@pytest.mark.parametrize(
    ("rules", "settings", "cause"),
    [
        ([], {"caliper": 0.5}, "the caliper"),
        ([nbp.AntiExact("site")], {}, "AntiExact"),
        ([nbp.Near("x", 1)], {}, "Near"),
        ([nbp.MaxDistance(1.5)], {}, "MaxDistance"),
        ([nbp.Forbid([(1, 2)])], {}, "Forbid"),
        ([], {"comparison_cost": lambda high, low: np.where(low["dose"] > 0, np.inf, 0)}, "comparison_cost"),
    ],
)
def test_the_verifier_holds_each_rule_between_leaves(rules, settings, cause):
    data, sets = DATA.reset_index(drop=True), SETS.reset_index(drop=True)
    assert not nbp.evaluate(problem(*rules, data=data, **settings), sets).violations
    with pytest.raises(nbp.InputError, match=f"EveryPair.* forbidden by {cause}"):
        nbp.evaluate(problem(*TRIPLES, *rules, data=data, **settings), sets)


def test_the_verifier_holds_given_distances_between_leaves():
    distances = np.array([[0, 1, 1], [1, 0, np.inf], [1, np.inf, 0]])
    with pytest.raises(nbp.InputError, match="forbidden by the distances"):
        nbp.evaluate(nbp.Problem.from_distances(distances, constraints=TRIPLES), [0, 0, 0])


def test_the_least_largest_distance_is_a_diameter():
    design = nbp.solve(problem(*TRIPLES, nbp.MaxDistance("min")))
    assert design.constraints.iloc[-1].tolist()[1:] == [
        "the least largest distance possible",
        "largest 2",
        True,
    ]


def test_advice_names_the_caliper_that_works():
    with pytest.raises(nbp.InfeasibleError, match=r"EveryPair\(\).*caliper=0\.09"):
        nbp.solve(problem(*TRIPLES, caliper=0.5))


def test_it_needs_a_cap_and_a_hard_caliper():
    with pytest.raises(nbp.InputError, match=r"EveryPair.*MaxSize"):
        nbp.solve(problem(nbp.EveryPair(), data=nbp.datasets.simulated(20).assign(x=range(20))))
    with pytest.raises(nbp.InputError, match=r"EveryPair.*caliper_penalty"):
        problem(*TRIPLES, caliper=0.5, caliper_penalty=3)


@pytest.mark.parametrize("is_given", [False, True])
def test_a_design_is_saved_and_cross_checked(is_given, tmp_path):
    data = nbp.datasets.simulated(12)
    stated = nbp.Problem.from_data(data, "dose", ["x1"], caliper=0.1, constraints=TRIPLES)
    if is_given:
        distances = np.abs(np.subtract.outer(*[data["x1"].to_numpy()] * 2))
        stated = nbp.Problem.from_distances(
            distances, data=data, dose="dose", caliper=0.1, constraints=TRIPLES
        )
    design = nbp.solve(stated, gap=0)
    assert data.groupby(design.sets)["dose"].agg(lambda dose: np.diff(np.sort(dose)).min()).min() > 0.1
    assert nbp.cross_check(design, solvers=["highs"]).agree
    design.save(tmp_path / "design.json")
    loaded = nbp.load(tmp_path / "design.json")
    assert loaded.settings.constraints == tuple(TRIPLES) and loaded.constraints.equals(design.constraints)
    assert main(["check", str(tmp_path / "design.json")]) == 0
