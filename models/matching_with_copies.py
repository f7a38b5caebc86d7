"""Full matching in sets of at most K units, as a matching on a graph with copies of the units.

Each unit has K - 2 copies, one for each extra leaf that it may take. Two units pair at their cost, and a unit
pairs with another's copy at their cost plus λ. Every unit is matched, and a copy may stay single:

    minimise    Σ_e c_e x_e + Σ (c_ij + λ) y_ijk
    subject to  Σ_{e at i} x_e + Σ_{j, k} y_ijk = 1     for every unit i
                Σ_i y_ijk <= 1                          for every copy k of every unit j
                x, y binary

Doubling this graph as in `doubled_matching.py`, with each copy joined to its image at no cost, makes it a
perfect matching. That is what method="blossom" gives to OR-Tools.
"""

import pyomo.environ as pyo

from models.instance import Instance, example
from models.solving import chosen, optimum


def build(instance: Instance, max_size: int, size_penalty: float = 0.0) -> pyo.ConcreteModel:
    cost, partners, copies = instance.cost, instance.partners(), range(max_size - 2)
    to_copies = [(i, j, k) for i in instance.units for j in partners[i] for k in copies]
    model = pyo.ConcreteModel("matching with copies")
    model.pair = pyo.Var(list(cost), domain=pyo.Binary)
    model.join = pyo.Var(to_copies, domain=pyo.Binary)
    model.total_cost = pyo.Objective(
        expr=sum(cost[e] * model.pair[e] for e in cost)
        + sum((partners[i][j] + size_penalty) * model.join[i, j, k] for i, j, k in to_copies)
    )

    @model.Constraint(instance.units)
    def unit_is_matched_once(model, i):
        paired = sum(model.pair[(i, j) if (i, j) in cost else (j, i)] for j in partners[i])
        return paired + sum(model.join[i, j, k] for j in partners[i] for k in copies) == 1

    @model.Constraint(instance.units, copies)
    def copy_is_matched_at_most_once(model, j, k):
        return sum(model.join[i, j, k] for i in partners[j]) <= 1

    return model


if __name__ == "__main__":
    model = build(example(), max_size=3)
    print(f"objective {optimum(model):.4f}")
    print("pairs", chosen(model.pair))
    print("extra leaves and their centers", [(i, j) for i, j, _ in chosen(model.join)])
