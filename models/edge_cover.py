"""Full matching as a minimum-cost edge cover.

    minimise    Σ_e c_e x_e
    subject to  Σ_{e at i} x_e >= 1     for every unit i
                x_e in {0, 1}           for every admissible comparison e

An edge whose ends are both covered by other edges can be dropped, so with positive costs the optimum
is made of stars, and these are the matched sets. With zero costs such edges may have to be pruned.
"""

import pyomo.environ as pyo

from models.instance import Instance, example
from models.solving import chosen, optimum


def build(instance: Instance) -> pyo.ConcreteModel:
    cost, partners = instance.cost, instance.partners()
    model = pyo.ConcreteModel("edge cover")
    model.compare = pyo.Var(list(cost), domain=pyo.Binary)
    model.total_cost = pyo.Objective(expr=sum(cost[e] * model.compare[e] for e in cost))

    @model.Constraint(instance.units)
    def unit_is_covered(model, i):
        return sum(model.compare[(i, j) if (i, j) in cost else (j, i)] for j in partners[i]) >= 1

    return model


if __name__ == "__main__":
    model = build(example())
    print(f"objective {optimum(model):.4f}")
    print("comparisons", chosen(model.compare))
