"""List each center's sets of least reduced cost among its candidate leaves, by branch and bound.

`set_floors` gives a floor under a set's charges that is a sum over the leaves still to be chosen. What those
leaves add together with the chosen ones is known exactly. In the weighted view, the search also fixes how
many members are low, and chooses leaves by ascending dose, so that a leaf's weight follows from how many came
before it. A dynamic programme over the candidates then gives a floor under every way to finish a set.

Compiled by Numba.
"""

import math

from ....arrays import Record
from ....problem.programme.set_totals import SetCharges
from .listing_records import Batch, Listing, Search, Shapes
from .options_kernel import find_options, loss_in_frame

ALLOCATES = False
NODES_ANYWAY, NODES_A_SET = 60, 12  # of one search tree: more leave a floor in place of the sets
ANY_SPLIT = -1  # in place of a number of low members, where the weighted view has no price


def list_sets(batch: Batch, shapes: Shapes, charges: SetCharges, listing: Listing, search: Search) -> None:
    case = search.cases[0]
    for row in range(len(batch.centers)):
        for n_leaves in range(shapes.fewest, len(shapes.to_center)):
            case["row"], case["n_leaves"] = row, n_leaves
            find_options(batch, shapes, charges, listing, search)
            if case["n_options"] >= n_leaves:
                for n_low in range(n_leaves + 1 if shapes.is_weighted else 1):
                    case["n_low"] = n_low if shapes.is_weighted else ANY_SPLIT
                    _branch_and_bound(batch, shapes, charges.per_member, listing, search)


def _branch_and_bound(
    batch: Batch, shapes: Shapes, per_member: float, listing: Listing, search: Search
) -> None:
    """Depth first, and at each depth the option with the lowest floor first."""
    case, path, floors = search.cases[0], search.path, search.floors
    row, n_leaves, length = case["row"], case["n_leaves"], listing.value.shape[2]
    path[0]["partial"] = batch.opening[row] + (per_member * (n_leaves + 1) if case["n_low"] > 0 else 0.0)
    path[0]["sum_a"] = path[0]["sum_b"] = 0.0
    depth, nodes_left, is_new = 0, NODES_ANYWAY + NODES_A_SET * length, True
    while depth >= 0:
        first = path[depth - 1]["chosen"] + 1 if depth else 0
        if is_new:
            _expand(batch, shapes, search, depth, first)
            is_new, nodes_left = False, nodes_left - 1
        best, floor = first, math.inf
        for place in range(first, case["n_options"]):
            if floors[depth, place] < floor:
                best, floor = place, floors[depth, place]
        is_full = listing.held[row, n_leaves] == length
        if floor >= (listing.value[row, n_leaves, 0] if is_full else batch.threshold[row]) or nodes_left <= 0:
            listing.dropped[row] = min(listing.dropped[row], floor)
            depth -= 1
            continue
        path[depth]["chosen"], floors[depth, best] = best, math.inf
        if not _keeps_split(search, depth):
            continue
        if depth + 1 == n_leaves:
            _keep(batch, listing, search, floor)
            continue
        option, here, deeper = search.options[best], path[depth], path[depth + 1]
        added = _exact_term(batch, shapes, search, depth, option) + _weighted_term(option, depth, case)
        deeper["partial"] = here["partial"] + added
        deeper["sum_a"], deeper["sum_b"] = here["sum_a"] + option["a"], here["sum_b"] + option["b"]
        depth, is_new = depth + 1, True


def _expand(batch: Batch, shapes: Shapes, search: Search, depth: int, first: int) -> None:
    """For each option from the first that may come next, a floor under the sets that go on with it."""
    case, path, options = search.cases[0], search.path, search.options
    to_choose = case["n_leaves"] - depth
    # `best` at t is the least that the last t leaves can add, if they come after the option in hand.
    for left in range(to_choose + 1):
        path[left]["best"] = math.inf if left else 0.0
    for place in range(case["n_options"] - 1, first - 1, -1):
        option = options[place]
        term = _exact_term(batch, shapes, search, depth, option)
        term -= loss_in_frame(option["a"], option["b"], case, to_choose)
        for left in range(to_choose, 0, -1):
            onward = term + _weighted_term(option, case["n_leaves"] - left, case) + path[left - 1]["best"]
            if left == to_choose:
                search.floors[depth, place] = path[depth]["partial"] + onward
            path[left]["best"] = min(path[left]["best"], onward)
        if shapes.by_owner:
            search.floors[depth, place] = max(search.floors[depth, place], _owner_floor(search, depth, place))
        # A twin is taken again only straight after itself, or one set would be listed many times.
        if place > first and option["column"] == options[place - 1]["column"]:
            search.floors[depth, place] = math.inf


