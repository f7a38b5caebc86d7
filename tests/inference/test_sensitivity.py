"""The bounds against brute force over every permutation and a grid of hidden covariates."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nbpmatch_opt as nbp
from nbpmatch_opt.inference.hidden_bias import assignments
from nbpmatch_opt.inference.hidden_bias.dominating import DominatingLaw
from nbpmatch_opt.inference.hidden_bias.studentized import Layers, StudentizedBound
from nbpmatch_opt.inference.statistic import Sets, Statistic
from tests.inference.designs import experiment, given


def small(sizes, seed, *, binary=False, tied=False):
    table = experiment(sizes, seed, effect=1.0)
    if tied:
        table["z"] = table["z"].round()
    return table.assign(y=(table["y"] > table["y"].median()).astype(float)) if binary else table


def biased_laws(table, rate, grid):
    """For each set: its statistic under each permutation, and their chances (a row) for each hidden u."""
    a, q, z = stats.rankdata(table["z"]), stats.rankdata(table["y"]), table["z"].to_numpy()
    for rows in table.groupby("group").indices.values():
        orders = np.array(list(itertools.permutations(rows)))
        weights = np.exp(rate * np.array(list(itertools.product(grid, repeat=len(rows)))) @ z[orders].T)
        yield a[orders] @ q[rows], weights / weights.sum(axis=1, keepdims=True)


def worst_tail(table, rate, grid, sign=1):
    values, chances, observed = np.zeros(1), np.ones((1, 1)), 0.0
    for more, by_u in biased_laws(table, rate, grid):
        values, chances = np.add.outer(values, more).ravel(), np.kron(chances, by_u)
        observed += more[0]
    return chances[:, sign * values >= sign * observed].sum(axis=1).max()


def prepared(table):
    sets = Sets(table.groupby("group").size().to_numpy())
    scores = stats.rankdata(table["z"])
    statistic = Statistic(sets, scores, stats.rankdata(table["y"]))
    return assignments.Assignments(sets, table["z"].to_numpy(), scores, 0), statistic


@pytest.fixture
def nothing_listed(monkeypatch):
    """Treat small sets as too large to list, so that brute force can check the route for large ones."""
    monkeypatch.setattr(assignments, "_ALWAYS_LISTED", 0)
    monkeypatch.setattr(assignments, "_LISTED_IN_ALL", 0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("sizes", "binary"), [([2, 2, 2], False), ([4, 3], True), ([4, 3], False)])
@pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
def test_the_bound_holds_and_is_sharp_for_pairs_and_binary_outcomes(sizes, binary, seed, alternative, sign):
    table = small(sizes, seed, binary=binary, tied=seed == 2)
    found = given(table).sensitivity("y", gamma=2.5, per=0.8, alternative=alternative)
    worst = worst_tail(table, math.log(2.5) / 0.8, (0, 0.5, 1), sign)
    bound = found.table.loc[2.5, "p_value"]
    assert bound >= worst - 1e-12
    if binary or max(sizes) == 2:
        assert bound == pytest.approx(worst)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("binary", [False, True])
def test_the_studentized_means_hold_for_every_hidden_covariate(seed, binary):
    table = small([2, 3, 4, 5], seed, binary=binary, tied=seed % 2)
    listed, statistic = prepared(table)
    means = StudentizedBound(Layers(listed), statistic).largest_means(0.9)
    worst = [(by_u @ values).max() - values.mean() for values, by_u in biased_laws(table, 0.9, (0, 0.4, 1))]
    assert (means >= np.array(worst) - 1e-9).all()
    sharp = slice(None) if binary else slice(1)
    assert means[sharp] == pytest.approx(worst[sharp], abs=1e-9)


@pytest.mark.parametrize("binary", [False, True])
def test_sets_too_large_to_list_get_the_same_law(binary, request):
    table = small([5, 5, 4, 5, 2, 4], 1, binary=binary)
    listed = DominatingLaw(*prepared(table))
    request.getfixturevalue("nothing_listed")
    assert prepared(table)[0].sampled
    large, exact = DominatingLaw(*prepared(table)), listed.exact_tail(0.2, 1e9)
    assert 0.02 < exact < 0.9
    assert large.exact_tail(0.2, 1e9) == pytest.approx(exact)
    assert large.normal_tail(0.2) == pytest.approx(listed.normal_tail(0.2), abs=1e-9 if binary else 0.02)
    for law in (listed, large):
        assert law.monte_carlo_tail(0.2, 50_000, 0) == pytest.approx(exact, abs=0.02)


def test_a_binary_dose_and_outcome_follow_fishers_noncentral_law():
    table = pd.DataFrame({"group": 0, "z": [1] * 40 + [0] * 60, "y": [1] * 28 + [0] * 52 + [1] * 20})
    law = stats.nchypergeom_fisher(100, 48, 40, 2)
    listed, statistic = prepared(table)
    ours = DominatingLaw(listed, statistic)
    assert ours.exact_tail(math.log(2), 1e9) == pytest.approx(law.sf(27))
    assert ours.normal_tail(math.log(2)) == pytest.approx(stats.norm.sf(28, law.mean(), law.std()))


@pytest.mark.parametrize("method", ["exact", "monte_carlo", "normal"])
def test_without_bias_it_is_the_test_and_its_confidence_set(method):
    design = given(experiment([2, 3] * 5, effect=1.0).assign(x=np.sin(np.arange(25))))
    shared = {"method": method, "draws": 500, "covariates": ["x"]}
    row = design.sensitivity("y", "d", gamma=1, effect=0.2, **shared).table.loc[1]
    found = design.confidence_set("y", "d", **shared)
    assert row["p_value"] == design.test("y", "d", 0.2, **shared).p_value
    assert (row["lower"], row["upper"]) == (found.lower, found.upper)


@pytest.mark.parametrize("bound", ["dominating", "studentized"])
def test_the_interval_reaches_zero_at_the_sensitivity_value_in_any_unit_of_dose(bound):
    table = experiment([2] * 120 + [3] * 20, effect=1.0)
    found = given(table).sensitivity("y", gamma=(1, 1.2), bound=bound, method="normal")
    assert found.table["lower"].is_monotonic_decreasing
    assert found.table["upper"].is_monotonic_increasing
    around = found.sensitivity_value * np.array([0.99, 1.01])
    again = given(table.assign(z=1000 * table["z"])).sensitivity(
        "y", gamma=around, bound=bound, method="normal"
    )
    assert again.sensitivity_value == pytest.approx(found.sensitivity_value)
    assert again.table["lower"].iloc[0] > 0 > again.table["lower"].iloc[1]


def test_a_coarse_search_finds_the_same_ends():
    design = given(experiment([6] * 30, effect=1.0))
    row, found = (
        design.sensitivity("y", gamma=1, method="normal").table.loc[1],
        design.confidence_set("y", method="normal", constant_effect=True),
    )
    assert [row["lower"], row["upper"]] == pytest.approx([found.lower, found.upper], rel=1e-5)


@pytest.mark.parametrize(("pairs", "effect"), [(400, 0.25), (100, 1.0), (200, 30.0)])
def test_the_default_gammas_span_the_sensitivity_value(pairs, effect):
    found = given(experiment([2] * pairs, effect=effect)).sensitivity("y", method="normal")
    *_, below, above = found.table.index
    assert found.table.index[0] == 1 <= below <= found.sensitivity_value < above
    assert len(found.table) <= 6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bound", ["dominating", "studentized"])
def test_edges(bound):
    table = experiment([2, 3, 2, 4])
    flat = given(table.assign(y=table["group"])).sensitivity("y", bound=bound, gamma=2)
    assert (flat.table.loc[2, "p_value"], flat.sensitivity_value) == (1, 1)
    assert "not significant" in repr(flat)
    huge = given(table).sensitivity("y", gamma=1e6, per=1e-3, bound=bound).table.iloc[0]
    assert (huge["p_value"], huge["lower"], huge["upper"]) == (1, -math.inf, math.inf)


def test_a_binary_dose_has_rosenbaums_gamma_even_beside_tied_pairs():
    table = pd.DataFrame(
        {"group": np.arange(22) // 2, "z": [0, 1] * 10 + [0, 0], "y": [0, 1] * 9 + [1, 0] * 2}
    )
    found = given(table).sensitivity("y", gamma=2, alternative="greater")
    assert found.table.loc[2, "p_value"] == pytest.approx(stats.binom.sf(8, 10, 2 / 3))
    assert found.table.loc[2, "set_gamma_max"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gamma": 0.5}, "at least 1"),
        ({"gamma": []}, "gamma"),
        ({"gamma": "2"}, "gamma"),
        ({"per": 0}, "per must"),
        ({"bound": "best"}, "bound must"),
        ({"bound": "studentized", "method": "exact"}, "does not apply"),
        ({"dose_scores": np.negative}, "never decrease"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(nbp.InputError, match=message):
        given(experiment([2, 3])).sensitivity("y", **arguments)
