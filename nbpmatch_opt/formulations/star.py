"""The star model, which holds any side constraint that is linear in the comparisons.

    pair[i, j]    i and j form a set of two
    center[i]     i is the center of a set of three or more
    leaf[i, j]    j is a leaf of that set
    listed[k]     the k-th listed set is used whole; for objectives that are not sums over comparisons
    discard[i]    i is left out
    total[k]      a sum over the comparisons and sets, such as the imbalance at one level

    minimize    the cost of each variable times its value
    subject to  placed[i]        i's pairs, leaves, centers, listed sets and discards add up to its count
                enough_leaves    Σ_j leaf[i, j] >= fewest_leaves · center[i]
                few_leaves       Σ_j leaf[i, j] <= most_leaves · center[i]
                needs_center     leaf[i, j] <= count[j] · center[i]
                side             each total equals its sum, and lower <= each row of totals <= upper

A pair has one variable, so the model has no symmetry. A node may stand for several identical units, and the
variables then count. If centers must be one-sided, `center` and `leaf` take a last index, "low" or "high".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints, grouped
from .expressions import limit, weighted_sum

Compressed = tuple[Ints, Ints, Floats]  # rows as starts, columns and values
SIDE_NAMES = {0: (), 1: ("low",), -1: ("high",)}


@dataclass(frozen=True, eq=False)
class StarModel:
    """Variables are numbered in the order pair, listed, center, leaf, discard, total."""

    names: Sequence[Any]  # of the nodes
    counts: Ints
    pairs: tuple[Ints, Ints]
    n_listed: int
    hubs: tuple[Ints, Ints]  # each center's node, and the side that its leaves lie on
    arcs: tuple[Ints, Ints]  # each leaf's hub and node
    discards: Ints
    leaves_range: tuple[int, int]
    cost: Floats  # It may stop short of the totals.
    most: Ints  # each variable's upper bound
    whole_totals: Bools
    placed: Compressed
    side: Compressed
    side_range: tuple[Floats, Floats]
    side_names: Sequence[str] | None = None  # for a model that a user reads

    def build(self) -> tuple[Any, list[Any]]:
        import pyomo.environ as pyo

        from .names import ExportableModel

        model = ExportableModel("star model")
        names = self.names
        hubs = [(names[i], SIDE_NAMES[side]) for i, side in _zipped(self.hubs)]
        indices = {
            "pair": [(names[i], names[j]) for i, j in _zipped(self.pairs)],
            "listed": range(self.n_listed),
            "center": [(name, *side) if side else name for name, side in hubs],
            "leaf": [(hubs[hub][0], names[j], *hubs[hub][1]) for hub, j in _zipped(self.arcs)],
            "discard": [names[i] for i in self.discards.tolist()],
        }
        variables: list[Any] = []
        for name, index in indices.items():
            model.add_component(name, pyo.Var(index, domain=pyo.Binary))
            variables += model.component(name).values()
        for k in np.flatnonzero(self.most > 1).tolist():
            variables[k].domain = pyo.NonNegativeIntegers
            variables[k].setub(int(self.most[k]))
        domains = [pyo.Integers if whole else pyo.Reals for whole in self.whole_totals]
        model.total = pyo.Var(range(len(domains)), domain=lambda _, k: domains[k])
        variables += model.total.values()
        model.cost = pyo.Objective(expr=weighted_sum(variables[: len(self.cost)], self.cost))

        placed = zip(names, _sums(variables, self.placed), self.counts.tolist(), strict=True)
        model.placed = pyo.Constraint(names, rule={name: (total, count) for name, total, count in placed})
        self._link_leaves(model, variables)
        self._state_side_rows(model, variables)
        return model, variables

    def _state_side_rows(self, model: Any, variables: list[Any]) -> None:
        import pyomo.environ as pyo

        from .names import plain_names

        names = plain_names(self.side_names or [f"row {k}" for k in range(len(self.side_range[0]))])
        rows = zip(names, _sums(variables, self.side), _zipped(self.side_range), strict=True)
        stated = {
            name: (total, lower) if lower == upper else (limit(lower), total, limit(upper))
            for name, total, (lower, upper) in rows
        }
        model.side = pyo.Constraint(names, rule=stated)

    def _link_leaves(self, model: Any, variables: list[Any]) -> None:
        import pyomo.environ as pyo

        for name in ("enough_leaves", "few_leaves", "needs_center"):
            model.add_component(name, pyo.ConstraintList())
        fewest, most = self.leaves_range
        first_hub = len(self.pairs[0]) + self.n_listed
        n_hubs = len(self.hubs[0])

        def surplus(leaves: Ints, hub: int, times: int) -> Any:
            """Σ leaf - times · center."""
            at = np.append(leaves + first_hub + n_hubs, first_hub + hub)
            return weighted_sum(variables, np.append(np.ones(len(leaves)), -times), at)

        for hub, leaves in zip(range(n_hubs), grouped(self.arcs[0], n_hubs), strict=False):
            counts = self.counts[self.arcs[1][leaves]]
            model.enough_leaves.add((0, surplus(leaves, hub, fewest), None))
            if counts.sum() > most:
                model.few_leaves.add((None, surplus(leaves, hub, most), 0))
            for k, count in enumerate(counts.tolist()):
                if count < most or counts.sum() <= most:  # else `few_leaves` implies it
                    model.needs_center.add((None, surplus(leaves[k : k + 1], hub, count), 0))


def _zipped(arrays: tuple[Any, Any]) -> Any:
    return zip(arrays[0].tolist(), arrays[1].tolist(), strict=True)


def _sums(variables: list[Any], rows: Compressed) -> list[Any]:
    starts, columns, values = rows
    return [weighted_sum(variables, values[a:b], columns[a:b]) for a, b in _zipped((starts[:-1], starts[1:]))]
