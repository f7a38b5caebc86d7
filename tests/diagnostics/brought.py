"""Designs made from set labels, so that tests of the diagnostics need no solver."""

import numpy as np
import pandas as pd

import nbpmatch_opt as nbp

AWKWARD_NAMES = ["<script>alert(1)</script>", "cost ($) per $\\frac{1", "_hidden & <b>", "年齢\x0b"]


def brought(data, covariates, *, centers=None, **arguments):
    arguments = {"caliper": None} | arguments
    problem = nbp.Problem.from_data(data, dose="dose", covariates=covariates, **arguments)
    return nbp.evaluate(problem, "group", centers=centers, strict=False)


def grouped(sizes, seed=0):
    """Synthetic units in sets of the given sizes, in shuffled rows."""
    rng = np.random.default_rng(seed)
    n = sum(sizes)
    dose = rng.uniform(size=n)
    data = pd.DataFrame(
        {
            "dose": dose,
            "x": rng.normal(size=n) + dose,
            "y": 100 * rng.exponential(size=n),
            "kind": rng.choice(["a", "b", "c"], size=n),
            "group": np.repeat(np.arange(len(sizes)), sizes),
        }
    )
    data["first"] = ~data["group"].duplicated()
    return data.sample(frac=1, random_state=seed)


def awkward_design():
    data = grouped([2, 3, 2, 4, 2, 2]).rename(columns={"dose": "$dose$ <i>"})
    data[AWKWARD_NAMES] = np.random.default_rng(1).normal(size=(len(data), len(AWKWARD_NAMES)))
    data["id"] = [f"<img src=x>{number}" for number in range(len(data))]
    problem = nbp.Problem.from_data(
        data,
        dose="$dose$ <i>",
        covariates=AWKWARD_NAMES,
        id="id",
        constraints=[nbp.MeanBalance(AWKWARD_NAMES[0], tol=5)],
    )
    return nbp.evaluate(problem, "group")


def lopsided(mostly_zero=False):
    """Sets matched exactly on x and kind, in which the share of zero doses falls as x rises."""
    x = np.repeat(np.arange(12), 6)
    dosed = np.tile(np.arange(6), 12) < np.where(x < 6, 1, 3 if mostly_zero else 5)
    dose = dosed * (np.linspace(1, 2, len(x)) if mostly_zero else 1.0)
    return pd.DataFrame({"dose": dose, "x": 0.1 * x, "kind": np.where(x % 3, "a", "b"), "group": x})
