"""Full matching with a penalty λ for each unit of a set beyond its second.

    minimise    Σ_e (c_e + 2λ) x_e - λN
    subject to  Σ_{e at i} x_e >= 1     for every unit i
                x_e in {0, 1}           for every admissible comparison e

Stars with m edges in all on N units form N - m sets, so Σ_sets (size - 2) = 2m - N: the penalty is a
charge on each edge, less a constant. A large λ gives pairs wherever pairs are possible.
"""

import pyomo.environ as pyo

from models.instance import Instance, example
from models.solving import chosen, optimum


def build(instance: Instance, size_penalty: float) -> pyo.ConcreteModel:
    cost, partners = instance.cost, instance.partners()
    model = pyo.ConcreteModel("penalized edge cover")
    model.compare = pyo.Var(list(cost), domain=pyo.Binary)
    model.total_cost = pyo.Objective(
        expr=sum((cost[e] + 2 * size_penalty) * model.compare[e] for e in cost)
        - size_penalty * len(instance.units)
    )

    @model.Constraint(instance.units)
    def unit_is_covered(model, i):
        return sum(model.compare[(i, j) if (i, j) in cost else (j, i)] for j in partners[i]) >= 1

    return model


if __name__ == "__main__":
    model = build(example(), size_penalty=0.5)
    print(f"objective {optimum(model):.4f}")
    print("comparisons", chosen(model.compare))
