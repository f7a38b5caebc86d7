"""How often each method misses the true effect at the 5% level, with every default from the match onward."""

import argparse
import runpy
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import nbpmatch_opt as nbp
from benchmarks.studies import ALL_METHODS, STUDIES, Study, study_of
from benchmarks.table import machine

ALPHA = 0.05
Draw = Callable[[int], Study]


def analyse(study: Study, **adjustment) -> dict[str, float]:
    """Whether each method misses the truth, and the error of the first estimate."""
    design = nbp.match(study.table, "dose", study.covariates, progress=False, **study.match)
    options, truth = study.analysis | adjustment, study.truth
    if study.effects is not None:
        truth = study.effects.mean()
    found, errors = {}, []
    for method in study.methods:
        if method == "test":
            found[method] = design.test("y", effect=truth, draws=2000, **options).p_value <= ALPHA
        elif method == "sensitivity":  # Its search for intervals is slow, so it gets the quickest method.
            bounds = design.sensitivity("y", effect=truth, gamma=1, method="normal", **options)
            found[method] = bounds.sensitivity_value > 1
        elif method == "ATT":
            of_exposed = study.effects[study.table["dose"] == 1].mean()
            found[method] = of_exposed not in design.average_effect("y", estimand="ATT", **options)
        else:
            result = getattr(design, method)("y", **options, **(study.regress if method == "regress" else {}))
            found[method] = not (
                result.lower <= truth <= result.upper if method == "regress" else truth in result
            )
            errors.append(result.estimate - truth)
    return found | {"error": errors[0]}


def rates(draw: Draw, samples: int, jobs: int = 1, **adjustment) -> pd.Series:
    """The share of misses by method, and the median error."""
    found = pd.DataFrame(
        Parallel(jobs)(delayed(analyse)(draw(seed), **adjustment) for seed in range(samples))
    )
    return pd.Series({**found.mean(), "error": found["error"].median()})


def own_studies() -> dict[str, Draw]:
    return {
        name: lambda seed, draw=draw, number=number: draw(np.random.default_rng([number, seed]))
        for number, (name, draw) in enumerate(STUDIES.items())
    }


def studies_in(path: str) -> dict[str, Draw]:
    """The file has `NAMES`, `EFFECT`, and `sample(name, seed)`, which gives covariates, dose and outcome."""
    given = runpy.run_path(path)

    def draw(name: str, seed: int) -> Study:
        return study_of(*given["sample"](name, seed), truth=given["EFFECT"])

    return {name: partial(draw, name) for name in given["NAMES"]}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help="run the studies whose names start with these (default: all)"
    )
    parser.add_argument("--samples", type=int, default=400, help="for each study")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--unadjusted", action="store_true", help="analyse with covariates=[]")
    parser.add_argument("--studies", metavar="FILE", help=studies_in.__doc__)
    args = parser.parse_args(argv)
    studies = studies_in(args.studies) if args.studies else own_studies()
    adjustment = {"covariates": []} if args.unadjusted else {}
    methods, found = [*ALL_METHODS, "ATT"], {}

    def show(name: str, row: pd.Series) -> None:
        cells = ["" if pd.isna(row.get(method)) else f"{row[method]:.1%}" for method in methods]
        print(f"| {name} | {' | '.join(cells)} | {row['error']:.3f} |", flush=True)

    print(f"{machine()}\n\n| {args.samples} samples | {' | '.join(methods)} | median error |")
    print(f"|---|{'--:|' * (len(methods) + 1)}")
    for name, draw in studies.items():
        if name.startswith(tuple(args.names or [""])):
            found[name] = rates(draw, args.samples, args.jobs, **adjustment)
            show(name, found[name])
    show("Mean", pd.DataFrame(found).mean(axis=1))
    show("Largest", pd.DataFrame(found).abs().max(axis=1))


if __name__ == "__main__":
    main()
