import pytest

import nbpmatch_opt as nbp
from tests.inference.designs import experiment, given


@pytest.mark.parametrize("arms", [{"treated": 2, "control": 1}, {"treated": 2 / 3, "control": 1 / 3}])
def test_a_ratio_holds_in_every_set_that_it_divides(arms):
    table = experiment([3, 6] * 10)
    treated = given(table).randomize(arms, seed=1) == "treated"
    assert treated.groupby(table["group"]).mean().tolist() == pytest.approx([2 / 3] * 20)


def test_in_other_sets_it_holds_in_all_and_for_each_unit():
    design = given(experiment([4, 5] * 3))
    draws = [design.randomize({"a": 2, "b": 1}, seed=seed) == "a" for seed in range(400)]
    assert {each.sum() for each in draws} == {18}
    assert (sum(draws) / 400).tolist() == pytest.approx([2 / 3] * 27, abs=0.08)


@pytest.mark.parametrize(
    "arms", [[2, 1], [2 / 3, 1 / 3], [0.25, 0.75], {"a": 1, "b": 0}, {"a": 1, "b": 1e-3}]
)
def test_a_ratio_without_names_or_beyond_reach_is_refused(arms):
    with pytest.raises(nbp.InputError, match="'treated': 2"):
        given(experiment([3] * 4)).randomize(arms)
