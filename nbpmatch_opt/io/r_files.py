"""Data frames in R's .rds and .RData files. They are parsed as data, and no R code is run."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pandas as pd

from ..errors import InputError, listed
from ..messages import Argument
from .r_columns import RValue, as_column, value_labels
from .source import require
from .table import TypedFile

_BINARY = re.compile(rb"(?P<workspace>RDX[23]\n)?X\n")
# R's codes for the kinds of object in a file.
_BYTECODE, _WEAK_REFERENCE, _RAW, _NULL = 21, 23, 24, 254
_PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 247, 248, 250, 252
_CELLS, _CELLS_WITH_ATTRIBUTES, _CELL_REFERENCE, _SHARED_CELL = (2, 6), (239, 240), 243, 244
_HAS_ATTRIBUTES = 1 << 9  # a flag beside the kind
_PASSED_OVER = (_BYTECODE, _WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND)


def read_r(content: bytes, name: str, encoding: str | None, wanted: str | int | None) -> TypedFile:
    require("rdata", "r-files", "Reading R's files")
    frame = _chosen(_data_frames(content, name, encoding), name, wanted)
    parts = frame.members()
    names = frame.attribute("names") or [None] * len(parts)
    row_names = frame.attribute("row.names")
    n = abs(int(row_names[1])) if row_names and row_names[0] is None else len(row_names)  # R's short form
    columns, labels, descriptions = {}, {}, {}
    if row_names and isinstance(row_names[0], str):  # As write.csv would write them.
        columns[""] = pd.Series(row_names)
    for key, part in zip(names, parts, strict=True):
        key = key or f"column_{len(columns) + 1}"
        if key in columns:
            raise InputError(f"{name} has two columns named {key!r}. Rename them in R with make.unique.")
        columns[key] = as_column(part, n, f"{name}, column {key!r},")
        if of_codes := value_labels(part):
            labels[key] = of_codes
        with suppress(NotImplementedError):  # A label for a plot may be an expression.
            if (label := part.attribute("label")) and isinstance(label[0], str):
                descriptions[key] = label[0]
    return TypedFile(content, encoding, pd.DataFrame(columns), labels, descriptions)


def _data_frames(content: bytes, name: str, encoding: str | None) -> Iterator[tuple[str, RValue]]:
    try:
        for key, value in _objects(content, encoding):
            if "data.frame" in value.classes:
                yield key, value
    except (NotImplementedError, RecursionError, ValueError) as error:
        # Only the parser of text files still meets kinds of object that it does not know.
        if isinstance(error, ValueError) and (_BINARY.match(content) or "RObjectType" not in str(error)):
            raise
        raise InputError(
            f"{name} holds an object that only R can read. In R, save the data frame alone, as in "
            'saveRDS(d, "d.rds").'
        ) from None


def _chosen(frames: Iterator[tuple[str, RValue]], name: str, wanted: str | int | None) -> RValue:
    """Reading stops at the frame that was asked for."""
    found = {}
    for key, frame in frames:
        found[key] = frame
        if str(wanted) in (key, str(len(found))):
            return frame
    if not found:
        raise InputError(
            f"{name} holds no data frame. In R, convert it with as.data.frame and save it again."
        )
    if wanted is None and len(found) == 1:
        return frame
    if "" in found:
        raise InputError(f"{name} holds one data frame: leave out ", Argument("sheet="), ".")
    raise InputError(
        f"{name} holds the data frames {listed(found, 30)}. Choose one of them with ", Argument("sheet="), "."
    )


def _objects(content: bytes, encoding: str | None) -> Iterator[tuple[str, RValue]]:
    """Each object of a workspace with its name, or the one object of an .rds file with none."""
    import rdata

    if (start := _BINARY.match(content)) is None:  # Saved with ascii = TRUE.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It would like to know the file's extension.
            parsed = rdata.parser.parse_data(content, expand_altrep=False)
        root = RValue(parsed.object, encoding, parsed.extra.encoding)
        yield from root.named(root.node).items() or [("", root)]
        return
    parser = _binary_parser(content[start.end() :])
    native = parser.parse_extra_info(parser.parse_versions()).encoding
    seen: list[Any] = []  # Later objects refer to these by number.
    if not start["workspace"]:
        yield "", RValue(parser.parse_R_object(seen), encoding, native)
        return
    while parser.parse_int() != _NULL:  # a list of names and objects, which rdata would read by recursion
        key, value = (RValue(parser.parse_R_object(seen), encoding, native) for _ in range(2))
        yield key.symbol, value


def _binary_parser(content: bytes) -> Any:
    """rdata's parser, taught to pass over what it lacks or misreads. Any fitted glm holds some of that."""
    from rdata.parser import _parser, _xdr

    class Parser(_xdr.ParserXDR):
        def parse_R_object(self, seen: Any = None, _shared: Any = None, info_int: Any = None) -> Any:
            flags = int.from_bytes(head := self.file.read(4))
            kind = flags & 0xFF
            if kind not in _PASSED_OVER:
                self.file.seek(-len(head), io.SEEK_CUR)
                return super().parse_R_object(seen)
            passed = _parser.RObject(_parser.parse_r_object_info(_RAW), None, None)
            if kind == _RAW:
                self.parse_string(self.parse_int())
            elif kind == _BYTECODE:
                self.parse_int()  # the number of shared cells
                self.pass_over_code(_BYTECODE, seen)
            elif kind in (_PERSISTENT, _PACKAGE):
                self.parse_int()
                self._parse_vector_value(seen)
            if kind in (_PERSISTENT, _PACKAGE, _WEAK_REFERENCE):
                seen.append(passed)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(seen)
            return passed

        def pass_over_code(self, kind: int, seen: Any) -> None:
            """Compiled code is its instructions and constants. A call among those is a chain of cells."""
            if kind == _SHARED_CELL:
                _position, kind = self.parse_int(), self.parse_int()
            if kind == _CELL_REFERENCE:
                self.parse_int()
                return
            if kind in _CELLS_WITH_ATTRIBUTES:
                self.parse_R_object(seen)
            self.parse_R_object(seen)  # the instructions, a cell's name, or an ordinary constant
            n_parts = self.parse_int() if kind == _BYTECODE else 2 * (kind in _CELLS + _CELLS_WITH_ATTRIBUTES)
            for _ in range(n_parts):
                self.pass_over_code(self.parse_int(), seen)

    return Parser(memoryview(content), expand_altrep=False, altrep_constructor_dict={})
