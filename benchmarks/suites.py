"""Every benchmark, named suite/case. Ratios in a case are to its first contender."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from benchmarks import baselines, cases, contenders, public_tables
from benchmarks.cases import Study
from benchmarks.contenders import Contender, after_an_install, homogeneity_ratio, match

SMOKE_ROWS = 200


@dataclass(frozen=True)
class Benchmark:
    name: str
    make: Callable[[int], Study]
    rows: int
    contenders: dict[str, Contender]
    analyses: bool = False  # also time summary, balance and test on the design
    one_problem: bool = True  # whether the contenders must reach the same objective

    def size(self, smoke: bool) -> int:
        return min(self.rows, SMOKE_ROWS) if smoke else self.rows


def first_rows(load: Callable[[], Study]) -> Callable[[int], Study]:
    def make(rows: int) -> Study:
        study = load()
        return replace(study, data=study.data.head(rows))

    return make


sim500, sim2000 = (first_rows(partial(cases.reference, n)) for n in (500, 2000))
nhefs = first_rows(cases.nhefs)
simulation = cases.simulation

AUTO = {"match": match()}
METHODS = AUTO | {"match, blossom": match(method="blossom"), "match, mip": match(method="mip")}
TUNED = {"cKDTree + LEMON": baselines.tree_and_lemon}
PYOMO = {"whole-graph Pyomo": baselines.pyomo_edge_cover}
NETWORKX = {"NetworkX": baselines.networkx_doubled_graph}
PAIRS = {"match": match(size_penalty=math.inf)}
BALANCED = {"match": match(4, "region")}
PLAIN_STAR_MODEL = {"whole-graph Pyomo": partial(baselines.pyomo_star_model, gap=1e-3)}
PLAIN_AND_PAIRS = AUTO | {"match, pairs": PAIRS["match"]}
GROWTH_OF_PAIRS = {"match, a tenth of the rows": contenders.on_a_tenth(PAIRS["match"])} | PAIRS
PRODUCTS = {"one pass of matrix products": baselines.matrix_products}
BANS = {
    "match, Forbid 1,000 pairs": contenders.forbidding(1000),
    "match, Near within 5 years": contenders.near_in_age(5),
    "match, Near within half a year": contenders.near_in_age(0.5),
}

SIXTEEN, THIRTY = partial(simulation, dimensions=16), partial(simulation, dimensions=30)
AWKWARD = {
    "16-covariates": SIXTEEN,
    "30-covariates": THIRTY,
    "all-discrete": cases.survey,
    "all-discrete-continuous-dose": partial(cases.survey, continuous_dose=True),
    "mostly-zero-dose": cases.mostly_zero_dose,
    "wide-caliper": cases.wide_caliper,
    "outlier": cases.outlier,
    "broken-soft-caliper": cases.broken_soft_caliper,
    "ordinary": simulation,
}

BENCHMARKS = [
    Benchmark("study/sim500", sim500, 500, METHODS | TUNED | PYOMO | NETWORKX),
    Benchmark("study/sim2000", sim2000, 2000, METHODS | TUNED | PYOMO),
    Benchmark("study/nhefs", nhefs, 1566, METHODS),
    Benchmark("scale/20k", simulation, 20_000, METHODS | TUNED),
    Benchmark("scale/100k", simulation, 100_000, AUTO | TUNED | {"cross_check": contenders.cross_check}),
    Benchmark("scale/1m", simulation, 1_000_000, AUTO | TUNED),
    Benchmark("cap/1m", simulation, 1_000_000, AUTO | {"match, cap 3": match(3)}, one_problem=False),
    Benchmark("pairs/sim2000", sim2000, 2000, PAIRS),
    Benchmark("pairs/growth", simulation, 200_000, GROWTH_OF_PAIRS, one_problem=False),
    Benchmark("banned/50k", simulation, 50_000, AUTO | BANS, one_problem=False),
    Benchmark("products/50k", THIRTY, 50_000, PRODUCTS | AUTO),
    Benchmark("products/200k", THIRTY, 200_000, PRODUCTS | AUTO),
    Benchmark("install/20k", simulation, 20_000, AUTO | {"match, compiling": after_an_install(match())}),
    *(
        Benchmark(
            f"tables/{name}",
            first_rows(partial(cases.public_table, name)),
            rows,
            PLAIN_AND_PAIRS,
            one_problem=False,
        )
        for name, rows in public_tables.ROWS.items()
    ),
    # Cap 4 and fine balance, to the default gap of 0.1%, unless the name or the options say otherwise.
    Benchmark("constrained/sim500", sim500, 500, BALANCED | PLAIN_STAR_MODEL),
    Benchmark("constrained/sim2000", sim2000, 2000, BALANCED),
    Benchmark("constrained/sim2000-no-cap", sim2000, 2000, {"match": match(None, "region")}),
    Benchmark("constrained/nhefs", nhefs, 1566, {"match": match(4, "education")}),
    Benchmark("constrained/nhefs-no-cap", nhefs, 1566, {"match": match(None, "education")}),
    Benchmark("constrained/nhefs-mean-balance", nhefs, 1566, {"match": match(4, "education", 0.02)}),
    Benchmark("constrained/survey-3k", cases.survey, 3000, BALANCED),
    Benchmark("constrained/survey-5k", cases.survey, 5000, BALANCED),
    Benchmark("constrained/survey-5k-on-a-covariate", cases.survey, 5000, {"match": match(4, "education")}),
    Benchmark("constrained/20k", simulation, 20_000, {"match, gap 0.25%": match(4, "region", gap=0.0025)}),
    *(
        Benchmark(f"awkward-{rows // 1000}k/{name}", make, rows, AUTO, analyses=True)
        for rows in (20_000, 200_000)
        for name, make in AWKWARD.items()
    ),
    *(
        Benchmark(
            f"large/{name}",
            simulation,
            rows,
            {f"match, gap {gap:.1%}": match(4, "region", 0.02, gap=gap, time_limit=900)},
        )
        for name, rows, gap in [("100k", 100_000, 0.005), ("1m", 1_000_000, 0.01)]
    ),
    *(
        Benchmark(
            f"whole-sets/span-{rows // 1000}k",
            cases.packaged,
            rows,
            {
                "match, no rule on sets": match(4, "region", gap=0.01, time_limit=seconds),
                "match, each set spans 0.5": contenders.spanning(0.5, gap=0.01, time_limit=seconds),
            },
            one_problem=False,
        )
        for rows, seconds in [(2000, 20), (20_000, 120)]
    ),
    Benchmark(
        "whole-sets/slope-100k",
        cases.with_a_binding_slope,
        100_000,
        {
            "match, cap alone": match(4, gap=0.01, time_limit=180),
            "match, slopes halved": contenders.holding_slopes(gap=0.01, time_limit=180),
        },
        one_problem=False,
    ),
    # The gap that is left after 40 s, where 0.1% is out of quick reach.
    Benchmark("hard/no-pairs", sim2000, 2000, {"match": match(min_size=3, time_limit=40)}),
    Benchmark("hard/16-means", SIXTEEN, 400, {"match": match(3, "region", 0.05, time_limit=40)}),
    Benchmark(
        "hard/pairwise-ties", cases.survey, 3000, {"match": match(objective="pairwise", time_limit=40)}
    ),
    Benchmark("pairwise/1k", simulation, 1000, {"match": match(objective="pairwise")}),
    Benchmark(
        "pairwise/1k-no-caliper", simulation, 1000, {"match": match(objective="pairwise", caliper=None)}
    ),
    *(
        Benchmark(
            f"ratio/{rows}",
            simulation,
            rows,
            {
                distance: homogeneity_ratio(distance, samples)
                for distance in ("mahalanobis_root", "mahalanobis")
            },
        )
        for rows, samples in [(20, 100), (500, 10)]
    ),
]
