"""What `saving` and `loading` share: the versioned JSON that docs/reference/formats.md describes."""

from __future__ import annotations

import gzip
import hashlib
import json
import os
import zlib
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..io.atomic import PathLike
from ..problem.sample import Sample
from .joining import Fingerprint
from .record import DesignRecord

FORMAT, VERSION = "nbpmatch-opt design", 4
RESULT_FIELDS = ("bound", "gap", "status", "engine", "seconds", "bound_scope", "unconstrained_objective")


@dataclass(frozen=True, eq=False)
class LoadedSample(Sample):
    """Remembers the fingerprints of columns that the file did not hold, for when it is saved again."""

    fingerprints: Mapping[Hashable, Fingerprint] = field(default_factory=dict)


def was_loaded(design: DesignRecord) -> bool:
    """Whether it came from a file, which may lack columns, distances and code."""
    return isinstance(design.sample, LoadedSample)


def looks_saved(path: PathLike) -> bool:
    """Whether a file starts as JSON does. A pipe is not looked at, since that would consume it."""
    target = Path(os.path.expanduser(path))
    if target.name.lower().endswith((".json", ".json.gz")):
        return True
    with suppress(OSError, EOFError, zlib.error):
        if target.is_file():
            with (gzip.open if target.suffix == ".gz" else open)(target, "rb") as file:
                return file.read(64).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    return False


def columns_present(data: pd.DataFrame, names: list[Hashable | None]) -> list[Hashable]:
    return [name for name in dict.fromkeys(names) if name is not None and name in data]


def checksum(document: dict[str, Any]) -> str:
    content = {key: part for key, part in document.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
