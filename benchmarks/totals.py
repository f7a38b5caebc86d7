"""Pyomo models of totals on public tables.

python -m benchmarks.totals                       # every model on every table
python -m benchmarks.totals counties:pairs:worst  # or some, as table:sets:model

Each runs in a fresh process, to 0.5% for pairs and 1% under a cap of 4, with a time limit of 60 s.
 The time is that of `solve` on the model.
"""

import argparse
import subprocess
import sys
from collections.abc import Callable
from itertools import product
from time import perf_counter, sleep
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import nbpmatch_opt as nbp
from benchmarks import table
from benchmarks.harness import SAMPLE_SECONDS, resident_bytes
from benchmarks.public_tables import TABLES, load

TIME_LIMIT, MOST_COVARIATES = 60, 8
STUDIES = ["counties", "tumours", "clinic", "elderly", "distance"]
GAPS = {"pairs": 0.005, "capped": 0.01}


def near(model: Any, best: nbp.Design) -> None:
    model.near = pyo.Constraint(expr=model.total["distance"] <= 1.02 * best.objective)


def information(model: Any, best: nbp.Design, covariates: list[str], at_best: pd.Series) -> Any:
    """The most information within 2% of the least distance."""
    near(model, best)
    return pyo.Objective(expr=model.total["information"], sense=pyo.maximize)


def worst(model: Any, best: nbp.Design, covariates: list[str], at_best: pd.Series) -> Any:
    """The distance plus three times the worst imbalance, with a tenth more information."""
    model.worst = pyo.Var()
    model.balance = pyo.Constraint(covariates, [1, -1], rule=lambda m, x, sign: sign * m.total[x] <= m.worst)
    model.informed = pyo.Constraint(expr=model.total["information"] >= 1.1 * at_best["information"])
    return pyo.Objective(expr=model.total["distance"] + 3 * model.worst)


def estimate(model: Any, best: nbp.Design, covariates: list[str], at_best: pd.Series) -> Any:
    """The least outcome difference within 2% of the least distance, with no covariate's imbalance worse."""
    near(model, best)
    most = at_best[covariates].abs().max()
    model.balance = pyo.Constraint(covariates, rule=lambda m, x: (-most, m.total[x], most))
    return pyo.Objective(expr=model.total["outcome"])


def exempt(model: Any, best: nbp.Design, covariates: list[str], at_best: pd.Series) -> Any:
    """The least distance where all but two covariates have an imbalance of at most 4 standard deviations."""
    model.exempt = pyo.Var(covariates, domain=pyo.Binary)
    model.few = pyo.Constraint(expr=sum(model.exempt.values()) <= 2)
    model.balance = pyo.Constraint(
        covariates, [1, -1], rule=lambda m, x, sign: sign * m.total[x] <= 4 + 1000 * m.exempt[x]
    )
    return pyo.Objective(expr=model.total["distance"])


MODELS = {each.__name__: each for each in (information, worst, estimate, exempt)}


def difference(column: str) -> Callable[[Any, Any], Any]:
    return lambda high, low: high[column] - low[column]


def stated(request: str) -> tuple[Any, int]:
    """The model, and its number of rows. It has up to ten totals of its own, on standardized columns."""
    name, sets, kind = request.split(":")
    source, data = TABLES[name], load(name)
    data = data.head(len(data) // 2 * 2)
    columns = pd.get_dummies(data[source.covariates.split()], drop_first=True).astype(float)
    columns = columns.iloc[:, :MOST_COVARIATES].assign(dose=data[source.dose].astype(float))
    columns = ((columns - columns.mean()) / columns.std()).add_prefix("z_")
    covariates = list(columns.columns[:-1])
    # The outcome is synthetic: the dose, plus a wave in the row's number.
    columns["outcome"] = columns["z_dose"] + [row * 0.618 % 1 * 3 for row in range(len(data))]
    cap = nbp.MaxSize(2 if sets == "pairs" else 4)
    problem = nbp.Problem.from_data(
        data.join(columns), source.dose, source.covariates.split(), constraints=[cap]
    )
    totals = {column: difference(column) for column in [*covariates, "outcome"]}
    totals["information"] = lambda high, low: (high["z_dose"] - low["z_dose"]) ** 2
    best = nbp.solve(problem, progress=False)
    high, low = (columns.loc[best.comparisons[end]].reset_index(drop=True) for end in ("center", "leaf"))
    sign = (high["z_dose"] > low["z_dose"]) * 1 - (high["z_dose"] < low["z_dose"])
    at_best = (high - low).mul(sign, axis=0).sum()
    at_best["information"] = ((high["z_dose"] - low["z_dose"]) ** 2).sum()
    model = nbp.build_model(problem, "totals", totals=totals)
    model.cost.deactivate()
    model.goal = MODELS[kind](model, best, covariates, at_best)
    return model, len(data)


def row_for(request: str) -> str:
    (model, rows), started = stated(request), perf_counter()
    try:
        design = nbp.solve(model, gap=GAPS[request.split(":")[1]], time_limit=TIME_LIMIT, progress=False)
        result = f"{design.gap:.2%}"
    except nbp.InfeasibleError:
        result = "proved impossible"
    except nbp.SolverError:
        result = "no design"
    return f"| `{request}` | {rows:,} | {perf_counter() - started:.1f} | {result} |"


def measured(request: str) -> str:
    """Its row from a fresh process, with the peak memory of that process and its workers."""
    command, peak = [sys.executable, "-m", "benchmarks.totals", "--here", request], 0
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as worker:
        while worker.poll() is None:
            peak = max(peak, resident_bytes(worker))
            sleep(SAMPLE_SECONDS)
        return f"{worker.communicate()[0].strip()} {peak / 1e6:,.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.totals", description=__doc__)
    parser.add_argument("requests", nargs="*")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.here:
        print(row_for(args.here))
        return
    print(table.machine(), "", "| Request | Rows | Seconds | Gap | MB |", "|---|--:|--:|--:|--:|", sep="\n")
    for request in args.requests or map(":".join, product(STUDIES, GAPS, MODELS)):
        print(measured(request), flush=True)


if __name__ == "__main__":
    main()
