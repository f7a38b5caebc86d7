"""The steps that need no LP over sets. They give a true bound and, nearly always, a valid design."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ...problem.goals import costliest_count
from ...problem.programme.sets import Sets
from ...problem.stars import Stars
from .heuristic.annealing import LocalSearch
from .heuristic.ascent import MOST_REPEATS, NEAR_STAGES, RESUMED_STAGES, STAGES, Stage
from .heuristic.moves import ComparisonSearch, SetSearch
from .incumbent import FAR_OFF
from .matchings.decomposition import MatchingDecomposition, suits_matchings
from .prices import Prices
from .pricing.listed_pricer import ListedPricer
from .roles.counting import require_countable
from .roles.model import roles_decide
from .roles.search import RoleSearch
from .roles.shapes import shapes_of
from .state import SearchState

ROUGH_STAGES = 3  # of the ascent, before a first design is built
REPEATS_BEFORE_PROOF = 5  # after so many, the roles are asked whether any design exists
STALE_PRICES = 0.95  # of the bound so far: a start's prices must prove this much
UNSETTLED_GAIN = 0.01  # of the bound: if short steps from a start's prices gain more, long ones follow

# A cooling makes so many moves per unit. A small task gets as many in all as one of `LEAST_UNITS`.
QUICK_MOVES, MOVES, LEAST_UNITS = 20, 80, 1500
REPAIRS_PER_STAGE = 3  # quick coolings of a start
SLOW_LP_NODES = 8000  # with more, further coolings are a quicker way to a design than the LP
COOLINGS_IF_LP_IS_SLOW = 4
WORTH_A_COOLING = 0.1  # of the gap: what a cooling must close for another to follow
WIDE_GAP, SLOW_COOLING = 0.005, 4.0  # While the gap is wider, the last coolings are so many times as long.

# The penalty for breaking a row by one comparison, at the start of a cooling from given sets.
HOLDING_STIFFNESS, YIELDING_STIFFNESS = 1.0, 0.01
REPAIRING_STIFFNESS = 0.001  # A start is mended more cheaply if it may break the rows at first.
MISS_PER_COUNT = 10  # One too many of a costly count is about as hard to mend as rows broken by so much.


def count(state: SearchState) -> None:
    """Raise `Impossible` if counting rules out every design."""
    if state.best.design is None:
        require_countable(state.task, state.clock)


def match_pairs(state: SearchState) -> None:
    """Price the rows by matchings, where the sets are pairs."""
    if not suits_matchings(state.best, state.nearest, state.options):
        return
    state.best.note_step("Lagrangian matchings")
    run_matchings(
        state,
        MatchingDecomposition(state.best, state.nearest, state.typical, lambda: state.roles, state.options),
    )


def run_matchings(state: SearchState, matchings: MatchingDecomposition) -> None:
    """If they leave a gap, the later steps go on from their prices and their pairs."""
    if matchings.run() and not state.best.good_enough:
        state.typical, state.sets, state.has_prices = matchings.mean_cost, matchings.sets, True
        state.ascent.adopt(matchings.prices_of_nodes())


def resume(state: SearchState) -> None:
    """Go on from a start's prices in short steps, and repair its sets."""
    best, start = state.best, state.options.start
    if start is None or start.by_unit is None or state.costly or state.has_prices:
        return
    ascent, search = state.ascent, None
    state.pricer.add_sets(state.sets)
    if not ascent.resume(start, STALE_PRICES * best.bound):
        return
    for stage in RESUMED_STAGES:
        before = max(best.bound, ascent.priced.bound)
        had_room = ascent.take(stage)
        best.offer_prices(ascent.prices, ascent.priced.bound)
        if not had_room or best.bound - before > UNSETTLED_GAIN * best.avoidable:
            return
        state.has_prices = True
        for _ in range(REPAIRS_PER_STAGE):
            if best.good_enough:
                return
            search = search or _local_search(state, ascent.latest, state.sets, REPAIRING_STIFFNESS)
            search.improve(best, QUICK_MOVES)
            state.sets = search.current


def decide_by_roles(state: SearchState) -> None:
    """Under a view of whole sets, the other steps are slow to find a design or to prove there is none."""
    if state.best.design is None and state.task.rules.judge_whole_sets and shapes_of(state.task):
        _offer_from_roles(state, state.roles.any_design(0, persist=False))


def price_roughly(state: SearchState) -> None:
    """A matching's prices need fewer steps, though long ones beside a costly count."""
    if state.has_prices:
        return
    if state.relaxed.by_unit is None:
        climb(state, STAGES[:ROUGH_STAGES])
    else:
        climb(state, STAGES[ROUGH_STAGES - 1 : ROUGH_STAGES] if state.costly else NEAR_STAGES)


def build_a_design(state: SearchState) -> None:
    """A quick cooling at rough prices, so that an early time limit finds a design."""
    if not state.has_prices:
        start = state.blocks or state.relaxed_sets
        search = _local_search(state, state.ascent.latest, start, YIELDING_STIFFNESS if len(start) else None)
        search.improve(state.best, QUICK_MOVES)
        state.sets = search.current


def price_finely(state: SearchState) -> None:
    if not state.has_prices:
        state.has_prices = True
        climb(state, STAGES[ROUGH_STAGES:])


def ask_the_roles(state: SearchState) -> None:
    """Where the later steps are slow, first get a design of any distance, or a proof that there is none."""
    if state.best.design is None and state.best.twins.n > SLOW_LP_NODES and roles_decide(state.task):
        _offer_from_roles(state, state.roles.any_design(0, persist=False))


