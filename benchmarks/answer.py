"""What a contender hands back."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Answer:
    objective: float | None = None
    bound: float | None = None
    note: str = ""
    design: Any = None  # the package's, for timing the analyses that follow a match
