"""Models of totals, each stated twice: in Pyomo, and as its objective for every design of `tests.oracle`."""

from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo
import pytest

from nbpmatch_opt.engines.side_constraints.incumbent import Incumbent
from nbpmatch_opt.engines.totals.state import ModelIncumbent

FUNCTIONS = {
    "information": lambda high, low: (high["dose"] - low["dose"]) ** 2,
    "age": lambda high, low: high["age"] - low["age"],
    "gain": lambda high, low: 2 * high["age"] - low["age"] - 2,
    "unlike": lambda high, low: high["region"] != low["region"],
    "steep": lambda high, low, distance: distance * (high["age"] - 2),
}
ROUNDING = 1e-9


def totals_of(case, designs, functions=FUNCTIONS):
    """Each total, for each design."""
    n, direction = len(case.data), case._direction()
    ends = [{c: case.data[c].to_numpy()[end] for c in case.data} for end in np.divmod(range(n * n), n)]
    distances = np.where(np.isinf(case.distances), 0, case.distances)
    totals = {
        "distance": designs.total(distances),
        "comparisons": designs.n_comparisons,
        "sets": designs.n_sets,
        "discards": designs.n_discarded,
    }
    for name, function in functions.items():
        more = {"distance": distances.ravel()} if function.__code__.co_argcount == 3 else {}
        as_high = np.asarray(function(*ends, **more), float).reshape(n, n)
        by_pair = np.select([direction > 0, direction < 0], [as_high, as_high.T], (as_high + as_high.T) / 2)
        totals[name] = designs.total(by_pair)
    return totals | {"cost": case.cost(designs)}


def where(is_met, objective):
    return np.where(is_met, objective, np.nan)


# Each adds its rows to the model, and returns its objective both ways. `like` has the totals of one design,
# which meets every limit exactly unless `beyond` moves it.


def own_cost(model, totals, like, beyond):
    model.informed = pyo.Constraint(expr=model.total["information"] >= like["information"] + beyond)
    return model.cost.expr, where(
        totals["information"] >= like["information"] + beyond - ROUNDING, totals["cost"]
    )


def any_weights(model, totals, like, beyond):
    weights = {
        "distance": -0.5,
        "comparisons": 1,
        "sets": -3,
        "discards": beyond - 1,
        "gain": 0.3,
        "steep": 0.2,
    }
    return tuple(
        7 + sum(weight * each[name] for name, weight in weights.items()) for each in (model.total, totals)
    )


def near_the_best(model, totals, like, beyond):
    model.near = pyo.Constraint(expr=model.total["distance"] <= like["distance"] - beyond)
    is_near = totals["distance"] <= like["distance"] - beyond + ROUNDING
    return -model.total["information"], where(is_near, -totals["information"])


def worst_imbalance(model, totals, like, beyond):
    model.worst = pyo.Var()
    model.rows = pyo.Constraint(
        ["age", "gain"], [1, -1], rule=lambda m, x, sign: sign * m.total[x] <= m.worst
    )
    worst = np.maximum(abs(totals["age"]), abs(totals["gain"]))
    return beyond * model.total["distance"] + 3 * model.worst, beyond * totals["distance"] + 3 * worst


def parts_above_and_below(model, totals, like, beyond):
    model.part = pyo.Var([1, -1], bounds=(0, abs(like["age"]) + 1))
    model.split = pyo.Constraint(expr=model.part[1] - model.part[-1] == model.total["age"] + 1)
    size = abs(totals["age"] + 1)
    objective = where(size <= abs(like["age"]) + 1 + ROUNDING, 0.1 * totals["distance"] + size)
    return 0.1 * model.total["distance"] + model.part[1] + model.part[-1], objective


def exemptions(model, totals, like, beyond):
    names, model.exempt = ["age", "gain", "unlike"], pyo.Var(range(3), domain=pyo.Binary)
    limits = [abs(like[name]) / 2 for name in names]
    model.rows = pyo.Constraint(
        range(3), [1, -1], rule=lambda m, k, sign: sign * m.total[names[k]] <= limits[k] + 1e4 * m.exempt[k]
    )
    count = sum(abs(totals[name]) > limit + ROUNDING for name, limit in zip(names, limits, strict=True))
    return beyond * model.total["distance"] + sum(model.exempt.values()), beyond * totals["distance"] + count


def multiples(model, totals, like, beyond):
    model.k = pyo.Var(domain=pyo.Integers, bounds=(None, like["sets"] / 2 + 0.75))
    model.parity = pyo.Constraint(expr=model.total["sets"] == 2 * model.k + like["sets"] % 2)
    model.total["unlike"].setub(like["unlike"] - beyond)
    k = (totals["sets"] - like["sets"] % 2) / 2
    is_met = (k % 1 == 0) & (k <= like["sets"] / 2 + 0.75) & (totals["unlike"] <= like["unlike"] - beyond)
    return model.total["distance"] - model.k, where(is_met, totals["distance"] - k)


def exact_total(model, totals, like, beyond):
    model.total["age"].fix(like["age"] + beyond)
    return model.total["steep"], where(abs(totals["age"] - like["age"] - beyond) < ROUNDING, totals["steep"])


MODELS = [
    own_cost,
    any_weights,
    near_the_best,
    worst_imbalance,
    parts_above_and_below,
    exemptions,
    multiples,
    exact_total,
]


def stated(model, kind, totals, like, beyond=0, sense=1):
    """Give the model this kind of rows and objective. Returns the cost of each design, or else NaN."""
    objective, costs = kind(model, totals, {name: float(total) for name, total in like.items()}, beyond)
    model.cost.deactivate()
    model.goal = pyo.Objective(expr=sense * objective, sense=pyo.minimize if sense > 0 else pyo.maximize)
    return costs


@contextmanager
def bounds_claimed():
    """Yields each bound that the search claims, before a design caps it, and less any constant."""
    claims = []

    def raise_bound(best, bound):
        claims.append(best.statement.stated_cost(bound))
        Incumbent.raise_bound(best, bound)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ModelIncumbent, "raise_bound", raise_bound, raising=False)
        yield claims
