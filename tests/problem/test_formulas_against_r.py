"""A formula's columns are those of R's model.matrix, which tests/data/r_formulas.R recorded."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.formulas.columns import expand
from nbpmatch_opt.io.columns import indicators
from nbpmatch_opt.io.conversion import plain

RECORD = json.loads((Path(__file__).parents[1] / "data" / "r_formulas.json").read_text())
GRADES = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
TABLE = pd.DataFrame(RECORD["table"]).astype({"site": "category", "grade": GRADES, "day": "M8[ns]"})


def columns_of(formula):
    expansion = expand(f"~ {formula}", TABLE, None)
    return np.hstack([indicators(plain(expansion.table[name]))[0] for name in expansion.covariates]).T


def in_order(columns):
    """R puts interactions last."""
    return np.array(sorted(columns, key=lambda column: np.nan_to_num(column, nan=-99).round(6).tolist()))


@pytest.mark.parametrize(
    ("formula", "in_r"), RECORD["formulas"], ids=[each[0] for each in RECORD["formulas"]]
)
def test_the_columns_are_rs(formula, in_r):
    np.testing.assert_allclose(in_order(columns_of(formula)), in_order(np.array(in_r, float)), atol=1e-10)


@pytest.mark.parametrize(
    ("in_python", "in_r"),
    [
        ("exp10(x)", "I(10^x)"),
        ("I(~(a > 0) & (b == 0))", "I(!a > 0 & b == 0)"),
        ("{age // 10 + age % 10}", "I(age %/% 10 + age %% 10)"),
        ("np.where(gap > 2, 1, 0)", "I(gap > 2)"),
        ("np.where(a > 0, 'u', 'v')", "ifelse(a > 0, 'u', 'v')"),
        ("I(age - age.mean())", "I(age - mean(age))"),
        ("I(age - mean(age[sex == 'f' & a < 3]))", "I(age - (23 + 67 + 55) / 3)"),
        ("I((a > 0).astype('int') + k.isin([1, 2]))", "I((a > 0) + k %in% 1:2)"),
        ("bs(age, knots=c(50, 30))", "bs(age, knots=c(30, 50))"),
        ("bs(age, knots=40)", "bs(age, knots=c(40))"),
        ("I(gap * scale(age))", "I(gap * (age - mean(age)) / sd(age))"),
        ("np.where(gap > 2, age - np.median(age), 0)", "ifelse(gap > 2, age - median(age), 0)"),
        ("I(age - np.median(gap))", "I(age - median(gap))"),
        ("I(age - mean(age[gap > 2], na.rm=TRUE))", "I(age - sum(age * (gap > 2)) / sum(gap > 2))"),
        ("I(factor(gap > 2).cat.codes)", "I(gap > 2)"),
        ("I(is.na(gap) * scale(age))", "I(is.na(gap) * (age - mean(age)) / sd(age))"),
        ("I(poly(gap, 2)[:, 0])", "poly(gap, 1)"),
        ("np.select([gap > 2], [1], 0)", "I(gap > 2)"),
        ("np.argmax([gap, age], axis=0)", "I(age > gap)"),
        ("I(Q('wt.1') / len(a))", "I(wt.1 / 8)"),
        ("C(k, levels=[1, 2, 3]):age", "factor(k):age"),
    ],
)
def test_pythons_spelling_gives_the_same(in_python, in_r):
    np.testing.assert_allclose(columns_of(in_python), columns_of(in_r))


@pytest.mark.parametrize("dose", ["log(wt.1)", "scale(wt.1)", "I(`wt.1` / 2)"])
def test_a_dot_leaves_out_what_the_dose_reads(dose):
    assert expand(f"{dose} ~ .", TABLE[["a", "wt.1", "wt.10"]], None).covariates == ("a", "wt.10")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x ~ . - Age", "no column 'Age'. Did you mean 'age'"),
        ("x ~ . - a:Age", "no column 'Age'"),
        ("x ~ a - log(Age)", "no column 'Age'"),
        ("x ~ log(wt.2)", "no column 'wt.2'"),
        ("x ~ I(age.cat)", "no column 'age.cat'"),
        ("x ~ I(a * scale)", "no column 'scale'"),
        ("x ~ ns(age, 3)", "no function 'ns'.*'bs'"),
        ("wt.10 - wt.1 ~ a", r"arithmetic in I\(\)"),
        ("x^2 ~ a", r"arithmetic in I\(\)"),
        ("x ~ a + (age > 40)", r"as in I\(age > 40\)"),
        ("x ~ I(20 < age < 40)", "Join two comparisons with &"),
        ("x ~ I(a > 0 && b > 0)", "Write &"),
        ("x ~ I(a + !b)", "put a ! in brackets"),
        ("x ~ `a + b", "between two backticks"),
        ("x ~ d$age", "without the table"),
        ("x ~ poly(k, 3)", "less than the number of distinct values, 3"),
        ("x ~ poly(a, b)", "one column and a degree"),
        ("x ~ sqrt(a, b)", "takes 1 argument"),
        ("x ~ mean(a)", "one value for each row"),
        ("x ~ I(k == c(1, 2))", "cannot compute"),
        ("x ~ I(sex == 1)", "compares numbers with the text 'f', 'm'"),
        ("x ~ I(day == '2020-01-01')", "as.Date"),
        ("x ~ I(sex > 'f')", "text has no order"),
        ("x ~ I(grade > 'medium')", "'medium' is not among the levels"),
        ("x ~ as.numeric(site)", "'site' is text or a category"),
        ("x ~ cut(age, c(20, 40, 80))", "row 7"),
        ("x ~ factor(k, levels = 1:2)", "rows 2, 5"),
        ("x ~ I(age > quantile(age)[2])", "count positions differently"),
        ("x ~ I(age - mean(age[-1]))", "count positions differently"),
        ("x ~ I(age - mean(age[1:3]))", "count positions differently"),
        ("x ~ I(age - mean(age[smoker]))", "take only a comparison"),
    ],
)
def test_what_cannot_have_rs_value_is_refused(formula, message):
    with pytest.raises(nbp.InputError, match=message):
        nbp.Problem.from_formula(formula, TABLE)
