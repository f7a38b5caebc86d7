import numpy as np
import pytest

import nbpmatch_opt as nbp
from tests.study import optimum_of, study

GAPS = [3, 6, 9, 11]
CONSTRAINTS = [
    nbp.ExactMatch("g"),
    nbp.FineBalance("g", slack=1),
    nbp.Near("g", 1),
    nbp.MeanBalance("g", 0.1),
]


def with_gaps():
    """The mean of g is 1, which is also one of its values."""
    table = study(12)
    table.loc[~table.index.isin(GAPS), "g"] = [0, 1, 2, 1] * 2
    return table


def match(table, covariates="age", **options):
    return nbp.match(table, "dose", covariates, id="id", **options)


@pytest.mark.parametrize("constraint", CONSTRAINTS, ids=repr)
def test_each_policy_covers_a_constraints_column(constraint, tmp_path):
    table = with_gaps()
    with pytest.raises(
        nbp.InputError, match=r"rows 3, 6, 9, 11 \(ids '0004', '0007', '0010', '0012'\).*drop"
    ):
        match(table, constraints=constraint)
    stand_in = 9 if isinstance(constraint, nbp.ExactMatch | nbp.FineBalance) else 1
    for missing, by_hand in (("drop", table.dropna()), ("indicator", table.fillna(stand_in))):
        design = match(table, constraints=constraint, missing=missing, gap=0)
        assert design.objective == pytest.approx(match(by_hand, constraints=constraint, gap=0).objective)
        assert "4 in 'g'" in " ".join(design.notes)
        design.save(tmp_path / "design.json")
        assert nbp.load(tmp_path / "design.json", table).balance().equals(design.balance())
        later = nbp.Problem.from_data(table, "dose", "age", id="id", missing=missing)
        again = nbp.evaluate(later.replace(constraints=constraint), design.sets, strict=False)
        assert again.notes == design.notes[:1]


def test_an_imputed_covariate_is_not_exactly_matched_to_its_mean():
    table = with_gaps()
    sets = match(table, ["age", "g"], weights=[1, 0], missing="indicator", constraints=CONSTRAINTS[0]).sets
    assert (table["g"].groupby(sets).nunique(dropna=False) == 1).all()


def test_a_missing_dose_is_dropped_while_covariates_are_imputed():
    table = with_gaps()
    table.loc[[0, 3], "dose"] = np.nan
    with pytest.raises(nbp.InputError, match="indicator_drop_dose"):
        match(table, ["age", "g"], missing="indicator")
    design = match(table, ["age", "g"], missing="indicator_drop_dose")
    kept = table.drop([0, 3])
    by_hand = kept.assign(g=kept["g"].fillna(kept["g"].mean()), gap=kept["g"].isna())
    assert design.objective == pytest.approx(optimum_of(by_hand, ["age", "g", "gap"]))
    assert "Dropped 2 of 12 rows" in design.notes[0] and "3 in 'g'" in design.notes[1]
