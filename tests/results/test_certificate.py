"""Certificates against brute force, against a second checker, and against tampering."""

import json
import math
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from models import check_certificate as script
from nbpmatch_opt.api.certifying import ON_WHOLE_SETS, OWN_SET_RULE
from nbpmatch_opt.cli import main
from nbpmatch_opt.problem.price_list import OddSetPrices
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.results.certificate import Certificate, PartPrices, _limits_on_counts, parts_of
from nbpmatch_opt.results.repricing import InvalidCertificate, falls_short, proved_bound
from nbpmatch_opt.results.storage import checksum
from nbpmatch_opt.runtime.progress import Clock
from tests.random_cases import cases, constrained_cases
from tests.test_against_brute_force import examples, problem_of

DATA = Path(__file__).parents[1] / "data"


def table(n=90):
    """Synthetic, with tied doses and twins."""
    rng = np.random.default_rng(n)
    data = nbp.datasets.simulated(n)[["dose", "x1", "x2"]].round(1)
    return data.assign(
        region=rng.choice(list("ABC"), n), sex=rng.choice(["f", "m"], n), worth=rng.integers(0, 3, n) / 4
    )


def match(n=90, covariates=("x1", "x2"), **options):
    return nbp.match(table(n), "dose", list(covariates), **options)


def repriced(design, certificate=None):
    parts = parts_of(design.sample, design.settings, design.stars)
    return proved_bound(certificate or design.certificate, parts, Clock())


def solved(case):
    best = case.optimum()
    assume(best is not None)
    return nbp.solve(problem_of(case), gap=0), best.objective * (1 + 1e-13) + 1e-12


@examples(60)
@given(case=cases())
def test_without_side_constraints_the_prices_prove_the_optimum(case):
    design, optimum = solved(case)
    assert design.objective * (1 - 1e-6) - 1e-12 <= design.certified_bound <= design.bound
    assert not falls_short(repriced(design), design.certified_bound)
    assert repriced(design) <= optimum


@examples(40)
@given(case=constrained_cases() | constrained_cases(["total"]), seed=st.integers(0, 99))
def test_neither_the_engines_prices_nor_any_others_prove_more_than_the_optimum(case, seed):
    design, optimum = solved(case)
    assume(design.why_uncertified not in (ON_WHOLE_SETS, OWN_SET_RULE))
    assert not falls_short(repriced(design), design.certified_bound)
    assert repriced(design) <= optimum
    rng, parts = np.random.default_rng(seed), parts_of(design.sample, design.settings, design.stars)
    for scale in (0.01, 0.3, 1e15):
        shaken = [shake(*each, scale, rng) for each in zip(design.certificate.parts, parts, strict=True)]
        assert repriced(design, Certificate(tuple(shaken))) <= optimum


def shake(prices, part, scale, rng):
    def on_limits(given, rows):
        moved = given + scale * rng.normal(size=len(rows))
        limits = [row.lower if y > 0 else row.upper for y, row in zip(moved, rows, strict=True)]
        return (
            np.where(np.isfinite(limits) & [row.set_sum is None for row in rows], moved, 0) if rows else moved
        )

    more = OddSetPrices.of([rng.permutation(part.task.n)[:size] for size in (3, 5)], rng.random(2))
    return PartPrices(
        prices.by_unit + scale * rng.random(part.task.n),
        on_limits(prices.by_row, part.task.rules.rows),
        on_limits(prices.by_count, part.counts),
        prices.by_level,
        prices.odd_sets.plus(more, scale),
    )


