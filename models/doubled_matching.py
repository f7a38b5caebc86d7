"""Full matching as a perfect matching on the doubled graph: the paper's Algorithm 1, with step 3*.

The graph is copied, and each unit i is joined to its copy at a cost of 2μ_i + 2λ, where μ_i is the cost
of its cheapest comparison. With x on the graph, x' on the copy and b on the joining edges:

    minimise    ½ [ Σ_e c_e (x_e + x'_e) + Σ_i (2μ_i + 2λ) b_i ]
    subject to  Σ_{e at i} x_e  + b_i = 1     for every unit i
                Σ_{e at i} x'_e + b_i = 1     for every unit i
                x, x', b binary

The design is the edges with x_e = 1 plus the cheapest comparison of each unit with b_i = 1. The half
undoes the doubling, so that the objective is the design's.
"""

import pyomo.environ as pyo

from models.instance import Edge, Instance, example
from models.solving import chosen, optimum

SIDES = ["graph", "copy"]


def build(instance: Instance, size_penalty: float = 0.0) -> pyo.ConcreteModel:
    cost, partners = instance.cost, instance.partners()
    joining_cost = {i: 2 * min(partners[i].values()) + 2 * size_penalty for i in instance.units}
    model = pyo.ConcreteModel("perfect matching on the doubled graph")
    model.match = pyo.Var(SIDES, list(cost), domain=pyo.Binary)
    model.match_own_copy = pyo.Var(instance.units, domain=pyo.Binary)
    model.total_cost = pyo.Objective(
        expr=sum(cost[e] * model.match[side, e] for side in SIDES for e in cost) / 2
        + sum(joining_cost[i] * model.match_own_copy[i] for i in instance.units) / 2
    )

    @model.Constraint(SIDES, instance.units)
    def node_is_matched_once(model, side, i):
        edges = [(i, j) if (i, j) in cost else (j, i) for j in partners[i]]
        return sum(model.match[side, e] for e in edges) + model.match_own_copy[i] == 1

    return model


def comparisons(instance: Instance, model: pyo.ConcreteModel) -> list[Edge]:
    """Step 5 of the algorithm: the edge cover that a solved model stands for."""
    partners = instance.partners()
    matched = [(i, j) for side, i, j in chosen(model.match) if side == "graph"]
    cheapest = [(i, min(partners[i], key=partners[i].get)) for i in chosen(model.match_own_copy)]
    return sorted({(min(edge), max(edge)) for edge in matched + cheapest})


if __name__ == "__main__":
    instance = example()
    model = build(instance)
    print(f"objective {optimum(model):.4f}")
    print("comparisons", comparisons(instance, model))
