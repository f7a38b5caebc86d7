"""docs/api.md lists every public name, with the arguments that the code takes."""

import dataclasses
import inspect
from pathlib import Path

import nbpmatch_opt as nbp
from nbpmatch_opt.constraints.base import Constraint

PAGE = " ".join((Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8").split())


def entry(name, value):
    """How the page must show it: a call with its defaults and without annotations, or else the bare name."""
    is_constraint = inspect.isclass(value) and issubclass(value, Constraint) and not inspect.isabstract(value)
    if not (inspect.isroutine(value) or is_constraint):
        return f"`{name}`"
    parameters = list(inspect.signature(value).parameters.values())
    if inspect.isfunction(value) and name.startswith(("design.", "Problem.")):
        del parameters[0]  # the instance
    plain = str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))
    return f"`{name}{plain}`".replace("'", '"').replace("=inf", "=math.inf")


def public():
    """Each public name, as a user writes it after `nbp.`, with its value."""
    names = {name: getattr(nbp, name) for name in nbp.__all__}
    for prefix, module in list(names.items()):
        if inspect.ismodule(module):
            names |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    fields = [field.name for field in dataclasses.fields(nbp.Design)]
    for prefix, owner, members in (("design", nbp.Design, fields), ("Problem", nbp.Problem, [])):
        shown = [name for name in [*members, *dir(owner)] if not name.startswith("_")]
        names |= {f"{prefix}.{name}": getattr(owner, name, None) for name in shown}
    return names


def test_no_public_name_is_missing_or_out_of_date():
    assert [text for name, value in public().items() if (text := entry(name, value)) not in PAGE] == []
