"""Errors name their cause, and awkward input that has an answer gets it."""

import re

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from tests.study import COVARIATES, distances, least_cover, optimum, optimum_of, study


def match(table=None, **changes):
    arguments = {"dose": "dose", "covariates": COVARIATES, "id": "id"} | changes
    return nbp.match(study() if table is None else table, **arguments)


def spoilt(column, value, n=24):
    table = study(n).astype({column: object})
    table.at[3, column] = value
    return table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dose": "Dose"}, "dose: there is no column 'Dose'. Did you mean 'dose'"),
        ({"covariates": ["age", "incme"]}, "no column 'incme'. Did you mean 'income'"),
        ({"id": "zzz"}, "id: there is no column 'zzz'. The columns are 'id', 'dose'"),
        ({"constraints": [nbp.FineBalance("town")]}, "FineBalance: there is no column 'town'"),
        ({"table": study().set_index("id")}, "in the index: call reset_index"),
        ({"table": study().rename(columns={"outcome": "age"})}, "2 columns are named 'age'"),
        ({"table": spoilt("age", np.nan)}, r"'age' has 1 \(row 3\)"),
        ({"table": spoilt("age", np.inf)}, "'age' is infinite in row 3"),
        ({"table": spoilt("dose", -np.inf)}, "'dose' is infinite in row 3"),
        ({"table": spoilt("dose", "high")}, "'high' in row 3"),
        ({"table": spoilt("age", "unknown", n=1000)}, "'age' holds numbers, but has 'unknown' in row 3"),
        ({"table": spoilt("age", [1, 2])}, "'age' holds lists"),
        ({"table": study().astype({"age": str})}, "'age' holds numbers as text"),
        ({"table": study().assign(age=np.nan), "missing": "indicator"}, "every value of 'age' is missing"),
        ({"table": spoilt("id", "0001")}, "duplicate ids: '0001', in rows 0, 3"),
        ({"table": spoilt("id", None)}, "'id' is missing in row 3"),
        ({"table": study().head(1)}, "at least two units"),
        ({"table": study().head(0)}, "at least two units"),
        ({"table": "study.csv"}, "nbp.read_table"),
        ({"covariates": []}, "covariates"),
        ({"covariates": ["age", "dose"]}, "includes the dose column"),
        ({"missing": "mean"}, "missing must be one of"),
        ({"distance": "manhattan"}, "distance must be one of"),
        ({"caliper": -1}, "caliper must be"),
        ({"size_penalty": np.nan}, "size_penalty must be"),
        ({"solver": "no_such_solver"}, "'no_such_solver' is not installed.*'highs'"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_errors_name_their_cause(arguments, message):
    with pytest.raises(nbp.InputError, match=message):
        match(**arguments)


@pytest.mark.parametrize(
    ("value", "fault"), [(-1, "negative"), (np.nan, "NaN"), (99, "not symmetric"), (np.inf, "not symmetric")]
)
def test_a_bad_matrix_names_the_cell(value, fault):
    matrix = pd.DataFrame(1.0, list("abcd"), list("abcd"))
    matrix.loc["b", "d"] = value
    with pytest.raises(nbp.InputError, match=f"{fault} at row b, column d"):
        nbp.Problem.from_distances(matrix)


def test_a_caliper_that_strands_units_names_them_and_the_widest_that_works():
    table = pd.DataFrame({"id": list("abcde"), "dose": [0, 0.4, 0.55, 0.9, 1], "x": [1, 2, 3, 4, 6]})
    with pytest.raises(nbp.InfeasibleError, match=r"2 units \('b', 'c'\)") as error:
        match(table, covariates="x", caliper=0.7)
    widest = float(re.search(r"Use caliper=([\d.]+)", str(error.value))[1])
    assert 0.549 < widest < 0.55
    assert match(table, covariates="x", caliper=widest).sets.notna().all()
    with pytest.raises(nbp.InfeasibleError, match="Unit 'c'"):
        match(table, covariates="x", caliper=0.55)


def test_a_singular_covariance_changes_nothing():
    table = study().assign(constant=3, twice=lambda t: 2 * t.age - t.change, oslo=lambda t: t.city == "Oslo")
    design = match(table, covariates=[*COVARIATES, "constant", "twice", "oslo"])
    assert design.objective == pytest.approx(optimum())


@pytest.mark.parametrize("covariate", ["age", "city", "smoker"])
def test_one_covariate(covariate):
    assert match(covariates=covariate).objective == pytest.approx(optimum_of(study(), [covariate]), abs=1e-9)


def test_more_covariates_than_rows():
    """Six points in general position whiten to a regular simplex, with squared sides of 2(n - 1)."""
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 20))).assign(dose=range(6))
    assert nbp.match(table, "dose", range(20)).objective == pytest.approx(3 * 2 * 5)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(range(500, 20, -20)),
        pd.Index([f"row {k}" for k in range(24)]),
        pd.Index([7] * 24),
        pd.MultiIndex.from_product([list("abc"), range(8)]),
    ],
    ids=["gapped", "string", "repeated", "two levels"],
)
@pytest.mark.parametrize("id", [None, "id"])
def test_any_index(index, id):
    design = match(study().set_axis(index), id=id)
    assert design.objective == pytest.approx(optimum())
    assert design.sets.index.equals(index)
    assert design.matched_data()["set"].tolist() == match(id=id).sets.tolist()


def test_a_labelled_matrix_is_joined_by_label():
    table = study()
    matrix = pd.DataFrame(distances(table), table["id"], table["id"]).sample(frac=1, random_state=0)
    design = nbp.solve(nbp.Problem.from_distances(matrix, data=table, id="id", dose="dose"))
    assert design.objective == pytest.approx(optimum())
    design = nbp.solve(nbp.Problem.from_distances(matrix))
    assert design.objective == pytest.approx(least_cover(distances(table)))
