"""Ordinary spellings give the clean table's result, or an error that names the cause, in any role."""

import io
import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main
from tests.study import study

DAYS = pd.Timestamp("2019-12-20") + pd.to_timedelta(np.random.default_rng(0).integers(0, 60, 24), "D")


def read(text, **options):
    return nbp.read_table(io.StringIO(text), **options)


def match(table, covariates=("age",), **options):
    return nbp.match(table, "dose", covariates, **options)


@pytest.mark.parametrize(
    "layout",
    [
        "%d-%b-%y",
        "%m/%d/%y",
        "%d%b%y",
        "%A, %d %B %Y",
        "%A, %B %d, %Y",
        "%a %b %d %Y",
        "%dth %B %Y",
        "%d/%b/%Y",
        "%d %b, %Y",
        "%Y-%b-%d",
        "%d. %m. %Y",
        "%m/%d/%y %H:%M",
    ],
)
def test_dates_in_other_layouts(layout):
    table = read(study().assign(day=DAYS.strftime(layout)).to_csv(index=False))
    assert table["day"].tolist() == DAYS.tolist()


@pytest.mark.parametrize(
    ("short", "years"),
    [(["98", "05"], [1998, 2005]), (["25", "62"], [1925, 1962]), (["68", "69"], [1968, 1969])],
)
def test_years_of_two_digits_stay_in_one_run(short, years):
    table = read("id,day\n" + "".join(f"{k},13-Jan-{year}\n" for k, year in enumerate(short)))
    assert table["day"].dt.year.tolist() == years


ROLES = {
    "covariate": lambda table: match(table, ["age", "x"]),
    "exact": lambda table: match(table, constraints=[nbp.ExactMatch("x")]),
    "mean": lambda table: match(table, constraints=[nbp.MaxSize(3), nbp.MeanBalance("x", 2)]),
    "adjusted for": lambda table: match(table).regress("outcome", covariates=["x"]),
}


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize(
    ("levels", "cause"),
    [
        (["13-Jan-20", "13-Jan-55", "13-Jan-88"], "century"),
        (["01/02/20", "01/03/20", "02/03/20"], "ambiguous"),
        (["13 janvier 2020", "2 février 2020", "5 août 2020"], "known layout"),
        (["2020年1月13日", "2020年2月2日", "2020年8月5日"], "known layout"),
        (["Jan-20", "Feb-20", "Mar-21"], "known layout"),
        (["2020-01-13", "13 Jan 2020", "2020-01-14"], "one known layout"),
        (["North", "north", "South"], "'North', 'north', which differ only in letter case"),
        (["Łódź", "Ło\u0301dź", "South"], "differ only"),
    ],
)
def test_a_doubtful_column_is_refused_unless_it_is_declared(levels, cause, role):
    table = study().assign(x=levels * 8)
    is_harmless = (cause, role) == ("ambiguous", "exact")  # Each reading has the same levels.
    with nullcontext() if is_harmless else pytest.raises(nbp.InputError, match=f"'x'.*{cause}.*category"):
        ROLES[role](table)
    assert ROLES[role](table.astype({"x": "category"})).n_units == 24


@pytest.mark.parametrize("levels", [["1-2-3", "1-2"], ["10-14", "15-19"], ["May", "June"], ["1.2.10", "1.3"]])
def test_labels_that_are_no_dates(levels):
    assert match(study().assign(x=levels * 12), constraints=[nbp.ExactMatch("x")]).n_units == 24


def test_dates_are_adjusted_for_as_days():
    design = match(study().assign(text=DAYS.strftime("%d-%b-%y"), date=DAYS, days=(DAYS - DAYS[0]).days))
    found = [design.regress("outcome", covariates=[name]).estimate for name in ("text", "date", "days")]
    assert found[:2] == pytest.approx([found[2]] * 2)


