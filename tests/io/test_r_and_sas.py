"""Files that R and SAS themselves wrote."""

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
