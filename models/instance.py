"""What every model is given, and a small synthetic example of it."""

import random
from dataclasses import dataclass
from itertools import combinations
from math import dist

Edge = tuple[int, int]


@dataclass(frozen=True)
class Instance:
    """Units are numbered from 0. `cost` holds each admissible comparison once, in either order."""

    dose: list[float]
    level: list[str]  # the category to be finely balanced
    cost: dict[Edge, float]

    @property
    def units(self) -> range:
        return range(len(self.dose))

    def partners(self) -> dict[int, dict[int, float]]:
        """partners()[i][j] is the cost of comparing i with j."""
        partners: dict[int, dict[int, float]] = {i: {} for i in self.units}
        for (i, j), cost in self.cost.items():
            partners[i][j] = partners[j][i] = cost
        return partners

    def imbalance(self, i: int, j: int, level: str) -> int:
        """+1 if the comparison's high end alone is at this level, -1 if its low end alone is, else 0."""
        if self.dose[i] == self.dose[j]:
            return 0
        high, low = (i, j) if self.dose[i] > self.dose[j] else (j, i)
        return int(self.level[high] == level) - int(self.level[low] == level)


def example(n: int = 15, caliper: float = 0.2, seed: int = 5) -> Instance:
    """Three covariates, squared Euclidean distances, and three regions that lean on the dose."""
    rng = random.Random(seed)
    dose = [rng.random() for _ in range(n)]
    x = [(z + rng.random(), 2 * rng.random(), 2 * rng.random()) for z in dose]
    region = ["ABC"[int(z + 2 * rng.random())] for z in dose]
    cost = {
        (i, j): dist(x[i], x[j]) ** 2
        for i, j in combinations(range(n), 2)
        if abs(dose[i] - dose[j]) > caliper
    }
    return Instance(dose, region, cost)
