"""Full matching as a choice among all possible matched sets.

S runs over every star of at most K units. Its cost c_S is any function of the star, and a_S^l is the sum
over its comparisons of the fine-balance coefficients of the star model.

    minimise    Σ_S (c_S + λ (|S| - 2)) z_S
    subject to  Σ_{S containing i} z_S = 1     for every unit i
                Σ_S a_S^l z_S = 0              for every level l
                z binary

There are of the order of N^K variables. In return the cap needs no row, and the cost need not be a sum over
comparisons: `pairwise_cost` gives the paper's average pairwise homogeneity ν, weighted by size - 1.
"""

from collections.abc import Callable
from itertools import combinations
from statistics import fmean

import pyomo.environ as pyo

from models.instance import Instance, example
from models.solving import chosen, optimum

Star = tuple[int, ...]  # the center, then its leaves


def pairwise_cost(distance: Callable[[int, int], float]) -> Callable[[Star], float]:
    """`distance` must cover two leaves of a set, which need not be an admissible comparison."""
    return lambda star: (len(star) - 1) * fmean(distance(i, j) for i, j in combinations(star, 2))


def build(
    instance: Instance,
    max_size: int,
    fine_balance: bool = False,
    size_penalty: float = 0.0,
    set_cost: Callable[[Star], float] | None = None,
) -> pyo.ConcreteModel:
    partners = instance.partners()
    stars = [
        (center, *leaves)
        for center in instance.units
        for size in range(2, max_size + 1)
        for leaves in combinations(partners[center], size - 1)
        if size > 2 or center < leaves[0]  # a pair is the same star from either end
    ]

    def cost(star: Star) -> float:
        distance = set_cost(star) if set_cost else sum(partners[star[0]][j] for j in star[1:])
        return distance + size_penalty * (len(star) - 2)

    model = pyo.ConcreteModel("set partitioning")
    model.stars = pyo.Set(initialize=stars, dimen=None)
    model.use = pyo.Var(model.stars, domain=pyo.Binary)
    model.total_cost = pyo.Objective(expr=sum(cost(star) * model.use[star] for star in stars))

    @model.Constraint(instance.units)
    def unit_is_in_one_set(model, i):
        return sum(model.use[star] for star in stars if i in star) == 1

    @model.Constraint(sorted(set(instance.level)) if fine_balance else [])
    def level_is_balanced(model, level):
        imbalance = {star: sum(instance.imbalance(star[0], j, level) for j in star[1:]) for star in stars}
        return sum(imbalance[star] * model.use[star] for star in stars) == 0

    return model


if __name__ == "__main__":
    model = build(example(), max_size=4, fine_balance=True)
    print(f"objective {optimum(model):.4f}")
    print("sets, center first", chosen(model.use))
