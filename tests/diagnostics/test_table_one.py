import csv
import io
import shutil
import subprocess

import docx
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from matplotlib.figure import Figure

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main
from tests.diagnostics.brought import brought, grouped
from tests.inference.test_clusters import PATIENTS
from tests.report.test_report import Page

AWKWARD = r"=[a] 5% & $x_1^2 {#} ~\ <b> ≥ 3 µg/m² β é"
LONG = "Income, " + ", ".join(f"{k}: under {k},000" for k in range(1, 13))


@pytest.fixture(scope="module")
def design():
    table, rng = grouped([2] * 12 + [3] * 5 + [6]), np.random.default_rng(5)
    n = len(table)
    table["smoker"], table["code"] = rng.random(n) < 0.4, rng.choice([1.0, 2.0], n)
    table["sex"] = pd.Categorical(rng.choice(["M", "F"], n), ["M", "F"])
    table["gappy"] = table["y"].mask(table.index % 6 == 0)
    return brought(table, ["x", "kind", "smoker", "code", "sex"])


def test_the_cells_are_those_of_pandas(design):
    table, data = design.table_one(view="after"), design.matched_data()
    kinds = [f"kind = {level}" for level in sorted(data["kind"].unique())]
    assert list(table.index) == ["n", "dose", "x", *kinds, "smoker", "code = 2", "sex = F"]
    for group, median in (
        ("before", data["dose"].median()),
        ("after", data.groupby("set")["dose"].transform("median")),
    ):
        for side, rows in (("low", data[data["dose"] < median]), ("high", data[data["dose"] >= median])):
            women, cells = rows["sex"] == "F", table[group, side]
            assert cells["n"] == str(len(rows))
            assert cells["sex = F"] == f"{women.sum()} ({100 * women.mean():.1f}%)"
            shown = [float(number.strip("()")) for number in cells["x"].split()]
            assert shown == pytest.approx([rows["x"].mean(), rows["x"].std()], abs=0.05)


@pytest.mark.parametrize("view", ["after", "weighted", "comparisons"])
def test_each_view_agrees_with_the_balance_table(design, view):
    names = ["x", "kind", "smoker", "sex", "gappy"]
    table, balance = design.table_one(names, view=view).drop(["n", "dose"]), design.balance(covariates=names)
    assert table["after", "std_diff"].tolist() == pytest.approx(
        balance.loc[table.index, (view, "std_diff")].tolist()
    )
    count, share = table.loc["smoker", ("after", "high")].split()
    assert share == f"({balance.loc['smoker', (view, 'high')]:.1%})"
    data = design.matched_data()
    is_high = data["dose"] >= data.groupby("set")["dose"].transform("median")
    assert view == "comparisons" or count == str((data["smoker"] & is_high).sum())
    assert "gappy (missing)" in table.index


def test_imputed_values_are_not_described():
    table = grouped([2] * 10).assign(flag=[0, 1, 1, np.nan] * 5, day=np.datetime64("2021-05-06"))
    found = nbp.match(table, "dose", ["flag", "day"], missing="indicator").table_one(view="after")
    assert list(found.index) == ["n", "dose", "flag", "flag (missing)", "day"]
    assert [
        sum(int(cell.split()[0]) for cell in found.loc[row, "before"][:2]) for row in found.index[[0, 2, 3]]
    ] == [20, 10, 5]
    assert found.iat[4, 0].startswith("2021-05-06")


@pytest.mark.parametrize(("by", "total"), [("cluster", 24), ("row", len(PATIENTS))])
def test_clusters(by, total):
    design = nbp.match(PATIENTS, "dose", ["age", "race", "region"], cluster="hospital")
    table = design.table_one(by=by, view="after")
    assert sum(map(int, table.loc["n", "after"][:2])) == total
    expected = design.balance(by=by).loc[table.index[2:], ("after", "std_diff")]
    assert table["after", "std_diff"][2:].tolist() == pytest.approx(expected.tolist())


