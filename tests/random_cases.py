"""Hypothesis strategies for problems small enough for `tests.oracle`.

Values come from short lists on purpose: ties, zeros and limits that are met exactly are where solvers slip.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from hypothesis import assume
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from tests.oracle import Case, mahalanobis

DOSE_GRIDS = [[k * 5 / 100 for k in range(21)], [0.0, 0.15, 0.3, 0.45, 0.6], [0.0, 1.0]]
COST_GRIDS = [
    [k / 97 for k in range(1, 1000)],
    [0.0, 1.0, 2.0, 3.0],
    [0.0, 0.0, 0.0, 1.0],
    [0.0, 0.25, 0.5, 1.0, 4.0, 30.0, math.inf],
    [0.0, 1.0, math.inf, math.inf],
    [1.0, 1.001, 1.002, 2.0, math.inf],
]


@dataclass(frozen=True)
class TotalGain(nbp.LinearConstraint):
    """A sum whose coefficients change with the orientation, and not only in sign."""

    lower: float = -math.inf
    upper: float = math.inf

    def coefficients(self, high, low):
        return 2 * high["age"] - low["age"]


@dataclass(frozen=True)
class ShareInSameRegion(nbp.LinearConstraint):
    lower: float = -math.inf
    upper: float = math.inf
    mean = True

    def coefficients(self, high, low):
        return np.asarray(high["region"]) == np.asarray(low["region"])


@dataclass(frozen=True)
class Rise(nbp.LinearConstraint):
    """High less low, in each of these columns. None stands for a constant one."""

    columns: tuple
    lower: float = -math.inf
    upper: float = math.inf
    mean: bool = False

    def contrast(self, units):
        return np.column_stack([units[name] if name else np.ones(len(units)) for name in self.columns])


@dataclass(frozen=True)
class Spans(nbp.SetConstraint):
    """The range of a column in each set is between these limits."""

    column: str
    least: float = 0
    most: float = math.inf

    def allows(self, center, leaves):
        span = np.ptp(np.column_stack([center[self.column], leaves[self.column]]), axis=1)
        return (self.least <= span) & (span <= self.most)


@dataclass(frozen=True)
class AtMost(nbp.SetConstraint):
    """So many members have one of these values, which may be text or ids."""

    count: int
    column: str
    values: tuple

    def allows(self, center, leaves):
        members = np.column_stack([center[self.column], leaves[self.column]])
        return np.isin(members, self.values).sum(axis=1) <= self.count


@dataclass(frozen=True)
class CenterAbove(nbp.SetConstraint):
    """The center is at most `margin` below its leaves' mean, so it matters which unit that is."""

    column: str
    margin: float = 0

    def allows(self, center, leaves):
        return center[self.column] + self.margin >= leaves[self.column].mean(axis=1)


@dataclass(frozen=True)
class SizeIn(nbp.SetConstraint):
    """A set that is allowed may have parts that are not."""

    sizes: tuple

    def allows(self, center, leaves):
        return leaves["dose"].shape[1] + 1 in self.sizes


def weight_constant(size):
    return 1.0


def weight_size(size):
    return float(size)


def weight_favouring_large_sets(size):
    return 1 / size


COMPARISON_COSTS = {
    "none": lambda high, low: np.zeros(len(high["age"])),
    "directional": lambda high, low: np.maximum(high["age"] - low["age"], 0) * 0.75,
    "paid by twins": lambda high, low: 2.0 * (high["region"] == low["region"]) + low["price"],
    "doses": lambda high, low: 1 / (0.25 + abs(high["dose"] - low["dose"])),
    "bans": lambda high, low: np.where(high["age"] > low["age"] + 1, math.inf, 0.5 * high["exposed"]),
}
SIGNED_COSTS = {
    "signed": lambda high, low: 0.75 * (low["age"] - high["age"]),
    "rewards": lambda high, low: -20 * (high["dose"] - low["dose"]) ** 2 - 1,
    "rare": lambda high, low: np.where(high["age"] == low["age"] + 4, -30, 0.25),
    "the farther the better": lambda high, low, distance: -2 * distance,
    "cancelling": lambda high, low, distance: 0.5 * (high["age"] - low["age"]) - distance,
}
HUGE_COSTS = {
    "huge": lambda high, low: 1e12 * (high["sex"] != low["sex"]),
    "huge and small": lambda high, low: 1e12 * (high["age"] >= low["age"]) + 0.25 * low["age"],
}


