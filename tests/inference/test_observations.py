import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from tests.inference.designs import experiment, given


@pytest.fixture(scope="module")
def table():
    table = experiment([2, 3, 2, 4, 2, 2], effect=0.5).sample(frac=1, random_state=0)
    return table.assign(id=[f"h{label}" for label in table.index])


@pytest.fixture(scope="module")
def blind(table):
    return given(table.drop(columns=["y", "d"]), id="id")


def figures(result):
    return round(result.statistic, 10), round(result.p_value, 10), result.n_units


def test_every_way_to_give_an_outcome_agrees(table, blind):
    expected = figures(given(table).test("y"))
    shuffled = table.sample(frac=1, random_state=1)
    by_id = shuffled.set_index("id")
    for outcome in (
        table["y"].to_numpy(),
        list(table["y"]),
        shuffled["y"],
        by_id["y"],
        by_id["y"].rename_axis(None),
        table["y"].astype("Float64"),
    ):
        assert figures(blind.test(outcome)) == expected
    for data, id in (
        (shuffled.reset_index(drop=True), None),
        (by_id, None),
        (shuffled.rename(columns={"id": "key"}), "key"),
    ):
        assert figures(blind.test("y", data=data, id=id)) == expected


def test_numeric_ids_that_could_be_row_labels_are_not_guessed_at(table):
    numbered = table.assign(id=range(len(table)))
    design, by_id = given(numbered, id="id"), numbered.set_index("id")["y"]
    assert design.test(by_id) == design.test("y")
    with pytest.raises(nbp.InputError, match="row labels or ids"):
        design.test(by_id.rename_axis(None))
    assert design.test("y", data=numbered.astype({"id": str})) == design.test("y")


def test_a_repeated_index_aligns_only_with_itself(table):
    repeated = table.set_axis(table["group"].to_numpy())
    design = given(repeated)
    assert design.test(repeated["y"]) == design.test("y")
    with pytest.raises(nbp.InputError, match="index repeats"):
        design.test(repeated["y"][::-1])


def test_tables_are_not_joined_on_row_numbers(table):
    with pytest.raises(nbp.InputError, match="no id to join"):
        given(table.reset_index(drop=True)).test("y", data=table.sort_values("y", ignore_index=True))


def test_patients_are_averaged_within_hospitals(table, blind):
    rng = np.random.default_rng(0)
    patients = pd.DataFrame({"id": rng.choice([*table["id"], "elsewhere"], 600)})
    patients = patients.assign(died=rng.random(600) < 0.3, treated=rng.integers(2, size=600))
    rates = given(table.join(patients.groupby("id").mean(), on="id"))
    result = blind.test("died", "treated", 0.2, data=patients, aggregate="mean")
    assert figures(result) == figures(rates.test("died", "treated", 0.2))
    assert (
        f"{sum(patients['id'] == 'elsewhere')} of the table's rows, whose ids ('elsewhere')"
        in result.notes[1]
    )
    with pytest.raises(nbp.InputError, match=r"several rows.*aggregate='mean'"):
        blind.test("died", data=patients)

    gaps = patients.astype({"died": "boolean"})
    gaps.loc[:9, "died"] = pd.NA
    dropped = blind.test("died", "treated", 0.2, data=gaps, aggregate="mean", missing="drop")
    assert dropped.statistic == blind.test("died", "treated", 0.2, data=gaps[10:], aggregate="mean").statistic
    assert "Left out of the averages" in dropped.notes[-1]


def test_a_saved_design_takes_outcomes_by_id(table, blind, tmp_path):
    blind.save(tmp_path / "design.json")
    result = nbp.load(tmp_path / "design.json").test("y", "d", 0.5, data=table[::-1])
    assert figures(result) == figures(given(table).test("y", "d", 0.5))


def test_missing_outcomes_are_an_error_until_the_user_chooses(table):
    # Row 0 is in a pair, and row 2 in a triple.
    design = given(table.assign(y=table["y"].drop([0, 2])), id="id")
    with pytest.raises(nbp.InputError, match=r"'y' is missing in rows (0, 2|2, 0) \(ids 'h.*missing='drop'"):
        design.test("y")
    for missing, gone in (("drop", [0, 1, 2]), ("drop_sets", [0, 1, 2, 3, 4])):
        result = design.test("y", missing=missing)
        assert figures(result) == figures(given(table.drop(gone)).test("y"))
        assert f"2 of the units for missing values and {len(gone) - 2} more" in result.notes[0]


def test_rows_in_no_set_need_no_outcome(table):
    outside = table["group"] == 3
    partial = table.assign(group=table["group"].mask(outside), y=table["y"].mask(outside))
    design = given(partial, ["d"], constraints=[nbp.Discard(price=1)])
    assert figures(design.test("y", covariates=[])) == figures(given(table[~outside]).test("y"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda design, table: design.test("groups"), "Did you mean 'group'"),
        (lambda design, table: design.test("y"), "give it with data="),
        (lambda design, table: design.test("id"), "must be numbers, but has 'h"),
        (lambda design, table: design.test(None), "Give an outcome"),
        (lambda design, table: design.test([1, 2]), "15 rows"),
        (lambda design, table: design.test(table[["y"]]), r"shape \(15, 1\)"),
        (lambda design, table: design.test(table["y"].mask(table.index == 4, np.inf)), "infinite in rows 4"),
        (lambda design, table: design.test(pd.to_datetime(table["y"])), "real numbers"),
        (lambda design, table: design.test(table["y"].set_axis(table.index + 100)), "does not identify"),
        (lambda design, table: design.test(table["y"] * np.nan, missing="drop"), "No matched set is left"),
        (lambda design, table: design.test("y", data=table.drop(7)), "no row for the matched units 'h7'"),
        (lambda design, table: design.test("y", data=table.assign(id="x")), "None of the table's ids"),
        (lambda design, table: design.test("y", data=table.assign(id=None)), "id is missing in rows"),
        (lambda design, table: design.test("y", data=table.drop(columns="id")), "ids with id="),
        (lambda design, table: design.test("z", aggregate="mean"), "give it with data="),
    ],
)
def test_unusable_variables_are_explained(table, blind, call, message):
    with pytest.raises(nbp.InputError, match=message):
        call(blind, table)
