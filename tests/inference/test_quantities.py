"""Outcomes and events that are not stored as numbers give the result of their numbers."""

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main
from nbpmatch_opt.io.value_labels import CODES
from tests.inference.designs import given
from tests.inference.test_survival import UNITS


def cox(table, time="time", event="died"):
    return given(table, ["x"]).regress(time, family="cox", event=event, covariates=["x"])


@pytest.mark.parametrize(
    "words", [["No", "Yes"], ["n", "Y"], ["FALSE", "TRUE"], ["living", "Dead"], ["censored", "event"]]
)
@pytest.mark.parametrize("kind", [object, "category"])
def test_words_for_an_event(words, kind):
    fit = cox(UNITS.assign(died=pd.Series(np.take(words, UNITS["died"]), dtype=kind)))
    assert fit.estimate == pytest.approx(cox(UNITS).estimate)
    assert f"{words[1]!r} counts as 1 and {words[0]!r} as 0" in " ".join(fit.notes)


def test_yes_counts_as_one_whatever_its_code():
    table = UNITS.assign(died=pd.Categorical.from_codes(1 - UNITS["died"], ["Yes", "No"]))
    table.attrs[CODES] = {"died": {"Yes": 1, "No": 2}}
    assert cox(table).estimate == pytest.approx(cox(UNITS).estimate)


def test_an_event_that_is_always_no():
    with pytest.raises(nbp.InputError, match="No matched row has the event"):
        cox(UNITS.assign(died="No"))


def test_na_among_yes_and_no_is_a_gap():
    table = UNITS.assign(case=np.take(["No", "Yes"], UNITS["case"]))
    table.loc[0, "case"] = "NA"
    with pytest.raises(nbp.InputError, match="missing in rows 0"):
        given(table, ["x"]).test("case")


@pytest.mark.parametrize("levels", [["well", "relapse"], [1, 2]])
def test_other_levels_are_named(levels):
    table = UNITS.assign(status=np.take(levels, UNITS["died"]))
    with pytest.raises(nbp.InputError, match="name the level that counts as 1"):
        cox(table, event="status")
    assert cox(table, event=f"status={levels[1]}").estimate == pytest.approx(cox(UNITS).estimate)
    with pytest.raises(nbp.InputError, match="no level 'gone'"):
        cox(table, event="status=gone")


def test_a_duration_counts_in_days():
    design = given(UNITS.assign(stay=pd.to_timedelta(UNITS["time"], "D")), ["x"])
    found = design.average_effect("stay", covariates=[])
    assert found.estimate == pytest.approx(design.average_effect("time", covariates=[]).estimate)
    assert "count as days" in " ".join(found.notes)


def test_times_that_differ_by_rounding_are_tied():
    entry = np.random.default_rng(0).uniform(40, 80, len(UNITS)).round(1)
    typed = np.ceil(3 * UNITS["time"].rank(pct=True)) / 10
    table = UNITS.assign(typed=typed, subtracted=(entry + typed).round(1) - entry, tiny=typed * 1e-9)
    assert table["subtracted"].nunique() > table["typed"].nunique()
    design = given(table, ["x"])
    for time in ("subtracted", "tiny"):
        assert cox(table, time).estimate == pytest.approx(cox(table, "typed").estimate)
        assert design.test(time, event="died").p_value == design.test("typed", event="died").p_value


def test_the_command_takes_a_level_and_a_label(tmp_path, capsys):
    UNITS.assign(Status=np.take(["well", "relapse"], UNITS["died"])).to_csv(tmp_path / "t.csv", index=False)
    flags = "--dose z --covariates x --sets group --caliper none --outcome time --regress --adjust x"
    words = ["test", str(tmp_path / "t.csv"), *flags.split(), "--event", "status=relapse"]
    assert main([*words, "--label", "time", "Days of life", "--report", str(tmp_path / "r.html")]) == 0
    printed = capsys.readouterr().out
    assert f"{cox(UNITS).ratio:.4g}" in printed and "z on Days of life" in printed
    assert "z on Days of life" in (tmp_path / "r.html").read_text(encoding="utf-8")
