import csv
import io
import os

import openpyxl
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.io.atomic import atomic_write, check_writable
from nbpmatch_opt.io.reader import read_file
from nbpmatch_opt.io.writer import write_table

ADDED = pd.DataFrame({"set": pd.array([0, None], dtype="Int64")})
FORMULAS = 'id,x,=note\n007,-1.50,=1+2\n008,-2e-3,"@SUM(1,2)"\n009,+3,-a\n010,4,+b\n'


def table(text, encoding="utf-8"):
    return read_file(io.BytesIO(text.encode(encoding)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_text_is_written_as_it_was_read(encoding, tmp_path):
    lines = ["ID ;x;city;y", '007;1,50;"Zürich; CH";NA', '8; 2,0E3;"two\nlines";.']
    given = read_file(io.BytesIO("\r\n".join(lines).encode(encoding)), encoding=encoding)
    write_table(str(tmp_path / "out.csv"), given, ADDED)
    expected = f"{lines[0]};set\r\n{lines[1]};0\r\n{lines[2]};\r\n"
    assert (tmp_path / "out.csv").read_bytes() == expected.encode(encoding)


def test_formulas_stay_text_and_signed_numbers_stay_numbers_in_csv(tmp_path):
    write_table(str(tmp_path / "out.csv"), table(FORMULAS))
    _, x, note = zip(*csv.reader((tmp_path / "out.csv").read_text().splitlines()), strict=True)
    assert x == ("x", "-1.50", "-2e-3", "+3", "4")
    assert note == ("'=note", "'=1+2", "'@SUM(1,2)", "'-a", "'+b")
    pd.testing.assert_frame_equal(nbp.read_table(tmp_path / "out.csv"), table(FORMULAS).values)


def test_formulas_stay_text_and_signed_numbers_stay_numbers_in_a_workbook(tmp_path):
    write_table(str(tmp_path / "out.xlsx"), table(FORMULAS))
    header, first, *_ = openpyxl.load_workbook(tmp_path / "out.xlsx").active.rows
    assert [(cell.value, cell.data_type) for cell in first] == [("007", "s"), (-1.5, "n"), ("=1+2", "s")]
    assert header[2].data_type == "s"


@pytest.mark.parametrize("source", ["csv", "xlsx", "parquet", "dta"])
@pytest.mark.parametrize("target", ["csv", "tsv", "xlsx", "parquet"])
def test_any_format_to_any_other(source, target, tmp_path):
    frame = pd.DataFrame(
        {"id": ["01", "02"], "x": [-0.3, None], "seen": pd.to_datetime(["2020-01-31", "2021-02-01"])}
    )
    path = tmp_path / f"in.{source}"
    if source == "dta":
        frame.to_stata(path, write_index=False)
    else:
        getattr(frame, f"to_{source.replace('xlsx', 'excel')}")(path, index=False)
    write_table(str(tmp_path / f"out.{target}"), read_file(path), ADDED)
    back = nbp.read_table(tmp_path / f"out.{target}").astype(object)
    assert back.where(back.notna(), None).to_numpy().tolist() == [
        ["01", -0.3, pd.Timestamp(2020, 1, 31), 0],
        ["02", None, pd.Timestamp(2021, 2, 1), None],
    ]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"half of the new")
        raise KeyboardInterrupt
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("out.csv", "old")]


@pytest.mark.skipif(os.name != "posix", reason="links and permission bits")
def test_links_and_permissions_are_respected(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("old")
    path.chmod(0o600)
    (tmp_path / "soft").symlink_to(path)
    (tmp_path / "hard").hardlink_to(path)
    for link in ("soft", "hard"):
        with pytest.raises(nbp.InputError, match="would overwrite"):
            check_writable(tmp_path / link, not_over=[path])
    with atomic_write(tmp_path / "soft") as file:
        file.write(b"new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)
