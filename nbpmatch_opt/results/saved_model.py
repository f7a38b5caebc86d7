"""A model of totals in a saved design. Its functions are kept as descriptions."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..problem.totals import LinearModel, ModelSolution, TotalsModel
from .json_values import decode, encode
from .saved_settings import decode_setting, encode_setting


def encode_solution(solution: ModelSolution) -> dict[str, Any]:
    model, linear = solution.model, solution.model.linear
    rows, columns = np.nonzero(linear.matrix)
    return {
        "functions": [[name, encode_setting(function)] for name, function in model.functions.items()],
        "variables": list(model.variable_names),
        "rows": list(model.row_names),
        "sense": model.sense,
        "constant": model.constant,
        "cost": linear.cost.tolist(),
        "matrix": [rows.tolist(), columns.tolist(), linear.matrix[rows, columns].tolist()],
        "lower": list(map(encode, linear.lower.tolist())),
        "upper": list(map(encode, linear.upper.tolist())),
        "is_whole": linear.is_whole.tolist(),
        "n_totals": linear.n_totals,
        "values": solution.values.tolist(),
    }


def decode_solution(record: dict[str, Any]) -> ModelSolution:
    lower, upper = (np.array(list(map(decode, record[side])), float) for side in ("lower", "upper"))
    cost, values = np.array([record["cost"], record["values"]], float)
    matrix, (rows, columns, weights) = np.zeros((len(lower), len(cost))), record["matrix"]
    matrix[rows, columns] = weights
    model = TotalsModel(
        functions={name: decode_setting(function) for name, function in record["functions"]},
        linear=LinearModel(
            cost, matrix, lower, upper, np.array(record["is_whole"], bool), record["n_totals"]
        ),
        variable_names=tuple(record["variables"]),
        row_names=tuple(record["rows"]),
        sense=record["sense"],
        constant=record["constant"],
    )
    return ModelSolution(model, values)