def test_every_format_holds_the_same_cells(design, tmp_path):
    table = design.table_one(labels={"x": AWKWARD})
    row = [AWKWARD, *table.iloc[2, :2], f"{table.iat[2, 2]:.3f}"]
    with table.save(tmp_path / "t.csv").open(encoding="utf-8") as file:
        assert list(csv.reader(file))[3][:4] == [f"'{AWKWARD}", *row[1:]]
    cells = openpyxl.load_workbook(table.save(tmp_path / "t.xlsx")).active[5][:4]
    assert ([cell.value for cell in cells], cells[0].data_type) == (row, "s")
    page = Page(table.save(tmp_path / "t.html"))
    assert page.cells[page.cells.index(AWKWARD) :][:4] == row
    latex = table.save(tmp_path / "t.tex").read_text(encoding="utf-8")
    assert latex == table.to_latex()
    assert (
        r"=[a] 5\% \& \$x\_1\textasciicircum{}2 \{\#\} \textasciitilde{}\textbackslash{} $<$b$>$ $\ge$"
        in latex
    )
    word = docx.Document(table.save(tmp_path / "t.docx"))
    assert [cell.text for cell in word.tables[0].rows[4].cells[:4]] == row
    assert (len(word.tables[0].rows), word.paragraphs[-1].text[:11]) == (len(table) + 2, "Figures are")
    with pytest.raises(nbp.InputError, match="ends in one of"):
        table.save(tmp_path / "t.odt")


def test_a_long_label_is_shortened_only_in_the_terminal(design):
    table = design.table_one(["gappy"], labels={"gappy": LONG})
    assert max(map(len, repr(table).splitlines())) < len(LONG)
    assert repr(table).count("Income") == 2 * repr(table).count("(missing)")
    assert list(table.index[2:]) == [LONG, f"{LONG} (missing)"]


def test_a_long_table_goes_on_over_pages(design):
    table = design.table_one(labels={"kind": LONG})
    pages = table.to_latex().split(r"\end{table}")[:-1]
    assert ["(continued)" in page for page in pages] == [False, True]
    assert ["Figures are" in page for page in pages] == [False, True]
    assert sum(page.count(r"\raggedright{}") - 1 for page in pages) == len(table)


def test_a_label_for_a_misspelt_column_is_refused(design):
    with pytest.raises(nbp.InputError, match=r"no column 'Smoker'\. Did you mean 'smoker'"):
        design.table_one(labels={"Smoker": "Smokes"})


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(design, tmp_path):
    labels = {"x": AWKWARD, "dose": AWKWARD, "smoker": "[1] *", "kind": LONG, "code": LONG, "sex": LONG}
    design.table_one(labels=labels).save(tmp_path / "table.tex")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, input=b"", capture_output=True
    )
    assert run.returncode == 0, run.stdout
    assert b"Float too large" not in run.stdout


@pytest.mark.parametrize(
    ("name", "write"), [("units.dta", pyreadstat.write_dta), ("units.sav", pyreadstat.write_sav)]
)
def test_a_files_labels_reach_the_table_the_plots_and_a_saved_design(
    name, write, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    table = grouped([2] * 10)[["dose", "x", "y"]].assign(sex=[1, 2, 2, 1] * 5, z=range(20))
    labels = {"dose": "Packs a day", "x": "Score", "y": "Score", "sex": "Sex"}
    write(table, name, column_labels=labels, variable_value_labels={"sex": {1: "male", 2: "female"}})
    design = nbp.match(nbp.read_table(name), "dose", ["x", "y", "sex", "z"])
    rows = ["Score (x)", "Score (y)", "Sex = female", "Order"]
    design.save("design.json")
    for each in (design, nbp.load("design.json"), nbp.load("design.json", table.drop(columns="sex"))):
        assert list(each.table_one(labels={"z": "Order"}).index[1:]) == ["Packs a day", *rows]
    love = nbp.plots.love(design, ax=Figure().subplots(), labels={"z": "Order"}, binary="once")
    assert {text.get_text() for text in love.get_yticklabels()} == set(rows)
    assert nbp.plots.structure(design, ax=Figure().subplots()).get_ylabel() == "Packs a day"
    assert main(["table", "design.json", "--label", "Z", "Order", "--out", "t.csv", "--out", "t.tex"]) == 0
    assert pd.read_csv("t.csv")["Covariate"][2:].tolist() == rows
    assert "Sex = female" in capsys.readouterr().out
    assert main(["table", "design.json", "--out", "t.pdf"]) == 2


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("options", [{}, {"caption": "10⁹/L"}])
def test_no_character_stops_pdflatex(design, options, tmp_path):
    label = " ".join(map(chr, [*range(0xA1, 0x460), *range(0x1E00, 0x2300), 0x9662, 0x1F600]))
    label = "".join(filter(str.isprintable, label))
    with pytest.warns(UserWarning, match="pdfLaTeX has no"):
        design.table_one(["x"], labels={"x": label}).to_latex(tmp_path / "table.tex", **options)
    preamble = r"\documentclass{article}\usepackage{booktabs}" if options else r"\documentclass{article}"
    (tmp_path / "paper.tex").write_text(preamble + r"\begin{document}\input{table}\end{document}")
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, input=b"", capture_output=True
    )
    assert run.returncode == 0, run.stdout


