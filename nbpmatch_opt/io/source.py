"""The bytes of a path or an open file, and the format that they are in."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import IO, Any

import webencodings
from xopen import xopen

from ..errors import InputError, listed
from ..messages import Argument
from ..runtime.memory import require_memory

Source = str | os.PathLike[str] | IO[Any]

FORMATS = ("csv", "xlsx", "parquet", "stata", "sas", "xport", "spss", "r")

_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"PAR1\x15": "parquet",
    b"<stata_dta>": "stata",
    bytes(12) + b"\xc2\xea\x81\x60": "sas",
    b"HEADER RECORD*******LIB": "xport",
    b"$FL2": "spss",
    b"$FL3": "spss",
    **dict.fromkeys((b"X\n\0\0", b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"), "r"),
}
_R_AS_TEXT = re.compile(rb"A\r?\n[23]\r?\n\d{6}\r?\n")
_ENCRYPTED = 1  # a flag of a zip archive's member
_PIECE = 1 << 24  # bytes unpacked between checks of the memory
_COPIES = 2  # of a file's bytes that reading it holds at once
_TOO_LARGE = "Keep only the columns that the study needs, or list the allowed pairs in place of a matrix."
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as plain .xlsx or CSV",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"ARROW1": "a Feather file. Save it as Parquet or CSV",
}
_TAR = re.compile(rb".{257}ustar(\x0000|  \x00)", re.DOTALL)


def read_bytes(source: Source) -> tuple[bytes, str]:
    """The content, unpacked if it was compressed, and a name for messages. "-" is standard input."""
    if isinstance(source, str) and source == "-":
        content, name = sys.stdin.buffer.read(), "standard input"
    elif isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        try:
            path = Path(os.path.expanduser(name))
            require_room(path.stat().st_size, f"Reading {name}")
            content = path.read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    elif hasattr(source, "read"):
        name = str(getattr(source, "name", "the file"))
        read = source.read()
        content = read.encode() if isinstance(read, str) else read
    else:
        raise InputError(f"Expected a file name or an open file, not {type(source).__name__}.")
    # R compresses its own files, so one in an archive has two layers.
    return _unpacked(_unpacked(content, name), name), name


def text_of(content: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding: that of a byte-order mark, or else the one given, or else UTF-8."""
    try:
        codec = codecs.lookup(encoding or "utf-8")
        text, used = webencodings.decode(content, webencodings.Encoding(codec.name, codec), errors="strict")
    except LookupError:
        raise InputError(
            Argument(f"encoding={encoding!r}"), " is unknown. Try utf-8, cp1252 or shift_jis."
        ) from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}, is not valid {encoding or error.encoding}. Name its encoding, such as ",
            Argument("encoding='cp1252'"),
            " for Windows in Western Europe, or save it as UTF-8.",
        ) from None
    return text, used.name


def require_room(size: int, task: str) -> None:
    require_memory(_COPIES * size, task, _TOO_LARGE)


def _unpacked(content: bytes, name: str) -> bytes:
    packed, unpacked = io.BytesIO(content), io.BytesIO()
    member = _only_member(packed, name) if content.startswith(b"PK\x03\x04") else None
    with (
        reporting_damage(name, "a compressed file"),
        member or xopen(io.BytesIO(content), "rb", threads=0) as file,
    ):
        if isinstance(file, io.BytesIO):  # It was not compressed.
            return content
        while unpacked.write(file.read(_PIECE)):
            require_room(unpacked.tell(), f"Unpacking the start of {name}")
    return unpacked.getvalue()


def _only_member(packed: io.BytesIO, name: str) -> IO[bytes] | None:
    """The file in a zip archive, or None for a workbook, which is an archive too."""
    with reporting_damage(name, "zip or xlsx"):
        archive = zipfile.ZipFile(packed)
        require_room(sum(member.file_size for member in archive.infolist()), f"Unpacking {name}")
        members = archive.namelist()
        if "[Content_Types].xml" in members:
            return None
        if "mimetype" in members:
            raise InputError(f"{name} is an OpenDocument file. Save it as .xlsx or CSV.")
        # macOS adds hidden files of its own.
        files = [path for path in members if not path.endswith("/") and not Path(path).name.startswith(".")]
        if len(files) != 1:
            raise InputError(
                f"{name} holds {len(files)} files ({listed(files)}). Unpack the one with the table."
            )
        if archive.getinfo(files[0]).flag_bits & _ENCRYPTED:
            raise InputError(f"{name} is protected by a password. Unpack it first.")
        return archive.open(files[0])


@contextmanager
def reporting_damage(name: str, format: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # On a damaged file, these libraries raise errors of every type.
        if format != "xlsx" and (isinstance(error, UnicodeError) or "encoding" in str(error)):
            raise InputError(
                f"{name} has text that cannot be decoded ({error}). Give the right ",
                Argument("encoding="),
                ".",
            ) from error
        raise InputError(
            f"{name} cannot be read as {format}: it is damaged, cut short or of another kind "
            f"({error}). Save it again, or give ",
            Argument("format="),
            " or ",
            Argument("encoding="),
            ".",
        ) from error


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module}, which comes with the {extra!r} extra: "
            f'pip install "nbpmatch-opt[{extra}]"'
        ) from None


def detect_format(content: bytes, name: str) -> str:
    """Go by the content, since standard input has no extension and people rename files."""
    if _TAR.match(content):
        raise InputError(f"{name} is a tar archive. Unpack the file with the table first.")
    for signature, advice in _UNSUPPORTED.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {advice}.")
    for signature, format in _SIGNATURES.items():
        if content.startswith(signature):
            return format
    # Before Stata 13: a release number, the byte order, and a 1.
    if len(content) > 3 and 102 <= content[0] <= 115 and content[1] <= 2 and content[2] == 1:
        return "stata"
    return "r" if _R_AS_TEXT.match(content) else "csv"
