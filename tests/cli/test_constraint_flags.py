import argparse
from types import SimpleNamespace

import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.cli.constraint_flags import add_constraint_arguments, constraints_from
from nbpmatch_opt.cli.flag_names import in_flags
from nbpmatch_opt.messages import Message
from tests.study import FLAGS


@pytest.mark.parametrize(
    ("flag", "quantiles"), [([], 10), (["--quantiles", "3"], 3), (["--quantiles", "0.5,0.9"], [0.5, 0.9])]
)
def test_quantiles_unlike_columns_and_a_distance_limit(nbpmatch, flag, quantiles):
    rules = ["--quantile-balance", "age,income", "--quantile-tol", "0.4", *flag]
    rules += ["--anti-exact", "city", "--max-distance", "30"]
    assert nbpmatch("match", "study.csv", *FLAGS, *rules, "--gap", "0.2", "--save", "design.json").status == 0
    assert nbp.load("design.json").settings.constraints == (
        nbp.QuantileBalance(["age", "income"], 0.4, quantiles),
        nbp.AntiExact("city"),
        nbp.MaxDistance(30),
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--quantile-balance age", "--quantile-balance and --quantile-tol go together"),
        ("--quantiles 4", "--quantiles goes with --quantile-balance"),
        ("--quantile-balance city --quantile-tol 0.1", "no quantiles. Use --fine-balance"),
        ("--total-imbalance", "--total-imbalance goes with --fine-balance"),
        ("--balance-view slope", "--balance-view goes with --mean-balance"),
        ("--mean-balance age=9 --balance-view slope", "Add a cap such as --max-size 4"),
        ("--max-distance -1", "--max-distance: limit must be"),
        ("--dose-separation min", "expected a number such as 0.25 or 'max'"),
    ],
)
def test_a_slip_is_named_in_flags(nbpmatch, flags, words):
    run = nbpmatch("match", "study.csv", *FLAGS, *flags.split())
    assert run.status == 2
    assert words in run.err


def test_a_view_and_a_total_are_read_from_flags_and_written_as_flags(nbpmatch):
    flags = ["--max-size 3", "--fine-balance city --slack 4 --total-imbalance"]
    flags += ["--mean-balance age --tol 0.3 --balance-view slope"]
    rules = " ".join(flags).split()
    assert nbpmatch("match", "study.csv", *FLAGS, *rules, "--gap", "0.2", "--save", "design.json").status == 0
    stated = (nbp.MaxSize(3), nbp.FineBalance("city", 4, total=True), nbp.MeanBalance("age", 0.3, "slope"))
    assert nbp.load("design.json").settings.constraints == stated
    assert [in_flags(Message(each)) for each in stated] == flags
    assert nbpmatch("check", "design.json").status == 0


def test_open_limits_are_read_from_flags_and_written_as_flags():
    parser = argparse.ArgumentParser()
    add_constraint_arguments(parser)
    flags = ["--mean-balance age --tol min", "--max-distance min", "--dose-separation max"]
    args = parser.parse_args([*" ".join(reversed(flags)).split(), "--mean-balance", "income=0.1"])
    args.formula = None
    stated, *goals = constraints_from(args, SimpleNamespace(column=str), [])
    assert stated == nbp.MeanBalance("income", 0.1)
    assert goals == [nbp.MeanBalance("age", "min"), nbp.MaxDistance("min"), nbp.DoseSeparation("max")]
    assert [in_flags(Message(each)) for each in goals] == flags


def test_the_command_finds_the_bottleneck(nbpmatch):
    assert (
        nbpmatch("match", "study.csv", *FLAGS, "--max-distance", "min", "--save", "design.json").status == 0
    )
    assert nbp.load("design.json").constraints["limit"][0] == "the least largest distance possible"
    assert nbpmatch("check", "design.json").status == 0
