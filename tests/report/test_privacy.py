"""By default a report holds no id, row number or value of a single unit."""

import re

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from tests.random_cases import Spans

TABLE = nbp.datasets.simulated(60).assign(id=[f"MRN{7000 + k}" for k in range(60)])
TABLE.loc[:2, "x1"] = np.nan
TABLE["weight"] = [f"{60.125 + k} kg" for k in range(60)]


def page(design, tmp_path, **arguments):
    return design.report(tmp_path / "page.html", **arguments).read_text(encoding="utf-8")


def test_ids_stay_out_of_notes_discards_and_results_until_asked_for(tmp_path):
    rules = [nbp.Discard(max_units=6, keep=["MRN7010"]), nbp.Forbid([("MRN7011", "MRN7012")])]
    design = nbp.match(TABLE, "dose", ["x1", "weight"], id="id", missing="drop", constraints=rules, gap=0.5)
    design.save(tmp_path / "design.json")
    outcomes = pd.DataFrame({"id": [*TABLE["id"], "MRN9999"], "y": np.sin(range(61))})
    results = [design.average_effect("y", data=outcomes)]
    for each in (design, nbp.load(tmp_path / "design.json")):
        text = page(each, tmp_path, results=results)
        assert not re.search("MRN|60.125|Match structure", text)
        assert "Dropped 3 of 60 rows" in text
        assert "<h3>Discarded by the match" in text
    named = page(design, tmp_path, results=results, individuals=True)
    assert all(words in named for words in ("MRN7000", "MRN9999", "Match structure", "least homogeneous"))


def test_what_supplied_sets_break_names_no_one(tmp_path):
    rules = [nbp.MaxSize(3), Spans("dose", least=0.9), nbp.Force([("MRN7010", "MRN7020")])]
    problem = nbp.Problem.from_data(TABLE, "dose", ["x2"], id="id", caliper=0.3, constraints=rules)
    design = nbp.evaluate(problem, [None, None, *(np.arange(58) // 2)], strict=False)
    assert len(design.violations) == 4
    text = page(design, tmp_path)
    assert text.count("These sets break a rule") == 4
    assert "MRN" not in text


def test_the_means_of_one_discarded_unit_are_not_shown(tmp_path):
    design = nbp.match(TABLE.head(41), "dose", ["x2"], constraints=[nbp.MaxSize(2), nbp.Discard(max_units=1)])
    assert "<h3>Discarded by the match" not in page(design, tmp_path)


def test_a_column_that_few_of_those_left_out_have_is_not_described(tmp_path):
    table = TABLE.assign(x1=np.where(TABLE.index < 8, np.nan, 1.5 * TABLE["x3"]))
    table.loc[0, ["x1", "dose"]] = 9.87, np.nan
    design = nbp.match(table, "dose", ["x1", "x2"], missing="drop")
    assert "<h3>Left out before matching" in page(design, tmp_path)
    assert ">9.9 (" not in page(design, tmp_path)
    assert ">9.9 (" in page(design, tmp_path, individuals=True)


def test_another_designs_result_is_refused(tmp_path):
    design, other = (nbp.match(TABLE, "dose", [name]) for name in ("x2", "x3"))
    with pytest.raises(nbp.InputError, match=r"results\[1\] is from another design"):
        page(design, tmp_path, results=[design.regress("x4"), other.regress("x4")])
