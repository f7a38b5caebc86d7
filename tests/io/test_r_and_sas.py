"""Files that R and SAS themselves wrote."""

import gzip
import io
import sys
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest

import nbpmatch_opt as nbp
from tests.io.test_round_trip import cells

DATA = Path(__file__).parents[1] / "data"  # r_frames.R there says what the files hold.
UNITS = {
    "id": [1, 2, 3],
    "count": [4, None, 6],
    "x": [0.5, None, 2],
    "smoker": [True, None, False],
    "city": ["Zürich", None, "NA"],
    "grade": ["low", None, "high"],
    "day": [pd.Timestamp("2020-01-31"), None, pd.Timestamp("1959-12-31")],
    "moment": [pd.Timestamp("2020-07-01 07:30Z"), None, pd.Timestamp("2019-12-31 23:00Z")],
    "stay": [pd.Timedelta(hours=26), None, pd.Timedelta(minutes=30)],
    "died": ["No", None, "Yes"],
}


def test_each_of_rs_types():
    assert cells(nbp.read_table(DATA / "units.rds")) == UNITS


def days(*texts):
    return [text and pd.Timestamp(text) for text in texts]


def frame(name):
    return nbp.read_table(DATA / "r_columns.RData", sheet=name)  # r_columns.R says what it holds.


@pytest.mark.filterwarnings("error")
def test_rs_other_types_after_objects_that_rdata_cannot_read():
    assert cells(frame("kinds")) == {
        "falling": [3, 2, 1],
        "whole_text": ["1", None, "100000"],
        "real_text": ["0.3", None, "1e+05"],
        "odd_text": ["0.333333333333333", "NaN", "-Inf"],
        "euro": ["€", None, "ü"],
        "number_levels": ["1.5", None, "1e+05"],
        "na_level": ["a", None, "b"],
        "series": [11, None, 13],
        "month": days("2020-01-01", None, "2020-12-01"),
        "last_day": days("2020-01-01", None, "9999-12-31"),
        "parsed": days("2020-01-01", None, "2020-06-01 09:30:01.5"),
        "clock": [pd.Timedelta("01:30:00"), None, pd.Timedelta("23:00:00")],
        "sex": ["Man", None, "Woman"],
        "tagged": ["No", None, "Yes"],
        "spss": ["No", None, "Yes"],
        "named": [True, None, False],
        "scaled": [-1, None, 1],
        "listed": [1, None, [2, 3]],
        "long": [2**53 + 1, None, -1],
    }


@pytest.mark.parametrize(
    ("name", "message", "values"),
    [
        ("local", "no stated zone", days("2020-05-31 22:00Z", None)),
        ("endless", "1 infinite dates", days("2020-01-01", None)),
    ],
)
def test_a_doubtful_r_column_has_a_warning(name, message, values):
    with pytest.warns(UserWarning, match=message):
        assert cells(frame(name)) == {"x": values}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("numbers", "is itself a table"),
        ("words", "is itself a table"),
        ("nested", "is itself a table"),
        ("period", "is a period"),
        ("bytes", "holds objects that only R can read"),
    ],
)
def test_an_r_column_that_cannot_be_read_is_named(name, message):
    with pytest.raises(nbp.InputError, match=f"column 'x', {message}"):
        frame(name)


def test_damage_is_said_only_of_a_damaged_r_file():
    whole = gzip.decompress((DATA / "units.rds").read_bytes())
    for length in range(len(whole) - 1, 30, -37):
        with pytest.raises(nbp.InputError, match="damaged"):
            nbp.read_table(io.BytesIO(whole[:length]))
    with pytest.raises(nbp.InputError, match=r"only R can read.*saveRDS"):
        nbp.read_table(DATA / "r_as_text.RData")
    with pytest.raises(nbp.InputError, match="cannot be decoded"):
        nbp.read_table(DATA / "r_columns.RData", sheet="undeclared", encoding="utf-8")


def test_a_workspace_of_several_data_frames():
    with pytest.raises(nbp.InputError, match=r"data frames 'units', 'sites'.*sheet="):
        nbp.read_table(DATA / "workspace.RData")
    assert cells(nbp.read_table(DATA / "workspace.RData", sheet="units")) == UNITS
    sites = nbp.read_table(DATA / "workspace.RData", sheet=2)
    assert cells(sites) == {"column_1": ["north", "south"], "beds": [10, 20]}


@pytest.mark.skipif(find_spec("swat") is None, reason="the file comes with swat")
def test_a_sas_table_equals_its_csv_export():
    folder = Path(find_spec("swat").origin).parent / "tests" / "datasources"
    table, export = nbp.read_table(folder / "cars.sas7bdat"), pd.read_csv(folder / "cars.csv")
    table["Model"], export["Model"] = table["Model"].str.strip(), export["Model"].str.strip()
    assert table.shape == (428, 15)
    assert cells(table) == cells(export)
    with pytest.raises(nbp.InputError, match="damaged, cut short"):
        nbp.read_table(io.BytesIO((folder / "cars.sas7bdat").read_bytes()[:100_000]))


def test_r_files_name_their_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(nbp.InputError, match="the 'r-files' extra"):
        nbp.read_table(DATA / "units.rds")


def test_text_whose_encoding_r_did_not_record():
    with pytest.raises(nbp.InputError, match="encoding="):
        frame("undeclared")
    table = nbp.read_table(DATA / "r_columns.RData", sheet="undeclared", encoding="cp1252")
    assert cells(table) == {"x": ["café", None]}


def test_vectors_that_arrow_made():
    """From saveRDS(arrow::read_parquet(f)), which saves them in a form of arrow's own."""
    expected = {"v": [1.5, 2, 3], "i": [1, 2, 3], "s": ["a", "b", "c"]}
    assert cells(nbp.read_table(DATA / "from_arrow.rds")) == expected


def test_a_label_that_is_an_expression_is_passed_over():
    assert cells(nbp.read_table(DATA / "expression_label.rds")) == {"id": [1, 2, 3], "v": [1, 2, 3]}
