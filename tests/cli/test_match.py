import io
import pickle
import shlex
from pathlib import Path

import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.cli.flag_names import in_flags
from nbpmatch_opt.messages import Argument, Message
from tests.oracle import Case
from tests.study import FLAGS, distances, least_cover, optimum, study


def test_json_and_out_describe_the_optimum(nbpmatch):
    run = nbpmatch("match", "study.csv", *FLAGS, "--out", "sets.csv", "--json", "--no-progress")
    record = run.record
    assert (run.status, run.err, record["status"], record["n_units"]) == (0, "", "optimal", 24)
    assert [record["objective"], record["bound"]] == pytest.approx([optimum()] * 2)

    written = Path("sets.csv").read_text(encoding="utf-8").splitlines()
    assert [line.rsplit(",", 2)[0] for line in written] == Path("study.csv").read_text("utf-8").splitlines()
    sets = pd.read_csv("sets.csv")
    center_of = sets["set"].map({number: row for row, number in sets["set"][sets["center"]].items()})
    assert distances(study())[center_of, sets.index].sum() == pytest.approx(optimum())
    assert sets["center"].sum() == sets["set"].nunique() == record["n_sets"]


def test_a_pipe_carries_only_the_table(nbpmatch, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("study.csv").read_bytes())))
    run = nbpmatch("match", "-", *FLAGS, "--out", "-")
    assert list(pd.read_csv(io.StringIO(run.out))) == [*study(), "set", "center"]
    assert f"{optimum():,.6f}" in run.err


def test_names_may_differ_in_case_and_spaces(nbpmatch):
    study().rename(columns=lambda name: f" {name.upper()} ").to_csv("loud.csv", sep=";", decimal=",")
    assert nbpmatch("match", "loud.csv", *FLAGS, "--json").record["objective"] == pytest.approx(optimum())


def test_codes_are_numbers_until_declared_categorical(nbpmatch):
    study().assign(city=pd.factorize(study()["city"])[0]).to_csv("coded.csv")
    objectives = [
        nbpmatch("match", "coded.csv", *FLAGS, *more, "--json").record["objective"]
        for more in ([], ["--categorical", "city"])
    ]
    assert objectives[0] != pytest.approx(optimum()) == objectives[1]


def test_dropped_rows_stay_in_the_output_without_a_set(nbpmatch):
    study().assign(age=lambda table: table["age"].mask(table.index == 2, -99)).to_csv("gap.csv")
    run = nbpmatch("match", "gap.csv", *FLAGS, "--na=-99")
    assert run.status == 2
    assert "'age' has 1 (row 3). Use --missing indicator" in run.err
    run = nbpmatch("match", "gap.csv", *FLAGS, "--na=-99", "--missing", "drop", "--out", "sets.csv")
    assert "Dropped 1 of 24 rows" in run.out
    assert pd.read_csv("sets.csv").query("set != set")["age"].to_dict() == {2: -99}


def test_distances_from_files(nbpmatch):
    table = study()
    matrix = pd.DataFrame(distances(table), table["id"].to_numpy(), table["id"].to_numpy())
    matrix[::-1].to_csv("named.csv")
    matrix.to_csv("bare.csv", header=False, index=False)
    matrix.stack().rename_axis(["from", "to"]).rename("distance").to_csv("edges.csv")
    for source in (["--matrix", "named.csv"], ["--matrix", "bare.csv"], ["--edges", "edges.csv"]):
        with_doses = nbpmatch("match", "study.csv", "--id", "id", "--dose", "dose", *source, "--json")
        assert with_doses.record["objective"] == pytest.approx(optimum())
        alone = nbpmatch("match", *source, "--out", "sets.csv", "--json")
        assert alone.record["objective"] == pytest.approx(least_cover(distances(table)))
        assert list(pd.read_csv("sets.csv")) == ["id", "set", "center"]


