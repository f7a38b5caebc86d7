"""How often the dose-response band misses, from the match onward, with every default.

Each sample is drawn afresh, from a synthetic table or from a public table's own covariates and doses. The
outcomes are synthetic. They share a bent confounder with the dose, and the effect varies with the covariates.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import nbpmatch_opt as nbp
from benchmarks import public_tables
from benchmarks.table import machine

ALPHA = 0.05
# Each is a function of the dose, measured from its median in standard deviations.
SHAPES = {
    "line": lambda z: 0.3 * z,
    "U": lambda z: 0.25 * z**2,
    "plateau": lambda z: 0.6 * np.tanh(1.5 * z),
    "threshold": lambda z: 0.6 * np.logaddexp(0, 4 * (z - 0.5)) / 4,
}
# A table, its number of rows, and the family or the kind of match.
SETTINGS = {
    "normal, 400": ("normal", 400, "gaussian"),
    "normal, 2,000": ("normal", 2000, "gaussian"),
    "12 cells, 600": ("cells", 600, "gaussian"),
    "lognormal, 150": ("lognormal", 150, "gaussian"),
    "lognormal, 1,000": ("lognormal", 1000, "gaussian"),
    "lognormal, 1,000, wide caliper": ("lognormal", 1000, "caliper"),
    "counties, 1,000": ("counties", 1000, "gaussian"),
    "elderly, 2,000": ("elderly", 2000, "gaussian"),
    "savings, 3,000": ("savings", 3000, "gaussian"),
    "tumours, 1,000": ("tumours", 1000, "gaussian"),
    "stays, 1,500": ("stays", 1500, "gaussian"),
    "distance, 1,500": ("distance", 1500, "gaussian"),
    "liver, 3,000, Cox": ("liver", 3000, "cox"),
    "savings, 2,000, logistic": ("savings", 2000, "binomial"),
    "lognormal, 150 clusters": ("lognormal", 150, "clusters"),
}
COLUMNS = [*(f"{shape}: band misses" for shape in SHAPES), "line: bend", "none: p", "by: p", "U: bend"]


def standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def public(name: str) -> tuple[np.ndarray, np.ndarray]:
    table, about = public_tables.load(name), public_tables.TABLES[name]
    x = pd.get_dummies(table[about.covariates.split()], drop_first=True).to_numpy(float)
    return x, table[about.dose].to_numpy(float)


def units(
    name: str, n: int, whole: tuple | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Covariates, doses, and the covariates' fit to the dose, on which the outcome will depend."""
    if whole is not None:
        x, dose = whole
        linear = np.column_stack([np.ones(len(x)), x])
        fit = standard(linear @ np.linalg.lstsq(linear, dose)[0])
        rows = rng.choice(len(x), n, replace=False)
        return x[rows], dose[rows], fit[rows]
    x = rng.integers([-1, 0, 0], 2, size=(n, 3)) * 1.0 if name == "cells" else rng.normal(size=(n, 5))
    fit = standard(x[:, 0] - 0.5 * x[:, 1] + abs(x[:, 2]))
    dose = 0.6 * fit + 0.8 * rng.normal(size=n)
    return x, np.exp(0.7 * dose) if name == "lognormal" else dose, fit


def one_sample(setting: str, whole: tuple | None, seed: int) -> dict[str, bool]:
    name, n, family = SETTINGS[setting]
    rng = np.random.default_rng([seed, n])
    x, dose, fit = units(name, n, whole, rng)
    unit = np.repeat(np.arange(n), rng.integers(2, 30, n)) if family == "clusters" else np.arange(n)
    table = pd.DataFrame(x[unit]).add_prefix("x")
    options: dict = {"cluster": "unit" if family == "clusters" else False}
    if family == "caliper":
        options |= {"caliper": 0.8 * dose.std(), "caliper_penalty": 1e4}
    half = rng.random(n) < 0.5
    data = table.assign(dose=dose[unit], unit=unit, half=half[unit])
    design = nbp.match(data, "dose", list(table), progress=False, **options)

    baseline = 0.7 * fit + 0.3 * np.maximum(fit, 0) + 0.3 * standard(x[:, 0])
    modifier = 0.1 * standard(fit) + 0.2 * standard(np.tanh(fit) + 0.5 * (x[:, 1] > np.median(x[:, 1])))

    def z(doses: np.ndarray) -> np.ndarray:
        return (doses - np.median(dose)) / dose.std()

    def curve(shape, **more):
        mean = baseline + shape(z(dose)) + modifier * z(dose)
        if family == "binomial":
            return design.dose_response(rng.random(n) < special.expit(mean - 1), family=family, **more)
        if family == "cox":
            times = rng.exponential(np.exp(-np.clip(mean, -50, 50)))
            ends = rng.uniform(0, 0.6, n)
            return design.dose_response(np.minimum(times, ends), event=times < ends, family=family, **more)
        noise = np.exp(0.2 * np.clip(fit, -3, 3)) * rng.standard_t(6, n) * 0.8
        within = rng.normal(size=len(unit)) * (family == "clusters")
        return design.dose_response((mean + noise)[unit] + within, **more)

    found = {}
    for label, shape in SHAPES.items():
        result = curve(shape)
        drawn = result.table.dropna()
        truth = shape(z(drawn["dose"])) - shape(z(result.reference))
        found[f"{label}: band misses"] = not truth.between(drawn["band_lower"], drawn["band_upper"]).all()
        found[f"{label}: bend"] = result.nonlinear_p_value <= ALPHA
    found["none: p"] = curve(np.zeros_like).p_value <= ALPHA
    modifier -= np.where(
        half, modifier[half].mean(), modifier[~half].mean()
    )  # so that the halves' curves agree
    found["by: p"] = curve(SHAPES["plateau"], by="half").difference_p_value <= ALPHA
    return found


def rates(setting: str, samples: int, jobs: int = 1) -> pd.Series:
    name = SETTINGS[setting][0]
    whole = public(name) if name in public_tables.TABLES else None
    found = Parallel(jobs)(delayed(one_sample)(setting, whole, seed) for seed in range(samples))
    return pd.DataFrame(found).mean()[COLUMNS]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.curves", description=__doc__)
    parser.add_argument("names", nargs="*", help="run the settings that start with these (default: all)")
    parser.add_argument("--samples", type=int, default=200, help="for each setting")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args(argv)
    print(f"{machine()}\n\n| {args.samples} samples | {' | '.join(COLUMNS)} |")
    print(f"|---|{'--:|' * len(COLUMNS)}")
    for setting in SETTINGS:
        if setting.startswith(tuple(args.names or [""])):
            cells = (f"{rate:.1%}" for rate in rates(setting, args.samples, args.jobs))
            print(f"| {setting} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