@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize(
    "role", [{"covariates": ["age", "x"]}, {"constraints": [nbp.ExactMatch("x")]}, {"cluster": "x"}]
)
def test_empty_text_is_a_gap(role, kind, tmp_path):
    table = study().assign(x=pd.Series(["a", "b", "c", "d", "", " "] * 4, dtype=kind))
    with pytest.raises(nbp.InputError, match="missing"):
        match(table, **role)
    design = match(table, id="id", missing="drop", **role)
    clean = match(table[table["x"].isin(list("abcd"))], id="id", **role)
    assert design.objective == pytest.approx(clean.objective)
    imputed = match(table, id="id", missing="drop" if "cluster" in role else "indicator", **role)
    for covariates in (True, False):
        imputed.save(tmp_path / "design.json", covariates=covariates)
        assert nbp.load(tmp_path / "design.json", table).sets.equals(imputed.sets)


def test_a_constraints_level_that_may_be_a_gap_is_noted():
    design = match(study().assign(x=["EU", "NA"] * 12), constraints=[nbp.ExactMatch("x")])
    assert "'NA' is matched as a category" in design.notes[0]


@pytest.mark.parametrize(("odd", "cause"), [("NA", "means missing"), ("h1", "letter case")])
def test_a_doubtful_label_of_a_cluster_or_a_set(odd, cause):
    table = study().assign(x=["H1", "H2", "H3", odd] * 6)
    with pytest.raises(nbp.InputError, match=cause):
        match(table, cluster="x")
    with pytest.raises(nbp.InputError, match=cause):
        nbp.evaluate(nbp.Problem.from_data(table, "dose", ["age"], caliper=None), "x")
    assert match(table.astype({"x": "category"}), cluster="x").n_units == 4


def test_the_command_keeps_declared_clusters_apart(tmp_path, capsys):
    study().assign(x=["H1", "h1", "NA", "H2"] * 6).to_csv(tmp_path / "t.csv", index=False)
    words = ["match", str(tmp_path / "t.csv"), "--dose", "dose", "--covariates", "age", "--cluster", "x"]
    assert (main(words), main([*words, "--categorical", "x", "--json"])) == (2, 0)
    assert '"n_units": 4' in capsys.readouterr().out


@pytest.mark.parametrize("role", ["dose", "id", "cluster"])
def test_values_in_place_of_a_columns_name(role):
    with pytest.raises(nbp.InputError, match=f"{role} takes the name of a column, not a Series"):
        nbp.match(study(), **{"dose": "dose", "covariates": ["age"], role: study()["income"]})


def test_an_error_names_the_ids():
    table = study()
    table.loc[3, "age"] = np.nan
    with pytest.raises(nbp.InputError, match=r"row 3.*id '0004'"):
        match(table, id="id")
    with pytest.raises(nbp.InputError, match=r"row 3 \(id '0004'\)"):
        nbp.match(table, "age", ["income"], id="id")


@pytest.mark.parametrize("footer", ["Source: registry,,", "Extracted in May 2020,,", ",,*provisional"])
def test_a_footer_is_called_one(footer):
    with pytest.raises(nbp.InputError, match=r"row 3, .* footer"):
        read(f"id,dose,site\n1,0.5,St Mary\n2,0.7,Oslo\n{footer}\n")


def test_a_last_unit_with_only_its_name_is_no_footer():
    assert len(read("name,dose,x\nSt Mary,0.5,1\nOslo,0.7,2\nSt John,,\n")) == 3


def test_rows_that_are_indented_under_a_header_that_is_not():
    assert read("a\tb\n\tx\t1\n\ty\t2\n").to_dict("list") == {"a": ["x", "y"], "b": [1, 2]}


@pytest.mark.parametrize("sep", [",", " "])
def test_a_rounded_negative_zero_is_zero(sep):
    with warnings.catch_warnings(action="error"):
        table = read("id,x,y\n1,0.0,0.0\n2,-0.0,-0.0\n3,1.5,NULl\n".replace(",", sep))
    assert table["x"].tolist() == [0, 0, 1.5]
