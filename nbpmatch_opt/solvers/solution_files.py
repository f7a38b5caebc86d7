"""Read the solution files that HiGHS, CBC and SCIP write.

Their own libraries would need the model and the solver at hand, and pass over names that they do not know.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import dropwhile, islice, takewhile

from ..errors import InputError
from ..io.source import read_bytes, text_of

HOW_TO_WRITE = (
    "Write it with HiGHS's --solution_file, CBC's `solve solution FILE` or SCIP's `write solution FILE`."
)
CBC_HEAD = re.compile(r"(.+?) - objective value\s+(\S+)$")
NO_SOLUTION = re.compile(r"infeasible|unbounded|no integer solution|no solution available", re.IGNORECASE)

Line = tuple[int, str]  # its number from 1, and its text


@dataclass(frozen=True)
class SolutionFile:
    """`values` may leave out the zeros, and may hold rows too."""

    name: str
    solver: str
    status: str
    objective: float
    values: dict[str, float]


def read_solution(path: str | os.PathLike[str]) -> SolutionFile:
    content, name = read_bytes(path)
    numbered = enumerate(text_of(content, name)[0].splitlines(), 1)
    return _Reader(
        name, [(number, " ".join(text.split())) for number, text in numbered if text.strip()]
    ).solution()


class _Reader:
    def __init__(self, name: str, lines: list[Line]) -> None:
        self.name, self.lines = name, lines

    def solution(self) -> SolutionFile:
        head = self.lines[0][1] if self.lines else ""
        if head == "Model status":
            return self._highs()
        if head == "Columns":
            return self._highs_table()
        if head.startswith(("solution status:", "objective value:", "no solution available")):
            return self._scip()
        if found := CBC_HEAD.match(head):
            return self._cbc(*found.groups())
        starts = f"It starts with {head[:40]!r}" if head else "It is empty"
        raise InputError(
            f"{self.name} is not a solution file of HiGHS, CBC or SCIP. {starts}. {HOW_TO_WRITE}"
        )

    def _highs(self) -> SolutionFile:
        """Its default style, and the sparse one."""
        status = self._after("Model status")
        if self._after("# Primal solution values") != "Feasible":
            raise self._no_solution(status)
        objective = self._objective("Objective ")
        columns = self._section("# Columns", "#")
        if len(columns) != abs(self._number(self._line("# Columns"), 2)):
            raise self._cut_off()
        return SolutionFile(self.name, "HiGHS", status, objective, self._values(columns, 0, 1))

    def _highs_table(self) -> SolutionFile:
        """Its "pretty" style. A row has an index, perhaps a status, two bounds, the value, and a name."""
        status = self._line("Model status:")[1].partition(":")[2].strip()
        if NO_SOLUTION.search(status) or self._line("Objective value:")[1].endswith("inf"):
            raise self._no_solution(status)
        rows = [
            (number, re.sub(r"^\d+\s+([A-Z]{2}\s)?", "", text))
            for number, text in self._section("Index", "Rows")
        ]
        return SolutionFile(
            self.name, "HiGHS", status, self._objective("Objective value:"), self._values(rows, -1, 2)
        )

    def _scip(self) -> SolutionFile:
        head = self.lines[0][1]
        status = head.partition(":")[2].strip() if head.startswith("solution status:") else "not stated"
        if any(text.startswith("no solution available") for _, text in self.lines[:2]):
            raise self._no_solution(status)
        objective = self._objective("objective value:")
        return SolutionFile(
            self.name, "SCIP", status, objective, self._values(self._section("objective value:"), 0, 1)
        )

    def _cbc(self, status: str, objective: str) -> SolutionFile:
        if NO_SOLUTION.search(status):
            raise self._no_solution(status)
        # Two asterisks mark a value that is outside its bounds, however slightly.
        rows = [(number, text.removeprefix("**")) for number, text in self.lines[1:]]
        stated = self._number((self.lines[0][0], objective), 0)
        return SolutionFile(self.name, "CBC", status, stated, self._values(rows, 1, 2))

    def _from(self, start: str) -> Iterator[Line]:
        return dropwhile(lambda line: not line[1].startswith(start), self.lines)

    def _line(self, start: str) -> Line:
        if (line := next(self._from(start), None)) is None:
            raise self._cut_off()
        return line

    def _after(self, start: str) -> str:
        if (line := next(islice(self._from(start), 1, None), None)) is None:
            raise self._cut_off()
        return line[1]

    def _section(self, start: str, stop: str | tuple[str, ...] = ()) -> list[Line]:
        return list(takewhile(lambda line: not line[1].startswith(stop), islice(self._from(start), 1, None)))

    def _objective(self, start: str) -> float:
        return self._number(self._line(start), len(start.split()))

    def _values(self, lines: list[Line], name_at: int, value_at: int) -> dict[str, float]:
        values: dict[str, float] = {}
        for line in lines:
            value = self._number(line, value_at)
            if values.setdefault(name := line[1].split()[name_at], value) != value:
                raise InputError(
                    f"{self.name} gives {name} a second value in line {line[0]}. Keep one solution."
                )
        return values

    def _number(self, line: Line, place: int) -> float:
        number, text = line
        try:
            value = float(text.split()[place])
        except (IndexError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f"Line {number} of {self.name} lacks a number where the solver writes one: {text[:60]!r}. "
                "Copy the file again, whole and unchanged."
            )
        return value

    def _cut_off(self) -> InputError:
        return InputError(f"{self.name} is incomplete. Copy the file again, whole and unchanged.")

    def _no_solution(self, status: str) -> InputError:
        return InputError(
            f"{self.name} holds no solution, and its status is {status!r}. Give the solver more time, or "
            "if the model is infeasible, call nbp.solve for the reason."
        )
