"""Time the paper's analysis, a Monte Carlo randomization test on about 600 sets, beside plain NumPy.

The sets have the paper's sizes, and the data are synthetic. Each contender runs in a fresh process.
Exits with status 1 if the two p-values differ by more than their Monte Carlo errors explain.
"""

import argparse
import math
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import nbpmatch_opt as nbp
from benchmarks.table import machine
from benchmarks.worker import peak_bytes, timed

SIZES = [2] * 543 + [3] * 39 + [4, 5, 5]
BLOCK = 2_000  # draws that the baseline holds at once
HEADER = """\
| contender | seconds | ratio | memory (MB) | p-value |
|---|--:|--:|--:|--:|"""


def study() -> pd.DataFrame:
    units = nbp.datasets.simulated(sum(SIZES), n_covariates=1)
    noise = np.random.default_rng(1).normal(size=len(units))
    return units.assign(set=np.repeat(range(len(SIZES)), SIZES), outcome=noise - 0.25 * units["dose"])


def package(units: pd.DataFrame) -> Callable[[int], float]:
    design = nbp.evaluate(nbp.Problem.from_data(units, "dose", ["x1"]), "set")
    return lambda draws: (
        design.test("outcome", alternative="less", method="monte_carlo", draws=draws, covariates=[]).p_value
    )


def plain_numpy(units: pd.DataFrame) -> Callable[[int], float]:
    """Shuffle all sets of one size in one call, a block of draws at a time."""

    def p_value(draws: int) -> float:
        rng, size = np.random.default_rng(1), np.repeat(SIZES, SIZES)
        doses, outcomes = (units[name].rank().to_numpy() for name in ("dose", "outcome"))
        totals = np.zeros(draws)
        for each in np.unique(SIZES):
            dose, outcome = doses[size == each].reshape(-1, each), outcomes[size == each]
            for start in range(0, draws, BLOCK):
                block = totals[start : start + BLOCK]
                shuffled = rng.permuted(np.broadcast_to(dose, (len(block), *dose.shape)), axis=2)
                block += shuffled.reshape(len(block), -1) @ outcome
        return (1 + np.count_nonzero(totals <= doses @ outcomes)) / (1 + draws)

    return p_value


CONTENDERS = {"design.test": package, "plain NumPy": plain_numpy}


def run(contender: str, draws: int) -> tuple[float, float, int]:
    test = CONTENDERS[contender](study())
    seconds, p_value = timed(lambda: test(draws))
    return seconds, p_value, peak_bytes()


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.inference", description=__doc__)
    parser.add_argument("--draws", type=int, default=1_000_000, help="default 1,000,000")
    draws = parser.parse_args(argv).draws
    if draws < 1:
        parser.error("--draws must be at least 1")
    legend = (
        f"{draws:,} draws on {len(SIZES)} sets. Seconds are for the first call, without making the data. "
        "Memory is the process's peak resident size."
    )
    print(machine(), legend, HEADER, sep="\n\n", flush=True)
    times, p_values = [], []
    for contender in CONTENDERS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, p_value, peak = pool.submit(run, contender, draws).result()
        times.append(seconds)
        p_values.append(p_value)
        figures = f"{seconds:.3g} | {seconds / times[0]:.3g} | {peak / 1e6:,.0f} | {p_value:.5f}"
        print(f"| {contender} | {figures} |", flush=True)
    mean = np.mean(p_values)
    return int(np.ptp(p_values) > 5 * math.sqrt(2 * mean * (1 - mean) / draws))


if __name__ == "__main__":
    raise SystemExit(main())
