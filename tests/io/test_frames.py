import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nbpmatch_opt as nbp
from tests.study import COVARIATES, optimum, optimum_of, study

CITIES = ["Zürich", "unused", "Oslo", "São Paulo"]
STORAGE = {
    "nullable": lambda table: table.convert_dtypes(),
    "arrow": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda table: table.astype(object),
    "categorical": lambda table: table.astype({"city": "category", "id": "category", "dose": "category"}),
    "ordered, unused level": lambda table: table.astype({"city": pd.CategoricalDtype(CITIES, ordered=True)}),
    "arrow dictionary": lambda table: table.astype(
        {"city": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))}
    ),
    "float32": lambda table: table.astype({"dose": "float32", "age": "float32", "change": "Float32"}),
    "decimal": lambda table: table.assign(change=[decimal.Decimal(str(x)) for x in table["change"]]),
    "sparse": lambda table: table.astype({"change": pd.SparseDtype(float, 0)}),
    "polars": pl.from_pandas,
    "polars enum": lambda table: pl.from_pandas(table).with_columns(pl.col("city").cast(pl.Enum(CITIES))),
    "polars lazy": lambda table: pl.from_pandas(table).lazy(),
    "arrow table": pa.Table.from_pandas,
}


def with_gaps():
    table = study().astype({"income": float, "smoker": object})
    table.loc[[2, 5], "age"] = table.loc[5, "income"] = np.nan
    table.loc[7, "city"] = table.loc[9, "smoker"] = None
    return table


def match(table, **options):
    return nbp.match(table, "dose", COVARIATES, id="id", **options)


@pytest.mark.parametrize("storage", STORAGE)
def test_storage_does_not_change_the_design(storage, tmp_path):
    assert match(STORAGE[storage](study())).objective == pytest.approx(optimum())
    for table, missing in ((study(), "error"), (with_gaps(), "indicator"), (with_gaps(), "drop")):
        options = {"missing": missing, "caliper": 0.1}
        plain, other = match(table, **options), match(STORAGE[storage](table), **options)
        other.save(tmp_path / "design.json")
        for design in (other, nbp.load(tmp_path / "design.json"), nbp.load(tmp_path / "design.json", table)):
            assert design.sets.equals(plain.sets)
            assert design.objective == pytest.approx(plain.objective)


def test_the_callers_frame_is_never_changed_nor_watched():
    table = with_gaps()
    design = match(table, missing="indicator")
    design.balance(), design.matched_data(), design.test("outcome")
    pd.testing.assert_frame_equal(table, with_gaps())
    table.loc[:, "outcome"] = 0.0
    assert design.matched_data()["outcome"].equals(study()["outcome"])


def test_missing_covariates_are_an_error_with_columns_and_counts():
    with pytest.raises(nbp.InputError, match=r"'age' has 2 \(rows 2, 5\).*'city' has 1.*indicator.*drop"):
        match(with_gaps())


def test_indicator_imputes_the_mean_and_matches_on_missingness():
    table = study()
    table.loc[[2, 5, 11], "age"], table.loc[[7, 8], "city"] = np.nan, None
    by_hand = table.fillna({"age": table["age"].mean(), "city": "?"}).assign(gap=table["age"].isna())
    design = match(table, missing="indicator")
    assert design.objective == pytest.approx(optimum_of(by_hand, [*COVARIATES, "gap"]))
    assert "3 in 'age', 2 in 'city'" in design.summary()


def test_drop_says_what_it_dropped():
    table = with_gaps()
    table.loc[0, "dose"] = np.nan
    design = match(table, missing="drop")
    assert design.objective == pytest.approx(optimum_of(table.dropna().astype({"smoker": bool})))
    assert design.sets.index[design.sets.isna()].tolist() == [0, 2, 5, 7, 9]
    assert "Dropped 5 of 24 rows" in design.summary()
    assert "'0001', '0003', '0006', '0008', '0010'" in design.summary()


@pytest.mark.parametrize("missing", ["error", "indicator"])
def test_a_dose_is_never_imputed(missing):
    table = study()
    table.loc[4, "dose"] = np.nan
    with pytest.raises(nbp.InputError, match="'dose' is missing in row 4"):
        match(table, missing=missing)


def test_a_float32_dose_falls_on_the_typed_side_of_the_caliper():
    table = pd.DataFrame({"dose": np.float32([0.1, 0.4, 0.8, 0.9]), "x": [0, 0, 5, 5]})
    sets = nbp.match(table, "dose", "x", caliper=0.3).sets
    assert sets[0] != sets[1]


@pytest.mark.parametrize(
    ("labels", "note"),
    [({"Oslo": "NA"}, "'NA' is matched as a category"), ({"Zürich": "oslo "}, "case or spaces alone")],
)
def test_doubtful_labels_are_kept_and_noted(labels, note):
    design = match(study().replace(labels).astype({"city": "category"}))
    assert design.objective == pytest.approx(optimum())
    assert note in design.summary()


def test_dates_count_as_days():
    days = study().assign(age=np.arange(24) ** 2)
    dated = days.assign(age=pd.Timestamp(2020, 1, 1) + pd.to_timedelta(days["age"], unit="D"))
    assert match(dated).objective == pytest.approx(optimum_of(days))
