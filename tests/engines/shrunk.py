"""Thresholds so low that a problem of a few units takes the steps that are meant for thousands.

Each entry is a module, with the values to put there.
"""

from contextlib import contextmanager

import pytest

from nbpmatch_opt.engines import lexicographic
from nbpmatch_opt.engines.neighbours import nearest
from nbpmatch_opt.engines.side_constraints import exact_steps, heuristic_steps, relaxations, search
from nbpmatch_opt.engines.side_constraints.column_generation import generation, master, starting
from nbpmatch_opt.engines.side_constraints.heuristic import ascent
from nbpmatch_opt.engines.side_constraints.integer import branching, proving
from nbpmatch_opt.engines.side_constraints.pricing import listed_pricer, pricer, star_pricer
from nbpmatch_opt.engines.side_constraints.roles import counting

SMALL_MODELS = [
    (proving, {"VARIABLES_ANYWAY": 2, "VARIABLES_PER_NODE": 0, "POOL_ROOM": 1}),
    (starting, {"LEAST_POOL": 0, "POOL_PER_NODE": 1}),
    (generation, {"POOL_REACH": 0}),
    (star_pricer, {"LEAVES_PER_SCAN": 2, "ADDED_PER_REFRESH": 1}),
    (listed_pricer, {"FIRST_WIDTH": 2, "GROWTH": 2, "ADDED_PER_REFRESH": 1}),
    (nearest, {"PARTNERS": 2}),
]
BRANCHES = [(exact_steps, {"BRANCHING_FROM_NODES": 2}), (branching, {"WORTH_TRYING": 0})]
# Any branch may be set aside, since its bound is kept. Usually only a far costlier one is.
EAGER_BRANCHES = [
    *BRANCHES,
    (exact_steps, {"round_totals": lambda lp, allowance, *rest: branching.round_totals(lp, -1e9, *rest)}),
]
SHORT_STAGES = tuple(stage._replace(steps=30) for stage in ascent.STAGES)
SHORT_RUNS = [(heuristic_steps, {"STAGES": SHORT_STAGES, "MOST_REPEATS": 4, "LEAST_UNITS": 0})]
NONE_ARE_FEW = [(search, {"FEW_UNITS": 0}), (lexicographic, {"FEW_UNITS": 0})]
HEURISTICS = [
    *SHORT_RUNS,
    *NONE_ARE_FEW,
    (relaxations, {"MOST_UNITS_PAIRED": 0}),
    (counting, {"FIRST_BINS": 2}),
    (exact_steps, {"BRANCHING_FROM_NODES": 2}),
    (pricer, {"TREE_FROM_NODES": 0}),
    (master, {"INTERIOR_FROM_NODES": 0}),
]


@contextmanager
def shrunk(thresholds):
    with pytest.MonkeyPatch.context() as patch:
        for module, values in thresholds:
            for name, value in values.items():
                patch.setattr(module, name, value)
        yield
