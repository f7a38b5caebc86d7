"""Finished replicates on disk: a header line, then one line of JSON for each."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.atomic import PathLike, check_writable

Rows = list[dict[str, Any]]


class Checkpoint:
    """Results by task. With no path they are kept in memory alone."""

    def __init__(self, path: PathLike | None, header: dict[str, Any]) -> None:
        self.done: dict[str, Rows] = {}
        self._path: Path | None = None
        if path is None:
            return
        check_writable(path)
        self._path = Path(path).expanduser()
        if self._path.exists() and not self._path.is_file():
            raise InputError(f"The checkpoint {path} must be an ordinary file.")
        if self._path.exists() and self._path.stat().st_size:
            self._resume(self._path, header)
        else:
            self._append(header)

    def add(self, task: str, rows: Rows) -> None:
        self.done[task] = rows
        self._append({"task": task, "rows": rows})

    def _append(self, record: dict[str, Any]) -> None:
        if self._path is not None:
            with self._path.open("ab") as file:
                file.write(json.dumps(record).encode() + b"\n")

    def _resume(self, path: Path, header: dict[str, Any]) -> None:
        content = path.read_bytes()
        *lines, unfinished = content.split(b"\n")
        found = _record(lines[0]) if lines else {}
        if found.keys() != header.keys():
            raise InputError(f"{path} exists and is not a simulation checkpoint. Name a new file.")
        for name, value in header.items():
            if found[name] != value:
                raise InputError(
                    f"The checkpoint {path} was made with {name} {found[name]!r}, not {value!r}. "
                    "Name a new file."
                )
        for number, record in enumerate(map(_record, lines[1:]), start=2):
            if record.keys() != {"task", "rows"}:
                raise InputError(f"Line {number} of {path} is damaged. Delete that line to run it again.")
            self.done[record["task"]] = record["rows"]
        if unfinished:  # The last run was killed in the middle of a line.
            os.truncate(path, len(content) - len(unfinished))


def _record(line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except ValueError:
        return {}
    return record if isinstance(record, dict) else {}
