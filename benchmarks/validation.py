"""The cross-check and the path of size penalties at study size: `python -m benchmarks.validation [CASE ...]`.

The tables are synthetic. A check prints the seconds of each run, and the first one on the shortlist includes
the pricing of every comparison.
"""

from __future__ import annotations

import math
import sys
import time
from typing import Any

import nbpmatch_opt as nbp

COVARIATES = ["x1", "x2", "x3", "x4", "x5"]
BALANCE = [nbp.MaxSize(4), nbp.FineBalance("region"), nbp.MeanBalance(COVARIATES, 0.01, view="comparisons")]
CHECKS: dict[str, tuple[int, dict[str, Any]]] = {
    "pairs/2k": (2_000, {"constraints": [nbp.MaxSize(2)]}),
    "pairs/20k": (20_000, {"constraints": [nbp.MaxSize(2)]}),
    "penalty/2k": (2_000, {"size_penalty": 5}),
    "penalty/20k": (20_000, {"size_penalty": 5}),
    "fewest/20k": (20_001, {"size_penalty": math.inf}),
    "balance/2k": (2_000, {"constraints": BALANCE}),
    "balanced-pairs/2k": (
        2_000,
        {"constraints": [nbp.MaxSize(2), nbp.MeanBalance(COVARIATES, 0.03, view="comparisons")]},
    ),
}
PATHS = {"path/2k": 2_000}


def problem(n: int, **settings: Any) -> nbp.Problem:
    return nbp.Problem.from_data(nbp.datasets.simulated(n), "dose", COVARIATES, caliper=0.3, **settings)


def main(names: list[str]) -> None:
    if unknown := [name for name in names if name not in CHECKS | PATHS]:
        sys.exit(f"There is no case {unknown[0]}. Choose from {', '.join(CHECKS | PATHS)}.")
    nbp.size_penalty_path(problem(2_000))  # loads the compiled kernels
    for name in names or CHECKS | PATHS:
        started = time.perf_counter()
        if name in PATHS:
            path = nbp.size_penalty_path(problem(PATHS[name]), progress=False)
            found = f"{len(path.table) - 1} breakpoints, exact: {path.exact}"
        else:
            n, settings = CHECKS[name]
            found = str(nbp.cross_check(problem(n, **settings), progress=False))
        print(f"{name}: {time.perf_counter() - started:.1f} s\n{found}\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
