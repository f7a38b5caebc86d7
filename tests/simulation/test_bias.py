"""The first study, against the paper's model and against statsmodels."""

import itertools

import numpy as np
import pytest
import statsmodels.formula.api as smf

import nbpmatch_opt as nbp
from nbpmatch_opt.simulation import bias, bias_study


@pytest.mark.parametrize(
    ("dose_model", "mean", "variance", "span"),
    [("levels", 0, 2, (-2, 2)), ("uniform", 1, 1, (1 - 3**0.5, 1 + 3**0.5)), ("exponential", 1, 1, (0, 20))],
)
def test_samples_follow_the_papers_model(dose_model, mean, variance, span):
    data, _ = bias.sample(0, 100_000, 3, dose_model, -2.0)
    assert (data["dose"].mean(), data["dose"].var()) == pytest.approx((mean, variance), abs=0.03)
    assert data["dose"].between(*span).all()
    noise = data.assign(x1=data["x1"] + 2 * data["dose"])
    np.testing.assert_allclose(noise.cov(), np.diag([variance, 4, 1, 1]), atol=0.06)


def test_outcomes_are_each_reading_plus_standard_noise():
    data, outcomes = bias.sample(1, 100_000, 2, "exponential", 2.0)
    for outcome, (reading, a, b) in zip(outcomes.T, bias.RESPONSES, strict=True):
        curve = np.exp(a * data["x1"] + b * data["x2"])
        term = {"printed": 1.0, "truncated": curve}[reading] * (curve <= 100)
        noise = outcome - term - data["dose"] - 1
        assert (noise.mean(), noise.std()) == pytest.approx((0, 1), abs=0.015)
        if a > 0:  # Only then does the indicator often switch off.
            assert noise[curve > 100].mean() == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("dose_model", ["levels", "exponential"])
def test_estimates_are_those_of_statsmodels(dose_model):
    data, outcomes = bias.sample(3, 60, 2, dose_model, 2.0)
    sets = nbp.match(data, "dose", ["x1", "x2"], caliper=None).sets.astype(int)
    for row, outcome in zip(bias.replicate(3, 60, 2, dose_model, 2.0), outcomes.T, strict=True):
        table = data.assign(y=outcome, matched_set=sets)
        for estimator, effects in (("regression", ""), ("matched", " + C(matched_set)")):
            fit = smf.ols(f"y ~ dose + x1 + x2{effects}", table).fit()
            assert row[estimator] == pytest.approx(fit.params["dose"])


def test_the_quick_setting_reports_the_quoted_case():
    study = bias_study(replicates=3)
    quoted = study.replicates.query("reading == 'truncated' and a == 0.5 and b == -0.5 and n == 500")
    errors = quoted["matched"].to_numpy() - 1
    for name, values in (("bias", errors), ("mean absolute error", abs(errors))):
        expected = [0.837, values.mean(), values.std(ddof=1) / 3**0.5]
        assert list(study.against_paper.loc[f"truncated: {name}, matched, n = 500"]) == pytest.approx(
            expected
        )
    row = study.summary.loc["truncated", 5, 500, "exponential", 2.0, 0.5, -0.5]
    assert row["matched_mse"] == pytest.approx((errors**2).mean())
    assert row["matched_sd"] == pytest.approx(errors.std(ddof=1))
    assert not study.against_paper.index.str.contains("of 96").any()
    assert "1.515" in repr(study) and "1.515" in study._repr_html_()


def test_the_full_setting_counts_the_settings_that_improve(monkeypatch):
    signs = itertools.cycle([1] * 12 + [-1] * 12)  # Each replicate has 12 samples of 500 units.

    def planted(seed, n, n_covariates, dose_model, confounding):
        """Matching halves the error in 16 settings, and leaves errors that cancel in 48 others."""
        error = next(signs) * 3.0 if n == 500 else 0.5 if dose_model == "levels" else 2.0
        return [
            {"reading": reading, "a": a, "b": b, "regression": 2.0, "matched": 1 + error}
            for reading, a, b in bias.RESPONSES
        ]

    monkeypatch.setattr(bias, "replicate", planted)
    figures = bias_study("full", replicates=2).against_paper
    counts = figures.filter(like="truncated: settings of 96", axis=0)
    counts.index = counts.index.str.split("lower ").str[1]
    expected = {"bias": 64, "mean absolute error": 16, "MSE": 16, "bias and MSE": 16}
    assert counts["ours"].to_dict() == expected
    assert list(counts["ours_se"] > 0) == [True, False, False, False]


def test_too_few_units_are_refused_before_anything_is_written(tmp_path):
    with pytest.raises(nbp.InputError, match="n must be 33 or more for 10 covariates"):
        bias_study(n=30, n_covariates=[2, 10], checkpoint=tmp_path / "run.jsonl")
    assert not list(tmp_path.iterdir())
