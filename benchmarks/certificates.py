"""What certificates cost, as shares of the CPU time of the solve: `python -m benchmarks.certificates`."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import nbpmatch_opt as nbp
from nbpmatch_opt.api import finishing
from nbpmatch_opt.engines.edge_cover import full, pairs
from nbpmatch_opt.engines.edge_cover.price_lists import PairingProof
from nbpmatch_opt.engines.side_constraints import search
from nbpmatch_opt.results.certificate import parts_of
from nbpmatch_opt.results.repricing import proved_bound
from nbpmatch_opt.runtime.progress import Clock

KEEPING_PRICES = [
    (PairingProof, "of"),
    (full, "for_cover"),
    (pairs, "for_pairs"),
    (search, "price_list_of"),
    (finishing, "certificate_of"),
]
CASES: dict[str, tuple[int, list[Any]]] = {
    "no constraint": (10_000, []),
    "pairs": (2_000, [nbp.MaxSize(2)]),
    "cap and mean balance": (
        2_000,
        [nbp.MaxSize(4), nbp.MeanBalance(["x1", "x2"], 0.005, view="comparisons")],
    ),
}


def measure(n: int, constraints: list[Any]) -> str:
    spent: list[float] = []

    def timed(step: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            started = time.process_time()
            result = step(*arguments)
            spent.append(time.process_time() - started)
            return result

        return run

    data = nbp.datasets.simulated(n)  # synthetic
    covariates = [name for name in data if name.startswith("x")]
    with ExitStack() as stack:
        for owner, name in KEEPING_PRICES:
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        started = time.process_time()
        design = nbp.match(data, "dose", covariates, caliper=0.1, constraints=constraints, progress=False)
    solved, clock = time.process_time(), Clock()
    proved = proved_bound(
        design.certificate,
        parts_of(design.sample, design.settings, design.stars, design.certificate.is_one_part),
        clock,
    )
    solving, checking = solved - started, time.process_time() - solved
    shares = f"{sum(spent) / solving:.2%} | {checking / solving:.1f}"
    return f"{n:,} | {solving:.2f} s | {shares} | {1 - proved / design.objective:.0e}"


def main() -> None:
    print(
        "| Problem | Units | Solve | Keeping prices | Check / solve | Proved gap |\n|---|--:|--:|--:|--:|--:|"
    )
    for name, (n, constraints) in CASES.items():
        measure(n, constraints)  # loads the compiled kernels
        print(f"| {name} | {measure(n, constraints)} |", flush=True)


if __name__ == "__main__":
    main()
