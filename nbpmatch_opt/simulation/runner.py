"""Runs a study's replicates through joblib, and so on any back end that joblib has, Dask included."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from numbers import Integral, Real
from typing import Any

import pandas as pd

from nbpmatch_opt.errors import InputError, listed
from nbpmatch_opt.files.atomic import PathLike
from nbpmatch_opt.progress import Progress
from nbpmatch_opt.simulation.checkpoint import Checkpoint, Rows

# From a seed and one value of each factor, rows of measurements.
Replicate = Callable[..., Rows]

_LEAST = {"n": 20, "n_covariates": 2}


def run(
    study: str,
    replicate: Replicate,
    settings: Mapping[str, Mapping[str, Any]],
    setting: str,
    changes: Mapping[str, Any],
    *,
    seed: int,
    n_jobs: int | None,
    checkpoint: PathLike | None,
    progress: bool | None,
) -> pd.DataFrame:
    """Every replicate's rows, for each combination of the setting's factors after ``changes``."""
    from joblib import Parallel, delayed

    if not isinstance(setting, str) or setting not in settings:
        raise InputError(f"setting must be one of {listed(settings)}, not {setting!r}.")
    plan = {**settings[setting], **{name: value for name, value in changes.items() if value is not None}}
    replicates, seed = _whole("replicates", plan.pop("replicates"), 1), _whole("seed", seed, 0)
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for every core, not {n_jobs!r}.")
    levels = [_levels(name, given, settings["full"][name]) for name, given in plan.items()]
    cells = [dict(zip(plan, values, strict=True)) for values in itertools.product(*levels)]
    # Replicate by replicate, so that a run stopped early has covered every cell alike.
    tasks = [cell | {"replicate": number} for number in range(replicates) for cell in cells]
    names = [json.dumps(task, sort_keys=True) for task in tasks]

    saved = Checkpoint(
        checkpoint, {"study": study, "seed": seed, "version": metadata.version("nbpmatch-opt")}
    )
    waiting = [name for name in names if name not in saved.done]
    reporter = Progress(progress)
    reporter.report(f"{study} study: {len(names) - len(waiting):,} of {len(names):,} samples done")
    if waiting:
        # Only this process writes the checkpoint, so workers need no shared disk.
        parallel = Parallel(n_jobs=n_jobs, return_as="generator_unordered", batch_size=1)
        finished = parallel(delayed(_run_task)(replicate, name, seed) for name in waiting)
        for count, (name, rows) in enumerate(finished, start=len(names) - len(waiting) + 1):
            saved.add(name, rows)
            reporter.report(f"{study} study: {count:,} of {len(names):,} samples done")
    return pd.DataFrame(
        [task | row for task, name in zip(tasks, names, strict=True) for row in saved.done[name]]
    )


def _run_task(replicate: Replicate, name: str, seed: int) -> tuple[str, Rows]:
    """A task's random numbers depend on the seed and its own name: not on order, workers or other tasks."""
    cell = json.loads(name)
    del cell["replicate"]
    digest = hashlib.sha256(f"{seed} {name}".encode()).digest()
    return name, replicate(int.from_bytes(digest[:16]), **cell)


def _levels(name: str, given: Any, in_paper: list[Any]) -> list[Any]:
    """A factor's distinct values, in one spelling each, since the spelling seeds the task."""
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{name} needs at least one value.")
    if name in _LEAST:
        return list(dict.fromkeys(_whole(name, value, _LEAST[name]) for value in values))
    for value in values:
        if isinstance(in_paper[0], str):
            if value not in in_paper:
                raise InputError(f"{name} must be among {listed(in_paper)}, not {value!r}.")
        elif not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{name} must be finite numbers, not {value!r}.")
    return list(dict.fromkeys(value if isinstance(value, str) else float(value) + 0.0 for value in values))


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)
