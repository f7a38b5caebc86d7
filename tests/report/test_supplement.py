"""The report's methods, its flow through to the analyses, and the call that repeats the design."""

import html
import math
import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from tests.random_cases import Spans
from tests.report.test_report import Page

TABLE = nbp.datasets.simulated(90).assign(y=np.sin(range(90)), half=[0, 0, 1] * 30)
TABLE["it's <x>"] = TABLE["x3"]


def written(design, tmp_path, **arguments):
    return design.report(tmp_path / "page.html", **arguments).read_text(encoding="utf-8")


def repeated(text, **names):
    names["data"] = TABLE
    exec(html.unescape(re.search("<pre>(.*)</pre>", text, re.DOTALL)[1]), names)
    return names["design"]


RULES = [nbp.MaxSize(3), nbp.FineBalance("region", "min"), nbp.Near("x4", np.float64(2.5))]
RULES += [nbp.MeanBalance(["x1", "x2"], [0.1, 0.2], "comparisons"), nbp.Discard(max_units=4, price=0.3)]
RULES += [nbp.TargetMeans(["x1"], 0.5), nbp.QuantileBalance("x2", 0.3, [0.5]), nbp.OneSided()]


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"covariates": ["x1", "it's <x>"], "weights": {"x1": 2}, "caliper": None, "size_penalty": math.inf},
        {"caliper": 0.3, "caliper_penalty": 2, "distance": "rank_mahalanobis", "cluster": False, "id": "id"},
        {"dose": "dose ~ x1 + I(x2**2) + C(region)", "covariates": None, "missing": "drop"},
        {"dose": None, "constraints": [nbp.MaxSize(2)], "method": "mip"},
        {"constraints": RULES, "gap": 0.05, "seed": 3, "time_limit": None, "dose_score": True},
    ],
)
def test_the_call_repeats_the_design_and_its_saved_copy(arguments, tmp_path):
    design = nbp.match(TABLE, **{"dose": "dose", "covariates": ["x1", "x2"]} | arguments)
    design.save(tmp_path / "design.json")
    for each in (design, nbp.load(tmp_path / "design.json")):
        again = repeated(written(each, tmp_path))
        assert (again.settings, again.search) == (design.settings, design.search)
        assert again.sets.equals(design.sets)


def test_the_call_names_what_it_cannot_hold(tmp_path):
    pairs, rule = [tuple(TABLE["id"][:2])], Spans("dose", least=0.05)
    rules = [nbp.MaxSize(3), nbp.Forbid(pairs), rule]
    design = nbp.match(TABLE, "dose", ["x1"], id="id", constraints=rules, gap=0.1)
    text = written(design, tmp_path)
    assert repeated(text, your_pairs_to_forbid=pairs, your_Spans=rule).sets.equals(design.sets)
    assert repeated(written(design, tmp_path, individuals=True), your_Spans=rule).sets.equals(design.sets)

    distances = abs(TABLE["x1"].to_numpy()[:, None] - TABLE["x1"].to_numpy())
    design = nbp.solve(nbp.Problem.from_distances(distances, dose="dose", data=TABLE, caliper=0.1))
    assert repeated(written(design, tmp_path), your_distances=distances, your_doses="dose").sets.equals(
        design.sets
    )
    design = nbp.solve(nbp.Problem.from_distances(distances, dose=TABLE["dose"].to_numpy()))
    again = repeated(written(design, tmp_path), your_distances=distances, your_doses=TABLE["dose"].to_numpy())
    assert again.sets.equals(design.sets)
    supplied = nbp.evaluate(nbp.Problem.from_data(TABLE, "dose", ["x2"]), design.sets)
    assert repeated(written(supplied, tmp_path), your_sets=design.sets).objective == supplied.objective


def test_the_methods_follow_the_settings_and_the_results(tmp_path):
    rules = [nbp.MaxSize(2), nbp.ExactMatch("half")]
    design = nbp.match(TABLE, "dose", ["x1", "x2"], caliper=0.05, distance="euclidean", constraints=rules)
    results = [design.regress("y", by="half"), design.dose_response("y"), design.sensitivity("y", gamma=1)]
    text = written(design, tmp_path, results=results, labels={"x1": "age", "y": "pain"})
    methods = html.unescape(re.search("Methods</h2>\n<p>(.*?)</p>", text)[1])
    for words in (
        "90 units on age and x2 by non-bipartite pair matching",
        "was Euclidean",
        "had to differ in dose by more than 0.05.",
        "exact matching on half",
        "45 sets of size 2",
        "dose on pain was estimated by regression with set fixed effects",
        "at each level of half",
        "natural cubic spline",
        "double selection",
    ):
        assert words in methods
    assert "the paper" not in text.lower()
    assert "Balance at each level" in text


def test_the_flow_reaches_those_analysed_and_describes_those_lost(tmp_path):
    table = TABLE.assign(x1=TABLE["x1"].mask(TABLE.index < 10), gappy=TABLE["y"].mask(TABLE["x2"] > 1))
    design = nbp.match(table, "dose", ["x1", "x2"], missing="drop")
    results = [design.regress("y"), design.regress("gappy", missing="drop"), design.test("y")]
    cells = [
        cell for cell in Page(design.report(tmp_path / "page.html", results=results)).cells if cell.strip()
    ]
    known = table["gappy"].notna() & design.sets.notna()
    kept = known & (known.groupby(design.sets).transform("sum") >= 2).fillna(False)
    lost = design.sets.notna() & ~kept
    flow = dict(pairwise(cells))
    assert (flow["Analysed in results 1, 3"], flow["Analysed in result 2"]) == (
        "80 units",
        f"{kept.sum()} units",
    )

    for title, groups in (
        ("Left out before matching", (table.index >= 10, table.index < 10)),
        ("Left out of result 2", (kept, lost)),
    ):
        heading = len(cells) - 1 - cells[::-1].index(title)
        row = cells.index("x2", heading)
        shown = [float(cell.split()[0]) for cell in cells[row + 1 : row + 4]]
        means = [table["x2"][group].mean() for group in groups]
        spread = pd.concat([table["x2"][group] for group in groups]).std()
        assert shown == pytest.approx([*means, (means[1] - means[0]) / spread], abs=0.05)
