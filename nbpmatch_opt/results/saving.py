"""Write a design to a file."""

from __future__ import annotations

import gzip
import json
import os
import platform
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.atomic import PathLike, atomic_write, check_writable
from ..problem.distances import DISTANCES
from ..problem.reading import constrained_columns
from .joining import Fingerprint, kind_of
from .json_values import encode, encode_column, encode_index
from .record import DesignRecord
from .saved_certificate import encode_certificate
from .saved_model import encode_solution
from .saved_settings import encode_settings
from .storage import FORMAT, RESULT_FIELDS, VERSION, LoadedSample, checksum, columns_present, looks_saved

LARGEST_SET_IN_FULL = 200  # a larger set keeps only its comparisons' distances
_PACKAGES = ("nbpmatch-opt", "numpy", "pandas", "scipy", "pyomo", "highspy", "ortools", "pyscipopt")


def save(design: DesignRecord, path: PathLike, *, covariates: bool = True) -> None:
    """The work of `Design.save`, which describes the arguments."""
    check_target(path)
    document = _document(design, covariates)
    document["checksum"] = checksum(document)
    # One line for each part keeps the head of a large file readable.
    parts = (f"{json.dumps(key)}: {json.dumps(part, allow_nan=False)}" for key, part in document.items())
    content = ("{\n" + ",\n".join(parts) + "\n}\n").encode()
    with atomic_write(path) as file:
        file.write(gzip.compress(content, mtime=0) if os.fspath(path).endswith(".gz") else content)


def check_target(path: PathLike) -> None:
    """Refuse a path that cannot be written, or that holds something else, such as the study's data."""
    check_writable(path)
    target = Path(os.path.expanduser(path))
    if target.is_file() and target.stat().st_size and not looks_saved(path):
        raise InputError(
            f"{path} exists and is not a saved design. Choose another name, such as design.json."
        )


def _document(design: DesignRecord, with_covariates: bool) -> dict[str, Any]:
    sample, settings, audit = design.sample, design.settings, design.audit
    data, members = sample.data, sample.members
    names = [
        settings.dose,
        settings.cluster,
        *settings.covariates,
        *settings.score_columns,
        *constrained_columns(settings),
    ]
    used = columns_present(data, names)
    stored = columns_present(
        data, [settings.id, *used] if with_covariates else [settings.id, settings.dose, settings.cluster]
    )
    fingerprints = _fingerprints(design, used)
    recomputable = settings.distance in DISTANCES and {*settings.covariates, *settings.score_columns} <= set(
        stored
    )
    return {
        "format": FORMAT,
        "version": VERSION,
        "software": _versions(),
        "settings": encode_settings(settings),
        "result": {
            "objective": encode(audit.objective),
            **{name: encode(getattr(design, name)) for name in ("certified_bound", *RESULT_FIELDS)},
            **({} if design.gap_divisor is None else {"gap_divisor": design.gap_divisor}),
            **({} if design.search is None else {"search": encode(dict(design.search))}),
            "notes": list(design.notes),
            "caliper_breaks": audit.caliper_breaks,
            **({"comparison_cost": encode(audit.comparison_cost)} if audit.comparison_cost else {}),
            "constraints": audit.constraints.to_dict("records"),
            "violations": list(audit.violations),
        },
        "fingerprint": [{"column": encode(name), **asdict(found)} for name, found in fingerprints.items()],
        "units": {
            "row": sample.rows.tolist(),
            "set": design.stars.labels.tolist(),
            "center": design.stars.center.tolist(),
        },
        "members": members and {"row": members.rows.tolist(), "unit": members.unit.tolist()},
        "dose_score": sample.dose_score.tolist() if recomputable and sample.dose_score is not None else None,
        "certificate": encode_certificate(design.certificate),
        **({} if design.solution is None else {"model": encode_solution(design.solution)}),
        "leaf_distances": encode_column(pd.Series(audit.distance, dtype=float))["values"],
        "set_distances": None if recomputable else _set_distances(design),
        "index": encode_index(data.index),
        "columns": [encode_column(data[name]) for name in stored],
    }


def _fingerprints(design: DesignRecord, used: list[Hashable]) -> dict[Hashable, Fingerprint]:
    sample = design.sample
    found = dict(sample.fingerprints) if isinstance(sample, LoadedSample) else {}
    for name in used:
        values = sample.data[name].iloc[sample.source_rows]
        if name == design.settings.cluster:  # Its labels may be any text, which `kind_of` would refuse.
            holds = "numbers" if values.dtype.kind in "iuf" else "labels"
        else:
            holds = "numbers" if name == design.settings.dose else kind_of(values)
        found[name] = Fingerprint.of(values, holds)
    return found


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _set_distances(design: DesignRecord) -> dict[str, list[Any]]:
    """The distances between leaves of one set, which the homogeneity within sets needs."""
    pairs = [np.empty((2, 0), np.int64)]
    for members in design.stars.members_by_size():
        if (size := members.shape[1]) <= LARGEST_SET_IN_FULL:
            leaves = members[:, 1:]
            pairs.append(np.array([leaves[:, end].ravel() for end in np.triu_indices(size - 1, 1)]))
    first, second = np.hstack(pairs)
    distance = design.sample.metric.between(first, second)
    known = np.isfinite(distance)
    return {
        "first": first[known].tolist(),
        "second": second[known].tolist(),
        "distance": distance[known].tolist(),
    }