def improve(state: SearchState) -> None:
    coolings = COOLINGS_IF_LP_IS_SLOW if state.best.twins.n > SLOW_LP_NODES else 1
    _cool_ever_longer(state, _local_search(state, state.ascent.prices, Sets.none()), coolings)


def mend(state: SearchState) -> None:
    """Change as few roles as will meet every row, and then search on from there."""
    best, prices = state.best, state.prices
    if prices is None or best.achieved_gap <= FAR_OFF or not roles_decide(state.task):
        return
    if best.design is None:  # in case time runs out
        _offer_from_roles(state, state.roles.any_design(0, persist=False))
    if best.good_enough:
        return
    given, stars = (_nearest_miss(state), prices, state.pricer.candidates(prices), state.typical), None
    if state.costly is not None:  # One more of that count would outweigh all the distances.
        held = costliest_count(state.task).at_most(state.task, int(state.task.rules.rows[-1].lower))
        stars = RoleSearch(held, state.clock).mended(*given, persist=False)
    stars = stars or state.roles.mended(*given, persist=best.design is None and not state.options.is_quick)
    _offer_from_roles(state, stars)
    if stars is not None and not best.good_enough:
        _cool_ever_longer(state, _local_search(state, prices, best.twins.sets_of(stars), HOLDING_STIFFNESS))


def _nearest_miss(state: SearchState) -> Sets:
    """The matching's sets have the least of a costly count, but may break the other rows by far more."""
    if state.costly is None or state.has_lp or not len(state.relaxed_sets):
        return state.sets
    best, count = state.best, costliest_count(state.task)

    def to_mend(sets: Sets) -> float:
        return best.miss_of(sets) + MISS_PER_COUNT * count.of(state.task, best.twins.stars_of(sets))

    return min(state.relaxed_sets, state.sets, key=to_mend)


def complete_the_lp(
    state: SearchState, length: float = 1.0, restated: Callable[[Prices], Prices] = lambda prices: prices
) -> None:
    """Complete the LP's whole sets. No one start is best, so a few each get a cooling of this `length`."""
    best, start, lp_prices = state.best, state.sets, state.prices
    if lp_prices is None:
        return
    # The ascent's prices are more central, but know nothing of a branch.
    central = lp_prices if best.rows.is_narrowed else state.ascent.prices
    stiffnesses = HOLDING_STIFFNESS, HOLDING_STIFFNESS, YIELDING_STIFFNESS, None
    for prices, stiffness in zip((restated(lp_prices), restated(central)) * 2, stiffnesses, strict=True):
        if not best.good_enough:
            _local_search(state, prices, start, stiffness).improve(best, length * _moves(state))


def complete_the_lp_slowly(state: SearchState) -> None:
    cool_while_it_pays(state, partial(complete_the_lp, state))


def cool_while_it_pays(state: SearchState, cool: Callable[[float], None]) -> None:
    """An integer model seldom finds a better design than another cooling does."""
    best, has_paid = state.best, True
    while has_paid and not best.good_enough:
        before = best.cost
        cool(SLOW_COOLING if best.achieved_gap > WIDE_GAP else 1.0)
        has_paid = before - best.cost > WORTH_A_COOLING * (best.cost - best.bound)


def climb(state: SearchState, stages: Sequence[Stage]) -> None:
    """A stage is repeated while it runs out of room. Raises `Impossible` on a proof."""
    best, ascent = state.best, state.ascent
    for stage in stages:
        if stage in STAGES[1:-1] and not best.good_enough:  # The last steps are too short to follow it.
            ascent.charge_more_if_needed()
        while not best.good_enough:
            had_room = ascent.take(stage)
            best.offer_prices(ascent.prices, ascent.priced.bound)
            if had_room or ascent.repeats == MOST_REPEATS:
                break
            ascent.repeats += 1
            if best.design is None and ascent.repeats == REPEATS_BEFORE_PROOF:
                state.roles.require_possible()


def _offer_from_roles(state: SearchState, stars: Stars | None) -> None:
    if stars is not None:
        step, state.best.step = state.best.step, "roles"
        state.best.offer(state.best.twins.sets_of(stars))
        state.best.step = step


def _local_search(
    state: SearchState, prices: Prices, start: Sets, stiffness: float | None = None
) -> LocalSearch[Any]:
    """Without a `stiffness`, the units are first placed by their prices alone."""
    arguments = prices, state.ascent.row_scale, state.typical, start, state.next_seed()
    search: LocalSearch[Any]
    if isinstance(state.pricer, ListedPricer):
        state.pricer.enrich(prices, state.ascent.size)
        search = SetSearch(state.pricer, *arguments)
    else:
        search = ComparisonSearch(state.pricer, *arguments)
    if stiffness is None:
        search.build()
    else:
        search.hold_rows(stiffness)
    return search


def _moves(state: SearchState) -> float:
    return MOVES * max(1, LEAST_UNITS / state.task.n)


def _cool_ever_longer(state: SearchState, search: LocalSearch[Any], most_coolings: int = 1) -> None:
    """Each cooling is twice as long as the one before."""
    best = state.best
    for doublings in range(most_coolings):
        before = best.cost
        search.improve(best, 2**doublings * _moves(state))
        state.sets = search.current
        if best.good_enough or before - best.cost < WORTH_A_COOLING * (before - best.bound):
            return
        if best.design is None and doublings:
            return
