"""Spellings, types and labels that a trip through the reader and the writer could lose."""

import contextlib
import datetime
import decimal
import io
import tarfile
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import polars.testing
import pyreadstat
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main
from nbpmatch_opt.io.grid import SAMPLE_ROWS
from nbpmatch_opt.io.reader import read_file
from nbpmatch_opt.io.writer import check_output, write_table
from tests.io.test_round_trip import cells

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def workbook(*rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return io.BytesIO(file.getvalue())


def copied(source, target, added=None, **options):
    table = read_file(source, **options)
    check_output(str(target), table)
    write_table(str(target), table, added)
    return str(target)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("250.0", "250.00"),
        ("250", "250.0"),
        ('"410.1"', '"410.10"'),
        ("100", "1E2"),
        (".50", "0.5"),
        ("01:30", "01:30:00"),
        ("TRUE", "true"),
        ("2020-01-31", "2020-01-31 00:00"),
    ],
)
def test_two_spellings_of_one_value_are_named(first, second):
    lines = ["id,code", *(f"{k},{first}" for k in range(SAMPLE_ROWS + 5)), f"999,{second}"]
    content = "\r\n".join(lines).encode()
    spellings = [first.strip('"'), second.strip('"')]
    with pytest.warns(UserWarning, match=f"'code', '{spellings[0]}', '{spellings[1]}' were read as one"):
        assert nbp.read_table(io.BytesIO(content))["code"].nunique() == 1
    assert nbp.read_table(io.BytesIO(content), categorical="code")["code"].unique().tolist() == spellings
    assert nbp.read_table(io.BytesIO(content), numeric="code")["code"].nunique() == 1


def test_one_spelling_for_each_value_has_no_warning():
    table = nbp.read_table(io.BytesIO(b'id,x\r\n1,1.50\r\n2,NA\r\n3,"1.50"\r\n4,\r\n5,2\r\n6,1.50 '))
    assert cells(table)["x"] == [1.5, None, 1.5, None, 2, 1.5]


@pytest.mark.parametrize("options", [{}, {"categorical": "site"}, {"id": "site"}])
def test_labels_that_differ_only_in_spaces_are_named(options):
    with pytest.warns(UserWarning, match="'site', 'a', 'a ' were read as one value"):
        table = nbp.read_table(workbook(["x", "site"], [1, "a"], [2, " b"], [3, "a "]), **options)
    assert table["site"].tolist() == ["a", "b", "a"]
    padded_alike = nbp.read_table(io.StringIO("x,site\n1, a\n2, \n3, a\n4,"), **options)
    assert cells(padded_alike)["site"] == ["a", None, "a", None]


def test_two_spellings_in_a_frame_are_named():
    table = pd.DataFrame({"dose": [1, 2, 3, 4], "x": [1, 2, 4, 3], "code": ["1:30", "01:30", "2:45", "2:45"]})
    with pytest.warns(UserWarning, match="'1:30', '01:30' were read as one value"):
        nbp.Problem.from_data(table, "dose", "x", constraints=[nbp.ExactMatch("code")])


@pytest.mark.parametrize("source", ["xlsx", "csv"])
@pytest.mark.parametrize("target", ["csv", "xlsx", "parquet", "dta", "sav"])
def test_text_is_written_as_it_came(source, target, tmp_path):
    texts = {"icd": ["250.0", "250.00"], "clock": ["01:30", "02:45"], "day": ["31/01/2020", "01/02/2020"]}
    table = pd.DataFrame({"x": [1.5, 2.5], **texts})
    file = workbook(list(table), *table.to_numpy().tolist())
    if source == "csv":
        file = io.StringIO(table.to_csv(index=False, quoting=2))  # text in quotes, as R writes it
    with pytest.warns(UserWarning, match="'250.0', '250.00'"):
        out = copied(file, tmp_path / f"out.{target}")
    readers = {
        "csv": lambda path: pd.read_csv(path, dtype=dict.fromkeys(texts, str)),
        "xlsx": lambda path: pd.read_excel(path, dtype=object),
        "parquet": pd.read_parquet,
        "dta": nbp.read_table,
        "sav": nbp.read_table,
    }
    assert cells(readers[target](out)) == cells(table)


