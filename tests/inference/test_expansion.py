"""Adjusting for covariates, their squares and their products, and what is said when nothing is adjusted."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from tests.inference.designs import experiment, given

# Synthetic pairs. The figures below were worked out from the definitions, without the package.
PAIRS = pd.read_csv(Path(__file__).parents[1] / "data/inference/adjusted.csv").rename(
    columns={"set": "group"}
)
X = ["x1", "x2"]


@pytest.mark.parametrize(
    ("arguments", "estimate", "ends", "t"),
    [
        ({"covariates": []}, 0.738281, [-2.233058, 1.246481], 1.239332),
        ({"covariates": X}, 0.452329, [-4.932581, 1.083587], 0.730095),
        ({"covariates": [*X, "a", "b", "c"]}, 0.657983, [-math.inf, 1.229821, 7.350410, math.inf], 1.263539),
    ],
)
def test_reference_values(arguments, estimate, ends, t):
    table = PAIRS.assign(a=PAIRS["x1"] ** 2, b=PAIRS["x2"] ** 2, c=PAIRS["x1"] * PAIRS["x2"])
    found = given(table, X).average_effect("y", **arguments)
    assert (found.estimate, found.statistic) == pytest.approx((estimate, t), abs=1e-6)
    assert [end for span in found.intervals for end in (span.left, span.right)] == pytest.approx(
        ends, abs=1e-6
    )


@pytest.mark.parametrize("matched_on", [["group"], ["a", "b", "flag", "kind"]])
def test_expanding_takes_the_squares_and_products_and_then_chosen_terms(matched_on):
    table, rng = experiment([2, 3] * 15), np.random.default_rng(3)
    table = table.assign(a=rng.normal(size=75), b=1e4 + rng.normal(size=75), flag=rng.random(75) < 0.5)
    table["kind"] = rng.choice(list("pqr"), 75)
    a, b, flag = (table[name] - table[name].mean() for name in ("a", "b", "flag"))
    terms = {"aa": a * a, "bb": b * b, "ab": a * b, "af": a * flag, "bf": b * flag}
    design, names = given(table.assign(**terms), matched_on), ["a", "b", "flag", "kind"]
    expected = ("a²", "b²", "a × b", "a × flag", "b × flag")
    for method in (design.test, design.confidence_set, design.average_effect, design.regress):
        found = method("y", covariates=names, expand=True)
        assert found.terms[5:10] == expected
        assert "chosen terms" in repr(found)
    assert design.balance_test(names, expand=True).to_series().to_dict() == pytest.approx(
        design.balance_test([*names, *terms]).to_series().to_dict()
    )


def test_products_that_do_not_fit_are_left_out_and_named():
    table = experiment([2] * 15)
    x = pd.DataFrame(np.random.default_rng(1).normal(size=(30, 7))).add_prefix("x")
    design = given(table.join(x), list(x))
    found = design.average_effect("y", expand=True)
    assert "would make 35 terms, and these data have room for 27" in found.notes[0]
    assert found.terms == (*x, *(f"{name}²" for name in x))


@pytest.mark.parametrize("method", ["test", "confidence_set", "average_effect", "regress"])
def test_an_unadjusted_result_on_inexact_sets_says_so(method):
    def notes(design, **arguments):
        return " ".join(getattr(design, method)("y", **arguments).notes)

    design = given(PAIRS, X)
    assert "unadjusted" in notes(design, covariates=[])
    assert "unadjusted" not in notes(design, covariates=X)
    assert "unadjusted" not in notes(given(PAIRS), covariates=[])  # these sets are exact


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"expand": "yes"}, "True or False"), ({"expand": True, "covariates": []}, "none")],
)
def test_bad_requests(arguments, message):
    for method in (given(PAIRS, X).test, given(PAIRS, X).regress):
        with pytest.raises(nbp.InputError, match=message):
            method("y", **arguments)


def test_a_rare_random_dose_with_a_convex_outcome():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(2000, 5))).add_prefix("x")
    table = x.assign(z=1.0 * (rng.random(2000) < 0.1), y=x.pow(2).sum(axis=1) + rng.normal(size=2000))
    found = nbp.sweep(table, dose="z", covariates=list(x), max_std_diff=0.2)
    design = found.best
    squares = nbp.evaluate(
        nbp.Problem.from_data(table.join((x - x.mean()).pow(2).add_suffix("²")), "z"), design.sets
    )
    assert found.table["balance_p_squares"][0] == pytest.approx(squares.balance_test(x.columns + "²").p_value)
    assert "fails the balance test on squares" in found.verdict
    assert 0 not in design.average_effect("y", covariates=list(x))
    assert 0 in design.average_effect("y")


@pytest.mark.parametrize("forcing", [{"dose_score": True}, {"constraints": [nbp.MeanBalance(X, 0.05)]}])
def test_forced_balance_is_no_evidence(forcing, tmp_path):
    found = nbp.sweep(nbp.datasets.simulated(40), dose="dose", covariates=X, max_std_diff=1, **forcing)
    page = found.best.report(tmp_path / "page.html").read_text(encoding="utf-8")
    for text in (found.best.balance_test().notes[-1], found.verdict, page):
        assert "a passed balance test is no evidence" in text
