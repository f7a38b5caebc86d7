"""Formats that record their columns' types: Parquet, Stata, SAS and SPSS."""

from __future__ import annotations

import io
import tempfile
import warnings
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from ..errors import InputError, listed

ValueLabels = dict[str, Mapping[Any, str]]  # By column: the label of each numeric code.


def require(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module}, which comes with the {extra!r} extra: "
            f'pip install "nbpmatch-opt[{extra}]"'
        ) from None


def read_typed(content: bytes, format: str, encoding: str | None) -> tuple[pd.DataFrame, ValueLabels]:
    if format == "parquet":
        require("pyarrow", "parquet", "Reading Parquet")
        # Nullable types keep long integer ids exact when a column has gaps.
        frame = pd.read_parquet(io.BytesIO(content), dtype_backend="numpy_nullable")
        named_index = any(name is not None and name not in frame for name in frame.index.names)
        return frame.reset_index(drop=not named_index), {}
    if format == "xport" and len(content) % 80:  # It records no count of rows to check against.
        raise ValueError("its last 80-byte record is incomplete")
    frame, labels = _stata(content) if format == "stata" else _sas_or_spss(content, format, encoding)
    for name in frame:
        if pd.api.types.is_string_dtype(frame[name].dropna()):
            frame[name] = frame[name].mask(frame[name] == "")  # Their only way to say that text is missing.
    return frame, labels


def with_labels(codes: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """A category if every value has a label. A few labels among numbers, as for 99, leave them numbers."""
    seen = sorted(codes.dropna().unique().tolist())
    labelled = [code for code in seen if code in labels]
    if len(labelled) < len(seen):
        if labelled:
            warnings.warn(
                f"Column {codes.name!r} has labels for only some values "
                f"({listed(f'{code} = {labels[code]}' for code in labelled)}), so it was left as it is. "
                "List codes that mean missing in na=, or declare a category with categorical=.",
                stacklevel=2,
            )
        return codes
    names = [labels[code] for code in seen]
    if len(set(names)) < len(names):
        names = [f"{labels[code]} ({code})" for code in seen]
    return pd.Series(pd.Categorical(codes, categories=seen).rename_categories(names), name=codes.name)


def _stata(content: bytes) -> tuple[pd.DataFrame, ValueLabels]:
    codes = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    try:
        # pandas does not say which labels go with which column, so read them off a second pass.
        named = pd.read_stata(io.BytesIO(content))
    except ValueError:  # It refuses a label that two codes share.
        return _sas_or_spss(content, "stata", None)
    labels: ValueLabels = {}
    for name in named.select_dtypes("category"):
        pairs = set(zip(codes[name].dropna(), named[name].dropna(), strict=True))
        labels[name] = {code: label for code, label in pairs if isinstance(label, str)}
    return codes, labels


def _sas_or_spss(content: bytes, format: str, encoding: str | None) -> tuple[pd.DataFrame, ValueLabels]:
    pyreadstat = require("pyreadstat", "stats-files", "Reading this file")
    read = {
        "sas": pyreadstat.read_sas7bdat,
        "xport": pyreadstat.read_xport,
        "spss": pyreadstat.read_sav,
        "stata": pyreadstat.read_dta,
    }[format]
    with tempfile.TemporaryDirectory() as folder:  # Older releases read only from a path.
        path = Path(folder, "table")
        path.write_bytes(content)
        frame, about = read(str(path), encoding=encoding, dates_as_pandas_datetime=True)
    return frame, about.variable_value_labels
