"""Blocks and tuples on public tables: `python -m benchmarks.blocks SECONDS [table:request ..]`."""

from __future__ import annotations

import resource
import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import nbpmatch_opt as nbp

from .cases import Study, nhefs, public_table

GAP = 0.02
TABLES = ("nhefs", "counties", "tumours", "elderly")
REQUESTS = ("three", "four", "six", "groups", "groups-star", "apart", "own-rule")
MOST_ROWS = {"nhefs": 1560, "rand": 19_992}  # the others take 1,992; twelve divides each


class OneOfEach(nbp.SetConstraint):
    def allows(self, center: Any, leaves: Any) -> Any:
        return np.sort(np.c_[center["group"], leaves["group"]]).dot([0, 1, 3]) == 7


def study_of(table: str) -> Study:
    """`group` is the third of the doses that a row lies in, so the groups differ in their covariates."""
    study = nhefs() if table == "nhefs" else public_table(table)
    data = study.data.sample(MOST_ROWS.get(table, 1992), random_state=0)
    data["rank"] = data[study.dose].rank(method="first", pct=True)
    data["group"] = pd.qcut(data["rank"], 3, labels=False)
    return Study(data, study.covariates, study.dose, study.caliper)


def problem_of(study: Study, request: str) -> nbp.Problem:
    size = {"four": 4, "six": 6}.get(request, 3)
    rules = {
        "groups": [nbp.AntiExact("group"), nbp.EveryPair()],
        "groups-star": [nbp.AntiExact("group"), nbp.EveryPair()],
        "apart": [nbp.EveryPair()],
        "own-rule": [OneOfEach()],
    }.get(request, [])
    return nbp.Problem.from_data(
        study.data,
        "rank" if request == "apart" else None,
        study.covariates,
        caliper=0.2 if request == "apart" else None,
        objective="star" if request == "groups-star" else "pairwise",
        constraints=[nbp.MinSize(size), nbp.MaxSize(size), *rules],
    )


def main(seconds: float, names: list[str]) -> None:
    for name in names or [f"{table}:{request}" for table in TABLES for request in REQUESTS]:
        table, request = name.split(":")
        problem, started = problem_of(study_of(table), request), time.perf_counter()
        try:
            design = nbp.solve(problem, gap=GAP, time_limit=seconds)
        except (nbp.InfeasibleError, nbp.SolverError) as error:
            print(name, f"{time.perf_counter() - started:.1f}", error)
            continue
        first = next(row for row in design.improvements if row.objective < np.inf)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"| `{name}` | {first.seconds:.1f} | {time.perf_counter() - started:.1f} "
            f"| {design.objective:.1f} | {design.bound:.1f} | {design.gap:.1%} | {megabytes:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(float(sys.argv[1]), sys.argv[2:])
