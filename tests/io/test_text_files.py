"""Text that a quick parser or a guess from the first rows would misread."""

import bz2
import csv
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.runtime import memory
from tests.io.test_reader import CLEAN, assert_is_the_study, read

MANY = "".join(f"{k},{k + 10},a\n" for k in range(300))


@pytest.mark.filterwarnings("ignore:the file, column")
@pytest.mark.parametrize("other", ['1 "1,2" 2', '"0,5" "2,25" 3', "0.5 1.5 2", '"1.234,5" 1 2', "a b c"])
def test_another_column_does_not_change_a_dose(other):
    rows = zip(["1.250", "2.500", "3.125"], other.split(), strict=True)
    assert read("dose,other\n" + "\n".join(map(",".join, rows)))["dose"].tolist() == [1.25, 2.5, 3.125]


def test_a_list_of_choices_is_text_and_settles_nothing():
    table = read('income,x,symptoms\n"1,250",0.5,1\n"2,500",1.5,"1,2"\n')
    assert table.to_dict("list") == {"income": [1250, 2500], "x": [0.5, 1.5], "symptoms": ["1", "1,2"]}
    assert read("dose\tsymptoms\n1.250\t1\n2.500\t1,2\n")["dose"].tolist() == [1.25, 2.5]
    with pytest.raises(nbp.InputError, match=r"'dose', row 1.*decimal="):
        read("dose;symptoms\n1.250;1\n2.500;1,2\n")


@pytest.mark.parametrize(
    ("cell", "expected"),
    [("007", "007"), ('"007"', "007"), ("  007", "007"), ("x", "x"), ('"1,250"', 1250), ("9" * 20, "9" * 20)],
)
def test_a_cell_far_below_the_first_rows_counts(cell, expected):
    assert read(f"id,x,g\n{MANY}300,{cell},a\n", decimal=".")["x"].iloc[-1] == expected


@pytest.mark.parametrize("id", ["007", "-007", "+7", "7.0", "1e5", "NA"])
def test_an_id_far_below_the_first_rows_keeps_its_spelling(id):
    assert read(f"id,x,g\n{MANY}{id},1,a\n", id="id")["id"].iloc[-1] == id


def test_a_doubt_far_below_the_first_rows_counts():
    with pytest.raises(nbp.InputError, match=r"row 301: '1\.250'"):
        read(f"id,x,g\n{MANY}300,1.250,a\n".replace(",", ";"))


@pytest.mark.parametrize("line", ["300,1", "300,1,a,b", "300,1\n301,1,a,b"])
def test_a_line_of_the_wrong_length_far_below_is_named(line):
    with pytest.raises(nbp.InputError, match="line 302, has"):
        read(f"id,x,g\n{MANY}{line}\n")


def test_empty_rows_go_and_rows_of_na_stay():
    assert len(read(f"id,x,g\n{MANY},,\n , ,\nNA,NA,NA\n")) == 301


def test_long_whole_numbers_with_gaps_keep_every_digit():
    assert read(f"id,key\n1,{2**53 + 1}\n2,\n")["key"].tolist() == [2**53 + 1, pd.NA]


def test_cells_with_line_breaks_and_quotes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=400), "g": rng.choice(["a\nb", 'c,"d"', "e"], 400)})
    for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL):
        assert read(table.to_csv(index=False, quoting=quoting)).to_dict() == table.to_dict()


def test_a_quotation_mark_left_open_after_the_first_rows_loses_no_row():
    rows = [f"{k},a" for k in range(1000)]
    rows[900] = '900,"a'
    with pytest.raises(nbp.InputError, match="line 902: a quotation mark is never closed"):
        read("\n".join(["x,g", *rows]))


@pytest.mark.parametrize("sep", ["\t", " "])
def test_a_quotation_mark_as_r_escapes_it(sep):
    rows = ['"x"|"q"', '1|"5\\" nail"', '2|"6\\""', "3|NA"]
    assert read("\n".join(rows).replace("|", sep))["q"].fillna("gap").tolist() == ['5" nail', '6"', "gap"]
    assert read('x,q\n1,"C:\\"\n2,"D:\\"\n')["q"].tolist() == ["C:\\", "D:\\"]


def test_a_rating_of_average_is_a_unit_and_a_row_of_means_is_not():
    start = "dose,year,rating\n0.1,2015,Good\n0.5,2019,Poor\n0.2,2016,Good\n"
    assert len(read(start + "0.9,2018,Average\n")) == 4
    with pytest.raises(nbp.InputError, match="row 4, is a total or a mean"):
        read(start + "0.27,2016.7,Average\n")


def test_thousands_in_a_matrix():
    def matrix(far, **options):
        text = f"id;a;b;c\na;0;950;{far}\nb;950;0;800\nc;{far};800;0\n"
        return nbp.read_distances(io.StringIO(text), **options).loc["a", "c"]

    assert (matrix("2.174,58"), matrix("2,174.58"), matrix("1.234", decimal=",")) == (2174.58, 2174.58, 1234)
    with pytest.raises(nbp.InputError, match=r"'1\.234'.*decimal="):
        matrix("1.234")


def zipped(content, names=("data/table.csv", "__MACOSX/data/._table.csv")):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize("pack", [lzma.compress, bz2.compress, zipped])
def test_compressed_files(pack, monkeypatch):
    assert_is_the_study(read(pack(CLEAN.encode())))
    with pytest.raises(nbp.InputError, match="damaged"):
        read(pack(CLEAN.encode())[:-40])
    monkeypatch.setattr(memory, "memory_budget", lambda: 1e5)
    with pytest.raises(nbp.InputError, match=r"Unpacking.*would need"):
        read(pack(CLEAN.encode() * 100))


def test_an_archive_of_several_tables_names_them():
    with pytest.raises(nbp.InputError, match=r"2 files \('a.csv', 'b.csv'\)"):
        read(zipped(CLEAN, ["a.csv", "b.csv"]))
