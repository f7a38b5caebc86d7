"""The default adjustment: the matched covariates, and terms that the data choose."""

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.inference import chosen_terms, term_search
from tests.inference.designs import brute_force, experiment, given

X = ["a", "b", "c", "d"]
BENDS = {
    "step in a sum": lambda x: x.a + x.b - x.c > 0.5,
    "three-way product": lambda x: x.a * x.b * x.c,
    "wave": lambda x: np.sin(2 * x.a),
    "corner": lambda x: (x.a > 0) & (x.b > 0.3),
}


def study(bend, n=800, seed=0):
    """The effect is 0.3, and the dose and the outcome share the bend."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(n, len(X))), columns=X)
    shared = 1.0 * bend(x)
    shared = 2 * shared / shared.std()
    z = 0.6 * shared + rng.normal(size=n)
    return x.assign(z=z, y=0.3 * z + shared + rng.normal(size=n), id=range(n), shared=shared)


@pytest.mark.parametrize("bend", BENDS)
def test_a_shared_bend_fools_the_named_covariates_and_not_the_default(bend):
    design = nbp.match(study(BENDS[bend]), "z", X)
    knowing = design.regress("y", covariates=["shared"])  # with the true bend, and the same noise
    named, found, fit = (
        design.average_effect("y", covariates=X),
        design.average_effect("y"),
        design.regress("y"),
    )
    assert named.estimate - knowing.estimate > 2 * knowing.standard_error
    assert found.estimate == pytest.approx(knowing.estimate, abs=knowing.standard_error)
    assert fit.estimate == pytest.approx(found.estimate)
    assert design.test("y", effect=knowing.estimate, method="normal").p_value > 0.2


def test_every_method_lists_the_same_terms_in_words_and_in_the_covariates_own_units():
    table = study(BENDS["corner"])
    design = nbp.match(table.assign(a=50 + 10 * table["a"]), "z", X)
    test, bounds = design.test("y", method="normal"), design.sensitivity("y", gamma=1, method="normal")
    for result in (test, bounds, design.confidence_set("y"), design.average_effect("y"), design.regress("y")):
        assert result.terms == test.terms
        assert result.population.startswith("the 800 matched units")
        assert "(a > 50) × (b > 0.3)" in repr(result)
    assert test.terms[:4] == tuple(X)
    assert bounds.table["p_value"].iloc[0] == test.p_value
    assert design.test("y", covariates=["b"]).terms == ("b",)


def test_neither_units_nor_the_order_of_rows_nor_the_size_of_the_effect_changes_the_choice():
    table = study(BENDS["wave"], 300)
    plain = nbp.match(table, "z", X, id="id").average_effect("y")
    other = table.assign(a=1e6 + 1e3 * table["a"], y=1e-6 * (table["y"] + 50 * table["z"]))
    moved = nbp.match(other.sample(frac=1, random_state=0), "z", X, id="id").average_effect("y")
    assert 1e6 * moved.lower - 50 == pytest.approx(plain.lower, abs=1e-6)


def test_exact_sets_need_no_adjustment_and_keep_the_exact_test():
    table = experiment([2, 3, 2, 4])
    found = given(table).test("y")
    assert (found.terms, found.notes, found.method) == ((), (), "exact")
    assert found.p_value == pytest.approx(brute_force(table, table["y"])["two-sided"])


def test_the_exact_method_still_reaches_a_hundred_adjusted_pairs():
    design = nbp.match(study(BENDS["wave"], 200), "z", X, constraints=[nbp.MaxSize(2)])
    exact, normal = (design.test("y", effect=0.2, method=each).p_value for each in ("exact", "normal"))
    assert exact == pytest.approx(normal, abs=0.01)


def test_a_rare_outcome_is_not_ranked_by_its_fitted_values():
    table = study(lambda x: x.a + x.b, 2000)
    rng = np.random.default_rng(1)
    chance = 0.1 / (1 + np.exp(-table["a"] - table["b"]))
    design = nbp.match(table, "z", X)
    assert design.test(rng.random(2000) < chance, method="normal").p_value > 0.05
    assert design.test(rng.random(2000) < chance + 0.15 * (table["z"] > 0), method="normal").p_value < 0.001


def test_a_large_study_is_searched_on_a_sample_and_holds_few_terms(monkeypatch):
    monkeypatch.setattr(term_search, "_MOST_ROWS", 2000)
    monkeypatch.setattr(term_search, "_FEWEST_ROWS", 2000)
    monkeypatch.setattr(term_search, "_ROWS_PER_TERM_TRIED", 50)
    monkeypatch.setattr(chosen_terms, "_MOST_TERMS", 3)
    found = nbp.match(study(BENDS["wave"], 4000), "z", X).average_effect("y")
    assert len(found.terms) == len(X) + 3
    assert 0.3 in found


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.assign(a=1.0, b=2 * t["c"]),
        lambda t: t.assign(**(t[X] > 0)),
        lambda t: t.assign(**(t[X] > 2)),
        lambda t: t.assign(a=t["a"].mask(t.index == 0, 1e9), y=t["y"].mask(t.index == 1, 1e12)),
        lambda t: t.assign(a=(t["id"] % 40).map("site {}".format)),
        lambda t: t.assign(y=7.0),
        lambda t: t.assign(y=2 * t["z"] + t["a"]),
        lambda t: t.assign(z=1.0 * (t.index < 3)),
        lambda t: t.head(12),
    ],
)
def test_awkward_tables_get_a_finite_answer(change):
    design = nbp.match(change(study(BENDS["wave"], 150)), "z", X)
    assert np.isfinite(design.average_effect("y").estimate)
    assert np.isfinite(design.regress("y").estimate)
    assert 0 < design.test("y", method="normal").p_value <= 1


def test_a_matched_covariate_as_the_outcome_is_adjusted_for_the_others():
    assert nbp.match(study(BENDS["wave"], 100), "z", X).average_effect("d").terms[:3] == ("a", "b", "c")


def test_a_floor_on_a_p_value_prints_as_one():
    table = experiment([2] * 1500)
    design = given(table.assign(y=table["z"] + 1e-3 * table["y"]))
    assert "< 0.002\n" in repr(design.test("y", method="monte_carlo", draws=999))
    assert "< 1e-300" in repr(design.regress("y"))


def test_the_balance_test_has_power_with_as_many_covariates_as_pairs():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(28, 14))).add_prefix("x")
    table = x.assign(group=np.arange(28) // 2, z=np.arange(28) % 2)
    assert given(table, list(x)).balance_test().p_value > 0.05
    shifted = table.assign(**x.add(table["z"], axis=0))
    assert given(shifted, list(x)).balance_test().p_value < 0.001
