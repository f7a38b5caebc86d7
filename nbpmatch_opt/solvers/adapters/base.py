"""What an adapter must say, and the steps that all of them share."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np

from ...arrays import Floats
from ..exchange import Answer, Formulation, Request

# A caliper penalty of 100,000 times a solver's default would hide whole distances.
INTEGRALITY_TOLERANCE = 1e-8
SHORTEST_LIMIT, LONGEST_LIMIT = 0.05, 1e6  # seconds; not every solver takes 0 or inf
LEAST_SHARE = 0.25  # of the time left, which the solver gets however slow the transfer is thought to be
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
        return np.array([0.0 if variable.value is None else variable.value for variable in self.variables])

    def goal(self) -> Any:
        import pyomo.environ as pyo

        return next(self.model.component_data_objects(pyo.Objective, active=True))

    def objective(self) -> float:
        return float(self.goal()())


class Adapter(ABC):
    """Runs one MIP solver on a Pyomo model."""

    names: ClassVar[tuple[str, ...]] = ()  # ours first, and then Pyomo's others
    package: ClassVar[str]  # the Python package that it needs, unless it overrides `is_installed`
    how_to_get: ClassVar[str]
    # The options that a user may give, spelt in full: they steer the search or its log, and prove the same.
    safe_options: ClassVar[str] = ""
    # The solver's names for the options that stop it early, where it has them.
    node_limit: ClassVar[str | None] = None
    design_limit: ClassVar[str | None] = None
    objective_target: ClassVar[str | None] = None
    # A solver's own limit leaves out Pyomo's work before and after it. This is that work, as a multiple of
    # the time that the model took to build.
    transfer_ratio: ClassVar[float] = 12.0
    spare_seconds: ClassVar[float] = 0.25  # for noticing that the time is up

    def __init__(self, name: str) -> None:
        self.name = name

    def is_installed(self) -> bool:
        return find_spec(self.package) is not None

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

    def early_stops(self, request: Request) -> dict[str, Any]:
        options: dict[str, Any] = {}
        if self.node_limit and request.most_nodes is not None:
            options[self.node_limit] = request.most_nodes
        if self.design_limit and request.first_design:
            options[self.design_limit] = 1
        if self.objective_target and request.target > 0:
            options[self.objective_target] = request.target
        return options

    def time_limit(self, job: Job) -> float:
        """Seconds for the solver: few enough that its design is back by the deadline."""
        left = min(job.deadline - time.time(), LONGEST_LIMIT)
        reserve = self.transfer_ratio * job.build_seconds + min(SPARE_SHARE * left, self.spare_seconds)
        return max(left - reserve, LEAST_SHARE * left, SHORTEST_LIMIT)
