"""Blocks and tuples on public tables: `python -m benchmarks.blocks SECONDS [table:request ..]`.

Plain blocks are set beside greedy blocking, and beside annealed swaps of two units.
"""

from __future__ import annotations

import resource
import sys
import time
from typing import Any

import numba
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import nbpmatch_opt as nbp

from .cases import Study, nhefs, public_table

GAP = 0.02
SIZES = {"three": 3, "four": 4, "six": 6}
CASES = [
    *(f"nhefs:{request}" for request in (*SIZES, "groups", "groups-star", "apart", "own-rule")),
    *(
        f"{table}:{request}"
        for table in ("counties", "tumours", "elderly")
        for request in ("three", "four", "groups", "groups-star")
    ),
]
ROWS = {"nhefs": 1560, "rand": 19_992}  # the others take 1,992; twelve divides each
SWAPS, MOST_ROWS_SWAPPED = 100_000_000, 2000


class OneOfEach(nbp.SetConstraint):
    def allows(self, center: Any, leaves: Any) -> Any:
        return (np.diff(np.sort(np.c_[center["group"], leaves["group"]])) > 0).all(axis=1)


def study_of(table: str) -> Study:
    """`group` is the third of the doses that a row lies in, so the groups differ in their covariates."""
    study = nhefs() if table == "nhefs" else public_table(table)
    data = study.data.sample(ROWS.get(table, 1992), random_state=0)
    data["rank"] = data[study.dose].rank(method="first", pct=True)
    data["group"] = pd.qcut(data["rank"], 3, labels=False)
    return Study(data, study.covariates, study.dose, study.caliper)


def problem_of(study: Study, request: str) -> nbp.Problem:
    size = SIZES.get(request, 3)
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


def greedy_blocks(points: np.ndarray, size: int) -> np.ndarray:
    """The most outlying unit that is left takes its nearest fellows."""
    is_left, blocks = np.ones(len(points), bool), []
    for unit in np.argsort(-((points - points.mean(axis=0)) ** 2).sum(axis=1)):
        if is_left[unit]:
            left = np.flatnonzero(is_left)
            distance = cdist(points[[unit]], points[left])[0] - (left == unit)
            blocks.append(left[np.argpartition(distance, size - 1)[:size]])
            is_left[blocks[-1]] = False
    return np.array(blocks)


@numba.njit
def swapped(blocks: np.ndarray, distance: np.ndarray, hottest: float) -> np.ndarray:
    np.random.seed(0)
    (count, size), blocks = blocks.shape, blocks.copy()
    for step in range(SWAPS):
        a, b = np.random.randint(count), np.random.randint(count)
        i, j = np.random.randint(size), np.random.randint(size)
        one, other = blocks[a, i], blocks[b, j]
        change = -2 * distance[one, other]
        for place in range(size):
            change += distance[other, blocks[a, place]] - distance[one, blocks[a, place]]
            change += distance[one, blocks[b, place]] - distance[other, blocks[b, place]]
        if a != b and change < hottest * (1 - step / SWAPS) * np.random.exponential():
            blocks[a, i], blocks[b, j] = other, one
    return blocks


def baselines(problem: nbp.Problem, size: int) -> list[float]:
    points = problem.sample.metric.points

    def cost(blocks: np.ndarray) -> float:
        return 2 * ((points[blocks] - points[blocks].mean(axis=1, keepdims=True)) ** 2).sum()

    blocks = greedy_blocks(points, size)
    if len(points) > MOST_ROWS_SWAPPED:
        return [cost(blocks)]
    hottest = cost(blocks) / len(points) * size / 4
    return [cost(blocks), cost(swapped(blocks, cdist(points, points, "sqeuclidean"), hottest))]


def main(seconds: float, names: list[str]) -> None:
    print("| case | first design (s) | seconds | objective | gap | MB | greedy, swaps |")
    for name in names or CASES:
        table, request = name.split(":")
        problem, started = problem_of(study_of(table), request), time.perf_counter()
        design = nbp.solve(problem, gap=GAP, time_limit=seconds, progress=False)
        elapsed, megabytes = (
            time.perf_counter() - started,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        )
        first = design.trace.dropna(subset="objective")["seconds"].iloc[0]
        others = baselines(problem, SIZES[request]) if request in SIZES else []
        ratios = ", ".join(f"{other / design.objective:.2f}" for other in others)
        figures = f"{first:.1f} | {elapsed:.1f} | {design.objective:.1f} | {design.gap:.1%} | {megabytes:.0f}"
        print(f"| `{name}` | {figures} | {ratios} |", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]), sys.argv[2:])
