"""How soon a design comes, for requests that have one by construction and little room to spare.

python -m benchmarks.planted [requests] [fewest rows] [most rows]

The tables are synthetic. A random design is planted, and each limit is set to just what it achieves, so that
distance is no guide to the designs that meet them. Only a caliper and strata restrict the pairs.
"""

import sys

import numpy as np
import pandas as pd

import nbpmatch_opt as nbp

TIME_LIMIT = 10
COVARIATES = ["age", "score", "sex"]


def request(seed: int, fewest_rows: int, most_rows: int) -> nbp.Problem:
    random = np.random.default_rng(seed)
    n = int(np.exp(random.uniform(np.log(fewest_rows), np.log(most_rows))))
    sizes = [(2,), (2, 2, 3), (2, 3, 4), (3, 4), (2, 5)][random.integers(5)]
    in_sets = random.choice(sizes, int(n * random.choice([1, 1, 0.8]) / np.mean(sizes)))
    n_discarded = max(n - in_sets.sum(), 0) * (in_sets.sum() < 0.9 * n)
    center = np.repeat(np.cumsum(in_sets) - in_sets, in_sets)
    n, leaves = len(center) + n_discarded, np.flatnonzero(center != np.arange(len(center)))
    is_tied = random.random() < 0.6
    is_high = np.r_[(center == np.arange(len(center))) ^ (random.random(n) < 0.5 * (not is_tied))[center]]
    is_high = np.r_[is_high, random.random(n_discarded) < 0.5]
    dose = is_high * random.integers(1, 4, n) if is_tied else 0.5 * is_high + 0.45 * random.random(n)
    shift = random.choice([0, 0.3]) * is_high
    data = pd.DataFrame(
        {
            "dose": dose,
            "age": (3 * (random.normal(size=n) + shift)).round(),
            "score": random.exponential(size=n).round(0 if is_tied else 3),
            "sex": random.random(n) < 0.4 + shift / 3,
            "region": random.choice(list("AAABBCD"), n),
            "site": np.r_[random.integers(3, size=n)[center], random.integers(3, size=n_discarded)],
        }
    ).astype({"sex": float})
    rises = dose[center[leaves]] > dose[leaves]
    high, low = (
        data.iloc[np.where(rises, *ends)] for ends in ((center[leaves], leaves), (leaves, center[leaves]))
    )
    spread, kept = data[COVARIATES].std(), data[COVARIATES].iloc[: len(center)]
    imbalance = high["region"].value_counts().sub(low["region"].value_counts(), fill_value=0).abs()
    limits = [
        nbp.MinSize(int(in_sets.min())),
        nbp.SetCount(len(in_sets), len(in_sets)),
        nbp.FineBalance("region", int(imbalance.max())),
        nbp.FineBalance("region", int(imbalance.sum()), total=True),
        nbp.MeanBalance(
            COVARIATES,
            ((high[COVARIATES].mean() - low[COVARIATES].mean()).abs() / spread + 1e-9).tolist(),
            view="comparisons",
        ),
        nbp.DoseSeparation(high["dose"].mean() - low["dose"].mean() - 1e-9),
        nbp.OneSided(),
        nbp.ExactMatch("site"),
    ]
    constraints = [nbp.MaxSize(int(in_sets.max())), *(each for each in limits if random.random() < 0.5)]
    if n_discarded:
        drift = ((kept.mean() - data[COVARIATES].mean()).abs() / spread).max()
        constraints += [nbp.Discard(int(n_discarded)), nbp.TargetMeans(COVARIATES, drift + 1e-9)]
    return nbp.Problem.from_data(data, "dose", COVARIATES, caliper=0.04, constraints=constraints)


def main(requests: int = 200, fewest_rows: int = 100, most_rows: int = 10_000) -> None:
    seconds = []
    for seed in range(requests):
        problem = request(seed, fewest_rows, most_rows)
        try:
            trace = nbp.solve(problem, gap=0.999, time_limit=TIME_LIMIT, progress=False).trace
            seconds.append(trace["seconds"][np.isfinite(trace["objective"])].min())
        except nbp.SolverError:
            print(f"Request {seed}, of {problem.n_units:,} rows, has no design in time.", flush=True)
    median, longest = np.quantile(seconds, [0.5, 1])
    print(f"{len(seconds)} of {requests} have a design within {TIME_LIMIT} s.")
    print(f"The median took {median:.1f} s, and the slowest {longest:.1f} s.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
