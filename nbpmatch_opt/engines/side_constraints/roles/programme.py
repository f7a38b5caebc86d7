"""A linear programme over bounded variables, which is stated one block at a time."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....arrays import Floats, Ints


class Programme:
    """Minimizes a cost over variables that lie between 0 and their upper bounds."""

    def __init__(self) -> None:
        self._most: list[Floats] = []
        self._cost: list[Floats] = []
        self._entries: list[tuple[Floats, Ints, Ints]] = []
        self._lower: list[Floats] = []
        self._upper: list[Floats] = []
        self.n_variables = self.n_rows = 0

    def add_variables(self, most: Floats, cost: float = 0.0) -> Ints:
        self._most.append(most.astype(float))
        self._cost.append(np.full(len(most), cost))
        self.n_variables += len(most)
        return np.arange(self.n_variables - len(most), self.n_variables)

    def forbid(self, variables: Ints) -> None:
        self.most[variables] = 0

    @property
    def most(self) -> Floats:
        self._most = [np.concatenate(self._most)] if len(self._most) > 1 else self._most
        return self._most[0]

    @property
    def cost(self) -> Floats:
        return np.concatenate(self._cost)

    @cached_property
    def stated(self) -> tuple[sparse.csc_array, Floats, Floats, Floats]:
        """Once it is complete: its matrix, the variables' upper bounds, and the rows' limits."""
        values, rows, columns = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)), (self.n_rows, self.n_variables))
        return matrix, self.most, np.concatenate(self._lower), np.concatenate(self._upper)

    def require(self, terms: list[tuple[Any, Ints]], lower: Floats | float, upper: Floats | float) -> Ints:
        """Limit the sum of each term's matrix times its variables. Returns the new rows."""
        for matrix, variables in terms:
            if isinstance(matrix, np.ndarray):  # there are thousands of these, and SciPy is slow on each
                rows, columns = np.nonzero(matrix)
                values = matrix[rows, columns]
            else:
                rows, columns, values = sparse.find(matrix)
            self._entries.append((values, self.n_rows + rows, variables[columns]))
        count = terms[0][0].shape[0]
        self._lower.append(np.full(count, lower, float))
        self._upper.append(np.full(count, upper, float))
        self.n_rows += count
        return np.arange(self.n_rows - count, self.n_rows)