SMALL, ON = study(8), ["age", "change"]
PAIRS = [("0001", "0008"), ("0002", "0006")]


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--caliper 0.4", {"caliper": 0.4}),
        ("--caliper 0.5 --caliper-penalty 1", {"caliper": 0.5, "caliper_penalty": 1}),
        ("--caliper none --size-penalty 2", {"caliper": None, "size_penalty": 2}),
        ("--objective pairwise", {"objective": "pairwise"}),
        ("--max-size 2", [nbp.MaxSize(2)]),
        ("--min-size 3", [nbp.MinSize(3)]),
        ("--min-sets 1 --max-sets 2", [nbp.SetCount(1, 2)]),
        ("--fine-balance city --slack 1", [nbp.FineBalance("city", 1)]),
        ("--fine-balance city,smoker --slack min", [nbp.FineBalance(["city", "smoker"], "min")]),
        (
            "--fine-balance city --fine-balance smoker --slack 1",
            [nbp.FineBalance(by, 1) for by in ("city", "smoker")],
        ),
        ("--mean-balance age,income=0.2 --tol 0.3", [nbp.MeanBalance(["age", "income"], [0.3, 0.2])]),
        ("--exact smoker", [nbp.ExactMatch("smoker")]),
        ("--near income=40000", [nbp.Near("income", 40_000)]),
        ("--forbid 0001,0008 --forbid 0002,0006", [nbp.Forbid(PAIRS)]),
        ("--force-file pairs.csv", [nbp.Force(PAIRS)]),
        ("--dose-separation 0.5", [nbp.DoseSeparation(0.5)]),
        ("--one-sided", [nbp.OneSided()]),
        ("--max-size 3 --every-pair", [nbp.MaxSize(3), nbp.EveryPair()]),
        ("--discard 2 --discard-price 0.1", [nbp.Discard(2, 0.1)]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_flag_gives_the_brute_force_optimum(flags, settings, nbpmatch):
    SMALL.to_csv("small.csv", index=False)
    pd.DataFrame(PAIRS, columns=["first", "second"]).to_csv("pairs.csv", index=False)
    settings = settings if isinstance(settings, dict) else {"constraints": tuple(settings)}
    best = Case(SMALL.set_index("id"), distances(SMALL, ON), **settings).optimum()
    problem = f"small.csv --id id --dose dose --covariates age,change --gap 0 {flags}"
    run = nbpmatch("match", *problem.split(), "--save", "design.json", "--json")
    assert run.record["objective"] == pytest.approx(best.objective)
    saved = nbp.load("design.json").settings
    assert {name: getattr(saved, name) for name in settings} == settings


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out study.csv", "would overwrite study.csv"),
        ("--out ./study.csv", "would overwrite study.csv"),
        ("--save study.csv", "would overwrite study.csv"),
        ("--out a.csv --save a.csv", "would overwrite a.csv"),
        ("--out nowhere/sets.csv", "does not exist"),
        ("--save nowhere/design.json", "does not exist"),
        ("--out .", "names a folder"),
        ("--out sets.xpt", "choose .csv"),
        ("--out sets.csv --out-columns Age,center", "already has a column 'age'"),
        ("--out - --json", "both need standard output"),
        ("--covariates wieght", "no column 'wieght'"),
        ("--caliper 0,3", "expected a number"),
        ("--caliper=-1", "--caliper must be"),
        ("--max-size 1", "--max-size: size must be"),
        ("--near city=1", "--near: column 'city' must hold numbers, but is a category"),
        ("--out=", "output file is empty"),
        ("--slack 1", "--slack goes with --fine-balance"),
        ("--mean-balance age", "needs a tolerance"),
        ("--forbid 0001,0099", "no unit '0099'"),
        ("--matrix study.csv", "--covariates does not apply"),
    ],
)
def test_bad_requests_stop_before_the_solve(flags, message, nbpmatch, no_solving):
    before = Path("study.csv").read_bytes()
    run = nbpmatch("match", "study.csv", *FLAGS, *flags.split())
    assert (run.status, run.out) == (2, "")
    assert message in run.err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"study.csv": before}


@pytest.mark.parametrize("words", ["match", "sweep", "report", "test --outcome outcome"])
def test_a_good_request_reaches_the_solve_that_other_tests_forbid(words, nbpmatch, no_solving):
    with pytest.raises(pytest.fail.Exception, match="solved first"):
        nbpmatch(*words.split(), "study.csv", *FLAGS)


def test_matching_an_output_again_reports_the_clash(nbpmatch):
    nbpmatch("match", "study.csv", *FLAGS, "--out", "sets.csv")
    run = nbpmatch("match", "sets.csv", *FLAGS, "--out", "again.csv")
    assert run.status == 2
    assert "already has a column 'set'" in run.err
    assert nbpmatch("match", "sets.csv", *FLAGS, "--out", "again.csv", "--out-columns", "s,c").status == 0


