"""Data frames in R's .rds and .RData files. They are parsed as data, and no R code is run."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listed
from ..messages import Argument
from .source import require

_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_LABELS = "labels"  # In `attrs`, on the way out of the converter.


def read_r(
    content: bytes, name: str, encoding: str | None, wanted: str | int | None
) -> tuple[pd.DataFrame, dict[str, Mapping[Any, str]]]:
    """A data frame, and the value labels of the columns that haven gave them."""
    rdata = require("rdata", "r-files", "Reading R's files")

    def data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
        if len(columns) != len(attributes["names"]):
            raise InputError(f"{name} has two columns of one name. Rename them in R with make.unique.")
        series = {str(key): _column(values) for key, values in columns.items()}
        labels = {key: cells.attrs.pop(_LABELS) for key, cells in series.items() if _LABELS in cells.attrs}
        frame = pd.DataFrame(series)
        row_names = np.asarray(attributes["row.names"])
        if row_names.dtype.kind in "UO":  # As write.csv would write them.
            frame.insert(0, "", row_names)
        frame.attrs[_LABELS] = labels
        return frame

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_CLASSES, "data.frame": data_frame}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns of each class that it passes over, such as a tibble's.
        parsed = rdata.parser.parse_data(content)
        converter = rdata.conversion.SimpleConverter(
            classes,
            default_encoding=encoding or parsed.extra.encoding or "utf-8",
            force_default_encoding=bool(encoding),
        )
        frames = _data_frames(parsed.object, converter.convert)
    frame = _chosen(frames, name, wanted)
    return frame, frame.attrs.pop(_LABELS)


def _data_frames(root: Any, convert: Callable[[Any], Any]) -> dict[str, pd.DataFrame]:
    """Convert only these, since a workspace also holds models and functions, which may not convert."""
    objects = dict(_objects(root, convert)) or {"": root}  # An .rds file is one object with no name.
    return {key: convert(node) for key, node in objects.items() if _is_data_frame(node, convert)}


def _objects(node: Any, convert: Callable[[Any], Any]) -> Iterator[tuple[str, Any]]:
    """The named members of one of R's pair lists, such as a workspace, still unconverted."""
    while node is not None and node.info.type.name == "LIST":
        yield str(convert(node.tag)), node.value[0]
        node = node.value[1]


def _is_data_frame(node: Any, convert: Callable[[Any], Any]) -> bool:
    attributes = dict(_objects(node.attributes, convert))
    return "class" in attributes and "data.frame" in convert(attributes["class"])


def _chosen(frames: dict[str, pd.DataFrame], name: str, wanted: str | int | None) -> pd.DataFrame:
    if not frames:
        raise InputError(
            f"{name} holds no data frame. In R, convert it with as.data.frame and save it again."
        )
    for number, (key, frame) in enumerate(frames.items(), start=1):
        if str(wanted) in (key, str(number)) or (wanted is None and len(frames) == 1):
            return frame
    raise InputError(
        f"{name} holds the data frames {listed(frames, 30)}. Choose one of them with ",
        Argument("sheet="),
        ".",
    )


def _column(values: Any) -> pd.Series:
    if hasattr(values, "dims"):  # A vector with names, or a matrix.
        values = values.to_numpy()
    is_matrix = isinstance(values, np.ndarray) and values.size != len(values)
    if is_matrix or isinstance(values, pd.DataFrame | dict):
        raise InputError(
            "A column of the R data frame is itself a table. In R, give each part its own column."
        )
    if not isinstance(values, np.ndarray):
        return values if isinstance(values, pd.Series) else pd.Series(values)
    column = pd.Series(np.ma.getdata(values).ravel())
    gaps = np.ma.getmaskarray(values).ravel()
    if gaps.any():
        return column.astype("boolean" if column.dtype == bool else float).mask(gaps)
    return column.infer_objects()


def _duration(values: Any, seconds_in_unit: int) -> pd.Series:
    microseconds = (_column(values).astype(float) * seconds_in_unit * 1e6).round()
    return pd.Series(microseconds.to_numpy().astype("timedelta64[us]"))


def _moment(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    moments = np.datetime64(0, "us") + _duration(values, 1)
    zone = str(attributes.get("tzone", [""])[0])
    # R's readers call a time UTC when it has no zone. With no zone named, the writer's own is unknown.
    return moments if zone in ("UTC", "GMT") else moments.dt.tz_localize("UTC").dt.tz_convert(zone or "UTC")


def _labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """A column from haven: its codes for missing become gaps, and its value labels go in `attrs`."""
    column = _column(values)
    if "na_values" in attributes:
        column = column.mask(column.isin(np.asarray(attributes["na_values"])))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"]))
    if "labels" in attributes:
        labels = attributes["labels"]
        names = labels.coords[labels.dims[0]].to_numpy().tolist()
        column.attrs[_LABELS] = dict(zip(labels.to_numpy().tolist(), names, strict=True))
    return column


def _long_integers(values: Any, _: Mapping[str, Any]) -> pd.Series:
    """bit64 keeps a 64-bit integer in the bits of a double."""
    numbers = np.asarray(values, dtype=np.float64).view(np.int64)
    return pd.Series(pd.arrays.IntegerArray(numbers, numbers == np.iinfo(np.int64).min))


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Series:
    levels = pd.Series(np.asarray(attributes["levels"], dtype=object))  # addNA makes NA a level.
    labels = levels.reindex(np.ma.filled(codes, 0) - 1).to_numpy()
    return pd.Series(pd.Categorical(labels, levels.dropna().tolist(), "ordered" in attributes["class"]))


_CLASSES = {
    "factor": _factor,
    "ordered": _factor,
    "Date": lambda values, _: np.datetime64(0, "us") + _duration(values, _SECONDS_IN["days"]),
    "POSIXct": _moment,
    "difftime": lambda values, attributes: _duration(values, _SECONDS_IN[attributes["units"][0]]),
    "haven_labelled": _labelled,
    "integer64": _long_integers,
}
