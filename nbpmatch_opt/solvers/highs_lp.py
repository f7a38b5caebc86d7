"""One linear programme that grows by rows and columns, held by HiGHS inside a worker."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints

Entries = tuple[Ints, Ints, Floats]  # compressed rows or columns: starts, indices, values
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4  # values of HiGHS's `simplex_strategy`
PERTURBATION = "dual_simplex_cost_perturbation_multiplier"
WHOLE_TOLERANCE = 1e-7
SMALL_MODEL_OPTIONS = {
    "presolve": "off",
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
}
INTERIOR_FROM_COLUMNS = 5000  # from a cold start, the simplex method is quicker only below this

_highs: Any = None


def start() -> None:
    global _highs
    import highspy

    _highs = highspy.Highs()
    _highs.setOptionValue("output_flag", False)
    _highs.setOptionValue("threads", 1)


def finish() -> None:
    global _highs
    _highs = None


def _flat(entries: Entries) -> tuple[int, Ints, Ints, Floats]:
    starts, indices, values = entries
    return len(values), starts[:-1].astype(np.int32), indices.astype(np.int32), values.astype(float)


def add_rows(lower: Floats, upper: Floats, entries: Entries) -> None:
    _highs.addRows(len(lower), lower, upper, *_flat(entries))


def add_columns(cost: Floats, entries: Entries) -> None:
    _highs.addCols(len(cost), cost, np.zeros(len(cost)), np.full(len(cost), np.inf), *_flat(entries))


def set_costs(cost: Floats) -> None:
    _highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)


def set_row_bounds(row: int, lower: float, upper: float) -> None:
    _highs.changeRowBounds(row, lower, upper)


def free_columns(count: int) -> None:
    """Let the first columns take any sign."""
    unbounded = np.full(count, np.inf)
    _highs.changeColsBounds(count, np.arange(count, dtype=np.int32), -unbounded, unbounded)


def solve(algorithm: str) -> tuple[Floats, Floats, int]:
    """The columns' values, the rows' duals and the number of pivots. The LP must have an optimum.

    `algorithm` is "primal", "dual", "interior", or "crossover" for an interior point taken to a vertex.
    """
    _highs.setOptionValue("solver", "ipm" if algorithm in ("interior", "crossover") else "simplex")
    _highs.setOptionValue("run_crossover", "off" if algorithm == "interior" else "on")
    _highs.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX if algorithm == "primal" else DUAL_SIMPLEX)
    # HiGHS perturbs costs in proportion to the largest. That would lose a basis that is nearly right.
    _highs.setOptionValue(PERTURBATION, 0.0 if _highs.getBasis().valid else 1.0)
    _highs.run()
    rough_will_do = algorithm == "interior" and _highs.getSolution().dual_valid
    if _highs.getModelStatus().name != "kOptimal" and not rough_will_do:
        # A basis carried through many changes can go bad; a fresh start nearly always recovers.
        _highs.clearSolver()
        _highs.setOptionValue(PERTURBATION, 1.0)
        _highs.setOptionValue("solver", "simplex")
        _highs.setOptionValue("simplex_strategy", DUAL_SIMPLEX)
        _highs.run()
    solution = _highs.getSolution()
    if not (solution.value_valid and solution.dual_valid):
        raise ArithmeticError(f"HiGHS ended a linear programme with {_highs.getModelStatus().name}")
    return np.array(solution.col_value), np.array(solution.row_dual), _highs.getInfo().simplex_iteration_count


def _state(cost: Floats, most: Floats, lower: Floats, upper: Floats, columns: Entries) -> None:
    start()
    add_rows(lower, upper, (np.zeros(len(lower) + 1, np.int64), np.empty(0, np.int64), np.empty(0)))
    _highs.addCols(len(cost), cost, np.zeros(len(cost)), most, *_flat(columns))


def solve_once(
    cost: Floats, most: Floats, lower: Floats, upper: Floats, columns: Entries, algorithm: str = ""
) -> tuple[Floats, Floats]:
    """The values and duals of a programme that is not kept. Its variables lie between 0 and `most`."""
    _state(cost, most, lower, upper, columns)
    values, duals, _ = solve(algorithm or ("dual" if len(cost) < INTERIOR_FROM_COLUMNS else "crossover"))
    finish()
    return values, duals


def solve_if_feasible(
    cost: Floats, most: Floats, lower: Floats, upper: Floats, columns: Entries
) -> tuple[Floats, Floats] | tuple[None, None]:
    """As `solve_once`, for a programme in which zeros are nearly feasible."""
    _state(cost, most, lower, upper, columns)
    _highs.run()
    is_solved, solution = _highs.getModelStatus().name == "kOptimal", _highs.getSolution()
    finish()
    return (np.array(solution.col_value), np.array(solution.row_dual)) if is_solved else (None, None)


def solve_small(
    cost: Floats, matrix: Floats, lower: Floats, upper: Floats, least: Floats, most: Floats, is_whole: Bools
) -> tuple[Floats, Floats, float] | None:
    """The values, the duals with the whole variables held, and the bound. None if it is infeasible."""
    columns, rows = np.nonzero(matrix.T)
    starts, every = (
        np.r_[0, np.cumsum(np.count_nonzero(matrix, axis=0))],
        np.arange(len(cost), dtype=np.int32),
    )
    _state(cost, most, lower, upper, (starts, rows, matrix[rows, columns]))
    _highs.changeColsBounds(len(cost), every, least, most)
    for name, value in SMALL_MODEL_OPTIONS.items():
        _highs.setOptionValue(name, value)
    bound = None
    if is_whole.any():
        _highs.changeColsIntegrality(len(cost), every, is_whole.astype(np.uint8))
        if not _has_an_optimum():
            return None
        bound, values = _highs.getInfo().mip_dual_bound, np.array(_highs.getSolution().col_value)
        held = np.rint(values)
        _highs.changeColsIntegrality(len(cost), every, np.zeros(len(cost), np.uint8))
        _highs.changeColsBounds(
            len(cost), every, np.where(is_whole, held, least), np.where(is_whole, held, most)
        )
        if not _has_an_optimum():  # Rounding has broken a row, which proves nothing.
            return np.where(is_whole, held, values), np.zeros(len(lower)), bound
    elif not _has_an_optimum():
        return None
    values, duals = np.array(_highs.getSolution().col_value), np.array(_highs.getSolution().row_dual)
    return values, duals, float(cost @ values) if bound is None else bound


def _has_an_optimum() -> bool:
    """False only if the programme is infeasible."""
    _highs.run()
    status = _highs.getModelStatus().name
    if status not in ("kOptimal", "kInfeasible", "kModelEmpty"):
        raise ArithmeticError(
            f"HiGHS ended the model by itself with {status}. Check its coefficients' sizes."
        )
    return status != "kInfeasible"


def solve_whole(
    cost: Floats,
    most: Floats,
    lower: Floats,
    upper: Floats,
    columns: Entries,
    is_whole: Bools,
    options: Mapping[str, float],
) -> tuple[Floats | None, bool]:
    """The best solution that HiGHS finds under these options, and whether it found one or proved none."""
    _state(cost, most, lower, upper, columns)
    _highs.changeColsIntegrality(len(cost), np.arange(len(cost), dtype=np.int32), is_whole.astype(np.uint8))
    for name, value in options.items():
        _highs.setOptionValue(name, value)
    _highs.setOptionValue("mip_feasibility_tolerance", WHOLE_TOLERANCE)
    _highs.run()
    solution, is_infeasible = _highs.getSolution(), _highs.getModelStatus().name == "kInfeasible"
    finish()
    return (
        (np.array(solution.col_value), True)
        if solution.value_valid and not is_infeasible
        else (None, is_infeasible)
    )
