"""`comparison_cost` against the same costs written into a matrix. The data are synthetic."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import nbpmatch_opt as nbp
from models import check_certificate as script
from nbpmatch_opt.cli import main
from nbpmatch_opt.engines.neighbours import nearest
from nbpmatch_opt.engines.neighbours.filtered import Surcharged
from nbpmatch_opt.engines.neighbours.partners import BlockScan, Query
from nbpmatch_opt.engines.side_constraints.prices import Prices
from nbpmatch_opt.engines.side_constraints.pricing.leaf_candidates import LeafCandidates
from nbpmatch_opt.engines.side_constraints.pricing.leaf_tree import SetTerms
from nbpmatch_opt.engines.side_constraints.pricing.star_pricer import StarPricer
from nbpmatch_opt.problem import comparison_cost
from nbpmatch_opt.problem.programme.rows import Rows
from nbpmatch_opt.problem.programme.twins import Twins
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.runtime.progress import Clock
from nbpmatch_opt.validation.whole_graph import solve_whole_graph
from tests.oracle import Case


def table(n, seed=0):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n, 2)), columns=["x", "y"])
    return data.assign(
        dose=random.integers(0, 8, n) / 8,
        age=random.integers(0, 5, n) * 1.0,
        site=random.choice(list("AB"), n),
    )


def older(high, low):
    return 0.3 * np.maximum(high["age"] - low["age"], 0) + 0.05


def problem(data, cost=older, **options):
    return nbp.Problem.from_data(
        data, "dose", ["x", "y"], distance="euclidean", comparison_cost=cost, **options
    )


def distances(data):
    return cdist(data[["x", "y"]], data[["x", "y"]])


def costs(data, cost=older):
    return Case(data, distances(data), comparison_cost=cost).comparison_costs()


def by_matrix(data, cost=older, **options):
    whole = distances(data) + costs(data, cost)
    np.fill_diagonal(whole, 0)
    return nbp.solve(nbp.Problem.from_distances(whole, dose="dose", data=data, **options), gap=0)


@pytest.mark.parametrize(
    ("n", "method", "options"),
    [
        (400, "auto", {}),
        (400, "auto", {"caliper": None, "size_penalty": math.inf}),
        (40, "blossom", {"constraints": [nbp.MaxSize(2)], "caliper": 0.3, "caliper_penalty": 0.2}),
        (40, "mip", {"constraints": [nbp.ExactMatch("site")]}),
        (24, "auto", {"constraints": [nbp.MaxSize(3), nbp.FineBalance("site", 1)]}),
    ],
    ids=str,
)
def test_it_counts_in_the_objective_and_in_no_distance(n, method, options):
    data = table(n)
    design = nbp.solve(problem(data, **options), method=method, gap=0)
    assert (design.objective, design.status) == (
        pytest.approx(by_matrix(data, **options).objective),
        "optimal",
    )
    ends = design.comparisons["center"], design.comparisons["leaf"]
    assert design.comparisons["distance"].to_numpy() == pytest.approx(distances(data)[ends])
    assert f"{costs(data)[ends].sum():,.6f} of the objective" in design.summary()


@pytest.mark.parametrize("dose", ["dose", None])
@pytest.mark.parametrize("rows", [[0, 1, 2], [30, 31], [3, 57], [59]], ids=str)
def test_a_block_holds_the_costs_of_its_pairs(dose, rows):
    data = table(120)
    given = nbp.Problem.from_data(data, dose, ["x"], caliper=None, comparison_cost=older)
    graph = given.graph.subgraph(np.arange(0, 120, 2))
    block, columns = graph.block(np.array(rows))
    assert block == pytest.approx(graph.cost(*np.broadcast_arrays(np.array(rows)[:, None], columns)))
    by_row = costs(data if dose else data.assign(dose=0.0))
    i, j = graph.units[:30], graph.units[30:]
    assert graph.charge(i, j) == pytest.approx(by_row[given.sample.rows[i], given.sample.rows[j]])


def test_edge_tables_callable_distances_and_formulas_agree():
    data = table(30)
    i, j = np.triu_indices(30, 1)
    edges = pd.DataFrame({"a": i, "b": j, "distance": distances(data)[i, j]})
    shared = {"comparison_cost": older, "constraints": [nbp.ExactMatch("site")]}
    expected = pytest.approx(by_matrix(data, constraints=shared["constraints"]).objective)
    for given in (
        nbp.Problem.from_distances(edges, dose="dose", data=data, **shared),
        nbp.Problem.from_data(data, "dose", ["x", "y"], distance=math.dist, **shared),
        nbp.Problem.from_formula("dose ~ x + y", data, distance="euclidean", **shared),
        problem(data, None).replace(**shared),
    ):
        assert nbp.solve(given).objective == expected


def test_a_cluster_has_its_rows_means():
    data = table(12)
    rows = pd.concat([data.assign(age=data["age"] + shift) for shift in (-data["x"], data["x"])])
    design = nbp.solve(problem(rows.rename_axis("hospital").reset_index(), cluster="hospital"))
    assert design.objective == pytest.approx(by_matrix(data).objective)


def test_only_the_columns_that_it_reads_keep_twins_apart():
    data = table(200).assign(x=0.0, y=0.0)
    assert Twins(Task.of(problem(data)), 0.0).n == len(data.groupby(["dose", "age"]))


def test_zero_distances_leave_all_of_the_objective_to_the_cost():
    data, cap = table(40).assign(x=0.0, y=0.0), [nbp.MaxSize(3), nbp.OneSided()]
    design = nbp.solve(problem(data, constraints=cap), gap=0)
    assert design.objective == pytest.approx(by_matrix(data, constraints=cap).objective)
    assert design.status == "optimal" and not design.comparisons["distance"].any()


def test_a_cost_of_zero_changes_nothing():
    free = nbp.solve(problem(table(60), None))
    assert nbp.solve(problem(table(60), lambda high, low: 0)).sets.equals(free.sets)


@pytest.mark.parametrize("paid", [lambda high, low: high["age"] >= 1, lambda high, low: high["age"] >= 0])
def test_huge_costs_do_not_hide_the_distances(paid):
    data = table(60)
    moderate = by_matrix(data, lambda high, low: 1e3 * paid(high, low))
    given = problem(data, lambda high, low: 1e12 * paid(high, low))
    assert not given.graph.with_counted_prices_times(0.5).is_same_as(given.graph)
    design = nbp.solve(given)
    assert design.status == "optimal"
    assert design.comparisons["distance"].sum() == pytest.approx(moderate.objective % 1e3)
    # Other sets that pay as many huge costs are not close to the best.
    worse = nbp.solve(problem(data.assign(x=0.0), given.settings.comparison_cost))
    assert worse.audit.comparison_cost == design.audit.comparison_cost
    assert nbp.evaluate(given, worse.sets).gap > 0.1


def test_the_other_entry_points_count_it():
    data = table(10)
    given = problem(data, constraints=[nbp.MaxSize(3), nbp.FineBalance("site", 1)])
    design, free = nbp.solve(given, gap=0), by_matrix(data)
    assert design.unconstrained_objective == pytest.approx(free.objective)
    assert nbp.evaluate(given, design.sets).objective == pytest.approx(design.objective)
    assert nbp.cross_check(given, solvers=[], gap=0).agree
    (swept,) = nbp.sweep(problem(data), caliper=[0.0], size_penalty=[0]).designs
    assert swept.objective == pytest.approx(free.objective)


@pytest.mark.parametrize("constraints", [[], [nbp.MaxSize(3), nbp.OneSided()]], ids=repr)
def test_a_built_model_counts_it(constraints):
    import pyomo.environ as pyo

    model = nbp.build_model(problem(table(10), constraints=constraints))
    pyo.SolverFactory("appsi_highs").solve(model)
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    assert pyo.value(objective) == pytest.approx(by_matrix(table(10), constraints=constraints).objective)


def test_a_saved_design_opens_whole_and_says_what_cannot_be_checked(tmp_path, capsys):
    given, path = (
        problem(table(30), constraints=[nbp.MeanBalance(["x"], 0.02, view="comparisons")]),
        tmp_path / "design.json",
    )
    design = nbp.solve(given)
    design.save(path)
    loaded = nbp.load(path)
    assert 0 < loaded.certified_bound == design.certified_bound <= design.objective
    assert loaded.summary() == design.summary()
    assert repr(loaded.settings.comparison_cost) == "the function older"
    assert nbp.solve(given, start=loaded).objective <= design.objective
    assert main(["check", str(path)]) == 0
    said = capsys.readouterr().out
    assert "lacks the code of comparison_cost" in said and "stated comparison cost" in said
    assert script.main(path) == 2
    assert "description of its comparison_cost" in capsys.readouterr().out


def test_an_infinite_cost_forbids_a_comparison():
    data = table(20)

    def not_the_oldest(high, low):
        return np.where(np.maximum(high["age"], low["age"]) < 4, 0, np.inf)

    with pytest.raises(nbp.InfeasibleError, match=r"no admissible partner under .*comparison_cost"):
        nbp.solve(problem(data, not_the_oldest))
    with pytest.raises(nbp.InputError, match="comparison_cost forbids comparing"):
        nbp.evaluate(problem(data, not_the_oldest), nbp.solve(problem(data)).sets)


def rewarding(high, low):
    return -3 * (high["dose"] - low["dose"]) ** 2


@pytest.mark.parametrize(
    "constraints", [[], [nbp.Discard(price=0.01)], [nbp.FineBalance("site", 1)]], ids=repr
)
def test_pairs_under_negative_costs_are_those_of_the_costs_shifted_up(constraints):
    data, pairs = table(120), nbp.MaxSize(2)
    design = nbp.solve(problem(data, rewarding, constraints=[pairs, *constraints]), gap=0)
    dearer = [nbp.Discard(price=1.51) if isinstance(each, nbp.Discard) else each for each in constraints]
    shifted = by_matrix(data, lambda high, low: rewarding(high, low) + 3, constraints=[pairs, *dearer])
    assert (design.objective, design.status) == (pytest.approx(shifted.objective - 3 * 60), "optimal")
    assert design.certified_bound <= design.bound < 0


@pytest.mark.parametrize(
    "constraints", [[], [nbp.MaxSize(2)], [nbp.MaxSize(3), nbp.ExactMatch("site")]], ids=repr
)
def test_the_other_entry_points_take_negative_costs(constraints, tmp_path):
    given = problem(table(24), rewarding, constraints=constraints)
    design = nbp.solve(given, gap=0)
    assert design.objective == pytest.approx(solve_whole_graph(given, 0.0, Clock()).bound)
    assert nbp.cross_check(design, solvers=["highs"]).agree
    assert nbp.lp_bound(given) <= design.objective + 1e-9 < 0
    assert (design.trace["bound"] <= design.objective).all()
    in_order = nbp.evaluate(problem(table(24), rewarding, caliper=None), np.arange(24) // 2)
    assert in_order.bound <= design.objective < in_order.objective
    design.save(tmp_path / "design.json")
    assert nbp.load(tmp_path / "design.json").summary() == design.summary()
    assert main(["check", str(tmp_path / "design.json")]) == 0


def test_one_far_pair_with_a_reward_is_found():
    data = table(4200).assign(marked=lambda units: units["x"].isin([units["x"].min(), units["x"].max()]))
    given = problem(data, lambda high, low: -50.0 * high["marked"] * low["marked"], caliper=None)
    design = nbp.solve(given, gap=0.3)
    assert design.sets[data["marked"]].nunique() == 1


def test_costs_that_cancel_leave_a_gap_that_means_something():
    given = problem(table(200), None, constraints=[nbp.MaxSize(2)])
    mean = nbp.solve(given).objective / 100
    design = nbp.solve(given.replace(comparison_cost=lambda high, low: -mean))
    assert (design.objective, design.status) == (pytest.approx(0, abs=1e-9), "optimal")


def test_a_cost_may_read_the_distance():
    data = table(40)
    squared = nbp.solve(problem(data, lambda high, low, distance: distance**2 - distance / 2))
    whole = distances(data) ** 2 + distances(data) / 2
    assert squared.objective == pytest.approx(
        nbp.solve(nbp.Problem.from_distances(whole, dose="dose", data=data)).objective
    )


def test_a_table_too_large_to_scan_takes_no_negative_cost(monkeypatch):
    monkeypatch.setattr(comparison_cost, "MOST_UNITS_SCANNED", 10)
    with pytest.raises(nbp.InputError, match="negative only in a problem of up to 10 units"):
        problem(table(20), rewarding)
    assert nbp.solve(problem(table(20))).bound_scope.endswith("if no comparison_cost is below 0")


def test_a_cost_that_turns_negative_later_is_refused():
    weights = [1]
    given = problem(table(20), lambda high, low: weights[-1] * high["age"])
    weights.append(-1)
    with pytest.raises(nbp.InputError, match="state the problem again"):
        nbp.solve(given)


def test_the_least_largest_distance_takes_no_notice_of_the_costs(monkeypatch):
    monkeypatch.setattr(nearest, "COMPILED_FROM_NODES", 0)
    goal = [nbp.MaxDistance("min")]
    costly = nbp.solve(
        problem(table(400), lambda high, low: 3.0 * (high["site"] == low["site"]), constraints=goal)
    )
    free = nbp.solve(problem(table(400), None, constraints=goal))
    assert costly.comparisons["distance"].max() == free.comparisons["distance"].max()


def test_no_cost_is_needed_inside_a_hard_caliper():
    def steep(high, low):
        return abs(high["age"] - low["age"]) / (high["dose"] - low["dose"])

    assert nbp.solve(problem(table(30), steep)).status == "optimal"
    with pytest.raises(nbp.InputError, match="gave nan"):
        problem(table(30), steep, caliper=None)


UNITS = r"units \d+ \(high\) and \d+ \(low\)"


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (3, "must be a function"),
        (lambda high, low: -np.inf, f"gave -inf for {UNITS}. Return a number"),
        (lambda high, low: np.sqrt(high["x"]), f"gave nan for {UNITS}"),
        (lambda high, low: 1e300, rf"gave 1e\+300 for {UNITS}"),
        (lambda high, low: high["age"][:, None], f"of shape .*{UNITS}. Return one number"),
        (lambda high, low: high["site"], "Return one number"),
        (lambda high, low: 1 if high["age"] > low["age"] else 0, f"ValueError.*{UNITS}.*np.where"),
        (lambda high, low: high["agee"], "agee"),
        (lambda high, low: np.linalg.norm(high["x"] - low["x"]), f"gave both .*{UNITS}.*own two ends"),
        (lambda high, low: high["age" if len(high) > 3 else "dose"], "gave both|only sometimes"),
    ],
)
def test_a_faulty_cost_is_refused(cost, message):
    with pytest.raises(nbp.InputError, match=message):
        problem(table(20), cost)


def test_a_column_that_is_read_late_is_refused():
    names = ["age"]
    given = problem(table(20), lambda high, low: high[names[-1]])
    names.append("dose")
    with pytest.raises(nbp.InputError, match="reads 'dose' only sometimes"):
        nbp.solve(given)


@pytest.mark.parametrize(
    "options", [{"objective": "pairwise"}, {"set_weight": lambda size: 1}], ids=["pairwise", "set_weight"]
)
def test_no_objective_weighs_it(options):
    data = table(9)
    settings = {"constraints": (nbp.MaxSize(3),), **options}
    design = nbp.solve(given := problem(data, **settings), gap=0)
    best = Case(data, distances(data), comparison_cost=older, **settings).optimum().objective
    assert design.objective == pytest.approx(best)
    assert nbp.evaluate(given, design.sets).objective == pytest.approx(best)
    assert solve_whole_graph(given, 0.0, Clock()).bound == pytest.approx(best)
    # A floor under each leaf decides which ones pricing ever looks at.
    twins = Twins(Task.of(given), 0.0)
    nodes, free = np.arange(twins.n), Prices.of_nodes(rows := Rows(twins), np.zeros(twins.n))
    candidates = LeafCandidates(StarPricer(rows, Clock(), 1.0, 0), 0.5)
    block, columns = twins.graph.block(nodes)
    floors = candidates._floors(free, SetTerms(free.set_charges, 0.0, 3, 0.5), block.copy(), nodes, columns)
    expected = block - 0.5 * twins.graph.metric.distances.between(nodes[:, None], columns)
    assert floors == pytest.approx(expected)


@pytest.mark.parametrize("weight", [0.05, 1, 100])
def test_lists_by_distance_find_the_partners_that_a_scan_does(weight):
    given = problem(table(300), lambda high, low: weight * older(high, low), constraints=[nbp.Near("age", 3)])
    graph, random = given.graph, np.random.default_rng(0)
    query = Query(np.arange(300), 4, 0.1 * random.random(300), random.choice([0.2, np.inf], 300))
    search = Surcharged(graph, BlockScan(graph.without_charge(), Clock()))
    assert search.best(query, "")[1] == pytest.approx(BlockScan(graph, Clock()).best(query, "")[1])
