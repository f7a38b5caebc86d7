"""The search's steps for blocks. Ejection chains seldom close among sets of three or more."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...problem.programme.rows import Rows
from ...problem.programme.sets import Sets
from ...problem.programme.twins import Twins
from ...problem.stars import Stars
from .blocks.clusters import ClusterCuts, suits_cuts
from .blocks.group_prices import group_prices
from .blocks.recombination import recombine
from .blocks.rematching import REMATCHING, Rematching, first_blocks, members_of
from .heuristic.ascent import MOST_REPEATS, STAGES, SubgradientAscent
from .pricing.listed_pricer import ListedPricer
from .state import SearchState

ROUNDS, MOST_UNITS = 2, 8000  # in a pass of rematching, times the square of the size. More units get fewer.
PARENTS = 3  # new designs, which are recombined with the best one
WORTH_MORE, MOST_MISSES = 0.04, 3  # A move that closes less of the gap, so many times, is not made again.


def rematch(state: SearchState) -> None:
    """It does not see the rows. If the blocks break one, the chains start from them."""
    best, task, start = state.best, state.task, None
    if task.adds_up:
        return
    if best.design and best.design.n_leaves.min() > 1:
        start = best.twins.stars_of(best.design)
    elif best.design is None and state.relaxed.has_rows(task) and task.rules.min_size > 2:
        start = first_blocks(task, state.options.seed, state.clock)
    if start is not None and start.n_sets and state.relaxed.floor is not None:
        bound, state.block_prices = group_prices(task, start, state.relaxed.floor, state.clock)
        best.raise_bound(bound)
        state.blocks = _cooled(state, start)


def _cooled(state: SearchState, start: Stars) -> Sets:
    """The last sets of a cooling that have allowed shapes and finite costs. Each pass's are offered."""
    best, twins = state.best, state.best.twins
    best.note_step(REMATCHING)
    search, sets = Rematching(state.task, members_of(start), state.next_seed(), state.clock), Sets.none()
    rounds = math.ceil(ROUNDS * search.size**2 * min(1, MOST_UNITS / state.task.n))
    for stars in search.cool(rounds, state.block_prices):
        best.offer(sets := twins.sets_of(stars))
        if best.good_enough:
            break
    return sets[twins.fits(sets) & (twins.cost_of(sets) < np.inf)]


def price_with_free_centers(state: SearchState) -> None:
    """Sets of four or more have tight floors only where any member may be the center. So relax to that."""
    task, best = state.task, state.best
    if not state.blocks or task.rules.min_size < 4 or not task.objective.compares_leaves:
        return
    if task.has_free_centers and not state.relaxed.has_rows(task):
        return
    twins = Twins(task.with_free_centers(), best.twins.size_penalty, node_of=best.twins.node_of)
    pricer = ListedPricer(Rows(twins), state.clock, state.typical, state.options.seed)
    pricer.add_sets(state.blocks)
    ascent = SubgradientAscent(pricer, state.nearest, state.typical, state.block_prices, None, None)
    for stage in STAGES:
        while not ascent.take(stage) and ascent.repeats < MOST_REPEATS:
            ascent.repeats += 1
        best.raise_bound(ascent.priced.bound + task.graph.floor)


def cut_and_recombine(state: SearchState) -> None:
    """The two moves take turns, each for as long as it pays."""
    best = state.best
    if not state.blocks or state.relaxed.has_rows(state.task):
        return
    misses: dict[Callable[[], None], int] = {partial(_breed, state): 0}
    if state.has_prices and isinstance(state.pricer, ListedPricer) and suits_cuts(best):
        cuts = ClusterCuts(best, state.pricer, state.ascent.prices, state.nearest, state.typical)
        misses[cuts.take_round] = 0
    while moves := [move for move in misses if misses[move] < MOST_MISSES]:
        for move in moves:
            if best.good_enough:
                return
            gap = best.cost - best.bound
            move()
            misses[move] += not best.cost - best.bound < (1 - WORTH_MORE) * gap


def _breed(state: SearchState) -> None:
    best, task = state.best, state.task
    parents = [best.design or state.blocks]
    for _ in range(PARENTS):
        start = first_blocks(task, state.next_seed(), state.clock)
        if start is None or not start.n_sets or best.good_enough:
            return
        parents.append(_cooled(state, start))
    recombine(best, Sets.joined(parents), state.typical)
