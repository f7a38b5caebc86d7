"""Other ways to the same optimum, which share no code with the package.

They take numeric covariates and a hard caliper. Each imports its libraries when called, so that a cold
time includes them, as the package's does.
"""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.answer import Answer
from benchmarks.cases import Study

LEMON_SOURCE = Path(__file__).resolve().with_name("lemon_matching.cpp")
LEMON_DRIVER = LEMON_SOURCE.parent.parent / "build" / "lemon_matching"


def whitened(study: Study) -> np.ndarray:
    """Coordinates in which the Mahalanobis distance is Euclidean."""
    x = study.data[study.covariates].to_numpy(dtype=float)
    return x @ np.linalg.cholesky(np.linalg.inv(np.cov(x, rowvar=False)))


def whole_graph(study: Study):
    from scipy.spatial.distance import pdist

    from models.instance import Instance

    dose = study.data[study.dose].to_numpy()
    i, j = np.triu_indices(len(dose), 1)
    keep = abs(dose[i] - dose[j]) > study.caliper
    edges = zip(i[keep].tolist(), j[keep].tolist(), strict=True)
    cost = dict(zip(edges, pdist(whitened(study), "sqeuclidean")[keep].tolist(), strict=True))
    return Instance(dose.tolist(), study.data["region"].tolist(), cost)


def pyomo_edge_cover(study: Study) -> Answer:
    from models import edge_cover
    from models.solving import optimum

    objective = optimum(edge_cover.build(whole_graph(study)))
    return Answer(objective, objective)


def pyomo_star_model(study: Study, gap: float) -> Answer:
    """Cap 4 and fine balance on the region."""
    from models import star
    from models.solving import optimum

    objective = optimum(star.build(whole_graph(study), max_size=4, fine_balance=True), gap)
    return Answer(objective, objective * (1 - gap), "bound from the requested gap")


def networkx_doubled_graph(study: Study) -> Answer:
    import networkx as nx

    instance = whole_graph(study)
    n = len(instance.units)
    graph = nx.Graph()
    for copy in (0, n):
        graph.add_weighted_edges_from((copy + i, copy + j, cost) for (i, j), cost in instance.cost.items())
    graph.add_weighted_edges_from((i, n + i, 2 * min(c.values())) for i, c in instance.partners().items())
    objective = sum(graph.edges[edge]["weight"] for edge in nx.min_weight_matching(graph)) / 2
    return Answer(objective, objective)


def tree_and_lemon(study: Study) -> Answer:
    """The tuned baseline. A matched edge saves μ_i + μ_j - c_ij over covering each end at its cheapest."""
    dose = study.data[study.dose].to_numpy()
    cheapest, i, j, cost = _near_comparisons(whitened(study), dose, study.caliper)
    saving = cheapest[i] + cheapest[j] - cost
    # An edge that saves anything is found from its end with the larger μ; take it from there only.
    keep = (saving > 0) & ((cheapest[i] > cheapest[j]) | ((cheapest[i] == cheapest[j]) & (i < j)))
    i, j, saving = i[keep], j[keep], saving[keep]

    edges = np.column_stack([i, j, np.rint(saving / saving.max() * 2**40).astype(np.int64)])
    request = np.array([len(dose), len(edges)], dtype=np.int64).tobytes() + edges.tobytes()
    reply = subprocess.run([LEMON_DRIVER], input=request, stdout=subprocess.PIPE, check=True).stdout
    objective = float(cheapest.sum() - saving[np.frombuffer(reply, dtype=bool)].sum())
    return Answer(objective, objective)


def _near_comparisons(x: np.ndarray, dose: np.ndarray, caliper: float) -> tuple[np.ndarray, ...]:
    """μ, and the ends and cost of every comparison with c_ij < 2μ_i, from one k-d tree on all cores."""
    from scipy.spatial import cKDTree

    tree = cKDTree(x, leafsize=32, balanced_tree=False)
    cheapest = np.empty(len(x))
    found = []
    pending, k = tree.indices, 16  # in the tree's order, successive queries touch the same memory
    while len(pending):
        k = min(k, len(x))
        unfinished = []
        for units in np.array_split(pending, 1 + len(pending) * k // 2_000_000):
            distance, neighbour = tree.query(x[units], k, workers=-1)
            cost = np.where(abs(dose[neighbour] - dose[units, None]) > caliper, distance**2, np.inf)
            cheapest[units] = least = cost.min(axis=1)
            finished = (distance[:, -1] ** 2 >= 2 * least) | (k == len(x))
            row, column = np.nonzero((cost < 2 * least[:, None]) & finished[:, None])
            found.append((units[row], neighbour[row, column], cost[row, column]))
            unfinished.append(units[~finished])
        pending, k = np.concatenate(unfinished), 3 * k
    return cheapest, *map(np.concatenate, zip(*found, strict=True))


def matrix_products(study: Study) -> Answer:
    """Not a match, but a floor on looking at every pair: each admissible pair's product, in single precision.

    Each pair is multiplied once, on all cores, in tiles that stay in the cache. Nothing reads the products.
    """
    from threadpoolctl import threadpool_limits

    order = np.argsort(study.data[study.dose].to_numpy())
    dose, x = study.data[study.dose].to_numpy()[order], whitened(study)[order].astype(np.float32)
    height, width = 256, 512

    def multiply(start: int) -> None:
        products = np.empty((height, width), np.float32)
        rows = x[start : start + height]
        for first in range(np.searchsorted(dose, dose[start] + study.caliper, "right"), len(x), width):
            columns = x[first : first + width]
            np.matmul(rows, columns.T, out=products[: len(rows), : len(columns)])

    with threadpool_limits(1), ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(multiply, range(0, len(x), height)))
    return Answer()


def build_lemon_driver() -> None:
    """Compile the driver, outside any timing. It needs g++ and Debian's liblemon-dev."""
    if LEMON_DRIVER.exists() and LEMON_DRIVER.stat().st_mtime > LEMON_SOURCE.stat().st_mtime:
        return
    LEMON_DRIVER.parent.mkdir(exist_ok=True)
    try:
        subprocess.run(["g++", "-O3", "-DNDEBUG", LEMON_SOURCE, "-llemon", "-o", LEMON_DRIVER], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise SystemExit(f"The tuned baseline needs `apt-get install g++ liblemon-dev`: {error}") from error
