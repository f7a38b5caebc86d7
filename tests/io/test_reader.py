import csv
import datetime
import gzip
import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import nbpmatch_opt as nbp
from tests.study import COVARIATES, optimum, study

CLEAN = study().to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = study().to_csv(index=False, sep=";", decimal=",")

SAVED_AS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "Excel's Unicode text": study().to_csv(index=False, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "decimal commas": EUROPEAN.encode(),
    "sep= line": f"sep=;\r\n{EUROPEAN}".encode(),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "title": f"Table 1, all sites\nExported 2020\n\n{CLEAN}".encode(),
    "padded title": f"Table 1,,,,,,,\n,,,,,,,\n{CLEAN}".encode(),
    "empty rows": (CLEAN.replace("\n", "\n\n", 3) + ",,,,,,,\n\n").encode(),
    "empty columns": CLEAN.replace("\n", ",,\n").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "quoted": study().to_csv(index=False, quoting=csv.QUOTE_ALL).encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "macOS accents": CLEAN.replace("ü", "u\u0308", 2).encode(),
    "thousands": study().assign(income=study().income.map("{:,}".format)).to_csv(index=False).encode(),
}


def read(text, **options):
    return nbp.read_table(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options)


def assert_is_the_study(table):
    assert table.astype(object).to_dict("list") == study().to_dict("list")
    assert nbp.match(table, "dose", COVARIATES, id="id").objective == pytest.approx(optimum())


@pytest.mark.filterwarnings("ignore:the file")
@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_clean_table(form):
    assert_is_the_study(read(SAVED_AS[form]))


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16-be", "utf-16-le"])
def test_an_encoding_with_no_mark_is_never_guessed(encoding):
    content = "x,city\n1,Łódź\n".encode(encoding)
    with pytest.raises(nbp.InputError, match="encoding="):
        read(content)
    assert read(content, encoding=encoding)["city"][0] == "Łódź"


def test_a_guessed_header_is_announced():
    with pytest.warns(UserWarning, match="took line 4 as the column names"):
        read(SAVED_AS["title"])


@pytest.mark.parametrize(
    ("encoding", "city"), [("cp1250", "Łódź"), ("cp1251", "Київ"), ("shift_jis", "東京")]
)
def test_a_named_code_page(encoding, city):
    assert read(f"x,city\n1,{city}\n".encode(encoding), encoding=encoding)["city"][0] == city


WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.set_index("id").to_parquet(path),
    "dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "old.dta": lambda table, path: table.to_stata(path, write_index=False, version=114),
    "sav": lambda table, path: pyreadstat.write_sav(table.astype({"smoker": int}), str(path)),
    "xpt": lambda table, path: pyreadstat.write_xport(table.astype({"smoker": int}), str(path)),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats_are_known_by_their_content(suffix, tmp_path):
    path = tmp_path / f"study.{suffix}"
    WRITERS[suffix](study(), path)
    assert_is_the_study(read(path.read_bytes(), encoding="cp1252" if suffix == "old.dta" else None))
    with pytest.raises(nbp.InputError, match="damaged, cut short"):
        read(path.read_bytes()[:300])


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt"])
def test_a_file_that_stops_among_its_rows_does_not_give_a_shorter_table(suffix, tmp_path):
    path = tmp_path / f"study.{suffix}"
    WRITERS[suffix](study(), path)
    with pytest.raises(nbp.InputError, match="damaged, cut short"):
        read(path.read_bytes()[:-333])


def test_a_missing_library_names_its_extra(tmp_path, monkeypatch):
    path = tmp_path / "study.sav"
    WRITERS["sav"](study(), path)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(nbp.InputError, match="the 'stats-files' extra"):
        nbp.read_table(path)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_make_a_category_only_if_every_value_has_one(write, tmp_path):
    table = pd.DataFrame({"id": [7.0, 8.0, 9.0], "race": [2, 1, 2], "age": [40, 99, 51]})
    labels = {"race": {1: "white", 2: "black"}, "age": {99: "refused"}}
    write(table, str(tmp_path / "file"), variable_value_labels=labels)
    with pytest.warns(UserWarning, match="'age' has labels for only some values"):
        found = nbp.read_table(tmp_path / "file", id="id")
    assert found["race"].tolist() == ["black", "white", "black"]
    assert found["age"].tolist() == [40, 99, 51]
    assert list(map(str, found["id"])) == ["7", "8", "9"]
    found = nbp.read_table(tmp_path / "file", na=99, numeric="race")
    assert found["race"].tolist() == [2, 1, 2]
    assert found["age"].isna().tolist() == [False, True, False]


