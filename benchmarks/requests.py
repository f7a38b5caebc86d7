"""Constrained requests on the public tables: the gap that each reaches within a time limit.

python -m benchmarks.requests 10                  # a table of more than 10,000 rows gets at least 20 s
python -m benchmarks.requests 60 elderly:pairs
python -m benchmarks.requests 20 whole-sets       # a list: ordinary (the default), whole-sets, hard or caps
"""

import argparse
import math
from time import perf_counter
from typing import Any

import pandas as pd

import nbpmatch_opt as nbp
from benchmarks import table
from benchmarks.public_tables import TABLES, Table, load
from nbpmatch_opt.problem.goals import Discards

MEDIUM_TABLES = ["schools", "tuition", "counties", "tumours", "elderly", "savings"]
TABLES_BY_DESIGN = {
    "balanced": [*MEDIUM_TABLES, "doctor", "rand"],
    "pairs": MEDIUM_TABLES,
    "strong": MEDIUM_TABLES,
    "levels": ["counties", "tumours", "elderly"],
    "soft": ["counties", "tumours", "elderly"],
    "mean": ["stays"],
    "cap": ["stays", "rand"],
}
REQUESTS = [f"{name}:{design}" for design, names in TABLES_BY_DESIGN.items() for name in names]
WHOLE_SETS = [
    *(
        f"{name}:{view}"
        for view in ("weighted", "slope")
        for name in ("schools", "counties", "earnings", "clinic", "elderly", "savings")
    ),
    "distance:slope_with_discards",
]
HARD = [
    *(
        f"{name}:most"
        for name in ("nursing", "earnings", "clinic", "arrests", "beer", "counties", "elderly", "doctor")
    ),
    "nursing:balanced",
    "spouses:balanced",
    "clinic:like",
    "arrests:like",
    "clinic:triples",
    "colleges:soft",
    "colleges:strong",
    "liver:soft",
    "liver:triples",
    "homes:triples",
    "schooling:weighted",
]
CAPS = [f"{name}:cap" for name in ("homes", "counties", "elderly")]
CAPS += [f"{name}:far" for name in ("homes", "liver", "colleges", "elderly", "tumours")]
LISTS = {"ordinary": REQUESTS, "whole-sets": WHOLE_SETS, "hard": HARD, "caps": CAPS}
LARGE_ROWS, LEAST_SECONDS_IF_LARGE = 10_000, 20.0


def arguments_for(design: str, source: Table, data: pd.DataFrame) -> dict[str, Any]:
    """Calipers and separations are in standard deviations of the dose, to three digits."""
    half, wide, separation = (float(f"{sds * data[source.dose].std():.3g}") for sds in (0.5, 1.5, 1.2))
    covariates, fine = source.covariates.split(), nbp.FineBalance(source.category)
    tight, loose = (
        nbp.MeanBalance(covariates, 0.02, view="comparisons"),
        nbp.MeanBalance(covariates, 0.05, view="comparisons"),
    )
    a_third = nbp.Discard(max_units=len(data) // 3)
    constraints = {
        "balanced": [nbp.MaxSize(5), fine, tight],
        "pairs": [nbp.MaxSize(2), nbp.Discard(max_units=len(data) // 4), fine, tight],
        "strong": [nbp.MaxSize(5), nbp.OneSided(), nbp.DoseSeparation(separation), loose],
        "levels": [nbp.MaxSize(6), nbp.FineBalance(source.many_levels or source.category, slack="min")],
        "soft": [nbp.MaxSize(4), fine],
        "mean": [loose],
        "far": [nbp.MaxSize(4)],
        "cap": [nbp.MaxSize(4)],
        "most": [nbp.MaxSize(2), fine, tight, nbp.Discard(price=math.inf)],
        "like": [nbp.MaxSize(4), a_third, loose, nbp.TargetMeans(covariates, 0.05)],
        "triples": [nbp.MaxSize(6), loose, nbp.MinSize(3)],
        "weighted": [nbp.MaxSize(5), nbp.MeanBalance(covariates, 0.02, "weighted")],
        "slope": [nbp.MaxSize(5), nbp.MeanBalance(covariates, 0.01, "slope")],
        "slope_with_discards": [nbp.MaxSize(4), a_third, nbp.MeanBalance(covariates, 0.02, "slope")],
    }[design]
    soft = {"caliper": wide, "caliper_penalty": 1e5}
    calipers = {"strong": {"caliper": 0}, "soft": soft, "far": soft}
    caliper = calipers.get(design, {"caliper": half})
    return {"dose": source.dose, "covariates": covariates, "constraints": constraints, **caliper}


def row_for(request: str, time_limit: float) -> str:
    name, design = request.split(":")
    data = load(name)
    if time_limit and len(data) > LARGE_ROWS:
        time_limit = max(time_limit, LEAST_SECONDS_IF_LARGE)
    arguments, started = arguments_for(design, TABLES[name], data), perf_counter()
    try:
        found = nbp.match(
            data, **arguments, **({"time_limit": time_limit} if time_limit else {}), progress=False
        )
        result = f"{found.gap:.3%}"
        if design == "most":
            is_proved = Discards().unproved not in found.notes
            result += f", {found.sets.isna().sum():,} discards, {'' if is_proved else 'not '}proved fewest"
    except nbp.InfeasibleError:
        result = "proved impossible"
    except nbp.SolverError:
        result = "no design"
    return f"| `{request}` | {len(data):,} | {perf_counter() - started:.1f} | {result} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.requests", description=__doc__)
    parser.add_argument("time_limit", type=float, help="seconds for each request, or 0 for every default")
    listed = "; ".join(f"{name}: {', '.join(requests)}" for name, requests in LISTS.items())
    parser.add_argument("requests", nargs="*", help=f"requests or lists, by default ordinary. {listed}")
    args = parser.parse_args()
    requests = [each for given in args.requests or ["ordinary"] for each in LISTS.get(given, [given])]
    if unknown := set(requests).difference(*LISTS.values()):
        parser.error(f"there is no request {', '.join(sorted(unknown))}; see --help")
    print(table.machine(), "", "| Request | Rows | Seconds | Gap |", "|---|--:|--:|--:|", sep="\n")
    for request in requests:
        print(row_for(request, args.time_limit), flush=True)


if __name__ == "__main__":
    main()