def test_a_saved_design_is_not_taken_for_a_table(nbpmatch):
    nbpmatch("match", "study.csv", *FLAGS, "--save", "design")
    assert "goes to check, report or test" in nbpmatch("match", "design", *FLAGS).err


def test_infeasible_exits_with_3_and_speaks_in_flags(nbpmatch):
    study(9).to_csv("odd.csv")
    run = nbpmatch("match", "odd.csv", *FLAGS, "--max-size", "2")
    assert run.status == 3
    assert "--max-size 3 in place of --max-size 2" in run.err
    run = nbpmatch("match", "odd.csv", *FLAGS, "--caliper", "0.6")
    assert run.status == 3
    assert "no admissible partner under --caliper 0.6" in run.err


@pytest.mark.parametrize(
    ("constraint", "flags"),
    [
        (nbp.SetCount(2, 5), "--min-sets 2 --max-sets 5"),
        (nbp.FineBalance(["a (b)", "c"], 1), "--fine-balance 'a (b),c' --slack 1"),
        (nbp.MeanBalance(["a", "b"], 0.1), "--mean-balance a,b --tol 0.1"),
        (nbp.MeanBalance(["a", "b"], [0.1, 0.2]), "--mean-balance a=0.1,b=0.2"),
        (nbp.QuantileBalance("a", 0.1, [0.5]), "--quantile-balance a --quantile-tol 0.1 --quantiles 0.5"),
        (nbp.AntiExact(["a", "b"]), "--anti-exact a,b"),
        (nbp.MaxDistance(2.5), "--max-distance 2.5"),
        (nbp.Near("age", 5), "--near age=5"),
        (nbp.Force([(k, -k) for k in range(1, 6)]), "--force"),
        (nbp.NearExact(["a", "b"], 3), "--near-exact a,b=3"),
        (nbp.Discard(price=float("inf"), keep=[4, 7]), "--discard-price inf --keep-ids 4,7"),
        (nbp.TargetMeans({"a": 1.5}, 0.1), "--target-means a=1.5 --target-tol 0.1"),
        (nbp.OneSided(), "--one-sided"),
        (nbp.EveryPair(), "--every-pair"),
        (nbp.Discard(3, 2.5), "--discard 3 --discard-price 2.5"),
    ],
)
def test_constraints_are_named_as_they_are_typed(constraint, flags):
    assert in_flags(Message("No design meets ", constraint, ".")) == f"No design meets {flags}."


def test_the_example_prints_a_command_that_gives_the_same_match(nbpmatch):
    run = nbpmatch("example", "--write", "my hospitals.csv")
    assert run.status == 0
    assert run.out.startswith("1,217 synthetic hospitals")
    again = nbpmatch(*shlex.split(run.out.split("  nbpmatch ")[-1].replace("\\\n", "")))
    assert "optimal" in again.out
    assert again.out in run.out


def test_a_column_named_like_an_argument_keeps_its_name(nbpmatch):
    run = nbpmatch("match", "study.csv", "--dose", "Discard gap=1", "--covariates", "x")
    assert (run.status, "'Discard gap=1'" in run.err) == (2, True)


def test_an_error_carries_its_arguments_to_another_process():
    with pytest.raises(nbp.InputError) as raised:
        nbp.match(nbp.datasets.simulated(6), "dose", ["x1"], time_limit=-1)
    error = pickle.loads(pickle.dumps(raised.value))
    assert error.arguments == (Argument("time_limit"),)
    assert str(error).startswith("time_limit must be")
    assert in_flags(error.message).startswith("--time-limit must be")


def test_a_start_a_seed_and_a_solvers_options(nbpmatch):
    flags = ["match", "study.csv", *FLAGS, "--min-size", "3", "--json"]
    best = nbpmatch(*flags, "--gap", "0", "--save", "design.json").record["objective"]
    again = nbpmatch(
        *flags, "--gap", "0.9", "--start", "design.json", "--save", "design.json", "--search-seed", "3"
    )
    assert again.record["objective"] == pytest.approx(best)
    options = ["--solver-option", "log_file=highs.log", "--solver-option", "random_seed=4"]
    assert nbpmatch(*flags, "--method", "mip", *options).status == 0 and Path("highs.log").exists()
    refused = nbpmatch(*flags, "--solver-option", "mip_rel_gap=0.1")
    assert refused.status == 2 and "--solver-option holds 'mip_rel_gap'" in refused.err
    assert "--search-seed" in nbpmatch(*flags, "--search-seed", "-1").err
