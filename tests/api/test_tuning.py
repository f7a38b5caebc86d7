import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.api import entry
from nbpmatch_opt.datasets import simulated
from tests.diagnostics.brought import lopsided

DATA = simulated(120, n_covariates=2, seed=1)
COLUMNS = {"dose": "dose", "covariates": ["x1", "x2"], "id": "id"}


@pytest.fixture(scope="module")
def result():
    return nbp.sweep(DATA, **COLUMNS, caliper=[0, 0.1, 0.3, 0.45, 2], size_penalty=[0, 1])


def test_each_row_is_the_design_that_match_gives(result):
    assert len(result.table) == 10
    for row, design in zip(result.table[:8].itertuples(), result.designs, strict=False):
        alone = nbp.match(DATA, **COLUMNS, caliper=row.caliper, size_penalty=row.size_penalty)
        assert design.sets.equals(alone.sets)
        assert row.objective == alone.objective
        assert row.max_std_diff == alone.balance()["after", "std_diff"].abs().max()
        assert row.dose_gap_mean == alone.homogeneity().loc["dose_gap_mean", "after"]


def test_an_infeasible_setting_is_a_row(result):
    rows = result.table.query("caliper == 2")
    assert rows["status"].tolist() == ["infeasible"] * 2
    assert rows["message"].str.contains("caliper").all()
    assert rows["objective"].isna().all()
    assert result.designs[-1] is None
    assert "Rows 8, 9: " in repr(result)


@pytest.mark.parametrize(("max_std_diff", "min_ks_p"), [(0.1, 0.05), (0.2, 0.0), (math.inf, 0.9)])
def test_the_pick_is_the_widest_dose_gap_among_balanced_designs(result, max_std_diff, min_ks_p):
    def balanced(design):
        after = design.balance()["after"]
        return (after["std_diff"].abs() < max_std_diff).all() and (after["ks_p"] >= min_ks_p).all()

    def gap(design):
        dose, pairs = DATA.set_index("id")["dose"], design.comparisons
        gaps = (pairs["center"].map(dose) - pairs["leaf"].map(dose)).abs()
        return gaps.groupby(pairs["set"]).mean().mean()

    qualified = [design for design in result.designs if design and balanced(design)]
    ruled = result.with_rule(max_std_diff=max_std_diff, min_ks_p=min_ks_p, view="after")
    assert 0 < len(qualified) == ruled.table["qualifies"].sum()
    assert gap(ruled.best) == max(map(gap, qualified))
    assert ruled.designs[ruled.table["picked"].idxmax()] is ruled.best


def test_it_says_when_nothing_qualifies(result):
    strict = result.with_rule(max_std_diff=1e-9)
    assert strict.best is None
    assert not strict.table["picked"].any()
    assert "No design qualifies" in repr(strict)
    assert "No design qualifies" in nbp.sweep(DATA, **COLUMNS, caliper=2).verdict


def test_other_columns_have_no_say(result):
    with_outcome = DATA.assign(outcome=DATA["dose"] * 100)
    again = nbp.sweep(with_outcome, **COLUMNS, caliper=[0, 0.1, 0.3, 0.45, 2], size_penalty=[0, 1])
    pd.testing.assert_frame_equal(again.table, result.table)


def test_rival_constraints_are_judged_on_the_same_columns():
    rivals = {"free": [], "fine": [nbp.MaxSize(3), nbp.FineBalance("region", slack=1)]}
    found = nbp.sweep(DATA[:50], **COLUMNS, caliper=0.1, constraints=rivals)
    assert found.table["constraints"].tolist() == ["free", "fine"]
    free = found.designs[0].balance(covariates=["x1", "x2", "region"])
    assert found.table["max_std_diff"][0] == free["after", "std_diff"].abs().max()
    assert found.designs[1].constraints["met"].all()


def test_a_flat_list_applies_to_every_design_and_a_problem_keeps_its_settings():
    problem = nbp.Problem.from_data(DATA[:40], **COLUMNS, size_penalty=0.5)
    table = nbp.sweep(problem, caliper=[None, 0.1], constraints=[nbp.MaxSize(2), nbp.OneSided()]).table
    assert table[["size_penalty", "largest_set"]].to_numpy().tolist() == [[0.5, 2], [0.5, 2]]


def test_a_design_that_discards_everyone_is_a_row():
    found = nbp.sweep(DATA[:10], **COLUMNS, constraints=[[], [nbp.Discard(price=1e-9)]])
    assert found.table["n_discarded"].tolist() == [0, 10]
    assert not found.table["qualifies"][1]


def test_ctrl_c_in_one_solve_stops_the_sweep(monkeypatch):
    finished = entry.finished_design

    def cut_short(problem, outcome, gap, clock, *rest):
        clock.stop(KeyboardInterrupt())
        return finished(problem, replace(outcome, settled=False), gap, clock, *rest)

    monkeypatch.setattr(entry, "finished_design", cut_short)
    with pytest.raises(KeyboardInterrupt):
        nbp.sweep(DATA, **COLUMNS, caliper=[0, 0.1])


def test_progress_goes_to_standard_error(capsys):
    nbp.sweep(DATA, **COLUMNS, caliper=[0, 0.1], progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "2 settings" in printed.err) == ("", True)


