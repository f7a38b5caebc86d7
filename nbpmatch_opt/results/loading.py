"""Read a design from a file of any format version."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.atomic import PathLike
from ..io.columns import read_covariates, read_dose, read_ids
from ..io.conversion import gaps_in
from ..io.frames import as_frame
from ..io.source import read_bytes
from ..io.value_labels import CODES, RANKS, VARIABLE_LABELS
from ..problem.clusters import Members, unit_covariates
from ..problem.distances import DISTANCES, covariate_metric
from ..problem.dose_score import fitted_dose
from ..problem.metrics import EdgeMetric, Metric
from ..problem.reading import cluster_ids, constrained_columns, given_score
from ..problem.sample import Sample
from ..problem.settings import Settings
from ..problem.stars import Stars
from .joining import Fingerprint, SavedRows, declare_categories
from .json_values import decode, decode_column, decode_index
from .record import DesignRecord
from .saved_certificate import decode_certificate
from .saved_model import decode_solution
from .saved_settings import decode_settings
from .storage import FORMAT, RESULT_FIELDS, VERSION, LoadedSample, checksum, columns_present
from .verify import Audit, findings_table


def load(path: PathLike, data: Any = None) -> DesignRecord:
    """The record in a file, joined to `data` if that is given. Nothing in the file is executed."""
    table = None if data is None else as_frame(data)
    content, name = read_bytes(path)
    document = _parse(content, name)
    try:
        return _design(document, table)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{name} is not a valid saved design ({error!r}). Use an intact copy.") from error


def _parse(content: bytes, name: str) -> dict[str, Any]:
    """The document, if it is an intact design in a format that this release reads."""
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in content[:200] or content.lstrip()[:1] in (b"{", b""):
            raise InputError(f"{name} is truncated or damaged ({error}). Use an intact copy.") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            f"{name} is not a saved design. `design.save` and `nbpmatch match --save` write one."
        )
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{name} is in format version {version}, which is newer than the version {VERSION} that this "
            "release reads. Upgrade nbpmatch-opt."
        )
    if document.get("checksum") != checksum(document):
        raise InputError(
            f"{name} was edited or damaged after it was saved: its checksum is wrong. Use an intact copy."
        )
    return document


def _design(document: dict[str, Any], data: pd.DataFrame | None) -> DesignRecord:
    settings = decode_settings(document["settings"])
    result = document["result"]
    stars = Stars(np.array(document["units"]["center"], dtype=np.int64))
    if document["units"]["set"] != stars.labels.tolist():
        raise ValueError("its set numbers do not follow from its centers")
    audit = Audit(
        objective=decode(result["objective"]),
        distance=np.array(list(map(decode, document["leaf_distances"])), dtype=float),
        caliper_breaks=result["caliper_breaks"],
        constraints=findings_table(result["constraints"]),
        violations=tuple(result["violations"]),
        comparison_cost=decode(result.get("comparison_cost", 0.0)),
    )
    sample = _sample(document, settings, _saved_metric(document, stars, audit), data)
    return DesignRecord(
        sample=sample,
        stars=stars,
        audit=audit,
        settings=settings,
        notes=(*result["notes"], *sample.notes),
        certificate=decode_certificate(document),
        gap_divisor=result.get("gap_divisor"),
        search=decode(result.get("search")),
        solution=decode_solution(document["model"]) if "model" in document else None,
        **{name: decode(result[name]) for name in RESULT_FIELDS},
    )


def _saved_metric(document: dict[str, Any], stars: Stars, audit: Audit) -> Metric:
    """The distances that the file lists, which are all within sets."""
    within = document["set_distances"] or {"first": [], "second": [], "distance": []}
    first = np.r_[stars.leaves, within["first"]].astype(np.int64)
    second = np.r_[stars.center[stars.leaves], within["second"]].astype(np.int64)
    return EdgeMetric(len(stars.center), first, second, np.r_[audit.distance, within["distance"]])


def _saved_rows(document: dict[str, Any], settings: Settings) -> SavedRows:
    columns = {values.name: values for values in map(decode_column, document["columns"])}
    index = decode_index(document["index"])
    table = pd.DataFrame(columns, index=pd.RangeIndex(len(index))).set_axis(index)
    codes = {decode(record["name"]): record["codes"] for record in document["columns"] if "codes" in record}
    if codes:
        table.attrs[CODES] = codes
    if labels := {
        decode(record["name"]): record["label"] for record in document["columns"] if "label" in record
    }:
        table.attrs[VARIABLE_LABELS] = labels
    if settings.dose in codes and _are_ranks(codes[settings.dose], table[settings.dose]):
        table.attrs[RANKS] = {settings.dose: codes[settings.dose]}
    fingerprints = {
        decode(record["column"]): Fingerprint(record["holds"], record["sha256"])
        for record in document["fingerprint"]
    }
    declare_categories(table, fingerprints)
    rows = (document.get("members") or document["units"])["row"]
    return SavedRows(table, np.array(rows, dtype=np.int64), settings.id, fingerprints)


def _are_ranks(codes: dict[str, Any], dose: pd.Series) -> bool:
    if not isinstance(dose.dtype, pd.CategoricalDtype) or not dose.dtype.ordered:
        return False
    return codes == {str(level): rank for rank, level in enumerate(dose.dtype.categories, 1)}


def _sample(
    document: dict[str, Any], settings: Settings, metric: Metric, data: pd.DataFrame | None
) -> Sample:
    """The saved units, in `data` if that is given. `metric` serves unless the covariates give a full one."""
    saved = _saved_rows(document, settings)
    table, rows = saved.table, saved.rows
    ids = read_ids(table, settings.id)[rows]
    used = table.iloc[rows].reset_index(drop=True)
    needed = [*settings.covariates, *settings.score_columns]
    notes: tuple[str, ...] = ()
    if data is not None:
        if len(data) > len(table):
            more = len(data) - len(table)
            notes = (f"The joined table has {more:,} more rows than the matched one; they are in no set.",)
        table, rows = saved.join(data)
        for name in columns_present(table, [name for name in needed if name not in used]):
            used[name] = table[name].array[rows]

    dose = None if settings.dose is None else read_dose(used, settings.dose, "error")
    members, firsts = None, rows
    if settings.cluster is not None:
        members = Members(rows, np.array(document["members"]["unit"], dtype=np.int64))
        firsts, ids = rows[members.firsts], cluster_ids(used[settings.cluster], members.firsts)
        dose = None if dose is None else members.means(dose)
    score = None if document.get("dose_score") is None else np.array(document["dose_score"], dtype=float)
    covariates = pd.DataFrame(index=pd.RangeIndex(len(ids)))
    if settings.covariates and all(name in used for name in settings.covariates):
        by_row = read_covariates(used, settings.covariates, "indicator")
        covariates, stands_for, members = unit_covariates(by_row, members)
        if settings.distance in DISTANCES and all(name in used for name in needed):
            if settings.score_columns:
                score = given_score(used, members, settings)
            elif settings.dose_score and score is None and dose is not None:
                score = fitted_dose(covariates, dose, [])
            metric = covariate_metric(covariates, stands_for, settings, ids, score)
    elif any(name not in used for name in settings.computed):
        notes += (
            "The formula's terms were not saved, and loading never evaluates a formula. For their balance, "
            "give this design's sets to nbp.evaluate with Problem.from_formula.",
        )
    constrained = [] if settings.missing == "error" else columns_present(table, constrained_columns(settings))
    imputed = frozenset(name for name in constrained if gaps_in(table[name])[rows].any())
    return LoadedSample(
        table,
        firsts,
        ids,
        dose,
        covariates,
        metric,
        notes,
        saved.fingerprints,
        imputed=imputed,
        dose_score=score,
        members=members,
    )