MATCHINGS = [
    {"method": "blossom", "distance": "euclidean"},
    {"method": "mip", "distance": "rank_mahalanobis", "weights": [2, 1]},
    {"n": 91, "size_penalty": 1e9, "distance": "mahalanobis_root"},
    {"caliper": 0.4, "size_penalty": 1e6},
    {"size_penalty": 1e6, "constraints": [nbp.Forbid([(0, 1)])], "caliper": 0.4},
    {"size_penalty": math.inf, "constraints": [nbp.ExactMatch("region")]},
    {"caliper": 0.7, "caliper_penalty": 1e5, "covariates": ["x1", "region"]},
    {"constraints": [nbp.MaxSize(2), nbp.Discard(7), nbp.Forbid([(0, 1)])]},
    {"constraints": [nbp.Discard(price="worth", keep=[3, 4])]},
    {"constraints": [nbp.Discard(price=math.inf), nbp.Near("x1", 0.1)]},
    {"constraints": [nbp.AntiExact(["region", "sex"]), nbp.MaxDistance(0.4), nbp.Discard(price=2)]},
]
SIDE_CONSTRAINTS = [
    [nbp.FineBalance("region"), nbp.MaxSize(4)],
    [nbp.FineBalance(["region", "sex"], "min")],
    [nbp.FineBalance(["worth", "region"], 5, total=True), nbp.FineBalance("sex", "min", total=True)],
    [nbp.MeanBalance(["x1", "region"], 2, "slope"), nbp.MaxSize(3), nbp.DoseSeparation(0.4)],
    [nbp.MeanBalance("x1", 0.005), nbp.MaxSize(2)],
    [nbp.MeanBalance(["x1", "region", "sex"], 0.01, view="comparisons"), nbp.DoseSeparation(0.4)],
    [nbp.MeanBalance("x1", 0.005), nbp.MaxSize(2)],
    [nbp.MinSize(3), nbp.OneSided(), nbp.Force([(0, 1)])],
    [nbp.SetCount(maximum=25), nbp.NearExact("sex", 5)],
    [nbp.Discard(4), nbp.TargetMeans(["x1", "sex"], 0.05)],
    [nbp.MaxSize(3), nbp.ExactMatch("sex")],
    [nbp.QuantileBalance(["x1", "worth"], 0.03), nbp.QuantileBalance("x2", 0, [0.2, 0.9])],
]


@pytest.mark.parametrize(
    ("options", "shortfall"),
    [(options, 1e-6) for options in MATCHINGS]
    + [({"constraints": each, "gap": 0.02}, 0.05) for each in SIDE_CONSTRAINTS],
    ids=str,
)
def test_the_command_and_the_script_prove_a_saved_bound_again(options, shortfall, tmp_path):
    design, path = match(**options), tmp_path / "design.json"
    design.save(path)
    assert design.objective * (1 - shortfall) <= design.certified_bound <= design.bound
    assert nbp.load(path).certified_bound == design.certified_bound
    assert main(["check", str(path)]) == script.main(path) == 0
    assert script.proved_bound(json.loads(path.read_text())) == pytest.approx(repriced(design), rel=1e-9)


def test_the_tie_break_does_not_eat_a_small_objective():
    """Three odd groups of twins cost three size penalties, however many units they hold."""
    data = pd.DataFrame({"dose": np.arange(903.0), "x": np.arange(903) % 3})
    design = nbp.match(data, "dose", ["x"], size_penalty=0.01)
    assert design.certified_bound == pytest.approx(0.03, rel=1e-6)
    assert not falls_short(repriced(design), design.certified_bound)


def raise_bound(file):
    file["result"]["certified_bound"] *= 1.00001


def raise_a_price(file):
    file["certificate"]["parts"][0]["unit_prices"][5] += 50


def move_a_discarded_unit(file):
    """The sets cost what they did, but a better design now exists."""
    center, rows = file["units"]["center"], file["units"]["row"]
    for column in file["columns"]:
        if column["name"] in ("x1", "x2"):
            for unit in np.flatnonzero(np.array(center) < 0):
                column["values"][rows[unit]] = 0.0


def drop_a_constraint(file):
    del file["settings"]["constraints"][0]


def spoil_part(**changes):
    return lambda file: file["certificate"]["parts"][0].update(changes)


def odd_set(members, price):
    return {"members": members, "starts": [0], "sizes": [len(members)], "prices": [price]}


