"""A `LinearConstraint` that is written with `contrast`."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given

import nbpmatch_opt as nbp
from tests.random_cases import Rise, cases, one_of
from tests.test_against_brute_force import as_stars, examples, solve

DATA = nbp.datasets.simulated(40)


@dataclass
class Own(nbp.LinearConstraint):
    values: object
    lower: float | None = -0.05
    upper: float | None = 0.05
    mean: bool = True

    def contrast(self, units):
        return self.values(units)


def problem(*constraints, data=DATA):
    return nbp.Problem.from_data(data, "dose", ["x1", "x2"], constraints=constraints)


LIMITS = one_of((2, math.inf, False), (0, 0, False), (-math.inf, -0.5, True), (0.25, 1, True))


@examples(12)
@given(
    case=cases(6, calipers=(0, None)),
    limits=LIMITS,
    units=one_of((1, 1e15), (2.0**600, 0), (2.0**-600, 0), (1e9, -1e18)),
)
def test_a_scale_and_an_offset_change_nothing(case, limits, units):
    (lower, upper, mean), (scale, offset) = limits, units
    case = replace(case, size_penalty=0, caliper_penalty=math.inf, constraints=(Rise(("age",), *limits),))
    rule = Own(lambda units: scale * units["age"] + offset, scale * lower, scale * upper, mean)
    best = case.optimum()
    assume(best is not None)
    design = solve(replace(case, constraints=(rule,)), gap=0)
    assert case.allows(as_stars(case, design))
    assert (design.objective, design.status) == (pytest.approx(best.objective, abs=1e-6), "optimal")


def test_an_outlier_is_refused_where_it_would_hide_the_other_values_and_the_limits():
    data = DATA.assign(z=DATA["x3"].mask(DATA.index == 4, 1e12))
    with pytest.raises(nbp.InputError, match="so far from the rest, as that of unit 4,"):
        problem(Rise(("z",), upper=1), data=data)
    assert len(problem(Rise(("z",), upper=1e11), data=data).rules.rows) == 1


def test_it_gives_the_rows_and_the_optimum_of_mean_balance():
    def in_sds(units):
        table = units[["x3", "x4"]].join(pd.get_dummies(units["region"]))
        return table / table.std()

    own, built_in = (
        problem(Own(in_sds, -0.3, 0.3)),
        problem(nbp.MeanBalance(["x3", "x4", "region"], 0.3, view="comparisons")),
    )
    assert [row.coefficient for row in own.rules.rows] == [None] * len(built_in.rules.rows)
    design = nbp.solve(own, gap=0)
    assert design.objective == pytest.approx(nbp.solve(built_in, gap=0).objective)
    assert design.objective > design.unconstrained_objective
    assert design.shadow_prices["column"].tolist() == ["x3", "x4", *sorted(set(DATA["region"]))]


def test_values_from_outside_line_up_with_the_tables_rows():
    data = DATA.sample(frac=1, random_state=0)
    inside, outside = (
        problem(Own(values), data=data).rules.rows[0].contrast
        for values in (lambda units: units["x3"], lambda _: data["x3"])
    )
    assert np.array_equal(inside, outside)


def test_the_verifier_names_the_column_that_breaks_its_limit():
    rule = Own(lambda units: units[["x1", "dose"]] * [0, 1], None, 0.01)
    found = nbp.evaluate(problem(rule), np.arange(40) // 2, strict=False).constraints.iloc[0]
    gap = DATA["dose"].diff()[1::2].abs().mean()
    assert (found["achieved"], found["met"]) == (f"{gap:.6g} on dose, the tightest", False)


@pytest.mark.parametrize(
    ("column", "lower", "mean"), [(None, 1e-30, False), (None, 1e-30, True), ("x3", 1e30, True)]
)
def test_limits_out_of_reach_are_impossible_or_ask_nothing(column, lower, mean):
    few = DATA.head(4)
    with pytest.raises(nbp.InfeasibleError, match="No design meets Rise"):
        nbp.solve(problem(Rise((column,), lower, mean=mean), data=few))
    design = nbp.solve(problem(Rise((column,), -lower, lower, mean), data=few), gap=0)
    assert design.objective == pytest.approx(design.unconstrained_objective)


def test_the_advice_is_the_nearest_limit_that_works():
    data = pd.DataFrame({"dose": [0, 0, 1, 1], "x1": [1, 2, 3, 5], "x2": 0})
    with pytest.raises(nbp.InfeasibleError, match=re.escape("with its mean at most 2.5 in place of")):
        nbp.solve(problem(Rise(("x1",), upper=1, mean=True), data=data))


def test_a_saved_design_keeps_what_was_achieved(tmp_path):
    design = nbp.solve(problem(Rise(("x3",), -1, 1)), gap=0.1)
    design.save(tmp_path / "design.json")
    assert nbp.load(tmp_path / "design.json").constraints.equals(design.constraints)


def test_just_one_method_is_written():
    class Neither(nbp.LinearConstraint):
        upper = 1

    class One(Neither):
        def coefficients(self, high, low):
            return high["x3"] - low["x3"]

    class Both(One):
        def contrast(self, units):
            return units["x3"]

    assert len(problem(One()).rules.rows) == 1
    for rule, words in ((Neither(), "neither `contrast"), (Both(), "both `contrast")):
        with pytest.raises(nbp.InputError, match=f"defines {words}"):
            problem(rule)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (lambda units: units["region"], "get_dummies"),
        (lambda units: [units["x1"], units["x2"]], r"shape \(40,\) or \(40, k\).*not \(2, 40\)"),
        (lambda units: None, r"not \(\)"),
        (lambda units: units[["x1", "x2"]].where(lambda x: x != x.max()), "'x1' is not finite for units"),
        (lambda units: units["nowhere"], "nowhere"),
    ],
)
def test_bad_values_are_named(values, words):
    with pytest.raises(nbp.InputError, match=words):
        problem(Own(values))


def test_it_needs_a_dose():
    with pytest.raises(nbp.InputError, match="needs a dose"):
        nbp.match(DATA, None, ["x1"], constraints=[Rise(("x3",), 0, 0)])
