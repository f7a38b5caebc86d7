"""docs/api.md lists every public name, with the arguments that the code takes."""

import inspect
from pathlib import Path

from tests.surface import parameters, public_names

PAGE = " ".join((Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8").split())


def entry(name, value):
    """How the page must show it: a call with its defaults and without annotations, or else the bare name."""
    found = parameters(name, value)
    if found is None:
        return f"`{name}`"
    return f"`{name}{inspect.Signature(found)}`".replace("'", '"').replace("=inf", "=math.inf")


def test_no_public_name_is_missing_or_out_of_date():
    assert [text for name, value in public_names().items() if (text := entry(name, value)) not in PAGE] == []
