"""The pricer for each kind of objective."""

from __future__ import annotations

from ....problem.objective import Pricing
from ....problem.programme.rows import Rows
from ....runtime.progress import Clock
from .listed_pricer import ListedPricer
from .star_pricer import StarPricer

PRICERS: dict[Pricing, type[StarPricer | ListedPricer]] = {
    Pricing.BY_COMPARISON: StarPricer,
    Pricing.BY_LISTING: ListedPricer,
}


def pricer_for(rows: Rows, clock: Clock, typical: float, seed: int) -> StarPricer | ListedPricer:
    return PRICERS[rows.twins.task.pricing](rows, clock, typical, seed)
