"""What an adapter must say, and the steps that all of them share."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...arrays import Floats
from ..mip import Answer, Formulation, Request

# A caliper penalty of 100,000 times a solver's default would hide whole distances.
INTEGRALITY_TOLERANCE = 1e-8
SHORTEST_LIMIT, LONGEST_LIMIT = 0.05, 1e6  # seconds
SPARE_SHARE = 0.1  # of the time left, up to the adapter's `spare_seconds`


@dataclass(frozen=True, eq=False)
class Job:
    """A model that has been built, and what is wanted of it."""

    model: Any
    variables: list[Any]
    request: Request
    deadline: float  # as a time of day
    build_seconds: float

    def values(self) -> Floats:
        return np.array([variable.value or 0.0 for variable in self.variables])

    def objective(self) -> float:
        import pyomo.environ as pyo

        return float(pyo.value(next(self.model.component_data_objects(pyo.Objective, active=True))))


class Adapter(ABC):
    names: ClassVar[tuple[str, ...]] = ()  # ours first, and then Pyomo's others
    how_to_get: ClassVar[str]
    # A solver's own limit leaves out Pyomo's work before and after it. This is that work, as a multiple of
    # the time that the model took to build.
    transfer_ratio: ClassVar[float] = 12.0
    spare_seconds: ClassVar[float] = 0.25  # for noticing that the time is up

    def __init__(self, name: str) -> None:
        self.name = name

    @abstractmethod
    def is_installed(self) -> bool: ...

    @abstractmethod
    def solve(self, job: Job) -> Answer:
        """Every solver says "optimal" when it stops on a gap, so the answer holds its bound instead."""

    def run(self, formulation: Formulation, request: Request, deadline: float) -> Answer:
        from pyomo.common.gc_manager import PauseGC

        with PauseGC():  # collections would slow the build, and make its time a poor measure of size
            started = time.process_time()
            model, variables = formulation.build()
            build_seconds = time.process_time() - started
        if request.start is not None:
            for variable, value in zip(variables, request.start.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
        return self.solve(Job(model, variables, request, deadline, build_seconds))

    def time_limit(self, job: Job) -> float:
        """Seconds for the solver: few enough that its design is back by the deadline."""
        left = min(job.deadline - time.time(), LONGEST_LIMIT)
        reserve = self.transfer_ratio * job.build_seconds + min(SPARE_SHARE * left, self.spare_seconds)
        return max(left - reserve, left / 4, SHORTEST_LIMIT)
