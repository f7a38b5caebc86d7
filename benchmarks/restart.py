"""A restart after one tolerance is tightened by a tenth, as a share of a new search's time.

python -m benchmarks.restart
"""

from statistics import median

import nbpmatch_opt as nbp
from benchmarks.public_tables import TABLES, load
from benchmarks.requests import arguments_for

SEEDS = range(5)  # a search may end just outside the gap by chance, and then needs the LP


def row_for(name: str) -> str:
    """The tolerance that is tightened is the dearest, which is the hardest to repair."""
    data = load(name)
    arguments = arguments_for("balanced", TABLES[name], data)
    *others, means = arguments.pop("constraints")
    problem = nbp.Problem.from_data(data, **arguments, constraints=[*others, means])
    first = nbp.solve(problem, progress=False)
    prices = first.shadow_prices[first.shadow_prices["constraint"] == repr(means)]
    dearest = prices["column"][prices["shadow_price"].idxmax()]
    tol = {column: means.tol * (0.9 if column == dearest else 1) for column in means.columns}
    tighter = problem.replace(constraints=[*others, nbp.MeanBalance(means.columns, tol, view="comparisons")])
    cold, warm = (
        median(nbp.solve(tighter, start=start, seed=seed, progress=False).seconds for seed in SEEDS)
        for start in (None, first)
    )
    return f"| `{name}:balanced` | {dearest} | {warm / cold:.2f} |"


if __name__ == "__main__":
    print("| Request | Tightened | Restart / new search |", "|---|---|--:|", sep="\n")
    for table in ("schools", "counties", "elderly", "savings"):
        print(row_for(table), flush=True)
