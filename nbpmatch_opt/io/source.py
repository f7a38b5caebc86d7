"""The bytes of a path or an open file, and the format that they are in."""

from __future__ import annotations

import gzip
import os
import sys
import zlib
from pathlib import Path
from typing import IO, Any

from ..errors import InputError
from ..limits import require_memory

Source = str | os.PathLike[str] | IO[Any]

FORMATS = ("csv", "xlsx", "parquet", "stata", "sas", "xport", "spss")

_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"PAR1\x15": "parquet",
    b"<stata_dta>": "stata",
    bytes(12) + b"\xc2\xea\x81\x60": "sas",
    b"HEADER RECORD*******LIB": "xport",
    b"$FL2": "spss",
    b"$FL3": "spss",
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as plain .xlsx or CSV",
    b"X\n\0\0": "an R object. In R, write the data frame with write.csv",
    b"RDX2\n": "an R workspace. In R, write the data frame with write.csv",
    b"RDX3\n": "an R workspace. In R, write the data frame with write.csv",
    b"ARROW1": "a Feather file. Save it as Parquet or CSV",
}


def read_bytes(source: Source) -> tuple[bytes, str]:
    """The content, unzipped if it was gzipped, and a name for messages. "-" is standard input."""
    if isinstance(source, str) and source == "-":
        content, name = sys.stdin.buffer.read(), "standard input"
    elif isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        try:
            path = Path(os.path.expanduser(name))
            require_memory(
                2 * path.stat().st_size,
                f"Reading {name}",
                "Keep only the columns that the study needs, or list the allowed pairs in place of a matrix.",
            )
            content = path.read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    elif hasattr(source, "read"):
        read, name = source.read(), str(getattr(source, "name", "the file"))
        content = read.encode() if isinstance(read, str) else read
    else:
        raise InputError(f"Expected a file name or an open file, not {type(source).__name__}.")
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name} is a damaged gzip file: {error}.") from None
    return content, name


def detect_format(content: bytes, name: str) -> str:
    """Go by the content, since standard input has no extension and people rename files."""
    for signature, advice in _UNSUPPORTED.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {advice}.")
    for signature, format in _SIGNATURES.items():
        if content.startswith(signature):
            return format
    # Before Stata 13: a release number, the byte order, and a 1.
    if len(content) > 3 and 102 <= content[0] <= 115 and content[1] <= 2 and content[2] == 1:
        return "stata"
    return "csv"
