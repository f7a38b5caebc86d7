from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from nbpmatch_opt.datasets import HOSPITAL_COVARIATES, hospitals, simulated
from nbpmatch_opt.errors import InputError

EXAMPLE = Path(__file__).parents[1] / "examples" / "hospitals.csv"


def test_the_bundled_example_is_what_the_generator_gives():
    """To rewrite the file: hospitals().to_csv("examples/hospitals.csv", index=False)."""
    pd.testing.assert_frame_equal(pd.read_csv(EXAMPLE), hospitals())


def test_hospitals_have_the_shape_of_the_study():
    table = hospitals()
    assert table[HOSPITAL_COVARIATES].shape == (1217, 16)
    assert table["id"].is_unique
    assert table.notna().all().all()
    for rate in ("preference", "treatment_rate", "mortality_rate"):
        assert table[rate].between(0, 1).all()


def test_preference_is_confounded():
    table = hospitals()
    above = table["preference"] >= table["preference"].median()
    covariates = table[HOSPITAL_COVARIATES]
    difference = (covariates[above].mean() - covariates[~above].mean()) / covariates.std()
    assert difference["beds"] > 0.2
    assert (difference.abs() > 0.1).sum() >= 6


def test_monitoring_lowers_mortality_by_the_stated_amount():
    table = pd.concat([hospitals(seed) for seed in range(20)])
    fit = sm.OLS(table["mortality_rate"], sm.add_constant(table[["treatment_rate", *HOSPITAL_COVARIATES]]))
    assert fit.fit().params["treatment_rate"] == pytest.approx(-0.01, abs=0.0015)


def test_simulated_follows_the_papers_model():
    table = simulated(40_000, n_covariates=3, confounding=1.5, seed=3)
    assert list(table) == ["id", "dose", "x1", "x2", "x3", "region"]
    assert table["id"].is_unique
    assert table["id"].is_monotonic_increasing
    noise = table[["x1", "x2", "x3"]].assign(x1=table["x1"] - 1.5 * table["dose"])
    np.testing.assert_allclose(noise.mean(), 0, atol=0.04)
    np.testing.assert_allclose(noise.cov(), np.diag([4, 1, 1]), atol=0.1)
    by_region = table.groupby("region")["dose"].mean()
    assert list(by_region.index) == list("ABCDEF")
    assert by_region["F"] - by_region["A"] > 0.2


def test_the_seed_decides_the_table():
    pd.testing.assert_frame_equal(simulated(50, seed=1), simulated(50, seed=1))
    assert not simulated(50, seed=1).equals(simulated(50, seed=2))
    assert not hospitals(1).equals(hospitals(2))


@pytest.mark.parametrize(
    "bad", [{"n": 1}, {"n": 10.5}, {"n_covariates": 0}, {"seed": -1}, {"confounding": np.nan}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))} must"):
        simulated(**{"n": 10, **bad})
