"""From the shared flags to a table, a problem or a design.

A command that solves calls `read_data`, `problem_from` and `solve_options`. One that needs only a design
calls `design_from`.
"""

from __future__ import annotations

import argparse
from typing import Any

import pandas as pd

import nbpmatch_opt as nbp

from ..errors import InputError
from ..io.atomic import check_writable
from ..io.distances import read_distances, read_edges
from ..io.frames import folded
from ..io.reader import read_file
from ..io.spellings import MISSING_SPELLINGS
from ..io.table import Table
from .constraint_flags import add_constraint_arguments, constraints_from, labels_as_in
from .dose_flags import dose_from
from .flag_names import flag_of
from .shared_flags import add_problem_flags

# Flags left out are left out of the call too, so that the library's defaults are the only ones.
_READING = ("format", "sep", "decimal", "encoding", "sheet", "header_row", "na", "categorical", "numeric")
_MEASURES = ("distance", "missing", "objective")
_SETTINGS = ("caliper", "caliper_penalty", "size_penalty", *_MEASURES)
_SOLVING = ("method", "solver", "gap", "time_limit", "progress")
_INPUT_FILES = ("file", "data", "matrix", "edges", "forbid_file", "force_file")


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The values of those flags that were given."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def read_data(args: argparse.Namespace) -> Table | None:
    """The table in FILE, or None when only distances are given."""
    if args.file is None:
        if args.matrix or args.edges:
            return None
        raise InputError("Name a data file, as in: nbpmatch match data.csv --dose dose --covariates age,sex")
    if is_saved_design(args.file):
        raise InputError(f"{args.file} is JSON, not a table. A saved design goes to check, report or test.")
    return read_as_flagged(args, args.file, args.id)


def problem_from(args: argparse.Namespace, table: Table | None) -> nbp.Problem:
    """The problem that the flags state."""
    arguments = {name: getattr(args, name) for name in _SETTINGS if hasattr(args, name)}
    if args.no_cluster and args.cluster is not None:
        raise InputError("Give --cluster or --no-cluster, not both.")
    ids = pd.Index([])
    if table is not None:
        arguments["dose"] = dose_from(args, table)
        arguments["data"] = table.values
        arguments["id"] = table.column(args.id) if args.id else None
        ids = pd.Index(table.values[arguments["id"]]) if args.id else table.values.index
        if args.cluster is not None and not (args.matrix or args.edges):
            arguments["cluster"] = table.column(args.cluster)
            ids = pd.Index(table.values[arguments["cluster"]].unique())
        elif args.no_cluster and not (args.matrix or args.edges):
            arguments["cluster"] = False
    elif args.dose or args.dose_levels or args.id:
        raise InputError("--dose and --id name columns of a data file: give one beside the distances.")

    if table is None or args.matrix or args.edges:
        distances, ids = _distances(args, ids)
        constraints = constraints_from(args, table, ids)
        return nbp.Problem.from_distances(distances, constraints=constraints, **arguments)
    arguments |= _covariates_and_weights(args, table)
    own_score = args.dose_score_column
    arguments["dose_score"] = args.dose_score if own_score is None else table.column(own_score)
    return nbp.Problem.from_data(constraints=constraints_from(args, table, ids), **arguments)


def _covariates_and_weights(args: argparse.Namespace, table: Table) -> dict[str, Any]:
    if args.formula is not None:  # The weights name its terms, which need not be columns.
        return {"weights": dict(args.weights) if args.weights else None}
    # Sets that already exist can be tested without covariates.
    for name in ["dose"] if getattr(args, "sets", None) else ["dose", "covariates"]:
        if not getattr(args, name):
            raise InputError(f"--{name} is required. {table.describe_columns()}")
    return {
        "covariates": [table.column(name) for name in args.covariates or ()],
        "weights": {table.column(name): weight for name, weight in args.weights} if args.weights else None,
    }