@pytest.mark.filterwarnings("error")
def test_ordinary_labels_have_commands_in_latex(design):
    file = io.StringIO()
    design.table_one(labels={"x": "10⁹/L, CO₂, Śląskie"}).to_latex(file)
    assert r"10\textsuperscript{9}/L, CO\textsubscript{2}, Śl{" in file.getvalue()
    assert r"\fontencoding{T1}" in file.getvalue()


def test_a_workbook_holds_an_errors_name_as_text(design, tmp_path):
    path = design.table_one(labels={"x": "#N/A"}).save(tmp_path / "t.xlsx")
    cell = openpyxl.load_workbook(path).active["A5"]
    assert (cell.value, cell.data_type) == ("#N/A", "s")


@pytest.mark.parametrize(("levels", "row"), [(None, "dose"), (["usual care", "surgery"], "dose = surgery")])
def test_the_row_for_a_dose_with_two_values(levels, row):
    table = nbp.datasets.simulated(20).assign(dose=[0, 1] * 10)
    if levels:
        table["dose"] = pd.Categorical.from_codes(table["dose"], levels, ordered=True)
    found = nbp.match(table, "dose", ["x1"]).table_one()
    assert found.loc[row, "after"].tolist()[:2] == ["0 (0.0%)", "10 (100.0%)"]
    assert found.loc[row].isna().sum() == 2


def test_a_graded_dose_has_its_key():
    table = nbp.datasets.simulated(21)
    table["dose"] = pd.qcut(table["dose"], 3, ["few", "some", "many"])
    found = nbp.match(table, "dose", ["x1"]).table_one(medians="dose")
    assert "In the dose, few = 1, some = 2, many = 3." in found.attrs["notes"]
    assert found.loc["dose", ("before", "low")].startswith("1.0 [1.0")


@pytest.mark.parametrize("name", ["dose", "y", "gappy"])
def test_weighted_medians_are_those_of_repeated_rows(design, name):
    data = design.matched_data().dropna(subset=name)
    whole = design.matched_data()
    is_high = (whole["dose"] >= whole.groupby("set")["dose"].transform("median"))[data.index]
    by_set = is_high.groupby(data["set"])
    n_high, size = by_set.transform("sum"), by_set.transform("size")
    copies = (6 * size / n_high).where(is_high & (n_high < size), 0).round().astype(int)
    expected = np.quantile(data[name].repeat(copies), [0.5, 0.25, 0.75], method="averaged_inverted_cdf")
    cell = design.table_one(["y", "gappy"], medians=[name]).loc[name, ("after", "high")]
    shown = [float(figure.strip("[],")) for figure in cell.split()]
    assert shown == pytest.approx(expected, abs=0.005 if name == "dose" else 0.5)


def test_a_column_is_shown_once_and_by_the_chosen_level(design):
    table = design.table_one(levels={"sex": "M", "code": 1, "smoker": False, "kind": "b"}, view="after")
    assert list(table.index[3:]) == ["kind = b", "smoker = False", "code = 1", "sex = M"]
    usual = design.table_one(view="after")["after"]
    for row, other in (("sex = M", "sex = F"), ("smoker = False", "smoker")):
        assert table.loc[row, ("after", "std_diff")] == pytest.approx(-usual.loc[other, "std_diff"])
        counts = (
            int(cell.split()[0]) for cell in (table.loc[row, ("after", "low")], usual.loc[other, "low"])
        )
        assert sum(counts) == int(usual.loc["n", "low"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": {"sex": "male"}}, "no level 'male'. Choose from 'M', 'F'"),
        ({"levels": {"y": 1}}, "levels= names 'y'"),
        ({"levels": ["sex"]}, "must be a dict"),
        ({"medians": ["kind"]}, "numeric columns are 'dose', 'x'"),
        ({"by": "clinic"}, "or a column"),
    ],
)
def test_bad_choices_are_refused(design, arguments, message):
    with pytest.raises(nbp.InputError, match=message):
        design.table_one(**arguments)
