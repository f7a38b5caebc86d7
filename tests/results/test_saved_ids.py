import datetime
import decimal
import fractions
import ipaddress
import pathlib
import uuid
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp

IDS = {
    "time": lambda k: datetime.time(k, 30, 0, 5),
    "date": lambda k: datetime.date(2020, 1, k),
    "zoned": lambda k: datetime.datetime(2020, k, 1, tzinfo=ZoneInfo("Europe/Oslo")),
    "duration": lambda k: datetime.timedelta(hours=-k),
    "period": lambda k: pd.Period(str(2020 + k), "Y"),
    "interval": lambda k: pd.Interval(k, k + 1),
    "decimal": lambda k: decimal.Decimal(k) / 10,
    "fraction": lambda k: fractions.Fraction(k, 7),
    "complex": lambda k: complex(k, 1),
    "uuid": lambda k: uuid.UUID(int=k),
    "bytes": lambda k: bytes([k, 255]),
    "tuple": lambda k: ("a", datetime.time(k)),
    "frozenset": lambda k: frozenset({k, "a"}),
    "path": lambda k: pathlib.Path("scans", str(k)),
    "address": ipaddress.ip_address,
    "uint64": lambda k: np.uint64(2**63 + k),
    "mixed": lambda k: k if k % 2 else str(k),
}


@pytest.mark.parametrize("kind", IDS)
def test_ids_of_every_type_survive_saving(kind, tmp_path):
    table = pd.DataFrame({"id": [IDS[kind](k) for k in range(1, 5)], "dose": range(4), "x": [0, 5, 1, 7]})
    design = nbp.match(table, "dose", "x", id="id")
    design.save(tmp_path / "design.json")
    for data in (None, table[::-1]):
        loaded = nbp.load(tmp_path / "design.json", data)
        assert loaded.comparisons.to_dict("list") == design.comparisons.to_dict("list")