def test_a_workbook_with_notes_a_title_and_formatted_ids(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Units")
    for row in (["Table 1"], [], [None, "id", "x", "seen"], [None, 7, 1.5, datetime.date(2020, 3, 4)]):
        sheet.append(row)
    sheet.append([None, 12, "#N/A", datetime.date(2021, 1, 2)])
    sheet["B4"].number_format = sheet["B5"].number_format = "000"
    book.save(tmp_path / "book.xlsx")
    for choice in ("units", 2):
        table = nbp.read_table(tmp_path / "book.xlsx", sheet=choice, header_row=3)
        assert table["id"].tolist() == ["007", "012"]
        np.testing.assert_array_equal(table["x"], [1.5, np.nan])
        assert table["seen"][0] == pd.Timestamp(2020, 3, 4)
    with pytest.raises(nbp.InputError, match=r"no sheet 'data'.*'Units'"):
        nbp.read_table(tmp_path / "book.xlsx", sheet="data")


@pytest.mark.parametrize("gap", ["", "NA", "n/a", "NaN", ".", ".a", "NULL", "#N/A", "None", "-", " "])
def test_spellings_of_missing_among_numbers(gap):
    np.testing.assert_array_equal(read(f"id,x\na,1.5\nb,{gap}\nc,2\n")["x"], [1.5, np.nan, 2])


def test_na_and_none_among_words_stay_categories_until_listed():
    text = "x,region,drug\n1,NA,None\n2,EU,statin\n3,,None\n"
    assert read(text)["region"].fillna("gap").tolist() == ["NA", "EU", "gap"]
    assert read(text)["drug"].tolist() == ["None", "statin", "None"]
    assert read(text, na="NA")["region"].isna().tolist() == [True, False, True]


def test_a_code_for_missing_holds_in_any_spelling_and_spares_the_ids():
    table = read("id,x\n98,99.0\n99,99\n100,9.9\n", id="id", na=99)
    assert table.fillna(0).to_dict("list") == {"id": [98, 99, 100], "x": [0, 0, 9.9]}


def test_among_declared_codes_na_is_missing_and_none_is_a_level():
    table = read("a,b\n1,1\nNA,None\n2,2\n", categorical=["a", "b"])
    assert (table["a"].cat.categories.tolist(), table["b"].tolist()) == ([1, 2], ["1", "None", "2"])


def test_r_tells_the_label_na_from_a_gap_by_its_quotes():
    table = read('"","x","region"\n"1",1,"NA"\n"2",NA,"EU"\n"3",3,NA\n')
    assert table["region"].fillna("gap").tolist() == ["NA", "EU", "gap"]
    assert table["x"].isna().tolist() == [False, True, False]


def test_r_write_table():
    with pytest.warns(UserWarning, match="taken as a row name"):
        table = read('"x" "city"\n"a" 1.5 "New York"\n"b" 2 "Oslo"\n')
    assert table.to_dict("list") == {"column_1": ["a", "b"], "x": [1.5, 2], "city": ["New York", "Oslo"]}


@pytest.mark.parametrize(
    "ids",
    [["007", "7"], ["1.10", "1.1"], ["1E5", "2E5"], ["NA", "None"], ["9" * 20, "9" * 19 + "8"]],
    ids=str,
)
def test_ids_keep_their_spelling(ids):
    assert read(f"ID,x\n{ids[0]},1\n{ids[1]},2\n", id="id")["ID"].tolist() == ids


@pytest.mark.parametrize(
    "spelt",
    [
        "2020-01-31 2020-03-04",
        "2020/1/31 2020/3/4",
        "31/01/2020 04/03/2020",
        "1/31/2020 3/4/2020",
        "31.01.2020 04.03.2020",
        "31jan2020 04MAR2020",
        "31-Jan-2020 4-March-2020",
    ],
)
def test_dates_that_have_one_reading(spelt):
    first, second = spelt.split()
    seen = read(f"x,seen\n1,{first}\n2,NA\n3,{second}\n")["seen"]
    assert seen.tolist() == [pd.Timestamp(2020, 1, 31), pd.NaT, pd.Timestamp(2020, 3, 4)]


def test_dates_that_have_two_readings_are_not_guessed():
    table = study().assign(seen=[f"{k % 12 + 1}/{k // 12 + 1}/2020" for k in range(24)])
    with pytest.raises(nbp.InputError, match=r"'seen' holds dates as text.*YYYY-MM-DD"):
        nbp.match(read(table.to_csv()), "dose", ["seen"])


def test_a_doubtful_comma_is_settled_by_decimal():
    text = "id;x\na;1,234\nb;5,678\n"
    with pytest.raises(nbp.InputError, match=r"column 'x', row 1: '1,234'.*decimal="):
        read(text)
    assert read(text, decimal=",")["x"].tolist() == [1.234, 5.678]
    assert read(text, decimal=".")["x"].tolist() == [1234, 5678]


def with_totals(label):
    return CLEAN + f"{label},{study().dose.sum()},,{study().income.sum()},,,,\n"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no rows under them"),
        ("1,2\n3,4\n", {}, "numbers on line 1.*header_row=1"),
        (CLEAN + "0025,0.5\n", {}, "line 26, has 2 cells"),
        (CLEAN + '0025,"0.5\n', {}, "line 26: a quotation mark is never closed"),
        (with_totals("Total"), {}, "row 25, is a total"),
        (with_totals(""), {}, "row 25, is a total"),
        (CLEAN.encode() + "0025,0,1,1,1,Zürich,True,0".encode("cp1252"), {}, "line 26, is not valid utf-8"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "is not valid utf-8"),
        (CLEAN, {"encoding": "utf-9"}, "is unknown"),
        (CLEAN, {"id": "idd"}, "no column 'idd'. Did you mean 'id'"),
        ("Made by,Al\nid,x\na,1\nb,2\n", {"id": "id"}, "on a later line: give the line as header_row="),
        (CLEAN, {"sheet": 1}, "not a workbook"),
        (CLEAN, {"sep": "::"}, "one character"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "Save it as plain .xlsx"),
        (gzip.compress(b"X\n\0\0\0\3"), {}, "cannot be read as r: it is damaged"),
        (gzip.compress(CLEAN.encode())[:99], {}, "compressed file: it is damaged"),
    ],
    ids=range(17),
)
def test_a_file_that_cannot_be_read_says_why(content, options, message):
    with pytest.raises(nbp.InputError, match=message):
        read(content, **options)


def test_a_unit_may_be_called_total():
    assert len(read(CLEAN + "Total,0.5,60,1000,0,Oslo,True,0\n")) == 25
