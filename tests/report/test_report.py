import base64
import re
from html.parser import HTMLParser
from importlib import metadata
from xml.etree import ElementTree

import numpy as np
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt import constraints
from nbpmatch_opt.datasets import simulated
from nbpmatch_opt.diagnostics.labels import Labeller
from nbpmatch_opt.report.constraint_words import in_words
from tests.diagnostics.brought import AWKWARD_NAMES, awkward_design, brought, grouped, lopsided


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.cells = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.cells)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.cells.append(data)


def test_the_page_holds_the_settings_proof_balance_and_versions(tmp_path):
    design = nbp.match(
        simulated(80), dose="dose", covariates=["x1", "x2"], caliper=0.25, constraints=[nbp.MaxSize(3)]
    )
    page = Page(design.report(tmp_path / "design.html"))
    assert page.cells[page.cells.index("Dose caliper") + 1] == "0.25"
    assert float(page.cells[page.cells.index("Lower bound") + 1]) == pytest.approx(design.bound)
    assert "is proved optimal" in page.text
    assert design.constraints["achieved"][0] in page.cells
    row = page.cells.index("x1", page.cells.index("Balance in detail"))
    expected = design.balance().loc["x1"].iloc[:3]
    assert [float(cell) for cell in page.cells[row + 1 : row + 4]] == pytest.approx(
        expected.tolist(), abs=1e-3
    )
    assert f"pandas {metadata.version('pandas')}" in page.text
    assert len(page.links) == 3
    assert all(link.startswith("data:image/svg+xml") for link in page.links)


def test_names_and_ids_stay_text(tmp_path):
    page = Page(awkward_design().report(tmp_path / "design.html", title="<u>title</u>", individuals=True))
    assert not page.tags & {"script", "b", "i", "u"}
    assert all(name in page.cells for name in [*AWKWARD_NAMES, "<u>title</u>"])
    assert any(cell.startswith("<img src=x>") for cell in page.cells)
    love = ElementTree.fromstring(base64.b64decode(page.links[0].partition(",")[2]))
    assert set(AWKWARD_NAMES[:3]) <= set(love.itertext())


def test_supplied_sets_claim_no_proof_and_own_up_to_violations(tmp_path):
    design = brought(grouped([2, 5]), ["x"], constraints=[nbp.MaxSize(3)])
    text = Page(design.report(tmp_path / "design.html")).text
    assert "nothing is claimed about optimality" in text
    assert "the constraint “Sets are limited in size” asks for at most 3 units a set" in text
    assert "MaxSize" not in text.partition("Software")[0]


def test_a_bare_matrix_gets_the_sections_that_apply(tmp_path):
    design = nbp.evaluate(nbp.Problem.from_distances(1 - np.eye(4)), [0, 0, 1, 1])
    page = Page(design.report(tmp_path / "design.html"))
    assert "Balance does not apply" in page.text
    assert len(page.links) == 1


@pytest.mark.parametrize(("name", "message"), [("design.pdf", "ends in .html"), ("no/design.html", "folder")])
def test_a_bad_path_is_refused(tmp_path, name, message):
    with pytest.raises(nbp.InputError, match=message):
        brought(grouped([2, 2]), ["x"]).report(tmp_path / name)


def test_lopsided_sets_dates_and_results_of_inference(tmp_path):
    data = lopsided().assign(day=np.datetime64("2021-05-06"))
    data["<b>y"] = data["dose"] + np.sin(data.index)
    design = brought(data, ["x"])
    results = [design.average_effect("<b>y"), design.sensitivity("<b>y", gamma=2, bound="studentized")]
    page = Page(design.report(tmp_path / "design.html", covariates=["x", "day"], results=results))
    assert "under 0.1) is met" in page.text
    assert "The balance test (p = 1; on squares, p = 1)" in page.text
    assert page.cells.count("2021-05-06") == 4
    assert f"{results[0].estimate:.4g} for each unit of dose" in page.cells
    assert (len(page.links), "b" in page.tags) == (4, False)
    assert "Distance from the best center: 90th percentile" in page.cells
    assert "nu_" not in page.text


def test_the_methods_come_first_and_the_proof_last(tmp_path):
    table = simulated(41)
    table.loc[:1, "x1"] = np.nan
    rules = [nbp.MaxSize(2), nbp.Discard(max_units=1)]
    path = nbp.match(table, "dose", ["x1", "x2"], missing="drop", constraints=rules).report(
        tmp_path / "page.html"
    )
    headings = re.findall("<h2>(.*)</h2>", path.read_text(encoding="utf-8"))
    assert (headings[:3], headings[-1]) == (["Methods", "Flow of units", "Table 1"], "Proof of optimality")
    cells = [cell for cell in Page(path).cells if cell.strip()]
    counts = cells[cells.index("In the table") + 1 :: 2][:6]
    assert counts == ["41 rows", "2 rows", "39 units", "1 unit", "38 units", "19, of size 2"]
    assert "at best without, for the same matched units." in Page(path).text


def test_every_built_in_constraint_has_words():
    rules = [nbp.MaxSize(3), nbp.MinSize(2), nbp.SetCount(1, 9), nbp.ExactMatch("x"), nbp.NearExact("x", 1)]
    rules += [
        nbp.Near("x", 1),
        nbp.Forbid([(0, 1)]),
        nbp.Force([(0, 1)]),
        nbp.FineBalance("x"),
        nbp.OneSided(),
        nbp.EveryPair(),
    ]
    rules += [
        nbp.MeanBalance("x", 0.1),
        nbp.QuantileBalance("x", 0.1),
        nbp.AntiExact("x"),
        nbp.MaxDistance(1),
        nbp.DoseSeparation(1),
        nbp.Discard(1),
        nbp.TargetMeans({"x": 2}, 0.1),
    ]
    assert {type(rule).__name__ for rule in rules} == {*constraints.__all__} - {
        "LinearConstraint",
        "SetConstraint",
        "Constraint",
    }
    label = Labeller(brought(grouped([2, 2]), ["x"]), {"x": "Age"})
    for rule in rules:
        words = in_words(rule, label)
        assert "written for this study" not in words
        assert ("Age" in words) == bool(rule._columns())


def test_small_differences_that_fail_the_test_are_not_called_balance(tmp_path):
    table = grouped([2] * 60)
    table["x"] = table["group"] + 0.1 * table["dose"]
    text = Page(brought(table, ["x"]).report(tmp_path / "page.html")).text
    assert "The design fails the balance test" in text
    assert "does not detect this" in text
    assert "is met" not in text


def test_another_view_is_judged_on_request(tmp_path):
    text = Page(brought(lopsided(), ["x"]).report(tmp_path / "page.html", view="after")).text
    assert "judged in the unweighted view" in text
    assert "is not met by 'x'" in text
