"""A model of totals as a user meets it, on synthetic data. `tests/engines/totals` checks its optimum."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from models import check_certificate as script
from nbpmatch_opt.api import totals as api
from nbpmatch_opt.cli import main
from nbpmatch_opt.engines.totals import search
from nbpmatch_opt.formulations import totals as formulation
from tests.api.problems import problem, table
from tests.engines.totals.test_models_of_totals import model_cases
from tests.test_against_brute_force import examples, problem_of
from tests.totals_models import FUNCTIONS, totals_of

TOTALS = {
    "information": lambda high, low: (high["dose"] - low["dose"]) ** 2,
    "x1": lambda high, low: high["x1"] - low["x1"],
}


def informative(n=30, totals=TOTALS, **settings):
    """The most information within 2% of the least distance."""
    given = problem(n, **settings)
    model = nbp.build_model(given, "totals", totals=totals)
    model.near = pyo.Constraint(expr=model.total["distance"] <= 1.02 * nbp.solve(given).objective)
    model.cost.deactivate()
    model.goal = pyo.Objective(expr=model.total["information"], sense=pyo.maximize)
    return model


@pytest.fixture(scope="module")
def design():
    return nbp.solve(informative())


def test_the_design_is_in_the_models_own_terms():
    model = informative()
    model.spare, model.fixed = pyo.Var(bounds=(2, 3), domain=pyo.Integers), pyo.Var(initialize=5)
    model.fixed.fix()
    model.goal.expr += model.spare + model.fixed
    design = nbp.solve(model)
    dose = table(30).set_index("id")["dose"]
    ends = [dose[design.comparisons[end]].to_numpy() for end in ("center", "leaf")]
    information = ((ends[0] - ends[1]) ** 2).sum()
    assert list(design.totals.index) == ["distance", "comparisons", "sets", "discards", "information", "x1"]
    assert design.totals["information"] == model.total["information"].value == pytest.approx(information)
    assert (model.spare.value, design.objective) == (3, pytest.approx(information + 8))
    assert design.objective <= design.bound <= design.objective * 1.001
    assert design.trace["objective"].is_monotonic_increasing and design.trace["bound"].is_monotonic_decreasing
    assert design.constraints["constraint"].tolist() == ["near"]
    assert "(the model's, maximized)" in design.summary() and design.certified_bound is None


def test_left_as_it_is_the_model_is_the_problem():
    settings = {"caliper_penalty": 2.0, "size_penalty": 0.5, "comparison_cost": TOTALS["information"]}
    given = problem(30, caliper=0.4, constraints=[nbp.Discard(price=1.0)], **settings)
    best = nbp.solve(given)
    assert nbp.solve(nbp.build_model(given, "totals"), gap=0).objective == pytest.approx(best.objective)
    assert best.totals["sets"] == best.n_sets


def test_a_clone_is_solved_apart_and_a_changed_limit_is_read_again():
    model = informative()
    first, clone = nbp.solve(model), model.clone()
    clone.near.deactivate()
    assert nbp.solve(clone).objective > first.objective == model.total["information"].value


def test_an_objective_near_zero_has_a_gap_against_the_sizes_of_its_terms():
    model = nbp.build_model(problem(200), totals=TOTALS)
    model.size = pyo.Var()
    model.rows = pyo.Constraint([1, -1], rule=lambda m, sign: sign * m.total["x1"] <= m.size)
    model.cost.expr = model.size
    design = nbp.solve(model, gap=0.01)
    x1 = table(200).set_index("id")["x1"]
    differences = x1[design.comparisons["center"]].to_numpy() - x1[design.comparisons["leaf"]].to_numpy()
    assert design.bound == 0 < design.objective
    assert 0.01 >= design.gap == pytest.approx(design.objective / (abs(differences).sum() / 2))


def test_a_constant_hides_nothing_in_the_gap():
    model = informative(100)
    plain = nbp.solve(model, gap=0.05)
    model.goal.expr += 1e9
    assert (
        nbp.solve(model, gap=0.05).gap
        == pytest.approx(plain.gap)
        == pytest.approx(plain.bound / plain.objective - 1)
    )


def test_a_search_that_is_stopped_returns_its_start(monkeypatch, design):
    def interrupted(state):
        raise KeyboardInterrupt

    monkeypatch.setattr(search, "STEPS", (interrupted,))
    stopped = nbp.solve(informative(), start=design)
    assert (stopped.objective, stopped.status) == (design.objective, "time_limit")
    assert stopped.bound > design.bound and "Ctrl-C" in stopped.notes[0]


def test_without_a_design_in_time_nothing_is_called_impossible():
    with pytest.raises(nbp.SolverError, match="none was proved impossible"):
        nbp.solve(informative(), time_limit=1e-9)


@pytest.mark.parametrize(
    ("falsified", "message"),
    [
        (lambda found: found._replace(values=found.values * 0), "they break rows"),
        (lambda found: found._replace(values=found.values + 0.5), "size is not whole"),
        (lambda found: found._replace(outcome=replace(found.outcome, bound=1e3)), "gave the bound"),
    ],
)
def test_the_verifier_takes_nothing_from_the_search_on_trust(monkeypatch, falsified, message):
    model = nbp.build_model(problem(12), "totals")
    model.size = pyo.Var(domain=pyo.Integers)
    model.rows = pyo.Constraint(expr=model.total["distance"] <= model.size)
    model.cost.expr = model.size
    monkeypatch.setattr(api, "solve_model", lambda *given: falsified(search.solve_model(*given)))
    with pytest.raises(nbp.SolverError, match=message):
        nbp.solve(model)


def test_it_saves_loads_and_reports(design, tmp_path, capsys):
    design.save(path := tmp_path / "design.json")
    loaded = nbp.load(path)
    assert loaded.summary() == design.summary() and loaded.totals.equals(design.totals)
    loaded.save(again := tmp_path / "again.json")
    assert again.read_bytes() == path.read_bytes()
    assert nbp.solve(informative(), start=loaded).objective == design.objective
    assert (main(["check", str(path)]), script.main(path)) == (0, 2)
    assert "The model's totals, rows and objective were NOT checked" in capsys.readouterr().out
    page = loaded.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Upper bound" in page and "named near" in page and "Total of information" in page
    with pytest.raises(nbp.InputError, match="only a description"):
        nbp.cross_check(loaded)


def test_a_saved_model_of_built_in_totals_is_checked_again(tmp_path):
    model = nbp.build_model(problem(14), "totals")
    model.few = pyo.Constraint(expr=model.total["sets"] <= 4)
    nbp.solve(model).save(tmp_path / "design.json")
    assert nbp.cross_check(nbp.load(tmp_path / "design.json"), solvers=["highs"]).agree


def test_the_cross_check_confirms_it_and_catches_false_claims(design):
    check = nbp.cross_check(design)
    assert check.agree and check.table["objective"].to_numpy() == pytest.approx(design.objective, rel=1e-3)
    model = informative()
    model.near.set_value(model.total["distance"] <= model.near.ub / 1.02)
    worse = nbp.solve(model)
    claimed = replace(worse, solution=replace(worse.solution, model=design.solution.model))
    assert nbp.cross_check(claimed, solvers=[]).table["verdict"][0] == "disagrees"
    inflated = replace(design, solution=replace(design.solution, values=design.solution.values * 0.999))
    assert nbp.cross_check(inflated, solvers=[]).table["verdict"][0] == "failed"


def test_the_cross_check_says_where_no_separate_model_fits():
    check = nbp.cross_check(nbp.solve(informative(300), gap=0.2), solvers=[])
    assert not check.agree and check.table["verdict"].tolist() == ["inconclusive", "skipped"]


def with_variable(model, **arguments):
    model.x = pyo.Var(**arguments)
    return model.x


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda m: m.goal.set_value(m.total["x1"] / m.total["sets"]),
            "goal is not linear in .*multiply through",
        ),
        (lambda m: m.near.set_value(abs(m.total["x1"]) <= 1), r"near is not linear in 'total\[x1\]'"),
        (lambda m: m.goal.set_value(with_variable(m)), "unbounded: 'x' can improve"),
        (lambda m: m.goal.set_value(with_variable(m, domain=pyo.Integers)), "unbounded: 'x'"),
        (lambda m: m.cost.activate(), "has 'cost', 'goal'.*deactivate"),
        (lambda m: m.goal.deactivate(), "has none"),
        (lambda m: m.goal.set_value(math.nan * m.total["x1"]), "goal holds a number that is not finite"),
        (lambda m: setattr(m.total["x1"], "domain", pyo.Integers), "must stay continuous"),
        (lambda m: with_variable(m, domain=pyo.RangeSet(0, 1, 0.5)), "x has the domain"),
        (
            lambda m: m.add_component("one", pyo.SOSConstraint(var=m.total, sos=1)),
            "cannot hold a 'SOSConstraint'",
        ),
        (
            lambda m: m.add_component("x", pyo.Var(range(formulation.MOST_VARIABLES + 1))),
            "may have 1,000 variables",
        ),
    ],
)
def test_a_model_that_cannot_be_solved_is_refused(change, message):
    change(model := informative(10))
    with pytest.raises(nbp.InputError, match=message):
        nbp.solve(model)


@pytest.mark.parametrize("n", [10, 150])
@pytest.mark.parametrize("least", [-1.0, 0.99], ids=["by the range of a total", "by prices"])
def test_an_impossible_model_names_its_rows(n, least):
    model = informative(n)
    model.near.set_value(model.total["distance"] <= least * model.near.ub / 1.02)
    with pytest.raises(nbp.InfeasibleError, match=r"model's rows \('near'\)"):
        nbp.solve(model)
    assert model.total["distance"].value is None


def test_an_impossible_problem_is_explained_as_ever():
    with pytest.raises(nbp.InfeasibleError, match="no admissible partner"):
        nbp.solve(nbp.build_model(problem(10, caliper=0.9), "totals"))


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({}, {"totals": [TOTALS["x1"]]}, "must be a dict"),
        ({}, {"totals": {"x1": "x1"}}, "must be a function"),
        ({}, {"totals": {"sets": TOTALS["x1"]}}, "one that every model has"),
        ({}, {"totals": {"t": lambda high, low: high["x9"]}}, r"totals\['t'\].*x9"),
        ({}, {"totals": {"t": lambda high, low: np.inf}}, r"totals\['t'\] gave inf for units"),
        ({}, {"totals": TOTALS, "formulation": "star"}, "Only formulation='totals'"),
        ({"objective": "pairwise"}, {"totals": TOTALS}, "neither set_weight nor"),
        ({"size_penalty": math.inf}, {"totals": TOTALS}, "finite size_penalty"),
        ({"constraints": [nbp.MeanBalance("x1", 0.1)]}, {"totals": TOTALS}, "MaxSize"),
    ],
)
def test_totals_that_cannot_be_used_are_refused(settings, arguments, message):
    with pytest.raises(nbp.InputError, match=message):
        nbp.build_model(problem(20, **settings), **arguments)


def test_a_total_whose_values_span_too_many_digits_is_refused():
    totals = {"information": lambda high, low: np.where(high["x1"] - low["x1"] > 2, 1e15, high["x2"])}
    with pytest.raises(nbp.InputError, match=r"totals\['information'\] reaches 1e\+15"):
        nbp.solve(informative(totals=totals))


def test_each_kind_of_model_names_its_way_to_a_design():
    with pytest.raises(nbp.InputError, match="Pass it to solve"):
        nbp.design_from_model(informative(10))
    with pytest.raises(nbp.InputError, match="design_from_model"):
        nbp.solve(nbp.build_model(problem(10), "star"))
    with pytest.raises(nbp.InputError, match="Leave out `method`"):
        nbp.solve(informative(10), method="blossom")


@examples(12)
@given(case=model_cases(7), name=st.sampled_from(list(FUNCTIONS)), maximize=st.booleans())
def test_the_frontier_is_the_lower_envelope_of_every_design(case, name, maximize):
    totals, sign = totals_of(case, case.feasible()), -1 if maximize else 1
    path = nbp.frontier(problem_of(case), FUNCTIONS[name], maximize=maximize, gap=0)
    pieces = path.table
    assert pieces["price"][0] == 0 and (np.diff(pieces["price"]) > 0).all()
    assert sign * pieces["total"].iloc[-1] == pytest.approx((sign * totals[name]).min(), abs=1e-9)
    for price, total, distance, _ in pieces.itertuples(index=False):
        best = (totals["cost"] + sign * price * totals[name]).min()
        assert distance + sign * price * total == pytest.approx(best, rel=1e-6, abs=1e-6)


def test_a_frontier_holds_within_its_gap_and_is_drawn():
    from matplotlib.figure import Figure

    given = problem(60, constraints=[nbp.MaxSize(2)])
    path = nbp.frontier(given, TOTALS["information"], maximize=True)
    assert not path.exact and "holds only within the gap" in str(path) and len(path.table) > 2
    for price in (1, 10, 100):
        best = nbp.solve(
            given.replace(comparison_cost=lambda *ends, k=price: -k * TOTALS["information"](*ends))
        )
        lowest = (path.table["distance"] - price * path.table["total"]).min()
        assert lowest - best.objective <= 0.01 * best.gap_divisor
    ax = nbp.plots.trade_off(path, ax=Figure().subplots())
    assert ax.lines[0].get_xydata().tolist() == path.table[["total", "distance"]].to_numpy().tolist()
