"""Narrow a center's candidates to the leaves that may be in a wanted set. Compiled into `listing_kernel`."""

import math

from ....arrays import Record, Records
from ....problem.programme.set_totals import SetCharges
from .listing_records import Batch, Listing, Search, Shapes
from .set_floors import owner_share, slope_loss, weighted_floor

FRAMES_TRIED = 6
SCALE_STEP = 3.0


def loss_in_frame(a: float, b: float, case: Record, leaves: int) -> float:
    """`slope_loss`, around the case's own point. Any point will do, if a set's leaves all share it."""
    size, a0, b0 = case["n_leaves"] + 1, case["a0"], case["b0"]
    known = (leaves - 1) * (a0 * b + b0 * a - a0 * b0) / size
    return known + slope_loss(a - a0, b - b0, case["scale"], leaves, size)


def find_options(batch: Batch, shapes: Shapes, charges: SetCharges, listing: Listing, search: Search) -> None:
    """Fill `search.options` for the case's center and size, and note a floor for the leaves left out."""
    case, least = search.cases[0], search.path
    row, n_leaves = case["row"], case["n_leaves"]
    opening = batch.opening[row] + min(charges.per_member, 0.0) * (n_leaves + 1)
    beyond = batch.beyond[row]
    if shapes.by_owner:
        opening = shapes.per_set + (opening - shapes.per_set) * (n_leaves + 1) / 2
        beyond *= owner_share(n_leaves)
    case["opening"] = opening
    # `beyond` holds in the common frame, so a set's other leaves must be judged in that one too.
    case["scale"], case["a0"], case["b0"] = shapes.scale, 0.0, 0.0
    floor = opening + _least_floors(batch, shapes, charges, search)
    unseen = opening + beyond
    for place in range(n_leaves - 1):
        unseen += min(least[place]["best"], beyond)
    listing.unseen[row] = min(listing.unseen[row], unseen)
    if shapes.scale and n_leaves > 1 and floor < batch.threshold[row]:
        _choose_frame(batch, shapes, charges, search, floor - opening)
    others, kept = opening, 0
    for place in range(n_leaves - 1):
        others += least[place]["best"]
    for column in range(len(search.leaf_floors)):
        floor = others + max(search.leaf_floors[column], least[n_leaves - 1]["best"])
        if floor >= batch.threshold[row]:
            listing.dropped[row] = min(listing.dropped[row], floor)
            continue
        # A far dose has a loose floor, which choosing it first makes exact.
        key = (
            shapes.dose_rank[batch.leaves[row, column]] if shapes.is_weighted else search.leaf_floors[column]
        )
        for _ in range(min(batch.supply[row, column], n_leaves)):
            search.options[kept]["column"], search.options[kept]["key"] = column, key
            kept += 1
    case["n_options"] = kept
    _sort(search.options, kept)
    _describe(batch, shapes, charges, search)


def _least_floors(batch: Batch, shapes: Shapes, charges: SetCharges, search: Search) -> float:
    """Work out each candidate's floor, and put the least ones in `search.path`. Returns their sum."""
    case, least = search.cases[0], search.path
    row, n_leaves = case["row"], case["n_leaves"]
    center, size = batch.centers[row], n_leaves + 1
    for place in range(n_leaves):
        least[place]["best"] = math.inf
    for column in range(len(search.leaf_floors)):
        leaf, floor = batch.leaves[row, column], math.inf
        if batch.supply[row, column] and (
            n_leaves > 1 or leaf <= center
        ):  # a pair belongs to its higher node
            a, b = charges.dose[leaf] - charges.dose[center], charges.slope[leaf] - charges.slope[center]
            step = shapes.dose_rank[leaf] - shapes.dose_rank[center]
            floor = batch.value[row, column] + shapes.to_center[n_leaves] * batch.distance[row, column]
            floor += a * b * n_leaves / size - loss_in_frame(a, b, case, n_leaves)
            floor += weighted_floor(charges.weighted[leaf] - charges.weighted[center], step, size)
            if shapes.by_owner:
                to_others = (n_leaves - 1) * shapes.to_center[n_leaves] * batch.distance[row, column]
                floor = owner_share(n_leaves) * (floor + to_others)
        search.leaf_floors[column] = floor
        for _ in range(min(batch.supply[row, column], n_leaves)):
            place = n_leaves - 1
            if floor >= least[place]["best"]:
                break
            while place and least[place - 1]["best"] > floor:
                least[place]["best"], least[place]["column"] = (
                    least[place - 1]["best"],
                    least[place - 1]["column"],
                )
                place -= 1
            least[place]["best"], least[place]["column"] = floor, column
    total = 0.0
    for place in range(n_leaves):
        total += least[place]["best"]
    return total


