"""Describe the public surface of whichever nbpmatch_opt is imported.

`python tests/surface.py > tests/data/surface_COMMIT.json` records it for a release.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from importlib import import_module

import pandas as pd

import nbpmatch_opt as nbp
from nbpmatch_opt import cli

INTERNAL = (
    "sample",
    "stars",
    "audit",
    "certificate",
    "gap_divisor",
    "search",
    "solution",
    "improvements",
    "rules",
    "graph",
)  # what the layers share of a design or a problem
PROBLEM = "units.csv --id id --dose dose --covariates x1,x2"
JSON_RUNS = (
    f"match {PROBLEM} --max-size 3 --out sets.csv --save design.json",
    f"check {PROBLEM} --time-limit 60",
    "check sets.csv --sets set --dose dose --covariates x1,x2",
    "check design.json",
    f"sweep {PROBLEM} --caliper 0,0.1",
    "test design.json --data units.csv --outcome y",
)


def public_names():
    """Each public name, as a user writes it after `nbp.`, with its value."""
    names = {name: getattr(nbp, name) for name in nbp.__all__}
    for prefix, module in list(names.items()):
        if inspect.ismodule(module):
            names |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    fields = [field.name for field in dataclasses.fields(nbp.Design)]
    for prefix, owner, members in (("design", nbp.Design, fields), ("Problem", nbp.Problem, [])):
        shown = [
            name for name in [*members, *dir(owner)] if not name.startswith("_") and name not in INTERNAL
        ]
        names |= {f"{prefix}.{name}": getattr(owner, name, None) for name in shown}
    return names


def parameters(name, value):
    """The parameters that a user passes, or None for what a user does not call."""
    is_constraint = inspect.isclass(value) and hasattr(value, "_impose") and not inspect.isabstract(value)
    if not (inspect.isroutine(value) or is_constraint):
        return None
    found = list(inspect.signature(value).parameters.values())
    if inspect.isfunction(value) and name.startswith(("design.", "Problem.")):
        del found[0]  # the instance
    return [each.replace(annotation=each.empty) for each in found]


def signatures():
    described = {}
    for name, value in public_names().items():
        found = parameters(name, value) or []
        described[name] = {
            "positional": [str(each) for each in found if each.kind == each.POSITIONAL_OR_KEYWORD],
            "keyword": [str(each) for each in found if each.kind != each.POSITIONAL_OR_KEYWORD],
        }
    return described


def flags():
    described = {}
    for command in cli.COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"nbpmatch_opt.cli.{command}").add_arguments(parser)
        described[command] = []
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                words = str(action.metavar).split("|") if "|" in str(action.metavar) else action.choices or ()
                described[command] += [flag, *(f"{flag} {word}" for word in words)]
    return described


def _units():
    units = nbp.datasets.simulated(12, n_covariates=2)
    return units.assign(id=range(12), y=units["x1"] + units["dose"] ** 2)


def _key_paths(value, prefix=""):
    if isinstance(value, list):
        return set().union(*(_key_paths(item, prefix) for item in value))
    paths = set()
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.isdigit():  # set sizes are data
                paths |= {prefix + key} | _key_paths(item, f"{prefix}{key}.")
    return paths


def json_keys():
    described = {}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, contextlib.chdir(folder):
        _units().to_csv("units.csv", index=False)
        for line in JSON_RUNS:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                # A sweep prints its best design only if one is balanced enough.
                cli.main([*line.split(), "--json", *(["--max-std-diff", "1"] if "sweep" in line else [])])
            described[line] = sorted(_key_paths(json.loads(printed.getvalue())))
    return described


def result_members():
    """The columns of each table, and the attributes of each other result."""
    units = _units()
    problem = nbp.Problem.from_data(units, "dose", ["x1", "x2"], constraints=[nbp.MaxSize(3)])
    design = nbp.solve(problem)
    results = {
        "settings": design.settings,
        "comparisons": design.comparisons,
        "constraints": design.constraints,
        "matched_data": design.matched_data(),
        "balance": design.balance(),
        "homogeneity": design.homogeneity().T,
        "homogeneity by set": design.homogeneity(by_set=True),
        "compare": nbp.compare([design]).T,
        "test": design.test("y"),
        "confidence_set": design.confidence_set("y"),
        "regress": design.regress("y"),
        "average_effect": design.average_effect("y"),
        "sensitivity": design.sensitivity("y"),
        "balance_test": design.balance_test(),
        "sweep": nbp.sweep(problem, caliper=[0, 0.1]),
        "cross_check": nbp.cross_check(problem, solvers=[]),
    }
    described = {}
    for name, result in results.items():
        members = result.columns if isinstance(result, pd.DataFrame) else dir(result)
        described[name] = [str(member) for member in members if not str(member).startswith("_")]
    return described


if __name__ == "__main__":
    parts = (signatures, flags, json_keys, result_members)
    print(json.dumps({part.__name__: part() for part in parts}, indent=1))
