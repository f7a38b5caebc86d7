"""The verifier and the summary, on six units whose every figure can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from nbpmatch_opt.problem.gap import Cost
from nbpmatch_opt.problem.stars import Stars
from nbpmatch_opt.results.verify import audit
from tests.api.problems import brute_force, problem
from tests.oracle import Designs, all_designs
from tests.random_cases import constrained_cases
from tests.test_against_brute_force import examples, problem_of

UNITS = pd.DataFrame(
    {"id": list("abcdef"), "dose": [0, 1, 2, 3, 4, 6], "x": [0, 1, 3, 4, 10, 12], "site": list("ppqqpq")}
)
SETS = [1, 1, 1, 1, 2, 2]  # b with the leaves a, c and d; f with e
CENTERS = [False, True, False, False, False, True]


def six(**settings):
    return nbp.Problem.from_data(UNITS, "dose", "x", id="id", distance="euclidean", **settings)


class Rise(nbp.LinearConstraint):
    def __init__(self, upper):
        self.upper = upper

    def coefficients(self, high, low):
        return high["x"] - low["x"]


@pytest.mark.parametrize(
    ("met", "broken", "achieved"),
    [
        (nbp.MaxSize(4), nbp.MaxSize(3), "largest 4"),
        (nbp.MinSize(2), nbp.MinSize(3), "smallest 2"),
        (nbp.SetCount(2, 2), nbp.SetCount(minimum=3), "2 sets"),
        (nbp.SetCount(maximum=2), nbp.SetCount(maximum=1), "2 sets"),
        (nbp.FineBalance("site", 3), nbp.FineBalance("site", 2), "largest imbalance 3"),
        (
            nbp.MeanBalance("x", 0.41, view="comparisons"),
            nbp.MeanBalance("x", 0.4, view="comparisons"),
            "0.4082 SD on x",
        ),
        (None, nbp.ExactMatch("site"), "3 across"),
        (nbp.Near("x", 3), nbp.Near("x", 2.9), "largest 3"),
        (nbp.Forbid([("a", "c")]), nbp.Forbid([("a", "b")]), "1 compared"),
        (nbp.Force([("a", "b")]), nbp.Force([("a", "c")]), "0 compared"),
        (nbp.DoseSeparation(1.5), nbp.DoseSeparation(1.51), "1.5"),
        (None, nbp.OneSided(), "1 between"),
        (Rise(8), Rise(7.9), "8"),
    ],
    ids=str,
)
def test_each_constraint_passes_at_its_limit_and_fails_beyond(met, broken, achieved):
    if met:
        assert nbp.evaluate(six(constraints=[met]), SETS, centers=CENTERS).objective == pytest.approx(8)
    with pytest.raises(nbp.InputError, match=f"the sets have {achieved}\\. .*strict=False"):
        nbp.evaluate(six(constraints=[broken]), SETS, centers=CENTERS)
    design = nbp.evaluate(six(constraints=[broken]), SETS, centers=CENTERS, strict=False)
    assert design.constraints[["achieved", "met"]].to_numpy().tolist() == [[achieved, False]]
    assert "BROKEN" in design.summary()


def test_calipers_discards_and_forbidden_distances_are_checked():
    def violations(given, sets=SETS):
        return nbp.evaluate(given, sets, centers=CENTERS, strict=False).violations

    assert violations(six(caliper=1)) == ("caliper=1 forbids comparing ('b', 'a'), ('c', 'b')",)
    fewer = [None, 1, 1, None, 2, 2]
    assert violations(six(), fewer) == ("units 'a', 'd' are in no set, and there is no Discard",)
    assert "2 discarded" in violations(six(constraints=[nbp.Discard(1)]), fewer)[0]
    assert not violations(six(constraints=[nbp.Discard(2)]), fewer)
    distances = np.ones((6, 6)) - np.eye(6)
    distances[4, 5] = distances[5, 4] = np.inf
    assert violations(nbp.Problem.from_distances(distances)) == ("the distances forbid comparing (5, 4)",)


@pytest.mark.parametrize(
    ("center", "words"),
    [
        ([1, 1, 3, 3], "do not cover"),
        ([1, 1, 3, 3, 5, 6], "do not cover"),
        ([1, 1, 0, 1, 5, 5], "'c' are leaves of a unit that is not a center"),
        ([1, 1, 3, 3, 4, 5], "'e', 'f' are alone"),
    ],
)
def test_an_engines_sets_must_be_stars(center, words):
    assert words in audit(Stars(np.array(center)), six().sample, six().settings).violations[0]


def test_every_term_of_the_objective():
    given = six(caliper=1, caliper_penalty=100, size_penalty=10, constraints=[nbp.Discard(price=1000)])
    design = nbp.evaluate(given, [1, 1, 1, None, 2, 2], centers=CENTERS)
    assert design.objective == pytest.approx(5 + 2 * 100 + 10 + 1000)
    assert "broken by 2 of 3 comparisons" in design.summary()
    pairwise = six(objective="pairwise", constraints=[nbp.MaxSize(4)])
    assert nbp.evaluate(pairwise, SETS).objective == pytest.approx(3 * 14 / 6 + 2)


def test_the_cheapest_admissible_center_is_chosen_and_the_gap_is_to_the_optimum():
    design = nbp.evaluate(six(), SETS)
    assert (design.objective, design.bound, design.gap) == pytest.approx((8, 4, 0.5))
    assert nbp.evaluate(six(constraints=[nbp.OneSided()]), SETS).objective == pytest.approx(10)


@pytest.mark.parametrize(
    ("sets", "centers", "words"),
    [
        ([1, 1, 1, 1, 2, 3], None, "'e', 'f' in sets of their own"),
        ([1, 1], None, "each of 6 rows"),
        ([None] * 6, None, "there is no Discard"),
        (SETS, [True] * 6, "one row in each set"),
        (SETS, "site", "true or false"),
    ],
)
def test_sets_that_cannot_be_read(sets, centers, words):
    with pytest.raises(nbp.InputError, match=words):
        nbp.evaluate(six(), sets, centers=centers)


def together(center):
    """Which two units share a set."""
    return (center[..., None] == center[..., None, :]) & (center[..., None] >= 0)


@examples(40)
@given(
    case=constrained_cases(["MinSize", "FineBalance"], 8)
    | constrained_cases(["MeanBalance", "Discard"], 7)
    | constrained_cases(None, 7),
    seed=st.integers(0, 1000),
)
def test_centers_that_meet_the_constraints_are_found_if_any_do(case, seed):
    case = replace(case, caliper_penalty=min(case.caliper_penalty, 100.0), size_penalty=0)
    every = all_designs(len(case.data), case._discard is not None)
    feasible = case._feasible(Designs(every))
    # Most random sets break something whatever their centers, so three in four come from a valid design.
    pool = feasible.center if seed % 4 and len(feasible.center) else every
    pool = pool[Designs(pool).extra_leaves >= min(Designs(pool).extra_leaves.max(), 2)]
    center = pool[seed % len(pool)]
    same_sets = Designs(feasible.center[(together(feasible.center) == together(center)).all(axis=(1, 2))])
    design = nbp.evaluate(problem_of(case), np.where(center < 0, np.nan, center), strict=False)
    assert bool(design.violations) == (not len(same_sets.center))
    if not design.violations:
        assert design.objective == pytest.approx(case.cost(same_sets).min())


def test_the_sets_of_a_balanced_design_are_taken_back_without_their_centers(monkeypatch):
    constraints = [
        nbp.MaxSize(4),
        nbp.FineBalance("region"),
        nbp.MeanBalance(["x1", "x2"], 0.005, view="comparisons"),
    ]
    asked = nbp.Problem.from_data(
        nbp.datasets.simulated(200), "dose", ["x1", "x2", "x3"], constraints=constraints
    )
    solved = nbp.solve(asked, gap=0.05)
    again = nbp.evaluate(asked, solved.sets)
    assert again.objective <= solved.objective + 1e-9
    # A search that is given up leaves the cheapest centers, and is not called a refutation.
    monkeypatch.setattr("nbpmatch_opt.api.centers.MOST_COMPARISONS", 0)
    with pytest.raises(nbp.InputError, match=r"Balance.*Other centers may meet"):
        nbp.evaluate(asked, solved.sets)


def test_sets_with_more_leaves_than_the_fewest_do_not_look_optimal():
    free = nbp.Problem.from_data(nbp.datasets.simulated(40), "dose", ["x1", "x2"])
    between, fewest = (nbp.solve(free.replace(size_penalty=price)) for price in (0.05, float("inf")))
    assert nbp.solve(free).objective < between.comparisons["distance"].sum() < fewest.objective
    design = nbp.evaluate(free.replace(size_penalty=float("inf")), between.sets)
    assert design.bound == pytest.approx(nbp.solve(free).objective)


def test_a_matching_gives_no_floor_under_a_pairwise_objective():
    pairwise = nbp.Problem.from_data(nbp.datasets.simulated(20), "dose", ["x1"], objective="pairwise")
    assert nbp.evaluate(pairwise, np.arange(20) // 2).bound == 0


def test_an_unavoidable_penalty_does_not_make_a_poor_design_look_close():
    assert Cost(counted=100_000, rest=20).gap_to(100_010) == pytest.approx(0.5)


def test_the_summary_gives_limits_achievements_and_their_cost():
    constraints = (nbp.MinSize(4), nbp.SetCount(minimum=2))
    best, free = brute_force(8, constraints=constraints), brute_force(8)
    lines = dict(
        dict(nbp.solve(problem(8, constraints=constraints), gap=0).summary().sections)["Constraints"]
    )
    assert lines == {
        "MinSize(4)": "met: at least 4 units a set; achieved smallest 4",
        "SetCount(minimum=2)": "met: at least 2 sets; achieved 2 sets",
        "their cost": f"{best - free:+.6f} ({best / free - 1:+.2%}) on the unconstrained optimum {free:.6f}",
    }


@pytest.mark.parametrize("centers", [None, [False] * 4])
def test_everyone_may_be_discarded(centers, tmp_path):
    table = pd.DataFrame({"dose": [1, 2, 3, 4], "x": [0, 10, 30, 70]})
    problem = nbp.Problem.from_data(
        table, "dose", "x", distance="euclidean", constraints=nbp.Discard(price=2)
    )
    design = nbp.evaluate(problem, [None] * 4, centers=centers)
    assert (design.objective, design.n_sets, design.violations) == (8, 0, ())
    assert design.bound <= nbp.solve(problem).objective == 8
    assert design.comparisons.empty and "supplied" in str(design.summary())
    design.save(tmp_path / "design.json")
    assert nbp.load(tmp_path / "design.json").sets.isna().all()
    with pytest.raises(nbp.InputError, match="in no set, and there is no Discard"):
        nbp.evaluate(problem.replace(constraints=[]), [None] * 4)
