"""How often each method of inference rejects a true hypothesis at the 5% level, on synthetic data.

A confidence set misses the truth exactly when its test rejects it, so coverage is 100% less these rates.
The sets are exact. `benchmarks.coverage` measures what inexact matching adds.
"""

import argparse
import itertools
import math
from collections.abc import Callable

import numpy as np
import pandas as pd

import nbpmatch_opt as nbp
from benchmarks.table import machine
from nbpmatch_opt.inference.hidden_bias.assignments import Assignments
from nbpmatch_opt.inference.hidden_bias.search import Bounds, Method
from nbpmatch_opt.inference.hidden_bias.studentized import Layers
from nbpmatch_opt.inference.statistic import Sets, Statistic

ALPHA, EFFECT, GAMMA = 0.05, 0.3, 2.0
SIZES = [2] * 160 + [3] * 30 + [4] * 10
SET = np.repeat(np.arange(len(SIZES)), SIZES)
SCENARIOS = ("constant effect", "binary outcome", "skewed dose", "varying effects", "weak instrument")

Rejections = dict[str, bool]


def effects(scenario: str, rng: np.random.Generator) -> Rejections:
    """Doses are random within sets, and the average effect is EFFECT."""
    n = len(SET)
    dose = rng.lognormal(sigma=1.5, size=n) if scenario == "skewed dose" else rng.uniform(size=n)
    noise = rng.normal(size=n)
    taken = 0.2 * dose + noise if scenario == "weak instrument" else dose
    slopes = EFFECT + 5 * (rng.lognormal(size=n) - math.exp(0.5)) if scenario == "varying effects" else EFFECT
    outcome = slopes * taken + rng.normal(size=len(SIZES))[SET] + noise + 0.3 * rng.normal(size=n)
    if scenario == "binary outcome":
        outcome = rng.uniform(size=n) < 0.2 + EFFECT * dose
    table = pd.DataFrame({"set": SET, "dose": dose, "taken": taken, "y": outcome})
    design = nbp.evaluate(nbp.Problem.from_data(table, "dose", ["set"], caliper=None), "set")
    found = {
        "test": design.test("y", "taken", EFFECT, method="normal").p_value <= ALPHA,
        "confidence_set": EFFECT not in design.confidence_set("y", "taken"),
    }
    for kind in ("CR1", "CR2", "CR3"):
        fit = design.regress("y", "taken", covariates=[], standard_errors=kind)
        found[kind] = not fit.lower <= EFFECT <= fit.upper
    return found


def hidden_bias(scenario: str, rng: np.random.Generator) -> Rejections:
    """No effect. Doses follow the model at GAMMA, with u = 1 on each set's higher outcomes."""
    size, count = (2, 200) if scenario == "pairs" else (4, 100)
    dose, outcome = rng.uniform(0, 3, size=(count, size)), rng.normal(size=(count, size))
    hidden = outcome > np.median(outcome, axis=1, keepdims=True)
    if "binary" in scenario:
        hidden = outcome = outcome > 0
    options = dose[:, list(itertools.permutations(range(size)))]
    log_weights = math.log(GAMMA) * np.sum(options * hidden[:, None, :], axis=2)
    dose = options[
        np.arange(count), np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=1)
    ].ravel()

    # The bounds of design.sensitivity, without its search for intervals.
    sets, ranks = Sets(np.full(count, size)), pd.DataFrame({"dose": dose, "y": outcome.ravel()}).rank()
    statistic = Statistic(sets, ranks["dose"].to_numpy(), ranks["y"].to_numpy())
    layers = Layers(Assignments(sets, dose, statistic.dose_scores, seed=0))
    methods = {"test": ("normal", 1), "dominating": ("normal", GAMMA), "studentized": ("studentized", GAMMA)}
    return {
        label: Bounds(Method(name, 0, 0, layers), statistic).p_value(math.log(gamma), "greater") <= ALPHA
        for label, (name, gamma) in methods.items()
    }


# Each study's function, its scenarios, and its samples for each.
STUDIES = {
    "effects": (effects, SCENARIOS, 1000),
    "hidden_bias": (hidden_bias, ("pairs", "sets of four", "sets of four, binary outcome"), 2000),
}


def rates(study: Callable[[str, np.random.Generator], Rejections], scenario: str, samples: int) -> pd.Series:
    return pd.DataFrame([study(scenario, np.random.default_rng(seed)) for seed in range(samples)]).mean()


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.size_and_coverage", description=__doc__)
    parser.add_argument("--study", choices=STUDIES, help="default: all")
    parser.add_argument("--samples", type=int, help="for each scenario")
    args = parser.parse_args(argv)
    print(machine())
    for name in [args.study] if args.study else STUDIES:
        study, scenarios, samples = STUDIES[name]
        samples = args.samples or samples
        for scenario in scenarios:
            found = rates(study, scenario, samples)
            if scenario == scenarios[0]:
                print(f"\n| {name}, {samples:,} samples | {' | '.join(found.index)} |")
                print(f"|---|{'--:|' * len(found)}")
            print(f"| {scenario} | {' | '.join(f'{rate:.1%}' for rate in found)} |", flush=True)


if __name__ == "__main__":
    main()
