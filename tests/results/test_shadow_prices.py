"""Shadow prices against solving again with the limit moved, and the trace."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import nbpmatch_opt as nbp

DATA = nbp.datasets.simulated(400, seed=2).eval("dose = 50 * (dose + x1 / 8)").eval("w = x4 + dose / 25")
DATA["third"] = np.digitize(DATA["w"], [0.5, 1.5])


@dataclass(frozen=True)
class GapInX4(nbp.LinearConstraint):
    upper: float
    mean: bool

    def coefficients(self, high, low):
        return 30 * abs(high["x4"] - low["x4"])


def match(*constraints, gap=0.002, data=DATA, **options):
    return nbp.match(
        data, "dose", ["x1", "x2", "x3"], caliper=10, constraints=constraints, gap=gap, **options
    )


# Each makes its constraints from a limit, and has a value for it and a step that loosens it.
LIMITS = {
    "mean": (lambda tol: [nbp.MeanBalance("w", tol, view="comparisons")], 0.3, 0.05),
    "slope": (lambda tol: [nbp.MaxSize(3), nbp.MeanBalance("w", tol, "slope")], 0.15, 0.04),
    "weighted": (lambda tol: [nbp.MaxSize(3), nbp.MeanBalance("w", tol, "weighted")], 0.3, 0.05),
    "total": (lambda most: [nbp.FineBalance("third", most, total=True)], 50, 16),
    "separation": (lambda least: [nbp.DoseSeparation(least)], 27, -0.7),
    "sets": (lambda most: [nbp.SetCount(maximum=most)], 125, 5),
    "mismatches": (lambda most: [nbp.NearExact("region", most)], 60, 8),
    "own sum": (lambda most: [GapInX4(most, False)], 4500, 250),
    "own mean": (lambda most: [GapInX4(most, True)], 20, 1),
    "discards": (lambda most: [nbp.MaxSize(2), nbp.Discard(most)], 60, 6),
    "targets": (lambda tol: [nbp.TargetMeans({"x1": 0.3}, tol), nbp.Discard(200, 0.5)], 0.1, 0.02),
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_price_is_what_loosening_its_limit_saves(name):
    constraints, limit, step = LIMITS[name]
    tighter, design, looser = (match(*constraints(limit + times * step), gap=0.004) for times in (-1, 0, 1))
    saved = (tighter.objective - looser.objective) / (2 * abs(step))
    assert saved * abs(step) > 0.003 * design.objective
    assert design.shadow_prices["shadow_price"].max() == pytest.approx(saved, rel=0.3)


def test_each_column_and_level_has_a_row_and_the_summary_names_the_dearest(tmp_path):
    data = DATA.assign(side=np.where(DATA["w"] > 1, "right", "left"))
    fine, mean = nbp.FineBalance("side", 2), nbp.MeanBalance(["x2", "region"], 0.5, view="comparisons")
    design, looser = (
        match(nbp.MaxSize(4), each, mean, data=data) for each in (fine, nbp.FineBalance("side", 6))
    )
    table = design.shadow_prices
    assert list(table["column"]) == ["", "side", "side", "x2", *["region"] * data["region"].nunique()]
    assert set(table["level"]) == {"", "left", "right", *data["region"]}
    assert math.isnan(table["shadow_price"][0]) and table["shadow_price"][3:].max() < 1e-3
    assert table["shadow_price"][1:3].sum() == pytest.approx(
        (design.objective - looser.objective) / 4, rel=0.4
    )
    assert dict(design.summary().sections)["Dearest limits"][0][0].startswith("FineBalance side = ")
    design.save(tmp_path / "design.json")
    assert nbp.load(tmp_path / "design.json").shadow_prices.equals(table)


def test_without_prices_or_their_columns_the_table_says_so(tmp_path):
    pairwise = match(nbp.MeanBalance("x1", 0.5, view="comparisons"), data=DATA[:12], objective="pairwise")
    match(nbp.MeanBalance("x4", 0.01, view="comparisons"), gap=0.2).save(
        tmp_path / "design.json", covariates=False
    )
    for design, why in ((pairwise, "left no prices"), (nbp.load(tmp_path / "design.json"), "lacks")):
        assert design.shadow_prices["shadow_price"].isna().all() and why in repr(design.shadow_prices)
        assert "Dearest" not in design.summary()


@pytest.mark.parametrize(
    ("constraints", "options"),
    [
        ([nbp.MaxSize(3), nbp.MeanBalance("x1", 0.02, view="comparisons")], {}),
        ([nbp.MinSize(3), nbp.ExactMatch("half")], {}),
        ([nbp.MaxSize(3), nbp.MeanBalance("x1", 0.02, view="comparisons")], {"size_penalty": 1e9}),
    ],
    ids=["one search", "strata", "a huge price"],
)
def test_the_trace_closes_on_the_result(constraints, options):
    design = match(*constraints, data=DATA[:121].assign(half=np.arange(121) % 2), gap=0.02, **options)
    trace = design.trace
    assert list(trace.iloc[-1]) == [
        pytest.approx(design.seconds, abs=1),
        "verified",
        design.objective,
        design.bound,
    ]
    assert trace["seconds"].is_monotonic_increasing and trace["bound"].is_monotonic_increasing
    assert trace["objective"].dropna().is_monotonic_decreasing and "ejection chains" in set(trace["step"])
    # The search's own last figures are the verifier's.
    assert list(trace.iloc[-2, 2:]) == pytest.approx([design.objective, design.bound], abs=1e-3)
    objective, bound = nbp.plots.convergence(design).lines
    assert (objective.get_ydata()[-1], bound.get_ydata()[-1]) == (design.objective, design.bound)


def test_supplied_sets_have_no_trace():
    problem = nbp.Problem.from_data(DATA[:10], "dose", ["x1"])
    assert list(nbp.solve(problem).trace["step"]) == ["verified"]
    with pytest.raises(nbp.InputError, match="no trace"):
        nbp.plots.convergence(nbp.evaluate(problem, np.arange(10) // 2))
