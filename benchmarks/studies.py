"""Synthetic confounded studies with a known effect and no hidden confounder, for `benchmarks.coverage`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit

EFFECT = 0.3
ALL_METHODS = ("test", "sensitivity", "confidence_set", "average_effect", "regress")
AVERAGES = ("confidence_set", "average_effect", "regress")


@dataclass
class Study:
    """`table` has the covariates, `dose`, `y`, and any columns that `match` and `analysis` name."""

    table: pd.DataFrame
    covariates: list[str]
    truth: float = EFFECT
    methods: tuple[str, ...] = ALL_METHODS
    match: dict = field(default_factory=dict)
    analysis: dict = field(default_factory=dict)  # for every method
    regress: dict = field(default_factory=dict)
    effects: np.ndarray | None = None  # by row, if they vary and the dose has two values


def study_of(x: np.ndarray, dose: np.ndarray, y: np.ndarray, more: dict | None = None, **fields) -> Study:
    table = pd.DataFrame(x).add_prefix("x")
    return Study(table.assign(dose=dose, y=y, **(more or {})), list(table), **fields)


def _standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def _confounder(rng: np.random.Generator, n: int, p: int = 6) -> tuple[np.ndarray, np.ndarray]:
    """Correlated covariates, and a function of them with a threshold, a kink and a product."""
    x = rng.normal(size=(n, p)) + 0.4 * rng.normal(size=(n, 1))
    return x, _standard(
        x[:, 0] - 0.5 * x[:, 1] + 1.5 * (x[:, 2] > 0.4) + abs(x[:, 3]) + 0.6 * x[:, 0] * x[:, 1]
    )


def shared(bend: Callable[[np.ndarray], np.ndarray], n: int = 600, p: int = 6) -> Callable:
    """The dose and the outcome share this function of the covariates."""

    def draw(rng: np.random.Generator) -> Study:
        x = rng.normal(size=(n, p))
        common = _standard(bend(x)) + 0.5 * x[:, -1]
        dose = 0.7 * common + rng.normal(size=n)
        return study_of(x, dose, EFFECT * dose + common + rng.normal(size=n))

    return draw


def categories(rng: np.random.Generator) -> Study:
    n = 800
    site, smoker, age = rng.integers(30, size=n), rng.random(n) < 0.3, rng.integers(20, 80, n)
    common = 0.7 * rng.normal(size=30)[site] + smoker * (age - 45) / 12 + (age > 65)
    dose = np.round(0.6 * common + rng.normal(size=n), 1)
    table = pd.DataFrame({"site": pd.Categorical(site), "smoker": smoker, "age": age})
    return Study(table.assign(dose=dose, y=EFFECT * dose + common + rng.normal(size=n)), list(table))


def wide_caliper(rng: np.random.Generator) -> Study:
    x, common = _confounder(rng, 600)
    dose = 0.6 * common + rng.normal(size=600)
    soft = {"caliper": dose.std(), "caliper_penalty": 1e4}
    return study_of(x, dose, EFFECT * dose + common + rng.normal(size=600), match=soft)


def heavy_tails(rng: np.random.Generator) -> Study:
    x, common = _confounder(rng, 600)
    dose = np.exp(0.5 * common + 0.8 * rng.normal(size=600))
    noise = np.exp(0.4 * x[:, 0]) * rng.standard_t(3, 600)
    return study_of(x, dose, EFFECT * dose + common + noise)


def skewed_costs(rng: np.random.Generator) -> Study:
    """Two fifths of the outcomes are 0, and the dose has no effect."""
    x, common = _confounder(rng, 800)
    costs = (rng.random(800) < expit(0.5 + common)) * np.exp(0.6 * common + rng.normal(size=800))
    return study_of(x, 0.6 * common + rng.normal(size=800), costs, truth=0.0)


def small_trial(rng: np.random.Generator) -> Study:
    x, common = _confounder(rng, 30)
    dose = rng.uniform(0, 3, 30)
    return study_of(x, dose, EFFECT * dose + common + rng.normal(size=30))


def instrument(strength: float) -> Callable:
    def draw(rng: np.random.Generator) -> Study:
        x, common = _confounder(rng, 600)
        dose, hidden = 0.6 * common + rng.normal(size=600), rng.normal(size=600)
        taken = strength * dose + 0.5 * common + hidden
        y = EFFECT * taken + common + hidden + 0.3 * rng.normal(size=600)
        return study_of(x, dose, y, {"taken": taken}, analysis={"treatment": "taken"})

    return draw


def graded(levels: int, effect: float) -> Callable:
    """The outcome counts successes in `levels` - 1 trials, and the dose adds `effect` to the chance."""

    def draw(rng: np.random.Generator) -> Study:
        x, common = _confounder(rng, 1000)
        dose = expit(0.7 * common + rng.normal(size=1000))
        y = rng.binomial(levels - 1, 0.6 * expit(1.5 * common - 1) + effect * dose)
        return study_of(x, dose, y, truth=effect * (levels - 1), methods=AVERAGES if effect else ALL_METHODS)

    return draw


def varying_effects(rng: np.random.Generator) -> Study:
    x, common = _confounder(rng, 1000)
    dose = 0.6 * common + rng.normal(size=1000)
    effects = EFFECT + 0.3 * x[:, 0] + rng.lognormal(size=1000) - math.exp(0.5)
    return study_of(x, dose, effects * dose + common + rng.normal(size=1000), methods=AVERAGES)


def two_doses(log_odds: float, n: int = 800) -> Callable:
    """The effect is largest where exposure is likeliest."""

    def draw(rng: np.random.Generator) -> Study:
        x, common = _confounder(rng, n)
        dose, effects = rng.random(n) < expit(log_odds + 0.8 * common), 1 + common
        y = effects * dose + common + rng.normal(size=n)
        return study_of(
            x, dose * 1.0, y, methods=("confidence_set", "average_effect", "ATT"), effects=effects
        )

    return draw


def _hospitals(rng: np.random.Generator, count: int) -> tuple[np.ndarray, ...]:
    """Patients in hospitals of unequal size: their hospital, covariates, dose and baseline."""
    hospital = np.repeat(np.arange(count), np.ceil(rng.lognormal(2.3, 0.9, count)).astype(int))
    mix, beds, staff, quality, taste = rng.normal(size=(5, count))[:, hospital]
    age, sex = 0.6 * mix + rng.normal(size=len(hospital)), rng.random(len(hospital)) < 0.5
    of_hospital = 0.6 * (beds > 0.3) + 0.3 * staff * beds
    mean_age = (np.bincount(hospital, age) / np.bincount(hospital))[hospital]
    baseline = 0.6 * age + 0.2 * age**2 + 0.3 * mean_age + of_hospital + 0.3 * quality
    return hospital, np.c_[age, sex, beds, staff], 0.6 * mean_age + of_hospital + taste, baseline


def clusters(count: int, weights: str | None = None) -> Callable:
    def draw(rng: np.random.Generator) -> Study:
        hospital, x, dose, baseline = _hospitals(rng, count)
        y = EFFECT * dose + baseline + rng.normal(size=len(dose))
        options = {"match": {"cluster": "hospital"}, "analysis": {"cluster_weights": weights}}
        return study_of(x, dose, y, {"hospital": hospital}, **options)

    return draw


def logistic(n: int, log_odds: float, effect: float = EFFECT, p: int = 6) -> Callable:
    def draw(rng: np.random.Generator) -> Study:
        x, common = _confounder(rng, n, p)
        dose = 0.6 * common + rng.normal(size=n)
        y = rng.random(n) < expit(log_odds + effect * dose + 0.8 * common)
        return study_of(x, dose, y, truth=effect, methods=("regress",), regress={"family": "binomial"})

    return draw


def logistic_in_clusters(rng: np.random.Generator) -> Study:
    hospital, x, dose, baseline = _hospitals(rng, 80)
    options = {"match": {"cluster": "hospital"}, "regress": {"family": "binomial"}, "methods": ("regress",)}
    y = rng.random(len(dose)) < expit(baseline - 1.5)
    return study_of(x, dose, y, {"hospital": hospital}, truth=0.0, **options)


def censored(n: int, follow_up: float, effect: float) -> Callable:
    """Censoring depends on a covariate. Only the effect 0 can be tested."""

    def draw(rng: np.random.Generator) -> Study:
        x, common = _confounder(rng, n)
        dose = 0.6 * common + rng.normal(size=n)
        time = rng.exponential(size=n) / np.exp(effect * dose + 0.7 * common)
        end = follow_up * rng.exponential(size=n) * np.exp(0.3 * x[:, 0])
        methods = ("regress",) if effect else ("test", "sensitivity", "regress")
        options = {"analysis": {"event": "died"}, "regress": {"family": "cox"}, "methods": methods}
        return study_of(x, dose, np.minimum(time, end), {"died": time <= end}, truth=effect, **options)

    return draw


STUDIES: dict[str, Callable[[np.random.Generator], Study]] = {
    "ring": shared(lambda x: np.hypot(x[:, 0], x[:, 1]) > 1.2),
    "tilted threshold": shared(lambda x: x[:, 0] - 2 * x[:, 1] + x[:, 2] > 0.7, n=2000),
    "ratio": shared(lambda x: x[:, 0] / (1 + x[:, 1] ** 2)),
    "tree": shared(lambda x: np.where(x[:, 0] > 0, 2.0 * (x[:, 1] > 0.5), x[:, 2] < -0.3)),
    "cycle": shared(lambda x: np.cos(3 * x[:, 0]) + np.sin(x[:, 1] + x[:, 2])),
    "gap between two": shared(lambda x: abs(x[:, 0] - x[:, 1])),
    "forty covariates": shared(lambda x: x[:, :20].sum(axis=1) / 4 + x[:, 0] * x[:, 1], n=300, p=40),
    "categories": categories,
    "wide caliper": wide_caliper,
    "heavy tails": heavy_tails,
    "skewed costs, no effect": skewed_costs,
    "thirty randomized units": small_trial,
    "strong instrument": instrument(1.0),
    "weak instrument": instrument(0.05),
    "binary outcome": graded(2, EFFECT),
    "binary outcome, no effect": graded(2, 0.0),
    "graded outcome": graded(6, EFFECT),
    "varying effects": varying_effects,
    "two doses, 40% exposed": two_doses(-0.5),
    "two doses, 10% exposed": two_doses(-2.5),
    "two doses, 120 units": two_doses(-0.5, n=120),
    "200 clusters": clusters(200),
    "200 clusters, by size": clusters(200, "size"),
    "40 clusters, by precision": clusters(40, "precision"),
    "logistic, 300 units": logistic(300, -1.5),
    "logistic, 20 covariates": logistic(600, -1.0, p=20),
    "logistic, rare": logistic(2000, -3.5),
    "logistic, 3,000 units": logistic(3000, -0.5),
    "logistic, 80 clusters, no effect": logistic_in_clusters,
    "censored, no effect": censored(600, 1.0, 0.0),
    "censored, few events, no effect": censored(600, 0.1, 0.0),
    "Cox, 400 units": censored(400, 0.5, EFFECT),
    "Cox, 2,000 units": censored(2000, 1.0, EFFECT),
}