@pytest.mark.parametrize(
    "bad",
    [
        {"caliper": []},
        {"caliper": [0.1, -1]},
        {"size_penalty": "big"},
        {"constraints": [[], nbp.MaxSize(3)]},
        {"constraints": {}},
        {"max_std_diff": 0},
        {"min_ks_p": 5},
        {"n_jobs": 0},
        {"progress": "yes"},
        {"method": "magic"},
    ],
    ids=str,
)
def test_bad_input_is_an_error_and_not_a_row(bad):
    with pytest.raises(nbp.InputError, match=next(iter(bad))):
        nbp.sweep(DATA, **COLUMNS, **bad)


def test_full_and_pair_designs_side_by_side():
    full = nbp.match(DATA, **COLUMNS, caliper=0.3)
    pair = nbp.match(DATA, **COLUMNS, caliper=0.3, size_penalty=math.inf)
    table = nbp.compare({"full": full, "pair": pair})
    assert table.loc["n_sets"].to_dict() == {"full": full.sets.nunique(), "pair": 60}
    assert table.loc["HM1", "pair"] == pytest.approx(pair.comparisons["distance"].mean())
    assert "do not compare" not in repr(table)
    other = nbp.match(DATA, **COLUMNS, distance="euclidean")
    assert "do not compare" in " ".join(nbp.compare([full, other]).attrs["notes"])
    with pytest.raises(nbp.InputError, match="dict or list of designs"):
        nbp.compare(full)


def test_lopsided_sets_are_judged_in_the_weighted_view():
    result = nbp.sweep(lopsided(), dose="dose", covariates=["x"], caliper=[0.5])
    assert (result.view, result.table["max_std_diff_weighted"][0]) == ("weighted", 0)
    assert result.best is result.designs[0]
    assert result.with_rule(view="auto").view == "weighted"
    assert result.with_rule(view="after").best is None


def test_the_table_has_the_balance_test_and_the_first_stage():
    data = nbp.datasets.simulated(80)
    data["taken"] = data["dose"] + data["x3"]
    result = nbp.sweep(data, dose="dose", covariates=["x1", "x2"], caliper=[0, 0.3], treatment="taken")
    assert result.view == "weighted"
    for design, (_, row) in zip(result.designs, result.table.iterrows(), strict=True):
        fit = design.regress("taken", covariates=[])
        assert row["balance_p"] == design.balance_test().p_value
        assert row["first_stage_slope"] == pytest.approx(fit.estimate)
        assert row["first_stage_f"] == pytest.approx((fit.estimate / fit.standard_error) ** 2)


@pytest.mark.parametrize("missing", ["drop", "indicator"])
def test_a_constraint_on_a_column_with_gaps_gives_the_design_that_match_gives(missing):
    data = DATA.head(30).assign(income=[math.nan, math.nan, *range(28)])
    near = [nbp.Near("income", 20)]
    swept = nbp.sweep(data, **COLUMNS, missing=missing, constraints=[[], near]).designs[1]
    alone = nbp.match(data, **COLUMNS, missing=missing, constraints=near)
    assert swept.n_units == alone.n_units
    assert swept.sets.equals(alone.sets)
    assert swept.sample.column("income", "Near").equals(alone.sample.column("income", "Near"))


def test_limits_on_discards_are_counts_or_shares_and_keep_the_price():
    units = nbp.datasets.simulated(50)
    own = nbp.Discard(1, price=0.01, keep=[0])
    found = nbp.sweep(units, "dose", ["x1", "x2"], constraints=[own], discard=[0, 0.1, 8], gap=0)
    assert found.table["discard"].tolist() == [0, 5, 8]
    for rules, design in zip(
        [[], *([nbp.Discard(n, 0.01, [0])] for n in (5, 8))], found.designs, strict=True
    ):
        assert design.objective == pytest.approx(
            nbp.match(units, "dose", ["x1", "x2"], constraints=rules, gap=0).objective
        )
    with pytest.raises(nbp.InputError, match="discard must be a whole number"):
        nbp.sweep(units, "dose", ["x1"], discard=[1.5])


def test_the_strongest_instrument_can_be_picked_and_the_verdict_warns():
    units = nbp.datasets.simulated(80)
    units["taken"] = 0.5 * units["dose"] + np.random.default_rng(2).normal(size=80)
    grid = {"caliper": [0, 0.3], "discard": [0, 0.5], "max_std_diff": 5, "min_ks_p": 0}
    widest = nbp.sweep(units, "dose", ["x1"], treatment="taken", **grid)
    strongest = widest.with_rule(pick="first_stage_f")
    f = [design.regress("x2", "taken", covariates=[]).first_stage_f for design in widest.designs]
    assert strongest.best is widest.designs[np.argmax(f)] is not widest.best
    for words in ("instrument is weak", f"with F {max(f):.3g}", "poorer matches", "discards 40 of the 80"):
        assert words in widest.verdict
    assert "the largest first-stage F" in strongest.verdict
    with pytest.raises(nbp.InputError, match="needs a sweep with treatment="):
        nbp.sweep(units, "dose", ["x1"], pick="first_stage_f")


def test_a_sweep_takes_a_seed_and_the_solvers_options(tmp_path):
    options = {"log_file": str(tmp_path / "highs.log")}
    nbp.sweep(nbp.datasets.simulated(10), "dose", ["x1"], method="mip", seed=1, solver_options=options)
    assert (tmp_path / "highs.log").exists()