@pytest.mark.parametrize(
    "tamper",
    [
        raise_bound,
        raise_a_price,
        move_a_discarded_unit,
        drop_a_constraint,
        spoil_part(unit_prices=[1.0, 2.0]),
        spoil_part(odd_sets=odd_set([0, 1, 2], -100.0)),
        spoil_part(odd_sets=odd_set([0, 1, 1], 1.0)),
        spoil_part(odd_sets=odd_set([0, 1, 900], 1.0)),
        spoil_part(count_prices={"sets": 0, "extra_leaves": -1, "discards": 0}),
        lambda file: file["certificate"].update(parts=[]),
    ],
)
def test_tampering_fails_even_under_a_new_checksum(tamper, tmp_path, capsys):
    path = tmp_path / "design.json"
    match(distance="euclidean", constraints=[nbp.MaxSize(2), nbp.Discard(8)]).save(path)
    file = json.loads(path.read_text())
    tamper(file)
    path.write_text(json.dumps(file | {"checksum": checksum(file)}))
    assert main(["check", str(path), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["certificate_holds"] is False
    assert script.main(path) == 1


def edit(**changes):
    """Each change is a function of the file's result."""
    return lambda file: file["result"].update({name: new(file["result"]) for name, new in changes.items()})


def swap_two_set_numbers(file):
    numbers = file["units"]["set"]
    other = next(unit for unit, number in enumerate(numbers) if number != numbers[0])
    numbers[0], numbers[other] = numbers[other], numbers[0]


@pytest.fixture(scope="module")
def open_gap(tmp_path_factory):
    """A saved design whose gap is well above zero."""
    path = tmp_path_factory.mktemp("saved") / "design.json"
    design = match(constraints=[nbp.MaxSize(3), nbp.MeanBalance("x1", 0.001, view="comparisons")], gap=0.3)
    assert design.gap > 0.001
    design.save(path)
    return path.read_text()


def checked_after(tamper, saved, path, capsys):
    """The exit statuses of the command and of the script, and what each prints."""
    file = json.loads(saved)
    tamper(file)
    path.write_text(json.dumps(file | {"checksum": checksum(file)}))
    statuses, printed = [], []
    for run in (lambda: main(["check", str(path)]), lambda: script.main(path)):
        statuses.append(run())
        printed.append(capsys.readouterr().out)
    return tuple(statuses), printed


EDITS = {
    "bound over the objective": edit(bound=lambda old: 2 * old["objective"]),
    "bound at the objective": edit(bound=lambda old: old["objective"]),
    "bound a little higher": edit(bound=lambda old: old["bound"] * 1.0001),
    "bound below the certified": edit(bound=lambda old: old["certified_bound"] * (1 - 1e-7)),
    "bound not a number": edit(bound=lambda old: {"float": "nan"}),
    "optimal": edit(status=lambda old: "optimal"),
    "optimal with no gap": edit(status=lambda old: "optimal", gap=lambda old: 0.0),
    "supplied": edit(status=lambda old: "supplied"),
    "certified": edit(status=lambda old: "certified"),
}


@pytest.mark.parametrize("name", EDITS)
def test_a_file_that_contradicts_itself_fails_and_its_bound_is_not_printed(name, open_gap, tmp_path, capsys):
    statuses, (command, _) = checked_after(EDITS[name], open_gap, tmp_path / "design.json", capsys)
    assert statuses == (1, 1)
    certified = json.loads(open_gap)["result"]["certified_bound"]
    assert re.search(rf"status +supplied\n.*\n +bound +{certified:,.6f}", command)


def test_changed_set_numbers_are_refused(open_gap, tmp_path, capsys):
    assert checked_after(swap_two_set_numbers, open_gap, tmp_path / "design.json", capsys)[0] == (2, 1)
    with pytest.raises(nbp.InputError, match="set numbers"):
        nbp.load(tmp_path / "design.json")


@pytest.mark.parametrize(
    "tamper", [lambda file: file["leaf_distances"].reverse(), edit(caliper_breaks=lambda old: 1)]
)
def test_the_command_scores_each_comparison_again(tamper, open_gap, tmp_path, capsys):
    assert checked_after(tamper, open_gap, tmp_path / "design.json", capsys)[0][0] == 1


def test_a_bound_beyond_the_prices_is_said_to_be_unchecked(open_gap, tmp_path, capsys):
    closed = edit(bound=lambda old: old["objective"], gap=lambda old: 0.0, status=lambda old: "optimal")
    statuses, printed = checked_after(closed, open_gap, tmp_path / "design.json", capsys)
    assert statuses == (0, 0)
    assert all(re.search("The rest of the .*'optimal' w\\w+ NOT checked", each) for each in printed)


@pytest.mark.parametrize(
    ("options", "unchecked"),
    [({}, None), ({"objective": "pairwise"}, "status 'optimal'"), ({"size_penalty": math.inf}, "rank first")],
)
def test_the_command_names_each_claim_that_it_did_not_check(options, unchecked, tmp_path, capsys):
    match(13, **options).save(tmp_path / "design.json")
    assert main(["check", str(tmp_path / "design.json"), "--json"]) == 0
    note = json.loads(capsys.readouterr().out)["certificate_note"]
    assert re.search(f"{unchecked} w\\w+ NOT checked", note) if unchecked else "NOT" not in note


def test_a_price_on_odd_levels_or_on_the_fewest_sets_proves_no_more_than_the_optimum():
    data = nbp.datasets.simulated(12).assign(site=list("aaaaabbbbbbb"))
    design = nbp.match(data, "dose", ["x1"], constraints=[nbp.FineBalance("site")], gap=0)
    forged = replace(design.certificate.parts[0], by_level=np.full(2, 50.0))
    assert repriced(design, Certificate((forged,))) <= design.objective
    design = nbp.match(data, "dose", ["x1"], constraints=[nbp.MaxSize(2), nbp.Discard(6)])
    (part,) = parts_of(design.sample, design.settings, design.stars)
    assert part.counts[0].lower == design.n_sets == 3


def test_a_price_on_odd_levels_is_paid_to_their_discards():
    data = nbp.datasets.simulated(12).assign(site=list("aaaaabbbbbbb"))
    constraints = [nbp.MaxSize(2), nbp.FineBalance("site"), nbp.Discard(2)]
    design = nbp.match(data, "dose", ["x1"], constraints=constraints, gap=0)
    forged = replace(design.certificate.parts[0], by_level=np.full(2, 50.0))
    assert repriced(design, Certificate((forged,))) <= design.objective


@pytest.mark.parametrize("sites", ["aaaaaabbbbbb", "aaaaabbbbbbb"], ids=["even levels", "equal doses"])
def test_a_level_that_needs_no_odd_one_out_cannot_be_priced(sites):
    data = nbp.datasets.simulated(12).assign(site=list(sites))
    data = data.assign(dose=np.arange(12) % 3) if sites.count("a") % 2 else data
    design = nbp.match(data, "dose", ["x1"], caliper=None, constraints=[nbp.FineBalance("site")])
    forged = replace(design.certificate.parts[0], by_level=np.ones(2))
    with pytest.raises(InvalidCertificate, match="needs no discard or extra leaf"):
        repriced(design, Certificate((forged,)))


def test_where_there_is_none_the_reason_is_given_and_saved(tmp_path):
    design = match(12, objective="pairwise")
    design.save(tmp_path / "design.json")
    for each in (design, nbp.load(tmp_path / "design.json")):
        assert each.certified_bound is None
        assert "sum over comparisons" in each.why_uncertified
    assert match(12).why_uncertified is None


def test_a_file_without_the_distances_is_not_called_proved(tmp_path, capsys):
    path, x = tmp_path / "design.json", np.arange(8.0) ** 2
    nbp.solve(nbp.Problem.from_distances(np.abs(x[:, None] - x))).save(path)
    assert main(["check", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["certificate_holds"] is None
    assert script.main(path) == 2


def test_the_cross_check_says_what_prices_alone_prove():
    check = nbp.cross_check(nbp.Problem.from_data(table(30), "dose", ["x1", "x2"]), solvers=[])
    auto, *_, row = check.table.itertuples()
    assert (row.method, row.status, row.verdict, row.independent) == (
        "certificate",
        "certified",
        "agrees",
        True,
    )
    assert row.bound == pytest.approx(auto.objective)


def test_version_1_opens_without_a_certificate_and_saves_as_the_newest(tmp_path):
    old, path = nbp.load(DATA / "design_version_1.json"), tmp_path / "design.json"
    old.save(path)
    new = nbp.load(path)
    assert json.loads(path.read_text())["version"] == 4
    assert (new.certified_bound, new.bound, new.summary()) == (None, old.bound, old.summary())
    assert "version 1" in new.why_uncertified
    assert main(["check", str(path)]) == 0


def test_the_version_2_file_still_holds():
    """Never rewrite this file. Its prices pin the order and the scale of every constraint's rows."""
    path = DATA / "design_version_2.json"
    assert repriced(nbp.load(path)) == pytest.approx(nbp.load(path).certified_bound, rel=1e-4)
    assert main(["check", str(path)]) == 0
    alone = "import runpy, sys; sys.modules['nbpmatch_opt'] = None\n"
    alone += "runpy.run_path(sys.argv.pop(1), None, '__main__')"
    run = subprocess.run([sys.executable, "-c", alone, script.__file__, path], capture_output=True, text=True)
    assert (run.returncode, run.stdout[:21]) == (0, "The certificate holds")


def test_an_odd_number_of_units_needs_no_extra_leaf_if_one_may_be_discarded():
    design = nbp.match(nbp.datasets.simulated(3), "dose", ["x1"], constraints=[nbp.Discard(1)])
    assert (design.stars.n_discarded, design.stars.extra_leaves) == (1, 0)
    _, extra_leaves, _ = _limits_on_counts(Task.of(nbp.Problem(design.sample, design.settings)), design.stars)
    assert extra_leaves.lower <= 0
