"""Of equally cheap designs, one whose doses lie far apart within sets."""

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.api import finishing
from nbpmatch_opt.engines.widening import widened
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.results.verify import audit


def tied(n, seed, doses="normal"):
    rng = np.random.default_rng(seed)
    dose = {
        "normal": rng.normal(size=n).round(2),
        "graded": rng.integers(4, size=n),
        "mostly zero": rng.integers(5, size=n) * (rng.random(n) < 0.4),
    }[doses]
    columns = {name: rng.integers(levels, size=n) for name, levels in (("x", 4), ("w", 2), ("other", 2))}
    return pd.DataFrame(columns).assign(z=dose)


def spread(dose, labels):
    kept = pd.Series(dose[labels >= 0])
    return ((kept - kept.groupby(labels[labels >= 0]).transform("mean")) ** 2).sum()


@pytest.fixture
def as_solved(monkeypatch):
    monkeypatch.setattr(finishing, "widened", lambda task, stars: stars)


def test_a_cell_pairs_its_lowest_dose_with_its_highest():
    table = tied(400, 0).assign(x=np.arange(400) % 4, z=np.random.default_rng(0).normal(size=400))
    design = nbp.match(table, "z", ["x"], constraints=[nbp.MaxSize(2)])
    cells = [np.sort(doses) for _, doses in table.groupby("x")["z"]]
    greatest = sum(((doses - doses[::-1]) ** 2).sum() / 4 for doses in cells)
    assert spread(table["z"].to_numpy(), design.sets.to_numpy(int)) == pytest.approx(greatest)
    assert (design.objective, design.status) == (0, "optimal")


@pytest.mark.parametrize("doses", ["normal", "graded", "mostly zero"])
@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"caliper": None},
        {"caliper": 1},
        {"caliper": 1.5, "caliper_penalty": 0.5},
        {"constraints": [nbp.MinSize(3), nbp.OneSided(), nbp.Discard(price=1)]},
        {"constraints": [nbp.ExactMatch("other"), nbp.Discard(price=1)]},
        {"constraints": [nbp.FineBalance("other", 1), nbp.Discard(price=1)]},
        {"constraints": [nbp.MaxSize(6), nbp.MeanBalance("other", 0.1), nbp.Discard(price=1)]},
        {"comparison_cost": lambda high, low: abs(high["z"] - low["z"] - 1) + high["other"]},
    ],
)
def test_the_exchange_itself_keeps_the_cost_the_rules_and_the_balance(arguments, doses, as_solved):
    gains = []
    for seed in range(2):
        problem = nbp.Problem.from_data(tied(70, seed, doses), "z", ["x", "w"], **arguments)
        design = nbp.solve(problem, gap=0.9)
        stars = widened(Task.of(problem), design.stars)
        found = audit(stars, problem.sample, problem.settings)
        assert (found.violations, found.objective) == ((), pytest.approx(design.objective, rel=1e-12))
        before, after = (spread(problem.sample.dose, each.labels) for each in (design.stars, stars))
        gains.append(after - before)
        if arguments.get("caliper", 0) is not None:
            wider = nbp.evaluate(
                problem, problem.sample.by_row(np.where(stars.labels < 0, np.nan, stars.labels), 0)
            )
            pd.testing.assert_frame_equal(wider.balance()["weighted"], design.balance()["weighted"])
    assert min(gains) >= -1e-9
    assert max(gains) > 0 or doses != "normal" or "comparison_cost" in arguments


def test_a_rule_that_reads_the_doses_keeps_the_design_that_was_solved(monkeypatch):
    rules = [nbp.MaxSize(3), nbp.MeanBalance("other", 0.001, "slope")]
    problem = nbp.Problem.from_data(tied(40, 0), "z", ["x", "w"], constraints=rules)
    design = nbp.solve(problem, gap=0.9)
    assert audit(widened(Task.of(problem), design.stars), problem.sample, problem.settings).violations
    assert design.violations == ()
