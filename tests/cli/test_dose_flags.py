"""--formula, --dose-levels, --dose none and --randomize."""

import pandas as pd
import pytest

import nbpmatch_opt as nbp

X = ["x1", "x2"]


@pytest.fixture
def df(nbpmatch):
    df = nbp.datasets.simulated(40, n_covariates=2)
    df["smoking"] = pd.qcut(df["dose"], 3, ["light", "moderate", "heavy"])
    df.to_csv("units.csv", index=False)
    return df


def test_formula(nbpmatch, df):
    flags = ["--formula", "dose ~ x1 + I(x2**2)", "--mean-balance", "I(x2 ** 2)=5", "--gap", "0"]
    run = nbpmatch("match", "units.csv", *flags, "--json", "--out", "sets.csv", "--save", "design.json")
    expected = nbp.match(df.assign(square=df["x2"] ** 2), "dose", ["x1", "square"])
    assert run.record["objective"] == pytest.approx(expected.objective)
    assert list(pd.read_csv("sets.csv")) == [*df, "set", "center"]
    assert nbpmatch("check", "design.json", "--data", "units.csv").status == 0
    assert "leave out --dose" in nbpmatch("match", "units.csv", *flags, "--dose", "dose").err


def test_dose_levels(nbpmatch, df):
    words = ["match", "units.csv", "--dose", "smoking", "--covariates", "x1,x2", "--caliper", "0.5"]
    assert "--dose-levels" in nbpmatch(*words).err
    assert "leaves out 'moderate'" in nbpmatch(*words, "--dose-levels", "light,heavy").err
    run = nbpmatch(*words, "--dose-levels", "light,moderate,heavy", "--json", "--save", "design.json")
    assert run.record["objective"] == pytest.approx(nbp.match(df, "smoking", X).objective)
    assert "heavy = 3" in run.record["notes"][0]
    assert nbpmatch("check", "design.json", "--data", "units.csv").status == 0


def test_randomize(nbpmatch, df):
    words = ["match", "units.csv", "--dose", "none", "--covariates", "x1,x2", "--id", "id"]
    assert nbpmatch(*words, "--randomize", "2").status == 2
    seed = nbpmatch(*words, "--randomize", "a,b", "--out", "fresh.csv").err.split()[-1]
    nbpmatch(*words, "--randomize", "a,b", "--seed", seed, "--out", "again.csv")
    assert "looks like a ratio" in nbpmatch(*words, "--randomize", "2,1", "--out", "ratio.csv").err
    nbpmatch(*words, "--randomize", "a=3,b=1", "--out", "ratio.csv")
    assert (pd.read_csv("ratio.csv")["arm"] == "a").mean() == pytest.approx(0.75, abs=1 / len(df))
    expected = nbp.match(df, None, X, id="id").randomize(["a", "b"], seed=int(seed)).tolist()
    assert pd.read_csv("fresh.csv")["arm"].tolist() == pd.read_csv("again.csv")["arm"].tolist() == expected
