"""Full matching in sets of at most K units: an edge cover with a limit on each degree.

    minimise    Σ_e (c_e + 2λ) x_e - λN
    subject to  1 <= Σ_{e at i} x_e <= K - 1     for every unit i
                x_e in {0, 1}                    for every admissible comparison e

No cost is below zero, so an edge whose ends both have other edges can be dropped, and what is left is made
of stars. `matching_with_copies.py` states the same problem as a matching.
"""

import pyomo.environ as pyo

from models import penalized_edge_cover
from models.instance import Instance, example
from models.solving import chosen, optimum


def build(instance: Instance, max_size: int, size_penalty: float = 0.0) -> pyo.ConcreteModel:
    model = penalized_edge_cover.build(instance, size_penalty)

    @model.Constraint(instance.units)
    def set_is_within_the_cap(model, i):
        return model.unit_is_covered[i].body <= max_size - 1

    return model


if __name__ == "__main__":
    model = build(example(), max_size=3)
    print(f"objective {optimum(model):.4f}")
    print("comparisons", chosen(model.compare))
