"""An infeasible problem's message names the conflict, and each setting that it suggests is tried."""

import re

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from tests.api.problems import brute_force, problem, table


def message(given):
    with pytest.raises(nbp.InfeasibleError) as raised:
        nbp.solve(given)
    return str(raised.value)


def following(advice, settings):
    """The settings of a user who types in one piece of advice."""
    new, _, old = advice.removeprefix("adding ").partition(" in place of ")
    if new.startswith("caliper"):
        return settings | eval(f"dict({new})")
    kept = [each for each in settings.get("constraints", ()) if repr(each) != old]
    return settings | {"constraints": (*kept, eval(f"nbp.{new}"))}


@pytest.mark.parametrize(
    ("n", "settings", "cause", "nearest"),
    [
        (7, {"constraints": (nbp.MaxSize(2),)}, "No design meets MaxSize(2). Pairs can hold at most 6", 2),
        (
            8,
            {"constraints": (nbp.SetCount(maximum=2), nbp.OneSided(), nbp.MaxSize(3))},
            "No design meets SetCount(maximum=2) together with MaxSize(3). The",
            2,
        ),
        (
            8,
            {"caliper": 0.3, "constraints": (nbp.MaxSize(4), nbp.FineBalance("region"))},
            "No design meets FineBalance('region', slack=0)",
            1,
        ),
        (8, {"constraints": (nbp.DoseSeparation(0.75),)}, "No design meets DoseSeparation(0.75).", 1),
        (
            8,
            {"objective": "pairwise", "constraints": (nbp.MinSize(4),)},
            "MinSize(4) together with MaxSize(3) (the default of objective='pairwise').",
            2,
        ),
        (
            8,
            {"objective": "pairwise", "constraints": (nbp.MaxSize(7), nbp.SetCount(maximum=1)), "caliper": 0},
            "No design meets MaxSize(7) together with SetCount(maximum=1).",
            2,
        ),
        (
            8,
            {"caliper": 0.6, "constraints": (nbp.MaxSize(2),)},
            "no admissible partner under caliper=0.6.",
            2,
        ),
        (
            8,
            {"caliper": 0.8, "constraints": (nbp.Discard(1),)},
            "no admissible partner under caliper=0.8.",
            2,
        ),
        (
            7,
            {"caliper": 0, "constraints": (nbp.ExactMatch("half"), nbp.MaxSize(2))},
            "No design meets MaxSize(2). Pairs can hold at most 6",
            2,
        ),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_each_suggestion_works_and_is_the_nearest(n, settings, cause, nearest):
    assert brute_force(n, **settings) is None
    text = message(problem(n, **settings))
    assert cause in text
    suggestions = text.partition("The nearest that works: ")[2].removesuffix(".").split("; or ")
    assert len(suggestions) == nearest
    for advice in suggestions:
        assert brute_force(n, **following(advice, settings)) is not None
        number = re.search(r"[\d.]+", advice)
        step = 0.01 if "." in number[0] else 1
        towards = step if re.match("caliper|MinSize|Dose", advice) else -step
        nearer = f"{advice[: number.start()]}{float(number[0]) + towards:g}{advice[number.end() :]}"
        assert brute_force(n, **following(nearer, settings)) is None


@pytest.mark.parametrize("constraints", [(), (nbp.ExactMatch("half"),)], ids=["alone", "in strata"])
def test_stranded_units_and_the_widest_caliper(constraints):
    data = table(30)
    apart = np.abs(np.subtract.outer(*[data["dose"].to_numpy()] * 2))
    if constraints:
        apart *= np.equal.outer(*[data["half"].to_numpy(object)] * 2)
    stranded, given = data["id"][apart.max(axis=1) <= 0.5], problem(30, caliper=0.5, constraints=constraints)
    text = message(given)
    assert set(re.findall(r"u\d\d", text)) == set(stranded)
    widest = float(re.search(r"Use caliper=([\d.]+)", text)[1])
    assert widest < apart.max(axis=1).min() <= widest + 1e-4
    assert f"a finite caliper_penalty, or Discard(max_units={len(stranded)})" in text
    for changes in ({"caliper": widest}, {"caliper_penalty": 10}):
        assert nbp.solve(given.replace(**changes)).sets.notna().all()
    discarding = given.replace(constraints=[*constraints, nbp.Discard(len(stranded))])
    assert set(data["id"][nbp.solve(discarding).sets.isna()]) == set(stranded)


def test_the_stratum_at_fault_is_named():
    data = pd.DataFrame({"dose": range(8), "x": range(8), "site": list("aaabbbcc")})
    given = nbp.Problem.from_data(data, "dose", "x", constraints=[nbp.ExactMatch("site"), nbp.MaxSize(2)])
    assert re.search(r"stratum of units 0, 1, 2 has none.*adding Discard\(max_units=2\)", message(given))


def test_discarding_everyone_is_never_the_advice():
    given = nbp.Problem.from_data(pd.DataFrame({"dose": [1] * 4, "x": range(4)}), "dose", "x")
    assert message(given).endswith("Use caliper=None, or a finite caliper_penalty.")
    assert message(given.replace(constraints=[nbp.MaxSize(2)])).endswith(
        "caliper=None in place of caliper=0."
    )
