"""Build a Pyomo model of a design's totals, solve it, and verify the result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engines.open_limits import solve_problem
from ..engines.totals.search import Found, solve_model
from ..errors import InfeasibleError, InputError, SolverError, listed
from ..formulations.totals import read_model, totals_model
from ..messages import Argument
from ..problem.gap import Cost, status_of
from ..problem.problem import Problem
from ..problem.programme.candidates import require_listable
from ..problem.stars import Stars
from ..problem.task import Impossible, Options, Outcome, Task
from ..problem.totals import BUILT_IN, ModelSolution, TotalsModel, pair_functions
from ..problem.trace import Improvement, ending_at
from ..results.certificate import Certificate
from ..results.verify import audit, audit_model
from ..runtime.progress import STOPPED, Clock
from .design import Design
from .finishing import BOUND_TOLERANCE, bound_scope, notes_on_stopping, require_verified
from .infeasibility import explain

Functions = Mapping[str, Callable[..., Any]]
MOST_TOTALS = 100  # Each is evaluated on every pair, in each pricing.
FIRST_GAP, FIRST_SHARE_OF_TIME = 0.005, 0.25  # for the problem's own design, from which the search starts
NO_CERTIFICATE = Certificate(reason="Certificates cover only a problem's own objective, and not a model's.")


@dataclass(frozen=True, eq=False)
class TotalsOf:
    """What a Pyomo model's totals are sums of."""

    problem: Problem
    functions: Functions

    def __deepcopy__(self, memo: Any) -> TotalsOf:
        return self  # a cloned model shares it


def model_of_totals(problem: Problem, task: Task, functions: Functions | None) -> Any:
    functions = _checked({} if functions is None else functions)
    if not problem.settings.is_edge_sum:
        raise InputError(
            "Totals are sums over comparisons, so a model of them takes neither set_weight nor "
            "objective='pairwise'. Leave that out of the problem."
        )
    require_listable(task)
    for function in pair_functions(problem, functions):
        function.surveyed()
    prices = task.settings.size_penalty, task.settings.soft_penalty, *task.discard_costs
    has_penalties = task.graph.charge is not None or any(0 < price < math.inf for price in prices)
    model = totals_model(list(functions), has_penalties)
    model._totals_of = TotalsOf(problem, functions)
    return model


def _checked(functions: Any) -> Functions:
    example = "{'age': lambda high, low: high['age'] - low['age']}"
    if not isinstance(functions, Mapping):
        raise InputError(f"totals must be a dict of names and functions, such as {example}.")
    if len(functions) > MOST_TOTALS:
        raise InputError(f"totals may have {MOST_TOTALS} functions, not {len(functions):,}.")
    for name, function in functions.items():
        if not isinstance(name, str) or not callable(function):
            raise InputError(
                f"totals[{name!r}] must be a function, under a name that is text, as in {example}."
            )
        if name in BUILT_IN:
            raise InputError(
                f"totals[{name!r}] is one that every model has. Give your function another name."
            )
    return dict(functions)


def solve_totals(pyomo_model: Any, options: Options, clock: Clock) -> Design:
    """Afterwards the Pyomo model's variables hold their values."""
    model, variables = read_model(pyomo_model, pyomo_model._totals_of.functions)
    design = _design_of(pyomo_model._totals_of.problem, model, options, clock)
    assert design.solution is not None
    for variable, value in zip(variables, design.solution.values.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
    return design


def _design_of(problem: Problem, model: TotalsModel, options: Options, clock: Clock) -> Design:
    first = Outcome(Stars(np.full(problem.n_units, -1)), 0.0, "")
    try:
        with clock.share(FIRST_SHARE_OF_TIME), clock.absorbing():
            first = solve_problem(problem, replace(options, gap=max(options.gap, FIRST_GAP)), clock)
    except Impossible as proof:
        raise explain(problem, proof, options, clock) from None
    try:
        with clock.allowing(math.inf):  # The search sets its own allowance of work, with its first design.
            found = solve_model(problem, model, first, options, clock)
    except Impossible:
        rows = f"rows ({listed(model.row_names)}) and bounds" if model.row_names else "bounds"
        raise InfeasibleError(
            f"No design meets the model's {rows} together with the problem's own rules. Loosen or drop one. "
            "To see how near a design can come, make that total the objective."
        ) from None
    except STOPPED as cause:
        clock.stop(cause)
        if clock.interrupted:
            raise KeyboardInterrupt from None
        raise SolverError(
            "No design was found within ",
            Argument(f"time_limit={clock.time_limit:g}"),
            ", and none was proved impossible. Raise it, or loosen the model's rows.",
        ) from None
    return _finished(problem, model, found, options.gap, clock)


def _finished(problem: Problem, model: TotalsModel, found: Found, gap: float, clock: Clock) -> Design:
    """As `finished_design`, with the totals and the user's rows verified too."""
    outcome, checked = found.outcome, audit(found.outcome.stars, problem.sample, problem.settings)
    require_verified(outcome, checked.violations)
    solution, broken = audit_model(ModelSolution(model, found.values), outcome.stars, problem, checked)
    require_verified(outcome, broken)
    cost = float(model.linear.cost @ solution.values)
    size = max(float(np.abs(model.linear.cost) @ np.abs(solution.values)), found.yardstick)
    if outcome.bound > cost + BOUND_TOLERANCE * size:
        raise SolverError(
            f"{outcome.engine} gave the bound {model.as_stated(outcome.bound):.10g} for sets whose objective "
            f"is {solution.objective:.10g}. Try another solver."
        )
    bound = min(outcome.bound, cost)
    achieved = Cost(0.0, found.yardstick).gap(cost - bound)
    status = status_of(achieved, gap)
    trace = ending_at(outcome.trace, Improvement(clock.elapsed, "verified", cost, bound))
    return Design(
        problem.sample,
        outcome.stars,
        checked,
        problem.settings,
        bound=model.as_stated(bound),
        gap=achieved,
        status=status,
        engine=outcome.engine,
        seconds=clock.elapsed,
        bound_scope=bound_scope(problem),
        notes=(*problem.sample.notes, *notes_on_stopping(status, clock)),
        certificate=NO_CERTIFICATE,
        improvements=tuple(
            row._replace(objective=model.as_stated(row.objective), bound=model.as_stated(row.bound))
            for row in trace
        ),
        gap_divisor=found.yardstick,
        solution=solution,
    )
