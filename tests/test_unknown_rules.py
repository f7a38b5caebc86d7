"""An independent checker refuses what it does not know, since it would otherwise check another problem."""

import json
from dataclasses import dataclass, field, fields, replace

import pytest

import nbpmatch_opt as nbp
from models import check_certificate as script
from nbpmatch_opt.problem.constraint import Constraint, Finding
from nbpmatch_opt.problem.objective import OBJECTIVES, Pairwise
from nbpmatch_opt.problem.rules import Row, Rules
from nbpmatch_opt.problem.settings import Settings
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.results.certificate import parts_of
from nbpmatch_opt.results.repricing import InvalidCertificate, proved_bound
from nbpmatch_opt.results.storage import checksum
from nbpmatch_opt.runtime.progress import Clock
from nbpmatch_opt.validation.pieces import Pieces, UnknownRule
from nbpmatch_opt.validation.whole_graph import solve_whole_graph


@dataclass(frozen=True)
class LaterRow(Row):
    per_triple: float = 0.0


@dataclass
class LaterRules(Rules):
    banned_sets: list = field(default_factory=list)


@dataclass(frozen=True)
class WithRow(Constraint):
    row: Row

    def _impose(self, rules, sample):
        rules.rows.append(self.row)

    def _check(self, stars, sample):
        return Finding("", "", True)


def problem(*constraints, **options):
    data = nbp.datasets.simulated(10)
    return nbp.Problem.from_data(data, "dose", ["x1", "x2"], constraints=constraints, **options)


@pytest.mark.parametrize("name", ["per_triple", "banned_sets"])
def test_a_new_field_is_refused_once_it_is_used(name):
    design = nbp.solve(problem(nbp.SetCount(maximum=3)))
    (part,) = parts_of(design.sample, design.settings, design.stars)

    def task(used):
        row = LaterRow(**vars(part.task.rules.rows[0]), per_triple=float(used == "per_triple"))
        rules = LaterRules(**vars(part.task.rules), banned_sets=[(0, 1, 2)] * (used == "banned_sets"))
        return replace(part.task, rules=replace(rules, rows=[row]))

    def proved(used):
        return proved_bound(design.certificate, [replace(part, task=task(used))], Clock())

    assert proved(None) == pytest.approx(design.certified_bound)
    assert Pieces(task(None)).listed == Pieces(part.task).listed
    with pytest.raises(InvalidCertificate, match=name):
        proved(name)
    with pytest.raises(UnknownRule, match=name):
        Pieces(task(name))


def test_an_objective_that_only_the_engines_know_is_refused(monkeypatch):
    monkeypatch.setitem(OBJECTIVES, "novel", Pairwise)
    given = problem(objective="novel")
    with pytest.raises(NotImplementedError, match="verifier does not know the objective 'novel'"):
        nbp.solve(given)
    with pytest.raises(UnknownRule, match="novel"):
        Pieces(Task.of(given))


def test_the_cross_check_says_which_rule_its_model_cannot_state():
    given = problem(WithRow(LaterRow(upper=9, per_set=1, per_triple=1.0)))
    table = nbp.cross_check(given, solvers=[]).table.set_index("method")
    assert (
        table.loc["whole graph", "status"] == "skipped" and "per_triple" in table.loc["whole graph", "note"]
    )


def test_the_whole_graph_model_counts_caliper_breaks():
    soft = {"caliper": 0.3, "caliper_penalty": 1e-3}
    assert nbp.solve(problem(**soft)).audit.caliper_breaks > 1
    given = problem(WithRow(Row(upper=1, per_break=1)), **soft)
    outcome = solve_whole_graph(given, 0.0, Clock())
    assert Task.of(given).graph.inside_caliper(outcome.stars.high, outcome.stars.low).sum() <= 1
    assert outcome.bound == pytest.approx(nbp.solve(given, gap=0).objective)


@pytest.mark.parametrize("where", ["setting", "argument", "constraint"])
def test_the_script_does_not_try_a_file_with_a_name_that_it_does_not_know(where, tmp_path, capsys):
    path = tmp_path / "design.json"
    nbp.solve(problem(nbp.MaxSize(3))).save(path)
    assert script.main(path) == 0
    file = json.loads(path.read_text(encoding="utf-8"))
    del file["checksum"]
    (constraint,) = file["settings"]["constraints"]
    if where == "constraint":
        constraint["type"] = "novel"
    else:
        (file["settings"] if where == "setting" else constraint["arguments"])["novel"] = 1
    path.write_text(json.dumps(file | {"checksum": checksum(file)}), encoding="utf-8")
    assert script.main(path) == 2
    assert "novel" in capsys.readouterr().out


def test_the_script_knows_every_setting_and_argument_that_is_saved():
    assert {each.name for each in fields(Settings)} - {"independent_rows"} == script.SETTINGS  # cluster=False
    for kind, arguments in script.ARGUMENTS.items():
        assert {each.name for each in fields(getattr(nbp, kind))} == arguments