def test_a_saved_design_joins_the_text_that_the_command_wrote(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text('id,dose,x\n"1",1,"1.50"\n"2",2,"2.5"\n"3",3,"1.50"\n"4",4,"3.5"\n')
    assert main("match in.csv --id id --dose dose --covariates x --save d.json --out o.dta".split()) == 0  # noqa: SIM905
    written = nbp.read_table("o.dta")
    assert written["x"].tolist() == ["1.50", "2.5", "1.50", "3.5"]
    assert nbp.read_table("o.dta", numeric="x")["x"].tolist() == [1.5, 2.5, 1.5, 3.5]
    assert nbp.load("d.json", written).sets.tolist() == written["set"].tolist()


@pytest.mark.parametrize("text", ['"id","x"\n"1","1.50"\n"2","2.25"', 'id,x\n1,"1,50"\n2,"2,25"'])
def test_quotes_around_everything_or_around_a_comma_mark_no_text(text, tmp_path):
    assert pd.read_parquet(copied(io.StringIO(text), tmp_path / "o.parquet"))["x"].tolist() == [1.5, 2.25]


def test_new_numbers_take_the_files_decimal_comma(tmp_path):
    copied(io.StringIO("id;x\n1;0,5\n2;3\n"), tmp_path / "o.csv", pd.DataFrame({"w": [1.5, 1.0]}))
    assert (tmp_path / "o.csv").read_text() == "id;x;w\n1;0,5;1,5\n2;3;1\n"


@pytest.mark.parametrize(
    ("saved", "is_doubtful"),
    [
        ("><f>A2</f><v/>", True),
        ("><f>A2</f><v>0</v>", True),
        ("><f>A2</f><v>7</v>", False),
        (' t="str"><f>A2</f><v/>', False),
    ],
)
def test_formulas_with_no_saved_value(saved, is_doubtful):
    file = io.BytesIO()
    with zipfile.ZipFile(workbook(["id", "v"], [1, 5], [2, 6])) as old, zipfile.ZipFile(file, "w") as new:
        for path in old.namelist():
            new.writestr(path, old.read(path).replace(b' t="n"><v>5</v>', saved.encode()))
    file.seek(0)
    with pytest.warns(UserWarning, match="under 'v', in 'B2'") if is_doubtful else contextlib.nullcontext():
        assert nbp.read_table(file)["v"][1] == 6


def test_carriage_returns_in_a_workbook(tmp_path):
    file = workbook(["id", "note"], [1, "one_x000D_\ntwo"], [2, "a_x005F_x0041_b"])
    out = copied(file, tmp_path / "o.xlsx")
    assert nbp.read_table(out)["note"].tolist() == ["one\r\ntwo", "a_x0041_b"]
    with pytest.raises(nbp.InputError, match=r"'note', row 1, has a control character, U\+FFFF"):
        copied(io.StringIO("id,note\n1,a\uffff"), out)


def test_parquet_keeps_its_types(tmp_path):
    columns = [
        pl.Series("grade", ["high", None], pl.Enum(["low", "high"])),
        pl.Series("price", [decimal.Decimal("0.10"), None], pl.Decimal(20, 2)),
        pl.Series("x", [float("nan"), None], pl.Float32),
        pl.Series("day", [datetime.date(9999, 12, 31), None]),
    ]
    pl.DataFrame(columns).write_parquet(tmp_path / "in")
    added = pd.DataFrame({"set": pd.array([0, None], "Int64")})
    out = copied(tmp_path / "in", tmp_path / "o.parquet", added)
    polars.testing.assert_frame_equal(pl.read_parquet(out).drop("set"), pl.DataFrame(columns))
    assert pd.read_parquet(out)["set"].equals(added["set"])


def test_an_old_stata_file_in_its_own_encoding(tmp_path):
    moscow, kazan = (city.encode("cp1251").decode("latin-1") for city in ("Москва", "Казань"))
    table = pd.DataFrame({"city": [moscow, kazan], "born": pd.Categorical([kazan, moscow])})
    table.to_stata(tmp_path / "in", write_index=False, version=114)
    right = {"city": ["Москва", "Казань"], "born": ["Казань", "Москва"]}
    assert cells(nbp.read_table(tmp_path / "in", encoding="cp1251")) == right
    assert cells(nbp.read_table(copied(tmp_path / "in", tmp_path / "o.dta", encoding="cp1251"))) == right
    with pytest.raises(nbp.InputError, match="encoding="):
        nbp.read_table(tmp_path / "in")


def test_labels_that_are_too_long_are_cut_and_stay_apart(tmp_path):
    table = pd.DataFrame({"q": [1, 2]})
    labels = {"q": {1: "é" * 70 + "yes", 2: "é" * 70 + "no"}}
    pyreadstat.write_dta(table, str(tmp_path / "in.dta"), variable_value_labels=labels)
    with pytest.warns(UserWarning, match="labels of 'q' are too long for SPSS"):
        out = copied(tmp_path / "in.dta", tmp_path / "o.sav")
    assert nbp.read_table(out)["q"].tolist() == ["é" * 56 + "... (1)", "é" * 56 + "... (2)"]

    pyreadstat.write_sav(table, str(tmp_path / "in.sav"), column_labels=["é" * 100])
    with pytest.warns(UserWarning, match="labels of 'q' are too long for Stata"):
        out = copied(tmp_path / "in.sav", tmp_path / "o.dta")
    assert pyreadstat.read_dta(out)[1].column_labels == ["é" * 80]
    with pytest.raises(nbp.InputError, match="at most 32 characters"):
        copied(io.StringIO(f"id,{'n' * 33}\n1,2"), out)


NEW_YEAR = pd.Timestamp(2020, 1, 1)


@pytest.mark.parametrize(
    ("kind", "formats", "stored", "value"),
    [
        ("sav", "MOYR8 QYR8 WKYR10 ADATE10 DATETIME20", 13797216000, NEW_YEAR),
        ("sav", "SDATE10", 265621593600, pd.Timestamp("9999-12-31")),
        ("sav", "TIME8 DTIME11", 93600.5, pd.Timedelta(hours=26, seconds=0.5)),
        ("sav", "F8.0 MONTH3 WKDAY3", 3, 3),
        ("xport", "MONYY7. YYQ6. WORDDATE18. YYMMN6. DATE9. E8601DA10.", 21915, NEW_YEAR),
        ("xport", "DATETIME20. DTDATE9. E8601DZ20.", 21915 * 86400, NEW_YEAR),
        ("xport", "TIME8. HHMM5. MMSS5.", 93600, pd.Timedelta(hours=26)),
        ("xport", "BEST12. YEARGRP. DAYS.", 3, 3),
    ],
)
def test_dates_by_their_display_format(kind, formats, stored, value, tmp_path):
    shown = {f"v{k}": each for k, each in enumerate(formats.split())}
    table = pd.DataFrame(dict.fromkeys(shown, (stored, None)), dtype=float).assign(id=[1, 2])
    getattr(pyreadstat, f"write_{kind}")(table, str(tmp_path / "in"), variable_format=shown)
    assert cells(nbp.read_table(tmp_path / "in")[list(shown)]) == {name: [value, None] for name in shown}


@pytest.mark.parametrize("suffix", ["dta", "sav", "csv", "xlsx"])
def test_the_last_date_that_databases_use(suffix, tmp_path):
    days = [datetime.date(9999, 12, 31), datetime.date(2020, 1, 1)]
    pd.DataFrame({"dose": [1, 2], "end": days}).to_parquet(tmp_path / "in")
    table = nbp.read_table(copied(tmp_path / "in", tmp_path / f"o.{suffix}"))
    sample = nbp.Problem.from_data(table, "dose", "end").sample
    assert sample.covariates["end"].tolist() == [(day - datetime.date(1970, 1, 1)).days for day in days]


@pytest.mark.parametrize("format", [tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_a_tar_archive_is_called_one(format, tmp_path):
    (tmp_path / "in.csv").write_text("id,x\n1,2\n")
    with tarfile.open(tmp_path / "in.tar.gz", "w:gz", format=format) as archive:
        archive.add(tmp_path / "in.csv", "in.csv")
    with pytest.raises(nbp.InputError, match="is a tar archive"):
        nbp.read_table(tmp_path / "in.tar.gz")
