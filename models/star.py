"""Full matching with a cap K on set size and fine balance, by naming each set's center.

y_i = 1 makes unit i a center, and x_ij = 1 makes j a leaf of i. For a level l, a_ij^l is +1 if only the
comparison's high-dose end is at l, -1 if only its low-dose end is, and otherwise 0.

    minimise    Σ_ij c_ij x_ij + λ (Σ_ij x_ij - Σ_i y_i)
    subject to  y_j + Σ_i x_ij = 1                 every unit is a center or one center's leaf
                x_ij <= y_i                        only a center has leaves
                y_i <= Σ_j x_ij <= (K - 1) y_i     a center has from 1 to K - 1 leaves
                Σ_ij a_ij^l x_ij = 0               for every level l
                x, y binary

The edge cover cannot take the balance rows: a solver would mend the balance with edges that join stars.
"""

import pyomo.environ as pyo

from models.instance import Instance, example
from models.solving import chosen, optimum


def build(
    instance: Instance, max_size: int | None = None, fine_balance: bool = False, size_penalty: float = 0.0
) -> pyo.ConcreteModel:
    units, partners = instance.units, instance.partners()
    arcs = [(i, j) for i in units for j in partners[i]]
    model = pyo.ConcreteModel("star model")
    model.center = pyo.Var(units, domain=pyo.Binary)
    model.leaf = pyo.Var(arcs, domain=pyo.Binary)
    model.total_cost = pyo.Objective(
        expr=sum((partners[i][j] + size_penalty) * model.leaf[i, j] for i, j in arcs)
        - size_penalty * sum(model.center[i] for i in units)
    )

    @model.Constraint(units)
    def unit_has_one_role(model, j):
        return model.center[j] + sum(model.leaf[i, j] for i in partners[j]) == 1

    @model.Constraint(arcs)
    def only_a_center_has_leaves(model, i, j):
        return model.leaf[i, j] <= model.center[i]

    @model.Constraint(units)
    def center_has_a_leaf(model, i):
        return sum(model.leaf[i, j] for j in partners[i]) >= model.center[i]

    @model.Constraint(units if max_size else [])
    def set_is_within_cap(model, i):
        return sum(model.leaf[i, j] for j in partners[i]) <= (max_size - 1) * model.center[i]

    @model.Constraint(sorted(set(instance.level)) if fine_balance else [])
    def level_is_balanced(model, level):
        return sum(instance.imbalance(i, j, level) * model.leaf[i, j] for i, j in arcs) == 0

    return model


if __name__ == "__main__":
    model = build(example(), max_size=4, fine_balance=True)
    print(f"objective {optimum(model):.4f}")
    print("(center, leaf)", chosen(model.leaf))
