"""Each constraint as a sentence, for a reader who does not know the package."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable

from .. import constraints as built_in
from ..diagnostics.labels import Labeller
from ..problem.constraint import Constraint
from .words import in_a_list

MEAN_BALANCE = {
    "comparisons": "High and low doses have close means of",
    "weighted": "High and low doses have close weighted means of",
    "slope": "Within sets, the slope on the dose is small for",
}


def in_words(constraint: Constraint, label: Labeller) -> str:
    """What it asks for. Its limit has a column of its own."""

    def named(columns: Iterable[Hashable]) -> str:
        return in_a_list(map(label, columns))

    match constraint:
        case built_in.MaxSize():
            return "Sets are limited in size"
        case built_in.MinSize():
            return "Sets have a least size"
        case built_in.SetCount():
            return "The number of sets is limited"
        case built_in.ExactMatch(columns=columns):
            return f"Exact matching on {named(columns)}"
        case built_in.AntiExact(columns=columns):
            return f"Compared units differ in {named(columns)}"
        case built_in.MaxDistance():
            return "Compared units are within a limit on their distance"
        case built_in.NearExact(columns=columns):
            return f"Near-exact matching on {named(columns)}"
        case built_in.Near(column=column):
            return f"Compared units are close in {label(column)}"
        case built_in.Forbid():
            return "Named pairs of units are never compared"
        case built_in.Force():
            return "Named pairs of units are always compared"
        case built_in.FineBalance(columns=columns, total=total):
            jointly = " jointly" if len(columns) > 1 else ""
            if total:
                return f"Fine balance on {named(columns)}{jointly}: the levels' total imbalance is limited"
            return (
                f"Fine balance on {named(columns)}{jointly}: each level is as common at high doses as at low"
            )
        case built_in.MeanBalance(columns=columns, tol=dict() as tol, view=view):
            each = (f"{label(name)} (within {tol[name]:g} SD)" for name in columns)
            return f"{MEAN_BALANCE[view]} {', '.join(each)}"
        case built_in.MeanBalance(columns=columns, view=view):
            return f"{MEAN_BALANCE[view]} {named(columns)}"
        case built_in.QuantileBalance(columns=columns):
            return f"High and low doses have close distributions of {named(columns)}"
        case built_in.DoseSeparation():
            return "Compared units are far apart in dose, on average"
        case built_in.EveryPair():
            return "The caliper and the rules on comparisons hold between any two members of a set"
        case built_in.OneSided():
            return "Each center has its set's highest or lowest dose"
        case built_in.Discard(price=price):
            return f"Units may be left unmatched{_at_a_price(price, label)}"
        case built_in.TargetMeans(targets=dict() as targets):
            each = (f"{label(name)} {target:g}" for name, target in targets.items())
            return f"The matched units' means are near targets: {', '.join(each)}"
        case built_in.TargetMeans(targets=columns):
            return f"The matched units resemble the whole sample in {named(columns)}"
        case built_in.SetConstraint():
            return f"Each set meets a rule written for this study, named {repr(constraint).partition('(')[0]}"
    return f"A constraint written for this study, named {repr(constraint).partition('(')[0]}"


def _at_a_price(price: float | str, label: Labeller) -> str:
    if isinstance(price, str):
        return f", each at a cost given by {label(price)}"
    if math.isinf(price):
        return ", as few as possible"
    return f", each at a cost of {price:g}" if price else ""