def one_of(*values):
    return st.sampled_from(values)


@st.composite
def cases(draw, max_units=9, calipers=(0, None, 0.15, 0.3, 0.45)):
    """A problem without side constraints, given by a matrix or by covariates."""
    n = draw(one_of(*range(max_units, 1, -1), max_units, max_units - 1, max_units - 2))
    # Drawing each number through Hypothesis would make most tables nearly constant.
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    data = pd.DataFrame(
        {
            "dose": rng.choice(draw(st.sampled_from(DOSE_GRIDS)), n),
            "age": rng.integers(0, 5, n).astype(float),
            "score": rng.normal(size=n).round(1),
            "region": rng.choice(list("ABC")[: draw(one_of(2, 3))], n),
            "sex": rng.choice(["f", "m"], n),
        }
    )
    rows = rng.integers(0, (n + 1) // 2, n) if draw(one_of(False, False, True)) else np.arange(n)
    twins = data.iloc[rows].set_axis(data.index)
    data = twins if draw(st.booleans()) else twins.assign(dose=data["dose"])
    data.index = [f"u{k}" for k in rng.permutation(n)]
    data = data.assign(exposed=rng.random(n) < 0.3, price=rng.choice([0.0, 0.25, 0.25, 1.5, 20.0], n))

    covariates = draw(one_of([], [], [], ["age", "score"], ["age", "region"], ["sex"]))
    if covariates:
        distances = mahalanobis(data[covariates])
    else:
        distances = np.triu(rng.choice(draw(st.sampled_from(COST_GRIDS)), (n, n)), 1)
        distances = distances + distances.T
        # A hub is close to everyone, so that large sets are worth forming.
        closeness = np.where(np.arange(n) < draw(one_of(1, 0, 0, 2)), 0.125, 1)
        distances = (distances * np.outer(closeness, closeness))[np.ix_(rows, rows)]
    caliper = draw(st.sampled_from(calipers))
    return Case(
        data,
        distances,
        caliper=caliper,
        caliper_penalty=math.inf if caliper is None else draw(one_of(math.inf, math.inf, 0.5, 100_000, 1e12)),
        size_penalty=draw(one_of(0, 0, 0, 0.25, 1, 50, math.inf, 1e12)),
        covariates=covariates,
    )


def constraint_kinds(ids):
    """A strategy for each kind of side constraint."""
    pairs = st.lists(st.sampled_from(list(combinations(ids, 2))), min_size=1, max_size=2, unique=True)
    keep = st.just("exposed") | st.lists(st.sampled_from(ids), min_size=1, max_size=3, unique=True)
    half = len(ids) // 2
    return {
        "MaxSize": st.builds(nbp.MaxSize, one_of(3, 2, 4, 5)),
        "MinSize": st.builds(nbp.MinSize, one_of(3, 3, 2, 4)),
        "SetCount": one_of(
            nbp.SetCount(minimum=half),
            nbp.SetCount(maximum=max(1, half - 1)),
            nbp.SetCount(maximum=1),
            nbp.SetCount(minimum=2, maximum=3),
        ),
        "FineBalance": st.builds(
            nbp.FineBalance, one_of("region", "sex", ["region", "sex"]), slack=one_of(0, 1, "min")
        ),
        "MeanBalance": st.builds(
            nbp.MeanBalance,
            one_of(["age"], ["age", "score"], ["region"]),
            tol=one_of(0.3, 0.1, 0.6, 0.0),
            view=st.just("comparisons"),
        )
        | st.just(nbp.MeanBalance(["score", "sex"], tol={"score": 0.2, "sex": 0.7}, view="comparisons")),
        "total": st.builds(
            nbp.FineBalance,
            one_of("age", "region", ["region", "sex"]),
            slack=one_of(2, "min", 4, 3, 1),
            total=st.just(True),
        ),
        **{
            view: st.builds(
                nbp.MeanBalance,
                one_of(["age"], ["age", "score"], ["region"], ["price"]),
                tol=one_of(0.3, 0.1, 0.6, 0.0),
                view=st.just(view),
            )
            | st.just(nbp.MeanBalance(["score", "sex"], {"score": 0.2, "sex": 0.7}, view))
            for view in ("slope", "weighted")
        },
        "SetConstraint": one_of(
            CenterAbove("age", 1),
            Spans("dose", least=0.3),
            AtMost(1, "id", tuple(ids[:3])),
            CenterAbove("price"),
            AtMost(1, "region", ("A",)),
            Spans("age", 1, 3),
            SizeIn((2, 4)),
            SizeIn((3, 5)),
            SizeIn(()),
        ),
        "QuantileBalance": st.builds(
            nbp.QuantileBalance,
            one_of("age", ["score", "price"], "price"),
            tol=one_of(0.25, 0.0, 0.2, 0.5),
            quantiles=one_of(4, 10, 2, [0.3, 0.75]),
        ),
        "AntiExact": st.builds(nbp.AntiExact, one_of("region", "age", "sex", ["region", "age"])),
        "MaxDistance": st.builds(nbp.MaxDistance, one_of(1.0, 2.0, 4.0, 0.25, 0.0)),
        "ExactMatch": st.builds(nbp.ExactMatch, one_of("sex", "region", ["region", "sex"])),
        "NearExact": st.builds(nbp.NearExact, one_of("region", "sex", ["region", "sex"]), one_of(1, 2, 0)),
        "Near": one_of(nbp.Near("age", 2), nbp.Near("age", 1), nbp.Near("score", 1.1)),
        "Forbid": st.builds(nbp.Forbid, pairs),
        "Force": st.builds(nbp.Force, pairs),
        "DoseSeparation": st.builds(nbp.DoseSeparation, one_of(0.3, 0.15, 0.45, 0.6)),
        "OneSided": st.just(nbp.OneSided()),
        "Discard": st.builds(nbp.Discard, max_units=one_of(1, 2, 0, len(ids)), price=one_of(1.5, 0.0, 0.25))
        | st.builds(nbp.Discard, price=one_of(1.5, 0.25, 20.0, 1e12))
        | st.builds(nbp.Discard, one_of(None, None, 1, 3), one_of(math.inf, "price"), st.none() | keep)
        | st.builds(nbp.Discard, one_of(2, 1, len(ids)), one_of(0.0, 0.25, 1.5, 1e12), keep),
        "TargetMeans": st.builds(
            nbp.TargetMeans,
            one_of(["age"], {"age": 2.0}, ["region"], {"age": 1.5, "score": 0.0}, ["score", "sex"]),
            tol=one_of(0.3, 0.1, 0.6, 0.0),
        ),
        "LinearConstraint": one_of(
            TotalGain(upper=len(ids) - 2),
            TotalGain(lower=2 * len(ids)),
            TotalGain(lower=6, upper=8),
            ShareInSameRegion(lower=0.5),
            ShareInSameRegion(upper=0.25),
        ),
        "contrast": one_of(
            Rise(("age",), lower=2),
            Rise(("age", "score"), -1, 1),
            Rise(("age", "exposed", None), 0, 0),
            Rise(("score",), upper=-0.25, mean=True),
            Rise(("age", "price"), -0.25, 0.5, mean=True),
            Rise(("age", None), lower=0.5, mean=True),
        ),
    }


KINDS = list(constraint_kinds("ab"))
WHOLE_SET_KINDS = ["slope", "weighted", "SetConstraint", "total"]


@st.composite
def constrained_cases(draw, kinds=None, max_units=9):
    """A problem with constraints of the given kinds, or else with a random mix of two to five."""
    case = draw(cases(max_units, calipers=(None, 0, None, 0.15)))
    kinds = kinds or draw(st.permutations(KINDS))[: draw(one_of(2, 3, 2, 3, 4, 5))]
    if "TargetMeans" in kinds:
        assume(case.data["age"].nunique() > 1 and case.data["score"].nunique() > 1)  # or else an InputError
        kinds = list(dict.fromkeys([*kinds, "Discard"]))  # only discards can move a mean
    strategies = constraint_kinds(list(case.data.index))
    return replace(case, constraints=tuple(draw(strategies[kind]) for kind in kinds))


@st.composite
def whole_set_cases(draw, max_units=8):
    """One or two rules on whole sets or totals, perhaps with one more constraint, under any objective."""
    kinds = draw(st.lists(st.sampled_from(WHOLE_SET_KINDS), min_size=1, max_size=2))
    case = draw(constrained_cases(kinds + draw(st.lists(st.sampled_from(KINDS), max_size=1)), max_units))
    objective = draw(one_of({}, {}, {}, {"objective": "pairwise"}, {"set_weight": weight_constant}))
    case = replace(case, **objective)
    assume(draw(one_of(False, False, False, True)) or case.optimum() is not None)
    return case


@st.composite
def block_cases(draw, max_units=8):
    """Sets of three or more, under the pairwise objective, `EveryPair` or both."""
    case = draw(cases(max_units, calipers=(None, None, 0, 0.15)))
    kinds, smallest = constraint_kinds(list(case.data.index)), draw(one_of(3, 4, 3, 2))
    removing = ["AntiExact", "MaxDistance", "Near", "Forbid"]
    others = draw(st.lists(one_of(*removing, "Discard", "Discard") | one_of(*KINDS), max_size=2, unique=True))
    every_pair, objective = draw(one_of((True, "star"), (True, "pairwise"), (False, "pairwise")))
    seeks_diameter = draw(one_of(False, False, True)) and "Discard" not in others
    constraints = [nbp.MinSize(smallest), nbp.MaxSize(smallest + draw(one_of(1, 0, 2)))]
    constraints += [draw(kinds[kind]) for kind in others if kind != "TargetMeans"]
    constraints += [nbp.EveryPair()] * every_pair + [nbp.MaxDistance("min")] * seeks_diameter
    case = replace(
        case,
        constraints=tuple(constraints),
        objective=objective,
        caliper_penalty=math.inf if every_pair else case.caliper_penalty,
        set_weight=draw(one_of(None, None, None, weight_constant, weight_size)),
        comparison_cost=draw(one_of(None, None, None, COMPARISON_COSTS["bans"], SIGNED_COSTS["signed"])),
    )
    assume(draw(one_of(False, False, False, True)) or case.optimum() is not None)
    return case


GOALS = {
    "distance": st.just(nbp.MaxDistance("min")),
    "separation": st.just(nbp.DoseSeparation("max")),
    **{
        view: st.builds(
            nbp.MeanBalance, one_of(["age", "score"], ["score"], ["region"]), st.just("min"), st.just(view)
        )
        for view in ("comparisons", "weighted", "slope")
    },
    "slack": st.builds(nbp.FineBalance, one_of("region", "sex"), st.just("min"), st.booleans()),
}


@st.composite
def goal_cases(draw, goals, max_units=7):
    """A feasible problem with open limits of these kinds, in this order, and one or two other constraints."""
    others = st.sampled_from(["MaxSize", "Discard", "ExactMatch"]) | st.sampled_from(KINDS)
    case = draw(constrained_cases(draw(st.lists(others, min_size=1, max_size=2, unique=True)), max_units))
    constraints = draw(one_of(case.constraints, case.constraints, ()))
    case = replace(case, constraints=(*constraints, *(draw(GOALS[goal]) for goal in goals)))
    assume(len(case.feasible().center))
    return case


def constraints_matter(case):
    """Whether the constraints change the optimum, or rule out every design. Most random ones do neither."""
    free, constrained = replace(case, constraints=()).optimum(), case.optimum()
    if free is None or constrained is None:
        return free is not constrained
    return not math.isclose(free.objective, constrained.objective, abs_tol=1e-9)


@st.composite
def binding_cases(draw, kinds=None, max_units=9):
    """A constrained case whose constraints matter, and which is more often feasible than by chance."""
    may_be_infeasible = draw(one_of(False, False, True))
    case = draw(constrained_cases(kinds, max_units))
    assume(constraints_matter(case) and (may_be_infeasible or case.optimum() is not None))
    return case


@st.composite
def weighted_cases(draw, objective):
    """A problem under a weighting of set size, with a cap and perhaps one more constraint."""
    others = [kind for kind in KINDS if kind != "MaxSize"]
    case = draw(constrained_cases(["MaxSize", *draw(st.lists(st.sampled_from(others), max_size=1))], 8))
    weight = draw(one_of(weight_constant, weight_size, weight_favouring_large_sets))
    return replace(case, objective=objective, set_weight=weight)
