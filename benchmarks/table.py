"""Measurements as Markdown."""

import os
import platform
from importlib.metadata import version

import psutil

from benchmarks.harness import Measurement

LEGEND = """\
Each row is a fresh process. Cold is its first call, with the imports that the call needs beyond NumPy and
pandas; warm is the median of up to 25 more within about 5 s, made only if cold is under 20 s. Making the data
is not timed. Ratio is time over that of the case's first row. Memory is the peak resident size of the process
and its children together, data included.
Gap is (objective - bound) / objective."""

HEADER = """\
| case | rows | contender | cold (s) | warm (s) | ratio | memory (MB) | objective | gap | notes |
|---|--:|---|--:|--:|--:|--:|--:|--:|---|"""


def machine() -> str:
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("nbpmatch-opt", "highspy", "ortools", "scipy")
    )
    return (
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB; Python {platform.python_version()}, {libraries}."
    )


def disagree(first: Measurement, other: Measurement) -> bool:
    """Whether either found a design that the other's bound rules out."""
    return any(
        a.objective is not None and b.bound is not None and a.objective < b.bound * (1 - 1e-6) - 1e-9
        for a, b in [(first, other), (other, first)]
    )


def row(name: str, rows: int, run: Measurement, first: Measurement, one_problem: bool = True) -> str:
    notes = [run.note, run.stopped, "FAILED" if run.failed else ""]
    analyses = {"summary": run.summary, "balance": run.balance, "test": run.test}
    notes += [f"{step} {_figure(seconds)} s" for step, seconds in analyses.items() if seconds is not None]
    if one_problem and run is not first and run.objective is not None and first.objective is not None:
        notes.append("OBJECTIVES DISAGREE" if disagree(first, run) else "objectives agree")
    cells = [
        name,
        f"{rows:,}",
        run.contender,
        _figure(run.cold),
        _figure(run.warm),
        _ratio(run, first),
        f"{run.peak_bytes / 1e6:,.0f}",
        "" if run.objective is None else f"{run.objective:.6f}",
        f"{max(0, 1 - run.bound / run.objective):.3%}" if run.objective and run.bound is not None else "",
        "; ".join(filter(None, notes)),
    ]
    return f"| {' | '.join(cells)} |"


def _ratio(run: Measurement, first: Measurement) -> str:
    if run is first:
        return ""
    times = {"cold": (run.cold, first.cold), "warm": (run.warm, first.warm)}
    return ", ".join(
        f"{_figure(own / other)} {kind}" for kind, (own, other) in times.items() if own and other
    )


def _figure(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
