"""Run one contender on one case in this process, and append what is measured to a file as lines of JSON.

Each figure is written as soon as it is known, so that a time-out loses only the later ones.
"""

import json
import statistics
import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any

from benchmarks.suites import BENCHMARKS

REPEAT_IF_COLD_UNDER = 20.0  # seconds; beyond this, start-up is a small share and a repeat tells little
MOST_REPEATS = 25
REPEAT_SECONDS = 5.0


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = perf_counter()
    value = call()
    return perf_counter() - start, value


def peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main(path: str, name: str, contender: str, size: str) -> None:
    def record(**figures: Any) -> None:
        # The parent samples memory and can miss a brief peak; the kernel's figure for this process cannot.
        with open(path, "a", encoding="utf-8") as file:
            print(json.dumps(figures | {"peak_bytes": peak_bytes()}), file=file)

    smoke = size == "smoke"
    benchmark = next(benchmark for benchmark in BENCHMARKS if benchmark.name == name)
    study, run = benchmark.make(benchmark.size(smoke)), benchmark.contenders[contender]

    cold, answer = timed(lambda: run(study))
    record(cold=cold, objective=answer.objective, bound=answer.bound, note=answer.note)

    if benchmark.analyses:
        design = answer.design
        record(summary=timed(lambda: str(design.summary()))[0])
        record(balance=timed(design.balance)[0])
        record(test=timed(lambda: design.test("outcome"))[0])

    del answer  # or the repeats' peak memory would include the first design
    if cold < REPEAT_IF_COLD_UNDER:
        repeats: list[float] = []
        while len(repeats) < (1 if smoke else MOST_REPEATS) and sum(repeats) < REPEAT_SECONDS:
            repeats.append(timed(lambda: run(study))[0])
        record(warm=statistics.median(repeats))


if __name__ == "__main__":
    main(*sys.argv[1:])
