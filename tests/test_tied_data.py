"""Thousands of rows on a few discrete covariates: stars, the optimal cost and small sets, in any row order.

The data are synthetic. Every profile has rows on both sides of the caliper but one, whose rows must look
elsewhere. So the optimal cost, the most sets and the smallest possible largest set can all be worked out.
"""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from tests.oracle import within

COVARIATES = ["sex", "education", "age_band"]
CALIPER = 2


def tied_table(continuous):
    rng = np.random.default_rng(1)
    n = 2400
    data = pd.DataFrame(
        {
            "id": [f"p{k}" for k in range(n)],
            "sex": rng.choice(["f", "m"], n),
            "education": rng.choice(["school", "college", "degree"], n),
            "age_band": rng.integers(0, 5, n),
        }
    )
    # Skewed, so that the many low doses of a profile have to share its few high ones.
    dose = rng.exponential(1.8, n)
    data["dose"] = dose if continuous else dose.round()
    data.loc[:2, ["age_band", "sex", "education", "dose"]] = 6, "f", "school", 0.0
    return data


def zero_cost_graph(profile):
    return nx.from_numpy_array(~within(profile["dose"], CALIPER))


@pytest.fixture(scope="module", params=[False, True], ids=["discrete dose", "continuous dose"])
def tied(request):
    data = tied_table(request.param)
    graphs = [zero_cost_graph(profile) for _, profile in data.iloc[3:].groupby(COVARIATES)]
    assert not any(nx.number_of_isolates(graph) for graph in graphs)
    pairs = [len(nx.max_weight_matching(graph, maxcardinality=True, weight=None)) for graph in graphs]

    # The three rows of the odd profile each pay the distance to the nearest other profile.
    x = pd.get_dummies(data[COVARIATES], drop_first=True).to_numpy(dtype=float)
    difference = x[3:] - x[0]
    distance = np.einsum("ij,jk,ik->i", difference, np.linalg.inv(np.cov(x.T)), difference)
    return data, 3 * distance.min(), sum(pairs)


def match(data, **options):
    return nbp.match(data, dose="dose", covariates=COVARIATES, caliper=CALIPER, **options)


@pytest.mark.parametrize("method", ["auto", "blossom", "mip"])
def test_stars_at_the_optimal_cost_with_no_needlessly_large_set(tied, method):
    data, cost, pairs_within_profiles = tied
    design = match(data.sample(frac=1, random_state=0), method=method)

    comparisons = design.comparisons
    assert comparisons["leaf"].is_unique
    assert not set(comparisons["leaf"]) & set(comparisons["center"])
    assert set(comparisons["leaf"]) | set(comparisons["center"]) == set(data.index)
    center, leaf = (data.loc[comparisons[end], "dose"].to_numpy() for end in ("center", "leaf"))
    assert (abs(center - leaf) > CALIPER).all()
    assert design.objective == pytest.approx(cost)
    assert design.status == "optimal"

    # A largest matching of the free comparisons gives the most sets; each odd row can add at most one.
    assert pairs_within_profiles <= design.n_sets <= pairs_within_profiles + 3
    # No leaf could move to an identical center whose set is smaller by two or more.
    sizes = design.sets.value_counts()
    centers = comparisons.drop_duplicates("set")
    twins = data.loc[centers["center"]].assign(size=sizes[centers["set"]].to_numpy())
    spread = twins.groupby([*COVARIATES, "dose"])["size"].agg(np.ptp)
    assert spread.max() <= 1
    assert sizes.max() <= smallest_workable_cap(data.iloc[3:]) + 1


def smallest_workable_cap(data):
    """A cap that costs nothing: rows up to the caliper's width are shared out among those beyond it."""
    caps = []
    for _, profile in data.groupby(COVARIATES):
        dose = profile["dose"].to_numpy()
        # Hall's condition for the rows with a dose from t - CALIPER to t, which can use only higher doses.
        low = np.sort(dose[dose <= dose.min() + CALIPER])[::-1]
        partners = (dose[None] - low[:, None] > CALIPER).sum(axis=1)
        caps.append(1 + math.ceil((np.arange(1, len(low) + 1) / partners).max()))
    return max(caps)


def test_row_order_does_not_change_the_design(tied):
    data, cost, _ = tied
    orders = [data, data[::-1], data.sort_values([*COVARIATES, "dose"]), data.sample(frac=1, random_state=1)]
    designs = [match(rows, id="id") for rows in orders]
    comparisons = [set(zip(d.comparisons["center"], d.comparisons["leaf"], strict=True)) for d in designs]
    assert all(found == comparisons[0] for found in comparisons)
    assert designs[0].objective == pytest.approx(cost)
