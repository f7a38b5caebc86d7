"""The certificate in a saved design, which docs/reference/checks.md describes field by field."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..problem.price_list import OddSetPrices
from .certificate import COUNTS, Certificate, PartPrices
from .json_values import decode

BEFORE_CERTIFICATES = "The design was saved in format version 1, which holds no prices."


def encode_certificate(certificate: Certificate) -> dict[str, Any]:
    return {"reason": certificate.reason, "parts": [_encode_part(part) for part in certificate.parts]}


def decode_certificate(document: Mapping[str, Any]) -> Certificate:
    if document["version"] == 1:
        return Certificate(reason=BEFORE_CERTIFICATES)
    record = document["certificate"]
    bound = decode(document["result"]["certified_bound"])
    parts = tuple(map(_decode_part, record["parts"]))
    if bound is None:
        return Certificate(parts, reason=str(record["reason"]))
    return Certificate(parts, float(bound))


def _encode_part(part: PartPrices) -> dict[str, Any]:
    return {
        "unit_prices": part.by_unit.tolist(),
        "row_prices": part.by_row.tolist(),
        "count_prices": dict(zip(COUNTS, part.by_count.tolist(), strict=True)),
        "level_prices": part.by_level.tolist(),
        "odd_sets": {name: values.tolist() for name, values in vars(part.odd_sets).items()},
    }


def _decode_part(record: Mapping[str, Any]) -> PartPrices:
    odd_sets = record["odd_sets"]
    members, starts, sizes = (np.array(odd_sets[name], np.int64) for name in ("members", "starts", "sizes"))
    return PartPrices(
        np.array(record["unit_prices"], float),
        np.array(record["row_prices"], float),
        np.array([record["count_prices"][name] for name in COUNTS], float),
        np.array(record["level_prices"], float),
        OddSetPrices(members, starts, sizes, np.array(odd_sets["prices"], float)),
    )
