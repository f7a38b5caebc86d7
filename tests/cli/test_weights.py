import pytest

import nbpmatch_opt as nbp
from tests.study import FLAGS


@pytest.mark.parametrize("out", ["out.csv", "out.xlsx", "out.parquet", "out.dta", "out.sav"])
def test_out_adds_the_weights_on_request(nbpmatch, out):
    run = nbpmatch("match", "study.csv", *FLAGS, "--out", out, "--out-weights", "w", "--save", "design.json")
    assert run.status == 0, run.err
    weights = nbp.load("design.json").weights
    assert weights.nunique() > 1
    assert nbp.read_table(out)["w"].tolist() == pytest.approx(weights.tolist())


@pytest.mark.parametrize("name", ["Age", "set"])
def test_the_weights_replace_no_column(nbpmatch, name):
    run = nbpmatch("match", "study.csv", *FLAGS, "--out", "out.csv", "--out-weights", name)
    assert run.status == 2
    assert "new column name" in run.err
