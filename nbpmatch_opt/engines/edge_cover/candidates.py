"""The edges to hand to an outside solver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...problem.task import Caveat
from ..blossom.priced import PricedMatching
from ..neighbours.nearest import distinct, edge_keys
from .pairing import Matcher

EDGES_A_UNIT = 12
PRICED_EDGES_A_UNIT = 3
EDGES_ANYWAY = 20_000
ODD_SET_MEMBERS_A_UNIT = 100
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
    keys, priced = nearest.reduced_edges(price, EDGES_ANYWAY + EDGES_A_UNIT * n), None
    if keys is None:
        priced = matcher.priced(price)
        keys = priced.edges[np.argsort(priced.slack, kind="stable")[: 1000 + PRICED_EDGES_A_UNIT * n]]
        keys = np.r_[keys, edge_keys(n, nearest.nodes, priced.matching.mate)]
        matcher.notes[PRICED_NOTE] = None
        matcher.caveats.add(Caveat.SHARED_PRICING)
    low, high = np.divmod(distinct(np.r_[keys, edge_keys(n, nearest.nodes, nearest.partner)]), n)
    return Candidates(
        low, high, nearest.graph.cost(low, high), np.inf if priced is None else priced.bound, priced
    )


def suggested_odd_sets(priced: PricedMatching) -> list[Ints]:
    """The built-in engine's blossoms. Any odd set gives a valid row, so the solver need not trust them."""
    members = sorted((each for each in priced.matching.blossoms.members() if len(each) % 2), key=len)
    room = ODD_SET_MEMBERS_A_UNIT * len(priced.matching.mate)
    return members[: np.searchsorted(np.cumsum([len(each) for each in members]), room)]
