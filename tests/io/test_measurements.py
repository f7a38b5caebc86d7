import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from tests.study import optimum_of, study

STEPS = np.random.default_rng(2).integers(1, 60, 24)
MONTHS = pd.period_range("2016-01", periods=60, freq="M")[STEPS]
DAYS = (MONTHS.to_timestamp() - pd.Timestamp(0)).days
SPELT = {
    "clock": ([f"{k // 4}:{k % 4 * 15:02}" for k in STEPS], STEPS),
    "am and pm": ([f"{datetime.time(k // 4, k % 4 * 15):%I:%M %p}" for k in STEPS], STEPS),
    "time objects": ([datetime.time(k // 4, k % 4 * 15) for k in STEPS], STEPS),
    "durations": ([f"{k}:00:00" for k in STEPS], STEPS),
    "pandas durations": ([str(pd.Timedelta(hours=k)) for k in STEPS], STEPS),
    "kg": ([f"{k} kg" for k in STEPS], STEPS),
    "mg/dL": ([f"{k},5mg/dL" for k in STEPS], STEPS),
    "months": (MONTHS.strftime("%Y-%m"), DAYS),
    "named months": (MONTHS.strftime("%b %Y"), DAYS),
    "ISO": (MONTHS.strftime("%Y-%m-01"), DAYS),
    "SAS": (MONTHS.strftime("01%b%Y:09:00:00").str.upper(), DAYS),
}


def match(table, **options):
    return nbp.match(table, "dose", ["age", "d"], id="id", **options)


@pytest.mark.parametrize("kind", SPELT)
def test_a_quantity_held_as_text_is_matched_as_numbers(kind, tmp_path):
    texts, numbers = SPELT[kind]
    table, best = study().assign(d=texts), optimum_of(study().assign(d=numbers), ["age", "d"])
    design = match(table)
    assert design.objective == pytest.approx(best)
    assert "'d' holds values such as" in design.notes[0]
    table.to_csv(tmp_path / "table.csv", index=False)
    from_file = nbp.read_table(tmp_path / "table.csv")
    assert match(from_file).objective == pytest.approx(best)
    design.save(tmp_path / "design.json")
    assert nbp.load(tmp_path / "design.json", from_file).sets.equals(design.sets)


@pytest.mark.parametrize(
    "levels", [["1 kg", "2 lb"], ["5 mg", "None"], ["3B", "4B"], ["4th", "5th"], ["1 to 2", "3 to 4"]]
)
def test_labels_that_start_with_a_number_stay_labels(levels):
    assert f"d = {levels[1]}" in str(match(study().assign(d=levels * 12)).balance())


def test_a_declared_category_stays_one():
    table = study().assign(d=pd.Categorical(["5 mg", "10 mg", "50 mg"] * 8))
    assert match(table).objective == pytest.approx(optimum_of(table, ["age", "d"]))


def test_first_days_of_months_are_ambiguous_however_few():
    table = study().assign(d=["01/11/2020", "01/08/2020", "01/12/2020"] * 8)
    with pytest.raises(nbp.InputError, match="ambiguous: either the day or the month"):
        match(table)
    sets = nbp.match(table, "dose", "age", constraints=nbp.ExactMatch("d")).sets  # Either reading will do.
    assert (table["d"].groupby(sets).nunique() == 1).all()


def test_a_design_that_matched_such_text_as_categories_keeps_them(tmp_path):
    saved = Path(__file__).parents[1] / "data" / "design_text_as_categories.json"  # Written by release 0.1.0.
    (tmp_path / "t.csv").write_text("id,at,mass\n1,09:00,5 kg\n2,10:30,7 kg\n3,09:00,5 kg\n4,10:30,7 kg\n")
    for data in (None, nbp.read_table(tmp_path / "t.csv")):
        shown = str(nbp.load(saved, data).balance())
        assert "at = 10:30" in shown and "mass = 7 kg" in shown


def test_mostly_distinct_text_is_warned_of_until_declared(recwarn):
    table = study().assign(d=[f"note {k % 16}" for k in range(24)])
    match(table.astype({"d": "category"}))
    assert not recwarn
    with pytest.warns(UserWarning, match=r"'d' is text with 16 distinct values.*astype\(\"category\"\)"):
        match(table)