def _choose_frame(batch: Batch, shapes: Shapes, charges: SetCharges, search: Search, floor: float) -> None:
    """Try in turn a point nearer to the best leaves, and a smaller scale, and keep what raises the floor.

    A center with an outlying dose needs the first, and one whose leaves differ only in dose the second.
    """
    case = search.cases[0]
    row, n_leaves = case["row"], case["n_leaves"]
    center, mean_a, mean_b = batch.centers[row], 0.0, 0.0
    is_current, failures = True, 0
    for attempt in range(FRAMES_TRIED):
        scale, a0, b0 = case["scale"], case["a0"], case["b0"]
        if is_current:
            mean_a = mean_b = 0.0
            for place in range(n_leaves):
                leaf = batch.leaves[row, search.path[place]["column"]]
                mean_a += (charges.dose[leaf] - charges.dose[center]) / n_leaves
                mean_b += (charges.slope[leaf] - charges.slope[center]) / n_leaves
        if attempt % 2:
            case["scale"] = scale / SCALE_STEP
        else:
            case["a0"], case["b0"] = mean_a, (b0 + mean_b) / 2 if attempt else 0.0
        tried = _least_floors(batch, shapes, charges, search)
        is_current = tried > floor
        floor, failures = max(floor, tried), 0 if is_current else failures + 1
        if not is_current:
            case["scale"], case["a0"], case["b0"] = scale, a0, b0
        if failures == 2:
            break
    if not is_current:
        _least_floors(batch, shapes, charges, search)


def _sort(options: Records, count: int) -> None:
    """By key and then column, with Shell's method. Numba's own sorts are slow to compile."""
    stride = count
    while stride > 1:
        stride = (stride + 2) // 3
        for place in range(stride, count):
            key, column, at = options[place]["key"], options[place]["column"], place
            while at >= stride:
                before = options[at - stride]
                if before["key"] < key or (before["key"] == key and before["column"] <= column):
                    break
                options[at]["key"], options[at]["column"] = before["key"], before["column"]
                at -= stride
            options[at]["key"], options[at]["column"] = key, column


def _describe(batch: Batch, shapes: Shapes, charges: SetCharges, search: Search) -> None:
    case = search.cases[0]
    row, center = case["row"], batch.centers[case["row"]]
    for place in range(case["n_options"]):
        option = search.options[place]
        column, leaf = option["column"], batch.leaves[row, option["column"]]
        option["value"] = (
            batch.value[row, column] + shapes.to_center[case["n_leaves"]] * batch.distance[row, column]
        )
        option["a"] = charges.dose[leaf] - charges.dose[center]
        option["b"] = charges.slope[leaf] - charges.slope[center]
        option["c"] = charges.weighted[leaf] - charges.weighted[center]
        option["rank"] = shapes.dose_rank[leaf] - shapes.dose_rank[center]
        option["is_tied"] = option["rank"] == 0
        if place and option["rank"] == search.options[place - 1]["rank"]:
            option["is_tied"] = search.options[place - 1]["is_tied"] = 1
