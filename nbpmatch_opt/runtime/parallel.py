"""Run calls through joblib, and take each result as early as the chosen back end allows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from numbers import Integral
from typing import Any

from ..errors import InputError

CALLS_A_WORKER = 4  # in one batch: enough to keep workers busy, and little to lose to Ctrl-C


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for every core, not {n_jobs!r}.")


def parallel_results(calls: Iterable[Any], n_jobs: int | None, *, in_order: bool = True) -> Iterator[Any]:
    """The results of calls made with `joblib.delayed`."""
    from joblib import Parallel, effective_n_jobs

    try:
        return_as = "generator" if in_order else "generator_unordered"
        streaming = Parallel(n_jobs=n_jobs, return_as=return_as, batch_size=1)
    except ValueError:
        # Some back ends, such as "multiprocessing", can only return a whole list.
        waiting = iter(calls)
        with Parallel(n_jobs=n_jobs, batch_size=1) as parallel:
            while batch := list(islice(waiting, CALLS_A_WORKER * effective_n_jobs(n_jobs))):
                yield from parallel(batch)
    else:
        yield from streaming(calls)
