"""Time `read_table` on a large synthetic CSV file, beside `pandas.read_csv`.

Each reading runs in a fresh process, and the least of the repeats counts. Memory is the growth of the
process's peak while it reads. Exits with status 1 if the tables differ.
"""

import argparse
import csv
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import nbpmatch_opt as nbp
from benchmarks.table import machine

from .worker import peak_bytes

HEADER = """\
| file | pandas (s) | read_table (s) | ratio | pandas (MB) | read_table (MB) | ratio |
|---|--:|--:|--:|--:|--:|--:|"""
FILES = {
    "plain": {},
    "decimal commas": {"sep": ";", "decimal": ","},
    "text ids, in quotes": {},
}


def write(path: Path, kind: str, n: int) -> None:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "dose": rng.random(n).round(4),
            "age": rng.integers(18, 95, n),
            "income": rng.lognormal(10, 1, n).round(2),
            "score": rng.normal(size=n),
            "outcome": np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n).round(3)),
            "region": rng.choice(["North", "South", "East", "West"], n),
            "seen": (np.datetime64("2015-01-01") + rng.integers(0, 3000, n)).astype(str),
        }
    )
    quoting = csv.QUOTE_MINIMAL
    if kind == "text ids, in quotes":
        table["id"], quoting = table["id"].map("P{:07}".format), csv.QUOTE_NONNUMERIC
    table.to_csv(path, index=False, quoting=quoting, **FILES[kind])


def measure(path: Path, kind: str, ours: bool) -> tuple[float, float, float]:
    """Seconds, megabytes, and a sum that shows that the numbers were read."""
    read_table = nbp.read_table  # Loads the reader before the clock starts.
    before, start = peak_bytes(), time.perf_counter()
    table = read_table(path, id="id") if ours else pd.read_csv(path, **FILES[kind])
    seconds = time.perf_counter() - start
    grown = peak_bytes() - before
    return seconds, grown / 1e6, table.select_dtypes("number").sum().sum()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    print(machine(), "", HEADER, sep="\n")
    passed = True
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        path = Path(folder, "table.csv")
        for kind in FILES:
            fresh.submit(write, path, kind, args.rows).result()
            theirs, ours = (
                np.min([fresh.submit(measure, path, kind, own).result() for _ in range(args.repeats)], axis=0)
                for own in (False, True)
            )
            slower, larger, sums = ours / theirs
            print(
                f"| {kind} | {theirs[0]:.2f} | {ours[0]:.2f} | {slower:.1f} "
                f"| {theirs[1]:.0f} | {ours[1]:.0f} | {larger:.1f} |"
            )
            passed &= bool(np.isclose(sums, 1, rtol=1e-12))
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
