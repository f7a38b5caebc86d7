"""`--plot NAME FILE`, which saves any of the plots that a command's results allow."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from inspect import signature
from pathlib import Path
from typing import Any

import nbpmatch_opt as nbp

from ..errors import InputError, listed
from ..io.atomic import atomic_write

OF_A_DESIGN = ("love", "structure", "set_sizes", "dose_gaps")
_FORMATS = ("png", "pdf", "svg", "tif", "tiff")
_DOTS_PER_INCH = 300


def add_plot_argument(parser: argparse.ArgumentParser, *names: str) -> None:
    parser.add_argument(
        "--plot",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "FILE"),
        help=f"save a plot ({', '.join(names)}) as {', '.join(_FORMATS)}; repeatable",
    )
    parser.set_defaults(plot_names=names)


def plots_asked(args: argparse.Namespace) -> list[tuple[str, str]]:
    """Each plot's name and file, checked before a match that may be long."""
    asked = [(name.replace("-", "_"), path) for name, path in args.plot]
    for name, path in asked:
        if name not in args.plot_names:
            raise InputError(f"--plot takes one of {listed(args.plot_names, 12)} and a file, not {name!r}.")
        if Path(path).suffix.lower()[1:] not in _FORMATS:
            raise InputError(f"The name of a plot's file ends in one of {listed(_FORMATS)}, unlike {path!r}.")
    return asked


def plot_paths(args: argparse.Namespace) -> list[str]:
    return [path for _, path in plots_asked(args)]


def save_plots(args: argparse.Namespace, design: Any, results: Mapping[str, Any], **options: Any) -> None:
    """A plot is of its entry in `results`, or else of the design. It gets those `options` that it takes."""
    for name, path in plots_asked(args):
        from matplotlib import pyplot

        draw = getattr(nbp.plots, name)
        own = {option: value for option, value in options.items() if option in signature(draw).parameters}
        figure = draw(results.get(name, design), **own).figure
        with atomic_write(path) as file:
            figure.savefig(file, format=Path(path).suffix.lower()[1:], dpi=_DOTS_PER_INCH)
        pyplot.close(figure)
