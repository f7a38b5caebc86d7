"""Synthetic tables for examples, tests and benchmarks. No row describes a real hospital or person."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .arguments import whole_number
from .arrays import Floats
from .errors import InputError

__all__ = ["HOSPITAL_COVARIATES", "hospitals", "simulated"]

# Share of a hospital's patients: typical value, spread between hospitals (logit scale), link to severity.
_CASE_MIX = {
    "male": (0.68, 0.25, -0.1),
    "white": (0.88, 0.80, -0.2),
    "elective": (0.46, 0.60, -0.4),
    "diabetes": (0.16, 0.35, 0.7),
    "renal_disease": (0.085, 0.40, 0.7),
    "arrhythmia": (0.11, 0.35, 0.7),
    "heart_failure": (0.11, 0.40, 0.7),
    "hypertension": (0.29, 0.35, 0.7),
    "obesity": (0.055, 0.45, 0.5),
    "pulmonary_disease": (0.018, 0.55, 0.5),
}

_EFFECT = 0.01  # by how much monitoring lowers a patient's risk

HOSPITAL_COVARIATES = ["mean_age", *_CASE_MIX, "surgical_volume", "teaching", "beds", "nurses", "cardiac_icu"]


def hospitals(seed: int = 0) -> pd.DataFrame:
    """1,217 synthetic hospitals, shaped like the heart surgery study of Zhang, Mackay and Baiocchi.

    Columns: ``id``; the dose ``preference``, a hospital's liking for echocardiography during surgery, in [0,
    1]; the 16 ``HOSPITAL_COVARIATES``; ``region``; the number of ``patients``; the share of them who were
    monitored, ``treatment_rate``; and the share who died, ``mortality_rate``.

    Large hospitals and those with sicker patients prefer monitoring, and both traits bear on mortality.
    Region bears on preference alone. Monitoring lowers every patient's risk by 0.01, the true effect.

    Parameters
    ----------
    seed
        The same seed gives the same table.

    Examples
    --------
    >>> len(nbp.datasets.hospitals())
    1217
    """
    # RandomState's stream is frozen, so the table stays the same under every NumPy release.
    rng = np.random.RandomState(np.random.MT19937(whole_number("seed", seed)))
    n = 1217
    size, severity = rng.standard_normal((2, n))

    def correlated_with(trait: Floats, correlation: float) -> Floats:
        return correlation * trait + np.sqrt(1 - correlation**2) * rng.standard_normal(n)

    covariates: dict[str, np.ndarray] = {"mean_age": np.round(75.2 + 1.5 * correlated_with(severity, 0.4), 1)}
    for name, (typical, spread, link) in _CASE_MIX.items():
        logit = np.log(typical / (1 - typical)) + spread * correlated_with(severity, link)
        covariates[name] = np.round(_logistic(logit), 3)
    covariates["surgical_volume"] = np.ceil(390 * np.exp(0.75 * correlated_with(size, 0.8))).astype(np.int64)
    covariates["teaching"] = (correlated_with(size, 0.7) > 0.93).astype(np.int64)
    covariates["beds"] = np.ceil(320 * np.exp(0.58 * correlated_with(size, 0.95))).astype(np.int64)
    covariates["nurses"] = np.ceil(480 * np.exp(0.73 * correlated_with(size, 0.95))).astype(np.int64)
    covariates["cardiac_icu"] = (correlated_with(size, 0.3) > -0.55).astype(np.int64)

    region = rng.choice(4, size=n, p=[0.16, 0.28, 0.37, 0.19])
    regional_habit = np.array([0.5, -0.1, -0.35, 0.3])[region]
    preference = _logistic(0.36 * size + 0.22 * severity + regional_habit + 1.6 * rng.standard_normal(n))

    patients = 20 + rng.binomial(covariates["surgical_volume"], 0.3)
    treated = rng.binomial(patients, 0.05 + 0.9 * preference)
    risk = _EFFECT + _logistic(-3.6 + 0.25 * severity - 0.08 * size)
    deaths = rng.binomial(treated, risk - _EFFECT) + rng.binomial(patients - treated, risk)
    return pd.DataFrame(
        {
            "id": [f"H{number:04d}" for number in range(1, n + 1)],
            "preference": np.round(preference, 3),
            **covariates,
            "region": np.array(["Northeast", "Midwest", "South", "West"])[region],
            "patients": patients.astype(np.int64),
            "treatment_rate": np.round(treated / patients, 4),
            "mortality_rate": np.round(deaths / patients, 4),
        }
    )


def simulated(n: int, *, n_covariates: int = 5, confounding: float = -2.0, seed: int = 0) -> pd.DataFrame:
    """``n`` synthetic units from the second simulation study of Zhang, Mackay and Baiocchi.

    ``dose`` is uniform on [0, 1]. ``x1`` is normal with mean ``confounding * dose`` and standard deviation 2;
    ``x2``, ``x3``, ... are standard normal. Added to the paper's model are an ``id`` and a ``region``, "A" to
    "F", whose later letters go with higher doses.

    Parameters
    ----------
    n, n_covariates
        The numbers of units and of covariates.
    confounding
        The paper's c.
    seed
        The same seed gives the same table.
    """
    n = whole_number("n", n, least=2)
    n_covariates = whole_number("n_covariates", n_covariates, least=1)
    if not isinstance(confounding, int | float | np.number) or not np.isfinite(confounding):
        raise InputError(f"confounding must be a finite number, not {confounding!r}.")
    rng = np.random.default_rng(whole_number("seed", seed))
    dose = rng.uniform(size=n)
    covariates = rng.standard_normal((n, n_covariates))
    covariates[:, 0] = 2 * covariates[:, 0] + confounding * dose
    region = np.digitize(dose + 0.9 * rng.standard_normal(n), [-0.4, 0.1, 0.5, 0.9, 1.4])
    width = len(str(n))
    return pd.DataFrame(
        {
            "id": [f"u{number:0{width}d}" for number in range(n)],
            "dose": dose,
            **{f"x{k + 1}": covariates[:, k] for k in range(n_covariates)},
            "region": np.array(list("ABCDEF"), dtype=object)[region],
        }
    )


def _logistic(logit: Floats) -> Floats:
    return 1 / (1 + np.exp(-logit))
