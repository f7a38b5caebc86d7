"""The edges to hand to an outside solver."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...problem.task import Caveat
from ..blossom.priced import Pairing, PricedMatching
from ..neighbours.nearest import distinct, edge_keys
from .pairing import Matcher

EDGES_ANYWAY, EDGES_A_UNIT = 20_000, 12  # the exact reduction is used if it leaves no more than this
PRICED_EDGES_ANYWAY, PRICED_EDGES_A_UNIT = 1000, 3  # else this many, of the least reduced cost
ODD_SET_MEMBERS_A_UNIT = 100  # nested blossoms can hold n² members in all, too many for a solver
ABOVE_ANY_COST = 1e250
PRICED_NOTE = (
    "The exact edge reduction left too many comparisons, so the solver was given those that the built-in "
    "engine priced, and that engine's duals carry the bound to the rest."
)


@dataclass(frozen=True, eq=False)
class Candidates:
    """`bound` holds for every pairing that needs an edge outside these."""

    low: Ints
    high: Ints
    cost: Floats
    bound: float
    priced: PricedMatching | None


def candidate_edges(matcher: Matcher, price: Floats) -> Candidates:
    nearest, n = matcher.nearest, matcher.nearest.graph.n
    keys = nearest.reduced_edges(price, EDGES_ANYWAY + EDGES_A_UNIT * n)
    priced, bound = None, np.inf
    if keys is None:
        priced = matcher.priced(price)
        bound = priced.pairing.bound
        tightest = np.argsort(priced.slack, kind="stable")[: PRICED_EDGES_ANYWAY + PRICED_EDGES_A_UNIT * n]
        keys = np.r_[priced.edges[tightest], edge_keys(n, nearest.nodes, priced.pairing.mate)]
        matcher.notes.append(PRICED_NOTE)
        matcher.caveats.add(Caveat.SHARED_PRICING)
    low, high = np.divmod(distinct(np.r_[keys, edge_keys(n, nearest.nodes, nearest.partner)]), n)
    return Candidates(low, high, nearest.graph.cost(low, high), bound, priced)


def candidates_under_cap(matcher: Matcher, built_in: Pairing) -> Candidates:
    """No exact reduction holds under a cap, so these are all comparisons if they are few."""
    nearest, cover, n = matcher.nearest, matcher.capped, matcher.nearest.graph.n
    assert cover is not None
    keys, bound = nearest.reduced_edges(np.full(n, ABOVE_ANY_COST), EDGES_ANYWAY + EDGES_A_UNIT * n), np.inf
    if keys is None:
        tightest = np.argsort(cover.reduced_costs(), kind="stable")[
            : PRICED_EDGES_ANYWAY + PRICED_EDGES_A_UNIT * n
        ]
        keys = distinct(np.r_[cover.keys[tightest], edge_keys(n, *built_in.comparisons())])
        bound = built_in.bound
        matcher.notes.append(PRICED_NOTE)
        matcher.caveats.add(Caveat.SHARED_PRICING)
    low, high = np.divmod(keys, n)
    return Candidates(low, high, nearest.graph.cost(low, high), bound, None)


def suggested_odd_sets(blossoms: Iterable[Ints], n: int) -> list[Ints]:
    """The built-in engine's blossoms. Any set gives a valid row, so the solver need not trust them."""
    odd_sets = sorted(blossoms, key=len)
    room = ODD_SET_MEMBERS_A_UNIT * n
    return odd_sets[: np.searchsorted(np.cumsum([len(members) for members in odd_sets]), room)]
