"""The steps that close the gap: the LP over every set, branching on its totals, and integer models."""

from __future__ import annotations

import math

from .integer.branching import round_totals
from .integer.proving import ColumnEnumeration
from .state import SearchState

LP_SHARE_OF_GAP = 0.05  # how much of the wanted gap an unfinished LP may use up
WIDEST_GAP_FOR_LP = 0.1  # a wider one would leave the LP too rough to guide the search
ROUGH_SHARE, FINE_SHARE = 0.1, 0.02  # of the gap that is left: how precisely the LP is solved, in turn
ROUGH_GAP = 0.02  # what is taken as that gap while it is wider, or there is no design
BRANCHING_GAP = 1e-3  # a branch must cost about this share more to be set aside
BRANCHING_FROM_NODES = 300  # with fewer, the integer models branch as well themselves


def solve_lp_roughly(state: SearchState) -> None:
    """The first cuts and one more local search close most of a gap. The rest takes far longer."""
    if state.has_prices:
        _converge(state, ROUGH_SHARE, patience=1)


def solve_lp(state: SearchState) -> None:
    _converge(state, FINE_SHARE)
    if state.options.method != "mip":
        state.best.offer(state.sets)


def branch_on_totals(state: SearchState) -> None:
    best, lp, precision = state.best, state.lp, _precision(state)
    if best.twins.n <= BRANCHING_FROM_NODES and not best.twins.graph.soft_penalty:
        return
    allowance = max(best.allowance, BRANCHING_GAP * min(best.avoidable, state.typical * best.twins.n))
    is_first_pass = best.tie_break > 0  # the second must close the gap, so it sets nothing aside
    lp.shut_out = round_totals(lp, allowance + precision, precision, is_first_pass)
    best.raise_bound(min(lp.priced.bound, lp.shut_out))
    state.sets = lp.whole_sets


def solve_integer_models(state: SearchState) -> None:
    ColumnEnumeration(state.lp, state.best, state.options).run()


def _converge(state: SearchState, share: float, patience: int | None = None) -> None:
    best, lp, precision = state.best, state.lp, _precision(state)
    lp.incumbent = best
    if state.has_prices:
        lp.enough = best.target + 2 * precision
        precision = max(precision, share * min(best.cost - best.bound, ROUGH_GAP * best.avoidable))
    lp.converge(precision, patience=patience)
    lp.enough = math.inf
    lp.incumbent = None  # a branch's bound holds for that branch alone
    best.offer_prices(lp.prices, lp.priced.bound)
    state.sets = lp.whole_sets


def _precision(state: SearchState) -> float:
    objective_size = min(max(state.best.avoidable, state.relaxed.outcome.bound), state.typical * state.task.n)
    return LP_SHARE_OF_GAP * min(state.best.gap, WIDEST_GAP_FOR_LP) * objective_size
