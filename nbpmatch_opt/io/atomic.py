"""Writing that leaves either the whole new file or the old one."""

from __future__ import annotations

import errno
import os
import shutil
import stat
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, *, not_over: Iterable[PathLike] = ()) -> None:
    """Refuse a path that cannot be written, or that is one of `not_over` under any name."""
    target = _expanded(path)
    try:
        if _is_stream(target):
            return
        for other in not_over:
            if _same_file(target, other):
                raise InputError(
                    f"Writing {path} would overwrite {'the input' if other == '-' else other}, which this "
                    "command also uses. Choose another name."
                )
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise InputError(f"Cannot write {path}: it names a folder. Add a file name.")
        if not target.resolve().parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
        if target.exists():
            if not os.access(target, os.W_OK):
                raise InputError(f"Cannot write {path}: the file is read-only.")
            _check_replaceable(target.resolve())
        # Permission bits do not tell the whole story on network and read-only drives.
        trial = _temporary_beside(target.resolve())
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only when the block ends without an error."""
    check_writable(path)
    try:
        with _replacing(_expanded(path)) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:  # Its own message names no file, or the temporary one.
        raise OSError(f"Cannot write {path}: {error.strerror or error}.") from error


def _check_replaceable(target: Path) -> None:
    target.open("r+b").close()  # Windows refuses this while a spreadsheet has the file open.
    folder = target.parent.stat()
    if folder.st_mode & stat.S_ISVTX and os.geteuid() not in (0, folder.st_uid, target.stat().st_uid):
        raise PermissionError(errno.EPERM, "in this folder only a file's owner may replace it")
    if os.path.ismount(target):
        raise PermissionError(errno.EBUSY, "the file is a mount point, which cannot be replaced")


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    if _is_stream(target):
        with target.open("ab") as stream:
            yield stream
        return
    target = target.resolve()  # Write through a symbolic link, not over it.
    temporary = _temporary_beside(target)
    try:
        with temporary.open("xb") as file:
            if target.exists():
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _expanded(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def _temporary_beside(target: Path) -> Path:
    return target.with_name(f".nbpmatch-{uuid.uuid4().hex}.tmp")


def _is_stream(target: Path) -> bool:
    """A device or a pipe is written to and never replaced."""
    return target.is_char_device() or target.is_fifo() or target.as_posix() in ("/dev/stdout", "/dev/stderr")


def _same_file(target: Path, other: PathLike) -> bool:
    """By inode where both exist, and otherwise by name. "-" is standard input."""
    with suppress(OSError, ValueError):
        source = os.fstat(sys.stdin.fileno()) if other == "-" else _expanded(other).stat()
        return os.path.samestat(target.stat(), source)
    return other != "-" and target.resolve() == _expanded(other).resolve()
