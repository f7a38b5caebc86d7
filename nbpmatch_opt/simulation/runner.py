"""Runs a study's replicates through joblib, and so on any back end that joblib has, Dask included."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from numbers import Real
from typing import Any

import pandas as pd

from ..arguments import choice, whole_number
from ..errors import InputError, listed
from ..io.atomic import PathLike
from ..runtime.parallel import check_n_jobs, parallel_results
from ..runtime.progress import Progress, check_progress
from .checkpoint import Checkpoint, Rows

# From a seed and one value of each factor, rows of measurements.
Replicate = Callable[..., Rows]
# One value of each factor.
Case = dict[str, Any]

_LEAST = {"n": 20, "n_covariates": 2}  # the factors that are counts; a response reads two covariates


def plan(settings: Mapping[str, Mapping[str, Any]], setting: str, **changes: Any) -> tuple[list[Case], int]:
    """Each combination of the setting's factors after ``changes``, and the number of replicates."""
    choice("setting", setting, settings)
    factors = {**settings[setting], **{name: value for name, value in changes.items() if value is not None}}
    replicates = whole_number("replicates", factors.pop("replicates"), 1)
    levels = [_levels(name, given, settings["full"][name]) for name, given in factors.items()]
    return [dict(zip(factors, values, strict=True)) for values in itertools.product(*levels)], replicates


def run(
    study: str,
    replicate: Replicate,
    cases: list[Case],
    replicates: int,
    seed: int,
    n_jobs: int | None,
    checkpoint: PathLike | None,
    progress: bool | None,
) -> pd.DataFrame:
    """Every replicate's rows, for each case."""
    from joblib import delayed

    seed = whole_number("seed", seed)
    check_n_jobs(n_jobs)
    check_progress(progress)
    # Replicate by replicate, so that a run stopped early has covered every case alike.
    tasks = [case | {"replicate": number} for number in range(replicates) for case in cases]
    names = [json.dumps(task, sort_keys=True) for task in tasks]

    header = {"study": study, "seed": seed, "version": metadata.version("nbpmatch-opt")}
    saved = Checkpoint(checkpoint, header)
    waiting = [name for name in names if name not in saved.done]
    total, done = len(names), len(names) - len(waiting)
    with Progress(progress, total) as reporter:
        reporter.report(f"{study} study: {done:,} of {total:,} samples done", done=done)
        # Only this process writes the checkpoint, so workers need no shared disk.
        calls = (delayed(_run_task)(replicate, name, seed) for name in waiting)
        for name, rows in parallel_results(calls, n_jobs, in_order=False) if waiting else ():
            saved.add(name, rows)
            done += 1
            reporter.report(f"{study} study: {done:,} of {total:,} samples done", done=done)
    return pd.DataFrame(
        [task | row for task, name in zip(tasks, names, strict=True) for row in saved.done[name]]
    )


def _run_task(replicate: Replicate, name: str, seed: int) -> tuple[str, Rows]:
    """A task's random numbers depend on the seed and its own name: not on order, workers or other tasks."""
    case = json.loads(name)
    del case["replicate"]
    digest = hashlib.sha256(f"{seed} {name}".encode()).digest()
    return name, replicate(int.from_bytes(digest[:16]), **case)


def _levels(name: str, given: Any, in_paper: list[Any]) -> list[Any]:
    """A factor's distinct values, in one spelling each, since the spelling seeds the task."""
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{name} needs at least one value.")
    if name in _LEAST:
        return list(dict.fromkeys(whole_number(name, value, _LEAST[name]) for value in values))
    for value in values:
        if isinstance(in_paper[0], str):
            if value not in in_paper:
                raise InputError(f"{name} must be among {listed(in_paper)}, not {value!r}.")
        elif isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{name} must be finite numbers, not {value!r}.")
    # Adding zero spells -0.0 as 0.0.
    return list(dict.fromkeys(value if isinstance(value, str) else float(value) + 0.0 for value in values))