def _owner_floor(search: Search, depth: int, place: int) -> float:
    """The options ascend by their floors, so the next ones are the cheapest way to finish the set."""
    case = search.cases[0]
    floor = case["opening"]
    for earlier in range(depth):
        floor += search.options[search.path[earlier]["chosen"]]["key"]
    for later in range(place, min(place + case["n_leaves"] - depth, case["n_options"])):
        floor += search.options[later]["key"]
    return floor


def _exact_term(batch: Batch, shapes: Shapes, search: Search, depth: int, option: Record) -> float:
    """What an option adds by itself and with the leaves that are chosen, apart from the weighted view."""
    case, here, a, b = search.cases[0], search.path[depth], option["a"], option["b"]
    n_leaves = case["n_leaves"]
    term = option["value"] + (n_leaves * a * b - here["sum_a"] * b - here["sum_b"] * a) / (n_leaves + 1)
    if len(batch.between):
        for earlier in range(depth):
            column = search.options[search.path[earlier]["chosen"]]["column"]
            distance = batch.between[case["row"], column, option["column"]]
            term += distance if math.isinf(distance) else shapes.between_leaves[n_leaves] * distance
    return term


def _weighted_term(option: Record, earlier: int, case: Record) -> float:
    """What an option adds to the weighted view if it is chosen after so many others; inf if it cannot be."""
    n_low, size = case["n_low"], case["n_leaves"] + 1
    if n_low == ANY_SPLIT:
        return 0.0
    if n_low == 0:
        return math.inf if option["rank"] else 0.0
    place = earlier + (option["rank"] >= 0)  # the center comes before its equals
    if not option["is_tied"] and (_must_tie(place, n_low, size) or _must_tie(place + 1, n_low, size)):
        return math.inf
    return option["c"] * (-size / n_low if place < n_low else size / (size - n_low))


def _must_tie(place: int, n_low: int, size: int) -> bool:
    """Whether the members at this place and the one before, by dose, must be equal for this split.

    Distinct doses put size // 2 members low. With no low member, the set has a single dose.
    """
    if not 0 < place < size:
        return False
    if n_low == 0 or n_low > size // 2:
        return n_low == 0 or place < n_low
    return n_low < place <= size // 2


def _keeps_split(search: Search, depth: int) -> bool:
    """Whether the leaves chosen up to this depth can begin a set with the case's number of low members."""
    case, path = search.cases[0], search.path
    if case["n_low"] == ANY_SPLIT:
        return True
    count, has_center = 0, False
    for earlier in range(depth + 1):
        rank = search.options[path[earlier]["chosen"]]["rank"]
        if rank >= 0 and not has_center:
            path[count]["rank"], has_center, count = 0, True, count + 1
        path[count]["rank"], count = rank, count + 1
    if depth + 1 == case["n_leaves"] and not has_center:
        path[count]["rank"], count = 0, count + 1
    for place in range(1, count):
        if path[place]["rank"] == path[place - 1]["rank"]:
            if place == case["n_low"]:
                return False
        elif _must_tie(place, case["n_low"], case["n_leaves"] + 1):
            return False
    return True


def _keep(batch: Batch, listing: Listing, search: Search, value: float) -> None:
    """Put the chosen set on the heap, in place of the worst if that is full."""
    row, n_leaves = search.cases[0]["row"], search.cases[0]["n_leaves"]
    values, leaves, held = (
        listing.value[row, n_leaves],
        listing.leaves[row, n_leaves],
        listing.held[row, n_leaves],
    )
    has_room = held < len(values)
    place = held if has_room else 0
    if has_room:
        listing.held[row, n_leaves] += 1
    else:
        listing.dropped[row] = min(listing.dropped[row], values[0])
    while True:
        if has_room:
            other = (place - 1) // 2
            if not place or values[other] >= value:
                break
        else:
            other = 2 * place + 1
            other += other + 1 < held and values[other + 1] > values[other]
            if other >= held or values[other] <= value:
                break
        values[place] = values[other]
        for depth in range(n_leaves):
            leaves[place, depth] = leaves[other, depth]
        place = other
    values[place] = value
    for depth in range(n_leaves):
        leaves[place, depth] = batch.leaves[row, search.options[search.path[depth]["chosen"]]["column"]]