def solve_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `solve`."""
    return given(args, *_SOLVING)


def design_from(args: argparse.Namespace, *, strict: bool = True) -> nbp.Design:
    """The design that `add_design_arguments` describes. `strict` refuses sets that break a rule."""
    if is_saved_design(args.file):
        return _load(args)
    if args.data:
        raise InputError(f"--data goes with a saved design, and {args.file} is not one.")
    if args.centers and not args.sets:
        raise InputError("--centers goes with --sets.")
    table = read_data(args)
    problem = problem_from(args, table)
    if not args.sets:
        return nbp.solve(problem, **solve_options(args))
    if table is None:
        raise InputError("--sets names a column of a data file: give one beside the distances.")
    centers = table.column(args.centers) if args.centers else None
    return nbp.evaluate(problem, table.column(args.sets), centers=centers, strict=strict)


def is_saved_design(path: str | None) -> bool:
    from ..results.storage import looks_saved

    return path is not None and path != "-" and looks_saved(path)


def check_outputs(args: argparse.Namespace, *paths: str | None) -> None:
    """Before the solve, refuse a path that cannot be written, is an input, or is named twice."""
    if "" in paths:
        raise InputError("The name of an output file is empty. Give one, or leave out its flag.")
    taken = [getattr(args, name) for name in _INPUT_FILES if getattr(args, name, None)]
    for path in filter(None, paths):
        check_writable(path, not_over=taken)
        taken.append(path)


def read_as_flagged(args: argparse.Namespace, path: str, id: str | None) -> Table:
    """Read a table as the flags say, with its rows numbered from 1."""
    groups = [name for name in (getattr(args, "sets", None), args.cluster) if name]
    will_write = bool(getattr(args, "out", None))
    labels = [id, *groups] if id else groups
    table = read_file(path, labels=labels, keep_cells=will_write, **given(args, *_READING))
    for name in groups:  # Unlike an id, the label of a set or a cluster can be missing.
        cells = table.values[table.column(name)]
        is_declared = folded(name) in map(folded, args.categorical or ())
        absent = {text.lower() for text in args.na or ()} | (set() if is_declared else MISSING_SPELLINGS)
        cells = cells.mask(cells.astype(str).str.lower().isin(absent))
        table.values[cells.name] = cells.astype("category") if is_declared else cells
    # People count a file's rows from 1, and these labels appear in messages and stand in for ids.
    table.values.index = pd.RangeIndex(1, len(table.values) + 1)
    return table


def _distances(args: argparse.Namespace, ids: pd.Index) -> tuple[Any, pd.Index]:
    """The matrix or edge table with its labels typed as the data's ids, and the labels of the units."""
    if args.matrix and args.edges:
        raise InputError("Give --matrix or --edges, not both.")
    for name in (
        "covariates",
        "formula",
        "weights",
        "cluster",
        "dose_score",
        "dose_score_column",
        *_MEASURES,
    ):
        if getattr(args, name, None):
            raise InputError(f"{flag_of(name)} does not apply when --matrix or --edges gives the distances.")
    path = args.matrix or args.edges
    options = {name: getattr(args, name) for name in ("sep", "decimal", "encoding")}
    if args.file is None:  # Otherwise --sheet is the table's.
        options["sheet"] = args.sheet
    if args.edges:
        edges = read_edges(path, **options)
        for end in edges.columns[:2]:
            edges[end] = labels_as_in(ids, edges[end])
        return edges, ids if len(ids) else pd.Index(pd.unique(edges.iloc[:, :2].to_numpy().ravel()))
    matrix: Any = read_distances(path, **options)
    if isinstance(matrix, pd.DataFrame):
        matrix.index = pd.Index(labels_as_in(ids, matrix.index))
        matrix.columns = pd.Index(labels_as_in(ids, matrix.columns))
    elif len(ids) == 0:
        rows = pd.RangeIndex(1, len(matrix) + 1)
        matrix = pd.DataFrame(matrix, index=rows, columns=rows)
    return matrix, ids if len(ids) else matrix.index


def _load(args: argparse.Namespace) -> nbp.Design:
    # A parser of the problem's flags alone knows their names and defaults.
    blank = argparse.ArgumentParser()
    add_problem_flags(blank)
    add_constraint_arguments(blank)
    defaults = vars(blank.parse_args([])) | {"sets": None, "centers": None}
    del defaults["no_cluster"]  # It bears on inference, and not on the sets.
    stated = [name for name, default in defaults.items() if getattr(args, name) != default]
    stated += [name for name in _SETTINGS if hasattr(args, name)]
    if stated:
        raise InputError(
            f"{args.file} is a saved design, which holds its own settings: leave out {flag_of(stated[0])}."
        )
    design = nbp.load(args.file)
    if not args.data:
        return design
    id = design.settings.id
    return nbp.load(args.file, data=read_as_flagged(args, args.data, None if id is None else str(id)).values)
